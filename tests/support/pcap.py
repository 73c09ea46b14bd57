"""Reads the recordings in tests/captures."""

import socket
import struct
from pathlib import Path
from typing import NamedTuple

FOLDER = Path(__file__).parent.parent / "captures"
_PROTOCOLS = {6454: "artnet", 5568: "sacn", 4048: "ddp"}


class Packet(NamedTuple):
    at: float
    protocol: str
    sender: str
    data: bytes


def read_capture(name):
    data, place, packets = (FOLDER / name).read_bytes(), 24, []
    order = "<" if data[:4] == b"\xd4\xc3\xb2\xa1" else ">"
    while place < len(data):
        seconds, microseconds, length, _ = struct.unpack_from(order + "IIII", data, place)
        ip = data[place + 30 : place + 16 + length]
        udp = ip[(ip[0] & 15) * 4 :]
        port, size = struct.unpack_from(">HH", udp, 2)
        packets.append(Packet(seconds + microseconds / 1e6, _PROTOCOLS[port], socket.inet_ntoa(ip[12:16]), udp[8:size]))
        place += 16 + length
    return packets


def recorded_values(universe, frame, count):
    """What the senders were told to send: see tests/captures/README.md."""
    return [(7 * i + 31 * universe + 3 * frame + i // 256) % 256 for i in range(count)]
