"""DDP. Data is plain bytes. No two senders agree on the type byte, so it only ever leads to a hint."""

import json
import struct
from typing import Any

from msgspec import Struct

from bridge.protocols import Drop, DropError

CONFIG, STATUS = 250, 251  # ids
MAX_BLOCK = 1440
RGBW = 3  # a pixel type
SEQUENCE_AT, OFFSET, DATA_AT = 1, slice(4, 8), 10  # places in a packet without timecode

_HEADER = struct.Struct(">BBBBIH")
_VERSION_MASK, _VERSION = 0xC0, 0x40
_TIMECODE, _STORAGE, _REPLY, _QUERY, PUSH = 0x10, 0x08, 0x04, 0x02, 0x01
_DISPLAY, _CONTROL, _ALL = 1, 246, 255
_RGB8 = 0x0B


class Block(Struct, frozen=True, gc=False):
    offset: int
    data: bytes
    push: bool
    sequence: int = 0
    pixel_type: int = 0


class Query(Struct, frozen=True):
    id: int
    offset: int = 0


def parse(data: bytes) -> Block | Query:
    if not data or data[0] & _VERSION_MASK != _VERSION:
        raise DropError(Drop.FOREIGN)
    if len(data) < _HEADER.size:
        raise DropError(Drop.TRUNCATED)
    flags, sequence, kind, target, offset, length = _HEADER.unpack_from(data)
    if flags & (_REPLY | _STORAGE):
        raise DropError(Drop.UNSUPPORTED)
    if flags & _QUERY:
        return Query(target, offset)
    if target not in (_DISPLAY, _ALL):
        if data.startswith(b"Art-Net"):  # its "A" passes for DDP's flags
            raise DropError(Drop.FOREIGN)
        raise DropError(Drop.REFUSED if target in (_CONTROL, CONFIG, STATUS) else Drop.UNSUPPORTED)
    start = _HEADER.size + (4 if flags & _TIMECODE else 0)
    if len(data) < start + length:
        raise DropError(Drop.TRUNCATED)
    return Block(offset, data[start : start + length], bool(flags & PUSH), sequence & 15, kind >> 3 & 7)


def has_timecode(data: bytes) -> bool:
    return bool(data[0] & _TIMECODE)


def build_block(offset: int, sequence: int, data: bytes, push: bool) -> bytes:
    return _HEADER.pack(_VERSION | PUSH * push, sequence, _RGB8, _DISPLAY, offset, len(data)) + data


def build_query(target: int) -> bytes:
    return _HEADER.pack(_VERSION | _QUERY, 0, 0, target, 0, 0)


def build_reply(query: Query, answer: dict[str, Any] | None) -> bytes:
    """Without an answer, the empty reply that means "cannot be read"."""
    flags = _VERSION | _REPLY | PUSH
    if answer is None:
        return _HEADER.pack(flags, 0, 0, query.id, 0, 0)
    text = json.dumps(answer, separators=(",", ":")).encode()
    # xLights reads up to a NUL. It lies outside the stated length, so that other readers get clean JSON.
    return _HEADER.pack(flags, 0, 0, query.id, 0, len(text)) + text + b"\0"


def parse_reply(data: bytes) -> dict[str, Any]:
    if len(data) < _HEADER.size or data[0] & (_VERSION_MASK | _REPLY) != _VERSION | _REPLY:
        raise DropError(Drop.FOREIGN)
    try:
        answer = json.loads(data[_HEADER.size + (4 if data[0] & _TIMECODE else 0) :].partition(b"\0")[0])
    except (ValueError, RecursionError):
        raise DropError(Drop.MALFORMED) from None
    if not isinstance(answer, dict):
        raise DropError(Drop.MALFORMED)
    return answer
