"""Multicast membership, and interfaces that come, change and go."""

import re
import time
from pathlib import Path

import pytest

from tests.interop.show import group, look, packets_seen, parts, play_until_shown, strip
from tests.support.packets import artdmx, artpoll, ddp, sacn
from tests.support.process import wait_for

PIXEL = strip(1, sacn={"universe": 1}, artnet={"universe": 0}, ddp={"offset": 0})
all_or_one = pytest.mark.parametrize("interface", [None, "eth0"])


@pytest.fixture
def switch(lab):
    """The harder kind: multicast reaches only a board that has announced its groups."""
    return lab.switch(snooping=True)


def joined(host, interface="eth0"):
    lines = host.ip(f"-4 maddress show dev {interface}").splitlines()
    return {line.split()[1] for line in lines if "239.255." in line}


def advertised_address(console, broadcast="10.77.0.255"):
    with console.udp() as udp:
        udp.sendto(artpoll(), (broadcast, 6454))
        reply, (sender, _) = udp.recvfrom(2000)
    assert sender == ".".join(map(str, reply[10:14]))
    return sender


def test_six_hundred_multicast_universes_need_no_root_and_no_sysctl(console, board):
    assert board.run("cat", "/proc/sys/net/ipv4/igmp_max_memberships") == "20\n"
    bridge = board.bridge(strip(600, sacn={"universe": 1}, universe_size=3))
    assert "CapEff:\t0000000000000000" in Path(f"/proc/{bridge.process.pid}/status").read_text()
    udp, levels, rounds = console.udp(), look(1, 1800), iter(range(1000))

    def shown():
        sequence = next(rounds)
        for universe, slots in parts(levels, size=3):
            udp.sendto(sacn(universe, slots, sequence), group(universe))
            if universe % 100 == 0:
                packets_seen(bridge)  # lets it catch up, in case its buffer is small
        return bridge.frames()[-1] == levels

    wait_for(shown, seconds=60)
    assert board.run("cat", "/proc/sys/net/ipv4/igmp_max_memberships") == "20\n"


def test_a_reload_joins_new_groups_and_leaves_old_ones(console, board):
    bridge = board.bridge(strip(1, sacn={"universe": 258}))
    assert joined(board) == {"239.255.1.2"}
    bridge.config.write_text(bridge.config.read_text().replace("universe = 258", "universe = 1"))
    bridge.reload()
    play_until_shown(bridge, console.udp(), 1)
    assert joined(board) == {"239.255.0.1"}


def test_with_an_interface_set_only_that_one_is_heard(lab, console, board):
    office = lab.switch()
    office.plug(board, "wlan0", "192.168.7.2/24")
    laptop = lab.host(office, "192.168.7.1/24")
    bridge = board.bridge(PIXEL, network={"interface": "eth0"})
    # Another program on the board listens to the same group on the other interface.
    board.ip("address add 239.255.0.1/32 dev wlan0 autojoin")
    udp = laptop.udp()
    udp.sendto(sacn(1, look(9, 3), priority=200), group(1))
    for address in ("192.168.7.2", "192.168.7.255", "255.255.255.255"):
        for packet, port in [(sacn(1, look(9, 3)), 5568), (artdmx(0, look(9, 3)), 6454), (ddp(0, look(9, 3)), 4048)]:
            udp.sendto(packet, (address, port))
    assert "No node answered" in laptop.pixelbridge("discover", "--seconds", 1)
    assert not any(bridge.metrics("packets_total").values())
    play_until_shown(bridge, console.udp(), 1)


def test_by_default_every_interface_is_heard_and_answers_with_its_own_address(lab, console, board):
    office = lab.switch()
    office.plug(board, "wlan0", "192.168.7.2/24")
    laptop = lab.host(office, "192.168.7.1/24")
    bridge = board.bridge(PIXEL)
    play_until_shown(bridge, console.udp(), 1)
    play_until_shown(bridge, laptop.udp(), 2)
    assert advertised_address(console) == "10.77.0.2"
    assert advertised_address(laptop, "192.168.7.255") == "192.168.7.2"


def test_two_interfaces_on_one_network_show_each_frame_once(lab):
    switch = lab.switch()
    console, board = lab.host(switch, "10.77.0.1/24"), lab.host(switch, "10.77.0.2/24")
    switch.plug(board, "wlan0", "10.77.0.3/24")
    bridge, udp = board.bridge(strip(340, sacn={"universe": 1})), console.udp()
    for number in range(1, 11):
        for universe, slots in parts(look(number, 1020)):
            udp.sendto(sacn(universe, slots, number), group(universe))
        wait_for(lambda number=number: packets_seen(bridge) == 4 * number)
        bridge.wait_for_frame(look(number, 1020))
    assert bridge.metrics("packets_dropped_total")["sacn", "out_of_order"] == 20
    assert [bridge.frames().count(look(number, 1020)) for number in range(1, 11)] == [1] * 10


