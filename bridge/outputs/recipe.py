"""An output's colour pipeline and encoder as arrays, for the native module. recipe.c declares the same records."""

from math import inf
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bridge import native
from bridge.chips.encoder import Encoder
from bridge.model import Output
from bridge.pixels.colour import Gather, gamma_curves, makes_white
from bridge.pixels.layout import Layout, has_dimmer
from bridge.pixels.power import colour_scales, ma_per_code, top_code
from bridge.pixels.render import Renderer

if TYPE_CHECKING:
    from bridge.native._native import Recipe

_RUN = np.dtype("f8, f8, u4, u4, u4, u4")  # scale, weight, count, curve, dimmer, dimmer_curve
_NO_DIMMER = 2**32 - 1


class Tables(NamedTuple):
    """Codes are numbered colour by colour: the first on the wire of every LED, then the second, and so on."""

    places: NDArray[np.uint32]  # each code's channel; if `is_wide`, its fine and its coarse one
    curves: NDArray[np.float64]
    runs: NDArray[Any]
    lookups: NDArray[np.uint32]  # rows of first_code, shift, table, at
    tables: bytes
    blank: bytes  # a whole transfer, which the look-ups write over
    length: int  # of a frame's channels
    leds: int
    symbol: int  # wire bytes for each byte of data
    stride: int  # wire bytes for each LED
    is_wide: bool
    allowed: float  # the mA that the budget leaves for light
    surely_allowed: float  # codes that draw no more come from light that needs no dimming


def compile_recipe(output: Output, renderer: Renderer, encoder: Encoder) -> "Recipe | None":
    """None if Python must render this output."""
    if native.PATH != "native" or not (tables := compile_tables(output, renderer, encoder)):
        return None
    from bridge.native._native import Recipe

    return Recipe(**tables._asdict())


def compile_tables(output: Output, renderer: Renderer, encoder: Encoder) -> Tables | None:
    """None where a code depends on more than its own channel and a dimmer, or shares a byte with another."""
    segments, layout, leds = output.segments, renderer.layout, output.leds
    if output.dither or output.fine_dimming or output.smooth_seconds or any(map(makes_white, segments)):
        return None
    if not (lookups := encoder.lookups()):
        return None
    bits = max(segment.input_bits for segment in segments)
    places = Gather(layout, bits).places.reshape(leds, len(output.order), -1).swapaxes(0, 1)
    curves, runs = _runs(output, layout, bits)
    tables = list(dict.fromkeys(each.table for each in lookups))
    size = len(tables[0])
    rows = [(each.slot * leds, each.shift, tables.index(each.table) * size, each.at) for each in lookups]
    return Tables(
        places=np.ascontiguousarray(places, np.uint32),
        curves=curves,
        runs=runs,
        lookups=np.array(rows, np.uint32),
        tables=b"".join(tables),
        blank=encoder.encode(np.zeros((leds, len(output.order)), np.uint16)),
        length=layout.size,
        leds=leds,
        symbol=size // 256,
        stride=encoder.bytes_per_led,
        is_wide=bits == 16,
        allowed=renderer.allowed_ma or inf,
        surely_allowed=renderer.surely_allowed_ma,
    )


def _runs(output: Output, layout: Layout, bits: int) -> tuple[NDArray[np.float64], NDArray[Any]]:
    """The curves, and one run for each colour of each segment."""
    gammas = tuple(sorted({segment.gamma for segment in output.segments}))
    curves, first_dimmer_curve = gamma_curves(gammas, bits), 0
    if bits == 16 and any(map(has_dimmer, output.segments)):
        curves, first_dimmer_curve = np.concatenate([curves, gamma_curves(gammas, 8)]), len(curves)
    top = top_code(output)
    runs = []
    for number, segment in enumerate(output.segments):
        curve = gammas.index(segment.gamma)
        dimmer = layout.dimmer_at(number) if has_dimmer(segment) else _NO_DIMMER
        for scale, weight in zip(colour_scales(segment) * top, ma_per_code(output, segment), strict=True):
            runs.append((scale, weight, segment.leds, curve << bits, dimmer, first_dimmer_curve + (curve << 8)))
    return curves, np.array(runs, _RUN).reshape(len(output.segments), -1).T.flatten()
