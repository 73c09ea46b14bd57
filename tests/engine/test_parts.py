"""The engine's parts, each alone."""

from math import inf

import pytest

from bridge.engine.events import Picture
from bridge.engine.frames.assembler import Assembler, Part
from bridge.engine.frames.gate import Gate, GateState
from bridge.engine.frames.rhythm import Arrival, learn
from bridge.engine.inputs.sequence import ARTNET, DDP, SACN, Kind, SequenceTracker, SharedCounter
from bridge.engine.show.arbiter import Arbiter
from bridge.engine.show.ownership import Conflict, Owner, Ownership, Signal
from bridge.engine.show.patch import Patch
from tests.support.rig import make_config, output

A, B, C = (1, 0), (2, 0), (3, 0)
SACN_DESKS, HOST = Owner("sacn", ""), Owner("ddp", "10.0.0.2")


def verdicts(numbering, numbers, interval=0.025):
    """A letter for each: New, Restart, Copy or Late, or how many were lost. A number always has the same bytes."""
    tracker, letters = SequenceTracker(numbering), ""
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
        tracker = SequenceTracker(ARTNET)
        tracker.judge(0, b"same", 1)
        assert tracker.judge(0, b"same", 1 + after).kind is kind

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
        tracker = SequenceTracker(SACN)
        tracker.judge(100, b"a", 1)
        tracker.judge(102, b"c", 1)
        assert tracker.could_be_own(number, packet, since=0) is own

    def test_a_counter_is_shared_if_it_goes_on_from_universe_to_universe(self):
        shared, own = SharedCounter(), SharedCounter()
        assert [shared.explains(n % 3, (250 + n) % 256) for n in range(9)] == [False] * 4 + [True] * 5
        assert not any(own.explains(n % 2, n // 2) for n in range(40))
        assert not shared.explains(0, 2)


def arrivals(order, gap, interval, frames=6):
    return [Arrival(key, n, n * interval + place * gap) for n in range(frames) for place, key in enumerate(order)]


class TestRhythm:
    @pytest.mark.parametrize("order", [(A, B, C), (B, C, A), (C, B, A)])
    @pytest.mark.parametrize(("gap", "paced"), [(0.0001, False), (0.008, True)])
    def test_order_and_pace_from_any_start(self, order, gap, paced):
        rhythm = learn(arrivals(order, gap, 0.025)[1:])
        assert (rhythm.order, rhythm.paced) == (order, paced)
        assert (rhythm.gap, rhythm.pause) == pytest.approx((gap, 0.025 - 2 * gap))
        assert gap < rhythm.usual <= rhythm.quiet == pytest.approx(max(0.012, 2 * gap))

    def test_a_shuffling_sender_has_no_order_and_is_quiet_before_its_next_frame(self):
        orders = [(A, B, C), (C, B, A), (B, A, C), (A, C, B), (B, C, A), (C, A, B)]
        rhythm = learn([Arrival(key, n, n * 0.01 + k * 0.001) for n, o in enumerate(orders) for k, key in enumerate(o)])
        assert rhythm.order == () and 0.001 < rhythm.usual < rhythm.quiet < 0.008

    def test_two_frames_or_a_backlog_teach_nothing(self):
        assert learn(arrivals((A, B), 0.001, 0.025, frames=2)) is None
        assert learn(arrivals((A, B), 0.0001, 0.001)) is None

    def test_keep_alives_that_are_far_apart_are_no_frame(self):
        rhythm = learn(arrivals((A, B), 0.4, 1))
        assert (rhythm.order, rhythm.quiet) == ((), 0.012)


class TestAssembler:
    @staticmethod
    def add(assembler, key, at=0.0, **keys):
        return [list(frame) for frame in assembler.add(Part(key, b"", at, **keys), 1)]

    def test_a_frame_ends_when_it_is_full_or_a_part_comes_again(self):
        assembler = Assembler(3)
        assert [self.add(assembler, key) for key in (B, A, C, A, B, A)] == [[], [], [[B, A, C]], [], [], [[A, B]]]

    def test_a_part_whose_last_packet_was_lost_begins_the_next_frame(self):
        assembler = Assembler(3)
        for key in (A, B, C, B, C):
            self.add(assembler, key)
        assert self.add(assembler, A, after_loss=True) == [[B, C]]

    def test_it_is_due_after_12_ms_of_quiet(self):
        assembler = Assembler(2)
        assert assembler.due == inf
        self.add(assembler, A, at=1)
        assert assembler.due == 1.012 and list(assembler.close()) == [A] and assembler.due == inf

    def test_it_stops_waiting_for_parts_that_this_sender_never_sends(self):
        assembler = Assembler(3)
        for arrival in arrivals((A, B), 0.001, 0.025, frames=12):
            ended = self.add(assembler, arrival.part, arrival.at)
        assert ended == [[A, B]]

    def test_a_withdrawn_part_no_longer_fills_the_frame(self):
        assembler = Assembler(2)
        self.add(assembler, A)
        assembler.withdraw(A)
        assert [self.add(assembler, key) for key in (B, C)] == [[], [[B, C]]]


class TestGate:
    def test_it_holds_from_a_sync_until_the_timeout(self):
        gate = Gate(4)
        gate.on_data(0)
        assert gate.state(0) is GateState.FREE and gate.on_sync(1)
        gate.on_data(4)
        assert [gate.state(now) for now in (1, 4.99, 5)] == [GateState.HOLDING, GateState.HOLDING, GateState.FREE]

    def test_for_ddp_the_time_runs_from_the_first_data(self):
        gate = Gate(0.5, counts_from_data=True)
        assert gate.state(9) is GateState.ARMED
        gate.on_data(10)
        gate.on_data(10.4)
        assert (gate.state(10.4), gate.state(10.5)) == (GateState.HOLDING, GateState.FREE)
        assert gate.on_sync(11) and gate.state(99) is GateState.ARMED

    def test_anothers_sync_counts_only_while_there_is_none_of_its_own(self):
        gate = Gate(2)
        assert [gate.on_sync(now, own) for now, own in enumerate([False, True, False, False])] == [1, 1, 0, 1]


def two_segments(**keys):
    segments = [{"pixels": 1, "sacn": {"universe": 1 + n}, "ddp": {"offset": 3 * n}} for n in range(2)]
    return make_config(output(segment=segments, **keys)).outputs[0]


class TestOwnership:
    def test_the_first_sender_keeps_a_segment_and_leaves_the_other_free(self):
        ownership = Ownership(Patch(two_segments()), None)
        assert ownership.hear(SACN_DESKS, "10.0.0.1", A, 0).segments == [0]
        lease = ownership.hear(HOST, HOST.host, (0, 6), 2.4)
        assert (lease.segments, lease.contested, lease.copies) == ([1], True, [(slice(3, 6), slice(3, 6))])
        assert ownership.conflict == Conflict("sacn", "10.0.0.1", "ddp", HOST.host, 2.4)
        assert ownership.tick(2.5) == set() and ownership.hear(HOST, HOST.host, (0, 6), 2.5).segments == [0, 1]

    @pytest.mark.parametrize(("loss_timeout", "silence"), [(None, 2.5), (1, 1), (9, 9)])
    def test_each_segment_is_lost_on_its_own(self, loss_timeout, silence):
        ownership = Ownership(Patch(two_segments()), loss_timeout)
        for key, now in ((A, 0), (B, 0), (B, 0.5)):
            ownership.hear(SACN_DESKS, "10.0.0.1", key, now)
        assert ownership.due == silence and ownership.tick(silence) == {0} and ownership.due == silence + 0.5
        assert ownership.tick(99) == {1} and ownership.claims[1].since == silence + 0.5 and ownership.due == inf

    def test_only_the_owner_can_end_a_segment(self):
        ownership = Ownership(Patch(two_segments()), None)
        ownership.hear(SACN_DESKS, "10.0.0.1", A, 0)
        ownership.hear(HOST, HOST.host, (3, 3), 0)
        ownership.end("sacn", {0, 1}, 1)
        assert ownership.due == 1 and ownership.tick(1) == {0}


class TestArbiter:
    @staticmethod
    def arbiter(**keys):
        table = two_segments(**keys)
        return Arbiter(table, Patch(table))

    @staticmethod
    def write(arbiter, owner, key, levels, now):
        arbiter.ownership.hear(owner, "10.0.0.1", key, now)
        return arbiter.write(owner, {key: Part(key, levels, now)}, now)

    def test_it_is_waiting_then_live_then_lost(self):
        arbiter = self.arbiter(on_loss="blackout")
        assert (arbiter.state, arbiter.senders) == (Signal.WAITING, {})
        assert self.write(arbiter, SACN_DESKS, A, b"abc", 0) and not self.write(arbiter, HOST, (0, 3), b"xyz", 0)
        assert (arbiter.state, arbiter.senders) == (Signal.LIVE, {"sacn": "10.0.0.1"})
        assert arbiter.frame(0).channels == b"abc\0\0\0\0" and arbiter.showing == {"live", "loss"}
        assert arbiter.tick(2.5) == (True, {0}) and arbiter.state is Signal.LOST
        assert arbiter.frame(2.5).channels == bytes(7)

    def test_a_picture_needs_a_frame_only_where_it_is_seen(self):
        arbiter = self.arbiter()
        self.write(arbiter, SACN_DESKS, A, b"abc", 0)
        assert not arbiter.play("idle", Picture(b"iiiiii\0", frozenset([0]))) and not arbiter.play("manual", None)
        assert arbiter.play("idle", Picture(b"iiiiii\0", frozenset([0, 1])))
        assert arbiter.frame(0).channels == b"abciii\0" and arbiter.play("idle", None)

    def test_a_picture_of_the_wrong_size_is_refused(self):
        with pytest.raises(ValueError, match="3 channels does not fit 7"):
            self.arbiter().play("manual", Picture(b"abc", frozenset([0])))

    def test_a_new_owner_starts_from_black(self):
        arbiter = self.arbiter()
        self.write(arbiter, SACN_DESKS, A, b"abc", 0)
        self.write(arbiter, HOST, (0, 1), b"x", 3)
        assert arbiter.frame(3).channels[:3] == b"x\0\0"
