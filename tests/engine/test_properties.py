"""Merge and sync against a plain model of the rules, and bounds under a crowd of invented senders."""

import random
import tracemalloc

from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, rule

from tests.support.packets import artdmx, ddp, sacn, sacn_sync
from tests.support.rig import Rig, output

SOURCES = st.integers(0, 3)


class MergeAndSync(RuleBasedStateMachine):
    """One pixel, four sources that all name sync address 7, and a separate sync master."""

    def __init__(self):
        super().__init__()
        self.rig = Rig(self.table())
        self.live = {}  # source: priority, levels, time heard
        self.sequence = [0] * 4
        self.syncs, self.held_until = 0, 0
        self.staged, self.shown, self.addressed = None, None, False

    @staticmethod
    def table():
        return output(sacn={"universe": 1})

    def merged(self):
        self.live = {n: each for n, each in self.live.items() if self.rig.now - each[2] < 2.5}
        top = max((priority for priority, _, _ in self.live.values()), default=None)
        winners = [levels for priority, levels, _ in self.live.values() if priority == top]
        return top, [max(slot) for slot in zip(*winners, strict=True)]

    def send(self, source, levels, **keys):
        self.sequence[source] += 1
        self.rig.send("sacn", sacn(1, levels, self.sequence[source], cid=bytes([source]) * 16, sync=7, **keys))

    def release(self):
        if self.rig.now >= self.held_until:
            self.shown = self.staged

    @rule(source=SOURCES, priority=st.sampled_from([0, 100, 100, 150]), levels=st.binary(min_size=3, max_size=3))
    def data(self, source, priority, levels):
        self.send(source, levels, priority=priority)
        self.live[source] = priority, levels, self.rig.now
        top, merged = self.merged()
        if priority == top:
            self.staged, self.addressed = merged, True
            self.release()

    @rule(source=SOURCES)
    def preview(self, source):
        self.send(source, b"\xff\xff\xff", priority=200, options=0x80)

    @rule(source=SOURCES)
    def stale_packet(self, source):
        self.merged()
        if source in self.live:
            self.rig.send("sacn", sacn(1, b"\xff\xff\xff", self.sequence[source] - 2, cid=bytes([source]) * 16, sync=7))

    @rule(source=SOURCES)
    def terminate(self, source):
        top, _ = self.merged()
        self.send(source, b"", options=0x40)
        if leaver := self.live.pop(source, None):
            self.wait(0.0500001)
            if not self.merged()[1]:
                self.held_until = 0
            elif leaver[0] == top:
                self.staged = self.merged()[1]
            self.release()

    @rule()
    def sync(self):
        self.syncs += 1
        self.rig.send("sacn", sacn_sync(7, self.syncs, cid=b"m" * 16))
        if self.addressed:
            self.shown, self.held_until = self.staged, self.rig.now + 2.5

    @rule(seconds=st.sampled_from([0.021, 0.93, 2.61]))
    def wait(self, seconds):
        self.rig.wait(seconds)
        self.release()

    @rule()
    def reload(self):
        self.rig.reload(self.table())

    @invariant()
    def shows_what_the_model_does(self):
        assert (self.rig.frames or [[0, 0, 0]])[-1] == (self.shown or [0, 0, 0])


MergeAndSync.TestCase.settings = settings(max_examples=150, derandomize=True, deadline=None, database=None)
TestMergeAndSync = MergeAndSync.TestCase


def test_ten_thousand_invented_senders_leave_memory_bounded_and_the_show_running():
    rig = Rig(output(sacn={"universe": 1}, artnet={"universe": 1}, ddp={}))
    chance = random.Random(1)

    def crowd(numbers):
        for n in numbers:
            if n % 100 == 0:
                rig.send("sacn", sacn(1, [9, 8, 7], n // 100))
                rig.wait(0.025)
            sender, cid = f"10.1.{n >> 8}.{n & 255}", chance.randbytes(16)
            lower = sacn(1, b"\xff" * 512, cid=cid, priority=99, sync=n + 2)
            rig.send("sacn", lower, sacn(n + 2, b"abc", cid=cid), sacn_sync(n + 2, cid=cid), sender=sender)
            rig.send("artnet", artdmx(1, b"abc"), artdmx(n + 2, b"abc"), sender=sender)
            rig.send("ddp", ddp(0, b"abc"), ddp(3 + n, b"abc"), sender=sender)

    crowd(range(8000))
    tracemalloc.start()
    crowd(range(8000, 10_000))
    grown, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert grown < 50_000
    assert rig.frames == [[9, 8, 7]] * 100
    assert len(rig.hints()) < 25 and rig.engine.sacn.groups() == {1}
