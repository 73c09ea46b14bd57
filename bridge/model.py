"""A checked config, with every default filled in."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from ipaddress import IPv4Network
from pathlib import Path
from typing import Literal

from bridge.boards import Board, Bus
from bridge.boards.board import Pin
from bridge.chips.lanes import LaneMode as LaneMode
from bridge.chips.profile import Profile
from bridge.chips.timing import Timing
from bridge.common.hint import Hint
from bridge.protocols import Protocol

VIRTUAL = "virtual"
VALUES_PER_LOOK = 10  # of the desk's second channel. The first ten are no look


@dataclass(frozen=True)
class Address:
    """Where a segment's channels start. DDP has one long universe, numbered 0."""

    universe: int
    start: int  # from 0
    dimmer: tuple[int, int] | None = None  # universe, and channel from 0


@dataclass(frozen=True)
class Segment:
    name: str
    pixels: int
    addresses: Mapping[Protocol, Address]
    fseq_start: int  # the place of its first channel in a sequence file, from 0
    universe_size: int
    input_bits: int
    input_order: str
    order: str
    reverse: bool
    zigzag: int
    group: int
    solid: bool
    map: tuple[int, ...] | None
    null_start: int
    null_end: int
    brightness: float
    gamma: float
    white_balance: Mapping[str, float]
    white: Literal["extract", "add", "none"]
    width: int = 0  # of a matrix's rows, if zigzag does not tell; it changes no mapping

    @property
    def leds(self) -> int:
        return self.null_start + self.pixels + self.null_end

    @property
    def input_pixels(self) -> int:
        if self.map:
            return max(self.map) + 1
        return 1 if self.solid else math.ceil(self.pixels / self.group)

    @property
    def input_width(self) -> int:
        """Of a matrix's rows, in the sender's pixels. 0 if it has no rows, or a group straddles two."""
        width, rest = divmod(self.width or self.zigzag, self.group)
        return 0 if rest else width

    @property
    def channels_per_pixel(self) -> int:
        return len(self.input_order) * self.input_bits // 8

    @property
    def channels(self) -> int:
        return self.input_pixels * self.channels_per_pixel

    def locate(self, protocol: Protocol, index: int) -> tuple[int, int]:
        """The universe and the place in it, from 0, of the segment's channel `index`."""
        address = self.addresses[protocol]
        if protocol == "ddp":
            return 0, address.start + index
        further, place = divmod(address.start + index, self.universe_size)
        return address.universe + further, place


@dataclass(frozen=True)
class Parameters:
    """Settings for a chip's parameter mode."""

    pwm_code: int
    trims: tuple[int, ...]  # in wire order


@dataclass(frozen=True)
class Output:
    name: str
    device: str
    profile: Profile
    timing: Timing
    segments: tuple[Segment, ...]
    order: str
    gains: tuple[int, ...]  # in wire order
    inverter: bool
    spi_mode: int
    shared_bus: bool
    min_frame_bytes: int
    frame_bytes: int
    transfer_bytes: int  # the longest that must go in one piece: a frame, or the parameter command
    on_loss: Literal["hold", "blackout", "fade"]
    loss_timeout: float | None
    fade_seconds: float
    merge: Literal["htp", "ltp"]
    max_current_ma: float | None
    smooth_seconds: float
    dither: bool
    fine_dimming: bool
    parameters: Parameters | None
    bus: Bus | None = None  # None for a virtual strip, and for a device whose name tells no bus
    wait_seconds: float = 0  # for one frame of each other strip on a shared bus
    wanted_bytes: int = 0  # the transfer that a better bit pattern would take, if spidev's bufsiz rules that out
    lane: int | None = None  # the GPIO of a DPI pin
    lane_pin: Pin | None = None
    lane_mode: LaneMode | None = None  # the same for all lanes
    lane_connector: str | None = None  # likewise; None for the first DPI connector
    boot_line: str | None = None  # of config.txt, which makes the device exist

    @property
    def on_spi(self) -> bool:
        return self.device != VIRTUAL and self.lane is None

    @property
    def leds(self) -> int:
        return sum(segment.leds for segment in self.segments)

    @property
    def protocols(self) -> set[Protocol]:
        return {protocol for segment in self.segments for protocol in segment.addresses}

    @property
    def latch_seconds(self) -> float:
        return self.profile.latch_seconds

    @property
    def frame_seconds(self) -> float:
        if self.lane_mode:
            return self.lane_mode.refresh_seconds
        return self.timing.seconds(self.frame_bytes) + self.latch_seconds

    @property
    def max_fps(self) -> float:
        return 1 / (self.frame_seconds + self.wait_seconds)

    @property
    def slack_us(self) -> float | None:
        """On a bus without DMA, how late an interrupt may be before the line pauses, if that is known."""
        if not self.bus or self.bus.dma or self.bus.queued_bytes is None:
            return None
        return self.timing.seconds(self.bus.queued_bytes) * self.timing.actual_hz[0] / self.timing.actual_hz[-1] * 1e6


@dataclass(frozen=True)
class Network:
    interface: str | None
    ports: Mapping[Protocol, int]
    allow: tuple[IPv4Network, ...] | None
    sync_universe: int | None
    share_ports: bool
    sync: bool = True


@dataclass(frozen=True)
class Http:
    host: str
    port: int
    token: str | None
    allow_edit: bool


@dataclass(frozen=True)
class Playback:
    folder: Path
    idle: tuple[str, ...]
    multisync: bool
    named_folder: str | None  # as the config has it


@dataclass(frozen=True)
class Control:
    """A desk's two channels. Each address is the dimmer's, and the next channel picks a look."""

    addresses: Mapping[Protocol, Address]
    looks: tuple[str, ...] = ()


SunEvent = Literal["dawn", "sunrise", "sunset", "dusk"]


@dataclass(frozen=True)
class TimeOfDay:
    minutes: int  # after midnight on the clock, or after the sun's event
    sun: SunEvent | None = None


@dataclass(frozen=True)
class Entry:
    """One [[schedule]] table. What it leaves alone is None."""

    begin: TimeOfDay
    end: TimeOfDay
    days: frozenset[int] | None = None  # Monday is 0
    dates: tuple[tuple[int, int], tuple[int, int]] | None = None  # the first and the last, as month and day
    play: tuple[str, ...] | None = None
    colour: tuple[int, int, int] | None = None
    brightness: float | None = None
    power: bool | None = None


@dataclass(frozen=True)
class Config:
    path: Path
    name: str
    board: Board
    network: Network
    http: Http
    playback: Playback
    outputs: tuple[Output, ...]
    notices: tuple[Hint, ...] = ()
    place: tuple[float, float] | None = None  # latitude and longitude
    dpi_connector: str | None = None
    control: Control | None = None
    schedule: tuple[Entry, ...] = ()

    @property
    def lanes(self) -> LaneMode | None:
        return next((output.lane_mode for output in self.outputs if output.lane_mode), None)

    @property
    def protocols(self) -> set[Protocol]:
        of_pixels = {protocol for output in self.outputs for protocol in output.protocols}
        return of_pixels | set(self.control.addresses if self.control else ())
