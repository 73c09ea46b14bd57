"""The engine's parts, each alone."""

import gc
import weakref

import pytest

from bridge import native
from bridge.engine.events import Picture
from bridge.engine.frames import Counter, Feed, Outlet, Part, Stream, Table
from bridge.engine.frames.rhythm import Arrival, learn
from bridge.engine.frames.sequence import Kind, NumberedStream
from bridge.engine.inputs import artnet, host, sacn
from tests.support import packets
from tests.support.rig import Rig, output

A, B, C = (1, 0), (2, 0), (3, 0)
SACN, ARTNET, DDP = sacn.NUMBERING, artnet.NUMBERING, host.NUMBERING


class Tracker:
    """One stream, whose packets are a number and then the levels. The rules see each."""

    def __init__(self, numbering):
        self.table, self.stream = Table(0, 0, print), NumberedStream(1, Counter(255), numbering)
        self.stream.expect(bytes(2), b"\0", number_at=0, number_bits=255, levels_at=1, count=1)

    def judge(self, number, levels, now):
        self.table.offer(b"", "", 0, now)
        verdict = self.stream.judge(number, levels, 0, now)
        if verdict.usable:
            self.table.put(self.stream, bytes([number]) + levels, 0, verdict.lost, now)
        return verdict


def verdicts(numbering, numbers, interval=0.025):
    """A letter for each: New, Restart, Copy or Late, or how many were lost. A number always has the same bytes."""
    tracker, letters = Tracker(numbering), ""
    for n, number in enumerate(numbers):
        verdict = tracker.judge(number, bytes([number]), n * interval)
        letters += str(verdict.lost) if verdict.lost else verdict.kind.name[0]
    return letters


class TestTracker:
    @pytest.mark.parametrize(
        ("numbering", "numbers", "expected"),
        [
            (SACN, [5, 6, 9, 8, 7, 9, 10], "NN2LLCN"),
            (SACN, [254, 255, 0, 1], "NNNN"),
            (SACN, [254, 255, 1, 0, 2], "NNNLN"),
            (SACN, [254, 255, 2, 3], "NN2N"),
            (SACN, [100, 101, 30, 31], "NNRN"),
            (SACN, [14, 15, 0, 1, 2], "NNLRN"),
            (SACN, [50, 51, 40, 52, 41, 53], "NNLNLN"),
            (ARTNET, [10, 11, 12, 0, 1], "NNNRN"),
            (ARTNET, [10, 11, 12, 9, 13], "NNNLN"),
            (ARTNET, [0, 4, 8, 12, 20, 16, 24], "NNNN1LN"),
            (ARTNET, [10, 12, 15, 18], "NNN2"),
            (DDP, [12, 13, 14, 15, 1, 3, 2], "NNNNN1L"),
            (DDP, [12, 13, 14, 15, 0, 1], "NNNNNN"),
        ],
    )
    def test_verdicts(self, numbering, numbers, expected):
        assert verdicts(numbering, numbers) == expected

    def test_a_sender_that_stays_behind_is_believed_after_three_packets_and_a_quarter_second(self):
        assert verdicts(SACN, [50, 51, 40, 41, 42, 43, 44], interval=0.1) == "NNLLLRN"
        assert verdicts(SACN, [50, 51, 40, 41, 42, 43, 44, 45], interval=0.06) == "NNLLLLRN"

    def test_a_counter_that_always_goes_back_early_costs_one_packet_in_all(self):
        assert verdicts(SACN, [*range(10)] * 3) == "N" * 10 + "LR" + "N" * 18

    @pytest.mark.parametrize(("after", "kind"), [(0.003, Kind.COPY), (0.005, Kind.NEW)])
    def test_without_numbers_only_an_echo_is_a_copy(self, after, kind):
        tracker = Tracker(ARTNET)
        tracker.judge(0, b"s", 1)
        assert tracker.judge(0, b"s", 1 + after).kind is kind

    @pytest.mark.parametrize(
        ("number", "packet", "own"),
        [
            (100, b"a", True),
            (100, b"x", False),
            (101, b"x", True),
            (90, b"x", True),
            (110, b"x", True),
            (9, b"x", False),
        ],
    )
    def test_a_twins_packet_repeats_a_known_one_or_has_a_number_nearby(self, number, packet, own):
        tracker = Tracker(SACN)
        tracker.judge(100, b"a", 1)
        tracker.judge(102, b"c", 1)
        assert tracker.stream.could_be_own(number, packet, since=0) is own


def arrivals(order, gap, interval, frames=6):
    return [Arrival(0, key, n, n * interval + place * gap) for n in range(frames) for place, key in enumerate(order)]


