"""Which lines switch on the buses that a config needs on a Raspberry Pi, and which buses must stay off."""

import re
from collections.abc import Iterator

from bridge.boards import Board, Bus
from bridge.doctor.boot import booted_with
from bridge.doctor.finding import Finding
from bridge.doctor.firmware import read_firmware
from bridge.doctor.machine import Machine, lane_gpios
from bridge.doctor.pins import bus_lines, default_serial_pins, kernel_users, other_users
from bridge.model import Config

SPI_DEVICE = re.compile(r"/dev/spidev(\d{1,3})\.(\d{1,2})", re.ASCII)
_LOOK = ("sudo dmesg | grep -i -E 'spi|pinctrl'", "sudo vclog --msg | grep -i -E 'overlay|dtparam'")


class Overlays:
    """The buses that a config wants, set against config.txt and the running kernel."""

    def __init__(self, config: Config, machine: Machine, board: Board) -> None:
        """An earlier output's bus wins a pin over a later one's."""
        self._wanted, self._machine, self._board = _wanted_buses(config, board), machine, board
        self._lanes = {f"GPIO{gpio}" for gpio in lane_gpios(config)}
        self._firmware = read_firmware(machine, board)
        self._lines = bus_lines(self._firmware, board)
        self._users = other_users(self._firmware, board)
        self._running = {bus.number for bus in board.buses if bus.number in board.running.dma}
        self._running |= {bus.number for bus in board.buses if machine.stat(bus.device)}
        self._granted: set[int] = set()
        for number in self._wanted:
            if number in self._running or not (self._filed_rival(number) or self._running_rival(number)):
                self._granted.add(number)

    def finding(self, text: str, number: int) -> Finding:
        """For a missing device on one of the wanted buses."""
        bus, own, config_txt = self._board.bus(number), self._lines.get(number), self._firmware.config_txt
        lines = self._missing_lines(bus)
        rival = self._filed_rival(number) or (self._running_rival(number) if lines else None)
        if rival:
            remedy = "Give up that use and run the doctor again, or move the strip to another bus. This lists them:"
            return Finding("problem", "spi", f"{text}: {rival}", remedy, ("pixelbridge boards " + self._board.name,))
        if own and bus.switch and len(own.selects) < self._wanted[number]:
            remedy = f"In {config_txt}, put this in place of {own.line}, and reboot:"
            return Finding("problem", "spi", f"{text}: its chip select is switched off", remedy, lines)
        if lines:
            enough = own and len(own.selects) >= self._wanted[number]
            cause = "shares a pin with a chip select that nothing uses" if enough else "is switched off"
            remedy = f"Add to {config_txt}, under [all], and reboot:"
            return Finding("problem", "spi", f"{text}: SPI bus {number} {cause}", remedy, lines, "firmware")
        assert own
        if not (booted_with(config_txt, self._machine) or self._in_live_tree(number)):
            remedy = (
                f"{config_txt} has {own.line}, which counts from the next boot. If the board has booted since, "
                "`dmesg` says why the bus failed. If not, run:"
            )
            return Finding("problem", "spi", text, remedy, ("sudo reboot",))
        text += f", although the board has booted with {own.line}"
        text += f": {rival}" if (rival := self._running_rival(number)) else ""
        remedy = (
            f"Booting again will not help. Look for a HAT or another overlay that takes {self._pin_list(bus)}, "
            f"and check that the firmware reads {config_txt} and has the overlay. These name a clash or a failure:"
        )
        return Finding("problem", "spi", text, remedy, _LOOK)

    def strays(self) -> Iterator[Finding]:
        """Overlays for a bus that this model does not have."""
        offered = {bus.number for bus in self._board.buses}
        for number, own in self._lines.items():
            if number not in offered and not self._board.other_buses and own.line.startswith(f"dtoverlay=spi{number}"):
                text = f"a {self._board.title} offers no SPI bus {number}, and its overlay can take the network's pins"
                yield Finding("warning", "spi", text, f"Remove from {self._firmware.config_txt}:", (own.line,))

    def holder_of(self, pin: str) -> str | None:
        """Why a pin is not free for a lane."""
        lines = self._users | {each: own.line for number, own in self._lines.items() for each in self._pins(number)}
        if pin in lines:
            return f"{lines[pin]} in {self._firmware.config_txt} takes it"
        if pin in default_serial_pins(self._firmware, self._machine):
            return f"this model's serial port takes it, unless {self._firmware.config_txt} has enable_uart=0"
        user = self._kernel_users().get(pin)
        return user and f"the running kernel has given it to {user}"

    def lines_that_free_lanes(self) -> tuple[str, ...]:
        """Those that switch off a spare chip select on a lane's pin."""
        buses = (number for number in self._lines if self._spare_pins(number) & self._lanes)
        return tuple(self._board.bus(number).overlays[self._wanted.get(number, 1) - 1] for number in buses)

    def _missing_lines(self, bus: Bus) -> tuple[str, ...]:
        own, selects = self._lines.get(bus.number), self._wanted[bus.number]
        taken = {pin for number in self._coming() - {bus.number} for pin in self._pins(number)}
        taken |= {*self._users, *self._lanes}
        lines = []
        if bus.switch and self._spare_pins(bus.number) & taken:
            lines.append(bus.overlays[selects - 1])
        elif not own or len(own.selects) < selects:
            lines.append(bus.switch or bus.overlays[selects - 1])
        for number in sorted(self._coming() - {bus.number}):
            if self._spare_pins(number) & self._pins(bus.number):
                lines.append(self._board.bus(number).overlays[self._wanted.get(number, 1) - 1])
        return tuple(lines)

    def _filed_rival(self, number: int) -> str | None:
        """What config.txt, or an earlier output, does with one of the bus's pins."""
        for pin in sorted(self._pins(number)):
            if pin in self._users:
                return f"SPI bus {number} needs {pin}, which {self._users[pin]} in {self._firmware.config_txt} takes"
            for other in sorted({*self._lines, *self._granted} - {number}):
                if pin in self._pins(other):
                    by = self._lines[other].line if other in self._lines else "another output"
                    return f"SPI bus {number} needs {pin}, which SPI bus {other} ({by}) takes"
        return None

    def _running_rival(self, number: int) -> str | None:
        buses = {pin: f"SPI bus {other}" for other in self._running - {number} for pin in self._pins(other)}
        users = self._kernel_users() | buses
        pin = min(self._pins(number) & set(users), default=None)
        return pin and f"SPI bus {number} needs {pin}, which the running kernel has given to {users[pin]}"

    def _kernel_users(self) -> dict[str, str]:
        selects = {pin.name for number in self._running for pin in self._board.bus(number).selects}
        return {pin: user for pin, user in kernel_users(self._machine).items() if pin not in selects}

    def _coming(self) -> set[int]:
        """The buses that will be on after the next boot, as far as can be told."""
        return {*self._lines, *self._granted, *self._running}

    def _selects(self, number: int) -> tuple[str, ...]:
        """The chip selects that the bus has, or will get from its usual line."""
        bus, own, wanted = self._board.bus(number), self._lines.get(number), self._wanted.get(number, 1)
        if own and (len(own.selects) >= wanted or number not in self._wanted):
            return own.selects
        return tuple(pin.name for pin in (bus.selects if bus.switch else bus.selects[:wanted]))

    def _spare_pins(self, number: int) -> set[str]:
        """Chip selects that come with a bus's plain switch, and that no output and no driver uses."""
        selects = list(enumerate(self._selects(number)))[self._wanted.get(number, 1) :]
        drivers = (self._machine.link(f"/sys/bus/spi/devices/spi{number}.{select}/driver") for select, _ in selects)
        if not self._board.bus(number).switch or any(link and not link.endswith("/spidev") for link in drivers):
            return set()
        return {pin for _, pin in selects}

    def _pins(self, number: int) -> set[str]:
        """Those that the bus cannot do without."""
        pins = {pin.name for pin in self._board.bus(number).pins(0)} | set(self._selects(number))
        return pins - self._spare_pins(number)

    def _pin_list(self, bus: Bus) -> str:
        return " or ".join(sorted(self._pins(bus.number), key=lambda name: (len(name), name)))

    def _in_live_tree(self, number: int) -> bool:
        """Whether the firmware switched the bus on for this boot, though its driver then failed."""
        tree = "/sys/firmware/devicetree/base"
        node = self._machine.read(f"{tree}/__symbols__/spi{number}").strip("\0")
        has_device = self._machine.stat(f"{tree}{node}/spidev@{self._wanted[number] - 1}")
        return bool(node and has_device) and self._machine.read(f"{tree}{node}/status").startswith("ok")


def _wanted_buses(config: Config, board: Board) -> dict[int, int]:
    """The chip selects needed on each bus that a line of config.txt can switch on."""
    wanted: dict[int, int] = {}
    for match in filter(None, (SPI_DEVICE.fullmatch(output.device) for output in config.outputs)):
        bus, select = int(match[1]), int(match[2])
        if has_line(board, bus, select):
            wanted[bus] = max(wanted.get(bus, 0), select + 1)
    return wanted


def has_line(board: Board, number: int, select: int) -> bool:
    return any(bus.number == number and select < len(bus.overlays) for bus in board.buses)
