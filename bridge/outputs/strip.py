"""Everything between a frame of channels and the bytes for the device, compiled once per output."""

from math import inf

import numpy as np
from msgspec import Struct
from msgspec.structs import replace
from numpy.typing import NDArray

from bridge.chips.encoder import Encoder
from bridge.chips.profile import width_of
from bridge.model import Output
from bridge.outputs.recipe import compile_recipe
from bridge.pixels.layout import Frame
from bridge.pixels.power import gains_of, trims_of
from bridge.pixels.render import Rendered, Renderer
from bridge.pixels.smooth import Ramp

HOLD_SECONDS = 1.0  # a still picture is written again, for LEDs that got power late or picked up noise


class Strip:
    """One output's renderer and encoder."""

    def __init__(self, output: Output) -> None:
        self.output = output
        self.renderer = Renderer(output)
        self.encoder = Encoder(
            output.profile,
            output.timing,
            output.leds,
            output.gains,
            inverter=output.inverter,
            min_bytes=output.min_frame_bytes,
            led_gains=[(segment.leds, gains_of(output, segment)) for segment in output.segments],
            bare=output.lane is not None,
        )
        self.recipe = compile_recipe(output, self.renderer, self.encoder)
        self.black = Frame(bytes(self.renderer.layout.size))
        if not self.recipe:
            self.renderer.prepare()
        self.hold_seconds = min(HOLD_SECONDS, (output.profile.keep_alive_ms or inf) / 1000)
        columns = [[segment.order.index(letter) for letter in output.profile.colours] for segment in output.segments]
        self._columns = np.repeat(np.array(columns, np.uint8), [segment.leds for segment in output.segments], axis=0)

    def wire(self, frame: Frame, master: float = 1.0) -> "Wire":
        if self.recipe:
            data = self.recipe.render(frame.channels, frame.level, frame.under(master))
            return Wire(data, Shown(self, frame, None, master))
        rendered = self.renderer.render(frame, master)
        return Wire(self.encode(rendered), Shown(self, frame, rendered, master))

    def render(self, frame: Frame, master: float) -> Rendered:
        if not self.recipe:
            return self.renderer.render(frame, master)
        codes, limiter = self.recipe.codes(frame.channels, frame.level, frame.under(master))
        colours = len(self.output.order)
        return Rendered(np.frombuffer(codes, np.uint16).reshape(colours, -1).T, colours, limiter=limiter)

    def new_ramp(self) -> Ramp | None:
        return Ramp(self.output, self.renderer) if self.output.smooth_seconds else None

    def leds_reached_by(self, other: "Strip") -> int:
        """How many of these LEDs the other strip's frames go on driving, whichever of the two chips is fitted."""
        bits = other.output.leds * width_of(other.output.profile.pixel)
        return min(other.output.leds, bits // width_of(self.output.profile.pixel))

    def encode_parameters(self) -> bytes:
        output = self.output
        assert output.parameters
        trims = [(segment.leds, trims_of(output, segment)) for segment in output.segments]
        return self.encoder.encode_led_parameters(output.parameters.pwm_code, trims)

    def encode_default_parameters(self) -> bytes:
        """The lowest PWM rate, and no trim."""
        return self.encoder.encode_parameters(0, (0,) * len(self.output.order))

    def encode(self, rendered: Rendered) -> bytes:
        return self.encoder.encode(rendered.values, rendered.levels)

    def preview(self, rendered: Rendered, most: int) -> NDArray[np.uint8]:
        """Screen colours of up to `most` evenly spread LEDs, one RGB row each."""
        leds = np.linspace(0, self.output.leds - 1, min(most, self.output.leds)).round().astype(np.intp)
        light = np.take_along_axis(rendered.codes[leds], self._columns[leds], axis=1) / (
            2**self.output.profile.bits - 1
        )
        if rendered.shares is not None:
            light *= rendered.shares[leds]
        rgb = light[:, :3] + light[:, 3:].sum(axis=1, keepdims=True)
        return np.array(np.rint(np.minimum(rgb, 1) * 255), np.uint8)


class Shown(Struct):
    """A frame that reached the device. If the native module wrote it, its codes are worked out when somebody asks."""

    strip: Strip
    frame: Frame
    as_rendered: Rendered | None = None
    master: float = 1.0

    @property
    def rendered(self) -> Rendered:
        if self.as_rendered is None:
            self.as_rendered = self.strip.render(self.frame, self.master)
        return self.as_rendered

    def without_tail(self, leds: int) -> "Wire":
        """The same picture on so many LEDs, and black on the rest."""
        strip = self.strip
        if not leds:
            return strip.wire(strip.black)
        codes = self.rendered.codes.copy()
        codes[leds:] = 0
        rendered = replace(self.rendered, values=codes)
        return Wire(strip.encode(rendered), replace(self, as_rendered=rendered))


class Wire(Struct, gc=False):
    """A finished frame: an SPI transfer, or a lane's bits."""

    data: bytes
    shown: Shown
