"""Live olad. It sends Art-Net only to nodes that have answered its poll with a matching address."""

import pytest

from tests.interop.show import look, parts, strip
from tests.support.process import wait_for


def patch(console, *universes):
    for port, universe in enumerate(universes):
        console.run("ola_patch", "--device", 1, "--port", port, "--universe", universe)


def send(console, universe, slots):
    console.run("ola_streaming_client", "--universe", universe, "--dmx", ",".join(map(str, slots)))


def play_until_shown(console, bridge, levels, first=1):
    def shown():
        for universe, slots in parts(levels, first):
            send(console, universe, slots)
        return bridge.frames()[-1] == levels

    wait_for(shown, seconds=60)


@pytest.mark.parametrize(("net", "subnet", "universe"), [(0, 0, 1), (0, 1, 0), (0, 3, 5), (1, 0, 0), (127, 15, 14)])
def test_ola_finds_us_by_artpoll_and_sends(console, board, net, subnet, universe):
    bridge = board.bridge(strip(201, artnet={"universe": net << 8 | subnet << 4 | universe}))
    console.olad("artnet", net=net, subnet=subnet)
    patch(console, universe, universe + 1)
    play_until_shown(console, bridge, look(1, 603), universe)


def test_ola_sends_only_the_universes_that_we_advertise(console, board):
    bridge = board.bridge(strip(1, artnet={"universe": 0x11}))
    console.olad("artnet", subnet=1)
    patch(console, 1, 2)
    play_until_shown(console, bridge, look(1, 3))
    send(console, 2, look(2, 3))
    play_until_shown(console, bridge, look(3, 3))
    assert bridge.metrics("packets_dropped_total")["artnet", "unpatched"] == 0


def test_ola_finds_a_bridge_whose_replies_hold_four_universes_each(console, board):
    bridge = board.bridge(strip(300, artnet={"universe": 0}, universe_size=3))
    console.olad("artnet", net=1, subnet=2)
    patch(console, 11)  # Port-Address 299, the last

    def shown():
        send(console, 11, look(1, 3))
        return bridge.frames()[-1] == bytes(897) + look(1, 3)

    wait_for(shown, seconds=60)


@pytest.mark.parametrize("revision", ["0.46", "0.2"])
def test_ola_sends_sacn_in_the_final_and_the_draft_format(console, board, revision):
    bridge = board.bridge(strip(201, sacn={"universe": 1}))
    console.olad("e131", revision=revision)
    patch(console, 1, 2)
    play_until_shown(console, bridge, look(1, 603))
