"""Is this packet new, a copy, late, or a restart? These rules see the packets that the table is in doubt about.

1. The number that is due is new.
2. The same levels and number as a recent packet are a copy, and a number that was recently skipped is late.
3. A number up to 19 behind is late too (E1.31 6.7.2), unless the sender has plainly started again or is stuck.
4. Anything else is new. The counter's step is learned: 0 if it is stuck, more than 1 if universes share it.
"""

import functools
from enum import Enum, auto
from itertools import pairwise
from math import gcd
from typing import NamedTuple

from bridge.common.median import median
from bridge.engine.frames import Counter, Stream, digest
from bridge.engine.frames.stream import HISTORY, LATE_SECONDS, LONGEST_GAP, MOST_TROUBLE, Heard

# Without numbers a copy looks like a repeat of the picture, unless it comes faster than any frame.
ECHO_SECONDS = 0.004
_NEVER_LATE_SECONDS = 0.5  # of silence
_GIVE_UP_SECONDS, _GIVE_UP_PACKETS = 0.25, 3
_OFF_BEAT, _LEAST_EARLY = 0.2, 0.002  # as a share of the time between packets, and in seconds


class Numbering(NamedTuple):
    """How a protocol counts."""

    modulus: int
    window: int  # how far behind a number counts as late
    step: int | None  # until the sender shows otherwise
    zero_is_none: bool  # 0 may mean that packets are not numbered
    skips_zero: bool = False
    history: int = HISTORY  # numbers for which a skipped one is remembered; fewer than make a round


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


