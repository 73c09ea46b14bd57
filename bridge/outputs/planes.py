"""The lanes' bits to one picture. Each bit becomes a few pixels in a row, and each lane has one bit of every pixel."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bridge import native

Canvas = NDArray[np.uint32]  # its lines hold whole bytes of the lanes


class Lane(NamedTuple):
    plane: int  # its bit of a pixel
    data: bytes
    bits: int
    zero_high: int  # clocks
    one_high: int  # more than that


def draw(canvas: Canvas, clocks_per_bit: int, lanes: tuple[Lane, ...]) -> None:
    """Writes every pixel and reads none. A pin stays low once its lane's bits have ended."""
    if native.PATH == "native":
        from bridge.native._native import draw_lanes

        draw_lanes(canvas, clocks_per_bit, lanes)
    else:
        draw_in_python(canvas, clocks_per_bit, lanes)


def draw_in_python(canvas: Canvas, clocks_per_bit: int, lanes: tuple[Lane, ...]) -> None:
    sending, ones = np.zeros((2, canvas.size // clocks_per_bit), np.uint32)
    for lane in lanes:
        mask = np.uint32(1 << lane.plane)
        sending[: lane.bits] |= mask
        ones[: lane.bits] |= np.unpackbits(np.frombuffer(lane.data, np.uint8), count=lane.bits) * mask
    pixels = np.empty((len(ones), clocks_per_bit), np.uint32)
    for clock in range(clocks_per_bit):
        high_in_zero = sum(1 << lane.plane for lane in lanes if clock < lane.zero_high)
        high_in_one = sum(1 << lane.plane for lane in lanes if clock < lane.one_high)
        pixels[:, clock] = sending & high_in_zero | ones & high_in_one
    canvas[:] = pixels.reshape(canvas.shape)
