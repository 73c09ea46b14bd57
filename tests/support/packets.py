"""Packets built from the specifications' tables, sharing nothing with bridge.protocols."""

import struct

CID = bytes(range(16))


def _layer(vector, body):
    return struct.pack(">H", 0x7000 | 2 + len(vector) + len(body)) + vector + body


def _root(vector, cid, body):
    return b"\x00\x10\x00\x00ASC-E1.17\x00\x00\x00" + _layer(vector.to_bytes(4), cid + body)


def sacn(universe, slots, sequence=0, *, priority=100, cid=CID, sync=0, options=0, start_code=0, name=b"desk"):
    dmp = _layer(b"\x02", struct.pack(">BHHHB", 0xA1, 0, 1, len(slots) + 1, start_code) + bytes(slots))
    framing = struct.pack(">64sBHBBH", name, priority, sync, sequence % 256, options, universe)
    return _root(4, cid, _layer((2).to_bytes(4), framing + dmp))


def sacn_sync(address, sequence=0, *, cid=CID):
    return _root(8, cid, _layer((1).to_bytes(4), struct.pack(">BHH", sequence % 256, address, 0)))


def artnet(opcode, body, version=14):
    return b"Art-Net\x00" + opcode.to_bytes(2, "little") + version.to_bytes(2) + body


def artdmx(universe, slots, sequence=0, *, physical=0, length=None):
    length = len(slots) if length is None else length
    head = bytes([sequence % 256, physical]) + universe.to_bytes(2, "little") + length.to_bytes(2)
    return artnet(0x5000, head + bytes(slots))


def artsync():
    return artnet(0x5200, b"\0\0")


def artpoll(targets=None):
    return artnet(0x2000, struct.pack(">BBHH", 0x20, 0, targets[1], targets[0]) if targets else b"\x02\x00")


def ddp(offset, data, *, push=True, kind=0x0B, sequence=0, target=1, flags=0, timecode=None):
    flags |= 0x40 | push | (0x10 if timecode is not None else 0)
    head = struct.pack(">BBBBIH", flags, sequence, kind, target, offset, len(data))
    return head + (b"" if timecode is None else timecode.to_bytes(4)) + bytes(data)


def ddp_query(target):
    return bytes([0x42, 0, 0, target]) + bytes(6)


def sacn_discovery(universes, *, cid=CID, name=b"desk"):
    listed = _layer((1).to_bytes(4), bytes(2) + b"".join(each.to_bytes(2) for each in universes))
    return _root(8, cid, _layer((2).to_bytes(4), struct.pack(">64s4x", name) + listed))
