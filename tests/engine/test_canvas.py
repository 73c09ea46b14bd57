"""Ownership, signal loss and takeover."""

import pytest

from bridge.pixels.patterns import override
from tests.support.packets import artdmx, artpoll, ddp, sacn
from tests.support.rig import Rig, output

RED, BLUE, BLACK = [255, 0, 0], [0, 0, 255], [0, 0, 0]


def test_one_protocol_owns_an_output_until_it_falls_silent():
    rig = Rig(output(sacn={"universe": 1}, ddp={}, on_loss="blackout"))
    for n in range(10):
        rig.send("ddp", ddp(0, RED))
        rig.send("sacn", sacn(1, BLUE, n), sender="10.0.0.2")
        rig.wait(0.025)
    assert rig.frames == [RED] * 10
    assert rig.dropped() == {("sacn", "output_busy"): 10}
    assert rig.hints() == [
        'Conflict on output "strip": DDP from 10.0.0.1 has it, so sACN from 10.0.0.2 is ignored. Stop one of the two.'
    ]
    for n in range(10, 13):
        rig.wait(1)
        rig.send("sacn", sacn(1, BLUE, n), sender="10.0.0.2")
    assert rig.frames[10:] == [BLUE]


def test_termination_frees_the_output_for_another_protocol():
    rig = Rig(output(sacn={"universe": 1}, ddp={}))
    rig.send("sacn", sacn(1, BLUE), sacn(1, [], 1, options=0x40))
    rig.wait(0.1)
    rig.send("ddp", ddp(0, RED))
    assert rig.frames == [BLUE, RED]


def test_protocols_on_different_segments_work_together():
    rig = Rig(output(segment=[{"pixels": 1, "sacn": {"universe": 1}}, {"pixels": 1, "ddp": {}}]))
    rig.send("sacn", sacn(1, RED))
    rig.send("ddp", ddp(0, BLUE))
    assert (rig.frames, rig.hints()) == ([RED + BLACK, RED + BLUE], [])


@pytest.mark.parametrize(("on_loss", "after"), [("hold", []), ("blackout", [BLACK])])
@pytest.mark.parametrize(
    ("protocol", "packet", "timeout"),
    [("sacn", sacn(1, RED), 2.5), ("artnet", artdmx(1, RED), 6), ("ddp", ddp(0, RED), 2.5)],
)
def test_silence_brings_the_loss_policy_and_no_other_colour(protocol, packet, timeout, on_loss, after):
    rig = Rig(output(sacn={"universe": 1}, artnet={"universe": 1}, ddp={}, on_loss=on_loss))
    rig.send(protocol, packet)
    rig.wait(timeout - 0.01)
    assert (rig.frames, rig.engine.arbiters["strip"].state) == ([RED], "live")
    rig.wait(0.02)
    assert (rig.frames, rig.engine.arbiters["strip"].state) == ([RED, *after], "lost")
    rig.wait(10)
    assert rig.frames == [RED, *after] and rig.engine.next_deadline() == float("inf")


@pytest.mark.parametrize("timeout", [0.5, 30])
def test_loss_timeout_is_settable(timeout):
    rig = Rig(output(sacn={"universe": 1}, on_loss="blackout", loss_timeout=timeout))
    rig.send("sacn", sacn(1, RED))
    rig.wait(60)
    assert rig.times["strip"] == pytest.approx([100, 100 + timeout])


def test_termination_is_loss_at_once():
    rig = Rig(output(sacn={"universe": 1}, on_loss="blackout"))
    rig.send("sacn", sacn(1, RED), *(sacn(1, BLUE, n, options=0x40) for n in (1, 2, 3)))
    rig.wait(0.06)
    assert rig.frames == [RED, BLACK]


def test_a_fade_after_termination_starts_from_full():
    rig = Rig(output(sacn={"universe": 1}, on_loss="fade", fade_seconds=1))
    rig.send("sacn", sacn(1, RED))
    rig.wait(0.9)
    rig.send("sacn", sacn(1, RED, 1, options=0x40))
    rig.wait(0.1)
    assert 235 < rig.frames[-1][0] < 255


def test_a_fade_falls_evenly_keeps_its_hue_and_yields_to_new_data():
    rig = Rig(output(sacn={"universe": 1}, on_loss="fade", fade_seconds=1))
    rig.send("sacn", sacn(1, [200, 100, 0]))
    rig.wait(3.01)
    assert rig.frames[-1] == [100, 50, 0]
    rig.send("sacn", sacn(1, [200, 100, 0], 1))
    start = len(rig.frames) - 1
    rig.wait(10)
    reds = [frame[0] for frame in rig.frames[start:]]
    assert reds == sorted(reds, reverse=True) and (reds[0], reds[-1]) == (200, 0) and len(reds) > 30


def test_after_a_blackout_one_universe_does_not_bring_back_the_others():
    rig = Rig(output(pixels=2, universe_size=3, sacn={"universe": 1}, on_loss="blackout"))
    rig.send("sacn", sacn(1, RED), sacn(2, RED))
    rig.wait(3)
    rig.send("sacn", sacn(1, BLUE, 1))
    rig.wait(0.1)
    assert rig.frames == [RED * 2, BLACK * 2, BLUE + BLACK]


def test_a_takeover_expires_into_the_newest_frame():
    rig = Rig(output(sacn={"universe": 1}))
    rig.engine.set_override("strip", override("green", "solid", (0, 9, 0), rig.now, rig.now + 1), rig.now)
    rig.send("sacn", sacn(1, RED))
    rig.wait(0.9)
    assert {tuple(frame) for frame in rig.frames} == {(0, 9, 0)}
    rig.wait(0.2)
    assert rig.frames[-1] == RED


def test_only_allowed_senders_drive_or_get_answers():
    rig = Rig(output(artnet={"universe": 0}), network={"allow": ["10.0.0.0/30", "192.168.1.9"]})
    assert rig.send("artnet", artdmx(0, BLUE), artpoll(), sender="10.0.0.4") is None
    rig.send("artnet", artdmx(0, RED), sender="192.168.1.9")
    assert (rig.frames, rig.dropped()) == ([RED], {("artnet", "not_allowed"): 2})
    assert "10.0.0.4" in rig.hints()[0] and "allow" in rig.hints()[0]
