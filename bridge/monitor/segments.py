"""An output's segments for the page: where each lies, what it listens to, and a matrix in its own shape."""

from itertools import accumulate
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bridge.common.text import printable
from bridge.model import Output, Segment
from bridge.outputs.strip import Shown
from bridge.pixels.layout import pixel_of_each_led

MAX_SEGMENTS = 64
MAX_MATRICES = 4  # of one output
MAX_MATRIX_LEDS = 16_384
MATRIX_SIDE = 64  # a larger matrix is thinned to this

Json = dict[str, Any]


def describe_segments(output: Output, shown: Shown | None) -> list[Json]:
    segments = output.segments[:MAX_SEGMENTS]
    starts = list(accumulate((segment.leds for segment in segments), initial=0))
    rows = [_segment(segment, start) for segment, start in zip(segments, starts, strict=False)]
    matrices = [number for number, segment in enumerate(segments) if _width(segment)][:MAX_MATRICES]
    if matrices:
        colours = shown.strip.preview(shown.rendered, MAX_MATRIX_LEDS) if shown else np.zeros((1, 3), np.uint8)
        for number in matrices:
            rows[number]["matrix"] = _matrix(segments[number], starts[number], output.leds, colours)
    return rows


def _segment(segment: Segment, start: int) -> Json:
    return {
        "name": printable(segment.name),
        "first": start + segment.null_start,
        "leds": segment.pixels,
        "starts": {p: [each.universe, each.start + (p != "ddp")] for p, each in segment.addresses.items()},
        "matrix": None,
    }


def _width(segment: Segment) -> int:
    """In the sender's pixels. 0 if it is no matrix."""
    width = segment.input_width
    fits = max(segment.input_pixels, segment.leds) <= MAX_MATRIX_LEDS
    return width if fits and 1 < width < segment.input_pixels else 0


def _matrix(segment: Segment, start: int, output_leds: int, colours: NDArray[np.uint8]) -> Json:
    """The picture as the sender lays it out. `colours` are spread evenly over the output."""
    width = _width(segment)
    height = -(-segment.input_pixels // width)
    pixels = pixel_of_each_led(segment)
    lit = np.flatnonzero(pixels >= 0)
    picture = np.zeros((height * width, 3), np.uint8)
    picture[pixels[lit]] = colours[np.rint((start + lit) * (len(colours) - 1) / max(output_leds - 1, 1)).astype(int)]
    step = -(-max(width, height) // MATRIX_SIDE)
    thinned = picture.reshape(height, width, 3)[::step, ::step]
    rows, columns, _ = thinned.shape
    return {"width": width, "height": height, "columns": columns, "rows": rows, "preview": thinned.tobytes().hex()}
