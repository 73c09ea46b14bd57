"""Is this packet new, a copy, late, or a restart? The same rules serve all three protocols.

1. The number that is due is new.
2. The same bytes as a recent packet are a copy, and a number that was recently skipped is late.
3. A number up to 19 behind is late too (E1.31 6.7.2), unless the sender has plainly started again or is stuck.
4. Anything else is new. The counter's step is learned: 0 if it is stuck, more than 1 if universes share it.
"""

import functools
from collections import deque
from enum import Enum, auto
from itertools import pairwise
from math import gcd, inf
from typing import NamedTuple

from bridge.common.median import median

# Wi-Fi retries and second paths deliver within this time. After it, the same bytes may be a script run again.
LATE_SECONDS = 0.15
# Without numbers a copy looks like a repeat of the picture, unless it comes faster than any frame.
ECHO_SECONDS = 0.004
HISTORY = 24
MOST_TROUBLE = 40
_ENOUGH_EVIDENCE = 8
_GIVE_UP_SECONDS, _GIVE_UP_PACKETS = 0.25, 3
_OFF_BEAT, _LEAST_EARLY = 0.2, 0.002  # as a share of the time between packets, and in seconds
_LONGEST_GAP = 8  # in steps, where a longer one cannot be told from a restart


class Numbering(NamedTuple):
    """How a protocol counts."""

    modulus: int
    window: int  # how far behind a number counts as late
    step: int | None  # until the sender shows otherwise
    zero_is_none: bool  # 0 may mean that packets are not numbered
    skips_zero: bool = False
    history: int = HISTORY  # numbers for which a skipped one is remembered; fewer than make a round


SACN = Numbering(256, 20, 1, zero_is_none=False)
ARTNET = Numbering(256, 20, None, zero_is_none=True)
DDP = Numbering(16, 0, None, zero_is_none=True, skips_zero=True, history=13)


class Kind(Enum):
    NEW = auto()
    RESTART = auto()
    COPY = auto()
    LATE = auto()


class Verdict(NamedTuple):
    kind: Kind
    lost: int = 0  # packets that should have come before this one

    @property
    def usable(self) -> bool:
        return self.kind is Kind.NEW or self.kind is Kind.RESTART


class Clues(NamedTuple):
    """What the sender's other streams tell about a packet."""

    in_turn: bool | None = None  # overrules rule 1, for DDP, whose four bits come round too soon to be trusted alone
    may_echo: bool = True  # false where a frame could be waiting for these bytes, however soon they come again
    may_have_lost: bool = True  # false where a gap only means that the sender left this stream out


_NO_CLUES = Clues()
IN_ORDER, _RESTART, _COPY, _LATE = (Verdict(kind) for kind in Kind)


