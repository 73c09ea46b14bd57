"""One DDP sender, and which of its packets are new.

Its four-bit numbers come round within a few frames, and with 15 blocks in every frame. So a packet with the bytes of a
recent one may be a copy or a strobe's next frame, and its place in the order and its timing have to tell.
"""

from dataclasses import dataclass
from itertools import pairwise
from math import inf

from msgspec.structs import replace

from bridge.engine.frames.feed import Sender
from bridge.engine.frames.gate import Gate
from bridge.engine.inputs.sequence import DDP, LATE_SECONDS, Clues, Kind, SequenceTracker, Verdict, trouble_after
from bridge.engine.inputs.unpatched import RECENT_SECONDS
from bridge.engine.show.patch import MAX_PARTS, PartKey
from bridge.protocols import ddp

PUSH_WAIT = 0.4
MAX_BYTES = 8_000_000  # of blocks that are remembered: the most LEDs, in RGBW at 16 bits
_UNEVEN_SECONDS = 2 * LATE_SECONDS
_WARY_SECONDS = 2.5  # after a copy
_RECUT_SECONDS = 1.5  # after which a block of another length at the same offset has replaced one


@dataclass(slots=True)
class Stream:
    """The packets that carry one block, frame after frame."""

    sequence: SequenceTracker
    packet: bytes = b""
    heard: float = -inf
    breaks: int = -1  # in the host's count, when its latest came


