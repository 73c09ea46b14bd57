"""Lanes, which share their frames, and the desk's control channels, which are read like an output."""

import pytest

from bridge.engine.events import Desk, Picture
from tests.support.packets import artdmx, sacn
from tests.support.rig import Rig, output
from tests.support.streams import PROTOCOLS, address, moving, play, stream, strip


class Card:
    """Keeps the first level of each lane in each picture."""

    def __init__(self):
        self.pictures, self._staged = [], {}

    def inbox(self, name):
        card = self

        class Inbox:
            def stage(self, channels, arrived):
                card._staged[name] = channels[0]

            def commit(self):
                if card._staged:
                    card.pictures.append(card._staged)
                card._staged = {}

        return Inbox()


def lanes(protocol):
    tables = [output(name=str(n), device=f"dpi:{4 + n}", chip="ws2812b", **address(protocol, n)) for n in range(3)]
    rig, card = Rig(*tables, board="pi4"), Card()
    rig.engine.inbox_of = card.inbox
    return rig, card


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_all_lanes_change_in_one_picture(protocol):
    rig, card = lanes(protocol)
    play(rig, stream(protocol, moving(20, 3), gap=0.001, sync=protocol == "ddp"))
    assert rig.times["0"] == rig.times["1"] == rig.times["2"] == [100.002]
    assert card.pictures == [dict.fromkeys("012", n) for n in range(2, 21)]


def test_while_one_lane_needs_the_rules_all_lanes_take_that_way():
    rig, card = lanes("sacn")
    packets = stream("sacn", moving(20, 3))
    play(rig, packets[:30])
    rig.engine.play("manual", {"1": Picture(b"\7\7\7\0", frozenset([0]))}, rig.now)
    play(rig, packets[30:])
    assert len(card.pictures) == 9 and rig.times["0"] == rig.times["2"] and len(rig.times["0"]) == 11


def with_desk(protocol="sacn", universe=9, channel=5):
    return Rig(strip(protocol, 1), control={protocol: {"universe": universe, "channel": channel}})


@pytest.mark.parametrize(("protocol", "build"), [("sacn", sacn), ("artnet", artdmx)])
@pytest.mark.parametrize(("universe", "channel"), [(9, 5), (1, 511)])
def test_the_desk_is_heard_when_it_changes_and_when_it_returns(protocol, build, universe, channel):
    rig = with_desk(protocol, universe, channel)
    for number, (dimmer, look, pause) in enumerate([(255, 0, 1), (255, 0, 1), (99, 10, 20), (99, 10, 0)], 1):
        rig.send(protocol, build(universe, [0] * (channel - 1) + [dimmer, look], number))
        rig.wait(pause)
    assert rig.events == [Desk(255, 0), Desk(99, 10), Desk(99, 10)] and rig.engine.desk_heard == rig.now
    assert list(rig.engine.arbiters) == ["strip"] and set(rig.shown) <= {"strip"}


def test_the_desk_with_the_highest_priority_has_the_channels_through_a_reload():
    rig = with_desk(channel=1)
    rig.send("sacn", sacn(9, [10, 0], priority=150), sacn(9, [200, 20], cid=b"b" * 16))
    rig.reload(strip("sacn", 2), control={"sacn": {"universe": 9}})
    rig.send("sacn", sacn(9, [201, 20], 1, cid=b"b" * 16))
    assert rig.events == [Desk(10, 0)]
    rig.reload(strip("sacn", 2))
    assert set(rig.engine.sacn.universes) == {1, 2}
