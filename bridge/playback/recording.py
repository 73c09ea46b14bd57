"""A recording under way: hands the recorder's pictures to the disk in batches, and never waits for it."""

import contextlib
import functools
import itertools
from collections.abc import Iterable, Iterator
from concurrent.futures import Future
from math import inf
from typing import NamedTuple

from bridge.playback.channel_map import Buffers, ChannelMap
from bridge.playback.channels import at_most, merged
from bridge.playback.disk import Disk
from bridge.playback.folder import Folder, is_full, is_same_name
from bridge.playback.fseq import MAX_CHANNELS, MAX_RANGES, SequenceError
from bridge.playback.recorder import Held, Recorder
from bridge.playback.writer import Writer

MAX_WAITING_BYTES = 24 * 2**20

_COMMIT_SECONDS = 0.5
_COMMIT_BYTES = 2 * 2**20


class Outcome(NamedTuple):
    """How a recording ended."""

    saved_as: str | None
    frames: int
    step_ms: int
    problem: str | None


class _Batch(NamedTuple):
    pictures: list[Held]
    map: ChannelMap
    runs: list[range]
    step_ms: int

    def frames(self) -> Iterator[bytes]:
        for buffers, steps in self.pictures:
            yield from itertools.repeat(self.map.flatten(buffers, self.runs), steps)


def runs_to_record(channels: Iterable[range]) -> list[range]:
    runs = at_most(MAX_RANGES, merged(channels))
    if runs[-1].stop >= MAX_CHANNELS:
        raise SequenceError(
            f"cannot hold channel {runs[-1].stop:,}, as the format ends at {MAX_CHANNELS - 1:,}; "
            "give the output a lower fseq = { channel = ... }"
        )
    return runs


class Recording:
    """Goes on until `finish`, or until the disk fails or falls too far behind. Then `outcome` is set."""

    def __init__(
        self, name: str, folder: Folder, channel_map: ChannelMap, buffers: Buffers, disk: Disk, now: float
    ) -> None:
        self.name, self.started_at = name, now
        self.recorder = Recorder(buffers)
        self.outcome: Future[Outcome] | None = None
        self._folder, self._map, self._disk = folder, channel_map, disk
        self._runs = runs_to_record(channel_map.runs)
        self.opening = disk.submit(self._open)
        self._job: Future[None] | None = None
        self._waiting: list[_Batch] = []
        self._waiting_bytes = 0
        self._committed_at = now

    @property
    def deadline(self) -> float:
        """While the disk is busy, it is the disk that wakes us."""
        return inf if self._job or self.outcome else self._committed_at + _COMMIT_SECONDS

    def writes(self, name: str) -> bool:
        is_open = self.opening.done() and not self.opening.exception()
        own_name = self.opening.result().saved_as if is_open else None
        return any(is_same_name(name, own) for own in (self.name, own_name) if own)

    def hear(self, output: str, channels: bytes, at: float) -> None:
        # One that was finished just before a reload may be in the old layout.
        if not self.outcome and len(channels) == self._map.sizes.get(output):
            self.recorder.hear(output, channels, at)
            self._waiting_bytes += len(channels)
            if self._waiting_bytes > _COMMIT_BYTES:
                self.tick(at)

    def remap(self, channel_map: ChannelMap, buffers: Buffers, now: float) -> None:
        """Goes on after a reload. The file keeps the channels that it has, and gains those that are new."""
        if self.outcome:
            return
        has_begun = self.recorder.first_at is not None
        try:
            runs = runs_to_record([*channel_map.runs, *self._runs] if has_begun else channel_map.runs)
        except SequenceError as error:
            self.finish(now, f"after a reload, {self._cause(error)}")
            return
        self._queue(self.recorder.finish(now))
        self.recorder.restart(buffers)
        self._map, self._runs = channel_map, runs

    def tick(self, now: float) -> None:
        if self.outcome:
            return
        if self._job and self._job.done():
            if error := self._job.exception():
                self._end(self._cause(error))
                return
            self._job = None
        if self._waiting_bytes > MAX_WAITING_BYTES:
            self.finish(now, "the disk is too slow for so many channels; use a faster card")
        elif not self._job and (now >= self.deadline or self._waiting_bytes > _COMMIT_BYTES):
            self._committed_at = now
            self._queue(self.recorder.take(now))
            if self._waiting:
                self._job = self._disk.submit(functools.partial(self._append, self._waiting))
                self._waiting, self._waiting_bytes = [], 0

    def finish(self, now: float, cause: str | None = None) -> Future[Outcome]:
        """With a cause it was not asked for, so it replaces no older file."""
        if self.outcome:
            return self.outcome
        self._queue(self.recorder.finish(now))
        return self._end(cause)

    def _queue(self, pictures: list[Held]) -> None:
        if pictures:
            self._waiting.append(_Batch(pictures, self._map, self._runs, self.recorder.step_ms))

    def _end(self, cause: str | None) -> Future[Outcome]:
        self.outcome = self._disk.submit(functools.partial(self._save, self._job, self._waiting, cause))
        if self.outcome.done() and (error := self.outcome.exception()):  # it never had a thread
            self.outcome = Future()
            self.outcome.set_result(Outcome(None, 0, 0, self._cause(error)))
        return self.outcome

    def _cause(self, error: BaseException) -> str:
        if is_full(error):
            return f"the disk of {self._folder.path} is full; delete some sequences"
        return self._folder.explain(self.name, error)

    # The rest runs in the disk's thread.

    def _open(self) -> Writer:
        self._folder.need_room(sum(map(len, self._runs)))
        return Writer(self._folder, self.name)

    def _append(self, batches: list[_Batch]) -> None:
        for batch in batches:
            self.opening.result().append(batch.frames(), batch.runs, batch.step_ms)

    def _save(self, earlier: Future[None] | None, rest: list[_Batch], cause: str | None) -> Outcome:
        if error := self.opening.exception():
            return Outcome(None, 0, 0, self._folder.explain(self.name, error))
        writer = self.opening.result()
        try:
            with contextlib.closing(writer):
                if earlier:
                    earlier.result()
                self._append(rest)
                if not cause:
                    writer.finish()
        except Exception as error:  # whatever it was, the outcome must say what is saved
            cause = self._cause(error)
        name, step_ms = self.name, writer.step_ms
        if cause and writer.saved_as:
            kept = f'{writer.frames * step_ms / 1000:.1f} s are saved as "{writer.saved_as}"'
            cause = f'The recording of "{name}" ended early, and {kept}: {cause}'
        elif not writer.saved_as:
            cause = cause or "no live frame arrived; have the console send, and record again"
            cause = f'The recording of "{name}" was not saved: {cause}'
        return Outcome(writer.saved_as, writer.frames, step_ms, cause)
