"""Where does this sender's frame begin and end?

A frame ends, at the earliest of these:

1. when all its parts are in, so that a clean sender waits for nothing;
2. before a part that is already in it, or whose packet for this frame was lost;
3. before a part with which, by the sender's rhythm, the next frame begins;
4. when the sender has gone quiet.

The rhythm is learned at the start, and again after every frame that did not keep to it.
"""

from collections.abc import Callable, Mapping
from math import inf

from msgspec import Struct

from bridge.engine.frames.rhythm import QUIET_SECONDS, Arrival, Rhythm, learn
from bridge.engine.show.patch import MAX_PARTS, PartKey
from bridge.model import Output

# A sender that always sends every part in one order, and stops halfway, has more likely stalled than finished.
STALL_SECONDS = 0.05
_REGULAR_FRAMES = 20
_SHORT_BY_HABIT = 5  # after so many frames in a row that lack parts, the sender is leaving them out
_FIRST_LOOK, _LAST_LOOK = 2, 8  # frames of arrivals to learn from


class Part(Struct, frozen=True):
    """One universe or DDP block, as one sender sent it."""

    key: PartKey
    levels: bytes
    at: float
    number: int = 0
    after_loss: bool = False
    # What an output gets once other sources have had their say. None if they outrank this one.
    merge: Callable[[bytes, Output], bytes | None] | None = None


Parts = dict[PartKey, Part]  # in the order of their arrival


class Assembler:
    """Cuts what one sender has for one output into frames."""

    def __init__(self, size: int) -> None:
        """`size` is how many channels the output takes from this protocol."""
        self.parts: Parts = {}  # of the frame that is open
        self.rhythm: Rhythm | None = None
        self._size = self._expected = size
        self._filled = 0
        self._sizes: dict[PartKey, int] = {}  # of every part that this sender has sent
        self._sent = 0
        self._knows_parts = False
        self._previous: dict[PartKey, None] = {}
        self._short_frames = 0  # in a row
        self._regular = 0  # whole frames in a row
        self._places: dict[PartKey, int] = {}  # in the rhythm's order
        self._place = -1  # of the open frame's latest part
        self._in_order = True  # the open frame is the beginning of that order
        self._began_after_loss = False
        self._heard = -inf
        self._arrivals: list[Arrival] | None = []  # only while it learns
        self._look_at = _FIRST_LOOK
        self._doubt: tuple[tuple[PartKey, ...], bool] | None = None  # another habit, seen once

    @property
    def due(self) -> float:
        """When the open frame ends if nothing more comes."""
        if not self.parts:
            return inf
        quiet = self.rhythm.quiet if self.rhythm else QUIET_SECONDS
        stalled = self._in_order and self._regular >= _REGULAR_FRAMES
        return self._heard + (max(quiet, STALL_SECONDS) if stalled else quiet)

    @property
    def grace(self) -> float:
        """How long the rest of the open frame may take if its sync has come first. 0 if no more is likely."""
        likely = self.parts and self._short_frames < _SHORT_BY_HABIT
        return 2 * self.rhythm.gap + 0.002 if likely and self.rhythm else 0

    @property
    def steady(self) -> bool:
        """Between frames, and another whole one at the usual pace would change nothing here."""
        return not self.parts and self._arrivals is None and self._regular >= _REGULAR_FRAMES

    @property
    def last_frame(self) -> Mapping[PartKey, None]:
        return self._previous

    def unremarkable_gaps(self, order: tuple[PartKey, ...]) -> tuple[float, float] | None:
        """The gaps in a frame that change nothing here: in any order, and in this one. None if this order would."""
        rhythm = self.rhythm
        if not rhythm or (rhythm.paced and order != rhythm.order):
            return None
        patient = order == rhythm.order and not rhythm.paced
        return rhythm.usual, max(rhythm.quiet, STALL_SECONDS) if patient else rhythm.usual

    def add(self, part: Part, size: int) -> list[Parts]:
        """Takes a part that fills `size` channels. Returns the frames that ended before it or with it."""
        if part.key not in self._sizes:
            self._meet(part.key, size)
        ended = [self.close()] if self.parts and self._begins_frame(part) else []
        if not self.parts:
            self._began_after_loss = part.after_loss
        elif self.rhythm and self.rhythm.paced and part.at - self._heard > self.rhythm.usual:
            self._learn_again()
        place = self._places.get(part.key)
        self._in_order &= place == len(self.parts)
        self._place = self._place if place is None else place
        self.parts[part.key] = part
        self._filled += size
        self._heard = part.at
        if self._arrivals is not None:
            self._learn(self._arrivals, Arrival(part.key, part.number, part.at))
        if self._filled >= self._expected:
            ended.append(self.close())
        return ended

    def close(self) -> Parts:
        """Ends the open frame."""
        parts, self.parts = self.parts, {}
        if parts:
            whole = self._filled >= self._expected
            self._short_frames = 0 if whole else self._short_frames + 1
            if whole and (self._in_order or not (self.rhythm and self.rhythm.paced)):
                self._regular = min(self._regular + 1, _REGULAR_FRAMES)
            else:
                self._regular = 0
                self._learn_again()
            self._previous = dict.fromkeys(parts)
        self._filled, self._place, self._in_order = 0, -1, True
        return parts

    def withdraw(self, key: PartKey) -> None:
        """The part is no longer this sender's."""
        if size := self._sizes.pop(key, 0):
            self._count_sent(-size)
        if self.parts.pop(key, None):
            self._filled -= size

    def _begins_frame(self, part: Part) -> bool:
        if part.key in self.parts or len(self.parts) >= MAX_PARTS:
            return True
        if part.after_loss and part.key in self._previous and not self._began_after_loss:
            return True
        place = self._places.get(part.key, self._place)
        if not self.rhythm or place >= self._place:
            return False
        return (place == 0 and self.rhythm.paced) or part.at - self._heard > self.rhythm.usual

    def _meet(self, key: PartKey, size: int) -> None:
        if len(self._sizes) >= MAX_PARTS:
            self._sizes, self._sent, self._knows_parts = {}, 0, False
        self._sizes[key] = size
        self._count_sent(size)

    def _count_sent(self, change: int) -> None:
        """Parts that this sender has never sent are another's or nobody's, and no frame waits for them."""
        self._sent += change
        self._expected = min(self._size, self._sent) if self._knows_parts else self._size
        self._regular = 0
        self._learn_again()

    def _learn_again(self) -> None:
        if self._arrivals is None:
            self._arrivals = []

    def _learn(self, arrivals: list[Arrival], arrival: Arrival) -> None:
        arrivals.append(arrival)
        if len(arrivals) <= self._look_at * len(self._sizes):
            return
        rhythm, doubt, self._doubt = learn(arrivals), self._doubt, None
        # A spell of jitter can look like a new order, so one that is known gives way only to the same thing twice.
        if rhythm and self.rhythm and self._knows_parts and _habit(rhythm) not in (_habit(self.rhythm), doubt):
            self._doubt = _habit(rhythm)
        elif rhythm:
            self.rhythm = rhythm
            self._places = {key: place for place, key in enumerate(rhythm.order)}
            self._place = self._places.get(arrival.part, -1)
            self._in_order = tuple(self.parts) == rhythm.order[: len(self.parts)]
        if self._look_at < _LAST_LOOK:
            self._look_at *= 2
            return
        self._knows_parts, self._expected = True, min(self._size, self._sent)
        self._arrivals = None if self.rhythm and not self._doubt else []


def _habit(rhythm: Rhythm) -> tuple[tuple[PartKey, ...], bool]:
    return rhythm.order, rhythm.paced