class SequenceTracker:
    """Follows the sequence numbers of one stream: a source's universe, its sync packets, or one DDP block."""

    def __init__(self, numbering: Numbering) -> None:
        self.step = numbering.step
        self.last = -1
        self.heard = -inf
        self._numbering = numbering
        self._skips_zero = numbering.skips_zero
        self._first = -1
        self._has_counted = False
        self._history: deque[tuple[int, int | None, float]] = deque(maxlen=HISTORY)  # no digest: skipped
        self._late: tuple[tuple[int, float], ...] = ()  # digests and times: a copy may come after a whole round
        self._odd_steps: list[int] = []  # the latest ones, while they are all the same
        self._refused: list[int] = []  # since the last packet that was used
        self._lent: int | None = None  # the number that other start codes have counted on to
        self._early_wrap: tuple[int, int] | None = None  # of a counter that goes back before its end

    def judge(self, number: int, packet: bytes, now: float, clues: Clues = _NO_CLUES) -> Verdict:
        digest = hash(packet)
        if self.last < 0:
            self._first = number
            return self._use(IN_ORDER, number, digest, now)
        repeats = digest == self._history[-1][1]
        if clues.may_echo and repeats and now - self.heard < ECHO_SECONDS:
            return _COPY
        if number == self.last and self._is_stuck(repeats):
            self.step, self._has_counted = 0, False
        due = self._is_due(number)
        if not (due if clues.in_turn is None else clues.in_turn) and (old := self._recall(number, digest, now)):
            if old is _LATE:
                self._late = (*self._late[-3:], (digest, now))
            return old
        if due:
            self._odd_steps.clear()
            return self._use(self._on_time(number, now), number, digest, now)
        if not self.is_behind(number):
            return self._use(self._jump(number, now, clues.may_have_lost), number, digest, now)
        if self._has_started_again(number, now):
            return self._use(self._restart(number, now), number, digest, now)
        self._refused = [*self._refused[-_GIVE_UP_PACKETS:], number]
        return _LATE

    def lend(self, number: int) -> None:
        """A packet without levels carried this number. It may count with the levels, or have a counter of its own."""
        if number == self._count_on(self.last if self._lent is None else self._lent, 1):
            self._lent = number

    def expects(self, number: int) -> bool:
        """Whether it is due, or nothing is known yet of what is."""
        return self.step is None or self._is_due(number)

    def count_through_zero(self) -> None:
        """The counter uses 0, though it may never fall on this stream."""
        self._skips_zero = False

    def is_on_beat(self, number: int, now: float) -> bool:
        """Whether the counter would have come to this number just now, at the pace of the recent packets."""
        if self.step is None or not (beat := self._beat(now)):
            return False
        beats = (now - self.heard) / beat
        steps = max(1, round(beats))
        return abs(beats - steps) < _OFF_BEAT and number == self._count_on(self.last, steps * self.step)

    def is_early_return(self, packet: bytes, now: float) -> bool:
        """Whether these bytes came just once before, and are back sooner than a next frame would be."""
        if [digest for _, digest, _ in self._since(now - LATE_SECONDS)].count(hash(packet)) != 1:
            return False
        beat = self._beat(now)
        return now - self.heard < beat - max(_OFF_BEAT * beat, _LEAST_EARLY)

    def is_behind(self, number: int) -> bool:
        rules = self._numbering
        if self.step != 1 or (number == 0 and rules.zero_is_none):
            return False
        return (self.last - number) % rules.modulus < rules.window

    def has_passed(self, number: int, packet: bytes, now: float) -> bool:
        """Whether rule 2 would drop it."""
        return self._recall(number, hash(packet), now) is not None

    def has_seen(self, packet: bytes, since: float) -> bool:
        return any(digest == hash(packet) for _, digest, _ in self._since(since))

    def could_be_own(self, number: int, packet: bytes, since: float) -> bool:
        """False if only another sender can have sent it: the number is far off, or was used for other bytes."""
        if digests := [digest for n, digest, _ in self._since(since) if n == number]:
            return hash(packet) in digests or None in digests
        distance = (number - self.last) % self._numbering.modulus
        return min(distance, self._numbering.modulus - distance) <= HISTORY

    def successors(self) -> bytes | None:
        """The number that is due after each one, if such a packet would teach this tracker nothing."""
        if self.step is None or self._odd_steps or self._refused or self._lent is not None or self._early_wrap:
            return None
        if self._has_counted != bool(self.step):
            return None
        return _successors(self._numbering.modulus, self._skips_zero, self.step)

    def catch_up(self, number: int, packet: bytes, at: float) -> None:
        """Notes a packet that followed `successors`."""
        self._use(IN_ORDER, number, hash(packet), at)

    def _use(self, verdict: Verdict, number: int, digest: int, now: float) -> Verdict:
        self._history.append((number, digest, now))
        self.last, self.heard, self._lent = number, now, None
        self._refused.clear()
        return verdict

    def _since(self, since: float) -> list[tuple[int, int | None, float]]:
        return [entry for entry in self._history if entry[2] > since]

    def _beat(self, now: float) -> float:
        """The usual time between the recent packets, or 0."""
        times = [at for _, digest, at in self._since(now - LATE_SECONDS) if digest is not None]
        return median([b - a for a, b in pairwise(times)] or [0])

    def _recall(self, number: int, digest: int, now: float) -> Verdict | None:
        recent = [(n, seen) for n, seen, _ in self._since(now - LATE_SECONDS)]
        if (number, digest) in recent or any(seen == digest and now - at < LATE_SECONDS for seen, at in self._late):
            return _COPY
        return _LATE if (number, None) in recent[-self._numbering.history :] else None

    def _count_on(self, number: int, steps: int) -> int:
        return _count_on(number, steps, self._numbering.modulus, self._skips_zero)

    def _is_stuck(self, repeats: bool) -> bool:
        """The latest number has come again, and `repeats` says whether with the same bytes."""
        if self.last == 0 and not self._has_counted:
            return True
        return not repeats and (self.step is None or (self.last == 0 and self._numbering.zero_is_none))

    def _is_due(self, number: int) -> bool:
        if self.step is None:
            return False
        return (
            number == self._count_on(self.last, self.step)
            or (self._lent is not None and number == self._count_on(self._lent, 1))
            or (self.step == 1 and self.last == self._numbering.modulus - 1 and number <= 1)
            or (self.last, number) == self._early_wrap
        )

    def _on_time(self, number: int, now: float) -> Verdict:
        self._has_counted |= number != self.last
        if self.step == 1 and self.last == self._numbering.modulus - 1:
            # QLC+ and FPP go from 255 to 1. If 0 was only delayed, it must not be taken for a restart.
            if number == 1 and not self._skips_zero:
                self._history.append((0, None, now))
            self._skips_zero = number == 1
        elif self._early_wrap and self._early_wrap[0] == self.last and self._early_wrap[1] != number:
            self._early_wrap = None
        return IN_ORDER

    def _jump(self, number: int, now: float, may_have_lost: bool) -> Verdict:
        self._has_counted |= number != self.last
        if number == 0 and self.last != 0:
            self._skips_zero = False
        ring = self._numbering.modulus - self._skips_zero
        distance = (number - self.last) % ring
        if self._learns_step(distance) or not self.step or not may_have_lost:
            return IN_ORDER
        most = ring // 2 if self.step == 1 else _LONGEST_GAP
        steps = next((n for n in range(2, most + 1) if n * self.step % ring == distance), None)
        if steps is None:
            return _RESTART
        for n in range(max(1, steps - _LONGEST_GAP), steps):
            self._history.append((self._count_on(self.last, n * self.step), None, now))
        # Loss seldom leaves the same long gap three times running, and a shared counter always does.
        return Verdict(Kind.NEW, steps - 1 if len(self._odd_steps) < 3 else 1)

    def _learns_step(self, distance: int) -> bool:
        """It must repeat more often than loss would make it. Of 256 numbers, a step of 1 proves itself."""
        if self.step is None and self._numbering.window and self._odd_steps:
            both = self._odd_steps[-1], distance
            if gcd(*both) == 1 and max(both) <= _LONGEST_GAP:  # no other step leads to both
                distance = 1
        self._odd_steps = [*self._odd_steps, distance] if self._odd_steps[-1:] == [distance] else [distance]
        if (distance == 1 and self._numbering.window) or len(self._odd_steps) >= (8 if self.step else 3):
            self.step, self._odd_steps = distance, []
            self._has_counted = distance != 0
            return True
        return False

    def _has_started_again(self, number: int, now: float) -> bool:
        silence, refused = now - self.heard, self._refused
        if number == self.last:
            return refused[-1:] == [number]
        if (number == 0 or number == self._first == 1) and silence >= LATE_SECONDS:
            return True
        if refused and refused[-1] in (0, 1, self._first) and number == refused[-1] + 1:
            return True
        return len(refused) >= _GIVE_UP_PACKETS and silence >= _GIVE_UP_SECONDS

    def _restart(self, number: int, now: float) -> Verdict:
        if number == self.last:
            self.step = 0
        elif self._refused and now - self.heard < _GIVE_UP_SECONDS:
            self._early_wrap = self.last, self._refused[-1]
        self._has_counted = False
        self._history.clear()
        return _RESTART