class TestRhythm:
    @pytest.mark.parametrize("order", [(A, B, C), (B, C, A), (C, B, A)])
    @pytest.mark.parametrize(("gap", "paced"), [(0.0001, False), (0.008, True)])
    def test_order_and_pace_from_any_start(self, order, gap, paced):
        rhythm = learn(arrivals(order, gap, 0.025)[1:], order)
        assert (rhythm.order, rhythm.paced) == (order, paced)
        assert (rhythm.gap, rhythm.pause) == pytest.approx((gap, 0.025 - 2 * gap))
        assert gap < rhythm.usual <= rhythm.quiet == pytest.approx(max(0.012, 2 * gap))

    def test_a_shuffling_sender_has_no_order_and_is_quiet_before_its_next_frame(self):
        orders = [(A, B, C), (C, B, A), (B, A, C), (A, C, B), (B, C, A), (C, A, B)]
        rhythm = learn(
            [Arrival(0, key, n, n * 0.01 + k * 0.001) for n, o in enumerate(orders) for k, key in enumerate(o)],
            orders[0],
        )
        assert rhythm.order == () and 0.001 < rhythm.usual < rhythm.quiet < 0.008

    def test_two_frames_or_a_backlog_teach_nothing(self):
        assert learn(arrivals((A, B), 0.001, 0.025, frames=2), (A, B)) is None
        assert learn(arrivals((A, B), 0.0001, 0.001), (A, B)) is None

    def test_keep_alives_that_are_far_apart_are_no_frame(self):
        rhythm = learn(arrivals((A, B), 0.4, 1), (A, B))
        assert (rhythm.order, rhythm.quiet) == ((), 0.012)

    @pytest.mark.parametrize("order", [(A, B, C), (C, A, B)])
    def test_a_sender_that_leaves_parts_out_of_its_bursts_still_has_an_order(self, order):
        first, second, third = order
        bursts = [order, (first, third), (second,), (second, third), (first, second), (first,)]
        heard = [
            Arrival(0, key, n, n * 0.025 + k * 0.0001) for n, each in enumerate(bursts) for k, key in enumerate(each)
        ]
        rhythm = learn(heard, (A, B, C))
        assert (rhythm.order, rhythm.strict, rhythm.paced) == (order, True, False) and rhythm.brief < 0.003


def two_segments():
    return Rig(output(segment=[{"pixels": 1, "sacn": {"universe": 1 + n}, "ddp": {"offset": 3 * n}} for n in range(2)]))


class TestArbiter:
    def test_a_picture_needs_a_frame_only_where_it_is_seen(self):
        rig = two_segments()
        rig.send("sacn", packets.sacn(1, b"abc"))
        rig.wait(0.02)
        arbiter = rig.engine.arbiters["strip"]
        assert not arbiter.play("idle", Picture(b"iiiiii\0", frozenset([0]))) and not arbiter.play("manual", None)
        assert arbiter.play("idle", Picture(b"iiiiii\0", frozenset([0, 1])))
        assert arbiter.frame(0).channels == b"abciii\0" and arbiter.play("idle", None)

    def test_a_picture_of_the_wrong_size_is_refused(self):
        with pytest.raises(ValueError, match="3 channels does not fit 7"):
            two_segments().engine.arbiters["strip"].play("manual", Picture(b"abc", frozenset([0])))

    def test_a_new_owner_starts_from_black_whatever_it_sent_while_it_was_kept_out(self):
        rig = two_segments()
        rig.send("sacn", packets.sacn(1, b"abc"), packets.sacn(2, b"def"))
        rig.send("ddp", packets.ddp(0, b"uvwxyz"))
        rig.wait(3)
        rig.send("ddp", packets.ddp(0, b"x"))
        assert bytes(rig.frames[-1]) == b"x\0\0def"

    def test_only_the_owner_can_end_a_segment(self):
        rig = two_segments()
        rig.send("ddp", packets.ddp(3, b"xyz"))
        rig.send("sacn", *(packets.sacn(u, b"abc", n, options=0x40 * n) for n in (0, 1) for u in (1, 2)))
        rig.wait(0.1)
        assert [claim.signal for claim in rig.engine.arbiters["strip"].ownership.claims] == ["lost", "live"]


def test_an_engine_that_is_dropped_in_mid_frame_is_freed():
    rig = two_segments()
    rig.send("sacn", packets.sacn(1, b"abc", sync=7), packets.sacn_sync(7), packets.sacn(2, b"abc", sync=7))
    sources = [weakref.ref(source) for each in rig.engine.universes.values() for source in each.sources.values()]
    del rig
    gc.collect()
    assert [source() for source in sources] == [None, None]


@pytest.mark.skipif(native.PATH != "native", reason="Python checks its own bounds")
@pytest.mark.parametrize(
    "edit",
    [
        lambda stream, part: part.aim(Outlet(bytearray(3)), [(0, 4, 0)]),
        lambda stream, part: part.aim(Outlet(bytearray(9)), [(1, 4, 0)]),
        lambda stream, part: part.aim(Outlet(bytearray(9)), [(0, 1, -1)]),
        lambda stream, part: part.aim(Outlet.__new__(Outlet), []),
        lambda stream, part: stream.expect(bytes(9), b"", number_at=9, number_bits=0, levels_at=0, count=0),
        lambda stream, part: stream.expect(bytes(9), b"", number_at=0, number_bits=0, levels_at=0, count=5),
        lambda stream, part: stream.expect(bytes(9), b"", number_at=0, number_bits=0, levels_at=7, count=3),
        lambda stream, part: stream.expect(bytes(9), bytes(10), number_at=0, number_bits=0, levels_at=0, count=0),
        lambda stream, part: Table(0, 0, print).put(stream, b"abc", 0, 0, 0),
        lambda stream, part: setattr(stream, "successors", bytes(255)),
        lambda stream, part: setattr(stream, "ranks", bytes(3)),
        lambda stream, part: setattr(stream, "counter", None),
        lambda stream, part: setattr(stream, "parts", (stream,)),
        lambda stream, part: setattr(stream, "parts", (Part.__new__(Part),)),
        lambda stream, part: setattr(part, "shown", bytes(5)),
    ],
)
def test_no_edit_can_take_the_native_table_out_of_bounds(edit):
    stream = Stream(4, Counter(255))
    with pytest.raises((ValueError, TypeError)):
        edit(stream, Part(stream, Feed()))
