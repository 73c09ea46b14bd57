import random

import pytest

from tests.support.packets import ddp
from tests.support.rig import Rig, output

RED, BLUE = [255, 0, 0], [0, 0, 255]
XLIGHTS_SYNC = bytes.fromhex("41008001000000000000")


@pytest.mark.parametrize("kind", [0x00, 0x01, 0x0B, 0x1B, 0x8B])
def test_the_type_byte_makes_no_difference(kind):
    rig = Rig(output(ddp={}))
    rig.send("ddp", ddp(0, [1, 2, 3], kind=kind))
    assert rig.frames == [[1, 2, 3]]


@pytest.mark.parametrize("size", [1, 7, 1440, 9000])
def test_blocks_of_any_size_in_any_order_reach_outputs_at_any_offset(size):
    chance = random.Random(size)
    data = chance.randbytes(9000)
    rig = Rig(output(name="a", pixels=1000, ddp={"offset": 2047}), output(name="b", pixels=700, ddp={"offset": 5047}))
    offsets = chance.sample(range(0, 9000, size), -(-9000 // size))
    rig.send("ddp", *(ddp(at, data[at : at + size], push=at == offsets[-1]) for at in offsets))
    assert dict(rig.shown) == {"a": [list(data[2047:5047])], "b": [list(data[5047:7147])]}


def test_a_separate_push_latches_every_output():
    rig = Rig(output(name="a", ddp={}), output(name="b", ddp={"offset": 3}))
    for colour in (RED, BLUE):
        before = len(rig.frames)
        rig.send("ddp", ddp(0, colour * 2, push=False))
        rig.wait(0.1)
        assert len(rig.frames) == before
        rig.send("ddp", XLIGHTS_SYNC)
        rig.wait(2)
    assert dict(rig.shown) == {"a": [RED, BLUE], "b": [RED, BLUE]}


def test_the_buffer_persists_between_frames():
    rig = Rig(output(pixels=2, ddp={}))
    rig.send("ddp", ddp(0, RED * 2), ddp(3, BLUE))
    assert rig.frames == [RED * 2, RED + BLUE]


@pytest.mark.parametrize("pushed_first", [False, True])
def test_output_resumes_whole_when_push_does_not_come_and_obeys_it_when_it_does(pushed_first):
    rig = Rig(output(pixels=2, ddp={}))
    if pushed_first:
        rig.send("ddp", ddp(0, [0] * 6))
    for frame in range(1, 41):
        rig.send("ddp", ddp(0, [frame] * 3, push=False), ddp(3, [frame] * 3, push=False))
        rig.wait(0.025)
    assert rig.frames[-20:] == [[frame] * 6 for frame in range(21, 41)]
    rig.send("ddp", XLIGHTS_SYNC, ddp(0, RED * 2, push=False))
    rig.wait(0.1)
    assert rig.frames[-1] == [40] * 6


def test_one_sequence_number_for_a_whole_frame_is_no_duplicate():
    rig = Rig(output(pixels=2, ddp={}))
    rig.send("ddp", ddp(0, RED, push=False, sequence=2), ddp(3, BLUE, sequence=2))
    assert rig.frames == [RED + BLUE]


def test_the_first_sender_keeps_the_output_until_it_falls_silent():
    rig = Rig(output(ddp={}))
    rig.send("ddp", ddp(0, RED))
    rig.send("ddp", ddp(0, BLUE), sender="10.0.0.2")
    assert rig.frames == [RED] and "DDP from 10.0.0.2 is ignored" in rig.hints()[0]
    rig.wait(2.6)
    rig.send("ddp", ddp(0, BLUE), sender="10.0.0.2")
    assert rig.frames == [RED, BLUE]


def test_a_long_stream_of_full_blocks_is_still_remembered():
    rig = Rig(output(ddp={}))
    for n in range(150):
        rig.send("ddp", ddp(0, bytes([n]) * 60000, sequence=n % 15 + 1))
        rig.wait(0.02)
    rig.send("ddp", ddp(0, [148] * 60000, sequence=148 % 15 + 1))
    assert rig.frames[-1] == [149] * 3


def test_of_the_hosts_without_a_segment_the_one_that_was_heard_longest_ago_is_forgotten():
    rig = Rig(output(ddp={}))
    for host in [0, 1, 2, 3, 0, 4]:
        rig.send("ddp", ddp(0, RED), sender=f"10.0.1.{host}")
        rig.wait(3)
    assert set(rig.engine.ddp.hosts) == {f"10.0.1.{host}" for host in (0, 2, 3, 4)}
