"""A reload keeps the picture and the sources."""

import gc
import weakref

import pytest

from bridge.pixels.patterns import override
from tests.support.packets import artdmx, ddp, sacn, sacn_sync
from tests.support.rig import Rig, output

RED, BLUE, BLACK = [255, 0, 0], [0, 0, 255], [0, 0, 0]
SENDERS = {
    "sacn": ({"universe": 1}, sacn(1, RED + BLUE)),
    "artnet": ({"universe": 1}, artdmx(1, RED + BLUE)),
    "ddp": ({}, ddp(0, RED + BLUE)),
}


@pytest.mark.parametrize("silence", [0, 60])
@pytest.mark.parametrize("protocol", SENDERS)
@pytest.mark.parametrize(
    ("change", "expected"),
    [
        ({}, RED + BLUE),
        ({"name": "renamed"}, RED + BLUE),
        ({"reverse": True}, BLUE + RED),
        ({"pixels": 1}, RED),
        ({"pixels": 3}, RED + BLUE + BLACK),
        ({"brightness": 0.2}, [51, 0, 0, 0, 0, 51]),
    ],
)
def test_the_held_picture_is_shown_in_the_new_layout(protocol, change, expected, silence):
    address, packet = SENDERS[protocol]
    table = output(pixels=2, **{protocol: address})
    rig = Rig(table)
    rig.send(protocol, packet)
    rig.wait(silence)
    rig.reload(table | change)
    rig.wait(60)
    assert rig.frames[-1] == expected and len(rig.frames) == (1 if "name" in change else 2)


def test_newly_read_channels_come_from_the_live_source():
    rig = Rig(output(sacn={"universe": 1}))
    rig.send("sacn", sacn(1, RED + BLUE))
    rig.reload(output(sacn={"universe": 1, "channel": 4}))
    assert rig.frames == [RED, BLUE]


def test_the_winning_source_is_not_forgotten():
    table = output(sacn={"universe": 1})
    rig = Rig(table)
    rig.send("sacn", sacn(1, BLUE, priority=150, cid=b"b" * 16))
    rig.reload(table)
    rig.send("sacn", sacn(1, RED))
    assert rig.frames == [BLUE, BLUE]


def test_a_reload_in_mid_frame_does_not_tear():
    table = output(pixels=2, universe_size=3, sacn={"universe": 1})
    rig = Rig(table)
    rig.send("sacn", sacn(1, RED), sacn(2, RED), sacn(1, BLUE, 1))
    rig.reload(table | {"gamma": 2.2})
    rig.send("sacn", sacn(2, BLUE, 1))
    assert rig.frames == [RED * 2, RED * 2, BLUE * 2]


def test_held_data_still_waits_for_its_sync():
    table = output(sacn={"universe": 1})
    rig = Rig(table)
    rig.send("sacn", sacn(1, RED, sync=7), sacn_sync(7), sacn(1, BLUE, 1, sync=7))
    rig.reload(table)
    rig.wait(0.5)
    rig.send("sacn", sacn_sync(7, 1))
    assert rig.frames == [RED, RED, BLUE]


def test_the_owner_keeps_the_output():
    table = output(sacn={"universe": 1}, ddp={})
    rig = Rig(table)
    rig.send("ddp", ddp(0, RED))
    rig.wait(0.1)
    rig.send("sacn", sacn(1, BLUE))
    rig.reload(table)
    rig.send("sacn", sacn(1, BLUE, 1))
    assert rig.frames == [RED, RED]


def test_loss_is_still_noticed_and_a_blackout_stays_black():
    table = output(sacn={"universe": 1}, on_loss="blackout")
    rig = Rig(table)
    rig.send("sacn", sacn(1, RED))
    rig.reload(table)
    rig.wait(3)
    rig.reload(table | {"pixels": 2})
    assert rig.frames == [RED, RED, BLACK, BLACK * 2]


def test_a_steady_stream_follows_a_reload_to_another_patch():
    rig = Rig(output(sacn={"universe": 1}))
    rig.send("sacn", sacn(1, RED, 0), sacn(1, RED, 1))
    rig.reload(output(sacn={"universe": 2}))
    rig.send("sacn", sacn(1, BLUE, 2))
    assert (rig.frames, rig.dropped()) == ([RED, RED, BLACK], {("sacn", "unpatched"): 1})


@pytest.mark.parametrize("protocol", SENDERS)
def test_the_old_buffers_are_freed_without_waiting_for_the_garbage_collector(protocol):
    address, packet = SENDERS[protocol]
    table = output(pixels=2, **{protocol: address})
    rig = Rig(table)
    rig.send(protocol, packet)
    arbiter = weakref.ref(rig.engine.arbiters["strip"])
    canvas = weakref.ref(arbiter().canvas)
    gc.disable()
    try:
        rig.reload(table)
        assert (arbiter(), canvas()) == (None, None)
    finally:
        gc.enable()


@pytest.mark.parametrize(("merge", "expected"), [("htp", [255, 0, 255]), ("ltp", BLUE)])
def test_newly_read_channels_are_merged_as_the_output_says(merge, expected):
    rig = Rig(output(merge=merge, sacn={"universe": 1}))
    rig.send("sacn", sacn(1, BLACK + RED), sacn(1, BLACK + BLUE, cid=b"b" * 16))
    rig.reload(output(merge=merge, sacn={"universe": 1, "channel": 4}))
    assert rig.frames[-1] == expected and len(rig.engine.live_channels("strip")) == 4


def test_a_handover_that_waits_for_its_push_is_finished_after_the_reload():
    table = output(pixels=2, sacn={"universe": 1}, ddp={}, loss_timeout=9)
    rig = Rig(table)
    rig.send("sacn", sacn(1, RED * 2))
    rig.wait(3)
    rig.send("ddp", ddp(0, BLUE, push=False))
    rig.reload(table)
    rig.send("ddp", ddp(0, b""))
    assert rig.frames == [RED * 2, RED * 2, BLUE + BLACK]


@pytest.mark.parametrize(("swapped", "dark"), [("name", "tree"), ("device", "roof")])
def test_a_blackout_stays_with_its_strip_when_two_outputs_swap_a_key(swapped, dark):
    roof = output(name="roof", device="/dev/spidev0.0", sacn={"universe": 1})
    tree = output(name="tree", device="/dev/spidev1.0", sacn={"universe": 2})
    rig = Rig(roof, tree)
    rig.send("sacn", sacn(1, RED), sacn(2, BLUE))
    rig.engine.set_override("roof", override("blackout", "solid", (0, 0, 0), rig.now, rig.now + 60), rig.now)
    rig.reload(roof | {swapped: tree[swapped]}, tree | {swapped: roof[swapped]})
    lit = "roof" if dark == "tree" else "tree"
    assert (rig.shown[dark][-1], rig.shown[lit][-1]) == (BLACK, BLUE)
