"""Frames over several universes, without sync."""

import itertools

import pytest

from tests.support.packets import artdmx, sacn
from tests.support.rig import Rig, output


def three_universes(**keys):
    """One pixel per universe."""
    return Rig(output(pixels=3, universe_size=3, sacn={"universe": 1}, artnet={"universe": 1}, **keys))


def packet(universe, frame):
    return sacn(universe, [frame] * 3, frame)


@pytest.mark.parametrize("order", list(itertools.permutations((1, 2, 3))))
def test_universes_in_any_order_make_one_whole_frame(order):
    rig = three_universes()
    rig.send("sacn", *(sacn(u, [u] * 3) for u in order))
    assert rig.frames == [[1, 1, 1, 2, 2, 2, 3, 3, 3]]
    rig.wait(1)
    assert len(rig.frames) == 1


def test_gaps_of_5_ms_inside_a_tick_do_not_tear():
    rig = three_universes()
    for frame, order in enumerate(itertools.permutations((1, 2, 3)), 1):
        for universe in order:
            rig.send("sacn", packet(universe, frame))
            rig.wait(0.005)
        rig.wait(0.005)
    assert rig.frames == [[frame] * 9 for frame in range(1, 7)]


def after_a_second_of_whole_frames():
    rig = three_universes()
    for frame in range(1, 41):
        rig.send("sacn", *(packet(u, frame) for u in (1, 2, 3)))
        rig.wait(0.025)
    rig.frames.clear()
    return rig


def test_a_regular_sender_that_stalls_in_mid_frame_does_not_tear():
    rig = after_a_second_of_whole_frames()
    rig.send("sacn", packet(1, 41))
    rig.wait(0.04)
    rig.send("sacn", packet(2, 41), packet(3, 41), *(packet(u, 42) for u in (1, 2, 3)))
    assert rig.frames == [[41] * 9, [42] * 9]


def test_a_regular_sender_that_stops_in_mid_frame_is_still_shown():
    rig = after_a_second_of_whole_frames()
    rig.send("sacn", packet(1, 41))
    rig.wait(0.051)
    assert rig.frames == [[41] * 3 + [40] * 6]


@pytest.mark.parametrize("changed", [(1,), (2,), (3,), (1, 2), (1, 3), (2, 3)])
def test_a_regular_sender_that_leaves_out_unchanged_universes_does_not_tear(changed):
    rig = after_a_second_of_whole_frames()
    rig.send("sacn", *(packet(u, 41) for u in changed))
    rig.wait(0.02)
    rig.send("sacn", *(sacn(u, [42] * 3, 42 if u in changed else 41) for u in (1, 2, 3)))
    assert rig.frames == [[41 if u in changed else 40 for u in (1, 2, 3) for _ in "rgb"], [42] * 9]


def test_a_repeat_shows_what_is_pending_and_starts_the_next_frame():
    rig = three_universes()
    rig.send("sacn", packet(1, 1), packet(2, 1), packet(1, 2))
    assert rig.frames == [[1] * 6 + [0] * 3]
    rig.send("sacn", packet(2, 2), packet(3, 2))
    assert rig.frames[1:] == [[2] * 9]


def test_a_universe_sent_every_2_s_is_held_and_stalls_nothing():
    rig = Rig(output(pixels=2, universe_size=3, artnet={"universe": 0}))
    for frame in range(160):
        if frame % 80 == 0:
            rig.send("artnet", artdmx(0, [9, 9, 9], frame // 80 + 1))
        rig.send("artnet", artdmx(1, [frame] * 3, frame + 1))
        rig.wait(0.025)
    assert rig.frames == [[9, 9, 9, frame, frame, frame] for frame in range(160)]


@pytest.mark.parametrize("interval", [0.025, 0.005])
@pytest.mark.parametrize("lost", [{1}, {2}, {3}, {1, 2}, {1, 2, 3}])
def test_lost_packets_spoil_only_their_own_frame(lost, interval):
    rig = three_universes()
    for frame in range(1, 7):
        rig.send("sacn", *(packet(u, frame) for u in (1, 2, 3) if frame != 3 or u not in lost))
        rig.wait(interval)
    assert rig.frames[:2] + rig.frames[-3:] == [[frame] * 9 for frame in (1, 2, 4, 5, 6)]
    assert len(rig.frames) == (5 if len(lost) == 3 else 6)


@pytest.mark.parametrize(("protocol", "build"), [("sacn", sacn), ("artnet", artdmx)])
def test_duplicated_packets_change_nothing(protocol, build):
    rig = three_universes()
    for frame in range(1, 5):
        rig.send(protocol, *(build(u, [frame] * 3, frame) for u in (1, 1, 2, 2, 3, 3)))
        rig.wait(0.025)
    assert rig.frames == [[frame] * 9 for frame in range(1, 5)]


@pytest.mark.parametrize(("size", "pixel_171"), [(510, [3, 4, 5]), (512, [1, 2, 3])])
def test_510_and_512_packing(size, pixel_171):
    rig = Rig(output(pixels=171, universe_size=size, sacn={"universe": 1}))
    rig.send("sacn", sacn(1, bytes(510) + b"\1\2"), sacn(2, [3, 4, 5]))
    assert rig.frames[-1][-3:] == pixel_171


def test_rgbw_fills_all_512_channels():
    rig = Rig(output(chip="sk6812-rgbw", order="RGBW", pixels=129, sacn={"universe": 1}))
    rig.send("sacn", sacn(1, bytes(508) + b"\1\2\3\4"), sacn(2, [5, 6, 7, 8]))
    assert rig.frames[-1][-8:] == [1, 2, 3, 4, 5, 6, 7, 8]


def test_start_channel_runs_on_into_the_next_universe():
    rig = Rig(output(pixels=2, sacn={"universe": 1, "channel": 507}))
    rig.send("sacn", sacn(1, bytes(506) + b"\1\2\3\4\x63\x63"), sacn(2, [5, 6]))
    assert rig.frames == [[1, 2, 3, 4, 5, 6]]


def test_outputs_share_a_universe_and_do_not_wait_for_each_other():
    rig = Rig(output(name="a", sacn={"universe": 1}), output(name="b", pixels=200, sacn={"universe": 1, "channel": 4}))
    rig.send("sacn", sacn(1, [1, 2, 3, 4, 5, 6]))
    assert dict(rig.shown) == {"a": [[1, 2, 3]]}
    rig.wait(0.02)
    assert rig.shown["b"] == [[4, 5, 6] + [0] * 597]


@pytest.mark.parametrize(("protocol", "build"), [("sacn", sacn), ("artnet", artdmx)])
def test_a_short_packet_holds_the_channels_it_leaves_out(protocol, build):
    rig = Rig(output(pixels=2, **{protocol: {"universe": 1}}))
    rig.send(protocol, build(1, [1] * 6, 1), build(1, [2] * 3, 2))
    assert rig.frames[-1] == [2, 2, 2, 1, 1, 1]
