"""Reads what is waiting on a UDP socket."""

import contextlib
import socket

# After this many packets the other sockets get a turn, so a flood on one starves nothing.
BATCH = 64

Datagrams = list[tuple[bytes, tuple[str, int]]]


def read_batch(listener: socket.socket, longest: int) -> Datagrams:
    """Up to BATCH packets, each cut to `longest` bytes. The socket must not block."""
    datagrams: Datagrams = []
    with contextlib.suppress(OSError):
        for _ in range(BATCH):
            datagrams.append(listener.recvfrom(longest))
    return datagrams
