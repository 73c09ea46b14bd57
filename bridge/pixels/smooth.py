"""`smooth_ms`: from what the LEDs show to each new frame, in a straight line."""

import numpy as np

from bridge.model import Output
from bridge.pixels.layout import Frame
from bridge.pixels.quantise import Light
from bridge.pixels.render import Rendered, Renderer

MAX_RAMP_FPS = 1000


class Ramp:
    """Moves between two pictures that are both within the current budget, so every step between them is too."""

    def __init__(self, output: Output, renderer: Renderer) -> None:
        self.step_seconds = 1 / min(output.max_fps, MAX_RAMP_FPS)
        self.moving = False
        self._seconds, self._renderer = output.smooth_seconds, renderer
        self._frame: Frame | None = None
        self._master = 1.0
        self._light: Light = np.empty(0)
        self._start = self._goal = self._light
        self._limiter = 1.0
        self._since = 0.0

    def render(self, frame: Frame, now: float, master: float = 1.0) -> Rendered:
        """The step towards `frame` that is due now. The very first frame is shown at once."""
        if frame is not self._frame or master != self._master:
            self._aim(frame, now, master)
        # A step shows when its transfer ends. Without that lead, frames faster than the wire would never move.
        share = (now - self._since + self.step_seconds) / self._seconds
        self.moving = self.moving and share < 1
        self._light = self._start + (self._goal - self._start) * share if self.moving else self._goal
        return self._renderer.quantise(self._light, self._limiter)

    def _aim(self, frame: Frame, now: float, master: float) -> None:
        goal, self._limiter = self._renderer.limited_light(frame, master)
        # Consoles repeat a still picture, and that must not start the way anew.
        if not np.array_equal(goal, self._goal):
            self._start, self._goal, self._since, self.moving = self._light, goal, now, self._frame is not None
        self._frame, self._master = frame, master
