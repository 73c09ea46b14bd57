"""The header of an FSEQ file, versions 1.0 to 2.2: bytes to values and back. No I/O.

A header is checked against itself and the file's size, so that nothing later has to trust it.
"""

import struct
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

from bridge.common.text import until_nul

MAX_HEADER_BYTES = 2**16  # the frames' offset has two bytes
MAX_CHANNELS = 2**24  # a range's fields have three
MAX_RANGES = 255
MAX_SECONDS = 24 * 3600
MAX_FILE_BYTES = 2**32 - 1
MAX_UNPACKED_BYTES = 2**37
FRAME_COUNT_AT = 14

Packing = Literal["none", "zstd", "zlib"]

_COMMON = struct.Struct("<4sHBBHIIBx")
_VERSION_2 = struct.Struct("<BBBxQ")
_SLOT = struct.Struct("<II")
_EXTENDED = struct.Struct("<2sQI")
_PACKINGS: tuple[Packing, ...] = ("none", "zstd", "zlib")
_BEST_RATIO = {"zstd": 32768, "zlib": 1032}  # what the formats reach on a run of one byte


class SequenceError(Exception):
    """Why a file is no usable sequence, worded to follow its name."""


class Block(NamedTuple):
    """Whole frames, compressed as one stream."""

    frames: range
    offset: int
    length: int


class Variable(NamedTuple):
    """Where the data of a variable header lies in the file."""

    offset: int
    length: int


@dataclass(frozen=True)
class Header:
    """What a sequence file says about itself."""

    version: str
    packing: Packing
    frames: int
    step_ms: int
    ranges: tuple[range, ...]  # channels from 0; a stored frame is these end to end
    width: int  # the bytes in a stored frame
    data_at: int
    blocks: tuple[Block, ...]
    indexed: bool  # without a table of blocks, nothing says where the one stream ends
    variables: dict[str, Variable]
    media: str | None
    producer: str | None

    @property
    def seconds(self) -> float:
        return self.frames * self.step_ms / 1000


def parse_header(head: bytes, file_size: int) -> Header:
    """`head` is the file's first MAX_HEADER_BYTES."""
    _check_kind(head, file_size)
    _, data_at, minor, major, variables_at, width, frames, step_ms = _COMMON.unpack_from(head)
    if major not in (1, 2):
        raise SequenceError(f"has FSEQ version {major}.{minor}, and only 1 and 2 are known; save it as version 2")
    _check_size(width, frames, step_ms)
    if data_at > file_size:
        raise _cut_short(file_size, data_at)
    kind = slots = range_count = 0
    tables_end = slots_at = 28 if major == 1 else 32
    if major == 2 and data_at >= slots_at:
        kind, slots, range_count, _ = _VERSION_2.unpack_from(head, _COMMON.size)
        kind, slots = kind & 15, kind >> 4 << 8 | slots
        tables_end += _SLOT.size * slots + 6 * range_count
    if tables_end > data_at:
        raise corrupt(f"its frames start at byte {data_at:,}, inside its {tables_end:,} bytes of header")
    if kind >= len(_PACKINGS):
        raise SequenceError(f"has compression type {kind}, and only zstd and zlib are known; save it with zstd")
    packing, ranges_at = _PACKINGS[kind], slots_at + _SLOT.size * slots
    ranges = _ranges(head[ranges_at:tables_end], width)
    # An unused slot has length 0, and a frame number that means nothing.
    used = [(first, length) for first, length in _SLOT.iter_unpack(head[slots_at:ranges_at]) if length]
    if packing == "none":
        blocks: tuple[Block, ...] = ()
        end = data_at + frames * width
    else:
        blocks = tuple(_blocks(used or [(0, file_size - data_at)], data_at, frames))
        end = blocks[-1].offset + blocks[-1].length
    if end > file_size:
        raise _cut_short(file_size, end)
    for block in blocks:
        if len(block.frames) * width > block.length * _BEST_RATIO[packing]:
            raise corrupt(f"{block.length:,} bytes cannot hold the {len(block.frames):,} frames that it states")
    variables = dict(_variables(head[:data_at], max(variables_at, tables_end)))
    media, producer = (_text(head, variables.get(code)) for code in ("mf", "sp"))
    version = f"{major}.{minor}"
    return Header(
        version, packing, frames, step_ms, ranges, width, data_at, blocks, bool(used), variables, media, producer
    )


