"""The config's file and its earlier versions. Every function blocks.

A save has two steps. `stage` does all the writing, beside the real files; `commit` only renames. Whenever the power
fails, the config is therefore the old text or the new one, whole.
"""

import contextlib
import functools
import hashlib
import os
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from bridge.common.files import MAX_TOML_BYTES, commit_draft, write_draft, write_durably

MAX_VERSIONS = 10
UNDONE = "undone"  # the name of the version that the latest undo took back


class ChangedError(Exception):
    """The file is no longer the one that an edit began with."""


class Version(NamedTuple):
    name: str
    saved_at: float  # when that text was written, in Unix time


def etag(content: bytes) -> str:
    return f'"{hashlib.sha256(content).hexdigest()[:32]}"'


class Store:
    """One config file, with its versions in a hidden folder beside it."""

    def __init__(self, path: Path) -> None:
        """The one method that leaves the disk alone."""
        self._path = path

    def read(self) -> bytes:
        """A file that has been deleted reads as empty, so that it can be written again."""
        with contextlib.suppress(FileNotFoundError), self._file.open("rb") as file:
            return file.read(MAX_TOML_BYTES + 1)
        return b""

    def versions(self) -> list[Version]:
        """Newest first."""
        names = [UNDONE, *map(str, self._numbers()[:MAX_VERSIONS])]
        return [Version(name, path.stat().st_mtime) for name in names if (path := self._version(name)).exists()]

    def read_version(self, name: str) -> bytes | None:
        return self._version(name).read_bytes() if name in (each.name for each in self.versions()) else None

    def history(self) -> list[tuple[Version, bytes]]:
        return [(version, self._version(version.name).read_bytes()) for version in self.versions()]

    def previous(self) -> int | None:
        """The version that an undo returns to. A save that was cut short may have left one that equals the file."""
        current = self.read()
        return next((number for number in self._numbers() if self._version(number).read_bytes() != current), None)

    def check_unchanged(self, old: bytes) -> None:
        if self.read() != old:
            raise ChangedError

    def stage(self, old: bytes, new: bytes) -> None:
        self._folder.mkdir(mode=0o700, exist_ok=True)
        model = self._file.stat() if self._file.exists() else None
        write_draft(self._staged_version, old, model)
        if model:
            os.utime(self._staged_version, (model.st_mtime, model.st_mtime))
        write_draft(self._staged_file, new, model)

    def commit(self, old: bytes, back_to: int | None = None, check: Callable[[], None] = lambda: None) -> None:
        """An undo names the version that it goes `back_to`, which then leaves the list. `check` may call it off."""
        numbers = self._numbers()
        newest = max(numbers, default=0) + 1
        kept, undone = self._version(UNDONE if back_to else newest), self.read_version(UNDONE) if back_to else None
        commit_draft(self._staged_version, kept)
        try:
            by_hand = self._replace(old, check)
        except Exception:
            if undone is None:
                kept.unlink()
            else:
                write_durably(kept, undone)
            raise
        # The new text is in place, so nothing may fail from here on.
        with contextlib.suppress(OSError):
            if by_hand is not None:
                write_durably(self._version(newest + 1), by_hand, like=kept.stat())
            for number in [n for n in numbers if n >= back_to] if back_to else numbers[MAX_VERSIONS - 1 :]:
                self._version(number).unlink()

    def discard(self) -> None:
        for path in (self._staged_file, self._staged_version):
            with contextlib.suppress(OSError):
                path.unlink()
        with contextlib.suppress(OSError):
            self._folder.rmdir()  # only if it is empty

    def _replace(self, old: bytes, check: Callable[[], None]) -> bytes | None:
        """A rename can itself wait for the card. Returns what somebody wrote into the old file meanwhile."""
        with contextlib.ExitStack() as held:
            replaced = None

            def last_look() -> None:
                nonlocal replaced
                with contextlib.suppress(FileNotFoundError):
                    replaced = held.enter_context(self._file.open("rb", buffering=0))
                self.check_unchanged(old)
                check()

            commit_draft(self._staged_file, self._file, check=last_look)
            with contextlib.suppress(OSError):
                if replaced and (last := replaced.read(MAX_TOML_BYTES + 1)) != old:
                    return last
        return None

    @functools.cached_property
    def _file(self) -> Path:
        return Path(os.path.realpath(self._path))  # a link stays a link

    @property
    def _folder(self) -> Path:
        return self._file.with_name(f".{self._file.name}.versions")

    @property
    def _staged_file(self) -> Path:
        return self._file.with_name(f".{self._file.name}.new")

    @property
    def _staged_version(self) -> Path:
        return self._folder / ".new"

    def _version(self, name: int | str) -> Path:
        return self._folder / f"{name}.toml"

    def _numbers(self) -> list[int]:
        return sorted((int(path.stem) for path in self._folder.glob("*.toml") if path.stem.isdecimal()), reverse=True)
