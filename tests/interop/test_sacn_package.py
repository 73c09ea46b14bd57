"""The sacn package, which LedFx sends with, over multicast."""

import pytest
import sacn

from tests.interop.show import look, parts, strip
from tests.support.process import wait_for


@pytest.fixture
def source(lab):
    def start(host, universes, priority=100, **options):
        sender = host.call(sacn.sACNsender, **options)
        lab.cleanup.callback(sender.stop)
        for universe in universes:
            sender.activate_output(universe)
            sender[universe].multicast, sender[universe].priority = True, priority
        return sender

    return start


def test_we_join_the_sync_group_and_then_show_every_frame_whole(console, board, source):
    bridge = board.bridge(strip(400, sacn={"universe": 1}))
    sender = source(console, [1, 2, 3], sync_universe=7000)

    def play(number):
        for universe, slots in parts(look(number, 1200)):
            sender[universe].dmx_data = tuple(slots)
        sender.flush()

    wait_for(lambda: play(0) or all(bridge.metrics("universe_synced").values()))
    wait_for(lambda: play(1) or bridge.frames()[-1] == look(1, 1200))
    start = len(bridge.frames())
    for number in range(2, 22):
        play(number)
        bridge.wait_for_frame(look(number, 1200))
    assert [frame for frame in bridge.frames()[start:] if frame != look(1, 1200)] == [
        look(number, 1200) for number in range(2, 22)
    ]


def test_per_address_priority_shares_a_universe_between_two_sources(lab, switch, console, board, source):
    bridge = board.bridge(strip(3, sacn={"universe": 1}))
    desk, effects = source(console, [1]), source(lab.host(switch, "10.77.0.3/24"), [1], priority=120)
    desk[1].dmx_data = (50,) * 9
    # The lower levels win where their priority is higher; the higher ones lose where it is 0 or lower.
    effects[1].dmx_data = (10, 10, 10, 200, 200, 200, 200, 200, 200)
    effects[1].per_address_priority = (200, 200, 200, 0, 0, 0, 50, 50, 100) + (0,) * 503
    desk.start()
    effects.start()
    bridge.wait_for_frame([10, 10, 10, 50, 50, 50, 50, 50, 200])


def test_the_backup_takes_over_when_the_master_terminates(lab, switch, console, board, source):
    bridge = board.bridge(strip(1, sacn={"universe": 300}))
    master, backup = source(console, [300], priority=150), source(lab.host(switch, "10.77.0.3/24"), [300])
    master[300].dmx_data, backup[300].dmx_data = (1, 2, 3), (7, 8, 9)
    master.flush()
    backup.flush()
    wait_for(lambda: bridge.metrics("universe_sources")["sacn", "300"] == 2)
    assert bytes([7, 8, 9]) not in bridge.frames()
    master.deactivate_output(300)
    bridge.wait_for_frame([7, 8, 9])  # with no further packet from the backup
