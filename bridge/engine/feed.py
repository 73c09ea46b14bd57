"""Frame assembly: one protocol's packets for one output, gathered until they make a frame.

Without sync, a frame is shown when all its parts are in, when a part repeats, or when the stream goes quiet.
With sync, it is shown on the sync packet and at no other time.
"""

import weakref
from dataclasses import dataclass
from math import inf
from typing import Protocol

from bridge.engine.sources import Source
from bridge.pixels.layout import Frame, Span

# Longer than the 5 ms gaps inside a QLC+ tick, shorter than the pause between two of its ticks.
QUIET_SECONDS = 0.012
# A sender that always sends every part in one order, and stops halfway, has more likely stalled than finished.
STALL_SECONDS = 0.05
_REGULAR_FRAMES = 20

Copies = list[tuple[slice, slice]]  # where in the feed's buffer, from where in the packet's data
SyncKey = int | str | None  # an sACN sync address, or the address of an Art-Net or DDP sender


class Agenda:
    """What the engine has for its caller: frames to send, and times to be woken at."""

    def __init__(self) -> None:
        self.frames: list[tuple[str, Frame]] = []  # with the output's name
        self.assembling: set[Feed] = set()
        self.wake_at = inf
        self.sync_changed = False

    def wake(self, at: float) -> None:
        self.wake_at = min(self.wake_at, at)


class Owner(Protocol):
    def claim(self, feed: "Feed", now: float) -> None: ...
    def show(self, feed: "Feed") -> None: ...


class Feed:
    def __init__(self, spans: list[Span], blank: bytearray, timeout: float, canvas: Owner, agenda: Agenda) -> None:
        self.spans = spans
        self.universes = {span.universe for span in spans}
        self.staging = memoryview(blank)  # copying into a view takes half the time
        self.timeout = timeout
        self.owns = False
        self.ended = False  # every source has said that it is done
        self.heard = -inf
        self.source: Source | None = None
        self.sync_key: SyncKey = None
        self.held_until = -inf
        self.own_sync_until = -inf
        self.latched = True  # the latest frame was shown by a sync packet, or there has been none
        self.pending: dict[int, Source] = {}
        self._size = self._missing = sum(span.stop - span.start for span in spans)
        self._was_whole = False
        self._order: list[int] = []  # the latest frame's parts, as they came
        self._regular = 0  # whole frames in a row that had this order
        self.arrived = -inf  # the packet that last added to the frame, or released it
        # The canvas holds its feeds. In a cycle, the buffers of dozens of reloads would wait for the collector.
        self._canvas: Owner = weakref.proxy(canvas)
        self._agenda = agenda

    def accept(self, part: int, size: int, copies: Copies, data: bytes, source: Source, gap: bool, now: float) -> bool:
        """Takes in one universe or DDP block. False if another protocol has the output."""
        if not self.owns:
            self._canvas.claim(self, now)
        if source.sync_key != self.sync_key:
            self.expect_sync(source.sync_key)
        pending = self.pending
        free = now >= self.held_until
        # After a lost packet, what is pending belongs to the frame that lacks it.
        if pending and free and (pending.get(part) is source or (gap and self._was_whole)):
            self.show()
        if gap:
            self._was_whole = False
        for target, origin in copies:
            self.staging[target] = data[origin]
        self.heard = self.arrived = now
        self.source = source
        if part not in pending:
            if not pending:
                self._agenda.assembling.add(self)
            pending[part] = source
            self._missing -= size
            if free and self._missing <= 0:
                self.show()
        return self.owns

    def expect_sync(self, key: SyncKey) -> None:
        self.sync_key, self.held_until, self.own_sync_until = key, -inf, -inf
        self._agenda.sync_changed = True

    def sync(self, now: float, hold_seconds: float) -> None:
        self.held_until = now + hold_seconds
        if self.pending:
            self.arrived = now
            self.show()
        self.latched = True

    @property
    def due(self) -> float:
        """When what is pending will be shown, if nothing more comes."""
        stalled = self._regular >= _REGULAR_FRAMES and list(self.pending) == self._order[: len(self.pending)]
        return max(self.arrived + (STALL_SECONDS if stalled else QUIET_SECONDS), self.held_until)

    def show(self) -> None:
        if self.owns:
            self._canvas.show(self)
        self._was_whole, self.latched = self._missing <= 0, False
        order = list(self.pending)
        self._regular = self._regular + 1 if self._was_whole and order == self._order else 0
        self._order = order
        self.forget_pending()

    def forget_pending(self) -> None:
        self._missing = self._size
        self.pending.clear()
        self._agenda.assembling.discard(self)

    def succeed(self, old: "Feed") -> None:
        """Carries on where the feed of the previous config left off."""
        self.owns, self.ended, self.heard, self.source = old.owns, old.ended, old.heard, old.source
        self.sync_key, self.latched, self.arrived = old.sync_key, old.latched, old.arrived
        self.held_until, self.own_sync_until = old.held_until, old.own_sync_until
        if old.pending:
            self.pending.update(old.pending)
            self._agenda.assembling.add(self)
        if old.spans == self.spans:
            self._missing, self._order, self._regular = old._missing, old._order, old._regular


@dataclass(frozen=True, slots=True)
class Route:
    """What one feed takes from one universe."""

    feed: Feed
    size: int
    copies: Copies
    ltp: bool


def copies_of(spans: list[Span]) -> Copies:
    return [(slice(span.target, span.target + span.stop - span.start), slice(span.start, span.stop)) for span in spans]
