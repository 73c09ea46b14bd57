"""Membership of sACN's multicast groups.

Linux lets one socket join 20 groups, but hands a group's packets to every socket on the port, whoever joined.
So idle sockets hold the memberships, and one socket reads.
"""

import contextlib
import socket
import struct
import sys
import threading

from bridge.common.text import number_ranges
from bridge.net.interfaces import Interface
from bridge.protocols.sacn import group_of

_GROUPS_PER_SOCKET = 20


class Membership:
    """Its methods block, so the service calls them in a thread."""

    def __init__(self) -> None:
        self._holders: dict[Interface, dict[socket.socket, set[int]]] = {}
        self._lock = threading.Lock()  # close() may come while an update is under way

    def update(self, interfaces: list[Interface], universes: set[int]) -> list[str]:
        """Returns what went wrong.

        An interface whose link or first address changed is joined afresh: a snooping switch forgets our groups with
        the link, and would send nothing until its next query. Joining afresh loses packets, so a further address
        does not count as a change.
        """
        with self._lock:
            return self._update([each._replace(addresses=each.addresses[:1]) for each in interfaces], universes)

    def close(self) -> None:
        self.update([], set())

    def _update(self, interfaces: list[Interface], universes: set[int]) -> list[str]:
        for gone in set(self._holders) - set(interfaces):
            for holder in self._holders.pop(gone):
                holder.close()
        problems = []
        for interface in interfaces:
            holders = self._holders.setdefault(interface, {})
            _leave_others(interface, holders, universes)
            missing = sorted(universes.difference(*holders.values()))
            try:
                while missing:
                    _join(interface, holders, missing[-1])
                    missing.pop()
            except OSError as error:
                problems.append(
                    f"cannot join the multicast groups of sACN universes {number_ranges(missing)} on "
                    f"{interface.name} ({error.strerror}); send them by unicast, or set [network] interface"
                )
        return problems


def _join(interface: Interface, holders: dict[socket.socket, set[int]], universe: int) -> None:
    holder = next((holder for holder in reversed(holders) if len(holders[holder]) < _GROUPS_PER_SOCKET), None)
    if holder is None:
        holder = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        holders[holder] = set()
    holder.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, _request(interface, universe))
    holders[holder].add(universe)


def _leave_others(interface: Interface, holders: dict[socket.socket, set[int]], wanted: set[int]) -> None:
    for holder, joined in list(holders.items()):
        for universe in joined - wanted:
            with contextlib.suppress(OSError):
                holder.setsockopt(socket.IPPROTO_IP, socket.IP_DROP_MEMBERSHIP, _request(interface, universe))
        joined &= wanted
        if not joined:
            del holders[holder]
            holder.close()


def _request(interface: Interface, universe: int) -> bytes:
    group = socket.inet_aton(group_of(universe))
    if sys.platform == "linux":  # by number, which also works before the interface has an address
        return struct.pack("4s4si", group, bytes(4), interface.number)
    return group + (interface.addresses[0].ip.packed if interface.addresses else bytes(4))
