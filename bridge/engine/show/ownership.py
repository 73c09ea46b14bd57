"""Who may show on each segment of an output, and when a segment has lost its signal.

The first protocol or DDP host to finish a frame for a segment's pixels owns it until it falls silent. A segment is lost
when nobody sends its pixels, owner or not. A dimmer channel neither claims a segment nor keeps it alive. A universe
that ends while the rest of its segment goes on is lost alone.
"""

from collections.abc import Iterator, Mapping
from enum import StrEnum
from math import inf
from typing import NamedTuple

from msgspec import Struct
from msgspec.structs import replace

from bridge.engine.show.canvas import Canvas, Inlet, Owner
from bridge.engine.show.patch import Run
from bridge.model import Output
from bridge.protocols import Protocol

# Art-Net's outlasts the 4 s between its keep-alives.
TIMEOUTS: dict[Protocol, float] = {"artnet": 6.0, "sacn": 2.5, "ddp": 2.5}
# After which a universe has no source. A DDP sender need never repeat a block.
SOURCE_TIMEOUTS: dict[Protocol, float] = {"artnet": 10.0, "sacn": 2.5, "ddp": inf}
_LOOK_AGAIN_SECONDS = 0.1


class Signal(StrEnum):
    WAITING = "waiting"
    LIVE = "live"
    LOST = "lost"


class Conflict(NamedTuple):
    owner: Protocol
    owner_address: str
    loser: Protocol
    loser_address: str
    at: float


class Claim(Struct):
    """One segment's signal."""

    signal: Signal = Signal.WAITING
    drawn_by: Owner | None = None  # whose canvas it shows
    address: str = ""  # of the sender that claimed it
    since: float = -inf  # when it went live, or was lost
    heard: float = -inf  # from the owner, as of the latest look
    ended_at: float | None = None  # when the owner gave up the last of it
    rival_until: float = -inf  # a sender that is kept out still counts as signal, so a handover has no blackout

    @property
    def owner(self) -> Owner | None:
        return self.drawn_by if self.signal is Signal.LIVE else None


class Ownership:
    """The owners of one output's segments."""

    def __init__(self, output: Output, canvases: Mapping[Owner, Canvas]) -> None:
        self.claims = [Claim() for _ in output.segments]
        self.conflict: Conflict | None = None
        self.due = inf  # nothing is lost before this
        self._canvases, self._loss_timeout = canvases, output.loss_timeout
        self._holds_picture = output.on_loss == "hold"
        self._owned: dict[Owner, set[int]] = {}

    def owned_by(self, owner: Owner) -> set[int]:
        return self._owned.get(owner, set())

    def claim(self, segment: int, owner: Owner, address: str, now: float) -> bool:
        """False if another owner has it."""
        claim, timeout = self.claims[segment], self._loss_timeout or TIMEOUTS[owner.protocol]
        if claim.owner:
            if not self._holds(claim, now):
                self.look()
            if self._holds(claim, now):
                claim.rival_until = max(claim.rival_until, now + timeout)
                self.conflict = Conflict(claim.owner.protocol, claim.address, owner.protocol, address, now)
                return False
        self.resume(segment, Claim(Signal.LIVE, owner, address, since=now, heard=now), now + timeout)
        return True

    def resume(self, segment: int, claim: Claim, due: float) -> None:
        """Takes a claim as it is, as from the previous config."""
        if before := self.claims[segment].owner:
            self._owned[before].discard(segment)
            if not self._owned[before]:
                del self._owned[before]
        if claim.owner:
            self._owned.setdefault(claim.owner, set()).add(segment)
        self.claims[segment], self.due = replace(claim), min(self.due, due)

    def look_by(self, at: float) -> None:
        self.due = min(self.due, at)

    def look(self) -> None:
        """Reads from the table when each segment was last heard, and sees which have been given up."""
        sent: dict[int, float] = {}
        ended: dict[int, float] = {}
        for _, inlet, run in self._owned_runs():
            if run in inlet.ended:
                ended[run.segment] = max(inlet.ended[run], ended.get(run.segment, -inf))
            else:
                sent[run.segment] = max(inlet.origin.heard, sent.get(run.segment, -inf))
        for segment, claim in enumerate(self.claims):
            if claim.owner:
                heard = sent.get(segment, -inf)
                is_over = segment in ended and ended[segment] - heard >= TIMEOUTS[claim.owner.protocol]
                claim.heard, claim.ended_at = max(claim.heard, heard), ended[segment] if is_over else None

    def tick(self, now: float) -> tuple[set[int], bool]:
        """Returns the segments that have just been lost, and whether part of another has."""
        self.look()
        lost, self.due = set(), inf
        for segment, claim in enumerate(self.claims):
            if not claim.owner:
                continue
            if claim.ended_at is None:
                lost_at = claim.heard + (self._loss_timeout or TIMEOUTS[claim.owner.protocol])
            else:
                lost_at = claim.ended_at + (self._loss_timeout or 0)
            if now < (lost_at := max(lost_at, claim.rival_until)):
                self.due = min(self.due, lost_at)
            else:
                self.resume(segment, replace(claim, signal=Signal.LOST, since=lost_at), inf)
                lost.add(segment)
        return lost, not self._holds_picture and self._lose_lone_runs(now)

    def _lose_lone_runs(self, now: float) -> bool:
        changed = False
        for canvas, inlet, run in self._owned_runs():
            claim = self.claims[run.segment]
            if run in inlet.ended:
                lost_at = inlet.ended[run] + (self._loss_timeout or 0)
                goes_on = claim.ended_at is None
            else:
                lost_at = inlet.origin.heard + max(self._loss_timeout or 0, SOURCE_TIMEOUTS[canvas.owner.protocol])
                goes_on = claim.heard >= lost_at  # or else the whole segment is about to be lost, in one piece
            if now < lost_at:
                self.due = min(self.due, lost_at)
            elif canvas.is_lit(run.channels) and goes_on:
                canvas.lose(run.channels, now)
                changed = True
            elif canvas.is_lit(run.channels):
                self.due = min(self.due, now + _LOOK_AGAIN_SECONDS)
        return changed

    def _owned_runs(self) -> Iterator[tuple[Canvas, Inlet, Run]]:
        for owner, segments in self._owned.items():
            canvas = self._canvases[owner]
            for inlet in canvas.inlets.values():
                yield from ((canvas, inlet, r) for r in inlet.runs if not r.is_dimmer and r.segment in segments)

    def _holds(self, claim: Claim, now: float) -> bool:
        timeout = min(TIMEOUTS[claim.owner.protocol], self._loss_timeout or inf) if claim.owner else 0
        return claim.ended_at is None and now - claim.heard < timeout
