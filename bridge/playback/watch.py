"""Keeps an eye on the files that the config names for later, so that one that is missing is known before its hour."""

from collections.abc import Sequence
from concurrent.futures import Future
from math import inf

from bridge.playback.disk import Disk
from bridge.playback.folder import Folder

_EVERY_SECONDS = 2.0

_Stamps = dict[str, tuple[int, ...] | None]


class Watch:
    def __init__(self, disk: Disk) -> None:
        self._disk = disk
        self._folder: Folder | None = None
        self._names: Sequence[str] = ()
        self._stamps: _Stamps = {}
        self._job: Future[_Stamps] | None = None
        self._due = 0.0

    @property
    def deadline(self) -> float:
        """While the disk is busy, it is the disk that wakes us."""
        return self._due if self._names and not self._job else inf

    @property
    def missing(self) -> list[str]:
        return [name for name, stamp in self._stamps.items() if stamp is None]

    def follow(self, folder: Folder, names: Sequence[str]) -> None:
        self._folder, self._names = folder, names
        self.look_soon()

    def look_soon(self) -> None:
        self._due = 0.0

    def tick(self, now: float) -> list[str]:
        """The files that have come, gone or changed."""
        before = self._stamps
        if self._job and self._job.done():
            job, self._job = self._job, None
            self._stamps = before if job.exception() else job.result()
        if now >= self.deadline and (folder := self._folder):
            names, self._due = self._names, now + _EVERY_SECONDS
            self._job = self._disk.submit(lambda: {name: folder.stamp(name) for name in names})
        if self._stamps is before:
            return []
        return [name for name, stamp in self._stamps.items() if before.get(name, stamp) != stamp]
