"""A frame of channels to the codes of every LED, within the current budget."""

import functools
from math import inf

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from bridge.chips.encoder import Codes
from bridge.model import Output
from bridge.pixels.colour import Colour, Gather, changes_values, code_table, one_curve
from bridge.pixels.layout import Frame, Layout
from bridge.pixels.power import idle_ma, ma_per_code, worst_case_ma
from bridge.pixels.quantise import Dither, FineDimming, Light


class Rendered(Struct, frozen=True, gc=False):
    """What the LEDs are told."""

    values: Codes | bytes  # the codes, which may be plain bytes if they have 8 bits
    colours: int
    levels: NDArray[np.uint8] | None = None  # per LED, with fine dimming
    shares: Light | None = None  # what those levels do to each LED's current
    limiter: float = 1.0
    dithering: bool = False  # the same frame should be rendered again

    @property
    def codes(self) -> Codes:
        values = self.values
        return np.frombuffer(values, np.uint8).reshape(-1, self.colours) if isinstance(values, bytes) else values


class Renderer:
    """One output's way from channels to codes. It is the reference for the native module."""

    def __init__(self, output: Output) -> None:
        self.layout = Layout(output)
        self.dither = Dither(output) if output.dither else None
        self._type = np.uint8 if output.profile.bits <= 8 else np.uint16
        self._output, self._colours = output, len(output.order)
        self._idle_ma = idle_ma(output)
        self._ma_per_code = np.array([ma_per_code(output, segment) for segment in output.segments])
        leds = self._leds = [segment.leds for segment in output.segments]
        self._first_leds = np.cumsum([0, *leds[:-1]])
        self._fine = FineDimming(output) if output.fine_dimming and self._ma_per_code.any() else None
        budget = output.max_current_ma
        # What the budget leaves for light, if a frame can pass it. Fine dimming rounds on other steps than the worst
        # case assumes, so it is always watched.
        self.allowed_ma = None
        self.surely_allowed_ma = inf  # codes that draw no more than this come from light that needs no dimming
        if budget and (self._fine or budget < worst_case_ma(output)):
            self.allowed_ma = budget - self._idle_ma
            # Rounding moves each code by half.
            self.surely_allowed_ma = self.allowed_ma - float((self._ma_per_code.sum(axis=1) * leds).sum()) * 0.501
        self._curve = one_curve(output)

    def prepare(self) -> None:
        """Makes the tables that an ordinary frame needs. They are large, and none is made before it is needed."""
        self.render(Frame(bytes(self.layout.size)))

    @functools.cached_property
    def _direct(self) -> Gather | None:
        """The way to the codes of an output that changes no value."""
        bits, segments = self._output.profile.bits, self._output.segments
        if self.allowed_ma or self._fine or bits not in (8, 16):
            return None
        if any(changes_values(segment) or segment.input_bits > bits for segment in segments):
            return None
        return Gather(self.layout, bits)

    @functools.cached_property
    def _slice(self) -> slice | None:
        return self._direct.as_slice() if self._direct else None

    @functools.cached_property
    def _colour(self) -> Colour:
        return Colour(self._output, self.layout)

    @functools.cached_property
    def _weights(self) -> Light:
        """The mA for each step of each code."""
        return self._ma_per_code.repeat(self._leds, axis=0).ravel()

    def render(self, frame: Frame, master: float = 1.0) -> Rendered:
        share = None if isinstance(frame.level, np.ndarray) else frame.share(master)
        if self._direct and share == 1:
            # Bytes stay bytes where they can: from cold caches, even wrapping them in an array costs 20 us.
            values = frame.channels[self._slice] if self._slice else self._direct.values(frame.channels)
            return Rendered(values, self._colours)
        if self._curve and share is not None:
            gamma, full = self._curve
            codes = self._colour.gather.values(frame.channels).tobytes().translate(code_table(gamma, full * share))
            if not self.allowed_ma or self._weights @ np.frombuffer(codes, np.uint8) <= self.surely_allowed_ma:
                return Rendered(codes, self._colours)
        return self.quantise(*self.limited_light(frame, master))

    def limited_light(self, frame: Frame, master: float = 1.0) -> tuple[Light, float]:
        """The exact light within the budget, and the factor that brought it there."""
        light = self._colour.light(frame, master)
        if not self.allowed_ma or (wanted := self._draw(light)) <= self.allowed_ma:
            return light, 1.0
        factor = self.allowed_ma / wanted * (1 - 1e-9)
        light *= factor
        return light, factor

    def quantise(self, light: Light, limiter: float) -> Rendered:
        light, levels, shares = self._fine.level(light) if self._fine else (light, None, None)
        codes, dithering = self.dither.quantise(light) if self.dither else (np.rint(light), False)
        if self.allowed_ma and (limiter < 1 or self._draw(codes, shares) > self.allowed_ma):
            codes, dithering = light, False  # the cast rounds down, which cannot pass the budget
        return Rendered(codes.astype(self._type), self._colours, levels, shares, limiter, dithering)

    def current_ma(self, rendered: Rendered) -> float:
        codes = rendered.codes if rendered.shares is None else rendered.codes * rendered.shares
        sums = np.add.reduceat(codes, self._first_leds, dtype=np.float64)
        return self._idle_ma + float((sums * self._ma_per_code).sum())

    def _draw(self, light: Light, shares: Light | None = None) -> float:
        """In mA. Where the last digit matters, it is summed one by one and colour by colour, as recipe.c does."""
        flat = (light if shares is None else light * shares).reshape(-1)
        if (roughly := float(flat @ self._weights)) < self.surely_allowed_ma:
            return roughly
        each = np.multiply(flat.reshape(light.shape).T, self._weights.reshape(light.shape).T, order="C").reshape(-1)
        return float(each.cumsum(out=each)[-1])
