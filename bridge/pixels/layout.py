"""Where an output's channels come from, and which LED each one reaches.

Every protocol writes into the same buffer: each segment's channels and then its dimmer, end to end,
and last a byte that stays zero, for dark LEDs.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from bridge.model import Output, Segment
from bridge.protocols import PROTOCOLS, Protocol

# DDP's one long run of bytes is cut into pages, which are then routed like universes.
DDP_PAGE = 2048

Indexes = NDArray[np.intp]


class Span(NamedTuple):
    """Channels start to stop of a universe or DDP page, and the place of the first in the buffer."""

    universe: int
    start: int
    stop: int
    target: int


class Frame(Struct, frozen=True, gc=False):
    channels: bytes
    level: float | NDArray[np.float64] = 1.0  # below 1 during a fade; one per channel while only some of them fade
    arrived: float | None = None  # when its last packet was read, if a packet caused it
    past_master: bool = False  # a test pattern stays visible when the master is off or low

    @property
    def fading(self) -> bool:
        return not isinstance(self.level, float) or self.level != 1

    def under(self, master: float) -> float:
        """The master's level, as far as this frame minds it."""
        return 1.0 if self.past_master else master

    def share(self, master: float) -> float:
        """What all its light is multiplied by. Levels per channel come on top."""
        return self.under(master) * (1.0 if isinstance(self.level, np.ndarray) else self.level)


class Layout:
    def __init__(self, output: Output) -> None:
        self.segments = output.segments
        self.starts = []
        size = 0
        for segment in self.segments:
            self.starts.append(size)
            size += segment.channels + has_dimmer(segment)
        self.zero_at = size
        self.size = size + 1
        self.spans = {
            p: _joined(span for _, _, span in self.segment_spans(p)) for p in PROTOCOLS if p in output.protocols
        }

    def dimmer_at(self, number: int) -> int:
        return self.starts[number] + self.segments[number].channels

    def pixels_of(self, number: int) -> slice:
        return slice(self.starts[number], self.dimmer_at(number))

    @property
    def input_pixels(self) -> int:
        return sum(segment.input_pixels for segment in self.segments)

    def paint(self, rgb: NDArray[np.uint8]) -> bytes:
        """The buffer that shows one RGB row per input pixel, with every dimmer at full."""
        parts = []
        for segment in self.segments:
            own, rgb = rgb[: segment.input_pixels], rgb[segment.input_pixels :]
            parts.append(to_channels(own, segment.input_order, segment.input_bits))
            parts.append(b"\xff" * has_dimmer(segment))
        return b"".join(parts) + b"\0"

    def segment_spans(self, protocol: Protocol) -> Iterator[tuple[int, bool, Span]]:
        """Each with its segment's number, and whether it is the dimmer."""
        for number, (segment, target) in enumerate(zip(self.segments, self.starts, strict=True)):
            address = segment.addresses.get(protocol)
            if not address:
                continue
            size = DDP_PAGE if protocol == "ddp" else segment.universe_size
            done = 0
            while done < segment.channels:
                further, start = divmod(address.start + done, size)
                length = min(size - start, segment.channels - done)
                yield number, False, Span(address.universe + further, start, start + length, target + done)
                done += length
            if address.dimmer:
                universe, channel = address.dimmer
                yield number, True, Span(universe, channel, channel + 1, self.dimmer_at(number))


def ddp_bytes(spans: list[Span]) -> tuple[int, int]:
    """The offsets of the first and the last."""
    first, last = min(spans), max(spans, key=lambda span: (span.universe, span.stop))
    return first.universe * DDP_PAGE + first.start, last.universe * DDP_PAGE + last.stop - 1


def has_dimmer(segment: Segment) -> bool:
    return any(address.dimmer for address in segment.addresses.values())


def to_channels(rgb: NDArray[np.uint8], order: str, bits: int) -> bytes:
    """RGB rows as a console would send them. White and grey also light the white LED."""
    most = rgb.max(axis=1)
    white = most if order == "W" else np.where(rgb.min(axis=1) == most, most, 0).astype(np.uint8)
    columns = [rgb[:, "RGB".index(letter)] if letter in "RGB" else white for letter in order]
    return np.stack(columns, axis=1).repeat(bits // 8, axis=1).tobytes()


def arrange(pixels: int, group: int = 1, zigzag: int = 0, reverse: bool = False) -> Indexes:
    """The input pixel that each lit LED shows under these mapping keys, in strip order."""
    # Not np.arange: it drops and retakes the GIL, which for each of a thousand segments would starve the event loop.
    leds = np.fromiter(range(pixels), np.intp, pixels)
    if zigzag:
        first = leds - leds % zigzag
        last = np.minimum(first + zigzag, pixels) - 1
        leds = np.where(leds // zigzag % 2, first + last - leds, leds)
    return (leds[::-1] if reverse else leds) // group


def pixel_of_each_led(segment: Segment) -> Indexes:
    """The input pixel that each LED shows, in strip order. -1 is dark."""
    if segment.map:
        lit = np.array(segment.map)
    else:
        lit = arrange(segment.pixels, segment.group, segment.zigzag, segment.reverse) * (not segment.solid)
    return np.concatenate([np.full(segment.null_start, -1), lit, np.full(segment.null_end, -1)]).astype(np.intp)


def channel_of_each_colour(layout: Layout, number: int) -> Indexes:
    """For one segment: the buffer place of each LED's coarse byte, one column per colour in wire order."""
    segment = layout.segments[number]
    pixels = pixel_of_each_led(segment)[:, None]
    grey = segment.input_order == "W" and "W" not in segment.order
    columns = np.array([0 if grey else segment.input_order.find(letter) for letter in segment.order])
    places = layout.starts[number] + pixels * segment.channels_per_pixel + columns * (segment.input_bits // 8)
    return np.where((pixels < 0) | (columns < 0), layout.zero_at, places)


def _joined(spans: Iterator[Span]) -> list[Span]:
    """Neighbours as one span, so that a packet costs one copy however many segments it feeds."""
    joined: list[Span] = []
    for span in spans:
        last = joined[-1] if joined else None
        if last and (last.universe, last.stop, last.target + last.stop - last.start) == (
            span.universe,
            span.start,
            span.target,
        ):
            joined[-1] = last._replace(stop=span.stop)
        else:
            joined.append(span)
    return joined
