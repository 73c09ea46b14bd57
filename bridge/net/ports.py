"""Which sockets a config needs on its UDP ports, and how they get along with other programs there."""

import contextlib
import errno
import functools
import os
import socket
import struct
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

from bridge.common.errors import UserError
from bridge.model import Config
from bridge.net.sockets import explain_bind, kernel_drops, let_others_bind, open_listener
from bridge.net.spare import SPARE_ADDRESS, Spare
from bridge.protocols import PROTOCOLS, Protocol

_ANY, _LOCAL = "0.0.0.0", "127.0.0.1"
# As /proc/net/udp6 prints it: 32-bit words in the processor's byte order.
_SPARE_IN_PROC = "".join(f"{word:08X}" for word in struct.unpack("=4I", SPARE_ADDRESS.packed))


class Device(NamedTuple):
    """The interface that a socket is tied to. One that is plugged in again has a new number."""

    name: str | None
    number: int


class Place(NamedTuple):
    protocol: Protocol
    port: int
    device: Device
    host: str = _ANY


_ALL, _LOOPBACK = Device(None, 0), Device("lo", 1)


class Ports:
    """Owns the sockets that consoles send to."""

    def __init__(self, deliver: Callable[[Protocol, bytes, tuple[str, int], socket.socket], None]) -> None:
        """`deliver` gets the packets of the protocols that no output uses. The caller reads the `listeners`."""
        self.problems: list[str] = []
        self._deliver = deliver
        self._config: Config | None = None
        self._places: list[Place] = []
        self._sockets: dict[Place, socket.socket] = {}
        self._spares: dict[tuple[Protocol, int], Spare] = {}
        self._earlier_drops = dict.fromkeys(PROTOCOLS, 0)

    @property
    def listeners(self) -> list[tuple[Protocol, socket.socket]]:
        return [(place.protocol, self._sockets[place]) for place in self._places if place in self._sockets]

    def is_behind(self, config: Config) -> bool:
        """Whether apply() has work to do, because an interface came or went or a port could not be opened."""
        return bool(self.problems) or self._places != _places(config)

    def kernel_drops(self, protocol: Protocol) -> int:
        sockets = [*self.listeners, *((key[0], spare.socket) for key, spare in self._spares.items())]
        return self._earlier_drops[protocol] + sum(kernel_drops(each) for p, each in sockets if p == protocol)

    def strangers_among(self, holders: dict[int, bool]) -> set[int]:
        """Those that are neither ours nor a spare."""
        ours = {os.fstat(listener.fileno()).st_ino for listener in self._sockets.values()}
        return {inode for inode, spare in holders.items() if not spare} - ours

    @contextlib.contextmanager
    def reserving(self, config: Config) -> Iterator[None]:
        """Opens the ports that a config needs, and gives the new ones back if the block fails."""
        try:
            held = {place.port for place in self._sockets}
            problems = self._open([place for place in _places(config) if place.port not in held], config)
            if problems := problems + list(self._still_shared(config, held)):
                raise UserError(*(f"{config.path}: {problem}" for problem in problems))
            yield
        except BaseException:
            self._close(set(self._sockets) - set(self._places))
            if self._config:
                self._open_spares(self._config)
            raise

    def apply(self, config: Config, afresh: bool = False) -> None:
        """Nothing may be reading the `listeners` meanwhile. `afresh` makes them the newest on their ports."""
        self._config, self._places = config, _places(config)
        # Moving a socket to another interface takes privileges, so it is opened anew.
        self._close({place for place in self._sockets if place not in self._places or (afresh and place.host == _ANY)})
        for listener in self._sockets.values():
            let_others_bind(listener, config.network.share_ports)
        self.problems = self._open([place for place in self._places if place not in self._sockets], config)
        self._open_spares(config)

    def close(self) -> None:
        self._close(set(self._sockets))
        self._close_spares(set(self._spares))

    def _open(self, places: list[Place], config: Config) -> list[str]:
        """Returns what went wrong."""
        shared, problems = config.network.share_ports, {}
        for place in places:
            self._close_spares({key for key in self._spares if key[1] == place.port})
            try:
                self._sockets[place] = _open_beside_spares(place, shared)
            except OSError as error:
                problems[place.port] = explain_bind(error, place.protocol, place.port, shared)
        return list(problems.values())

    def _still_shared(self, config: Config, held: set[int]) -> Iterator[str]:
        """A reload that ends the sharing is refused while a console has the port, as a start would be."""
        if self._config and self._config.network.share_ports and not config.network.share_ports:
            for protocol in sorted(config.protocols):
                port = config.network.ports[protocol]
                if port in held and self.strangers_among(list_holders({port})):
                    yield explain_bind(OSError(errno.EADDRINUSE, ""), protocol, port)

    def _open_spares(self, config: Config) -> None:
        wanted = {
            (protocol, port) for protocol, port in config.network.ports.items() if protocol not in config.protocols
        }
        self._close_spares(set(self._spares) - wanted)
        for protocol, port in wanted - set(self._spares):
            with contextlib.suppress(OSError):
                self._spares[protocol, port] = Spare(port, functools.partial(self._deliver, protocol))
        for spare in self._spares.values():
            spare.interface = _chosen_device(config).number

    def _close(self, places: set[Place]) -> None:
        for place in places:
            with self._sockets.pop(place) as listener:
                self._earlier_drops[place.protocol] += kernel_drops(listener)

    def _close_spares(self, keys: set[tuple[Protocol, int]]) -> None:
        for key in keys:
            self._earlier_drops[key[0]] += kernel_drops(self._spares[key].socket)
            self._spares.pop(key).close()


