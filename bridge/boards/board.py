"""A board, its SPI buses and its lanes."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from bridge.chips.timing import Gap, SpiClock

LANE_GPIOS = range(4, 28)
# Last come the pins of SPI bus 0 and of the serial console, which are often in use.
LANES_BEST_FIRST = (*range(18, 28), 4, 5, 6, 12, 13, 16, 17, *range(7, 12), 14, 15)
LANES_OVERLAY = "pixelbridge-lanes"


def lane_device(gpio: int) -> str:
    return f"dpi:{gpio}"


@dataclass(frozen=True)
class Pin:
    """A pin by the chip's name for it, such as GPIO10, and its number on the header if that is known."""

    name: str
    header: int | None = None

    def __str__(self) -> str:
        return f"pin {self.header} ({self.name})" if self.header else self.name


@dataclass(frozen=True)
class Bus:
    """One SPI controller: its pins, how it is switched on, and how it sends."""

    number: int = 0
    dma: bool = True
    gap: Gap | None = None  # only without DMA
    queued_bytes: int | None = None  # without DMA: what is left to send when the driver is asked for more
    modes: tuple[int, ...] = (0, 1, 2, 3)
    data: Pin | None = None
    clock: Pin | None = None
    miso: Pin | None = None
    selects: tuple[Pin, ...] = ()
    overlays: tuple[str, ...] = ()  # the boot line for one chip select, for two, and so on
    switch: str = ""  # the usual boot line, if there is one, which takes every chip select
    only_on: tuple[str, ...] = ()
    not_on: tuple[str, ...] = ()
    note: str = ""
    source: str = ""

    @property
    def device(self) -> str:
        return f"/dev/spidev{self.number}.0"

    def pins(self, selects: int = 1) -> tuple[Pin, ...]:
        """Those that the kernel claims for the bus with this many chip selects."""
        return tuple(pin for pin in (self.data, self.clock, self.miso, *self.selects[:selects]) if pin)

    def shared_pins(self, other: "Bus", selects: int = 1, other_selects: int = 1) -> tuple[Pin, ...]:
        return tuple(pin for pin in self.pins(selects) if pin in other.pins(other_selects))

    def is_on(self, model: str) -> bool:
        wanted = not self.only_on or any(words in model for words in self.only_on)
        return wanted and not any(words in model for words in self.not_on)


@dataclass(frozen=True)
class Dpi:
    """A Raspberry Pi's display interface, whose 24 data pins can each drive a strip."""

    clocks_hz: tuple[float, ...]  # those that it makes without jitter
    max_size: int  # of a picture's width, and of its height
    pins: Mapping[int, Pin]  # by GPIO
    not_on: tuple[str, ...] = ()
    source: str = ""


@dataclass(frozen=True)
class Running:
    """What the running kernel shows. It overrules the board's file."""

    model: str = ""
    dma: Mapping[int, bool] = field(default_factory=dict)  # by bus
    bufsiz: int | None = None


@dataclass(frozen=True)
class Board:
    """A board's file, and what the kernel shows if this is the board that we run on."""

    name: str
    title: str
    clock: SpiClock
    dma_from_bytes: int  # shorter transfers leave gaps between bytes
    max_transfer_bytes: int | None  # the driver splits longer ones, with a pause
    parent_verified: bool = True
    rarer_parents_hz: tuple[int, ...] = ()  # of some such boards: what suits one is warned of, and not refused
    eeprom_bus: int | None = None
    built_in: bool = True
    covers: str = ""
    listed: tuple[Bus, ...] = ()  # on any of its models, best first
    controller: Bus = field(default_factory=Bus)  # how a bus that is not listed sends
    other_buses: bool = True  # whether there may be buses that are not listed
    dma_buses: int | None = None  # how many can have DMA at once
    config_txt: str = ""  # a Raspberry Pi's section in that file
    core_mhz: tuple[int, ...] = ()  # idle and busy, if SPI is divided from a Raspberry Pi's core clock
    claims: Mapping[str, tuple[Pin, ...]] = field(default_factory=dict)  # by line of config.txt
    enable_where: str = ""
    enable_lines: tuple[str, ...] = ()
    sources: tuple[str, ...] = ()
    dpi: Dpi | None = None
    running: Running = field(default_factory=Running)

    @property
    def lanes(self) -> Mapping[int, Pin]:
        """The DPI pins that this model has, by GPIO."""
        if not self.dpi or any(words in self.running.model for words in self.dpi.not_on):
            return {}
        return self.dpi.pins

    @property
    def buses(self) -> tuple[Bus, ...]:
        """Those that this model has, best first."""
        return tuple(self.bus(bus.number) for bus in self.listed if bus.is_on(self.running.model))

    def bus(self, number: int) -> Bus:
        bus = next((bus for bus in self.listed if bus.number == number), replace(self.controller, number=number))
        return replace(bus, dma=self.running.dma.get(number, bus.dma))

    def lacks(self, number: int) -> bool:
        known = number in self.running.dma or any(bus.number == number for bus in self.buses)
        return not known and not self.other_buses

    def usable_buses(self) -> tuple[Bus, ...]:
        """The buses that can all be on at once, with one strip each. Those with DMA come first."""
        chosen: list[Bus] = []
        for bus in sorted(self.buses, key=lambda bus: not bus.dma):
            if not any(bus.shared_pins(other) for other in chosen):
                spent = self.dma_buses is not None and len(chosen) >= self.dma_buses
                chosen.append(replace(bus, dma=False) if spent else bus)
        return tuple(chosen)

    def conflicts(self, bus: Bus) -> tuple[Bus, ...]:
        """The buses that cannot be on together with this one."""
        return tuple(other for other in self.buses if other.number != bus.number and bus.shared_pins(other))
