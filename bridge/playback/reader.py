"""Streams frames out of an FSEQ file. Everything here blocks.

Memory does not grow with the file: a block is unpacked piece by piece, and only the wanted bytes are kept.
"""

import bisect
import io
import zlib
from collections.abc import Callable, Sequence
from typing import BinaryIO

from bridge.playback.fseq import MAX_HEADER_BYTES, Block, SequenceError, corrupt, identity, parse_header

MAX_WINDOW_BYTES = 32 * 2**20  # zstd's history; xLights uses 1 MiB

_PIECE = 2**17


class Reader:
    """An open sequence. It raises SequenceError for what is wrong with the file, and OSError for the disk."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self.size = file.seek(0, io.SEEK_END)
        head = _Extent(file, 0, self.size).read(MAX_HEADER_BYTES)
        self.header = parse_header(head, self.size)
        self._head = head[: self.header.data_at]
        self._stream: _Stream | None = None

    def close(self) -> None:
        self._stream = None
        self._file.close()

    def has_same_header(self) -> bool:
        return self._read_head() == self._head

    def is_same_recording(self) -> bool:
        """Whether a file that has grown since it was opened has only gained frames."""
        own = identity(self._head)
        return self.header.packing == "none" and own is not None and identity(self._read_head()) == own

    def frame(self, number: int, parts: Sequence[range] | None = None) -> bytes:
        """A stored frame, or some parts of it end to end. The parts rise and do not overlap."""
        header = self.header
        if not 0 <= number < header.frames:
            raise IndexError(number)
        parts = [range(header.width)] if parts is None else parts
        if header.packing == "none":
            start = header.data_at + number * header.width
            return b"".join(_Extent(self._file, start + part.start, len(part)).read(len(part)) for part in parts)
        block = header.blocks[bisect.bisect(header.blocks, number, key=lambda each: each.frames.start) - 1]
        start = (number - block.frames.start) * header.width
        stream, self._stream = self._stream, None  # one that fails is not used again
        if not stream or stream.block is not block or stream.at > start:
            stream = self._open(block)
        data = b"".join(stream.read(start + part.start, len(part)) for part in parts)
        if number == block.frames[-1]:
            stream.finish(header.indexed)
        else:
            self._stream = stream
        return data

    def verify(self, given_up: Callable[[], bool] = lambda: False) -> None:
        """Unpacks every block. The last goes first, because damage is likeliest there."""
        for code in self.header.variables:
            self._variable(code)
        for block in self.header.blocks[-1:] + self.header.blocks[:-1]:
            stream = self._open(block)
            for at in range(0, stream.size, 64 * _PIECE):
                if given_up():
                    return
                stream.read(at, 0)
            stream.finish(self.header.indexed)

    def embedded(self, code: str, max_bytes: int) -> bytes | None:
        """A file that xLights packed into the sequence: XR is its layout, and XN its controllers."""
        if code not in self.header.variables:
            return None
        unpack, data = _zstd(self._variable(code)), bytearray()
        while piece := unpack(_PIECE):
            data += piece
            if len(data) > max_bytes:
                raise SequenceError(f"has {code} data that unpacks to more than the limit of {max_bytes:,} bytes")
        return bytes(data)

    def _read_head(self) -> bytes:
        return _Extent(self._file, 0, self.size).read(len(self._head))

    def _variable(self, code: str) -> "_Extent":
        offset, length = self.header.variables[code]
        if offset + length > self.size:
            raise SequenceError(f"is cut short: its {code} data lies past its end; copy it again")
        return _Extent(self._file, offset, length)

    def _open(self, block: Block) -> "_Stream":
        unpack = (_zstd if self.header.packing == "zstd" else _zlib)(_Extent(self._file, block.offset, block.length))
        return _Stream(block, len(block.frames) * self.header.width, unpack)


class _Extent:
    """A stretch of a file, read from its start to its end."""

    def __init__(self, file: BinaryIO, offset: int, length: int) -> None:
        self._file, self._at, self._end = file, offset, offset + length

    def read(self, size: int) -> bytes:
        size = min(size, self._end - self._at)
        self._file.seek(self._at)
        data = self._file.read(size)
        if len(data) < size:
            raise SequenceError("was cut short while it was open; wait until it is copied whole")
        self._at += size
        return data


class _Stream:
    """A block being unpacked, forwards only."""

    def __init__(self, block: Block, size: int, unpack: Callable[[int], bytes]) -> None:
        self.block, self.size, self.at = block, size, 0
        self._unpack = unpack

    def read(self, start: int, length: int) -> bytes:
        while self.at < start:
            self._next(start)
        pieces = []
        while self.at < start + length:
            pieces.append(self._next(start + length))
        return b"".join(pieces)

    def finish(self, has_known_end: bool) -> None:
        """A stream need not be closed, as Vixen's are not, but it must hold no more than it states."""
        self.read(self.size, 0)
        try:
            surplus = self._unpack(1)
        except SequenceError:
            if has_known_end:
                raise
            return
        if surplus:
            raise corrupt(f"the block at frame {self.block.frames.start:,} unpacks to more than it states")

    def _next(self, end: int) -> bytes:
        if not (piece := self._unpack(min(_PIECE, end - self.at))):
            first = self.block.frames.start
            raise corrupt(f"the block at frame {first:,} ends after {self.at:,} of its {self.size:,} bytes")
        self.at += len(piece)
        return piece


class _Padded:
    """zstandard stops at the end of its input, and keeps back the rest of a stream that was never closed.

    One byte more makes it go on. It is the first of zstd's mark, so it is no fault after a closed stream either.
    """

    def __init__(self, source: _Extent) -> None:
        self._source, self._padding = source, io.BytesIO(b"\x28")

    def read(self, size: int) -> bytes:
        return self._source.read(size) or self._padding.read()


def _zstd(source: _Extent) -> Callable[[int], bytes]:
    try:
        import zstandard
    except ImportError as error:
        if "failed to map segment" in str(error):  # the loader's words for a lack of memory
            raise MemoryError from None
        raise SequenceError("needs the Python package zstandard; install it, or save the file uncompressed") from None
    unpacker = zstandard.ZstdDecompressor(max_window_size=MAX_WINDOW_BYTES)
    stream = unpacker.stream_reader(_Padded(source), read_size=_PIECE, read_across_frames=True)  # type: ignore[arg-type]

    def unpack(size: int) -> bytes:
        try:
            return stream.read(size)
        except zstandard.ZstdError as error:
            if "not enough memory" in str(error):
                raise MemoryError from None
            if "too much memory" in str(error):
                raise SequenceError("needs more than the limit of 32 MiB to unpack; compress it less") from None
            raise corrupt(f"its zstd data cannot be unpacked ({str(error).rpartition(': ')[2].lower()})") from None

    return unpack


def _zlib(source: _Extent) -> Callable[[int], bytes]:
    stream = zlib.decompressobj()

    def unpack(size: int) -> bytes:
        try:
            while not stream.eof:
                packed = stream.unconsumed_tail or source.read(_PIECE)
                if (piece := stream.decompress(packed, size)) or not packed:
                    return piece
        except zlib.error as error:
            raise corrupt(f"its zlib data cannot be unpacked ({str(error).rpartition(': ')[2]})") from None
        return b""

    return unpack
