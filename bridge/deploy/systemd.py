"""The unit and its companions. The shipped ones suit the installer's layout, and are fitted here to any other."""

import os
import re
import shlex
import site
import sys
import sysconfig
from collections.abc import Iterable
from dataclasses import dataclass
from ipaddress import ip_address
from pathlib import Path

from bridge.common.errors import UserError
from bridge.common.installed import CONFIG_FILE
from bridge.deploy import LANES_DROP_IN, shipped
from bridge.model import Config

CONFIG = Path(CONFIG_FILE)
STATE = Path("/var/lib/pixelbridge")

_CURRENT = Path("/opt/pixelbridge/current")  # the installer's link to the version in use
_AS_SHIPPED = ("pixelbridge.sysusers", "99-pixelbridge.rules", "60-pixelbridge.conf")
_AVAHI = "avahi/pixelbridge.service"
_HOMES = ("/home", "/root", "/run/user")
_HIDDEN = (*_HOMES, "/tmp", "/var/tmp")  # by the unit's sandbox
_SHARED = re.compile(r"/[^/]*|/home/[^/]+|/(var|usr|boot)/(tmp|lib|local|share|firmware)|/usr/local/etc")


@dataclass(frozen=True)
class Installation:
    """How this copy of pixelbridge is started, and the folders that hold it."""

    command: tuple[str, ...]
    folders: tuple[Path, ...]


def this_installation() -> Installation:
    if Path(sys.prefix).resolve() == _CURRENT.resolve():
        return Installation((f"{_CURRENT}/bin/pixelbridge",), ())
    packages = Path(__file__).parents[2]
    if packages == Path(site.getusersitepackages()):
        raise UserError("this copy is installed for one user alone; install it in a virtual environment")
    launcher = Path(sysconfig.get_path("scripts"), "pixelbridge")
    command = (str(launcher),) if launcher.exists() else (sys.executable, "-m", "bridge")
    return Installation(command, (Path(sys.prefix), Path(sys.base_prefix), packages))


def service_config(path: Path) -> Path:
    """Where the service gets its config. It writes to that folder, so one in a home or in /etc itself must move."""
    folder = path.parent.resolve()
    if folder == CONFIG.parent.resolve():
        return CONFIG.with_name(path.name)
    return CONFIG if _SHARED.fullmatch(str(folder)) or folder == Path.home() else folder / path.name


def service_sequences(config: Config) -> Path:
    """Where the service keeps them. A relative folder moves with the config."""
    named = config.playback.named_folder
    return ((service_config(config.path.absolute()).parent / named) if named else STATE).resolve()


def service_finds(name: str, config: Path) -> bool:
    """Whether a file that the config names can be seen from the sandbox."""
    path = Path(os.path.realpath(config.parent / name))
    return os.path.lexists(path) and (path.is_relative_to(config.parent) or not _is_within(path, _HIDDEN))


def unit_files(installation: Installation, config: Config | None) -> dict[str, str | None]:
    """By name. A companion that this config has no use for is None."""
    first = config.path.absolute() if config else CONFIG
    path = service_config(first)
    script = _with_values(
        shipped("enable.sh"),
        program=shlex.quote(shlex.join(installation.command)),
        config=shlex.quote(str(path)),
        first_config=shlex.quote(str(first)),
    )
    return {
        "pixelbridge.service": _unit(installation, path, config),
        LANES_DROP_IN: shipped(LANES_DROP_IN) if config and config.lanes else None,
        _AVAHI: _announcement(config),
        **{name: shipped(name) for name in _AS_SHIPPED},
        "enable.sh": script,
    }


def _unit(installation: Installation, path: Path, config: Config | None) -> str:
    writable = [path.parent]
    if config and not _is_within(sequences := service_sequences(config), [path.parent.resolve(), STATE.resolve()]):
        writable.append(sequences)
    values = {
        "ExecStart": _command(installation, "run", path),
        "ExecReload": _command(installation, "reload", path),
        "ReadWritePaths": _words(f"-{folder}" for folder in writable),
    }
    added = {}
    if hidden := _outermost(
        folder for folder in set(installation.folders) - set(writable) if _is_within(folder, _HIDDEN)
    ):
        added["BindReadOnlyPaths"] = _words(hidden)
    if hidden := _outermost(folder for folder in writable if _is_within(folder, _HIDDEN)):
        added["BindPaths"] = _words(f"-{folder}" for folder in hidden)
    if any(_is_within(folder, _HOMES) for folder in [*installation.folders, *writable]):
        values["ProtectHome"] = "tmpfs"  # the homes are empty, but for what is bound
    if config and min(config.http.port, *config.network.ports.values()) < 1024:
        values["CapabilityBoundingSet"] = added["AmbientCapabilities"] = "CAP_NET_BIND_SERVICE"
    lines = "".join(f"{key}={value}\n" for key, value in added.items())
    unit = _with_values(shipped("pixelbridge.service"), **values)
    return unit.replace("\n[Install]\n", f"\n# For this installation.\n{lines}\n[Install]\n") if added else unit


def _announcement(config: Config | None) -> str | None:
    if not config:
        return shipped(_AVAHI)
    if ip_address(config.http.host).is_loopback:
        return None
    return re.sub(r"<port>\d+", f"<port>{config.http.port}", shipped(_AVAHI))


def _with_values(text: str, **values: str) -> str:
    """Gives the lines KEY=... of a unit or a script other values."""
    return re.sub(rf"(?m)^({'|'.join(values)})=.*", lambda line: f"{line[1]}={values[line[1]]}", text)


def _command(installation: Installation, verb: str, path: Path) -> str:
    if set(program := installation.command[0]) & set("\"'\\$"):
        raise UserError(f"{program}: systemd runs no program with any of \" ' \\ $ in its path; install it elsewhere")
    return _words([*installation.command, verb, path]).replace("$", "$$")


def _words(paths: Iterable[str | Path]) -> str:
    """As a unit's line takes them."""
    words = []
    for word in map(str, paths):
        if not word.isprintable():
            raise UserError(f"{word}: a unit cannot name a path with a control code; rename it")
        is_plain = re.fullmatch(r"[\w/.%-]+", word)
        words.append(word if is_plain else '"' + re.sub(r'(["\\])', r"\\\1", word) + '"')
    return " ".join(words).replace("%", "%%")


def _is_within(path: Path, folders: Iterable[str | Path]) -> bool:
    return any(path.is_relative_to(folder) for folder in folders)


def _outermost(folders: Iterable[Path]) -> list[Path]:
    every = set(folders)
    return sorted(folder for folder in every if not _is_within(folder, every - {folder}))
