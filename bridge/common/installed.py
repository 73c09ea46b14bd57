"""Where an installed bridge keeps its files."""

import os

CONFIG_FILE = "/etc/pixelbridge/bridge.toml"


def state_folder() -> str:
    """The first folder that systemd gives the service to write in, or nothing without one."""
    return os.environ.get("STATE_DIRECTORY", "").partition(":")[0]
