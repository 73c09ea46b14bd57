"""What a chip expects on the wire. docs/profiles.md describes the file these values come from."""

from dataclasses import dataclass
from typing import Annotated, Literal, NamedTuple

from msgspec import Meta, Struct

COLOURS = "RGBWC"
# Datasheets ask for more than the reset time, and the LED measures it with an RC oscillator.
RESET_MARGIN = 1.1

Milliamps = Annotated[float, Meta(ge=0, le=5000)]
Microseconds = Annotated[float, Meta(ge=1, le=100_000)]
Hertz = Annotated[int, Meta(ge=10_000, le=100_000_000)]
Code = Annotated[int, Meta(ge=0, le=255)]


class Field(NamedTuple):
    """A run of bits in a frame, most significant first."""

    kind: Literal["fixed", "colour", "gain", "trim", "pwm"]
    width: int
    slot: int | None = None  # position in the colour order; None where one value serves all colours
    inverted: bool = False
    value: int = 0  # of a fixed field


Fields = tuple[Field, ...]


def width_of(fields: Fields) -> int:
    return sum(field.width for field in fields)


class Window(NamedTuple):
    """Allowed nanoseconds, both ends included."""

    min: float = 0
    max: float = float("inf")

    def __str__(self) -> str:
        return f"at least {self.min:g} ns" if self.max == float("inf") else f"{self.min:g}-{self.max:g} ns"


@dataclass(frozen=True)
class SingleWire:
    t0h: Window
    t0l: Window
    t1h: Window
    t1l: Window
    period: Window  # narrowed by the chip's highest bit rate, if it states one
    typical_bit_rate_hz: int
    reset_us: float
    inverted: bool
    advised_t0h_ns: float | None = None  # the longest 0 that every chip sold under this name reads


class Clocked(Struct, frozen=True):
    speed_hz: Hertz = 1_000_000
    max_speed_hz: Hertz | None = None
    end_bytes: Annotated[int, Meta(ge=0, le=1024)] = 0
    leds_per_end_byte: Annotated[int, Meta(ge=1, le=1024)] | None = None
    latch_us: Microseconds | None = None


class Gain(Struct, frozen=True):
    ma: Annotated[list[Milliamps], Meta(min_length=2, max_length=256)] = []
    default: Code = 0
    advised_max: Code = 0


class Current(Struct, frozen=True):
    colour_ma: Milliamps = 20
    idle_ma: Milliamps = 1
    assumed: bool = True


class StatusReply(Struct, frozen=True):
    """A chip that reports its chain. All times are typical values."""

    request_us: Annotated[list[Microseconds], Meta(min_length=1, max_length=15)] = []
    slot_us: Microseconds = 1
    silence_us: Microseconds = 1
    reply_us: Annotated[list[Microseconds], Meta(min_length=1, max_length=15)] = []
    reply_ma: Annotated[list[Milliamps], Meta(min_length=1, max_length=15)] = []
    tolerance: Annotated[float, Meta(ge=0, le=0.5)] = 0.2


@dataclass(frozen=True)
class ParameterMode:
    """A chip that takes one settings word per LED after a long pulse."""

    high_us: float
    low_us: float
    word: Fields
    pwm_hz: tuple[int, ...]
    full_trim_factor: float

    @property
    def max_trim(self) -> int:
        return min(((1 << field.width) - 1 for field in self.word if field.kind == "trim"), default=0)


@dataclass(frozen=True)
class Profile:
    name: str
    title: str
    basis: str
    source: str
    notes: tuple[str, ...]
    caution: str
    order: str
    bits: int
    header: Fields
    pixel: Fields
    trailer: Fields
    wire: SingleWire | Clocked
    gain: Gain | None
    current: Current
    keep_alive_ms: int | None
    logic_high_volts: float | None
    status: StatusReply | None
    parameters: ParameterMode | None

    @property
    def colours(self) -> str:
        """The chip's colours in the usual sender's order."""
        return "".join(colour for colour in COLOURS if colour in self.order)

    @property
    def splittable(self) -> bool:
        """Whether a pause inside a frame is harmless."""
        return isinstance(self.wire, Clocked) and self.wire.latch_us is None

    @property
    def latch_seconds(self) -> float:
        """The pause that a clocked chip needs between frames."""
        return (getattr(self.wire, "latch_us", None) or 0) / 1e6

    @property
    def has_led_level(self) -> bool:
        """Whether each LED carries one gain for all its colours."""
        return any(field.kind == "gain" and field.slot is None for field in self.pixel)

    @property
    def has_gain_in_each_led(self) -> bool:
        return any(field.kind == "gain" for field in self.pixel)

    @property
    def has_gain_per_colour(self) -> bool:
        slots = [field.slot for field in self.header + self.pixel + self.trailer if field.kind == "gain"]
        return bool(slots) and None not in slots

    def frame_bits(self, leds: int) -> int:
        return width_of(self.header + self.trailer) + leds * width_of(self.pixel)

    def colour_ma(self, gain: int) -> float:
        return self.gain.ma[gain] if self.gain else self.current.colour_ma
