"""Chooses the one clock and display mode with which a board's DPI pins drive LEDs, each pin a lane.

Every LED bit is a few pixels of the picture, and a line holds whole bits. All pins rest low between two lines, for a
time that is only known to within two clocks. As each bit ends low, that gap lengthens a low and touches no high.
"""

import functools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from bridge.chips.profile import RESET_MARGIN, Profile, SingleWire, Window, width_of
from bridge.chips.timing import AMPLE_MARGIN, Symbols, Timing, pulses_of

MAX_GAP_CLOCKS = 2

_CLOCKS_PER_BIT = range(3, 25)
_RATE_TOLERANCE = 0.08  # of the bit rate that a chip was designed for
_CLEAR_MARGIN = 0.01  # a high on the very edge of its window is a last resort
_EXACT_LOW_NS = 100  # a datasheet that leaves a low less play than this means it
_MIN_SIZE = 66  # QEMU, in which lanes are checked, shows no smaller picture
_ROOM_SHARE, _ROOM_LEDS = 0.05, 16  # for a guide, past the end of the longest lane
_NEEDED_FPS = (10, 20, 25, 30, 40, 44, 50, 60, 100)  # of shows and consoles, and for dithering


@dataclass(frozen=True)
class LaneMode:
    """The display mode of all lanes. Bit n of a pixel is GPIO n + 4, and the blank lines alone make the reset."""

    clock_hz: float
    clock_khz: int  # what the driver is asked for
    clocks_per_bit: int
    width: int  # always a whole number of the LEDs' bytes
    height: int
    vfront: int
    vsync: int = 1
    vback: int = 1
    hfront: int = 0
    hsync: int = 1
    hback: int = 0

    @property
    def htotal(self) -> int:
        return self.width + self.hfront + self.hsync + self.hback

    @property
    def vtotal(self) -> int:
        return self.height + self.vfront + self.vsync + self.vback

    @property
    def refresh_seconds(self) -> float:
        return self.htotal * self.vtotal / self.clock_hz

    @property
    def bits(self) -> int:
        """How many LED bits the picture holds for each lane."""
        return self.width // self.clocks_per_bit * self.height

    def most_leds(self, profile: Profile) -> int:
        return (self.bits - profile.frame_bits(0)) // width_of(profile.pixel)


class LaneClock(NamedTuple):
    """One clock and one length of a bit, and within that the patterns that suit each chip best."""

    hz: float
    clocks_per_bit: int
    timings: Mapping[SingleWire, Timing]


def needs_exact_lows(wire: SingleWire) -> bool:
    return any(low.max - low.min < _EXACT_LOW_NS for low in (wire.t0l, wire.t1l))


@functools.lru_cache(maxsize=64)
def choose_clock(wires: frozenset[SingleWire], clocks_hz: tuple[float, ...]) -> LaneClock | None:
    """None if no clock puts every pulse of every chip inside its window."""
    choices = []
    for hz in clocks_hz:
        own = {wire: _best_of_each_length(wire, hz) for wire in wires}
        for length in _CLOCKS_PER_BIT:
            if all(length in timings for timings in own.values()):
                choices.append(LaneClock(hz, length, {wire: timings[length] for wire, timings in own.items()}))
    return max(choices, key=_merit, default=None)


def _best_of_each_length(wire: SingleWire, hz: float) -> dict[int, Timing]:
    def clocks_within(window: Window) -> range:
        """A little too many, so that rounding loses none. Timing.fits has the last word."""
        longest = min(window.max * hz / 1e9 + 1e-6, _CLOCKS_PER_BIT[-1])
        return range(max(1, math.ceil(window.min * hz / 1e9 - 1e-6)), math.floor(longest) + 1)

    zero_lows, one_lows = clocks_within(wire.t0l), clocks_within(wire.t1l)
    best = {}
    for length in _CLOCKS_PER_BIT:
        shapes = [
            Symbols(length, zero, one)
            for zero in clocks_within(wire.t0h)
            for one in clocks_within(wire.t1h)
            if zero < one and length - zero in zero_lows and length - one in one_lows
        ]
        timings = (Timing(_khz(hz) * 1000, (hz,), shape, pulses_of(wire, shape, (hz,))) for shape in shapes)
        if fitting := [timing for timing in timings if timing.fits]:
            best[length] = max(fitting, key=lambda timing: (_is_advised(wire, timing), _margins(timing)))
    return best


def _margins(timing: Timing) -> list[float]:
    """The narrowest first, so that the next one decides a tie."""
    return sorted(round(pulse.margin, 6) for pulse in timing.pulses)


def _is_advised(wire: SingleWire, timing: Timing) -> bool:
    return timing.pulses[0].longest_ns <= (wire.advised_t0h_ns or math.inf)


def _merit(clock: LaneClock) -> tuple[bool, bool, bool, int, float, float]:
    """Few clocks per bit make a small picture and a slow clock, which is what Pis are known to do well."""
    advised = all(_is_advised(wire, timing) for wire, timing in clock.timings.items())
    pulses = [pulse for timing in clock.timings.values() for pulse in timing.pulses]
    clear = all(pulse.margin >= _CLEAR_MARGIN for pulse in pulses if pulse.name.endswith("H"))
    distance = max(abs(clock.hz / clock.clocks_per_bit / wire.typical_bit_rate_hz - 1) for wire in clock.timings)
    margin = round(min(pulse.margin for pulse in pulses), 6)
    return advised, clear, distance <= _RATE_TOLERANCE, -clock.clocks_per_bit, min(margin, AMPLE_MARGIN), -distance


def _khz(hz: float) -> int:
    """Rounded up, another parent clock may come nearer than the crystal, and be divided by a fraction."""
    return math.floor(hz / 1000)


def choose_mode(clock: LaneClock, strips: Sequence[tuple[Profile, int]], max_size: int) -> LaneMode | None:
    """The fastest mode for these chips and numbers of LEDs. None if no picture is large enough."""

    def fastest(bits: int) -> LaneMode | None:
        return min(_modes(clock, bits, max_size), key=lambda mode: mode.refresh_seconds, default=None)

    tight = fastest(max(profile.frame_bits(leds) for profile, leds in strips))
    if not tight:
        return None
    needed_fps = max((fps for fps in _NEEDED_FPS if fps * tight.refresh_seconds <= 1), default=_NEEDED_FPS[0])
    roomy = fastest(max(chip.frame_bits(leds + max(_ROOM_LEDS, int(leds * _ROOM_SHARE))) for chip, leds in strips))
    return roomy if roomy and needed_fps * roomy.refresh_seconds <= 1 else tight


def _modes(clock: LaneClock, bits: int, max_size: int) -> Iterator[LaneMode]:
    reset_clocks = max(wire.reset_us for wire in clock.timings) * RESET_MARGIN * clock.hz / 1e6
    byte = 8 * clock.clocks_per_bit
    for width in range(math.ceil(_MIN_SIZE / byte) * byte, max_size + 1, byte):
        height = max(_MIN_SIZE, math.ceil(bits * clock.clocks_per_bit / width))
        # The front porch, the sync and the back porch each need a line.
        blank_lines = max(3, math.ceil(reset_clocks / width))
        if max(height, blank_lines) <= max_size:
            yield LaneMode(clock.hz, _khz(clock.hz), clock.clocks_per_bit, width, height, vfront=blank_lines - 2)
