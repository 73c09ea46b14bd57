"""The folder of sequences. No name leads out of it, and a file appears in it whole or not at all.

All but `check_name`, `is_same_name` and `explain` blocks.
"""

import contextlib
import errno
import fcntl
import itertools
import os
import stat
import unicodedata
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from bridge.common.errors import ExhaustedError
from bridge.common.files import commit_draft, remove_durably
from bridge.common.text import printable
from bridge.common.threads import NO_MEMORY
from bridge.playback.fseq import SequenceError
from bridge.playback.reader import Reader

SUFFIX = ".fseq"
MAX_NAME_BYTES = 200
MAX_LISTED = 1000

_RESERVE_BYTES = 32 * 2**20  # so that the config and the journal still find room
_DRAFT_PREFIX = ".pixelbridge-"
_OWN_DRAFT_PREFIX = f"{_DRAFT_PREFIX}{os.urandom(4).hex()}-"

_draft_numbers = itertools.count()


class FileLostError(SequenceError):
    """Somebody has taken a file from under its writer."""


def check_name(name: str) -> None:
    if "/" in name or "\\" in name or name.startswith("."):
        raise SequenceError("is not a plain file name; leave out the folder, and do not start with a dot")
    if not name.lower().endswith(SUFFIX):
        raise SequenceError(f"is not the name of a sequence, which ends in {SUFFIX}")
    if any(unicodedata.category(char) in ("Cc", "Cf", "Cs", "Zl", "Zp") for char in name):
        raise SequenceError("has a control character in its name; rename it")
    if len(name.encode()) > MAX_NAME_BYTES:
        raise SequenceError(f"has a name longer than the limit of {MAX_NAME_BYTES} bytes; rename it")


def is_same_name(one: str, other: str) -> bool:
    return unicodedata.normalize("NFC", one) == unicodedata.normalize("NFC", other)


def stamp_of(status: os.stat_result) -> tuple[int, ...]:
    """It changes whenever the file does."""
    return status.st_ino, status.st_size, status.st_ctime_ns


def is_full(error: BaseException) -> bool:
    return isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT)


class Folder:
    """Where the sequences are kept. It is made when the first file is stored."""

    def __init__(self, path: Path) -> None:
        self.path = path

    def explain(self, name: str, error: BaseException) -> str:
        """One sentence on what went wrong with a file."""
        if isinstance(error, SequenceError):
            cause = str(error)
        elif isinstance(error, FileNotFoundError):
            cause = f"is not in {self.path}; upload it, or check its name"
        elif isinstance(error, ExhaustedError | MemoryError):
            cause = f"cannot be used now: {str(error) or NO_MEMORY}"
        elif is_full(error):
            cause = f"does not fit: the disk of {self.path} is full; delete some sequences"
        elif isinstance(error, OSError):
            cause = f"cannot be used ({error.strerror}); check the card, and that the service may use {self.path}"
        else:
            cause = f"hit a bug in pixelbridge; please report it: {error!r}"
        return f'"{printable(name)}" {cause}'

    def open(self, name: str) -> BinaryIO:
        path = self.path_of(name)
        if not stat.S_ISREG(path.lstat().st_mode):
            raise SequenceError("is a link, folder or device; put the file itself there")
        return open(path, "rb", buffering=0, opener=_open_plain_file)

    def read(self, name: str) -> Reader:
        with contextlib.ExitStack() as cleanup:
            reader = Reader(cleanup.enter_context(self.open(name)))
            cleanup.pop_all()
        return reader

    def has(self, name: str) -> bool:
        return os.path.lexists(self.path_of(name))

    def stamp(self, name: str) -> tuple[int, ...] | None:
        """None if there is no such file."""
        try:
            return stamp_of(self.path_of(name).lstat())
        except (OSError, SequenceError):
            return None

    def unused_name(self, stem: str) -> str:
        stem = stem.encode()[: MAX_NAME_BYTES - 16].decode(errors="ignore")
        return next(name for n in itertools.count(1) if not self.has(name := f"{stem}-{n}{SUFFIX}"))

    def files(self) -> Iterator[tuple[str, os.stat_result]]:
        with contextlib.suppress(FileNotFoundError), os.scandir(self.path) as entries:
            for entry in entries:
                with contextlib.suppress(SequenceError, FileNotFoundError):
                    check_name(entry.name)
                    yield entry.name, entry.stat(follow_symlinks=False)

    def free_bytes(self) -> int:
        disk = os.statvfs(next(path for path in (self.path, *self.path.parents) if path.exists()))
        return max(0, disk.f_bavail * disk.f_frsize - min(_RESERVE_BYTES, disk.f_blocks * disk.f_frsize // 50))

    def need_room(self, size: int) -> None:
        if size > self.free_bytes():
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    def delete(self, name: str) -> None:
        remove_durably(self.path_of(name))

    def draft(self) -> "Draft":
        self.path.mkdir(parents=True, exist_ok=True)
        return Draft(self, self.path / f"{_OWN_DRAFT_PREFIX}{next(_draft_numbers)}")

    def path_of(self, name: str) -> Path:
        """A Mac spells accents in two characters, and other systems in one."""
        check_name(name)
        paths = [self.path / each for each in (name, *(unicodedata.normalize(form, name) for form in ("NFD", "NFC")))]
        return next((path for path in paths if os.path.lexists(path)), paths[-1])

    def remove_drafts(self, own_too: bool = False) -> None:
        """Those that a kill or a power cut left behind. Another bridge's that is being written is locked."""
        with contextlib.suppress(OSError):
            for path in self.path.glob(f"{_DRAFT_PREFIX}*-[0-9]*"):
                with contextlib.suppress(OSError), open(path, "rb", opener=_open_plain_file) as file:
                    if not path.name.startswith(_OWN_DRAFT_PREFIX):
                        fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
                    elif not own_too:
                        continue
                    path.unlink()


class Draft:
    """A file being written. It is hidden until it is published, and vanishes if it never is."""

    def __init__(self, folder: Folder, path: Path) -> None:
        self._folder, self._path = folder, path
        self.name: str | None = None
        self.file = path.open("x+b", buffering=0)
        with contextlib.suppress(OSError):  # not every file system has locks
            fcntl.flock(self.file, fcntl.LOCK_EX | fcntl.LOCK_NB)

    def write(self, data: bytes) -> None:
        self._folder.need_room(len(data))
        rest = memoryview(data)
        while rest:
            rest = rest[self.file.write(rest) :]

    def check_in_place(self) -> None:
        try:
            if not os.path.samestat(self._path.lstat(), os.fstat(self.file.fileno())):
                raise FileLostError("was replaced by another file while it was being written")
        except FileNotFoundError:
            raise FileLostError("was removed or renamed while it was being written") from None

    def publish(self, name: str, replace: bool) -> None:
        self.check_in_place()
        path = self._folder.path_of(name)
        commit_draft(self._path, path, replace=replace)
        self._path, self.name = path, name

    def close(self) -> None:
        self.file.close()
        if not self.name:
            self._path.unlink(missing_ok=True)


def _open_plain_file(path: str, flags: int) -> int:
    return os.open(path, flags | os.O_NOFOLLOW | os.O_NONBLOCK)
