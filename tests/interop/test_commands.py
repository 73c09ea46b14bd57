"""`pixelbridge discover` by broadcast, and `pixelbridge send` by multicast and broadcast."""

import json

import pytest

from tests.interop.show import strip

BOTH = strip(200, artnet={"universe": 15}, ddp={"offset": 0})


def discover(host):
    nodes = json.loads(host.pixelbridge("discover", "--json", "--seconds", 2))
    return [(node["address"], node["protocol"], node["name"], node["universes"]) for node in nodes]


def test_discover_finds_bridges_and_ola_on_every_network_with_no_default_route(lab, switch, console, board):
    console.ip("route delete default")
    stage = lab.switch()
    stage.plug(console, "eth1", "2.0.0.1/8")
    board.bridge(BOTH, name="porch")
    lab.host(stage, "2.0.0.2/8").bridge(BOTH, name="stage")
    ola = lab.host(switch, "10.77.0.3/24")
    ola.olad("artnet", net=1, subnet=2, short_name="ola")
    ola.run("ola_patch", "--device", 1, "--port", 0, "--input", "--universe", 3)
    assert discover(console) == [
        ("2.0.0.2", "artnet", "stage", [15, 16]),
        ("2.0.0.2", "ddp", "stage", []),
        ("10.77.0.2", "artnet", "porch", [15, 16]),
        ("10.77.0.2", "ddp", "porch", []),
        ("10.77.0.3", "artnet", "ola", [0x120, 0x123]),  # it advertises its unpatched ports as universe 0
    ]


@pytest.mark.parametrize("count", [255, 1000])
def test_discover_lists_every_universe_of_a_large_bridge(console, board, count):
    board.bridge(strip(count, artnet={"universe": 0}, universe_size=3), name="wall")
    assert discover(console)[0] == ("10.77.0.2", "artnet", "wall", list(range(count)))


@pytest.mark.parametrize("interface", [None, "eth0"])
def test_discover_on_a_board_lists_its_own_bridge_once_and_its_neighbour(console, board, interface):
    board.bridge(BOTH, name="porch", network={"interface": interface})
    console.bridge(BOTH, name="garage")
    assert [node[:3] for node in discover(board)] == [
        ("10.77.0.1", "artnet", "garage"),
        ("10.77.0.1", "ddp", "garage"),
        ("10.77.0.2", "artnet", "porch"),
        ("10.77.0.2", "ddp", "porch"),
    ]


def test_discover_finds_a_bridge_that_listens_on_loopback_only(board):
    board.bridge(BOTH, name="demo", network={"interface": "lo"})
    assert [node[:3] for node in discover(board)] == [("127.0.0.1", "artnet", "demo"), ("127.0.0.1", "ddp", "demo")]


def test_discover_says_where_it_asked_in_vain(console):
    assert "No node answered on 10.77.0.255" in console.pixelbridge("discover", "--seconds", 0.2)


@pytest.mark.parametrize(("target", "protocol"), [("multicast", "sacn"), ("10.77.0.255", "artnet")])
def test_send_reaches_two_boards_at_once(lab, switch, console, board, target, protocol):
    hosts = [board, lab.host(switch, "10.77.0.3/24")]
    bridges = [host.bridge(strip(170, **{protocol: {"universe": 255 + n}})) for n, host in enumerate(hosts)]
    pattern = ["--pattern", "solid", "--colour", "ff8010", "--pixels", 340, "--seconds", 0.3]
    if target == "multicast":
        console.ip("route delete default")  # as on a show network with no router
    console.pixelbridge("send", target, "--protocol", protocol, "--universe", 255, *pattern)
    for bridge in bridges:
        bridge.wait_for_frame(b"\xff\x80\x10" * 170)
