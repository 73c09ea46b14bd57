"""One file being played. The disk reads ahead, and the frames wait here until they are due."""

import contextlib
import functools
import os
from collections import deque
from collections.abc import Sequence
from concurrent.futures import Future
from dataclasses import dataclass
from math import inf
from typing import BinaryIO, NamedTuple

from bridge.playback.channel_map import ChannelMap
from bridge.playback.disk import Disk
from bridge.playback.fit import Fit
from bridge.playback.folder import Folder
from bridge.playback.fseq import Header, SequenceError
from bridge.playback.reader import Reader
from bridge.playback.still import StoredFrame

_AHEAD_SECONDS = 3.0
_AHEAD_BYTES = 4 * 2**20
_BATCH_SECONDS = 0.25
_SHORTEST_STEP = 0.005  # a faster file is thinned out
_SLOW_SECONDS = 2.0
_EPSILON = 1e-6


@dataclass
class Tally:
    """What the tracks of one layer have done."""

    frames: int = 0
    late: int = 0  # frames that were not shown in their own time
    starved_at: float = -inf  # when the disk was last to blame
    starved_file: str = ""


class _Batch(NamedTuple):
    header: Header
    fit: Fit
    frames: list[tuple[int, StoredFrame]]


class _File:
    """The disk's side of a track. Only the disk's thread changes it."""

    def __init__(self, folder: Folder, names: Sequence[str]) -> None:
        self.name = names[-1]  # until one is chosen
        self._folder, self._names = folder, names
        self._file: BinaryIO | None = None
        self._reader: Reader | None = None
        self._fit: Fit | None = None

    def read(self, first: int, channel_map: ChannelMap, seconds: float) -> _Batch:
        if not self._file:
            self.name = self._choose()
            self._file = self._folder.open(self.name)
            self._as_opened = os.fstat(self._file.fileno())
        try:
            reader = self._reader = self._reader or Reader(self._file)
            header, fit = reader.header, self._fit
            if not fit or fit.map is not channel_map:
                fit = self._fit = Fit(channel_map, header.ranges)
            count = _frames_in(seconds, _AHEAD_BYTES // 4, header, fit)
            numbers = range(first, min(first + count, header.frames))
            return _Batch(header, fit, [(n, StoredFrame(fit, reader.frame(n, fit.parts))) for n in numbers])
        finally:
            # Afterwards, so that no frame is given out that was read by another file's header.
            if self._was_written_over(os.fstat(self._file.fileno())):
                raise SequenceError("was written over while it played; to replace a file without a break, upload it")

    def close(self) -> None:
        self._reader = None
        if self._file:
            self._file.close()

    def _choose(self) -> str:
        for name in self._names[:-1]:
            with contextlib.suppress(SequenceError):
                if self._folder.has(name):
                    return name
        return self._names[-1]

    def _was_written_over(self, now: os.stat_result) -> bool:
        then, reader = self._as_opened, self._reader
        if now.st_size > then.st_size:
            return not (reader and reader.is_same_recording())
        if (now.st_size, now.st_mtime_ns) != (then.st_size, then.st_mtime_ns):
            return True
        # This is all that `cp -p` may leave to be seen, but a chmod or a rename changes it too.
        return now.st_ctime_ns != then.st_ctime_ns and not (reader and reader.has_same_header())


class Track:
    """Gives the frame for a position in one file, and never waits for it."""

    def __init__(self, names: Sequence[str], folder: Folder, channel_map: ChannelMap, disk: Disk, tally: Tally) -> None:
        """The first of `names` that exists is played, and it goes by the last."""
        self.name = names[-1]
        self.header: Header | None = None  # known once it is open
        self.fit: Fit | None = None
        self.fault: str | None = None  # why it can be read no further
        self._folder, self._map, self._disk, self._tally = folder, channel_map, disk, tally
        self._file = _File(folder, names)
        self._ahead: deque[tuple[int, StoredFrame]] = deque()
        self._job: Future[_Batch] | None = None
        self._job_since = inf
        self._next_read = 0
        self._settled: int | None = None  # every frame up to this one was shown or counted as late

    @property
    def file_name(self) -> str:
        """Which of the names is being read."""
        return self._file.name

    @property
    def seconds(self) -> float:
        return self.header.seconds if self.header else inf

    @property
    def step(self) -> float:
        return self.header.step_ms / 1000 if self.header else 0

    @property
    def ready(self) -> bool:
        return bool(self._ahead)

    @property
    def broken(self) -> bool:
        return self.fault is not None and not self._ahead

    @property
    def complaint(self) -> str | None:
        text = self.fit and self.fit.complaint
        return self.fault or (self._folder.explain(self.file_name, SequenceError(text)) if text else None)

    def poll(self, now: float, on_standby: bool = False) -> None:
        """Takes what the disk has read, and asks it for more. On standby the first few frames are enough."""
        if self._job and self._job.done():
            self._receive(self._job)
        if self._job:
            if not self._ahead and now - self._job_since > _SLOW_SECONDS:
                self._blame_disk(now)
        elif not self.fault and self._wants_more() and not (on_standby and self._ahead):
            # After a jump, a short batch comes back sooner.
            seconds = _BATCH_SECONDS if self._ahead or self._settled is not None else _BATCH_SECONDS / 3
            job = functools.partial(self._file.read, self._next_read, self._map, seconds)
            self._job, self._job_since = self._disk.submit(job), now

    def take(self, position: float, now: float) -> StoredFrame | None:
        """The newest frame that is due and has not been taken, if the disk has delivered one."""
        due, taken = self._frame_at(position), None
        self.poll(now)
        while self._ahead and self._ahead[0][0] <= due:
            taken = self._ahead.popleft()
        on_time = taken is not None and taken[0] == due
        if self._settled is not None and due > self._settled + 1:
            self._tally.late += (due - self._settled - 1) * (self.step >= 2 * _SHORTEST_STEP)
            self._settled = due - 1
            if not on_time and not self.fault:
                self._blame_disk(now)
        if taken:
            self._tally.frames += 1
            self._settled = due if on_time else due - 1
        self._next_read = max(self._next_read, due)
        self.poll(now)
        return taken[1] if taken else None

    def next_change(self, position: float) -> float:
        """The position of the next frame, or of the end."""
        following = (self._frame_at(position) + 1) * self.step
        return min(self.seconds, max(following, position + _SHORTEST_STEP * (self.step < _SHORTEST_STEP)))

    def jump(self, position: float) -> None:
        number, self._settled = self._frame_at(position), None
        while self._ahead and self._ahead[0][0] < number:
            self._ahead.popleft()
        if not self._ahead or self._ahead[0][0] > number:
            self._read_from(number)

    def remap(self, channel_map: ChannelMap, position: float) -> None:
        self._map, self.fit, self._settled = channel_map, None, None
        self._read_from(self._frame_at(position))

    def close(self) -> None:
        self._read_from(0)
        self._disk.submit(self._file.close)

    def _frame_at(self, position: float) -> int:
        return max(0, min(int(position / self.step + _EPSILON), self.header.frames - 1)) if self.header else 0

    def _wants_more(self) -> bool:
        if not self.header or not self.fit:
            return True
        room = _frames_in(_AHEAD_SECONDS, _AHEAD_BYTES, self.header, self.fit)
        return self._next_read < self.header.frames and len(self._ahead) <= room

    def _receive(self, job: Future[_Batch]) -> None:
        self._job = None
        if error := job.exception():
            self.fault = self._folder.explain(self.file_name, error)
            return
        self.header, self.fit, frames = job.result()
        self._ahead += frames
        self._next_read = max(self._next_read, frames[-1][0] + 1)

    def _read_from(self, number: int) -> None:
        if self._job:
            self._job.cancel()
        self._job, self._next_read = None, number
        self._ahead.clear()

    def _blame_disk(self, now: float) -> None:
        self._tally.starved_at, self._tally.starved_file = now, self.file_name


def _frames_in(seconds: float, size: int, header: Header, fit: Fit) -> int:
    return max(1, min(int(seconds * 1000 / header.step_ms), size // max(1, fit.bytes_read)))
