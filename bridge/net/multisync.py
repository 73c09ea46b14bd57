"""MultiSync's socket: passes on what masters say, answers their pings, and announces this remote."""

import asyncio
import contextlib
import socket
from collections.abc import Callable, Iterator
from math import inf
from time import monotonic

from bridge import __version__
from bridge.common.hint import Hint
from bridge.model import Config
from bridge.net.discovery import ReplyBudget, is_nearby
from bridge.net.interfaces import Interface
from bridge.net.sockets import address_towards, open_listener
from bridge.protocols import Drop, DropError, multisync

_LONGEST_PACKET = 1500
_BATCH = 16  # then the other sockets get a turn
_ANNOUNCE_SECONDS = 1800.0  # FPP forgets a remote after two hours
_RECENT_SECONDS = 60.0
_DROPS = (
    Drop.FOREIGN,
    Drop.TRUNCATED,
    Drop.MALFORMED,
    Drop.UNSUPPORTED,
    Drop.NOT_ALLOWED,
    Drop.NOT_NEARBY,
    Drop.RATE_LIMITED,
)

Heard = list[tuple[multisync.Packet, str]]  # each with its sender


class MultiSyncListener:
    """Holds the port while `[playback] multisync` is on. If it cannot, it says so and tries again at each update."""

    def __init__(self, allows: Callable[[str], bool], deliver: Callable[[Heard, float], None]) -> None:
        self.packets = 0
        self.dropped = dict.fromkeys(_DROPS, 0)
        self._allows, self._deliver = allows, deliver
        self._socket: socket.socket | None = None
        self._opened_for: object = None
        self._interfaces: list[Interface] = []
        self._name = self._ranges = ""
        self._announced_at = -inf
        self._budget = ReplyBudget()
        self._problem: str | None = None
        self._refused = "", -inf

    def update(self, config: Config, interfaces: list[Interface], ranges: str, now: float) -> None:
        """`interfaces` are those to listen on, and `ranges` is the text that says which channels we take."""
        network = config.network
        wanted = config.playback.multisync and (interfaces or not network.interface)
        # When a link or address changes the group is joined afresh, because a snooping switch has forgotten us.
        if not wanted or (network.interface, network.share_ports, interfaces) != self._opened_for:
            self.close()
        if (config.name, ranges) != (self._name, self._ranges):
            self._name, self._ranges, self._announced_at = config.name, ranges, -inf
        self._opened_for, self._interfaces = (network.interface, network.share_ports, interfaces), interfaces
        if wanted and (listener := self._socket or self._open(config)) and now - self._announced_at > _ANNOUNCE_SECONDS:
            self._announced_at = now
            self._announce(listener)

    def close(self) -> None:
        if self._socket:
            asyncio.get_running_loop().remove_reader(self._socket.fileno())
            self._socket.close()
        self._socket, self._problem, self._announced_at = None, None, -inf

    def hints(self, now: float) -> Iterator[Hint]:
        if self._problem:
            yield Hint(("multisync", "socket"), self._problem)
        sender, at = self._refused
        if now - at < _RECENT_SECONDS:
            text = f"MultiSync from {sender} is ignored, because it is not in [network] allow; add it if it should lead"
            yield Hint(("multisync", "allow"), text)

    def _open(self, config: Config) -> socket.socket | None:
        try:
            self._socket = open_listener(multisync.PORT, config.network.interface, config.network.share_ports)
        except OSError as error:
            self._problem = (
                f"UDP port {multisync.PORT} (MultiSync) cannot be opened ({error.strerror}), so no master is followed; "
                f"see who has it with `sudo ss -ulpn sport = :{multisync.PORT}`"
            )
        else:
            self._problem = None
            self._join(self._socket)
            asyncio.get_running_loop().add_reader(self._socket.fileno(), self._on_readable, self._socket)
        return self._socket

    def _join(self, listener: socket.socket) -> None:
        for interface in (each for each in self._interfaces if each.addresses):
            try:
                request = socket.inet_aton(multisync.GROUP) + interface.addresses[0].ip.packed
                listener.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, request)
            except OSError as error:
                self._problem = (
                    f"cannot join MultiSync's multicast group on {interface.name} ({error.strerror}); "
                    "have the master send by unicast or broadcast, or set [network] interface"
                )

    def _announce(self, listener: socket.socket) -> None:
        """As a discover, because a master that was up before us would otherwise stay unknown for an hour."""
        for interface in self._interfaces:
            if interface.addresses and not (address := interface.addresses[0].ip).is_loopback:
                with contextlib.suppress(OSError):
                    listener.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_LOOP, 0)
                    listener.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_IF, address.packed)
                    listener.sendto(self._ping(str(address), discover=True), (multisync.GROUP, multisync.PORT))

    def _on_readable(self, listener: socket.socket) -> None:
        heard: Heard = []
        now = monotonic()
        for _ in range(_BATCH):
            try:
                data, sender = listener.recvfrom(_LONGEST_PACKET)
            except OSError:
                break
            self.packets += 1
            try:
                heard.append((self._receive(data, sender, listener, now), sender[0]))
            except DropError as drop:
                self.dropped[drop.reason] += 1
        if heard:
            self._deliver(heard, now)

    def _receive(self, data: bytes, sender: tuple[str, int], listener: socket.socket, now: float) -> multisync.Packet:
        packet = multisync.parse(data)
        if not self._allows(sender[0]):
            if isinstance(packet, multisync.Sync):
                self._refused = sender[0], now
            raise DropError(Drop.NOT_ALLOWED)
        if isinstance(packet, multisync.Ping) and packet.discover:
            self._answer(sender, listener, now)
        return packet

    def _answer(self, asker: tuple[str, int], listener: socket.socket, now: float) -> None:
        if not self._budget.admits(asker[0], now):
            raise DropError(Drop.RATE_LIMITED)
        if not is_nearby(asker[0], [address for own in self._interfaces for address in own.addresses]):
            raise DropError(Drop.NOT_NEARBY)
        if address := address_towards(asker, listener):
            # FPP and xLights ask from any port, and listen on the standard one.
            for target in {asker, (asker[0], multisync.PORT)} - {(address, multisync.PORT)}:
                with contextlib.suppress(OSError):  # the asker will ask again
                    listener.sendto(self._ping(address), target)

    def _ping(self, address: str, discover: bool = False) -> bytes:
        return multisync.build_ping(address, self._name, __version__, self._ranges, discover)
