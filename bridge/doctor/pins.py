"""Who has a Raspberry Pi's pins: by config.txt, and by the running kernel."""

import re
from collections.abc import Iterator
from fnmatch import fnmatchcase
from typing import NamedTuple

from bridge.boards import Board
from bridge.doctor.firmware import Firmware, model_name
from bridge.doctor.machine import Machine

_SPI_OVERLAY = re.compile(r"spi(\d)-(\d)cs(-pi5)?", re.ASCII)
_PIN_PARAMETER = re.compile(r"(\w*(?:pin|gpio)\w*)=(\d{1,2})", re.ASCII)
_WITHOUT_BLUETOOTH = re.compile(r"Pi (Model|2 Model|Zero Rev|Compute Module( 3| Rev|$))")
_PINCTRL = "/sys/kernel/debug/pinctrl"
_PINMUX_ROW = re.compile(
    r"^pin \d+ \(gpio(\d+)\): (?:device |GPIO )?(\(MUX UNCLAIMED\)|\S+)(?: (\S+:\d+))?", re.MULTILINE
)


class BusLine(NamedTuple):
    """The line of config.txt that switches a bus on."""

    line: str
    selects: tuple[str, ...]  # their pins' names


def bus_lines(firmware: Firmware, board: Board) -> dict[int, BusLine]:
    """An overlay wins over a bus's plain switch, and a later overlay over an earlier one."""
    found = {
        bus.number: BusLine(bus.switch, tuple(pin.name for pin in bus.selects))
        for bus in board.buses
        if bus.switch and firmware.has(bus.switch)
    }
    for name, parameters, line in _overlays(firmware):
        own = ((bus.number, n) for bus in board.buses for n, each in enumerate(bus.overlays, 1) if each == line)
        match = _SPI_OVERLAY.fullmatch(name)
        if shape := (int(match[1]), int(match[2])) if match else next(own, None):
            number, count = shape
            usual = [pin.name for pin in board.bus(number).selects[:count]]
            found[number] = BusLine(line, tuple(parameters.get(f"cs{n}_pin", pin) for n, pin in enumerate(usual)))
    return found


def other_users(firmware: Firmware, board: Board) -> dict[str, str]:
    """By pin name, the line of config.txt that gives the pin to something that is not an SPI bus."""
    users: dict[str, str] = {}
    for line, pins in board.claims.items():
        if not line.startswith("dtoverlay=") and firmware.has(line):
            users |= {pin.name: line for pin in pins}
    for name, parameters, line in _overlays(firmware):
        if not _SPI_OVERLAY.fullmatch(name):
            claims = (pins for pattern, pins in board.claims.items() if fnmatchcase(f"dtoverlay={name}", pattern))
            usual = [pin.name for pins in claims for pin in pins]
            # A parameter moves a lone pin. Which of several it moves, only the overlay knows.
            users |= dict.fromkeys([*(usual if len(usual) > 1 or not parameters else []), *parameters.values()], line)
    return users


def default_serial_pins(firmware: Firmware, machine: Machine) -> tuple[str, ...]:
    """A model without Bluetooth has its serial port on the header, unless that is switched off."""
    is_on = _WITHOUT_BLUETOOTH.search(model_name(machine)) and firmware.number("enable_uart") != 0
    return ("GPIO14", "GPIO15") if is_on else ()


def kernel_users(machine: Machine) -> dict[str, str]:
    """By pin name, the driver or program that has the pin now, SPI buses and lanes aside. Only root may look."""
    users = {}
    for folder in machine.names(_PINCTRL):
        if ".gpio" in folder:  # the header's controller; a Pi 5 has others with the same pin names
            for number, *owners in _PINMUX_ROW.findall(machine.read(f"{_PINCTRL}/{folder}/pinmux-pins")):
                owner = next((each for each in owners if each and not each.startswith(("(", "UNCLAIMED"))), None)
                if owner and not owner.endswith((".spi", ".dpi")):
                    users[f"GPIO{number}"] = owner
    return users


def _overlays(firmware: Firmware) -> Iterator[tuple[str, dict[str, str], str]]:
    """Each overlay's name, the pins that its parameters name, and its line."""
    for key, value in firmware.settings:
        if key == "dtoverlay":
            name, *parts = re.split(r"[,:]", value)
            matches = filter(None, (_PIN_PARAMETER.fullmatch(part.strip()) for part in parts))
            yield name.strip(), {match[1]: f"GPIO{int(match[2])}" for match in matches}, f"dtoverlay={value}"
