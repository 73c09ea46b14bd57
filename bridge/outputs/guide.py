"""A guide's picture, which reaches each colour of each LED whatever the config maps, and LEDs past the strip too."""

import itertools
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bridge.chips.encoder import Encoder
from bridge.common.errors import UserError
from bridge.model import Output, Segment
from bridge.outputs.strip import Strip
from bridge.pixels.layout import Frame
from bridge.pixels.power import idle_ma

Picture = NDArray[np.floating]  # light from 0 to 1; one row per LED, colours in wire order


class Guide(NamedTuple):
    picture: Picture
    strip: Strip
    frame: Frame


def compile_guide(output: Output, picture: Picture) -> Guide:
    """Raises UserError if this output cannot show it."""
    leds, colours = max(output.leds, len(picture)), len(output.order)
    if picture.shape[1:] != (colours,):
        raise UserError(f'output "{output.name}" has {colours} colours in each LED')
    if output.lane_mode and leds > (most := output.lane_mode.most_leds(output.profile)):
        raise UserError(f'the lanes have room for {most:,} LEDs now; raise the pixels of output "{output.name}" first')
    bits = 8 if output.profile.bits <= 8 else 16
    plain = replace(output, segments=_plain_segments(output, leds, bits), dither=False, smooth_seconds=0)
    if plain.max_current_ma and idle_ma(plain) >= plain.max_current_ma:
        raise UserError(f"{leds:,} LEDs would use up max_current_ma even when dark; raise it first")
    size = Encoder(output.profile, output.timing, leds, output.gains, min_bytes=output.min_frame_bytes).frame_bytes
    strip = Strip(replace(plain, frame_bytes=size, transfer_bytes=size))
    channels = np.rint(np.clip(picture, 0, 1) * (2**bits - 1)).astype(f">u{bits // 8}").tobytes()
    return Guide(picture, strip, Frame(channels.ljust(strip.renderer.layout.size, b"\0"), past_master=True))


def _plain_segments(output: Output, leds: int, bits: int) -> tuple[Segment, ...]:
    """Each LED keeps its order, because its gains and trims, and so its current, go by that."""
    stretches = [(segment.order, segment.leds) for segment in output.segments]
    stretches.append((stretches[-1][0], leds - output.leds))
    return tuple(
        replace(
            output.segments[0],
            pixels=sum(count for _, count in same),
            addresses={},
            input_bits=bits,
            input_order=order,
            order=order,
            reverse=False,
            zigzag=0,
            group=1,
            solid=False,
            map=None,
            null_start=0,
            null_end=0,
            brightness=1.0,
            gamma=1.0,
            white_balance={},
            white="none",
        )
        for order, same in itertools.groupby(stretches, lambda stretch: stretch[0])
    )
