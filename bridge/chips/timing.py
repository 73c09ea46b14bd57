"""Chooses an SPI clock and bit patterns that put every pulse inside a chip's windows.

spidev reports the clock that was asked for, never the one the controller divides to. So a request counts
only if it holds for each clock that it may turn into.
"""

import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal, NamedTuple

from bridge.chips.profile import Clocked, Profile, SingleWire, Window
from bridge.errors import UserError

# SPI bits per LED bit, best first. With 4 or 8 every byte ends low, so a gap between bytes is harmless.
SYMBOL_LENGTHS = (4, 8, 3, 5, 6, 7, 9, 10, 11, 12)
_SLOWEST_HZ, _FASTEST_HZ = 100_000, 25_000_000
_ROUNDING = 1e-9
_APART_NS = 0.1
# Beyond this margin, staying near the rate that the chip was designed for matters more.
AMPLE_MARGIN = 0.04


@dataclass(frozen=True)
class SpiClock:
    """How a controller derives its clock, from any one of the parent clocks it may have."""

    parents_hz: tuple[int, ...]
    divider: Literal["even", "any", "even-then-power"] = "even"

    def actual_hz(self, request_hz: int) -> tuple[float, ...]:
        return tuple(sorted({self._divided(parent, request_hz) for parent in self.parents_hz}))

    def _divided(self, parent_hz: int, request_hz: int) -> float:
        divisor = -(-parent_hz // request_hz)
        if self.divider != "any":
            divisor += divisor % 2
        if self.divider == "even-then-power" and divisor > 512:
            divisor = 1 << (divisor - 1).bit_length()
        return parent_hz / divisor

    def requests_between(self, low_hz: float, high_hz: float) -> Iterator[int]:
        """The lowest request for each divider step that lands in the range, and its two neighbours."""
        for parent in self.parents_hz:
            first, last = max(1, math.floor(parent / high_hz)), math.ceil(parent / low_hz)
            for divisor in range(first, last + 1, 1 + (last - first) // 100):
                yield -(-parent // divisor)


class Symbols(NamedTuple):
    """Each LED bit is `length` SPI bits, of which the first few are high."""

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

    @property
    def margin(self) -> float:
        return min(pulse.margin for pulse in self.pulses)


def solve(profile: Profile, clock: SpiClock, speed_hz: int | None = None) -> Timing:
    wire = profile.wire
    if isinstance(wire, Clocked):
        request = speed_hz or wire.speed_hz
        if wire.max_speed_hz and request > wire.max_speed_hz:
            raise UserError(f"speed_hz = {request} is above {profile.name}'s {wire.max_speed_hz}; lower it")
        return Timing(request, clock.actual_hz(request))
    timing = _best(wire, clock, speed_hz)
    if timing.margin >= -_ROUNDING:
        return timing
    if speed_hz:
        cause, remedy = f"speed_hz = {speed_hz} breaks", "Remove speed_hz to have a clock chosen"
    else:
        cause = "no SPI clock of this board meets"
        remedy = "Use another board, or a profile of your own with wider windows (docs/profiles.md)"
    raise UserError(f"{cause} the timing of {profile.name}. Nearest miss: {_describe_miss(timing)}. {remedy}")


@functools.lru_cache(maxsize=64)
def _best(wire: SingleWire, clock: SpiClock, speed_hz: int | None) -> Timing:
    """The best timing at the best symbol length that fits, or else the nearest miss."""
    misses = []
    for length in SYMBOL_LENGTHS:
        shapes = [Symbols(length, zero, one) for one in range(2, length) for zero in range(1, one)]
        timings = [
            _timing(wire, symbols, request, clock)
            for symbols in shapes
            for request in ([speed_hz] if speed_hz else _requests(wire, symbols, clock))
        ]
        best = max(timings, key=lambda timing: _merit(wire, timing))
        if best.margin >= -_ROUNDING:
            return best
        misses.append(best)
    return max(misses, key=lambda timing: round(timing.margin, 6))


def _merit(wire: SingleWire, timing: Timing) -> tuple[float, float, float]:
    assert timing.symbols
    typical_hz = wire.typical_bit_rate_hz * timing.symbols.length
    distance = max(abs(hz - typical_hz) for hz in timing.actual_hz)
    margin = round(timing.margin, 6)
    return min(margin, AMPLE_MARGIN), -distance, margin


def _spans(wire: SingleWire, symbols: Symbols) -> list[tuple[str, int, Window]]:
    length, zero, one = symbols
    t0h, t1h = wire.t0h, wire.t1h
    if t0h.max == t1h.min:  # a pulse of exactly that width would be both a 0 and a 1
        t0h, t1h = t0h._replace(max=t0h.max - _APART_NS), t1h._replace(min=t1h.min + _APART_NS)
    spans = [("T0H", zero, t0h), ("T0L", length - zero, wire.t0l)]
    spans += [("T1H", one, t1h), ("T1L", length - one, wire.t1l)]
    return spans + [("period", length, wire.period)] * (wire.period != Window())


def _requests(wire: SingleWire, symbols: Symbols, clock: SpiClock) -> list[int]:
    spans = _spans(wire, symbols)
    low = max(bits * 1e9 / window.max for _, bits, window in spans)
    high = min(bits * 1e9 / max(window.min, 1) for _, bits, window in spans)
    if low > high:  # nothing can fit, and the least bad clock lies between the two demands
        low = high = math.sqrt(low * high)
    low, high = (min(max(hz, _SLOWEST_HZ), _FASTEST_HZ) for hz in (low, high))
    return sorted(set(clock.requests_between(low, high)))


def _timing(wire: SingleWire, symbols: Symbols, request_hz: int, clock: SpiClock) -> Timing:
    actual = clock.actual_hz(request_hz)
    pulses = tuple(
        Pulse(name, bits * 1e9 / actual[-1], bits * 1e9 / actual[0], window)
        for name, bits, window in _spans(wire, symbols)
    )
    return Timing(request_hz, actual, symbols, pulses)


def _describe_miss(timing: Timing) -> str:
    assert timing.symbols
    outside = ", ".join(
        f"{pulse.name} {pulse.widths} (allowed: {pulse.window}, off by {-pulse.margin:.1%})"
        for pulse in timing.pulses
        if pulse.margin < -_ROUNDING
    )
    return f"{timing.symbols.pattern(0)}/{timing.symbols.pattern(1)} at {timing.request_hz} Hz gives {outside}"
