import io
import random
import struct
import subprocess
import sys
import tracemalloc
import zlib

import pytest
import zstandard

from bridge.playback.fseq import SequenceError
from bridge.playback.reader import Reader
from tests.support.fseq import fseq, fseq_v1, header, variable, zstd, zstd_unfinished

FRAMES = [random.Random(number).randbytes(31) for number in range(45)]


def opened(data):
    return Reader(io.BytesIO(data))


def two_zstd_frames(data):
    return zstd(data[:40]) + zstd(data[40:])


def zlib_unfinished(data):
    stream = zlib.compressobj()
    return stream.compress(data) + stream.flush(zlib.Z_SYNC_FLUSH)


def changed(data, at, layout, value):
    return data[:at] + struct.pack(layout, value) + data[at + struct.calcsize(layout) :]


GOOD = {
    "1.0": fseq_v1(FRAMES),
    "1.0 with the old mark": fseq_v1(FRAMES, magic=b"FSEQ", variables=variable(b"mf", b"a.mp3\0")),
    "plain": fseq(FRAMES),
    "plain with slots": header(31, 45, slots=[(0, 310), (10, 1085)]) + b"".join(FRAMES),
    "plain with trailing bytes": fseq(FRAMES) + b"more",
    "zstd": fseq(FRAMES, packing="zstd", spare_slots=3),
    "zstd with trailing data": fseq(FRAMES, packing="zstd", minor=2, extended={b"XS": b"x" * 99}),
    "zstd unfinished": fseq(FRAMES, packing="zstd", pack=zstd_unfinished),
    "zstd in two parts": fseq(FRAMES, packing="zstd", pack=two_zstd_frames),
    "zstd with no table": header(31, 45, kind=1) + zstd(b"".join(FRAMES)) + b"trailing",
    "zlib": fseq(FRAMES, packing="zlib", per_block=7),
    "zlib unfinished": fseq(FRAMES, packing="zlib", pack=zlib_unfinished),
    "sparse": fseq(FRAMES, packing="zstd", ranges=[(900, 30), (5, 1)]),
    "a later minor version": fseq(FRAMES, minor=9),
    "a broken variable header": fseq(FRAMES, variables=b"\0\0ab\xff\xffcd1234"),
}


@pytest.mark.parametrize("form", GOOD)
def test_every_form_gives_its_frames_in_any_order(form):
    reader = opened(GOOD[form])
    reader.verify()
    assert [reader.frame(number) for number in range(reader.header.frames)] == FRAMES
    for number in random.Random(1).choices(range(45), k=60):
        assert reader.frame(number, [range(2, 5), range(20, 31)]) == FRAMES[number][2:5] + FRAMES[number][20:]


@pytest.mark.parametrize("pack", [zstd, zstd_unfinished])
def test_frames_longer_than_a_piece(pack):
    frames = [bytes([number]) * 299_999 + b"!" for number in range(4)]
    reader = opened(fseq(frames, packing="zstd", pack=pack, per_block=3))
    assert [reader.frame(number, [range(7, 9), range(299_998, 300_000)]) for number in range(4)] == [
        bytes([number] * 3) + b"!" for number in range(4)
    ]


def test_4095_blocks():
    frames = [number.to_bytes(2) for number in range(4095)]
    reader = opened(fseq(frames, packing="zlib", per_block=1, minor=1))
    assert [reader.frame(number) for number in (4094, 255, 256, 0)] == [b"\x0f\xfe", b"\0\xff", b"\1\0", b"\0\0"]


def test_the_facts_of_a_file():
    variables = variable(b"mf", b"C:\\Shows\\Song.mp3\0") + variable(b"zz", b"") + variable(b"sp", b"xLights\0")
    facts = opened(fseq(FRAMES, packing="zlib", step=50, minor=1, ranges=[(1500, 31)], variables=variables)).header
    assert (facts.version, facts.packing, facts.seconds, facts.ranges) == ("2.1", "zlib", 2.25, (range(1500, 1531),))
    assert (facts.media, facts.producer) == ("C:\\Shows\\Song.mp3", "xLights")


def test_embedded_files():
    data = fseq(FRAMES, packing="zstd", minor=2, extended={b"XR": zstd(b"<xrgb/>"), b"XN": zstd(bytes(10**6))})
    assert opened(data).embedded("XR", 100) == b"<xrgb/>"
    assert opened(data).embedded("XS", 100) is None
    with pytest.raises(SequenceError, match="more than the limit of 1,000 bytes"):
        opened(data).embedded("XN", 1000)
    with pytest.raises(SequenceError, match="cut short"):
        opened(data[:-1]).embedded("XN", 10**7)


def wide_window(data, window_log=27):
    parameters = zstandard.ZstdCompressionParameters(window_log=window_log)
    stream = zstandard.ZstdCompressor(compression_params=parameters).compressobj()
    return stream.compress(data) + stream.flush()


