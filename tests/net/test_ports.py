"""Other programs on our UDP ports. tests/interop/test_sharing.py does the same with real ones."""

import asyncio
import select
import socket
import time
from pathlib import Path
from socket import AF_INET, AF_INET6, SO_REUSEADDR, SO_REUSEPORT

import pytest

from bridge.common.errors import UserError
from bridge.hints.find import find_hints
from bridge.net import network, spare
from tests.net.node import Node, udp, until
from tests.support.packets import artdmx, ddp, sacn
from tests.support.process import free_ports
from tests.support.rig import make_config, output

DDP, ARTNET = output(ddp={}), output(artnet={"universe": 0})
OTHER_ADDRESS = "127.0.0.2"  # stands for the board's own
needs_ipv6 = pytest.mark.skipif(not Path("/proc/net/udp6").exists(), reason="the kernel has no IPv6")


def like_olad(port):
    return udp("0.0.0.0", port, SO_REUSEADDR, SO_REUSEPORT)


def like_qlcplus(port):
    return udp("::", port, SO_REUSEADDR, family=AF_INET6)


def plainly_sharing(port):
    return udp("0.0.0.0", port, SO_REUSEADDR, family=AF_INET)


consoles = pytest.mark.parametrize(
    "console", [like_olad, pytest.param(like_qlcplus, marks=needs_ipv6), plainly_sharing]
)
all_or_one = pytest.mark.parametrize("interface", [None, "lo"])


def is_exclusive(port):
    try:
        plainly_sharing(port).close()
    except OSError:
        return True
    return False


def inodes(node):
    return {Path(f"/proc/self/fd/{each.fileno()}").readlink() for _, each in node.network._ports.listeners}


@consoles
@all_or_one
async def test_an_unused_port_takes_no_packet_from_a_program_that_comes_later(console, interface):
    with Node(DDP, interface=interface) as node, console(node.ports["artnet"]) as other:
        node.reload(DDP, interface="lo" if interface is None else None)
        node.send("artnet", b"first")
        assert other.recv(10) == b"first"


@consoles
@pytest.mark.parametrize("shared", [False, True])
async def test_an_unused_port_takes_no_packet_from_a_program_that_came_earlier(console, shared):
    node = Node(DDP, share_ports=shared)
    with console(node.ports["artnet"]) as other, node:
        node.send("artnet", b"first")
        assert other.recv(10) == b"first"
        assert node.network.listening and not node.network.problems


@pytest.mark.parametrize("ipv6", [True, False])
async def test_an_unused_port_still_explains_what_arrives_there(ipv6, monkeypatch):
    if not ipv6:
        monkeypatch.setattr(spare, "_mapped_socket", lambda: None)
    with Node(DDP) as node:
        node.send("sacn", sacn(1, b"abc"))
        await until(lambda: node.engine.packets["sacn"])
        (hint,) = find_hints(node.engine, time.monotonic())
        assert "sACN" in hint.text and " 127.0.0.1" in hint.text


@needs_ipv6
async def test_a_second_bridge_may_have_a_port_that_the_first_does_not_use():
    with Node(DDP) as first, Node(ARTNET, ports=first.ports) as second:
        second.send("artnet", artdmx(0, b"abc"))
        first.send("ddp", ddp(0, b"xyz"))
        await until(lambda: second.frames == [b"abc"] and first.frames == [b"xyz"])
        assert is_exclusive(first.ports["artnet"])
        with pytest.raises(UserError, match="in use"):
            first.reload(ARTNET)


async def test_a_reload_does_not_begin_to_use_a_port_that_a_console_has_joined():
    with Node(DDP) as node, like_olad(node.ports["artnet"]):
        with pytest.raises(UserError, match="set share_ports = true"):
            node.reload(ARTNET)
        node.reload(ARTNET, share_ports=True)
        node.send("artnet", artdmx(0, b"abc"), to=OTHER_ADDRESS)
        await until(lambda: b"abc" in node.frames)


