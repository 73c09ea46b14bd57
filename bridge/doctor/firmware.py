"""A Raspberry Pi's boot files, read as its firmware reads them."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import PurePosixPath

from bridge.boards import Board
from bridge.doctor.machine import Machine, whole_number

_MAX_INCLUDE_DEPTH = 3
_MODEL_FILTER = re.compile(r"(pi|cm)\d+[w+s]?")
# A board also obeys these sections if its model name matches.
_NARROW_FILTERS = {
    "pi0w": r"Zero (2 )?W",
    "pi02": r"Zero 2",
    "pi3+": r"Pi 3 .*Plus",
    "pi400": r"Pi 400",
    "pi500": r"Pi 500",
    "cm1": r"Compute Module( Rev|$)",
    "cm3": r"Compute Module 3",
    "cm3+": r"Compute Module 3 Plus",
    "cm4": r"Compute Module 4\b",
    "cm4s": r"Compute Module 4S",
    "cm5": r"Compute Module 5",
}


@dataclass(frozen=True)
class Firmware:
    config_txt: PurePosixPath
    found: bool
    settings: tuple[tuple[str, str], ...]  # those that apply to this board, in the file's order

    @property
    def cmdline_txt(self) -> PurePosixPath:
        return self._place("cmdline", "cmdline.txt")

    @property
    def lines(self) -> list[str]:
        return [f"{key}={value}" for key, value in self.settings]

    def overlays_folder(self, machine: Machine) -> PurePosixPath:
        """The firmware looks below `os_prefix` only if it finds a README there."""
        own = self._place("overlay_prefix", "overlays/")
        shared = self.config_txt.parent / dict(self.settings).get("overlay_prefix", "overlays/").lstrip("/")
        return own if machine.stat(own / "README") else shared

    def arguments(self, machine: Machine) -> list[str]:
        """The kernel's, from the next boot on."""
        return machine.read(self.cmdline_txt).partition("\n")[0].split()

    def number(self, key: str) -> int | None:
        return whole_number(dict(self.settings).get(key, ""))

    def has(self, line: str) -> bool:
        """Whether a dtparam line or a plain setting is in force."""
        key, _, wanted = line.partition("=")
        if key != "dtparam":
            return dict(self.settings).get(key) == wanted
        parts = (part for name, value in self.settings if name == key for part in value.split(","))
        name, value = _parameter(wanted)
        return dict(map(_parameter, parts)).get(name) == value

    def _place(self, key: str, default: str) -> PurePosixPath:
        settings = dict(self.settings)
        return self.config_txt.parent / (settings.get("os_prefix", "") + settings.get(key, default)).lstrip("/")


def _parameter(text: str) -> tuple[str, str]:
    name, _, value = text.strip().partition("=")
    return name, "on" if value in ("", "true", "yes", "y", "1") else value


def model_name(machine: Machine) -> str:
    return (machine.read("/sys/firmware/devicetree/base/model") or machine.read("/proc/device-tree/model")).strip(
        "\0\n"
    )


def read_firmware(machine: Machine, board: Board) -> Firmware:
    # Bookworm keeps a /boot/config.txt that only says that the file has moved.
    places = [PurePosixPath(folder, "config.txt") for folder in ("/boot/firmware", "/boot")]
    place = next((place for place in places if machine.stat(place)), None)
    if not place:
        return Firmware(places[0], False, ())
    model = model_name(machine)
    filters = {board.config_txt} | {name for name, pattern in _NARROW_FILTERS.items() if re.search(pattern, model)}
    return Firmware(place, True, tuple(_settings(_lines(machine, place, 0), filters)))


def _lines(machine: Machine, place: PurePosixPath, depth: int) -> Iterator[str]:
    for line in machine.read(place).splitlines():
        line = line.partition("#")[0].strip()
        if not line.startswith("include "):
            yield line
        elif depth < _MAX_INCLUDE_DEPTH:
            yield from _lines(machine, place.parent / line.removeprefix("include ").strip().lstrip("/"), depth + 1)


def _settings(lines: Iterator[str], filters: set[str]) -> Iterator[tuple[str, str]]:
    """A section that depends on a serial number, a pin or a monitor is taken not to apply."""
    right_model, unconditional = True, True
    for line in lines:
        if line.startswith("["):
            name = line.strip("[]").lower()
            if name == "all":
                right_model, unconditional = True, True
            elif _MODEL_FILTER.fullmatch(name):
                right_model = name in filters
            else:
                unconditional = False
        elif right_model and unconditional and "=" in line:
            key, _, value = line.partition("=")
            yield key, value.strip()
