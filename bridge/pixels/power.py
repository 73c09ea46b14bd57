"""Current estimates, from the profile's figures."""

import numpy as np
from numpy.typing import NDArray

from bridge.model import Output, Segment


def idle_ma(output: Output) -> float:
    return output.leds * output.profile.current.idle_ma


def gains_of(output: Output, segment: Segment) -> tuple[int, ...]:
    """In the segment's wire order. A gain that is sent once for the whole chain goes by place, not by colour."""
    return _reordered(output.gains, output, segment) if output.profile.has_gain_in_each_led else output.gains


def trims_of(output: Output, segment: Segment) -> tuple[int, ...]:
    """In the segment's wire order."""
    return _reordered(output.parameters.trims, output, segment) if output.parameters else (0,) * len(output.order)


def raises_a_trim(new: Output, old: Output | None) -> bool:
    """Whether any place on the wire has a higher trim than before."""
    after = _trims_along(new)
    before = _trims_along(old)[: len(after)] if old else after[:0]
    return bool((after[: len(before)] > before).any() or after[len(before) :].any())


def _trims_along(output: Output) -> NDArray[np.int_]:
    trims = [trims_of(output, segment) for segment in output.segments]
    return np.repeat(trims, [segment.leds for segment in output.segments], axis=0).ravel()


def ma_per_code(output: Output, segment: Segment) -> NDArray[np.float64]:
    """What each colour of one LED draws for each step of its code, in wire order."""
    profile = output.profile
    ma = np.array([profile.colour_ma(gain) for gain in gains_of(output, segment)], np.float64)
    if (mode := profile.parameters) and mode.max_trim:
        ma *= 1 + (mode.full_trim_factor - 1) * np.array(trims_of(output, segment)) / mode.max_trim
    return ma / top_code(output)


def top_code(output: Output) -> int:
    return (1 << output.profile.bits) - 1


def colour_scales(segment: Segment) -> NDArray[np.float64]:
    """Brightness and white balance as one factor per colour, in wire order."""
    return np.array([segment.brightness * segment.white_balance.get(letter, 1.0) for letter in segment.order])


def worst_case_ma(output: Output) -> float:
    """Every lit LED with all colours at full, before the limiter."""
    top = top_code(output)
    lit = sum(s.pixels * float(np.ceil(colour_scales(s) * top) @ ma_per_code(output, s)) for s in output.segments)
    return idle_ma(output) + lit


def _reordered(values: tuple[int, ...], output: Output, segment: Segment) -> tuple[int, ...]:
    return tuple(values[output.order.index(letter)] for letter in segment.order)
