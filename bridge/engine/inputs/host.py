"""One DDP sender, and which of its packets are new.

Its four-bit numbers come round within a few frames, and with 15 blocks in every frame. So a packet with the bytes of a
recent one may be a copy or a strobe's next frame, and its place in the order and its timing have to tell.
"""

from math import inf
from typing import NamedTuple

from bridge.engine.frames import Counter, Gate
from bridge.engine.frames.rhythm import PartKey
from bridge.engine.frames.sequence import Clues, Kind, NumberedStream, Numbering, Verdict
from bridge.engine.frames.stream import LATE_SECONDS, LONGEST_GAP, MOST_TROUBLE
from bridge.engine.inputs.unpatched import RECENT_SECONDS
from bridge.engine.merge.source import Sender
from bridge.engine.show.canvas import Owner
from bridge.protocols import ddp

PUSH_WAIT = 0.4
NUMBERING = Numbering(16, 0, None, zero_is_none=True, skips_zero=True, history=13)
_UNEVEN_SECONDS = 2 * LATE_SECONDS
_WARY_SECONDS = 2.5  # after a copy
_RECUT_SECONDS = 1.5  # after which a block of another length at the same offset has replaced one


class Block(NumberedStream):
    """The packets that carry one stretch of bytes, frame after frame."""

    def __init__(self, key: PartKey, counter: Counter, numbering: Numbering) -> None:
        super().__init__(key[1], counter, numbering)
        self.offset, self.length = key
        self.push = ddp.PUSH


class _Last(NamedTuple):
    offset: int
    sequence: int
    push: bool


class Host(Sender):
    """Its counter may step with each packet or with each frame, or not at all."""

    def __init__(self, address: str, now: float) -> None:
        super().__init__(Owner("ddp", address), address, top=15)
        self.blocks: dict[PartKey, Block] = {}
        self.bytes = 0  # in those
        self.gate = Gate(PUSH_WAIT, True)
        self.lone_push = NumberedStream(0, Counter(15), NUMBERING)  # packets without data
        self.lone_push.echo = 0
        self.pushes_all: bool | None = None  # every block has a push, which therefore marks no frame's end
        self.pixel_type = 0
        self.counter.ask_until = now + 2 * LATE_SECONDS  # it is too soon to tell whether the network doubles packets
        self._numbering = NUMBERING
        self._lowest = inf
        self._counts = False  # its numbers go on from one frame to the next
        self._by_frame = False  # the blocks of a frame share a number
        self._uneven_until = -inf  # it leaves out blocks that have not changed, as FPP can

    @property
    def latest(self) -> Block | None:
        return self.counter.stream if isinstance(self.counter.stream, Block) else None

    @property
    def heard(self) -> float:
        return self.latest.heard if self.latest else -inf

    def new_block(self, key: PartKey) -> Block:
        self._lowest = min(self._lowest, key[0]) if self.blocks else key[0]
        self.bytes += key[1]
        return self.blocks.setdefault(key, Block(key, self.counter, self._numbering))

    def drop_block(self, key: PartKey) -> None:
        self.bytes -= self.blocks.pop(key).length

    def sent(self, now: float) -> list[PartKey]:
        """The blocks that it still sends."""
        heard = {key: block.heard for key, block in self.blocks.items() if now - block.heard < RECENT_SECONDS}
        latest = {offset: at for (offset, _), at in sorted(heard.items(), key=lambda each: each[1])}
        return [key for key, at in heard.items() if latest[key[0]] - at < _RECUT_SECONDS]

    def judge(self, stream: Block, packet: ddp.Block, port: int, now: float) -> Verdict:
        before = self.latest
        own = _Last(packet.offset, packet.sequence, packet.push)
        last = _Last(before.offset, before.number, before.pushed) if before else own
        if last.sequence and not packet.sequence and self._numbering.skips_zero:
            self._numbering = NUMBERING._replace(skips_zero=False)
            for block in self.blocks.values():
                block.count_through_zero()
        steps = self.counter.is_next(packet.sequence)
        if packet.offset > last.offset and not last.push:
            follows = steps or packet.sequence == last.sequence
        else:
            follows = steps and packet.offset == self._lowest
        self._counts |= follows and packet.offset == self._lowest and before is not None

        # A counter that steps with each packet shows that none was lost, whichever blocks were left out.
        unbroken = follows or not self._counts or (steps and not self._by_frame)
        nothing_lost = stream.serial > 0 and (not self._counts or (unbroken and self.counter.broken <= stream.serial))
        expected, uneven = stream.expects(packet.sequence), now < self._uneven_until
        # One that other receivers share skips numbers too, but in the way that each block expects.
        explained = unbroken or self._by_frame or (expected and stream.step is not None)
        skipped = 0 if explained else (packet.sequence - last.sequence - 1) % 15
        unchanged = stream.serial > 0 and stream.levels == packet.data
        stuck = packet.sequence == last.sequence == stream.number and not unchanged

        clues = Clues(
            in_turn=self._is_in_turn(stream, packet, follows or (unbroken and (uneven or expected)), unchanged, now),
            may_echo=not follows or packet.offset == self._lowest,
            may_have_lost=self._by_frame or not (nothing_lost or uneven),
        )
        verdict = stream.judge(packet.sequence, packet.data, port, now, clues)
        if verdict.usable:
            self._learn_counter(last, packet, steps, stuck)
            if nothing_lost and not expected:
                self._uneven_until = now + _UNEVEN_SECONDS
            unseen = max(0, (skipped if skipped <= LONGEST_GAP else 2) - verdict.lost)
            stream.trouble = min(stream.trouble + unseen, MOST_TROUBLE)
            self.pixel_type = packet.pixel_type
        elif verdict.kind is Kind.COPY and not unchanged:
            self.counter.ask_until = now + _WARY_SECONDS
        stream.wary = self._counts
        stream.follows = self._counts and not self._by_frame and now < self._uneven_until
        if stream.follows:
            stream.successors = None
        return verdict

    def _is_in_turn(self, stream: Block, packet: ddp.Block, follows: bool, unchanged: bool, now: float) -> bool:
        number = packet.sequence
        if not self._counts:  # it has no numbers, or shares them with other receivers
            return number == stream.number or (stream.step is not None and stream.expects(number))
        if follows and unchanged:
            return True
        # A late packet may seem to follow. Its block's own count then tells, or else the time.
        if follows and (stream.expects(number) or now < self._uneven_until):
            return not (now < self.counter.ask_until and stream.is_early_return(number, packet.data, now))
        # Where the counter steps with each frame, a new block of this frame or the next cannot be late.
        if self._by_frame and (number == self.counter.number or self.counter.is_next(number)):
            return not stream.times_seen(number, packet.data, now - LATE_SECONDS) or stream.is_on_beat(number, now)
        return stream.is_on_beat(number, now)

    def _learn_counter(self, last: _Last, packet: ddp.Block, steps: bool, stuck: bool) -> None:
        if stuck:
            self._counts = False
        elif packet.sequence == last.sequence and packet.offset != last.offset:
            self._by_frame = True
        elif packet.offset > last.offset and not last.push and steps:
            self._by_frame = False
