"""Coverage-guided fuzzing of the FSEQ reader, and of MultiSync from packets to frames. Takes libFuzzer's flags."""

import contextlib
import io
import itertools
import sys
import tempfile
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["bridge.playback", "bridge.protocols.multisync"]):
    from bridge.playback.fit import Fit
    from bridge.playback.fseq import SequenceError
    from bridge.playback.reader import Reader
    from bridge.protocols import DropError
    from tests.playback.show import STRIP, Show, numbered
    from tests.support import fseq
    from tests.support.rig import output

PAUSES = (0, 0, 0.001, 0.02, 0.1, 0.25, 0.6, 3.5)
FRAMES = numbered(1, 200)


class Target:
    """An input is a file, or else a byte that picks sender and pause, and then a packet. One deck hears them all."""

    def __init__(self, folder):
        second = output(name="b", pixels=2, ddp={"offset": 9})
        self.show = Show(folder, STRIP, second, files={"a.fseq": FRAMES, "b.fseq": FRAMES[:3]}, multisync=True)

    def __call__(self, data):
        if data[1:4] == b"SEQ":
            self.read(data)
        elif data:
            self.hear(data[0], data[1:])

    def read(self, data):
        try:
            reader = Reader(io.BytesIO(data))
            fit, pieces = Fit(self.show.deck.map, reader.header.ranges), itertools.count()
            reader.verify(lambda: next(pieces) > 20)
        except SequenceError as error:
            assert str(error)
            return
        if reader.header.frames * reader.header.width < 2**20 and next(pieces) <= 20:
            for number in (reader.header.frames - 1, 0, reader.header.frames // 2):  # what was verified can be read
                assert len(reader.frame(number)) == reader.header.width
                for name, picture in fit.pictures(reader.frame(number, fit.parts)).items():
                    assert len(picture.channels) == fit.map.sizes[name] and picture.channels[-1] == 0
        with contextlib.suppress(SequenceError):
            assert len(reader.embedded("XR", 1000) or b"") <= 1000

    def hear(self, choice, packet):
        show = self.show
        try:
            show.hear(packet, sender=f"10.0.0.{choice & 31}")
        except DropError:
            return
        show.wait(PAUSES[choice >> 5])
        assert show.deck.deadline > show.now - 1e-6, "the timer would spin"
        assert all(frame == [0, 0, 0] or frame in FRAMES for frame in show.frames)
        assert "hit a bug" not in show.hints()
        assert all(line.isprintable() for line in [*show.hints().split("\n"), *show.status["summary"]])
        show.rig.shown.clear()
        show.rig.times.clear()


def seeds():
    frames = [bytes(range(number, number + 15)) for number in range(12)]
    yield fseq.fseq_v1(frames, variables=fseq.variable(b"mf", b"a.mp3\0"))
    for packing, ranges in itertools.product((None, "zstd", "zlib"), ((), [(9, 6), (0, 9)])):
        yield fseq.fseq(frames, packing=packing, ranges=ranges, spare_slots=1, extended={b"XR": fseq.zstd(b"<a/>")})
    yield fseq.fseq(frames, packing="zstd", pack=fseq.zstd_unfinished)
    for action, name in itertools.product(range(4), ("a.fseq", "b.fseq")):
        yield b"\x81" + fseq.sync(action, name, 40, 1.0)
    yield from (b"\x81" + packet for packet in (fseq.blank(), fseq.ping(), fseq.ping(discover=True)))


def main():
    with tempfile.TemporaryDirectory() as corpus, tempfile.TemporaryDirectory() as folder:
        for number, seed in enumerate(seeds()):
            Path(corpus, str(number)).write_bytes(seed)
        flags = ["-max_len=1500", "-timeout=10", "-verbosity=0", "-print_final_stats=1"]
        atheris.Setup([*sys.argv, *flags, corpus], Target(Path(folder)))
        atheris.Fuzz()


if __name__ == "__main__":
    main()