def _places(config: Config) -> list[Place]:
    devices = _devices(config)
    ports = [(protocol, config.network.ports[protocol]) for protocol in sorted(config.protocols)]
    local = [Place(*port, _ALL, _LOCAL) for port in ports if config.network.share_ports]
    return [Place(*port, device) for port in ports for device in devices] + local


def _devices(config: Config) -> list[Device]:
    """A shared port has a socket on each interface, which outranks a console's socket for unicast.

    A socket for each address would too, but then a broadcast sync packet could overtake its unicast data.
    """
    chosen = _chosen_device(config)
    if config.network.share_ports and _may_choose_devices():
        with contextlib.suppress(OSError):
            devices = [Device(name, number) for number, name in socket.if_nameindex()]
            return [device for device in devices if chosen == _ALL or device in (chosen, _LOOPBACK)]
    return [chosen]


def _chosen_device(config: Config) -> Device:
    """Until the configured interface exists, loopback stands in, so that no other network gets through."""
    name = config.network.interface
    try:
        return Device(name, socket.if_nametoindex(name)) if name else _ALL
    except OSError:
        return _LOOPBACK


@functools.cache
def _may_choose_devices() -> bool:
    """Before Linux 5.7 only root may."""
    try:
        open_listener(0, "lo").close()
    except OSError:
        return False
    return sys.platform == "linux"


def _open_beside_spares(place: Place, shared: bool) -> socket.socket:
    """Another bridge that only watches the port is no reason to fail."""
    try:
        return open_listener(place.port, place.device.name, shared, place.host)
    except OSError as error:
        holders = list_holders({place.port})
        if error.errno != errno.EADDRINUSE or not holders or not all(holders.values()):
            raise
    listener = open_listener(place.port, place.device.name, True, place.host)
    let_others_bind(listener, shared)
    return listener


def list_holders(ports: set[int]) -> dict[int, bool]:
    """The inode of each socket on these UDP ports, and whether it is a bridge's spare."""
    holders = {}
    for table in ("udp", "udp6"):
        with contextlib.suppress(OSError):
            for row in map(str.split, Path("/proc/net", table).read_text().splitlines()[1:]):
                address, port = row[1].split(":")
                if int(port, 16) in ports:
                    holders[int(row[9])] = address == _SPARE_IN_PROC
    return holders
