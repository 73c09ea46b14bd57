"""FPP's MultiSync: a master names a sequence and says how far it has got."""

import enum
import math
import socket
import struct

from msgspec import Struct

from bridge.common.text import fixed_width, until_nul
from bridge.protocols import Drop, DropError

PORT = 32320
GROUP = "239.70.80.80"
MAX_RANGE_TEXT = 120

_HEADER = struct.Struct("<4sBH")
_SYNC_BODY = struct.Struct("<BBIf")
_PING_BODY = struct.Struct(">BBBHHB4s")
_MARK = b"FPPD"
_SYNC, _BLANK, _PING = 1, 3, 4
_PLAYER, _SENDS_SYNC, _REMOTE = 2, 4, 8
_FPP_SYSTEMS = range(1, 0x80)
_OTHER_SYSTEM = 0xC0  # every other id belongs to some maker's product
_PING_BYTES = 294


class Action(enum.IntEnum):
    START = 0
    STOP = 1
    SYNC = 2
    OPEN = 3


class Sync(Struct, frozen=True):
    action: Action
    file: str  # as it came: not yet fit to be a path
    frame: int
    seconds: float
    media: bool


class Blank(Struct, frozen=True):
    pass


class Ping(Struct, frozen=True):
    discover: bool
    host: str
    plays: bool
    sends_sync: bool
    is_fpp: bool


Packet = Sync | Blank | Ping


def parse(data: bytes) -> Packet:
    if not data.startswith(_MARK):
        raise DropError(Drop.FOREIGN)
    if len(data) < _HEADER.size:
        raise DropError(Drop.TRUNCATED)
    _, kind, length = _HEADER.unpack_from(data)
    # An ESPixelStick counts the header too.
    if length > len(data) - _HEADER.size and length != len(data):
        raise DropError(Drop.TRUNCATED)
    body = data[_HEADER.size : _HEADER.size + length]
    if kind == _SYNC:
        return _sync(body)
    if kind == _BLANK:
        return Blank()
    if kind == _PING:
        return _ping(body)
    raise DropError(Drop.UNSUPPORTED)


def build_ping(address: str, host: str, version: str, ranges: str, discover: bool = False) -> bytes:
    """Announces a remote. `version` starts with two numbers, and `ranges` is like "0-455,512-1023".

    With `discover`, everyone who hears it is asked to announce themselves too.
    """
    major, minor = map(int, version.split(".")[:2])
    body = _PING_BODY.pack(3, discover, _OTHER_SYSTEM, major, minor, _REMOTE, socket.inet_aton(address))
    body += fixed_width(host, 65) + fixed_width(version, 41) + fixed_width("pixelbridge", 41)
    body += fixed_width(ranges, MAX_RANGE_TEXT + 1)
    return _HEADER.pack(_MARK, _PING, _PING_BYTES) + body.ljust(_PING_BYTES, b"\0")


def _sync(body: bytes) -> Sync:
    if len(body) <= _SYNC_BODY.size:
        raise DropError(Drop.TRUNCATED)
    action, media, frame, seconds = _SYNC_BODY.unpack_from(body)
    if action > max(Action) or media > 1 or not math.isfinite(seconds):
        raise DropError(Drop.MALFORMED)
    return Sync(Action(action), until_nul(body[_SYNC_BODY.size :]), frame, seconds, bool(media))


def _ping(body: bytes) -> Ping:
    if len(body) < _PING_BODY.size:
        raise DropError(Drop.TRUNCATED)
    _, kind, system, _, _, mode, _ = _PING_BODY.unpack_from(body)
    host = until_nul(body[_PING_BODY.size :][:65])
    return Ping(kind == 1, host, bool(mode & (_PLAYER | _SENDS_SYNC)), bool(mode & _SENDS_SYNC), system in _FPP_SYSTEMS)
