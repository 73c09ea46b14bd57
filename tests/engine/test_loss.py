"""Loss and ownership are per segment, and what was lost stays lost: also through a reload and under a sequence."""

from itertools import pairwise

import pytest

from bridge.engine.events import Picture
from bridge.pixels.patterns import override
from tests.support.packets import artdmx, ddp, sacn
from tests.support.rig import Rig, output
from tests.support.streams import (
    PROTOCOLS,
    address,
    changes,
    moving,
    play,
    rig_for,
    seen,
    stream,
    strip,
    unnumbered,
)

TIMEOUTS = {"sacn": 2.5, "artnet": 6, "ddp": 2.5}
OTHER = "10.0.0.2"
FADE = {"on_loss": "fade", "fade_seconds": 2, "loss_timeout": 1}


def send(rig, protocol, *picture, **keys):
    """One frame, and the time that it may take to be shown."""
    play(rig, stream(protocol, [picture], sync=protocol == "ddp", counter=unnumbered, **keys), until=0.02)


def segments(*protocols, **keys):
    return output(segment=[{"pixels": 1, **address(protocol, n)} for n, protocol in enumerate(protocols)], **keys)


def falls(levels):
    return all(a >= b for a, b in pairwise(levels))


@pytest.mark.parametrize("protocol", PROTOCOLS)
@pytest.mark.parametrize("on_loss", ["blackout", "fade", "hold"])
@pytest.mark.parametrize("reload", [None, {}, {"name": "renamed"}, {"reverse": True, "pixels": 1}])
@pytest.mark.parametrize("timeout", [None, 0.5])
def test_a_dead_senders_white_does_not_come_back(protocol, on_loss, reload, timeout):
    table = strip(protocol, 2, on_loss=on_loss, fade_seconds=0.1, **({"loss_timeout": timeout} if timeout else {}))
    rig = Rig(table)
    send(rig, protocol, 255, 255)
    rig.wait((timeout or TIMEOUTS[protocol]) + 0.2)
    if reload is not None:
        rig.reload(table | reload)
    rig.shown.clear()
    send(rig, protocol, 3, 3, sender=OTHER)
    assert [set(picture) for picture in seen(rig)] == [{3}]


@pytest.mark.parametrize("protocol", ["sacn", "artnet"])
def test_an_output_that_has_lost_a_source_does_not_get_it_back_from_one_that_has_not(protocol):
    quick = strip(protocol, 1, name="quick", on_loss="blackout", loss_timeout=0.5)
    tables = [quick | {"universe_size": 6}, strip(protocol, 1, name="slow", loss_timeout=30) | {"universe_size": 6}]
    rig = Rig(*tables)
    send(rig, protocol, 255, size=6)
    rig.wait(1)
    send(rig, protocol, 3, size=6, sender=OTHER)
    rig.reload(tables[0] | {"pixels": 2}, tables[1])
    send(rig, protocol, 4, size=6, sender=OTHER)
    assert changes(seen(rig)) == [(255,), (0,), (3,), (3, 3), (4, 4)]


@pytest.mark.parametrize(("protocol", "build"), [("sacn", sacn), ("artnet", artdmx)])
@pytest.mark.parametrize("on_loss", ["blackout", "fade"])
def test_the_dimmers_desk_keeps_no_pixels_alive(protocol, build, on_loss):
    rig = Rig(output(on_loss=on_loss, **{protocol: {"universe": 1, "dimmer_universe": 9, "dimmer_channel": 1}}))
    rig.send(protocol, build(9, [255, 0], 1), sender=OTHER)
    send(rig, protocol, 255)
    start = len(rig.frames) - 1
    for n in range(2, 50):
        rig.wait(0.25)
        rig.send(protocol, build(9, [255, 0], n), sender=OTHER)
    levels = [level for (level,) in seen(rig)[start:]]
    assert falls(levels) and (levels[0], levels[-1], rig.engine.arbiters["strip"].state) == (255, 0, "lost")