async def test_a_port_is_ours_alone_for_as_long_as_an_output_uses_it():
    with Node(DDP) as node:
        node.reload(ARTNET)
        assert (is_exclusive(node.ports["artnet"]), is_exclusive(node.ports["ddp"])) == (True, False)
        node.reload(DDP)
        assert (is_exclusive(node.ports["artnet"]), is_exclusive(node.ports["ddp"])) == (False, True)


async def test_a_failed_reload_goes_back_to_watching_the_port():
    with Node(DDP) as node:
        config = make_config(ARTNET, network={"interface": "lo", "artnet_port": node.ports["artnet"]})
        with pytest.raises(KeyError), node.network.reserving(config):
            raise KeyError
        assert not is_exclusive(node.ports["artnet"])
        node.send("artnet", artdmx(0, b"abc"))
        await until(lambda: node.engine.packets["artnet"])


@consoles
@all_or_one
@pytest.mark.parametrize("to", ["127.0.0.1", OTHER_ADDRESS])
async def test_unicast_to_a_shared_port_is_ours_though_a_console_came_earlier(console, interface, to):
    node = Node(ARTNET, share_ports=True, interface=interface)
    with console(node.ports["artnet"]), node:
        node.send("artnet", artdmx(0, b"abc"), to=to)
        await until(lambda: node.frames == [b"abc"])


@consoles
async def test_unicast_to_a_shared_port_is_ours_though_a_console_came_later(console, monkeypatch):
    monkeypatch.setattr(network, "_NEWCOMER_SECONDS", 0.005)
    with Node(ARTNET, share_ports=True) as node, console(node.ports["artnet"]) as other:
        node.send("artnet", artdmx(0, b"abc"))
        await until(lambda: node.frames == [b"abc"])
        before, watching = inodes(node), asyncio.create_task(node.network.watch())
        await until(lambda: inodes(node) != before)
        node.send("artnet", artdmx(0, b"xyz"), to=OTHER_ADDRESS)
        await until(lambda: b"xyz" in node.frames)
        assert not select.select([other], [], [], 0)[0]
        watching.cancel()


async def test_two_bridges_on_a_shared_port_do_not_keep_opening_it_in_turn(monkeypatch):
    monkeypatch.setattr(network, "_NEWCOMER_SECONDS", 0.002)
    monkeypatch.setattr(network, "_ECHO_SECONDS", 60)
    with Node(ARTNET, share_ports=True) as first, Node(ARTNET, ports=first.ports, share_ports=True) as second:
        watching, seen = [asyncio.create_task(each.network.watch()) for each in (first, second)], set()
        for _ in range(60):
            seen |= inodes(first)
            await asyncio.sleep(0.002)
        assert len(seen) < 7
        for task in watching:
            task.cancel()


@all_or_one
async def test_reloads_turn_sharing_on_and_off(interface):
    with Node(ARTNET, interface=interface) as node:
        port = node.ports["artnet"]
        assert is_exclusive(port)
        node.reload(ARTNET, interface=interface, share_ports=True)
        with like_olad(port), pytest.raises(UserError, match=f"UDP port {port} .Art-Net. is in use"):
            node.reload(ARTNET, interface=interface)
        assert not is_exclusive(port)
        node.reload(ARTNET, interface=interface)
        assert is_exclusive(port) and not node.network.problems
        node.send("artnet", artdmx(0, b"abc"))
        await until(lambda: b"abc" in node.frames)


async def test_a_program_that_does_not_share_is_named_as_such():
    node = Node(ARTNET, share_ports=True)
    with udp("0.0.0.0", node.ports["artnet"]), pytest.raises(UserError, match="does not share it"), node:
        pass


async def test_kernel_drops_survive_a_change_of_sockets():
    with Node(ARTNET) as node:
        node.network._ports.listeners[0][1].setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
        node.send("artnet", *[bytes(600)] * 50)
        drops = node.network.kernel_drops("artnet")
        node.reload(ARTNET, share_ports=True, artnet_port=free_ports(1)[0])
        assert node.network.kernel_drops("artnet") == drops > 0
