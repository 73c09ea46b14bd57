"""Sources that join and leave: 0xDD, priorities, and a dimmer from a second desk."""

import pytest

from tests.support.packets import artdmx, sacn
from tests.support.rig import Rig, output
from tests.support.streams import Timed, address, changes, moving, play, rig_for, seen, stream

GUEST = {"cid": b"g" * 16, "priority": 150, "sender": "10.0.0.2"}


def guest_packets(at, slots, number, parts=2, **keys):
    packets = [sacn(1 + part, slots, number, cid=GUEST["cid"], priority=150, **keys) for part in range(parts)]
    return [Timed(at + n * 0.0001, "sacn", data, GUEST["sender"], -1, n) for n, data in enumerate(packets)]


@pytest.mark.parametrize("ahead", [1, 2, 18, 19, 100, -3])
@pytest.mark.parametrize("keys", [{"start_code": 0xDD}, {"start_code": 0x17}])
def test_a_packet_without_levels_costs_no_frame_whatever_its_number(ahead, keys):
    rig = rig_for("sacn", 1)
    play(
        rig,
        stream("sacn", moving(30, 1)),
        [Timed(0.11, "sacn", sacn(1, [100] * 3, 5 + ahead, **keys), "10.0.0.1", 0, 0)],
    )
    assert seen(rig) == moving(30, 1) and not rig.hints()


@pytest.mark.parametrize("shared", [False, True])
def test_0xdd_between_all_frames_is_no_error_with_either_counter(shared):
    rig = rig_for("sacn", 1)
    for n in range(140):
        numbers = (2 * n, 2 * n + 1) if shared else (n, n + 100)
        rig.send("sacn", sacn(1, [n] * 3, numbers[0]), sacn(1, [100] * 3, numbers[1], start_code=0xDD))
        rig.wait(0.025)
    assert seen(rig) == moving(140, 1, 0) and rig.engine.sacn.universes[1].sequence_errors == 0


@pytest.mark.parametrize("sync", [False, True])
@pytest.mark.parametrize(("level", "delay"), [(0, -0.005), (0, 0.001), (0, 0.06), (255, 0.06)])
def test_a_higher_source_that_drives_no_slot_causes_no_blink(level, delay, sync):
    rig = rig_for("sacn", 2)
    guest = stream("sacn", [(level, level)] * 20, interval=0.1, start=0.21, **GUEST)
    priorities = guest_packets(0.21 + delay, bytes(512), 100, start_code=0xDD)
    assert not play(rig, stream("sacn", moving(44, 2), interval=0.05, sync=sync), guest, priorities)
    assert changes(seen(rig)) == moving(44, 2)


@pytest.mark.parametrize("interval", [0.03, 1])
@pytest.mark.parametrize("picture", [(200, 200), (0, 0), (200, 0)])
def test_a_higher_source_without_0xdd_takes_all_its_universes_over_at_once(picture, interval):
    rig = rig_for("sacn", 2)
    guest = stream("sacn", [picture] * round(2 / interval), interval=interval, start=0.21, **GUEST)
    play(rig, stream("sacn", [(9, 9)] * 40, interval=0.05), guest)
    assert changes(seen(rig)) == [(9, 9), picture]
    assert rig.times["strip"][seen(rig).index(picture)] <= 100.21 + 0.1


def test_a_takeover_that_falls_inside_a_paced_frame_is_whole():
    rig = rig_for("sacn", 2)
    guest = stream("sacn", moving(8, 2, 101), interval=0.032, gap=0.008, start=0.21, **GUEST)
    play(rig, stream("sacn", [(9, 9)] * 20), guest)
    assert all(a == b for a, b in seen(rig)) and seen(rig)[-1] == (108, 108)


def test_a_source_whose_0xdd_claims_its_slots_is_shown_whole_and_at_once():
    rig = rig_for("sacn", 2)
    guest = guest_packets(0.21, bytes(3), 0) + guest_packets(0.211, [150] * 3, 1, start_code=0xDD)
    play(rig, stream("sacn", [(9, 9)] * 2, interval=0.1), guest, until=0.23)
    assert changes(seen(rig)) == [(9, 9), (0, 0)]


def test_a_termination_hands_all_universes_back_at_once():
    rig = rig_for("sacn", 2)
    guest = guest_packets(0, [200] * 3, 0) + guest_packets(0.3, [], 1, options=0x40)
    play(rig, guest, stream("sacn", [(9, 9)], start=0.01), until=0.4)
    assert seen(rig) == [(200, 200), (9, 9)]


def test_a_waiting_source_is_shown_when_the_other_ends():
    rig = rig_for("sacn", 2, on_loss="blackout")
    ends = [Timed(0.3, "sacn", sacn(1 + part, [], 2, options=0x40), "10.0.0.1", 0, part) for part in range(2)]
    play(rig, stream("sacn", [(9, 9)]), guest_packets(0.25, [0, 0, 0, 0, 0, 0, 1], 0), ends, until=0.4)
    assert changes(seen(rig)) == [(9, 9), (0, 0)] and rig.engine.showing("strip") == {"live"}


@pytest.mark.parametrize(("protocol", "build"), [("sacn", sacn), ("artnet", artdmx)])
def test_pixels_wait_for_their_sync_whatever_the_dimmers_desk_does(protocol, build):
    keys = address(protocol)
    keys[protocol] |= {"dimmer_universe": 9, "dimmer_channel": 1}
    rig = Rig(output(pixels=2, **keys))
    pixels = stream(protocol, moving(30, 2), gap=0.008, sync=True, start=0.001)
    pixels = [each._replace(at=each.at + 0.008 * (each.part is None)) for each in pixels]
    desk = [Timed(n * 0.007, protocol, build(9, [255, 0], n + 1), "10.0.0.2", n, 8) for n in range(110)]
    assert not play(rig, pixels, desk)
    assert changes(seen(rig))[-29:] == moving(30, 2)[1:]
    first_shown = [rig.times["strip"][seen(rig).index(picture)] for picture in moving(30, 2)[5:]]
    assert first_shown == pytest.approx([100 + each.at for each in pixels if each.part is None][5:], abs=1e-6)


@pytest.mark.parametrize("protocol", ["sacn", "artnet"])
def test_sync_is_per_sender(protocol):
    rig = rig_for(protocol, 2)
    synced = stream(protocol, [(1, None), (2, None)], sync=True)[:-1]
    play(rig, synced, stream(protocol, [(None, 7), (None, 8)], start=0.1, sender="10.0.0.2"), until=1)
    assert seen(rig)[-1] == (1, 8)


def test_a_termination_ends_only_its_own_universes_leds():
    segments = [{"pixels": 2, **address("sacn")}, {"pixels": 1, **address("sacn", 2)}]
    rig = Rig(output(segment=segments, on_loss="blackout"))
    play(rig, stream("sacn", [(9, 9, 9)]))
    for universe, picture in ((1, (0, 9, 9)), (3, (0, 9, 0)), (2, (0, 0, 0))):
        rig.send("sacn", sacn(universe, [], 2, options=0x40))
        rig.wait(0.06)
        assert seen(rig)[-1] == picture
