"""pixelbridge discover: lists the Art-Net and DDP nodes that answer."""

import argparse
import asyncio
import contextlib
import json
import socket
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from ipaddress import IPv4Address, IPv4Interface

import asyncio_dgram

from bridge.cli.options import between, resolve
from bridge.common.text import number_ranges, printable
from bridge.net.interfaces import list_interfaces
from bridge.protocols import PORTS, TITLES, DropError, Protocol, artnet, ddp

MAX_NODES = 1000

_SECONDS = 3.0


@dataclass
class Node:
    protocol: Protocol
    address: str
    name: str
    description: str
    universes: set[int] = field(default_factory=set)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("hosts", nargs="*", metavar="HOST", help="whom to ask; default: broadcast on every network")
    parser.add_argument("--seconds", type=between(0.1, 60.0), default=_SECONDS, help="how long to listen; default: 3")
    parser.add_argument("--artnet-port", type=between(1, 65535), default=PORTS["artnet"])
    parser.add_argument("--ddp-port", type=between(1, 65535), default=PORTS["ddp"])
    parser.add_argument("--json", action="store_true", help="print the nodes as JSON")


def run(args: argparse.Namespace) -> int:
    nodes = find_nodes(args.hosts, args.seconds, args.artnet_port, args.ddp_port)
    if args.json:
        print(json.dumps([vars(node) | {"universes": sorted(node.universes)} for node in nodes], indent=2))
        return 0
    for node in nodes:
        universes = f"; universes {number_ranges(node.universes)}" if node.universes else ""
        name = f"{printable(node.name, 64):<18} {printable(node.description, 80)}"
        print(f"{node.address:<16}{TITLES[node.protocol]:<9}{name}{universes}")
    if not nodes:
        asked = ", ".join(map(printable, args.hosts or _broadcast_addresses(_own_addresses())))
        print(f"No node answered on {asked or 'any network'}. Check the cable, subnet and firewall.")
    return 0


def find_nodes(
    hosts: Sequence[str] = (),
    seconds: float = _SECONDS,
    artnet_port: int = PORTS["artnet"],
    ddp_port: int = PORTS["ddp"],
) -> list[Node]:
    """Without `hosts`, it broadcasts on every network."""
    own = [] if hosts else _own_addresses()
    asked = [resolve(host) for host in hosts] or _broadcast_addresses(own)
    nodes = _without_loopback_twins(asyncio.run(_discover(asked, seconds, artnet_port, ddp_port)), own)
    return sorted(nodes, key=lambda node: (socket.inet_aton(node.address), node.protocol))


def _own_addresses() -> list[IPv4Interface]:
    return [address for each in list_interfaces() if each.up for address in each.addresses]


def _broadcast_addresses(own: list[IPv4Interface]) -> list[str]:
    return sorted({str(a.ip if a.is_loopback else a.network.broadcast_address) for a in own})


def _without_loopback_twins(nodes: list[Node], own: list[IPv4Interface]) -> list[Node]:
    """A node on this computer answers on loopback as well, and is listed by the address that others can use."""
    public = {str(address.ip) for address in own if not address.is_loopback}
    local = {node.protocol for node in nodes if node.address in public}
    return [node for node in nodes if not (node.protocol in local and IPv4Address(node.address).is_loopback)]


async def _discover(hosts: list[str], seconds: float, artnet_port: int, ddp_port: int) -> list[Node]:
    nodes: dict[tuple[str, str], Node] = {}

    def add(node: Node) -> None:
        key = node.protocol, node.address
        if key in nodes or len(nodes) < MAX_NODES:
            nodes.setdefault(key, node).universes.update(node.universes)

    def on_artnet(data: bytes, sender: str) -> None:
        node, universes = artnet.parse_poll_reply(data)
        add(Node("artnet", sender, node.short_name, node.long_name, set(universes)))

    def on_ddp(data: bytes, sender: str) -> None:
        if isinstance(status := ddp.parse_reply(data).get("status"), dict):
            add(Node("ddp", sender, str(status.get("mod", "")), f"{status.get('man', '')} {status.get('ver', '')}"))

    await asyncio.gather(
        _ask(_open_artnet(artnet_port), artnet.build_poll(), hosts, artnet_port, seconds, on_artnet),
        _ask(_open(0), ddp.build_query(ddp.STATUS), hosts, ddp_port, seconds, on_ddp),
    )
    return list(nodes.values())


def _open(port: int) -> socket.socket:
    with contextlib.ExitStack() as cleanup:
        udp = cleanup.enter_context(socket.socket(socket.AF_INET, socket.SOCK_DGRAM))
        udp.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
        udp.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 2**20)
        udp.bind(("0.0.0.0", port))
        cleanup.pop_all()
    return udp


def _open_artnet(port: int) -> socket.socket:
    if port == PORTS["artnet"]:
        try:
            return _open(port)
        except OSError:
            print(f"note: port {port} is in use here, so only some Art-Net nodes can answer", file=sys.stderr)
    return _open(0)


async def _ask(
    udp: socket.socket, question: bytes, hosts: list[str], port: int, seconds: float, hear: Callable[[bytes, str], None]
) -> None:
    stream = await asyncio_dgram.from_socket(udp)
    try:
        for host in hosts:
            with contextlib.suppress(OSError):  # one unreachable network must not hide the others
                await stream.send(question, (host, port))
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                while True:
                    with contextlib.suppress(DropError, ConnectionError):
                        data, sender = await stream.recv()
                        hear(data, sender[0])
    finally:
        stream.close()
