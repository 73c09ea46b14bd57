"""What HTTP may not change. The token travels unencrypted, so it must not open the board or cook an LED.

What the file already names stays allowed: somebody with a shell wrote it there.
"""

import os
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bridge.boards import is_board_file, lane_device
from bridge.chips.catalogue import is_profile_file
from bridge.common.tables import KeyPath, Remark, Report, Table, show
from bridge.config.lanes import lane_of
from bridge.config.load import read_http
from bridge.model import VIRTUAL, Config, Output, Segment
from bridge.pixels.power import gains_of, trims_of

_SPIDEV = re.compile(r"spidev\d+\.\d+")
_FIXED = "this cannot be changed over HTTP under allow_overcurrent"
_OR_MOVE_IT = "nor move it to another colour by an order or by a segment's length"
_ON_THE_BOARD = "change that in the file on the board"

_CodesOf = Callable[[Output, Segment], tuple[int, ...]]


def outside_files(new: Table, old: Table, folder: Path) -> Iterator[Remark]:
    """To be asked before the text is loaded, because loading reads these files."""
    known = {name for _, name in _sequences(old)}
    for path, name in _sequences(new):
        if "/" in name and name not in known:
            yield _refusal(path, f"{show(name)} is a path, and HTTP may only name a file in the sequences' folder")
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
    if _connector(new) not in (_connector(old), running.dpi_connector or ""):
        yield _refusal(("dpi", "connector"), f"this cannot be changed over HTTP; {_ON_THE_BOARD}")
    olds = [output for _, output in _tables(old, "output")]
    devices = {_text(output, "device") for output in olds}
    overdriven = {_identity(output, folder) for output in olds if output.get("allow_overcurrent") is True}
    for path, output in _tables(new, "output"):
        device = _text(output, "device")
        if device and device not in devices and not _is_led_device(device, folder):
            text = f'{show(device)} cannot be named over HTTP; use one like "/dev/spidev0.0", "dpi:18" or "virtual"'
            yield _refusal((*path, "device"), text)
        if output.get("allow_overcurrent") is True and _identity(output, folder) not in overdriven:
            text = f"this cannot be turned on, or moved to another device, over HTTP; {_ON_THE_BOARD}"
            yield _refusal((*path, "allow_overcurrent"), text)


def raised_currents(new: Table, config: Config, running: Config) -> Iterator[Remark]:
    """Compares the loaded outputs by the codes that would reach each LED, whatever keys lead to them."""
    before = {_strip(output): output for output in running.outputs}
    for (path, table), output in zip(_tables(new, "output"), config.outputs, strict=True):
        if not table.get("allow_overcurrent"):
            continue
        old = before.get(_strip(output))
        if not old or old.profile != output.profile:
            key, text = "chip", _FIXED
        elif old.inverter != output.inverter:  # the chips would read other codes than we send
            key, text = "inverter", _FIXED
        elif old.spi_mode != output.spi_mode:
            key, text = "spi_mode", _FIXED
        elif _is_raised(gains_of, output, old):
            key, text = "gain", f"under allow_overcurrent, HTTP may not raise any LED's gain, {_OR_MOVE_IT}"
        elif _is_raised(trims_of, output, old):
            key, text = "unverified_parameters", f"HTTP may not raise any LED's trim, {_OR_MOVE_IT}"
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
    for path, output in _tables(table, "output"):
        if is_profile_file(chip := _text(output, "chip")):
            yield (*path, "chip"), chip
    for _, playback in _tables(table, "playback"):
        if folder := _text(playback, "folder"):
            yield ("playback", "folder"), folder


def _sequences(table: Table) -> Iterator[tuple[KeyPath, str]]:
    """Every key that names a sequence."""
    for home, key in (("playback", "idle"), ("control", "looks"), ("schedule", "play")):
        for path, inner in _tables(table, home):
            yield from (((*path, key), name) for name in _as_list(inner.get(key)) if isinstance(name, str))


def _connector(table: Table) -> str:
    return next((_text(dpi, "connector") for _, dpi in _tables(table, "dpi")), "")


def _tables(table: Table, key: str) -> Iterator[tuple[KeyPath, Table]]:
    """The text has not been checked, so a table may stand where a list of them belongs, and the other way round."""
    for index, inner in enumerate(_as_list(table.get(key))):
        if isinstance(inner, dict):
            yield (key, index) if isinstance(table[key], list) else (key,), inner


def _as_list(value: object) -> list[Any]:
    return value if isinstance(value, list) else [value]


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
    return name.lower() == VIRTUAL or is_spidev or lane_of(name) is not None


def _identity(output: Table, folder: Path) -> Path | str:
    """A strip is known by its device, and a virtual one by its name."""
    device = _text(output, "device")
    if (lane := lane_of(device)) is not None:
        return Path(lane_device(lane))
    return _text(output, "name") if device.lower() == VIRTUAL else _device(folder, device)


def _strip(output: Output) -> Path | str:
    return _identity({"name": output.name, "device": output.device}, Path("/"))


def _is_raised(codes_of: _CodesOf, new: Output, old: Output) -> bool:
    """Past a strip's end its last LED's codes count, so neither a longer strip nor two steps can get round this."""
    leds = max(new.leds, old.leds)
    return bool((_on_the_wire(codes_of, new, leds) > _on_the_wire(codes_of, old, leds)).any())


def _on_the_wire(codes_of: _CodesOf, output: Output, leds: int) -> NDArray[np.int_]:
    """A row for each LED, and a column for each place on the wire."""
    counts = [segment.leds for segment in output.segments]
    counts[-1] += leds - output.leds
    return np.repeat([codes_of(output, segment) for segment in output.segments], counts, axis=0)
