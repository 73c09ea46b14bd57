"""Looks at the stored sequences and stores new ones. Everything here blocks."""

import contextlib
import os
import time
from collections.abc import Callable
from typing import Any

from bridge.common.text import printable
from bridge.playback.channels import in_words
from bridge.playback.folder import MAX_LISTED, Draft, Folder
from bridge.playback.fseq import SequenceError
from bridge.playback.patch import Fit, Patch
from bridge.playback.reader import Reader
from bridge.playback.recorder import Buffers
from bridge.playback.recording import runs_to_record
from bridge.playback.writer import Writer

_CHECK_SECONDS = 0.1  # before a file is played; the rest of it is checked as it plays
_LOOK_STEP_MS = 50
_PAUSE_SECONDS = 0.001  # lets the frames have the interpreter between two headers

Facts = dict[str, Any]


class Library:
    """The folder's files as they meet one patch. It remembers their facts for as long as they do not change."""

    def __init__(self, folder: Folder, patch: Patch) -> None:
        self.folder, self.patch = folder, patch
        self._known: dict[tuple[object, ...], Facts] = {}

    def listing(self) -> Facts:
        """docs/playback.md has the format."""
        files = sorted(self.folder.files(), key=lambda file: file[0].casefold())
        keys = [(name, status.st_ino, status.st_size, status.st_ctime_ns) for name, status in files[:MAX_LISTED]]
        self._known = {
            key: self._known.get(key) or self._look_at(*file) for key, file in zip(keys, files, strict=False)
        }
        return {
            "files": list(self._known.values()),
            "unlisted": len(files) - len(keys),
            "free_bytes": self.folder.free_bytes(),
            "channels": in_words(self.patch.runs),
        }

    def check(self, name: str) -> Facts:
        give_up_at = time.monotonic() + _CHECK_SECONDS
        with contextlib.closing(self.folder.read(name)) as reader:
            reader.verify(lambda: time.monotonic() > give_up_at)
            return self._facts(name, reader)

    def accept(self, draft: Draft, name: str, given_up: Callable[[], bool]) -> Facts:
        """Publishes an upload if every frame of it can be read."""
        reader = Reader(draft.file)
        reader.verify(given_up)
        if not given_up():
            draft.publish(name)
        return self._facts(name, reader)

    def store_look(self, buffers: Buffers) -> str:
        name, runs = self.folder.unused_name("look"), runs_to_record(self.patch)
        with contextlib.closing(Writer(self.folder, name, runs)) as writer:
            writer.append([self.patch.flatten(buffers, runs)], _LOOK_STEP_MS)
        return name

    def _look_at(self, name: str, status: os.stat_result) -> Facts:
        time.sleep(_PAUSE_SECONDS)
        try:
            with contextlib.closing(self.folder.read(name)) as reader:
                return self._facts(name, reader)
        except (SequenceError, OSError) as error:
            return {"name": name, "bytes": status.st_size, "problem": self.folder.explain(name, error)}

    def _facts(self, name: str, reader: Reader) -> Facts:
        header = reader.header
        fit = Fit(self.patch, header.ranges)
        return {
            "name": name,
            "bytes": reader.size,
            "problem": None,
            "version": header.version,
            "compression": header.packing,
            "frames": header.frames,
            "step_ms": header.step_ms,
            "seconds": header.seconds,
            "channels": in_words(header.ranges),
            "producer": header.producer and printable(header.producer),
            "outputs": fit.covers(),
            "warning": fit.complaint and self.folder.explain(name, SequenceError(fit.complaint)),
        }
