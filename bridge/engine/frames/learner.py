"""Tells a feed its sender's rhythm, which is learned at the start, and again after frames that did not keep to it."""

from bridge.engine.frames import Feed, Part, Stream
from bridge.engine.frames.part import LEFT_OUT, MISSED
from bridge.engine.frames.rhythm import QUIET_SECONDS, Arrival, PartKey, Rhythm, learn

# A sender that always sends every part in one order, and stops halfway, has more likely stalled than finished.
STALL_SECONDS = 0.05
_LOOKS = (2, 2, 4)  # frames before each of the first looks
_FRAMES = 8  # to learn from
# After a look that found nothing new. Looking costs more for more parts.
_REST_SECONDS, _REST_SECONDS_PER_PART = 1.5, 0.05


class LearningFeed(Feed):
    def __init__(self) -> None:
        super().__init__()
        self.quiet = self.stall = self.brief = QUIET_SECONDS
        self.review_in = 1
        self.rhythm: Rhythm | None = None
        self._keys: dict[Part, PartKey] = {}
        self._size = self._sent = 0
        self._looks = 0
        self._doubt_about: tuple[tuple[PartKey, ...], bool] | None = None  # another habit, seen once

    def resize(self, size: int) -> None:
        """`size` is how many channels the device takes from the sender's protocol."""
        self._size = size
        self._sent = sum(part.size for part in self.parts)
        self._expect()

    def attach(self, part: Part, key: PartKey) -> None:
        self._keys[part] = key
        self.parts = (*self.parts, part)
        self._sent += part.size
        self.last_place = -1
        self._expect()
        if self._looks:
            part.absence = LEFT_OUT + MISSED  # it has been left out so far
            self.review_in = min(self.review_in or len(self.parts), len(self.parts))
        else:
            self.review_in += _LOOKS[0]

    def detach(self, part: Part) -> None:
        self.withdraw(part)
        del self._keys[part]
        self.parts = tuple(self._keys)
        self._sent -= part.size
        self._expect()
        self.review_in = self.review_in or self.review_after

    def review(self, now: float, /) -> None:
        streams = {key: part.stream for part, key in self._keys.items()}
        known, settled = self.rhythm, self._looks >= len(_LOOKS)
        if known and known.strict and (self.last_place < 0 or set(known.order) != set(streams)):
            known = None  # it has been departed from, or says nothing of a new part
        rhythm = learn(_arrivals(streams), known.order if known and known.strict else sorted(streams))
        if rhythm and known and known.allows(rhythm):
            rhythm = known
        is_other = bool(rhythm and known and settled and _habit(rhythm) != _habit(known))
        doubt, self._doubt_about = self._doubt_about, None
        # A spell of jitter can look like a new order, so one that is known gives way only to the same thing twice.
        if rhythm and is_other and _habit(rhythm) != doubt:
            self._doubt_about, self.last_place = _habit(rhythm), -1
        elif rhythm:
            self._keep_to(rhythm)
        self._looks += 1
        self._expect()
        if self._looks < len(_LOOKS):
            self.review_in = _LOOKS[self._looks] * len(self.parts)
        elif self._doubt_about or (not self.rhythm and self._looks < 2 * len(_LOOKS)):
            self.review_in = self.review_after
        elif settled and not is_other:
            self.rest_until = now + _REST_SECONDS + _REST_SECONDS_PER_PART * len(self.parts)

    def _keep_to(self, rhythm: Rhythm) -> None:
        self.rhythm = rhythm
        self.quiet, self.brief, self.grace = rhythm.quiet, rhythm.brief, rhythm.grace
        self.stall, self.usual, self.paced = max(rhythm.quiet, STALL_SECONDS), rhythm.usual, rhythm.paced
        self.last_place = len(rhythm.order) - 1 if rhythm.strict else -1
        places = {key: place for place, key in enumerate(rhythm.order)}
        for part, key in self._keys.items():
            part.place = places.get(key, -1)

    def _expect(self) -> None:
        """Parts that this sender has never sent are another's or nobody's, and in time no frame waits for them."""
        self.expected = min(self._size, self._sent) if self._looks >= len(_LOOKS) else self._size
        self.review_after = _FRAMES * len(self.parts)


def _arrivals(streams: dict[PartKey, Stream]) -> list[Arrival]:
    """Those of the latest frames, in their order."""
    histories = {key: stream.history(_FRAMES + 1) for key, stream in streams.items()}
    since = max((history[0][0] for history in histories.values() if len(history) > _FRAMES), default=0)
    return sorted(
        Arrival(serial, key, number, at)
        for key, history in histories.items()
        for serial, at, number, _, _, _ in history
        if serial >= since
    )


def _habit(rhythm: Rhythm) -> tuple[tuple[PartKey, ...], bool]:
    return rhythm.order, rhythm.paced
