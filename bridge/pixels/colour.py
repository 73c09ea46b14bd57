"""Channel values to exact light: gamma, white extraction, white balance, brightness and dimmer."""

import functools

import numpy as np
from numpy.typing import NDArray

from bridge.model import Output, Segment
from bridge.pixels.layout import Frame, Indexes, Layout, channel_of_each_colour, has_dimmer
from bridge.pixels.power import colour_scales, top_code
from bridge.pixels.quantise import Light


class Gather:
    """Picks each LED's colours out of the channel buffer, as 8- or 16-bit values."""

    def __init__(self, layout: Layout, bits: int) -> None:
        self._type = "<u2" if bits == 16 else "u1"
        parts = []
        for number, segment in enumerate(layout.segments):
            coarse = channel_of_each_colour(layout, number)
            # Reading an 8-bit channel as both bytes widens it by 257.
            fine = coarse + (coarse != layout.zero_at) * (segment.input_bits == 16)
            parts.append(np.stack([fine, coarse], axis=2).reshape(len(coarse), -1) if bits == 16 else coarse)
        self.places = np.concatenate(parts)
        self.coarse_places = self.places[:, 1::2] if bits == 16 else self.places

    def as_slice(self) -> slice | None:
        """The same choice of bytes, if they are in order already."""
        in_order = self._type == "u1" and np.array_equal(self.places.ravel(), np.arange(self.places.size))
        return slice(self.places.size) if in_order else None

    def values(self, channels: bytes) -> NDArray[np.uint8 | np.uint16]:
        return np.frombuffer(channels, np.uint8).take(self.places).view(self._type)


class Colour:
    """One output's tables from channel values to light."""

    def __init__(self, output: Output, layout: Layout) -> None:
        segments = output.segments
        bits = max(segment.input_bits for segment in segments)
        self.gather = Gather(layout, bits)
        self._width = len(output.order)
        self._segment_of = np.repeat(np.arange(len(segments)), [segment.leds for segment in segments])

        gammas = tuple(sorted({segment.gamma for segment in segments}))
        self._curves = gamma_curves(gammas, bits)
        curve_starts = np.array([gammas.index(segment.gamma) << bits for segment in segments])
        self._curve_starts = curve_starts[self._segment_of, None] if len(gammas) > 1 else None
        top = top_code(output)
        self._scales = np.array([colour_scales(segment) * top for segment in segments])
        self._led_scales = self._scales[self._segment_of]

        self._dimmer_curves = gamma_curves(gammas, 8)
        self._dimmer_starts = np.array([gammas.index(segment.gamma) << 8 for segment in segments])
        self._undimmed = np.array([not has_dimmer(segment) for segment in segments])
        self._dimmers = None if self._undimmed.all() else [layout.dimmer_at(n) for n in range(len(segments))]

        whitened = np.flatnonzero(np.array([makes_white(segment) for segment in segments])[self._segment_of])
        self._rgb_at = self._places(segments, whitened, "RGB")
        self._white_at = self._places(segments, whitened, output.profile.colours[3:])
        self._subtract = np.array([segment.white == "extract" for segment in segments])[self._segment_of[whitened]]

    def light(self, frame: Frame, master: float) -> Light:
        channels, level = frame.channels, frame.level
        values = self.gather.values(channels)
        light = self._curves.take(values if self._curve_starts is None else values + self._curve_starts)  # 0..1
        if isinstance(level, np.ndarray):
            light *= level.take(self.gather.coarse_places)
        if self._white_at.size:
            self._make_white(light.reshape(-1))
        light *= self._gains(channels, frame.share(master))  # 0..the chip's highest code
        return light

    def _gains(self, channels: bytes, share: float) -> Light:
        """The code that full light gets, for each colour of each LED."""
        if share == 1 and not self._dimmers:
            return self._led_scales
        gains = self._scales * share
        if self._dimmers:
            dimmers = self._dimmer_curves[np.frombuffer(channels, np.uint8).take(self._dimmers) + self._dimmer_starts]
            gains *= np.where(self._undimmed, 1.0, dimmers)[:, None]
        return gains.take(self._segment_of, axis=0)

    def _make_white(self, light: Light) -> None:
        rgb = light.take(self._rgb_at)
        white = rgb.min(axis=0)
        light[self._rgb_at] = rgb - white * self._subtract
        light[self._white_at] = white / len(self._white_at)

    def _places(self, segments: tuple[Segment, ...], leds: Indexes, letters: str) -> Indexes:
        """Flat indexes into the light array: one row per letter, one column per LED."""
        columns = np.array([[segment.order.index(letter) for letter in letters] for segment in segments], np.intp)
        places: Indexes = leds * self._width + columns[self._segment_of[leds]].T
        return np.ascontiguousarray(places)


def makes_white(segment: Segment) -> bool:
    return segment.white != "none" and "W" in segment.order and set(segment.input_order) == set("RGB")


def changes_values(segment: Segment) -> bool:
    scaled = bool((colour_scales(segment) != 1).any())
    return scaled or segment.gamma != 1 or makes_white(segment) or has_dimmer(segment)


def one_curve(output: Output) -> tuple[float, float] | None:
    """The gamma and the code for full light, if one table of bytes serves every colour of every LED."""
    segments = output.segments
    if output.profile.bits > 8 or output.dither or output.fine_dimming:
        return None
    if any(segment.input_bits > 8 or makes_white(segment) or has_dimmer(segment) for segment in segments):
        return None
    (gamma, scale), *others = {(each.gamma, scale) for each in segments for scale in colour_scales(each).tolist()}
    return None if others else (gamma, scale * top_code(output))


@functools.lru_cache(maxsize=32)
def code_table(gamma: float, gain: float) -> bytes:
    """The code for each value of a channel."""
    return bytes(np.rint(gamma_curves((gamma,), 8) * gain).astype(np.uint8))


@functools.lru_cache(maxsize=8)
def gamma_curves(gammas: tuple[float, ...], bits: int) -> Light:
    """For each gamma in turn, the light from 0 to 1 of every input value."""
    ramp = np.linspace(0, 1, 2**bits)
    return np.concatenate([ramp**gamma for gamma in gammas])