def test_the_reply_names_our_address_in_the_askers_subnet_though_another_interface_is_preferred(switch, console, board):
    board.ip("address flush dev eth0")
    switch.plug(board, "wlan0", "10.77.0.3/24")
    board.ip("address add 2.0.0.2/8 dev eth0")
    board.ip("address add 10.77.0.2/24 dev eth0 metric 100")
    board.bridge(PIXEL, network={"interface": "eth0"})
    assert advertised_address(console) == "10.77.0.2"


def test_a_second_interface_that_can_draw_our_unicast_away_is_reported_with_a_remedy(switch, console, board):
    bridge = board.bridge(PIXEL, network={"interface": "eth0"})
    assert bridge.metrics("network_problems") == {(): 0}
    switch.plug(board, "wlan0", "10.77.0.3/24")
    remedy = wait_for(lambda: re.search(r"wlan0 is on the same network.*`sudo (.*)`", bridge.log))[1]
    board.run(*remedy.split(), root=True)  # it applies to this namespace only
    wait_for(lambda: bridge.metrics("network_problems") == {(): 0})
    play_until_shown(bridge, console.udp(), 1, board.address)


@all_or_one
def test_an_interface_that_appears_late_and_gets_its_address_later_still(lab, switch, console, interface):
    board = lab.host()
    bridge = board.bridge(PIXEL, network={"interface": interface})
    if interface:
        wait_for(lambda: 'interface "eth0" is missing' in bridge.log)
    switch.plug(board, "eth0")
    board.ip("address add 10.77.0.2/24 dev eth0")
    play_until_shown(bridge, console.udp(), 1)
    assert advertised_address(console) == "10.77.0.2"


@all_or_one
def test_an_interface_that_changes_address(console, board, interface):
    bridge, udp = board.bridge(PIXEL, network={"interface": interface}), console.udp()
    play_until_shown(bridge, udp, 1)
    board.ip("address flush dev eth0")
    board.ip("address add 10.77.0.99/24 dev eth0")
    play_until_shown(bridge, udp, 2)
    play_until_shown(bridge, udp, 3, "10.77.0.99")
    assert advertised_address(console) == "10.77.0.99"


def test_a_further_address_loses_no_packet(lab):
    switch = lab.switch()
    console, board = lab.host(switch, "10.77.0.1/24"), lab.host(switch, "10.77.0.2/24")
    # So many groups that joining them all again would take a while. Universe 1 is joined last.
    bridge, udp = board.bridge(strip(2000, sacn={"universe": 1}, universe_size=3)), console.udp()
    board.start("ip", "address", "add", "2.0.0.2/8", "dev", "eth0", root=True)
    for sequence in range(500):
        udp.sendto(sacn(1, look(1, 3), sequence), group(1))
        time.sleep(0.001)
    wait_for(lambda: packets_seen(bridge) + bridge.metrics("kernel_drops_total")["sacn",] == 500)


@all_or_one
def test_an_interface_that_goes_down_and_comes_back(console, board, interface):
    bridge, udp = board.bridge(PIXEL, network={"interface": interface}), console.udp()
    play_until_shown(bridge, udp, 1)
    board.ip("link set eth0 down")
    wait_for(lambda: not joined(board))
    board.ip("link set eth0 up")
    play_until_shown(bridge, udp, 2)


@all_or_one
def test_a_usb_adapter_that_is_pulled_and_plugged_in_again(switch, console, board, interface):
    bridge, udp = board.bridge(PIXEL, network={"interface": interface}), console.udp()
    play_until_shown(bridge, udp, 1)
    board.ip("link delete eth0")
    switch.plug(board, "eth0", "10.77.0.2/24")
    play_until_shown(bridge, udp, 2)


@all_or_one
def test_a_replugged_cable_does_not_wait_for_the_next_igmp_query(lab, switch, console, interface):
    board = lab.host()
    port = switch.plug(board, "eth0", "10.77.0.2/24")
    bridge, udp = board.bridge(PIXEL, network={"interface": interface}), console.udp()
    play_until_shown(bridge, udp, 1)
    switch.set_port(port, "down")  # the switch forgets the port's groups
    wait_for(lambda: "signal lost" in bridge.log)
    switch.set_port(port, "up")
    play_until_shown(bridge, udp, 2)
    assert not interface or 'interface "eth0" has no link' in bridge.log
