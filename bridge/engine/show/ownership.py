"""Who may write each segment of an output, and when a segment has lost its signal.

The first protocol or DDP host to send a segment's pixels owns it until it falls silent. A segment is lost when nobody
sends its pixels, owner or not. A dimmer channel neither claims a segment nor keeps it alive.
"""

from dataclasses import dataclass
from enum import StrEnum
from math import inf
from typing import NamedTuple

from msgspec import Struct
from msgspec.structs import replace

from bridge.engine.show.patch import MAX_PARTS, PartKey, Patch, Run
from bridge.protocols import Protocol

# Art-Net's outlasts the 4 s between its keep-alives.
TIMEOUTS: dict[Protocol, float] = {"artnet": 6.0, "sacn": 2.5, "ddp": 2.5}

Copies = list[tuple[slice, slice]]  # where in the output's buffer, from where in the part


class Owner(NamedTuple):
    protocol: Protocol
    host: str  # empty but for DDP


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
    owner: Owner | None = None
    drawn_by: Owner | None = None  # whose levels the buffer holds
    address: str = ""  # of the sender that claimed it
    since: float = -inf  # when it went live, or was lost
    heard: float = -inf  # from the owner
    ended: bool = False  # the owner said that it is done
    rival_until: float = -inf  # a sender that is kept out still counts as signal, so a handover has no blackout


@dataclass(slots=True)
class Lease:
    """What one part may write, worked out once so that a packet costs the same however many segments it feeds."""

    size: int
    segments: list[int]  # whose pixels it writes
    copies: Copies
    spare_dimmers: list[Run]  # of segments that show another protocol
    contested: bool
    heard: float = -inf


class Ownership:
    """The owners of one output's segments."""

    def __init__(self, patch: Patch, loss_timeout: float | None) -> None:
        self.claims = [Claim() for _ in patch.layout.segments]
        self.conflict: Conflict | None = None
        self.due = inf  # no segment is lost before this
        self._patch, self._loss_timeout = patch, loss_timeout
        self._leases: dict[tuple[Owner, PartKey], Lease] = {}
        self._undrawn: set[int] = set()  # claimed, and the first frame is still on its way

    def hear(self, owner: Owner, address: str, key: PartKey, now: float) -> Lease:
        lease = self._leases.get((owner, key))
        if lease is None or lease.contested:
            for run in self._patch.runs_of(owner.protocol, key):
                if not run.is_dimmer:
                    self._claim(run.segment, owner, address, now)
            lease = self._new_lease(owner, key)
            self._keep(owner, key, lease)
        lease.heard = now
        return lease

    def lease(self, owner: Owner, key: PartKey) -> Lease:
        lease = self._leases.get((owner, key))
        return lease if lease and not lease.contested else self._new_lease(owner, key)

    def begin_drawing(self, owner: Owner, keys: list[PartKey], now: float) -> dict[int, Owner | None]:
        """Makes live the segments that get their first frame. Returns whose levels each held before."""
        if not self._undrawn:
            return {}
        first = self._undrawn.intersection(n for key in keys for n in self.lease(owner, key).segments)
        before = {n: self.claims[n].drawn_by for n in first}
        for n in first:
            claim = self.claims[n]
            claim.signal, claim.drawn_by, claim.since = Signal.LIVE, owner, now
        if first:
            self._undrawn -= first
            self._revoke()
        return before

    def end(self, protocol: Protocol, segments: set[int], now: float) -> None:
        self._revoke()
        for claim in (self.claims[n] for n in segments):
            if claim.owner and claim.owner.protocol == protocol and not claim.ended:
                claim.heard, claim.ended, self.due = now, True, now

    def tick(self, now: float) -> set[int]:
        """Returns the segments that have just been lost."""
        self._collect()
        lost, self.due = set(), inf
        for n, claim in enumerate(self.claims):
            if claim.owner:
                silence = self._loss_timeout or (0 if claim.ended else TIMEOUTS[claim.owner.protocol])
                if now < (lost_at := max(claim.heard + silence, claim.rival_until)):
                    self.due = min(self.due, lost_at)
                else:
                    claim.signal, claim.owner, claim.since = Signal.LOST, None, lost_at
                    lost.add(n)
        if lost:
            self._undrawn -= lost
            self._revoke()
        return lost

    def snapshot(self) -> list[Claim]:
        self._collect()
        return [replace(claim) for claim in self.claims]

    def resume(self, segment: int, claim: Claim, now: float) -> None:
        """Goes on from a claim of the previous config."""
        self.claims[segment], self.due = replace(claim), now
        if claim.owner and (claim.signal is not Signal.LIVE or claim.drawn_by != claim.owner):
            self._undrawn.add(segment)

    def _claim(self, segment: int, owner: Owner, address: str, now: float) -> None:
        claim, timeout = self.claims[segment], self._loss_timeout or TIMEOUTS[owner.protocol]
        if claim.owner and claim.owner != owner:
            if not self._holds(claim, now):
                self._collect()
            if self._holds(claim, now):
                claim.rival_until = max(claim.rival_until, now + timeout)
                self.conflict = Conflict(claim.owner.protocol, claim.address, owner.protocol, address, now)
                return
            self._revoke()
        if claim.owner != owner:
            self._undrawn.add(segment)
            claim.owner, claim.rival_until = owner, -inf
        claim.address, claim.heard, claim.ended = address, now, False
        self.due = min(self.due, now + timeout)

    def _holds(self, claim: Claim, now: float) -> bool:
        timeout = min(TIMEOUTS[claim.owner.protocol], self._loss_timeout or inf) if claim.owner else 0
        return not claim.ended and now - claim.heard < timeout

    def _new_lease(self, owner: Owner, key: PartKey) -> Lease:
        lease = Lease(0, [], [], [], contested=False)
        for run in self._patch.runs_of(owner.protocol, key):
            lease.size += run.stop - run.start
            claim = self.claims[run.segment]
            if run.is_dimmer and claim.drawn_by != owner:
                lease.spare_dimmers.append(run)
            elif run.is_dimmer or claim.owner == owner:
                lease.segments += [] if run.is_dimmer else [run.segment]
                _add_copy(lease.copies, run)
            else:
                lease.contested = True
        return lease

    def _keep(self, owner: Owner, key: PartKey, lease: Lease) -> None:
        if len(self._leases) >= MAX_PARTS:
            self._revoke()
        if lease.segments or not lease.contested:
            self._leases[owner, key] = lease

    def _collect(self) -> None:
        for lease in self._leases.values():
            for claim in (self.claims[n] for n in lease.segments):
                claim.heard = max(claim.heard, lease.heard)

    def _revoke(self) -> None:
        self._collect()
        self._leases.clear()


def _add_copy(copies: Copies, run: Run) -> None:
    """Neighbours become one copy."""
    target, start = run.target, run.start
    if copies and (copies[-1][0].stop, copies[-1][1].stop) == (target, start):
        target, start = (each.start for each in copies.pop())
    copies.append((slice(target, target + run.stop - start), slice(start, run.stop)))
