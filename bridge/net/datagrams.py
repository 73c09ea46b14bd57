"""Reads what is waiting on a UDP socket: with one system call on Linux, with one per packet elsewhere."""

import ctypes
import functools
import mmap
import socket
import sys
from collections.abc import Callable

# After this many packets the other sockets get a turn, so a flood on one starves nothing.
BATCH = 64

Datagrams = list[tuple[bytes, tuple[str, int]]]


def open_reader(listener: socket.socket, longest: int) -> Callable[[], Datagrams]:
    """The reader returns up to BATCH packets, each cut to `longest` bytes. The socket must not block."""
    if sys.platform == "linux":
        return ManyAtOnce(listener, longest).read
    return functools.partial(read_one_by_one, listener, longest)


def read_one_by_one(listener: socket.socket, longest: int) -> Datagrams:
    datagrams: Datagrams = []
    try:
        while len(datagrams) < BATCH:
            datagrams.append(listener.recvfrom(longest))
    except OSError:
        pass
    return datagrams


class _Vector(ctypes.Structure):
    _fields_ = (("base", ctypes.c_void_p), ("length", ctypes.c_size_t))


class _Header(ctypes.Structure):
    _fields_ = (
        ("name", ctypes.c_void_p),
        ("name_length", ctypes.c_uint),
        ("vectors", ctypes.c_void_p),
        ("vector_count", ctypes.c_size_t),
        ("control", ctypes.c_void_p),
        ("control_length", ctypes.c_size_t),
        ("flags", ctypes.c_int),
    )


class _Message(ctypes.Structure):
    _fields_ = (("header", _Header), ("length", ctypes.c_uint))


class _Senders(dict[int, tuple[str, int]]):
    """From the first eight bytes of a sockaddr_in to its address and port."""

    def __missing__(self, key: int) -> tuple[str, int]:
        if len(self) >= 8192:
            self.clear()
        raw = key.to_bytes(8, sys.byteorder)
        sender = self[key] = socket.inet_ntoa(raw[4:]), int.from_bytes(raw[2:4])
        return sender


@functools.cache
def _libc() -> ctypes.PyDLL:
    """PyDLL keeps the GIL. The call never blocks, and taking the GIL back would cost more than it does."""
    return ctypes.PyDLL(None)


class ManyAtOnce:
    """recvmmsg(2), which Python's socket module lacks."""

    def __init__(self, listener: socket.socket, longest: int) -> None:
        self._recvmmsg = _libc().recvmmsg
        self._fd = listener.fileno()
        self._longest = longest
        self._data = mmap.mmap(-1, BATCH * longest, mmap.MAP_PRIVATE)
        # The kernel writes through raw pointers to these, so they must live as long as the reader.
        self._names = names = (ctypes.c_uint64 * (2 * BATCH))()
        self._vectors = vectors = (_Vector * BATCH)()
        self._messages = messages = (_Message * BATCH)()
        data_at = ctypes.addressof(ctypes.c_char.from_buffer(self._data))
        for n in range(BATCH):
            vectors[n] = _Vector(data_at + n * longest, longest)
            messages[n].header = _Header(ctypes.addressof(names) + 16 * n, 16, ctypes.addressof(vectors[n]), 1)
        # Plain views, because reading a ctypes field costs several times as much.
        self._lengths = (
            memoryview(messages).cast("B").cast("I")[_Message.length.offset // 4 :: ctypes.sizeof(_Message) // 4]
        )
        self._keys = memoryview(names).cast("B").cast("Q")[::2]
        self._senders = _Senders()

    def read(self) -> Datagrams:
        count = self._recvmmsg(self._fd, self._messages, BATCH, 0, None)  # -1 if nothing is waiting
        datagrams, start = [], 0
        for n in range(count):
            datagrams.append((self._data[start : start + self._lengths[n]], self._senders[self._keys[n]]))
            start += self._longest
        return datagrams