def build_header(ranges: Sequence[range], step_ms: int, producer: str, created_us: int) -> bytes:
    """Version 2.0, uncompressed, which every player reads. It states no frames yet."""
    sparse = [] if len(ranges) == 1 and ranges[0].start == 0 else ranges
    table = b"".join(each.start.to_bytes(3, "little") + len(each).to_bytes(3, "little") for each in sparse)
    text = producer.encode() + b"\0"
    variables = struct.pack("<H2s", 4 + len(text), b"sp") + text
    variables_at = 32 + len(table)
    data_at = (variables_at + len(variables) + 3) // 4 * 4
    common = _COMMON.pack(b"PSEQ", data_at, 0, 2, variables_at, sum(map(len, ranges)), 0, step_ms)
    return (common + _VERSION_2.pack(0, 0, len(sparse), created_us) + table + variables).ljust(data_at, b"\0")


def identity(head: bytes) -> bytes | None:
    """What stays the same while frames are added: the header but for their count. None if it has no id of its own."""
    if len(head) < 32 or head[7] != 2 or not any(head[24:32]):
        return None
    return head[:FRAME_COUNT_AT] + head[FRAME_COUNT_AT + 4 : int.from_bytes(head[4:6], "little")]


def corrupt(cause: str) -> SequenceError:
    return SequenceError(f"is corrupt: {cause}; render or copy it again")


def _cut_short(size: int, needed: int) -> SequenceError:
    return SequenceError(f"is cut short: it has {size:,} bytes of at least {needed:,}; copy it again")


def _check_kind(head: bytes, file_size: int) -> None:
    if not head:
        raise SequenceError("is empty; copy it again")
    if head.startswith(b"ESEQ"):
        raise SequenceError("is an effect for one model (ESEQ), not a sequence; use the .fseq file of the whole show")
    if not head.startswith((b"PSEQ", b"FSEQ")):
        raise SequenceError("is not an FSEQ sequence; use the .fseq file that xLights writes when it renders")
    if len(head) < 28:
        raise _cut_short(len(head), 28)
    if file_size > MAX_FILE_BYTES:
        raise SequenceError("is larger than the limit of 4 GiB; save it with zstd, or with fewer channels")


def _check_size(width: int, frames: int, step_ms: int) -> None:
    if not frames or not width:
        raise SequenceError(f"holds no {'channels' if frames else 'frames'}; render it again")
    if not step_ms:
        raise corrupt("its step between frames is 0 ms")
    if width > MAX_CHANNELS:
        raise SequenceError(f"states {width:,} channels, more than the limit of {MAX_CHANNELS:,}")
    if frames * step_ms > MAX_SECONDS * 1000:
        raise SequenceError(f"states {frames:,} frames of {step_ms} ms, more than the limit of 24 hours")
    if frames * width > MAX_UNPACKED_BYTES:
        raise SequenceError(f"states {frames:,} frames of {width:,} channels, more than the limit of 128 GiB unpacked")


def _ranges(table: bytes, width: int) -> tuple[range, ...]:
    numbers = [int.from_bytes(table[at : at + 3], "little") for at in range(0, len(table), 3)]
    ranges = [range(first, first + length) for first, length in zip(numbers[::2], numbers[1::2], strict=True)]
    if ranges and (total := sum(map(len, ranges))) != width:
        raise corrupt(f"its channel ranges add up to {total:,}, but its frames have {width:,} channels")
    return tuple(filter(None, ranges)) or (range(width),)


def _blocks(slots: list[tuple[int, int]], offset: int, frames: int) -> Iterator[Block]:
    if slots[0][0]:
        raise corrupt(f"its first block starts at frame {slots[0][0]:,}")
    for (first, length), (end, _) in zip(slots, [*slots[1:], (frames, 0)], strict=True):
        if end < first:
            raise corrupt(f"its table of blocks is out of order at frame {first:,}, or runs past its {frames:,} frames")
        if end > first:
            yield Block(range(first, end), offset, length)
        offset += length


def _variables(head: bytes, at: int) -> Iterator[tuple[str, Variable]]:
    """The frames do not depend on these, so a broken one only ends the list."""
    while len(head) - at > 4:
        length, code = struct.unpack_from("<H2s", head, at)
        if at + length > len(head):
            return
        if code == b"ED" and length >= 4 + _EXTENDED.size:
            code, offset, size = _EXTENDED.unpack_from(head, at + 4)
            yield code.decode("latin-1"), Variable(offset, size)
        elif length > 4:
            yield code.decode("latin-1"), Variable(at + 4, length - 4)
        at += max(length, 4)


def _text(head: bytes, variable: Variable | None) -> str | None:
    return (until_nul(head[variable.offset : variable.offset + variable.length]) or None) if variable else None
