"""Art-Net 4. Opcodes and port addresses are little-endian; everything else is big-endian."""

import socket
import struct
from collections.abc import Sequence

from msgspec import Struct

from bridge.common.text import fixed_width, until_nul
from bridge.protocols import PORTS, SLOTS, Drop, DropError

SEQUENCE_AT, UNIVERSE, LEVELS_AT = 12, slice(14, 16), 18  # places in an ArtDmx

_ID = b"Art-Net\0"
_VERSION = 14
_POLL, _POLL_REPLY, _DMX, _NZS, _SYNC, _ADDRESS = 0x2000, 0x2100, 0x5000, 0x5100, 0x5200, 0x6000
_LEAST_BYTES = {_POLL: 14, _DMX: 18, _NZS: 18, _SYNC: 14, _ADDRESS: 107}
_TARGETED = 0x20
_DMX_START = _ID + struct.pack("<H", _DMX) + struct.pack(">H", _VERSION)
_DMX_FIELDS = struct.Struct("<12xBBHBB")
_REPLY_BYTES, _LEAST_REPLY_BYTES = 239, 207
_OUTPUT_PORT = 0x80


class Dmx(Struct, frozen=True, gc=False):
    sequence: int
    physical: int
    universe: int
    slots: bytes


class Sync(Struct, frozen=True):
    pass


class Poll(Struct, frozen=True):
    """An ArtPoll, or an ArtAddress, which gets the same answer and changes nothing."""

    targets: range | None = None


class Port(Struct, frozen=True):
    universe: int
    active: bool = False
    merging: bool = False
    ltp: bool = False


class Node(Struct, frozen=True):
    address: str
    short_name: str
    long_name: str
    mac: bytes = bytes(6)
    max_fps: int = 0
    dhcp: bool = False
    zero_on_loss: bool = False
    replies: int = 0  # how many it has sent


def parse(data: bytes) -> Dmx | Sync | Poll:
    if not data.startswith(_DMX_START) or len(data) < 18:
        opcode = _opcode(data)
        if opcode == _SYNC:
            return Sync()
        if opcode == _NZS:
            raise DropError(Drop.START_CODE)
        if opcode == _POLL and data[12] & _TARGETED:
            top, bottom = struct.unpack_from(">HH", data.ljust(18, b"\0"), 14)
            return Poll(range(bottom, top + 1))
        if opcode != _DMX:
            return Poll()
    sequence, physical, universe, length_high, length_low = _DMX_FIELDS.unpack_from(data)
    length = length_high << 8 | length_low
    # Senders leave odd lengths unpadded, or count a pad byte that they do not send.
    slots = data[18 : 18 + length]
    if length > SLOTS or not length or universe > 0x7FFF:
        raise DropError(Drop.MALFORMED)
    if not slots:
        raise DropError(Drop.TRUNCATED)
    return Dmx(sequence, physical, universe, slots)


def _opcode(data: bytes) -> int:
    if not data.startswith(_ID):
        raise DropError(Drop.FOREIGN)
    if len(data) < 12:
        raise DropError(Drop.TRUNCATED)
    opcode = int.from_bytes(data[8:10], "little")
    if opcode not in _LEAST_BYTES:
        raise DropError(Drop.UNSUPPORTED)
    if int.from_bytes(data[10:12]) < _VERSION:
        raise DropError(Drop.BAD_VERSION)
    if len(data) < _LEAST_BYTES[opcode]:
        raise DropError(Drop.TRUNCATED)
    return opcode


def build_dmx(universe: int, sequence: int, slots: bytes) -> bytes:
    slots += bytes(len(slots) % 2)
    return _DMX_START + struct.pack("<BBH", sequence, 0, universe) + struct.pack(">H", len(slots)) + slots


def build_poll() -> bytes:
    return _ID + struct.pack("<H", _POLL) + struct.pack(">HBB", _VERSION, 0, 0)


def build_poll_reply(node: Node, ports: Sequence[Port], bind_index: int) -> bytes:
    """Up to four ports, which must share all but the low four bits of their addresses."""
    reply = bytearray(_REPLY_BYTES)
    address = socket.inet_aton(node.address)
    first = ports[0].universe if ports else 0
    struct.pack_into("<8sH4sH", reply, 0, _ID, _POLL_REPLY, address, PORTS["artnet"])
    struct.pack_into(">HBBH", reply, 16, 1, first >> 8, first >> 4 & 15, 0x00FF)  # OEM code: unknown
    reply[23] = 0xD0  # indicators normal; addresses set locally
    struct.pack_into("<H", reply, 24, 0x7FF0)  # ESTA code: prototype
    report = f"#0001 [{node.replies % 10000:04}] OK"
    reply[26:172] = fixed_width(node.short_name, 18) + fixed_width(node.long_name, 64) + fixed_width(report, 64)
    reply[173] = len(ports)
    for index, port in enumerate(ports):
        reply[174 + index] = _OUTPUT_PORT
        reply[182 + index] = 0x80 * port.active | 0x08 * port.merging | 0x02 * port.ltp
        # The whole low byte, not just its low nibble: OLA compares it with Sub-Net and universe together.
        reply[190 + index] = port.universe & 0xFF
        reply[213 + index] = 0xB0  # no RDM, and no discovery of either kind
    status2 = 0x08 | 0x04 | 0x02 * node.dhcp  # 15-bit addresses; can use DHCP; does
    struct.pack_into(">6s4sBB", reply, 201, node.mac, address, bind_index, status2)
    reply[217] = 0x40 * node.zero_on_loss
    struct.pack_into(">H", reply, 226, min(node.max_fps, 0xFFFF))
    return bytes(reply)


def parse_poll_reply(data: bytes) -> tuple[Node, list[int]]:
    """The node, and the universes that it outputs."""
    if not data.startswith(_ID + struct.pack("<H", _POLL_REPLY)):
        raise DropError(Drop.FOREIGN)
    if len(data) < _LEAST_REPLY_BYTES:
        raise DropError(Drop.TRUNCATED)
    base = (data[18] & 0x7F) << 8 | (data[19] & 15) << 4
    universes = [base | data[190 + n] & 15 for n in range(min(data[173], 4)) if data[174 + n] & _OUTPUT_PORT]
    node = Node(socket.inet_ntoa(data[10:14]), until_nul(data[26:44]), until_nul(data[44:108]), data[201:207])
    return node, universes