class Host:
    """One DDP sender. Its counter may step with each packet or with each frame, or not at all."""

    def __init__(self, address: str, now: float) -> None:
        self.sender = Sender("ddp", address, Gate(PUSH_WAIT, counts_from_data=True))
        self.streams: dict[PartKey, Stream] = {}  # in the order of their latest packets
        self.heard = now
        self.trouble = 0  # as for a source of a universe
        self.used = -inf
        self.pixel_type = 0
        self.lone_push: bytes | None = None  # the packet that ended the latest frame, if it had no data
        self.wary_until = now + 2 * LATE_SECONDS  # the network doubles packets, or it is too soon to tell
        self._bytes = 0
        self._numbering = DDP
        self._last: ddp.Block | None = None
        self._lowest, self._highest = inf, -inf
        self._counts = False  # its numbers go on from one frame to the next
        self._by_frame = False  # the blocks of a frame share a number
        self._breaks = 0  # packets that did not follow the one before
        self._uneven_until = -inf  # it leaves out blocks that have not changed, as FPP can

    @property
    def is_at_end(self) -> bool:
        """Whether its latest block was its highest."""
        return self._last is not None and self._last.offset >= self._highest

    def judge(self, block: ddp.Block, data: bytes, now: float) -> Verdict:
        last = self._last or block
        if last.sequence and not block.sequence and self._numbering.skips_zero:
            self._count_through_zero()
        stream = self.streams.get((block.offset, len(block.data))) or Stream(SequenceTracker(self._numbering))
        tracker = stream.sequence
        self._lowest, self._highest = min(self._lowest, block.offset), max(self._highest, block.offset)
        follows = self._follows(last, block)
        self._counts |= follows and block.offset == self._lowest

        # A counter that steps with each packet shows that none was lost, whichever blocks were left out.
        unbroken = follows or not self._counts or (_steps(last, block) and not self._by_frame)
        nothing_lost = unbroken and stream.breaks == self._breaks
        expected, uneven = tracker.expects(block.sequence), now < self._uneven_until
        # One that other receivers share skips numbers too, but in the way that each block expects.
        explained = unbroken or self._by_frame or (expected and tracker.step is not None)
        skipped = 0 if explained else (block.sequence - last.sequence - 1) % 15
        unchanged = stream.packet.endswith(block.data)
        stuck = block.sequence == last.sequence == tracker.last and not unchanged

        clues = Clues(
            in_turn=self._is_in_turn(stream, block, data, follows or (unbroken and uneven), now),
            may_echo=not follows or block.offset == self._lowest,
            may_have_lost=self._by_frame or not (nothing_lost or uneven),
        )
        verdict = tracker.judge(block.sequence, data, now, clues)
        if verdict.usable:
            self._learn_counter(last, block, stuck)
            if nothing_lost and not expected:
                self._uneven_until = now + _UNEVEN_SECONDS
            self.trouble = trouble_after(self.trouble, 0 if nothing_lost else max(verdict.lost, skipped))
            self._breaks += not unbroken
            stream.breaks = self._breaks
            self._note(stream, block, data, now)
        elif verdict.kind is Kind.COPY and not unchanged:
            self.wary_until = now + _WARY_SECONDS
        return verdict

    def blocks(self, now: float) -> list[PartKey]:
        """Those that it still sends."""
        heard = {key: stream.heard for key, stream in self.streams.items() if now - stream.heard < RECENT_SECONDS}
        latest = {offset: at for (offset, _), at in heard.items()}
        return [key for key, at in heard.items() if latest[key[0]] - at < _RECUT_SECONDS]

    def is_regular(self, stream: Stream) -> bool:
        return stream.breaks == self._breaks

    def will_stay_in_turn(self, packets: list[bytes], successors: bytes | None) -> bool:
        """Whether these blocks, frame after frame with their numbers counted on, leave nothing to decide."""
        blocks = [block for packet in packets if isinstance(block := ddp.parse(packet), ddp.Block)]
        if successors is None or self.trouble:
            return False
        run = list(blocks)
        for _ in range(16):
            run += [replace(block, sequence=successors[block.sequence]) for block in run[-len(blocks) :]]
        if self._counts:
            return all(self._follows(*pair) for pair in pairwise(run))
        return not any(self._follows(a, b) and b.offset == self._lowest for a, b in pairwise(run))

    def catch_up(self, data: bytes, at: float) -> None:
        """Notes a packet that came through the flow cache."""
        block = ddp.parse(data)
        if isinstance(block, ddp.Block) and block.data:
            self._note(self.streams[block.offset, len(block.data)], block, data, at)
            self.used = at
        else:
            self.lone_push = data

    def _note(self, stream: Stream, block: ddp.Block, data: bytes, now: float) -> None:
        key = block.offset, len(block.data)
        self._bytes += 0 if self.streams.pop(key, None) else key[1]
        self.streams[key], stream.packet, stream.heard = stream, data, now
        while len(self.streams) > MAX_PARTS or self._bytes > MAX_BYTES:
            oldest = next(iter(self.streams))
            del self.streams[oldest]
            self._bytes -= oldest[1]
        self._last, self.heard, self.pixel_type, self.lone_push = block, now, block.pixel_type, None

    def note_push(self, data: bytes) -> None:
        self.lone_push = data

    def note_use(self, now: float) -> None:
        self.used = now

    def _is_in_turn(self, stream: Stream, block: ddp.Block, data: bytes, follows: bool, now: float) -> bool:
        tracker, number = stream.sequence, block.sequence
        if not self._counts:  # it has no numbers, or shares them with other receivers
            return number == tracker.last or (tracker.step is not None and tracker.expects(number))
        if follows and stream.packet.endswith(block.data):
            return True
        # A late packet may seem to follow. Its block's own count then tells, or else the time.
        if follows and (tracker.expects(number) or now < self._uneven_until):
            return not (now < self.wary_until and tracker.is_early_return(data, now))
        # Where the counter steps with each frame, a new block of this frame or the next cannot be late.
        if self._by_frame and (last := self._last) and (number == last.sequence or _steps(last, block)):
            return not tracker.has_seen(data, now - LATE_SECONDS) or tracker.is_on_beat(number, now)
        return tracker.is_on_beat(number, now)

    def _learn_counter(self, last: ddp.Block, block: ddp.Block, stuck: bool) -> None:
        if stuck:
            self._counts = False
        elif block.sequence == last.sequence and block.offset != last.offset:
            self._by_frame = True
        elif block.offset > last.offset and not last.push and _steps(last, block):
            self._by_frame = False

    def _count_through_zero(self) -> None:
        self._numbering = DDP._replace(skips_zero=False)
        for stream in self.streams.values():
            stream.sequence.count_through_zero()

    def _follows(self, last: ddp.Block, block: ddp.Block) -> bool:
        """Whether number and offset are both those of the next packet."""
        if block.offset > last.offset and not last.push:
            return _steps(last, block) or block.sequence == last.sequence
        return _steps(last, block) and block.offset == self._lowest


def _steps(last: ddp.Block, block: ddp.Block) -> bool:
    return block.sequence == (last.sequence + 1) % 16 or (last.sequence, block.sequence) == (15, 1)
