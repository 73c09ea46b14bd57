"""Chooses an SPI clock and bit patterns that put every pulse inside a chip's windows.

spidev reports the clock that was asked for, never the one the controller divides to. So a request counts
only if it holds for each clock that it may turn into.
"""

import functools
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

from bridge.chips.profile import Clocked, Profile, SingleWire, Window
from bridge.common.errors import UserError

# SPI bits per LED bit, best first. With 4 or 8 every byte ends low, so a gap between bytes only lengthens a low.
SYMBOL_LENGTHS = (4, 8, 3, 5, 6, 7, 9, 10, 11, 12)
_SLOWEST_HZ, _FASTEST_HZ = 100_000, 25_000_000
_ROUNDING = 1e-9
_APART_NS = 0.1
# Beyond this margin, staying near the rate that the chip was designed for matters more.
AMPLE_MARGIN = 0.04

Divider = Literal["even", "any", "even-then-power", "power"]


class Gap(NamedTuple):
    """The idle clocks that a controller without DMA leaves after every few bytes. 0 is a pause of unknown length."""

    clocks: int
    every_bytes: int

    def cuts(self, symbols: "Symbols") -> bool:
        """Whether a gap can touch a high pulse, which it lengthens if MOSI holds and splits if MOSI drops."""
        return symbols.one_high >= math.gcd(symbols.length, 8 * self.every_bytes)

    def added_clocks(self, length: int) -> tuple[int, int]:
        """The fewest and the most that the low of a symbol gains."""
        gaps = length / (8 * self.every_bytes)
        return math.floor(gaps) * self.clocks, math.ceil(gaps) * self.clocks