@pytest.mark.parametrize("protocol", PROTOCOLS)
@pytest.mark.parametrize("split", [False, True], ids=["one segment", "two segments"])
def test_a_part_that_does_not_return_in_mid_fade_never_gets_brighter(protocol, split):
    rig = Rig(segments(protocol, protocol, **FADE) if split else strip(protocol, 2, **FADE))
    send(rig, protocol, 200, 200)
    rig.wait(2)
    assert seen(rig)[-1] == (100, 100)
    start = len(rig.frames)
    play(rig, stream(protocol, [(200, None)] * 12, interval=0.1, sync=protocol == "ddp"))
    first, second = zip(*seen(rig)[start:], strict=True)
    assert falls([100, *second]) and second[-1] == 0 and set(first[3:]) == {200}


@pytest.mark.parametrize("protocol", PROTOCOLS)
@pytest.mark.parametrize("silence", [2, 5], ids=["in mid-fade", "after the fade"])
def test_new_data_resets_the_fade(protocol, silence):
    rig = rig_for(protocol, 1, **FADE)
    send(rig, protocol, 200)
    rig.wait(silence)
    send(rig, protocol, 200)
    rig.wait(0.9)
    assert seen(rig)[-1] == (200,)
    rig.wait(1.09)
    assert seen(rig)[-1] == (100,)
    rig.wait(1.1)
    assert seen(rig)[-1] == (0,)
    frames = len(rig.frames)
    rig.wait(10)
    assert len(rig.frames) == frames and rig.engine.next_deadline() == float("inf")


@pytest.mark.parametrize("protocol", PROTOCOLS)
@pytest.mark.parametrize("change", [{}, {"name": "renamed"}, {"pixels": 3}])
@pytest.mark.parametrize("one_returns", [False, True])
def test_a_fade_goes_on_through_a_reload(protocol, change, one_returns):
    table = strip(protocol, 2, **FADE)
    rig = Rig(table)
    send(rig, protocol, 200, 200)
    rig.wait(1.96)
    send(rig, protocol, 200 if one_returns else None, None)
    rig.shown.clear()
    rig.reload(table | change)
    assert seen(rig)[0][:2] == (200 if one_returns else 100, 100)
    rig.wait(1.1)
    assert falls([picture[1] for picture in seen(rig)]) and seen(rig)[-1][1] == 0 and len(rig.frames) > 30


@pytest.mark.parametrize("change", [{}, {"pixels": 3}])
@pytest.mark.parametrize(("on_loss", "level"), [("hold", 200), ("blackout", 0)])
def test_a_reload_to_another_policy_in_mid_fade_obeys_it(on_loss, level, change):
    table = strip("sacn", 2, **FADE)
    rig = Rig(table)
    send(rig, "sacn", 200, 200)
    rig.wait(2)
    rig.reload(table | change | {"on_loss": on_loss})
    rig.wait(5)
    assert seen(rig)[-1][:2] == (level, level) and rig.engine.next_deadline() == float("inf")


@pytest.mark.parametrize("change", [{}, {"pixels": 2}, {"sacn": {"universe": 1, "channel": 2}}])
def test_an_operators_blackout_outlasts_a_renaming(change):
    table = output(sacn={"universe": 1})
    rig = Rig(table)
    rig.engine.set_override("strip", override("blackout", "solid", (0, 0, 0), rig.now, float("inf")), rig.now)
    rig.reload(table | change | {"name": "renamed"})
    send(rig, "sacn", 255, size=6)
    assert rig.engine.showing("renamed") == {"override"} and not any(map(any, rig.frames))


@pytest.mark.parametrize("protocols", [("ddp", "ddp"), ("sacn", "sacn"), ("artnet", "ddp"), ("sacn", "artnet")])
def test_each_segment_has_its_own_sender_and_its_own_loss(protocols):
    rig = Rig(segments(*protocols, on_loss="blackout", loss_timeout=1))
    left = stream(protocols[0], [(n, None) for n in range(1, 31)], interval=0.1, sync=True)
    right = stream(protocols[1], [(None, 50)] * 10, interval=0.1, sync=True, start=0.05, sender=OTHER)
    play(rig, left, right)
    assert changes([b for _, b in seen(rig)]) == [0, 50, 0] and changes([a for a, _ in seen(rig)]) == [*range(1, 31)]
    assert not rig.dropped() and rig.engine.arbiters["strip"].state == "live"


