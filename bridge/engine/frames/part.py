"""A part is one stream's share of one output's frame. Where its rivals send the same slots, the highest rank wins,
and among equals the highest level, or the stream that changed last.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from bridge.engine.events import Inbox
from bridge.engine.frames.stream import Stream

if TYPE_CHECKING:
    from bridge.engine.frames.feed import Feed

# A part that is missing from two frames close together is being left out, and no frame waits long for it.
MISSED, LEFT_OUT, MOST_ABSENCE = 8, 12, 40


class Outlet:
    """The channels that parts are written to."""

    def __init__(self, channels: bytearray) -> None:
        self.channels = channels
        self.inbox: Inbox | None = None  # takes each frame as it is; without one, the rules are told of it
        self.writer: Stream | None = None  # the latest


class Part:
    def __init__(self, stream: Stream, feed: "Feed") -> None:
        self.stream, self.feed = stream, feed
        # The rules set these.
        self.size = 0  # how much of its feed's frame it fills
        self.place = -1  # in the sender's order, if that is known
        self.rivals: tuple[Part, ...] = ()  # with this one among them
        self.latest_wins = False
        self.outlet: Outlet | None = None
        self._copies: list[tuple[slice, slice]] = []

        # The table keeps these.
        self.shown: bytes | None = None  # its levels in its latest frame, so that rivals never merge with half of one
        self.is_pending = self.is_open = self.was_open = False
        self.absence = LEFT_OUT - 1

    def aim(self, outlet: Outlet, copies: Sequence[tuple[int, int, int]], /) -> None:
        """Each copy is a first slot, a count, and a place in the outlet."""
        self.outlet = outlet
        self._copies = [(slice(target, target + count), slice(start, start + count)) for start, count, target in copies]

    def write(self) -> bool:
        """Makes the stream's levels those that it shows, and writes the merge. False if it wins no slot."""
        self.shown = self.stream.levels
        return self.paint()

    def paint(self) -> bool:
        """Writes the merge of what it and its rivals show."""
        stream = self.stream
        if len(self.rivals) <= 1 and stream.ranks is None:
            levels = self.shown if stream.rank else None
        else:
            levels = self._merged()
        if levels is None or not self.outlet or not self._copies:
            return False
        for target, origin in self._copies:
            self.outlet.channels[target] = levels[origin]
        self.outlet.writer = stream
        return True

    def _merged(self) -> bytes | None:
        if self.shown is None:
            return None
        rivals = [(each.stream, each.shown) for each in self.rivals or (self,) if each.shown is not None]
        if self.latest_wins:
            rivals.sort(key=lambda each: -each[0].changed)
        if any(stream.ranks is not None for stream, _ in rivals):
            return self._merged_by_slot(rivals)
        if self.stream.rank < max(1, *(stream.rank for stream, _ in rivals)):
            return None
        first, *others = (shown for stream, shown in rivals if stream.rank == self.stream.rank)
        for other in () if self.latest_wins else others:
            first = np.maximum(np.frombuffer(first, np.uint8), np.frombuffer(other, np.uint8)).tobytes()
        return first

    def _merged_by_slot(self, rivals: list[tuple[Stream, bytes]]) -> bytes | None:
        size = len(self.stream.levels)
        rows = [stream.ranks or bytes([stream.rank]) * size for stream, _ in rivals]
        ranks = np.frombuffer(b"".join(rows), np.uint8).reshape(-1, size)
        winning = ranks == np.maximum(ranks.max(axis=0), 1)
        if not winning[[stream for stream, _ in rivals].index(self.stream)].any():
            return None
        levels = np.frombuffer(b"".join(shown for _, shown in rivals), np.uint8).reshape(-1, size) * winning
        return bytes(levels[winning.argmax(axis=0), np.arange(size)] if self.latest_wins else levels.max(axis=0))
