"""The consoles' picture for one output, and what `on_loss` does to it."""

from math import inf

import numpy as np
from numpy.typing import NDArray

from bridge.engine.show.ownership import Lease, Owner
from bridge.model import Output
from bridge.pixels.layout import Layout, has_dimmer
from bridge.protocols import Protocol


class Canvas:
    """One output's live channels. Each fades on its own, so that one that gets no new data never gets brighter."""

    def __init__(self, output: Output, layout: Layout) -> None:
        self.channels = bytearray(layout.size)
        self.fade_starts: NDArray[np.float64] | None = None  # per channel, inf where it does not fade
        # By protocol and segment: dimmer levels that wait until the segment shows that protocol.
        self.spare_dimmers: dict[tuple[Protocol, int], int] = {}
        self._output, self._layout = output, layout

    def write(self, protocol: Protocol, lease: Lease, levels: bytes) -> None:
        for target, origin in lease.copies:
            self.channels[target] = levels[origin]
            if self.fade_starts is not None:
                self.fade_starts[target] = inf
        for run in lease.spare_dimmers:
            self.spare_dimmers[protocol, run.segment] = levels[run.start]

    def hand_over(self, segment: int, old: Owner | None, new: Owner) -> None:
        """Nothing of the old owner's picture shows through the new one's."""
        self._clear(self._layout.pixels_of(segment))
        if has_dimmer(config := self._output.segments[segment]):
            place = self._layout.dimmer_at(segment)
            if old:
                self.spare_dimmers[old.protocol, segment] = self.channels[place]
            dimmed = config.addresses[new.protocol].dimmer
            self.channels[place] = self.spare_dimmers.get((new.protocol, segment), 0) if dimmed else 255

    def lose(self, segment: int, at: float) -> None:
        pixels = self._layout.pixels_of(segment)
        if self._output.on_loss == "blackout":
            self._clear(pixels)
        elif self._output.on_loss == "fade":
            starts = self._starts()
            starts[pixels] = np.minimum(starts[pixels], at)

    def resume(self, old: "Canvas") -> None:
        """Takes everything over from a canvas of the same layout."""
        self.spare_dimmers = dict(old.spare_dimmers)
        self.restore(slice(None), bytes(old.channels), old.fade_starts)

    def restore(self, target: slice, levels: bytes, fade_starts: NDArray[np.float64] | None = None) -> None:
        """Takes channels over from the previous config."""
        self.channels[target] = levels
        if self._output.on_loss == "fade" and (fade_starts is not None or self.fade_starts is not None):
            self._starts()[target] = inf if fade_starts is None else fade_starts

    def level(self, now: float) -> float | NDArray[np.float64]:
        """How much of each channel the fade leaves. Channels whose fade is over are cleared."""
        if self.fade_starts is None:
            return 1.0
        left = self.fade_starts + self._output.fade_seconds - now
        over = left <= 0
        np.frombuffer(self.channels, np.uint8)[over] = 0
        self.fade_starts[over] = inf
        if self.fade_starts.min() == inf:
            self.fade_starts = None
            return 1.0
        return np.clip(left / self._output.fade_seconds, 0, 1)

    def _starts(self) -> NDArray[np.float64]:
        if self.fade_starts is None:
            self.fade_starts = np.full(len(self.channels), inf)
        return self.fade_starts

    def _clear(self, pixels: slice) -> None:
        self.restore(pixels, bytes(pixels.stop - pixels.start))
