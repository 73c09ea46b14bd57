"""Puts the findings' lines into a Raspberry Pi's boot files. The only part of the doctor that writes."""

import contextlib
import difflib
import itertools
import os
import re
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from bridge.boards import Board
from bridge.common.errors import UserError
from bridge.doctor.finding import Finding
from bridge.doctor.firmware import read_firmware
from bridge.doctor.machine import Machine

# /run is emptied by a reboot. File times tell the same less surely, on a board without a clock battery.
REBOOT_MARK = "/run/pixelbridge-needs-reboot"

# Every byte maps to a character and back, so the rest of the file stays as it is.
_ENCODING = "latin-1"
_SAME_CHANGE_SECONDS = 4  # FAT keeps times in steps of 2


class Change(NamedTuple):
    path: Path
    old: str
    new: str

    def diff(self) -> Iterator[str]:
        name = str(self.path)
        return difflib.unified_diff(self.old.splitlines(), self.new.splitlines(), name, name, n=1, lineterm="")


def booted_with(place: PurePosixPath, machine: Machine) -> bool:
    """Whether a boot file is known to be older than this boot."""
    file = machine.stat(place)
    if not file or machine.stat(REBOOT_MARK):
        return False
    backups = (machine.stat(place.with_name(name)) for name in machine.names(place.parent) if _is_backup(name, place))
    # A backup of the same age shows that --fix-boot made the last change, and its mark is gone.
    if any(backup and abs(file.st_mtime - backup.st_mtime) <= _SAME_CHANGE_SECONDS for backup in backups):
        return True
    boot = re.search(r"^btime (\d{1,12})$", machine.read("/proc/stat"), re.MULTILINE)
    return boot is not None and file.st_mtime < int(boot[1])


def _is_backup(name: str, place: PurePosixPath) -> bool:
    return name.startswith(f"{place.name}.before-pixelbridge")


def plan_changes(findings: list[Finding], machine: Machine, board: Board) -> list[Change]:
    firmware = read_firmware(machine, board)
    changes = []
    for kind, place, edit in (
        ("firmware", firmware.config_txt, _with_settings),
        ("kernel", firmware.cmdline_txt, _with_arguments),
    ):
        lines = list(dict.fromkeys(line for each in findings if each.boot_file == kind for line in each.lines))
        if not lines:
            continue
        path = machine.path(place).resolve()
        try:
            old = path.read_bytes().decode(_ENCODING)
        except OSError as error:
            raise UserError(f"{path}: cannot be read ({error.strerror}); is the boot partition mounted?") from None
        if "\0" in old or (kind == "kernel" and not old.partition("\n")[0].strip()):
            raise UserError(f"{path}: does not look as expected and was left as it is; add {' '.join(lines)} by hand")
        changes.append(Change(path, old, edit(old, lines)))
    return changes


def _with_settings(old: str, lines: list[str]) -> str:
    """At the end, where they win over earlier lines, and under [all], which ends any section for another model."""
    newline = "\r\n" if "\r\n" in old else "\n"
    ending = "" if old.endswith("\n") else newline
    return old + ending + newline.join(["", "[all]", "# For pixelbridge", *lines, ""])


def _with_arguments(old: str, words: list[str]) -> str:
    """The kernel gets only the first line."""
    first = re.split(r"[\r\n]", old, maxsplit=1)[0]
    line = first
    for word in words:
        line = re.sub(rf"(^|\s+){re.escape(word.partition('=')[0])}=\S*", "", line).strip() + f" {word}"
    return line + old[len(first) :]


def apply_change(change: Change, machine: Machine) -> Path:
    """Returns the backup. A power cut leaves the old file or the new one, never half of either."""
    path = change.path
    names = (f"{path.name}.before-pixelbridge{f'-{number}' if number else ''}" for number in itertools.count())
    backup = next(path.with_name(name) for name in names if not path.with_name(name).exists())
    draft = path.with_name(f"{path.name}.pixelbridge-new")
    try:
        if path.read_bytes().decode(_ENCODING) != change.old:
            raise UserError(f"{path}: changed in the meantime and was left as it is; run this again")
        _write(backup, change.old)
        _write(draft, change.new)
        draft.replace(path)
    except OSError as error:
        for leftover in (draft, backup):
            with contextlib.suppress(OSError):
                leftover.unlink()
        remedy = "run this with sudo" if isinstance(error, PermissionError) else "is the partition full or read-only?"
        raise UserError(f"{path}: cannot be changed ({error.strerror}) and was left as it is; {remedy}") from None
    with contextlib.suppress(OSError):
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            machine.path(REBOOT_MARK).touch()
            os.fsync(folder)
        finally:
            os.close(folder)
    return backup


def _write(path: Path, text: str) -> None:
    with path.open("wb") as file:
        file.write(text.encode(_ENCODING))
        file.flush()
        os.fsync(file.fileno())
