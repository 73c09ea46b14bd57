"""What a layer shows at one moment, in a form that outlasts a reload: it makes its pictures for any channel map."""

from typing import NamedTuple

import numpy as np

from bridge.engine.events import Picture
from bridge.playback.channel_map import ChannelMap
from bridge.playback.fit import Fit, Pictures


class StoredFrame(NamedTuple):
    """One frame of a file, as far as it was read."""

    fit: Fit
    data: bytes

    def pictures(self, channel_map: ChannelMap) -> Pictures:
        fit = self.fit if self.fit.map is channel_map else self.fit.refitted(channel_map)
        return fit.pictures(self.data)

    def darkened(self) -> "StoredFrame":
        return self._replace(data=bytes(len(self.data)))


class Colour(NamedTuple):
    """The same on every pixel. Each part runs from 0 to 255."""

    red: int
    green: int
    blue: int

    def pictures(self, channel_map: ChannelMap) -> Pictures:
        pictures = {}
        for name, layout in channel_map.layouts.items():
            rgb = np.full((layout.input_pixels, 3), self, np.uint8)
            pictures[name] = Picture(layout.paint(rgb), frozenset(range(len(layout.segments))))
        return pictures


Still = StoredFrame | Colour
