"""The listening sockets."""

import contextlib
import errno
import socket
import struct
import sys
from collections.abc import Iterable
from typing import NamedTuple

from bridge.pixels.layout import Layout
from bridge.protocols import PORTS, TITLES, Protocol

RECEIVE_BUFFER_BYTES = 4 * 2**20
CROWD = 512  # packets in a frame
_LARGEST_BUFFER_BYTES = 64 * 2**20
_BYTES_PER_PACKET = 2304  # what the kernel charges for one from a typical network card
_SO_RCVBUFFORCE, _SO_MEMINFO = 33, 55
_DROPS = struct.Struct("32xI")


class Buffer(NamedTuple):
    """Sizes to ask for, and so half of what Linux then gives."""

    needed: int
    wanted: int


def open_listener(port: int, interface: str | None, shared: bool = False, host: str = "0.0.0.0") -> socket.socket:
    """Unless `shared`, it fails if another program has the port: one of the two would silently miss all unicast."""
    with contextlib.ExitStack() as cleanup:
        listener = cleanup.enter_context(socket.socket(socket.AF_INET, socket.SOCK_DGRAM))
        listener.setblocking(False)
        ask_for_buffer(listener, RECEIVE_BUFFER_BYTES)
        if sys.platform == "linux" and interface:
            listener.setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, interface.encode())
        let_others_bind(listener, shared)
        listener.bind((host, port))
        cleanup.pop_all()
    return listener


def ask_for_buffer(listener: socket.socket, size: int) -> None:
    """Linux gives twice the size, and only root gets past net.core.rmem_max."""
    with contextlib.suppress(OSError):
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, size)
    if sys.platform == "linux":
        with contextlib.suppress(PermissionError):
            listener.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, size)


def let_others_bind(listener: socket.socket, allowed: bool) -> None:
    """Linux asks the sockets that are there each time that a new one binds, so this can change at any time."""
    listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, allowed)


def address_towards(asker: tuple[str, int], listener: socket.socket) -> str | None:
    """Our address that a reply from this socket would leave from."""
    with contextlib.suppress(OSError), socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
        if sys.platform == "linux" and (name := listener.getsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, 16)):
            probe.setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, name)
        probe.connect((asker[0], PORTS["artnet"]))  # only looks the route up
        return str(probe.getsockname()[0])
    return None


def explain_bind(error: OSError, protocol: Protocol, port: int, shared: bool = False) -> str:
    if error.errno == errno.EADDRINUSE:
        share = "" if shared else " set share_ports = true if it is a console,"
        whom = "another program, which does not share it" if shared else "another program"
        cause = f"is in use by {whom}; find it with `sudo ss -ulpn sport = :{port}` and stop it,{share} or"
    else:
        cause = f"cannot be opened ({error.strerror});"
    return f"UDP port {port} ({TITLES[protocol]}) {cause} choose another {protocol}_port under [network]"


def packets_per_frame(layouts: Iterable[Layout], protocol: Protocol) -> int:
    parts = {span.universe for layout in layouts for span in layout.spans.get(protocol, [])}
    return len(parts) * (2 if protocol == "ddp" else 1)


def buffer_for(packets: int) -> Buffer:
    """Room for two frames of so many packets. A crowd gets 24, for the rules must meet each of its streams once."""
    needed = min(packets * _BYTES_PER_PACKET * (12 if packets > CROWD else 1), _LARGEST_BUFFER_BYTES)
    return Buffer(needed, max(needed, RECEIVE_BUFFER_BYTES))


def kernel_drops(listener: socket.socket) -> int:
    """Packets that the kernel threw away because the socket's buffer was full. 0 where it does not tell."""
    try:
        return int(_DROPS.unpack(listener.getsockopt(socket.SOL_SOCKET, _SO_MEMINFO, _DROPS.size))[0])
    except (OSError, struct.error):
        return 0