def wrong_checksum(data):
    return zstandard.ZstdCompressor(write_checksum=True).compress(data)[:-4] + bytes(4)


PLAIN, PACKED = GOOD["plain"], GOOD["zstd"]
BAD = {
    "is empty": b"",
    "not an FSEQ": b"<?xml version='1.0'?><xsequence/>",
    "ESEQ": b"ESEQ" + bytes(40),
    "version 3.0": changed(PLAIN, 7, "B", 3),
    "no frames": changed(PLAIN, 14, "<I", 0),
    "no channels": changed(PLAIN, 10, "<I", 0),
    "0 ms": changed(PLAIN, 18, "B", 0),
    "limit of 16,777,216": changed(PACKED, 10, "<I", 2**31),
    "limit of 24 hours": changed(PACKED, 14, "<I", 2**32 - 1),
    "limit of 128 GiB": changed(changed(PACKED, 14, "<I", 10**6), 10, "<I", 10**7),
    "cannot hold the 999,960 frames": changed(PACKED, 14, "<I", 10**6),
    "inside its 32 bytes of header": changed(PLAIN, 4, "<H", 8),
    "inside its .* bytes of header": changed(PACKED, 21, "B", 200),
    "compression type 3": changed(PLAIN, 20, "B", 3),
    "add up to 30": fseq(FRAMES, ranges=[(0, 30)]),
    "first block starts at frame 1": changed(PACKED, 32, "<I", 1),
    "out of order": changed(PACKED, 40, "<I", 25),
    "runs past its 35 frames": changed(PACKED, 14, "<I", 35),
    "ends after 155 of its 186 bytes": changed(PACKED, 14, "<I", 46),
    "frame 40 unpacks to more": changed(PACKED, 14, "<I", 44),
    "unpacks to more": fseq(FRAMES, packing="zlib", pack=lambda data: zlib.compress(data + b"!")),
    "zstd data cannot be unpacked": fseq(FRAMES, packing="zstd", pack=zlib.compress),
    "zlib data cannot be unpacked": fseq(FRAMES, packing="zlib", pack=zstd),
    "checksum": fseq(FRAMES, packing="zstd", pack=wrong_checksum),
    "incorrect data check": fseq(FRAMES, packing="zlib", pack=lambda data: zlib.compress(data)[:-4] + bytes(4)),
    "limit of 32 MiB": fseq(FRAMES, packing="zstd", pack=wide_window),
}


@pytest.mark.parametrize("cause", BAD)
def test_a_bad_file_is_refused_with_its_cause(cause):
    with pytest.raises(SequenceError, match=cause):
        opened(BAD[cause]).verify()
    with pytest.raises(SequenceError, match=cause):
        reader = opened(BAD[cause])
        for number in range(reader.header.frames):
            reader.frame(number)


@pytest.mark.parametrize("form", ["1.0", "plain", "zstd with trailing data", "zlib", "sparse"])
def test_a_file_cut_anywhere_is_refused(form):
    for size in [*range(4, 120), *range(120, len(GOOD[form]), 37), len(GOOD[form]) - 1]:
        with pytest.raises(SequenceError, match="cut short"):
            opened(GOOD[form][:size]).verify()


def test_a_file_that_shrinks_while_it_is_open():
    file = io.BytesIO(PLAIN)
    reader = Reader(file)
    file.truncate(100)
    with pytest.raises(SequenceError, match="cut short while it was open"):
        reader.frame(30)


def test_a_bomb_is_not_unpacked():
    reader = opened(fseq(FRAMES[:10], packing="zstd", pack=lambda data: zstd(data + bytes(2**25))))
    tracemalloc.start()
    try:
        with pytest.raises(SequenceError, match="more than it states"):
            reader.verify()
        assert tracemalloc.get_traced_memory()[1] < 2**20
    finally:
        tracemalloc.stop()


WITHOUT_MEMORY = """
import io, resource, sys
from bridge.playback.reader import Reader
reader = Reader(io.BytesIO(sys.stdin.buffer.read()))
pages = int(open("/proc/self/statm").read().split()[0])
resource.setrlimit(resource.RLIMIT_AS, (pages * resource.getpagesize() + int(sys.argv[1]), -1))
reader.verify()
"""


@pytest.mark.parametrize("spare_bytes", [2**18, 2**23], ids=["to load zstd", "for its window"])
def test_a_lack_of_memory_is_blamed_neither_on_the_file_nor_on_the_installation(spare_bytes):
    command = [sys.executable, "-c", WITHOUT_MEMORY, str(spare_bytes)]
    data = fseq(FRAMES, packing="zstd", pack=lambda block: wide_window(block, window_log=25))
    result = subprocess.run(command, input=data, capture_output=True, check=False)
    assert result.stderr.splitlines()[-1].startswith(b"MemoryError")
