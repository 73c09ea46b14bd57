"""Reads what is waiting on a UDP socket into a table. This is the reference for native/table_socket.c."""

import socket
from collections.abc import Callable
from time import monotonic
from typing import cast

from bridge import native
from bridge.engine.frames import Table

# After this many packets the other sockets get a turn, so a flood on one starves nothing.
BATCH = 64


class Receiver:
    # A descriptor that becomes readable at the table's deadline. Without one, attend() follows every batch.
    alarm: int | None = None

    def __init__(
        self,
        listener: socket.socket,
        longest: int,
        table: Table,
        decide: Callable[[bytes, str, int, float], None],
        attend: Callable[[], None],
        fail: Callable[[bytes, str, Exception], None],
    ) -> None:
        """The socket must not block, and packets are cut to `longest` bytes.

        `decide` gets each packet that the table cannot place, with its address, port and time. `attend` is called after
        a batch that may have left events, and `fail` for a packet that hits a bug.
        """
        self._listener, self._longest, self._table = listener, longest, table
        self._decide, self._attend, self._fail = decide, attend, fail

    def read(self) -> bool:
        """Takes up to BATCH packets, and says whether more may be waiting."""
        # All are read first. Each read gives up the GIL, and a writer that has been woken would take it every time.
        datagrams = []
        try:
            for _ in range(BATCH):
                datagrams.append(self._listener.recvfrom(self._longest))
        except OSError:
            pass
        now = monotonic()
        for data, (address, port) in datagrams:
            try:
                if not self._table.offer(data, address, port, now):
                    self._decide(data, address, port, now)
            except Exception as error:
                self._fail(data, address, error)
        if datagrams:
            self._attend()
        return len(datagrams) == BATCH

    def silence(self) -> None:
        """Ends an alarm."""


def fastest_receiver() -> type[Receiver]:
    if native.PATH == "python":
        return Receiver
    from bridge.native import _native

    return cast(type[Receiver], _native.Receiver)
