"""Looks at the stored sequences and stores new ones. Everything here blocks."""

import contextlib
import os
import time
from collections.abc import Callable, Mapping
from pathlib import PureWindowsPath
from typing import Any

from bridge.common.text import printable, some_of
from bridge.playback.channel_map import Buffers, ChannelMap
from bridge.playback.channels import in_words
from bridge.playback.fit import Fit
from bridge.playback.folder import MAX_LISTED, Draft, Folder, stamp_of
from bridge.playback.fseq import Header, SequenceError
from bridge.playback.reader import Reader
from bridge.playback.recording import runs_to_record
from bridge.playback.writer import Writer

_CHECK_SECONDS = 0.1  # before a file is played; the rest of it is checked as it plays
_LOOK_STEP_MS = 50
_RATE_LEEWAY = 0.99
_NO_AUDIO = "The bridge plays no audio; for sound, let an FPP or xSchedule master play it, and set multisync = true."
_PAUSE_SECONDS = 0.001  # lets the frames have the interpreter between two headers

Facts = dict[str, Any]


class Library:
    """The folder's files as they meet the outputs. It remembers their facts for as long as they do not change."""

    def __init__(self, folder: Folder, channel_map: ChannelMap, max_fps: Mapping[str, float]) -> None:
        self.folder, self._map, self._max_fps = folder, channel_map, max_fps
        self._known: dict[tuple[object, ...], Facts] = {}

    def listing(self) -> Facts:
        files = sorted(self.folder.files(), key=lambda file: file[0].casefold())
        keys = [(name, *stamp_of(status)) for name, status in files[:MAX_LISTED]]
        self._known = {
            key: self._known.get(key) or self._look_at(*file) for key, file in zip(keys, files, strict=False)
        }
        return {
            "files": list(self._known.values()),
            "unlisted": len(files) - len(keys),
            "free_bytes": self.folder.free_bytes(),
            "channels": in_words(self._map.runs),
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
            draft.publish(name, replace=True)
        return self._facts(name, reader)

    def store_look(self, buffers: Buffers) -> str:
        name, runs = self.folder.unused_name("look"), runs_to_record(self._map.runs)
        with contextlib.closing(Writer(self.folder, name)) as writer:
            writer.append([self._map.flatten(buffers, runs)], runs, _LOOK_STEP_MS)
            return writer.saved_as or name

    def _look_at(self, name: str, status: os.stat_result) -> Facts:
        time.sleep(_PAUSE_SECONDS)
        try:
            with contextlib.closing(self.folder.read(name)) as reader:
                return self._facts(name, reader)
        except (SequenceError, OSError) as error:
            return {"name": name, "bytes": status.st_size, "problem": self.folder.explain(name, error)}

    def _facts(self, name: str, reader: Reader) -> Facts:
        header = reader.header
        fit = Fit(self._map, header.ranges)
        warnings = [f'"{printable(name)}" {text}' for text in (fit.complaint, self._too_fast(header, fit)) if text]
        audio = header.media and printable(PureWindowsPath(header.media).name)  # which knows both kinds of slash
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
            "warning": ". ".join(warnings) or None,
            "audio": audio,
            "note": f'It was made for the audio "{audio}". {_NO_AUDIO}' if audio else None,
        }

    def _too_fast(self, header: Header, fit: Fit) -> str | None:
        """Worded to follow the file's name."""
        fps = 1000 / header.step_ms
        slow = [name for name in fit.covered if self._max_fps[name] < fps * _RATE_LEEWAY]
        if not slow or header.frames == 1:
            return None
        rates = some_of((f'"{name}" can show only {int(self._max_fps[name])}' for name in slow), limit=4)
        return (
            f"has {fps:.0f} frames/s, but {rates}, so frames are left out; "
            "render it at a lower rate, or spread the pixels over more outputs"
        )
