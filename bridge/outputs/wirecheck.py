"""Sets the time that transfers really take against the plan. A board's clock and gaps are the weakest of our facts.

A transfer can be held up but never hurried, so the shortest of the latest ones counts.
"""

from collections.abc import Collection

from bridge.boards import Board
from bridge.chips.profile import Clocked
from bridge.common.hint import Hint
from bridge.model import Output

_SHORTEST_PLAN_SECONDS = 0.002  # a shorter transfer is mostly the call's own time
_CALL_SECONDS = 0.0003  # the most that is put down to the call, and not to the wire
_LEAST_TRANSFERS = 5
_NO_WIRE = 0.5  # of the planned time
_DOUBT = 0.02  # a smaller difference proves nothing
_CORE_TOLERANCE = 1.1


def wire_ratio(output: Output, durations: Collection[float]) -> float | None:
    """The measured time as a share of the planned one. None until enough long transfers have been timed.

    Where the board may have one of several clocks, the plan is that of the nearest.
    """
    if (ratio := _against_slowest(output, durations)) is None:
        return None
    clocks = output.timing.actual_hz
    return min((ratio * hz / clocks[0] for hz in clocks), key=lambda each: abs(each - 1))


def wire_hint(output: Output, board: Board, durations: Collection[float]) -> Hint | None:
    """Only where the chip's limits must be broken. The card needs none: it does not open at a wrong rate."""
    ratio, shown = _against_slowest(output, durations), wire_ratio(output, durations)
    if ratio is None or shown is None or shown < _NO_WIRE or not output.on_spi:
        return None
    if ratio < 1 - _DOUBT:
        broken, cause = _too_short(output, ratio), _why_faster(output, board, ratio)
    elif (least := ratio - _CALL_SECONDS / _planned_seconds(output)) > 1 + _DOUBT:
        broken, cause = _too_long(output, least), _why_slower(output, board, least)
    else:
        return None
    if not broken:
        return None
    text = f'output "{output.name}": {output.device} takes {shown:.2f} times the planned time for a frame, so {broken}'
    return Hint(("wire", output.name), f"{text}. {cause}")


def _against_slowest(output: Output, durations: Collection[float]) -> float | None:
    planned = _planned_seconds(output)
    if len(durations) < _LEAST_TRANSFERS or (output.on_spi and planned < _SHORTEST_PLAN_SECONDS):
        return None
    return min(durations) / planned


def _planned_seconds(output: Output) -> float:
    """On the slowest clock that the board may have."""
    return output.lane_mode.refresh_seconds if output.lane_mode else output.timing.seconds(output.frame_bytes)


def _too_short(output: Output, ratio: float) -> str | None:
    wire, hz = output.profile.wire, output.timing.actual_hz[0] / ratio
    if isinstance(wire, Clocked) and wire.max_speed_hz and hz > wire.max_speed_hz:
        return f"its clock is about {hz:,.0f} Hz, and {output.profile.name} takes {wire.max_speed_hz:,} at most"
    for pulse in output.timing.pulses:
        if pulse.longest_ns * ratio < pulse.window.min <= pulse.shortest_ns:
            return f"{pulse.name} lasts about {pulse.longest_ns * ratio:.0f} ns (allowed: {pulse.window})"
    return None


def _too_long(output: Output, ratio: float) -> str | None:
    for pulse in output.timing.pulses:
        if pulse.longest_ns <= pulse.window.max < pulse.longest_ns * ratio:
            return f"on a steady clock {pulse.name} lasts {pulse.longest_ns * ratio:.0f} ns (allowed: {pulse.window})"
    return None


def _why_faster(output: Output, board: Board, ratio: float) -> str:
    return f"The clock that SPI is divided from is probably faster than planned; {_set_parent(output, board, ratio)}"


def _why_slower(output: Output, board: Board, ratio: float) -> str:
    cores = board.core_mhz
    if cores and ratio <= max(cores) / min(cores) * _CORE_TOLERANCE and not _may_have_gaps(output, ratio):
        return (
            "The core clock probably scales down while the board idles, and SPI with it; run `sudo pixelbridge doctor "
            "--fix-boot` to hold it steady, and reboot"
        )
    gaps = "the controller leaves gaps between bytes, as it does without DMA (`pixelbridge doctor` tells)"
    parent = f"the clock that SPI is divided from is slower than planned; {_set_parent(output, board, ratio)}"
    likelier, other = (gaps, parent) if _may_have_gaps(output, ratio) else (parent, gaps)
    return f"Probably {likelier}. Or else {other}"


def _may_have_gaps(output: Output, ratio: float) -> bool:
    """The controllers that we know idle for one or two clocks after a byte."""
    return ratio <= 10 / 8 + _DOUBT or (output.bus is not None and not output.bus.dma)


def _set_parent(output: Output, board: Board, ratio: float) -> str:
    parents = board.clock.parents_hz
    guess = f", to about {round(parents[0] / ratio, -6):.0f}" if len(parents) == 1 else ""
    return f"set or correct spi_parent_hz{guess}"
