"""A stand-in for the display card, and what a strip on one of its pins would receive."""

import time

import numpy as np

from bridge.chips.simulator import simulate


class FakeCard:
    """Keeps every picture. Like the real one, it hands out three padded buffers in turn, with old pictures in them."""

    def __init__(self, mode, connector=None, *, paced=False):
        """`paced` makes a flip wait for the next refresh."""
        self.mode, self.connector = mode, connector
        self.measured_period = mode.refresh_seconds if paced else None
        self.pins = None
        self.pictures = []
        self.closed = False
        self.failure = None  # an OSError for flips to raise
        self._buffers = np.zeros((3, mode.height, mode.width // 16 * 16 + 16), np.uint32)

    def canvas(self):
        assert not self.closed
        return self._buffers[len(self.pictures) % 3, :, : self.mode.width]

    def flip(self):
        if self.failure:
            raise self.failure
        if self.measured_period:
            time.sleep(-time.monotonic() % self.measured_period)
        self.pictures.append(self.canvas().copy())
        return time.monotonic()

    def close(self):
        self.closed = True


def levels(picture, mode, gpio, gap=None):
    """The pin's level at each clock of one refresh, after a blank line. `gap` is the clocks between two lines."""
    gap = mode.htotal - mode.width if gap is None else gap
    pin = (picture >> gpio - 4 & 1).astype(np.uint8)
    return np.pad(pin, ((1, mode.vtotal - mode.height), (0, gap))).ravel()


def read_lane(picture, mode, gpio, profile, leds, gap=None):
    """What the LEDs latch. It raises if a pulse is outside the chip's windows."""
    return simulate(profile, np.packbits(levels(picture, mode, gpio, gap)).tobytes(), mode.clock_hz, leds)
