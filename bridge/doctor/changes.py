"""Changes a boot file. The only part of the doctor that writes."""

import contextlib
import difflib
import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from bridge.common.errors import UserError
from bridge.common.files import remove_durably, write_durably
from bridge.doctor.machine import Machine

# /run is emptied by a reboot. File times tell the same less surely, on a board without a clock battery.
REBOOT_MARK = "/run/pixelbridge-needs-reboot"
BACKUP_SUFFIX = ".before-pixelbridge"


class Change(NamedTuple):
    path: Path
    old: bytes | None  # None where there is no file
    new: bytes | None
    purpose: str = ""  # of a file that is wholly ours, which needs neither a diff nor a backup

    def adds(self, words: str) -> bool:
        return words.encode() in (self.new or b"") and words.encode() not in (self.old or b"")

    def describe(self) -> Iterator[str]:
        name = str(self.path)
        if self.purpose:
            yield f"{'Remove' if self.new is None else 'Write'} {name}: {self.purpose}"
        else:
            old, new = ((text or b"").decode("latin-1").splitlines() for text in (self.old, self.new))
            yield from difflib.unified_diff(old, new, name, name, n=1, lineterm="")


def apply_change(change: Change, machine: Machine) -> Path | None:
    """Returns the backup, if the file is the user's."""
    path = change.path
    backup = None if change.purpose else _free_backup_name(path)
    try:
        if (path.read_bytes() if path.exists() else None) != change.old:
            raise UserError(f"{path}: changed in the meantime and was left as it is; run this again")
        if backup:
            write_durably(backup, change.old or b"")
        if change.new is None:
            remove_durably(path)
        else:
            path.parent.mkdir(exist_ok=True)
            write_durably(path, change.new, mode=0o644)
    except OSError as error:
        if backup:
            with contextlib.suppress(OSError):
                backup.unlink()
        remedy = "run this with sudo" if isinstance(error, PermissionError) else "is the partition full or read-only?"
        raise UserError(f"{path}: cannot be changed ({error.strerror}) and was left as it is; {remedy}") from None
    with contextlib.suppress(OSError):
        machine.path(REBOOT_MARK).touch()
    return backup


def _free_backup_name(path: Path) -> Path:
    names = (f"{path.name}{BACKUP_SUFFIX}{f'-{number}' if number else ''}" for number in itertools.count())
    return next(path.with_name(name) for name in names if not path.with_name(name).exists())
