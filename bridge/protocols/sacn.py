"""sACN (ANSI E1.31), and the 0.2 draft that OLA can still send."""

import struct

from msgspec import Struct

from bridge.protocols import Drop, DropError

PRIORITIES = 0xDD  # a start code; that of levels is 0
PREVIEW, TERMINATED = 0x80, 0x40  # option bits
MAX_PRIORITY = 200
# Places in a data packet, and in a sync packet.
SEQUENCE_AT, UNIVERSE, LEVELS_AT = 111, slice(113, 115), 126
DRAFT_SEQUENCE_AT, DRAFT_LEVELS_AT = 77, 90
SYNC_SEQUENCE_AT, SYNC_BYTES = 44, 49
DISCOVERY_UNIVERSE = 64214

_ROOT = b"\x00\x10\x00\x00ASC-E1.17\0\0\0"
_ROOT_DRAFT, _ROOT_DATA, _ROOT_EXTENDED = 3, 4, 8
_FRAMING_SYNC, _FRAMING_DATA, _FRAMING_DISCOVERY = 1, 2, 2
_DMP = b"\x02\xa1\x00\x00\x00\x01"
_VECTORS = struct.Struct(">18xI18xI")
_DATA = struct.Struct(">16s2xI16s2xI64sBHBBH2x6sHB")
_DRAFT = struct.Struct(">22x16s6x32sBBH2xHHHH")
_SYNC = struct.Struct(">22x16s6xBH2x")


class Data(Struct, frozen=True, gc=False):
    cid: bytes
    name: bytes
    priority: int
    sync_address: int
    sequence: int
    options: int
    universe: int
    start_code: int
    slots: bytes


class Sync(Struct, frozen=True, gc=False):
    cid: bytes
    sequence: int
    address: int


class Discovery(Struct, frozen=True, gc=False):
    """One page of the universes that a source sends."""

    universes: tuple[int, ...]


def group_of(universe: int) -> str:
    return f"239.255.{universe >> 8}.{universe & 0xFF}"


def parse(data: bytes) -> Data | Sync | Discovery:
    if len(data) < _DATA.size:
        return _parse_other(data)
    root, vector, cid, framing, name, priority, sync, sequence, options, universe, dmp, count, code = _DATA.unpack_from(
        data
    )
    if vector != _ROOT_DATA or framing != _FRAMING_DATA or root != _ROOT:
        return _parse_other(data)
    if dmp != _DMP or not 0 < count <= 513 or priority > MAX_PRIORITY or not 0 < universe < 64000:
        raise DropError(Drop.MALFORMED)
    if len(data) < 125 + count:
        raise DropError(Drop.TRUNCATED)
    sync = sync if sync < 64000 else 0
    return Data(cid, name, priority, sync, sequence, options, universe, code, data[126 : 125 + count])


def is_draft(data: bytes) -> bool:
    return data[21] == _ROOT_DRAFT


def _parse_other(data: bytes) -> Data | Sync | Discovery:
    if not data.startswith(_ROOT):
        raise DropError(Drop.FOREIGN)
    try:
        vectors = _VECTORS.unpack_from(data)
        if vectors == (_ROOT_EXTENDED, _FRAMING_SYNC):
            return Sync(*_SYNC.unpack_from(data))
        if vectors == (_ROOT_EXTENDED, _FRAMING_DISCOVERY):
            listed = struct.unpack_from(f">120x{min(max(len(data) - 120, 0) // 2, 512)}H", data)
            return Discovery(tuple(universe for universe in listed if 0 < universe < 64000))
        if vectors == (_ROOT_DRAFT, _FRAMING_DATA):
            return _parse_draft(data)
    except struct.error:
        raise DropError(Drop.TRUNCATED) from None
    raise DropError(Drop.TRUNCATED if vectors == (_ROOT_DATA, _FRAMING_DATA) else Drop.UNSUPPORTED)


def _parse_draft(data: bytes) -> Data:
    cid, name, priority, sequence, universe, dmp, code, step, count = _DRAFT.unpack_from(data)
    if (dmp, step) != (0x02A1, 1) or count > 512 or priority > MAX_PRIORITY or not 0 < universe < 64000:
        raise DropError(Drop.MALFORMED)
    if len(data) < _DRAFT.size + count:
        raise DropError(Drop.TRUNCATED)
    return Data(cid, name, priority, 0, sequence, 0, universe, code, data[_DRAFT.size : _DRAFT.size + count])