@dataclass(frozen=True)
class SpiClock:
    """How a controller derives its clock, from any one of the parent clocks it may have."""

    parents_hz: tuple[int, ...]
    divider: Divider = "even"

    def actual_hz(self, request_hz: int) -> tuple[float, ...]:
        return tuple(sorted({self._divided(parent, request_hz) for parent in self.parents_hz}))

    def _divided(self, parent_hz: int, request_hz: int) -> float:
        divisor = -(-parent_hz // request_hz)
        if self.divider != "any":
            divisor += divisor % 2
        if self.divider == "power" or (self.divider == "even-then-power" and divisor > 512):
            divisor = max(4, 1 << (divisor - 1).bit_length())
        return parent_hz / divisor

    def requests_between(self, low_hz: float, high_hz: float) -> Iterator[int]:
        """The lowest request for each divider step that lands in the range, and its two neighbours."""
        for parent in self.parents_hz:
            first, last = max(1, math.floor(parent / high_hz)), math.ceil(parent / low_hz)
            divisors: Iterable[int] = range(first, last + 1, 1 + (last - first) // 100)
            if self.divider == "power":
                divisors = (1 << power for power in range(first.bit_length() - 1, last.bit_length() + 1))
            for divisor in divisors:
                yield -(-parent // divisor)


class Symbols(NamedTuple):
    """Each LED bit is `length` clocks, of which the first few are high."""

    length: int
    zero_high: int
    one_high: int

    def pattern(self, bit: int) -> str:
        return ("1" * (self.one_high if bit else self.zero_high)).ljust(self.length, "0")


class Pulse(NamedTuple):
    name: str
    shortest_ns: float
    longest_ns: float
    window: Window

    @property
    def margin(self) -> float:
        """The distance to the nearer end of the window, as a share of the pulse. Negative outside."""
        return min(1 - self.window.min / self.shortest_ns, self.window.max / self.longest_ns - 1)

    @property
    def widths(self) -> str:
        shortest, longest = f"{self.shortest_ns:.0f}", f"{self.longest_ns:.0f}"
        return f"{shortest} ns" if shortest == longest else f"{shortest}-{longest} ns"


@dataclass(frozen=True)
class Timing:
    request_hz: int
    actual_hz: tuple[float, ...]  # slowest first
    symbols: Symbols | None = None
    pulses: tuple[Pulse, ...] = ()
    gap: Gap | None = None

    @property
    def margin(self) -> float:
        return min(pulse.margin for pulse in self.pulses)

    @property
    def fits(self) -> bool:
        return all(pulse.margin >= -_ROUNDING for pulse in self.pulses)

    @property
    def readable(self) -> bool:
        """Whether the only misses are lows that last too long. A chip tells 0 from 1 by the high."""
        return all(
            pulse.margin >= -_ROUNDING or (not pulse.name.endswith("H") and pulse.shortest_ns >= pulse.window.min)
            for pulse in self.pulses
        )

    @property
    def misses(self) -> str:
        assert self.symbols
        outside = ", ".join(
            f"{pulse.name} {pulse.widths} (allowed: {pulse.window}, off by {-pulse.margin:.1%})"
            for pulse in self.pulses
            if pulse.margin < -_ROUNDING
        )
        return f"{self.symbols.pattern(0)}/{self.symbols.pattern(1)} at {self.request_hz} Hz gives {outside}"

    def seconds(self, byte_count: int) -> float:
        """How long so many bytes take on the slowest clock, with the gaps between them."""
        idle = self.gap.clocks / self.gap.every_bytes if self.gap else 0
        return byte_count * (8 + idle) / self.actual_hz[0]


def solve(profile: Profile, clock: SpiClock, speed_hz: int | None = None, gap: Gap | None = None) -> Timing:
    """With a gap, the timing holds whether MOSI keeps its level or drops during it."""
    wire = profile.wire
    if isinstance(wire, Clocked):
        request = speed_hz or wire.speed_hz
        if wire.max_speed_hz and request > wire.max_speed_hz:
            raise UserError(f"speed_hz = {request} is above {profile.name}'s {wire.max_speed_hz}; lower it")
        return Timing(request, clock.actual_hz(request), gap=gap)
    timing = nearest(wire, clock, speed_hz, gap)
    assert timing
    if timing.fits:
        return timing
    if speed_hz:
        cause, remedy = f"speed_hz = {speed_hz} breaks", "Remove speed_hz to have a clock chosen"
    else:
        cause = "no SPI clock of this board meets"
        remedy = "Use another board, or a profile of your own with wider windows"
    where = " on a bus that has no DMA and idles between bytes" if gap else ""
    raise UserError(f"{cause} the timing of {profile.name}{where}. Nearest miss: {timing.misses}. {remedy}")


def nearest(
    wire: SingleWire,
    clock: SpiClock,
    speed_hz: int | None = None,
    gap: Gap | None = None,
    lengths: tuple[int, ...] = SYMBOL_LENGTHS,
) -> Timing | None:
    """The best timing that fits, or else the nearest miss. None if the gap cuts every symbol of these lengths."""
    if wire.advised_t0h_ns and wire.t0h.min <= wire.advised_t0h_ns < wire.t0h.max:
        narrowed = replace(wire, t0h=wire.t0h._replace(max=wire.advised_t0h_ns))
        timing = _best(narrowed, clock, speed_hz, gap, lengths)
        if timing and timing.symbols and timing.fits:
            return _timing(wire, timing.symbols, timing.request_hz, clock, gap)
    return _best(wire, clock, speed_hz, gap, lengths)


@functools.lru_cache(maxsize=256)
def _best(
    wire: SingleWire, clock: SpiClock, speed_hz: int | None, gap: Gap | None, lengths: tuple[int, ...]
) -> Timing | None:
    misses = []
    for length in lengths:
        shapes = [Symbols(length, zero, one) for one in range(2, length) for zero in range(1, one)]
        timings = [
            _timing(wire, symbols, request, clock, gap)
            for symbols in shapes
            if not (gap and gap.cuts(symbols))
            for request in ([speed_hz] if speed_hz else _requests(wire, symbols, clock, gap))
        ]
        if fitting := [timing for timing in timings if timing.fits]:
            return max(fitting, key=lambda timing: _merit(wire, timing))
        if not gap or length <= 8:  # a longer symbol that still misses only costs slack
            misses += timings
    return max(misses, key=lambda timing: (bool(gap) and timing.readable, round(timing.margin, 6)), default=None)


def _merit(wire: SingleWire, timing: Timing) -> tuple[float, float, float]:
    assert timing.symbols
    idle = timing.gap.added_clocks(timing.symbols.length)[0] if timing.gap else 0
    typical_hz = wire.typical_bit_rate_hz * (timing.symbols.length + idle)
    distance = max(abs(hz - typical_hz) for hz in timing.actual_hz)
    margin = round(timing.margin, 6)
    return min(margin, AMPLE_MARGIN), -distance, margin


def _spans(wire: SingleWire, symbols: Symbols, gap: Gap | None) -> list[tuple[str, int, int, Window]]:
    """Each pulse, with the fewest and the most clocks that it lasts."""
    length, zero, one = symbols
    least, most = (length + added for added in (gap.added_clocks(length) if gap else (0, 0)))
    t0h, t1h = wire.t0h, wire.t1h
    if t0h.max == t1h.min:  # a pulse of exactly that width would be both a 0 and a 1
        t0h, t1h = t0h._replace(max=t0h.max - _APART_NS), t1h._replace(min=t1h.min + _APART_NS)
    spans = [("T0H", zero, zero, t0h), ("T0L", least - zero, most - zero, wire.t0l)]
    spans += [("T1H", one, one, t1h), ("T1L", least - one, most - one, wire.t1l)]
    return spans + [("period", least, most, wire.period)] * (wire.period != Window())


def _requests(wire: SingleWire, symbols: Symbols, clock: SpiClock, gap: Gap | None) -> list[int]:
    spans = _spans(wire, symbols, gap)
    low = max(most * 1e9 / window.max for _, _, most, window in spans)
    high = min(least * 1e9 / max(window.min, 1) for _, least, _, window in spans)
    if low > high:  # nothing can fit
        # With gaps, the fastest clock that leaves no pulse too short is still readable.
        low, high = (high * 0.97, high) if gap else (math.sqrt(low * high),) * 2
    low, high = (min(max(hz, _SLOWEST_HZ), _FASTEST_HZ) for hz in (low, high))
    return sorted(set(clock.requests_between(low, high)))


def _timing(wire: SingleWire, symbols: Symbols, request_hz: int, clock: SpiClock, gap: Gap | None) -> Timing:
    actual = clock.actual_hz(request_hz)
    return Timing(request_hz, actual, symbols, pulses_of(wire, symbols, actual, gap), gap)


def pulses_of(
    wire: SingleWire, symbols: Symbols, actual_hz: tuple[float, ...], gap: Gap | None = None
) -> tuple[Pulse, ...]:
    return tuple(
        Pulse(name, least * 1e9 / actual_hz[-1], most * 1e9 / actual_hz[0], window)
        for name, least, most, window in _spans(wire, symbols, gap)
    )
