"""A feed is what one sender has for one device. Its frame ends at the earliest of these:

1. when all its parts are in, or the last in the sender's order and all that it does not leave out;
2. before a part that is already in it, or whose packet for this frame was lost;
3. before a part with which, by the sender's rhythm, the next frame begins;
4. when its sync comes, or a moment later if that has overtaken a part;
5. when the sender has gone quiet.

A frame that has ended is shown, unless it waits at a gate for its sync.
"""

from math import inf

from bridge.engine.frames.part import LEFT_OUT, MISSED, MOST_ABSENCE, Part
from bridge.engine.frames.stream import MOST_TROUBLE, Stream

REGULAR_FRAMES = 20
_SHORT_BY_HABIT, _MOST_SHORT = 5, 8  # a count that rises with each frame that lacks parts, and falls with whole ones
_MOST_REPLACED = 4  # that count against one sync


class Gate:
    """Holds frames back for as long as their sync packets keep coming.

    | `until`    | Frames are          | Data leads to   | Sync leads to                      |
    |------------|---------------------|-----------------|------------------------------------|
    | has passed | shown when they end |                 | `timeout` from now, or else to inf |
    | lies ahead | kept for the sync   |                 | the same                           |
    | is inf     | (none has come yet) | `timeout` ahead | inf                                |
    """

    def __init__(self, timeout: float, counts_from_data: bool) -> None:
        self.timeout, self.counts_from_data = timeout, counts_from_data
        self.until = inf if counts_from_data else -inf


class Feed:
    def __init__(self) -> None:
        # The rules set these, from the rhythm that they have learned.
        self.parts: tuple[Part, ...] = ()
        self.expected = 0  # the parts' sizes that make a whole frame
        self.quiet = 0.0  # the silence that ends a frame
        self.stall = 0.0  # the same, for a sender that has always sent all parts in order
        self.brief = 0.0  # the same, where only parts that are often left out are missing
        self.grace = 0.0  # the same, after the sync
        self.usual = inf  # a gap inside a frame that is no longer than this is no surprise
        self.paced = False  # only the order tells where a frame begins
        self.last_place = -1  # the table withdraws it if the sender departs from its order
        self.review_in = 0  # packets until review() is called
        self.review_after = 0  # what a surprise sets that to
        self.rest_until = -inf  # before which surprises do not count

        # The table keeps these.
        self.heard = -inf
        self.late_syncs = 0  # rises when frames are replaced before their sync, and falls when they are not
        self.pending: list[Part] = []  # not shown yet, oldest first
        self._gated: Stream | None = None  # the latest pending one that has a gate
        self._filled = self._open = self._held = self._regular = 0
        self._short = _MOST_SHORT
        self._place, self._in_order, self._began_after_loss = -1, True, False
        self._leaves_out = False
        self._synced_at = inf

    def review(self, now: float, /) -> None:
        """For the rules to look at the rhythm."""

    def hold(self, part: Part) -> None:
        if part.is_pending:
            self.pending.remove(part)  # blocks may overlap, so the newest must come last
        self.pending.append(part)
        part.is_pending = True
        if part.stream.gate:
            self._gated = part.stream

    def withdraw(self, part: Part, /) -> None:
        """Takes the part out of the frame that is under way."""
        if part.is_pending:
            self.pending.remove(part)
        if part.is_open:
            self._open, self._filled = self._open - 1, self._filled - part.size
        part.is_pending = part.is_open = False

    @property
    def gate(self) -> Gate | None:
        return self._gated.gate if self._gated else None

    @property
    def is_open(self) -> bool:
        return self._open > 0

    @property
    def due(self) -> float:
        if not self.pending:
            return inf
        if self._synced_at < inf:
            return max(self._synced_at, self.heard) + self.grace
        if self._has_reached_last() or not self._awaits_more():
            silence = self.brief
        else:
            silence = self.stall if self._in_order and self._regular >= REGULAR_FRAMES else self.quiet
        return max(self.heard + silence if self._open else -inf, self.gate.until if self.gate else -inf)

    def ends_before(self, part: Part, lost: int, now: float) -> bool:
        if not self._open:
            return False
        if part.is_open or (lost and part.was_open and not self._began_after_loss):
            return True
        if not 0 <= part.place < self._place:
            return False
        return (self.paced and part.place == 0) or now - self.heard > self.usual

    def add(self, part: Part, lost: int, now: float) -> None:
        if not self._open:
            self._began_after_loss = lost > 0
        elif now - self.heard > (self.usual if self.paced else self.brief if self._leaves_out else inf):
            self._doubt(now)
        if lost and part.absence < LEFT_OUT:
            part.absence = 0  # it was not left out after all
        self.hold(part)
        part.is_open = True
        self._open, self._filled, self.heard = self._open + 1, self._filled + part.size, now
        if self.review_in:
            self.review_in -= 1
            if not self.review_in:
                self.review(now)
        if part.place < self._place:
            self.last_place = -1
        self._in_order &= part.place >= 0 and 0 <= part.place - self._place <= 1
        if part.place >= 0:
            self._place = part.place

    def is_complete(self) -> bool:
        return self._open > 0 and (self._filled >= self.expected or self._has_all_it_sends())

    def close(self, now: float) -> None:
        """Ends the open frame."""
        if not self._open:
            return
        whole = self._filled >= self.expected
        self._short = max(0, self._short - 2) if whole else min(self._short + 1, _MOST_SHORT)
        if whole and (self._in_order or not self.paced):
            self._regular = min(self._regular + 1, REGULAR_FRAMES)
        else:
            self._regular = 0
            if not self._has_all_it_sends():
                self._doubt(now)
        self._leaves_out = False
        for part in self.parts:
            part.absence = max(0, part.absence - 1) if part.is_open else min(part.absence + MISSED, MOST_ABSENCE)
            part.was_open, part.is_open = part.is_open, False
            self._leaves_out |= part.absence >= LEFT_OUT
        self._filled, self._open, self._place, self._in_order = 0, 0, -1, True
        self._held += 1

    def is_free(self, now: float) -> bool:
        """Whether a frame that has ended may be shown."""
        return self._synced_at < inf or not self.gate or now >= self.gate.until

    def sync(self, now: float) -> bool:
        """False if the sync lands inside a frame, and so has overtaken its data or is a copy of the one before."""
        # Such copies cut up the long frames of a paced sender, whose parts then seem to be left out.
        more_is_likely = self._awaits_more() or (self.paced and self._short < _SHORT_BY_HABIT)
        if self._open and not self._held and self.grace and more_is_likely:
            self._synced_at = min(self._synced_at, now)
            return False
        self.close(now)
        replaced = min(self._held - 1, _MOST_REPLACED)
        self.late_syncs = max(0, min(self.late_syncs + (replaced if replaced > 0 else -2), MOST_TROUBLE))
        return True

    def release(self) -> list[Part]:
        parts, self.pending = self.pending, []
        for part in parts:
            part.is_pending = False
        self._gated, self._held, self._synced_at = None, 0, inf
        return parts

    def _awaits_more(self) -> bool:
        return any(not part.is_open and part.absence < LEFT_OUT for part in reversed(self.parts))

    def _has_reached_last(self) -> bool:
        return self._leaves_out and self._place == self.last_place >= 0

    def _has_all_it_sends(self) -> bool:
        return self._has_reached_last() and not self._awaits_more()

    def _doubt(self, now: float) -> None:
        if not self.review_in and now >= self.rest_until:
            self.review_in = self.review_after
