"""A stream is one source's universe, block or sync packets. The table takes the next packet by itself if:

1. its header and length are those of the one before, and
2. its number is due, or goes on from the counter that the stream follows, or leaves a short gap, and
3. nothing in the recent packets suggests that it is a copy or late.
"""

from collections import deque
from math import inf
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from bridge.engine.frames.feed import Gate
    from bridge.engine.frames.part import Part

HISTORY = 24  # packets
# Wi-Fi retries and second paths deliver within this time. After it, the same bytes may be a script run again.
LATE_SECONDS = 0.15
LONGEST_GAP = 8  # in packets; a longer one is an outage or a restart
MOST_TROUBLE = 40
_SHORT_GAP = 2

Record = tuple[int, float, int, int, int, int]  # a Heard, as a plain tuple, which is quicker to make


class Heard(NamedTuple):
    """A record of a stream's history."""

    serial: int  # its place among all packets that the table has seen
    at: float
    number: int
    digest: int
    lost: int  # how many before it
    port: int


def digest(levels: bytes, /) -> int:
    return hash(levels)


class Counter:
    """The latest number of several streams that may count together."""

    def __init__(self, top: int) -> None:
        self.top = top  # after which it goes on from 0 or 1
        self.number = -1
        self.stream: Stream | None = None
        self.broken = 0  # the latest packet that neither counted on nor repeated the number
        self.ask_until = -inf  # till then, all their packets go to the rules

    def is_next(self, number: int, /) -> bool:
        return number == self.number + 1 or (self.number == self.top and number <= 1)


class Stream:
    def __init__(self, size: int, counter: Counter) -> None:
        # The rules set these.
        self.counter = counter
        self.successors: bytes | None = None  # for each number, the one that is due after it
        self.follows = False  # the counter's next number is due as well
        self.wary = False  # its numbers come round so soon that a copy may have the one that is due
        self.echo = 0.0  # the same packet again within this time is in doubt
        self.parts: tuple[Part, ...] = ()
        self.gate: Gate | None = None  # at which its frames wait
        self.opens: tuple[Gate, ...] = ()  # with each packet, or if there is a `push`, each that has it
        self.push = 0  # a bit of the first byte
        self.rank = 1  # against its rivals; 0 has no say
        self.ranks: bytes | None = None  # the same for each slot

        # The table keeps these.
        self.levels = bytes(size)  # a short packet leaves the rest as they were
        self.slot_count = 0
        self.number = -1
        self.heard = -inf
        self.serial = self.changed = 0  # the latest packet, and the latest with other levels
        self.pushed = False
        self.placed = self.gaps = 0  # packets that it took by itself, and those of them that came after a gap
        self.trouble = 0  # rises with each packet that is lost, and falls with each that is used
        self.port_changed_at = self.interrupted_at = -inf
        self._history: deque[Record] = deque(maxlen=HISTORY)
        self._length = self._header_length = self._header = self._mask = 0
        self._number_at = self._number_bits = 0
        self._levels_at = slice(0)

    def expect(
        self, packet: bytes, mask: bytes, *, number_at: int, number_bits: int, levels_at: int, count: int
    ) -> None:
        """From now on its packets have this one's length, and its first bytes wherever `mask` has a bit."""
        self._length, self._header_length = len(packet), len(mask)
        self._mask = int.from_bytes(mask)
        self._header = int.from_bytes(packet[: len(mask)]) & self._mask
        self._number_at, self._number_bits = number_at, number_bits
        self._levels_at = slice(levels_at, levels_at + count)
        self.slot_count = count

    def history(self, most: int = HISTORY, /) -> list[Record]:
        """The latest packets, oldest first."""
        return list(self._history)[-most:]

    def matches(self, packet: bytes) -> bool:
        header = int.from_bytes(packet[: self._header_length]) & self._mask
        return header == self._header and len(packet) == self._length

    def lost_before(self, packet: bytes, now: float) -> int | None:
        """How many packets were lost before this one. None if that is for the rules to say."""
        if not self._history or now < self.counter.ask_until:
            return None
        number, successors = packet[self._number_at] & self._number_bits, self.successors
        if (successors and number == successors[self.number]) or (self.follows and self.counter.is_next(number)):
            suspect = self.wary or (number == self.number and now - self.heard < self.echo)
            return None if suspect and self._is_doubtful(packet, number, now) else 0
        if successors and number > self.number:
            due = successors[self.number]
            for lost in range(1, _SHORT_GAP + 1):
                due = successors[due]
                if number == due:
                    return None if self._is_doubtful(packet, number, now) else lost
        return None

    def keep(self, packet: bytes, serial: int, port: int, lost: int, now: float) -> None:
        number, fresh = packet[self._number_at] & self._number_bits, packet[self._levels_at]
        levels = fresh if len(fresh) == len(self.levels) else fresh + self.levels[len(fresh) :]
        if levels != self.levels or not self._history:
            self.levels, self.changed = levels, serial
        if lost or self.trouble:
            # Where the levels are the same after a gap, nothing was missed.
            missed = 0 if self.changed != serial else lost if lost <= LONGEST_GAP else 2
            self.trouble = max(0, min(self.trouble + missed - 1, MOST_TROUBLE))
        if self._history and port != self._history[-1][5]:
            self.port_changed_at = now
            if self._was_interrupted(port, number, hash(fresh)):
                self.interrupted_at = now
        self._history.append((serial, now, number, hash(fresh), lost, port))
        self.number, self.heard, self.serial = number, now, serial
        self.pushed = not self.push or bool(packet[0] & self.push)
        counter = self.counter
        if number != counter.number and not counter.is_next(number):
            counter.broken = serial
        counter.number, counter.stream = number, self

    def _was_interrupted(self, port: int, number: int, own: int) -> bool:
        """Whether this port goes on as if the latest packet, with other levels and from another port, had not been."""
        if len(self._history) < 3:
            return False
        first, second, stranger = map(Heard._make, self.history(3))
        counts_on = (number - second.number) % 256 == (second.number - first.number) % 256
        return first.port == second.port == port and counts_on and stranger.digest not in (second.digest, own)

    def _is_doubtful(self, packet: bytes, number: int, now: float) -> bool:
        """Whether a packet was lost lately, or this one has come lately and would do harm if it were a copy."""
        own = hash(packet[self._levels_at])
        harmless = own == self._history[-1][3] and now - self.heard >= self.echo
        for serial, at, earlier_number, earlier, lost, _ in reversed(self._history):
            if now - at >= LATE_SECONDS and serial != self.serial:
                break
            if lost or (earlier_number == number and earlier == own and not harmless):
                return True
        return False
