"""The machine's network interfaces, and word of when they change."""

import contextlib
import socket
from ipaddress import IPv4Interface
from pathlib import Path
from typing import NamedTuple

_LINK_AND_ADDRESS_EVENTS = 0x01 | 0x10  # RTMGRP_LINK, RTMGRP_IPV4_IFADDR

_IPV4_SETTINGS = Path("/proc/sys/net/ipv4/conf")


class Interface(NamedTuple):
    name: str
    number: int
    up: bool
    addresses: tuple[IPv4Interface, ...]
    mac: bytes
    linked: bool = True  # a cable is in, or Wi-Fi is associated


def list_interfaces() -> list[Interface]:
    """Blocks, so the service calls it in a thread."""
    import psutil

    addresses, states = psutil.net_if_addrs(), psutil.net_if_stats()
    interfaces = []
    for number, name in socket.if_nameindex():
        # An alias such as eth0:1 is listed apart, but is the same interface.
        own = [entry for label, entries in addresses.items() if label.partition(":")[0] == name for entry in entries]
        ipv4 = [IPv4Interface(f"{e.address}/{e.netmask or 32}") for e in own if e.family == socket.AF_INET]
        macs = [e.address.replace(":", "") for e in own if e.family == psutil.AF_LINK and len(e.address) == 17]
        mac = bytes.fromhex(macs[0]) if macs else bytes(6)
        flags = states[name].flags.split(",") if name in states else []
        interfaces.append(Interface(name, number, "up" in flags, tuple(ipv4), mac, "running" in flags))
    return interfaces


def arp_rivals(chosen: Interface, interfaces: list[Interface]) -> list[str]:
    """The other interfaces on its subnet that answer ARP for its address, as Linux's do by default. Blocks."""
    return [
        other.name
        for other in interfaces
        if other.name != chosen.name
        and other.linked
        and any(ours.ip in theirs.network for ours in chosen.addresses for theirs in other.addresses)
        and _answers_arp_for_others(other.name)
    ]


def _answers_arp_for_others(name: str) -> bool:
    try:
        return not any(int((_IPV4_SETTINGS / scope / "arp_ignore").read_text()) for scope in ("all", name))
    except (OSError, ValueError):
        return False


def open_change_socket() -> socket.socket | None:
    """A socket that turns readable when an interface or address changes, where the system has one."""
    with contextlib.suppress(AttributeError, OSError), contextlib.ExitStack() as cleanup:
        watcher = cleanup.enter_context(socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, socket.NETLINK_ROUTE))
        watcher.bind((0, _LINK_AND_ADDRESS_EVENTS))
        watcher.setblocking(False)
        cleanup.pop_all()
        return watcher
    return None
