"""Whether what the service saves outlasts a reboot."""

from collections.abc import Iterator
from pathlib import Path

from bridge.common.mounts import is_in_ram, ram_warning
from bridge.doctor.finding import Finding
from bridge.doctor.machine import Machine
from bridge.model import Config


def check_storage(config: Config, machine: Machine) -> Iterator[Finding]:
    for folder in dict.fromkeys(Path(machine.place_of(path)) for path in (config.path.parent, config.playback.folder)):
        if is_in_ram(folder, machine.root):
            yield Finding("warning", "storage", ram_warning(folder))