def test_a_ddp_host_that_sends_everything_gets_only_the_free_segment():
    rig = Rig(segments("ddp", "ddp"))
    send(rig, "ddp", 1, None)
    rig.send("ddp", ddp(0, [2] * 6), sender=OTHER)
    assert seen(rig) == [(1, 0), (1, 2)] and "DDP from 10.0.0.2 is ignored" in rig.hints()[0]


@pytest.mark.parametrize(("own", "added"), [("sacn", "ddp"), ("ddp", "sacn"), ("artnet", "sacn"), ("sacn", "artnet")])
@pytest.mark.parametrize("change", [{}, {"name": "renamed"}])
def test_a_reload_that_adds_a_busy_protocol_leaves_one_owner(own, added, change):
    tables = [strip(own, 1), strip(added, 1, name="other")]
    rig = Rig(*tables)
    both = stream(own, [(1,)] * 10, sync=True), stream(added, [(2,)] * 10, sync=True, start=0.01, sender=OTHER)
    play(rig, *both, until=0.3)
    rig.reload(tables[0] | address(added) | change, tables[1])
    (hint,) = play(rig, *reversed(both))
    assert set(seen(rig)) == {(1,)} and set(seen(rig, name="other")) == {(2,)} and "Conflict" in hint


@pytest.mark.parametrize("protocol", PROTOCOLS)
@pytest.mark.parametrize("sync", [False, True])
@pytest.mark.parametrize("change", [{}, {"name": "renamed"}, {"pixels": 2}, {"pixels": 4}])
def test_a_reload_anywhere_in_a_frame_tears_nothing(protocol, sync, change):
    table = strip(protocol, 3)
    packets = stream(protocol, moving(36, 3), gap=0.005, sync=sync)
    for part in (1, 2):
        cut = next(n for n, each in enumerate(packets) if (each.frame, each.part) == (30, part))
        rig = Rig(table)
        play(rig, packets[:cut])
        rig.shown.clear()
        rig.reload(table | change)
        play(rig, [each._replace(at=each.at - packets[cut - 1].at) for each in packets[cut:]], until=0.2)
        levels = changes([{30}] + [set(picture[:3]) for picture in seen(rig)])
        assert levels == [{n} for n in range(30, 37)]


def play_layer(rig, layer, level, covers=(0, 1)):
    channels = bytes([level] * 6 + [0])
    rig.engine.play(layer, {"strip": Picture(channels, frozenset(covers))} if level else {}, rig.now)
    rig.collect()


@pytest.mark.parametrize(("on_loss", "left"), [("hold", 200), ("blackout", 0), ("fade", 0)])
def test_the_idle_list_fills_in_for_a_lost_segment_only(on_loss, left):
    rig = Rig(segments("sacn", "ddp", **FADE | {"on_loss": on_loss}))
    play_layer(rig, "idle", 30)
    send(rig, "sacn", 200, None)
    play(rig, stream("ddp", [(None, 9)] * 8, interval=0.5, sync=True))
    assert changes(seen(rig)) == [(30, 30), (200, 30), (200, 9), (30, 9)]
    play_layer(rig, "idle", 0)
    assert seen(rig)[-1] == (left, 9)


def test_each_layer_gives_way_to_the_next():
    rig = Rig(segments("sacn", "sacn", on_loss="blackout"))
    play_layer(rig, "idle", 1)
    play_layer(rig, "multisync", 2, covers=[0])
    send(rig, "sacn", 3, 3)
    play_layer(rig, "manual", 4, covers=[1])
    assert rig.engine.showing("strip") == {"live", "manual"} and rig.engine.live_channels("strip")[:6] == b"\3" * 6
    rig.wait(3)
    for layer in ("manual", "multisync", "idle"):
        play_layer(rig, layer, 0)
    assert changes(seen(rig)) == [(1, 1), (2, 1), (3, 3), (3, 4), (2, 4), (2, 1), (1, 1), (0, 0)]


def test_a_sequence_outlasts_a_reload_only_if_it_still_fits():
    rig = Rig(segments("sacn", "sacn"))
    play_layer(rig, "manual", 4)
    rig.reload(segments("sacn", "ddp"))
    rig.reload(strip("sacn", 2))
    assert seen(rig) == [(4, 4), (4, 4), (0, 0)]