class SharedCounter:
    """Finds out whether one counter serves all of a sender's universes. Their gaps are then no losses."""

    def __init__(self) -> None:
        self._last = -1, -1
        self._evidence = 0

    def explains(self, universe: int, number: int) -> bool:
        """Takes each packet that came after a gap."""
        (other, before), self._last = self._last, (universe, number)
        if other != universe and number == before:
            self._evidence = 0
        else:
            counts_on = other != universe and number == (before + 1) % 256
            self._evidence = max(0, min(self._evidence + (2 if counts_on else -1), 2 * _ENOUGH_EVIDENCE))
        return self._evidence >= _ENOUGH_EVIDENCE


def trouble_after(trouble: int, lost: int) -> int:
    """It rises with the packets that were lost before one that is used. A long gap is an outage or a restart."""
    return max(0, min(trouble + (lost if lost <= _LONGEST_GAP else 2) - 1, MOST_TROUBLE))


def _count_on(number: int, steps: int, modulus: int, skips_zero: bool) -> int:
    return (number + steps - 1) % (modulus - 1) + 1 if skips_zero and steps else (number + steps) % modulus


@functools.lru_cache(maxsize=64)
def _successors(modulus: int, skips_zero: bool, step: int) -> bytes:
    return bytes(_count_on(number, step, modulus, skips_zero) for number in range(256))
