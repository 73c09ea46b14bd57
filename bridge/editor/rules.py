"""What HTTP may not change. The token travels unencrypted, so it must not open the board or cook an LED.

What the file already names stays allowed: somebody with a shell wrote it there.
"""

import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from bridge.boards import is_board_file
from bridge.chips.catalogue import is_profile_file
from bridge.common.tables import KeyPath, Remark, Report, Table, show
from bridge.config.load import read_http
from bridge.model import VIRTUAL, Config, Output

_SPIDEV = re.compile(r"spidev\d+\.\d+")
_ON_THE_BOARD = "change that in the file on the board"


def outside_files(new: Table, old: Table, folder: Path) -> Iterator[Remark]:
    """To be asked before the text is loaded, because loading reads these files."""
    known = {name for _, name in _files(old)}
    for path, name in _files(new):
        if name not in known and not _real(folder, name).is_relative_to(_real(folder, ".")):
            yield _refusal(path, f"{show(name)} is outside the config's folder, which HTTP may not leave")


def forbidden_keys(new: Table, old: Table, running: Config) -> Iterator[Remark]:
    """`old` is the file's table, as far as it parses."""
    folder = running.path.parent
    if not _keeps_http(new, running):
        yield Remark(True, ("http",), f"[http] cannot be changed over HTTP; {_ON_THE_BOARD}, and reload")
    elif "http" in old and not _keeps_http(old, running):
        yield Remark(True, ("http",), "[http] was changed in the file, and would be overwritten; reload first")
    devices = {_text(output, "device") for _, output in _outputs(old)}
    overdriven = {_identity(output, folder) for _, output in _outputs(old) if output.get("allow_overcurrent") is True}
    for path, output in _outputs(new):
        device = _text(output, "device")
        if device and device not in devices and not _is_led_device(device, folder):
            text = f'{show(device)} cannot be named over HTTP; use one like "/dev/spidev0.0", or "virtual"'
            yield _refusal((*path, "device"), text)
        if output.get("allow_overcurrent") is True and _identity(output, folder) not in overdriven:
            text = f"this cannot be turned on, or moved to another device, over HTTP; {_ON_THE_BOARD}"
            yield _refusal((*path, "allow_overcurrent"), text)


def raised_currents(new: Table, config: Config, running: Config) -> Iterator[Remark]:
    """Compares the loaded outputs, so that a default, a colour order or another chip cannot raise one either."""
    before = {_strip(output): output for output in running.outputs}
    for (path, table), output in zip(_outputs(new), config.outputs, strict=True):
        if not table.get("allow_overcurrent"):
            continue
        old = before.get(_strip(output))
        if not old or old.profile != output.profile:
            key, text = "chip", "this cannot be changed over HTTP under allow_overcurrent"
        elif _any_higher(output.gains, old.gains):
            key, text = "gain", "this cannot be raised over HTTP under allow_overcurrent"
        elif _any_higher(_trims(output), _trims(old)):
            key, text = "unverified_parameters", "a trim cannot be raised over HTTP"
        else:
            continue
        yield _refusal((*path, key), f"{text}; {_ON_THE_BOARD}")


def _refusal(path: KeyPath, text: str) -> Remark:
    return Remark(True, path, f"{path[-1]}: {text}")


def _keeps_http(table: Table, running: Config) -> bool:
    http, report = table.get("http", {}), Report("")
    return isinstance(http, dict) and read_http(http, report) == running.http and not report.problems


def _files(table: Table) -> Iterator[tuple[KeyPath, str]]:
    """Every key that names a file or folder to read."""
    if is_board_file(board := _text(table, "board")):
        yield ("board",), board
    for path, output in _outputs(table):
        if is_profile_file(chip := _text(output, "chip")):
            yield (*path, "chip"), chip
    playback = table.get("playback")
    if isinstance(playback, dict):
        if folder := _text(playback, "folder"):
            yield ("playback", "folder"), folder
        # An idle name counts from the sequences' folder, so one that climbs is refused wherever it would end.
        for name in playback["idle"] if isinstance(playback.get("idle"), list) else []:
            if isinstance(name, str) and "/" in name:
                yield ("playback", "idle"), f"/{name.strip().lstrip('/')}"


def _outputs(table: Table) -> Iterator[tuple[KeyPath, Table]]:
    outputs: Any = table.get("output")
    for index, output in enumerate(outputs if isinstance(outputs, list) else [outputs]):
        if isinstance(output, dict):
            yield ("output", index), output


def _text(table: Table, key: str) -> str:
    """As the loader reads it."""
    value = table.get(key)
    return value.strip() if isinstance(value, str) else ""


def _real(folder: Path, name: str) -> Path:
    return Path("/") if "\0" in name else Path(os.path.realpath(folder / name))


def _device(folder: Path, name: str) -> Path:
    """The loader takes out `..` before the kernel follows any link."""
    return _real(folder, os.path.normpath(folder.absolute() / name))


def _is_led_device(name: str, folder: Path) -> bool:
    path = _device(folder, name)
    is_spidev = bool(_SPIDEV.fullmatch(path.name)) and path.parent in (Path("/dev"), _real(folder, "."))
    return name.lower() == VIRTUAL or is_spidev


def _identity(output: Table, folder: Path) -> Path | str:
    """A strip is known by its device, and a virtual one by its name."""
    device = _text(output, "device")
    return _text(output, "name") if device.lower() == VIRTUAL else _device(folder, device)


def _strip(output: Output) -> Path | str:
    return _identity({"name": output.name, "device": output.device}, Path("/"))


def _trims(output: Output) -> tuple[int, ...]:
    return output.parameters.trims if output.parameters else (0,) * len(output.order)


def _any_higher(new: tuple[int, ...], old: tuple[int, ...]) -> bool:
    return any(a > b for a, b in zip(new, old, strict=True))
