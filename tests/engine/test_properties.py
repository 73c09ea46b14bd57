"""Merge and sync against a plain model of the rules, and bounds under a crowd of invented senders."""

import gc
import random
from dataclasses import dataclass

import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, rule

from tests.support import chaos
from tests.support.packets import artdmx, ddp, sacn, sacn_sync
from tests.support.rig import DESK, Rig, output

SOURCES = st.integers(0, 3)


@dataclass(eq=False)
class Source:
    priority: int = 0
    heard: float = 0
    held_until: float = 0
    pending: bytes | None = None
    shown: bytes | None = None


class MergeAndSync(RuleBasedStateMachine):
    """One pixel, four sources that all name sync address 7, and a separate sync master."""

    def __init__(self):
        super().__init__()
        self.rig = Rig(self.table())
        self.live = {}  # by source
        self.sequence = [50] * 4
        self.syncs, self.shown = 0, [0, 0, 0]

    @staticmethod
    def table():
        return output(sacn={"universe": 1})

    def expire(self):
        self.live = {n: each for n, each in self.live.items() if self.rig.now - each.heard < 2.5}

    def winners(self):
        ready = [each for each in self.live.values() if each.shown]
        top = max((each.priority for each in ready), default=None)
        return [each for each in ready if each.priority == top]

    def release(self, source):
        if source.pending:
            source.shown, source.pending = source.pending, None
            if source in self.winners():
                self.shown = [max(slot) for slot in zip(*(each.shown for each in self.winners()), strict=True)]

    def send(self, source, levels, **keys):
        self.expire()
        self.sequence[source] += 1
        self.rig.send("sacn", sacn(1, levels, self.sequence[source], cid=bytes([source]) * 16, sync=7, **keys))

    @rule(number=SOURCES, priority=st.sampled_from([0, 100, 100, 150]), levels=st.binary(min_size=3, max_size=3))
    def data(self, number, priority, levels):
        self.expire()
        if number not in self.live:
            priority = 0  # one that joins above the others first waits for its 0xDD, which has tests of its own
        self.send(number, levels, priority=priority)
        source = self.live.setdefault(number, Source())
        source.priority, source.pending, source.heard = priority, levels, self.rig.now
        if self.rig.now >= source.held_until:
            self.release(source)

    @rule(number=SOURCES)
    def preview(self, number):
        self.send(number, b"\xff\xff\xff", priority=200, options=0x80)

    @rule(number=SOURCES)
    def stale_packet(self, number):
        self.expire()
        if number in self.live and self.rig.now - self.live[number].heard < 0.25:
            stale = self.rig.engine.sacn.universes[1].sources[bytes([number]) * 16, DESK].number - 2
            self.rig.send("sacn", sacn(1, b"\xff\xff\xff", stale, cid=bytes([number]) * 16, sync=7))
        else:
            self.preview(number)

    @rule()
    def sync(self):
        self.syncs += 1
        self.rig.send("sacn", sacn_sync(7, self.syncs, cid=b"m" * 16))
        for source in self.live.values():
            source.held_until = self.rig.now + 2.5
            self.release(source)

    @rule(seconds=st.sampled_from([0.021, 0.093, 0.93]))
    def wait(self, seconds):
        self.rig.wait(seconds)
        for source in sorted(self.live.values(), key=lambda each: each.held_until):
            if self.rig.now >= source.held_until:
                self.release(source)

    @rule()
    def reload(self):
        self.rig.reload(self.table())

    @invariant()
    def shows_what_the_model_does(self):
        assert (self.rig.frames or [[0, 0, 0]])[-1] == self.shown


MergeAndSync.TestCase.settings = settings(max_examples=25, derandomize=True, deadline=None, database=None)
TestMergeAndSync = MergeAndSync.TestCase


def test_thousands_of_invented_senders_leave_memory_bounded_and_the_show_running():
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

    crowd(range(1000))
    gc.collect()
    before = len(gc.get_objects())
    crowd(range(1000, 2000))
    gc.collect()
    assert len(gc.get_objects()) - before < 300
    assert rig.frames == [[9, 8, 7]] * 20
    assert len(rig.hints()) < 25 and rig.engine.groups() == {1}


@pytest.mark.parametrize("seed", range(10))
def test_no_order_of_packets_and_reloads_raises_or_spins(seed):
    chaos.run(seed)


def test_ddp_blocks_at_ever_new_offsets_leave_memory_bounded():
    rig = Rig(output(ddp={}))
    for n in range(200):
        rig.send("ddp", ddp(n, bytes(60000)), sender=DESK)
        rig.send("ddp", ddp(0, b"abc"), sender=f"10.0.1.{n}")
    hosts = rig.engine.ddp.hosts
    assert len(hosts) == 5 and sum(len(block.levels) for block in hosts[DESK].blocks.values()) < 8_100_000
