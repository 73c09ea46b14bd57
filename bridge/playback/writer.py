"""Writes an FSEQ file so that it is a whole sequence at every moment. Everything here blocks."""

import contextlib
import os
import time
from collections.abc import Iterable, Iterator, Sequence

from bridge import __version__
from bridge.common.files import sync_file
from bridge.playback.folder import SUFFIX, FileLostError, Folder
from bridge.playback.fseq import FRAME_COUNT_AT, MAX_FILE_BYTES, MAX_SECONDS, SequenceError, build_header, identity


def frames_at(step_ms: int, frames: int, former_step_ms: int) -> int:
    """How many frames of a shorter step take the place of so many."""
    return -(-frames * former_step_ms // step_ms)


class Writer:
    """A sequence that grows. Its frames are on the disk before its header counts them.

    An older file of the same name stays until `finish`; meanwhile the new one has a name of its own.
    """

    def __init__(self, folder: Folder, name: str) -> None:
        self.frames = self.step_ms = 0
        self._folder, self._name = folder, name
        self._draft = folder.draft()
        self._runs: Sequence[range] = ()
        self._header = b""
        self._size = 0  # of what the header counts
        self._is_lost = False

    @property
    def saved_as(self) -> str | None:
        return None if self._is_lost else self._draft.name

    def append(self, frames: Iterable[bytes], runs: Sequence[range], step_ms: int) -> None:
        """The runs may grow and the step may shrink. If it fails, the frames before the fault are kept."""
        self.check()
        if self._header and (runs, step_ms) != (self._runs, self.step_ms):
            self._rewrite(runs, step_ms)
        try:
            self._write(frames, runs, step_ms)
        finally:
            if self.frames and not self.saved_as:
                self._publish()

    def check(self) -> None:
        """Raises FileLostError unless the file is in its place, as it was written."""
        try:
            self._draft.check_in_place()
            file = self._draft.file.fileno()
            head = os.pread(file, len(self._header), 0)
            if os.fstat(file).st_size != self._draft.file.tell() or identity(head) != identity(self._header):
                raise FileLostError("was written over while it was being recorded")
        except FileLostError:
            self._is_lost = True
            raise

    def finish(self) -> None:
        self.check()
        if self.saved_as not in (None, self._name):
            self._draft.publish(self._name, replace=True)

    def close(self) -> None:
        """`saved_as` is true afterwards."""
        with contextlib.closing(self._draft), contextlib.suppress(FileLostError):
            self.check()
            self._draft.file.truncate(self._size)

    def _write(self, frames: Iterable[bytes], runs: Sequence[range], step_ms: int) -> None:
        if not self._header:
            header = build_header(runs, step_ms, f"pixelbridge {__version__}", time.time_ns() // 1000)
            self._draft.write(header)
            self._header, self._size, self._runs, self.step_ms = header, len(header), runs, step_ms
        count = self.frames
        try:
            for frame in frames:
                if self._size + len(frame) > MAX_FILE_BYTES or (count + 1) * step_ms > MAX_SECONDS * 1000:
                    raise SequenceError("has reached the limit of 4 GiB or 24 hours")
                self._draft.write(frame)
                count, self._size = count + 1, self._size + len(frame)
        finally:
            if count > self.frames:
                self._commit(count)

    def _commit(self, count: int) -> None:
        file = self._draft.file.fileno()
        sync_file(file)
        os.pwrite(file, count.to_bytes(4, "little"), FRAME_COUNT_AT)
        sync_file(file)
        self.frames = count

    def _publish(self) -> None:
        try:
            self._draft.publish(self._name, replace=False)
        except FileExistsError:
            self._draft.publish(self._folder.unused_name(f"{self._name[: -len(SUFFIX)]}-unfinished"), replace=False)

    def _rewrite(self, runs: Sequence[range], step_ms: int) -> None:
        """A file has one step and one set of channels, so a copy in the new shape takes its place."""
        copy = Writer(self._folder, self._name)
        try:
            copy._write(self._reshaped(runs, step_ms), runs, step_ms)
            self.check()
            if self.saved_as:
                copy._draft.publish(self.saved_as, replace=True)
        except BaseException:
            copy._draft.close()
            raise
        self._draft.close()
        self._draft, self._header, self._size = copy._draft, copy._header, copy._size
        self.frames, self._runs, self.step_ms = copy.frames, runs, step_ms

    def _reshaped(self, runs: Sequence[range], step_ms: int) -> Iterator[bytes]:
        """The frames so far. The channels that are new are dark in them."""
        width, frame = sum(map(len, self._runs)), bytearray(sum(map(len, runs)))
        targets = [sum(len(range(run.start, min(run.stop, old.start))) for run in runs) for old in self._runs]
        for number in range(frames_at(step_ms, self.frames, self.step_ms)):
            at = len(self._header) + number * step_ms // self.step_ms * width
            rest = memoryview(os.pread(self._draft.file.fileno(), width, at))
            for old, target in zip(self._runs, targets, strict=True):
                frame[target : target + len(old)], rest = rest[: len(old)], rest[len(old) :]
            yield bytes(frame)