class NumberedStream(Stream):
    """A stream that learns how its sender counts, and tells the table which number is due after which."""

    def __init__(self, size: int, counter: Counter, numbering: Numbering) -> None:
        super().__init__(size, counter)
        self.echo = ECHO_SECONDS
        self.address = ""  # under which the table knows it,
        self.listed_as: bytes | None = None  # with these bytes of its packets
        self.step = numbering.step
        self.late: tuple[Heard, ...] = ()  # the latest that were refused: a copy may come after a whole round
        self._numbering = numbering
        self._skips_zero = numbering.skips_zero
        self._first = -1
        self._restarted = 0  # the packet before the sender last started again
        self._placed = 0  # as of the latest judgement
        self._odd_steps: list[int] = []  # the latest ones, while they are all the same
        self._refused: list[int] = []  # since the last packet that was used
        self._early_wrap: tuple[int, int] | None = None  # of a counter that goes back before its end

    def judge(self, number: int, levels: bytes, port: int, now: float, clues: Clues = _NO_CLUES) -> Verdict:
        """The caller gives a usable packet to the table."""
        if self.placed != self._placed:
            self._placed, self._odd_steps, self._refused = self.placed, [], []
        if not self.serial:
            self._first = number
        verdict = self._judge(number, digest(levels), now, clues) if self.serial else IN_ORDER
        if verdict.usable:
            self._refused = []
        elif verdict is _LATE:
            self.late = (*self.late[-7:], Heard(self.serial, now, number, digest(levels), 0, port))
            self.trouble = min(self.trouble + 1, MOST_TROUBLE)
        if self.step is not None:
            self.successors = _successors(self._numbering.modulus, self._skips_zero, self.step, self._early_wrap)
        return verdict

    def expects(self, number: int) -> bool:
        """Whether it is due, or nothing is known yet of what is."""
        return self.step is None or self._is_due(number)

    def count_through_zero(self) -> None:
        """The counter uses 0, though it may never fall on this stream."""
        self._skips_zero, self.successors = False, None

    def recent(self, at: float) -> list[Heard]:
        return [Heard(*each) for each in self.history() if each[1] > at and each[0] > self._restarted]

    def beat(self, since: float) -> float:
        """The usual time between its packets, or 0."""
        return median([b.at - a.at for a, b in pairwise(self.recent(since))] or [0])

    def is_on_beat(self, number: int, now: float) -> bool:
        """Whether the counter would have come to this number just now, at the pace of the recent packets."""
        if self.step is None or not (beat := self.beat(now - LATE_SECONDS)):
            return False
        beats = (now - self.heard) / beat
        steps = max(1, round(beats))
        return abs(beats - steps) < _OFF_BEAT and number == self._count_on(self.number, steps * self.step)

    def is_early_return(self, number: int, levels: bytes, now: float) -> bool:
        """Whether this packet came just once before, and is back sooner than a next frame would be."""
        if self.times_seen(number, levels, now - LATE_SECONDS) != 1:
            return False
        beat = self.beat(now - LATE_SECONDS)
        return now - self.heard < beat - max(_OFF_BEAT * beat, _LEAST_EARLY)

    def is_behind(self, number: int) -> bool:
        rules = self._numbering
        if number == 0 and rules.zero_is_none:
            return False
        behind = (self.number - number) % rules.modulus
        if self.step == 1 or not self.follows:
            return self.step == 1 and behind < rules.window
        # A counter that universes share has no one step, and so only its latest number can vouch for a packet.
        return behind < 4 * rules.window and (number - self.counter.number) % rules.modulus > LONGEST_GAP

    def times_seen(self, number: int, levels: bytes, since: float) -> int:
        return [(each.number, each.digest) for each in self.recent(since)].count((number, digest(levels)))

    def could_be_own(self, number: int, levels: bytes, since: float) -> bool:
        """False if only another sender can have sent it: the number is far off, or was used for other levels."""
        if digests := [each.digest for each in self.recent(since) if each.number == number]:
            return digest(levels) in digests
        distance = (number - self.number) % self._numbering.modulus
        return min(distance, self._numbering.modulus - distance) <= HISTORY

    def _judge(self, number: int, own: int, now: float, clues: Clues) -> Verdict:
        repeats = number == self.number and own == self.history(1)[0][3]
        if clues.may_echo and repeats and now - self.heard < ECHO_SECONDS:
            return _COPY
        if number == self.number and self._is_stuck(repeats):
            self.step = 0
        due = self._is_due(number) or (clues.in_turn is None and self.follows and self.counter.is_next(number))
        if not (due if clues.in_turn is None else clues.in_turn) and (old := self._recall(number, own, now)):
            return old
        if due:
            return self._on_time(number)
        if not self.is_behind(number):
            return self._jump(number, clues.may_have_lost)
        if self._has_started_again(number, now):
            return self._restart(number, now)
        self._refused = [*self._refused[-_GIVE_UP_PACKETS:], number]
        return _LATE

    def _recall(self, number: int, own: int, now: float) -> Verdict | None:
        recent = self.recent(now - LATE_SECONDS)
        refused = [each for each in self.late if now - each.at < LATE_SECONDS and self._numbering.window == 0]
        if any(each.number == number and each.digest == own for each in (*recent, *refused)):
            return _COPY
        numbers: list[int | None] = []  # those that were skipped, and None for those that came
        for before, each in zip([None, *recent], recent, strict=False):
            skipped = range(min(each.lost, LONGEST_GAP), 0, -1)
            numbers += [self._count_on(each.number, -n * (self.step or 0)) for n in skipped]
            # QLC+ and FPP go from 255 to 1. If 0 was only delayed, it must not be taken for a restart.
            numbers += [0, None] if before and (before.number, each.number, self.step) == (255, 1, 1) else [None]
        return _LATE if number in numbers[-self._numbering.history :] else None

    def _count_on(self, number: int, steps: int) -> int:
        return _count_on(number, steps, self._numbering.modulus, self._skips_zero)

    def _is_stuck(self, repeats: bool) -> bool:
        """The latest number has come again, and `repeats` says whether with the same levels."""
        if self.number == 0 and not any(each[2] for each in self.history() if each[0] > self._restarted):
            return True
        return not repeats and (self.step is None or (self.number == 0 and self._numbering.zero_is_none))

    def _is_due(self, number: int) -> bool:
        if self.step is None:
            return False
        return (
            number == self._count_on(self.number, self.step)
            or (self.step == 1 and self.number == self._numbering.modulus - 1 and number <= 1)
            or (self.number, number) == self._early_wrap
        )

    def _on_time(self, number: int) -> Verdict:
        self._odd_steps = []
        if self.step == 1 and self.number == self._numbering.modulus - 1:
            self._skips_zero = number == 1
        elif self._early_wrap and self._early_wrap[0] == self.number and self._early_wrap[1] != number:
            self._early_wrap = None
        return IN_ORDER

    def _jump(self, number: int, may_have_lost: bool) -> Verdict:
        if number == 0 and self.number != 0:
            self._skips_zero = False
        ring = self._numbering.modulus - self._skips_zero
        distance = (number - self.number) % ring
        if self._learns_step(distance) or not self.step or not may_have_lost:
            return IN_ORDER
        most = ring // 2 if self.step == 1 else LONGEST_GAP
        steps = next((n for n in range(2, most + 1) if n * self.step % ring == distance), None)
        if steps is None:
            return _RESTART
        # Loss seldom leaves the same long gap three times running, and a shared counter always does.
        return Verdict(Kind.NEW, steps - 1 if len(self._odd_steps) < 3 else 1)

    def _learns_step(self, distance: int) -> bool:
        """It must repeat more often than loss would make it. Of 256 numbers, a step of 1 proves itself."""
        if self.step is None and self._numbering.window and self._odd_steps:
            both = self._odd_steps[-1], distance
            if gcd(*both) == 1 and max(both) <= LONGEST_GAP:  # no other step leads to both
                distance = 1
        self._odd_steps = [*self._odd_steps, distance] if self._odd_steps[-1:] == [distance] else [distance]
        if (distance == 1 and self._numbering.window) or len(self._odd_steps) >= (8 if self.step else 3):
            self.step, self._odd_steps = distance, []
            return True
        return False

    def _has_started_again(self, number: int, now: float) -> bool:
        silence, refused = now - self.heard, self._refused
        if now - max([self.heard, *(each.at for each in self.late[-1:])]) >= _NEVER_LATE_SECONDS:
            return True
        if number == self.number:
            return refused[-1:] == [number]
        if (number == 0 or number == self._first == 1) and silence >= LATE_SECONDS:
            return True
        if refused and refused[-1] in (0, 1, self._first) and number == refused[-1] + 1:
            return True
        return len(refused) >= _GIVE_UP_PACKETS and silence >= _GIVE_UP_SECONDS

    def _restart(self, number: int, now: float) -> Verdict:
        if number == self.number:
            self.step = 0
        elif self._refused and now - self.heard < _GIVE_UP_SECONDS:
            self._early_wrap = self.number, self._refused[-1]
        self._restarted = self.serial
        return _RESTART


def _count_on(number: int, steps: int, modulus: int, skips_zero: bool) -> int:
    return (number + steps - 1) % (modulus - 1) + 1 if skips_zero and steps else (number + steps) % modulus


@functools.lru_cache(maxsize=64)
def _successors(modulus: int, skips_zero: bool, step: int, early_wrap: tuple[int, int] | None) -> bytes:
    successors = bytearray(_count_on(number, step, modulus, skips_zero) for number in range(256))
    if early_wrap:
        successors[early_wrap[0]] = early_wrap[1]
    return bytes(successors)
