"""What a Raspberry Pi's boot files must hold for the findings to be mended. It plans, and changes.py writes."""

import re
from pathlib import PurePosixPath

from bridge.boards import LANES_OVERLAY
from bridge.common.errors import UserError
from bridge.deploy import LANES_DROP_IN, shipped
from bridge.doctor.changes import BACKUP_SUFFIX, REBOOT_MARK, Change
from bridge.doctor.devicetree import lanes_overlay
from bridge.doctor.finding import BootFile, Finding
from bridge.doctor.firmware import Firmware
from bridge.doctor.machine import SERVICE_UNIT, Machine
from bridge.outputs.card.sysfs import NO_CONSOLE

KMS_LINE = "dtoverlay=vc4-kms-v3d"
OVERLAY_LINE = f"dtoverlay={LANES_OVERLAY}"

_DROP_IN = PurePosixPath(SERVICE_UNIT).parent / LANES_DROP_IN
_HEADING = "# For pixelbridge"
_LANES_HEADING = "# For pixelbridge's lanes"
_SAME_CHANGE_SECONDS = 4  # FAT keeps times in steps of 2


def booted_with(place: PurePosixPath, machine: Machine) -> bool:
    """Whether a boot file is known to be older than this boot."""
    file = machine.stat(place)
    if not file or machine.stat(REBOOT_MARK):
        return False
    names = (name for name in machine.names(place.parent) if name.startswith(place.name + BACKUP_SUFFIX))
    backups = (machine.stat(place.with_name(name)) for name in names)
    # A backup of the same age shows that --fix-boot made the last change, and its mark is gone.
    if any(backup and abs(file.st_mtime - backup.st_mtime) <= _SAME_CHANGE_SECONDS for backup in backups):
        return True
    boot = re.search(r"^btime (\d{1,12})$", machine.read("/proc/stat"), re.MULTILINE)
    return boot is not None and file.st_mtime < int(boot[1])


def lanes_are_filed(gpios: frozenset[int], machine: Machine, firmware: Firmware) -> bool:
    """Whether the next boot gives the display interface exactly these pins, and no console."""
    return (
        not _missing_lane_lines(firmware)
        and NO_CONSOLE in firmware.arguments(machine)
        and machine.read_bytes(_overlay_file(machine, firmware)) == lanes_overlay(gpios)
    )


def plan_changes(findings: list[Finding], gpios: frozenset[int], machine: Machine, firmware: Firmware) -> list[Change]:
    """In an order that a power cut may interrupt: the pins are never DPI's while the card has a console."""
    wanted = {finding.boot_file for finding in findings}
    plan = _Plan(machine, firmware)
    if "lanes" in wanted and not gpios:
        plan.remove_lanes()
    plan.add_arguments(_lines_for("kernel", findings))
    if "lanes" in wanted and gpios:
        plan.add_lanes(gpios)
    plan.add_settings(_HEADING, _lines_for("firmware", findings))
    if "unit" in wanted:
        plan.put(_DROP_IN, shipped(LANES_DROP_IN).encode(), "the setting that lets the service open the display card")
    return plan.changes()


def plan_undo(machine: Machine, firmware: Firmware) -> list[Change]:
    plan = _Plan(machine, firmware)
    plan.remove_lanes()
    return plan.changes()


class _Plan:
    """One change for each file, in the order in which the files were first touched."""

    def __init__(self, machine: Machine, firmware: Firmware) -> None:
        self._machine, self._firmware = machine, firmware
        self._changes: dict[PurePosixPath, Change] = {}

    def changes(self) -> list[Change]:
        return [change for change in self._changes.values() if change.new != change.old]

    def add_lanes(self, gpios: frozenset[int]) -> None:
        self.add_arguments([NO_CONSOLE])
        purpose = f"the overlay that gives GPIO {', '.join(map(str, sorted(gpios)))} to the display interface"
        self.put(_overlay_file(self._machine, self._firmware), lanes_overlay(gpios), purpose)
        self.add_settings(_LANES_HEADING, _missing_lane_lines(self._firmware))

    def remove_lanes(self) -> None:
        firmware, overlay = self._firmware, _overlay_file(self._machine, self._firmware)
        if firmware.found:
            self._edit(firmware.config_txt, _without_lanes(self._text(firmware.config_txt)))
        # The file goes before the console returns, in case the line was moved to an included file.
        if OVERLAY_LINE in firmware.lines or self._machine.stat(overlay):
            self.put(overlay, None, "the lanes' overlay")
            self._edit(firmware.cmdline_txt, _with_arguments(self._text(firmware.cmdline_txt), [], [NO_CONSOLE]))
        self.put(_DROP_IN, None, "the setting that lets the service open the display card")

    def add_arguments(self, words: list[str]) -> None:
        place = self._firmware.cmdline_txt
        if words := [word for word in words if word not in self._firmware.arguments(self._machine)]:
            old = self._text(place)
            if not old.partition("\n")[0].strip():
                path, lacking = self._machine.path(place), " ".join(words)
                raise UserError(f"{path}: its first line is empty, so it was left as it is; add {lacking} by hand")
            self._edit(place, _with_arguments(old, words, words))

    def add_settings(self, heading: str, lines: list[str]) -> None:
        if lines:
            place = self._firmware.config_txt
            self._edit(place, _with_settings(self._text(place), heading, lines))

    def put(self, place: PurePosixPath, content: bytes | None, purpose: str) -> None:
        """Writes or removes a file that is wholly ours."""
        old = self._machine.read_bytes(place) if self._machine.stat(place) else None
        self._changes[place] = Change(self._machine.path(place), old, content, purpose)

    def _text(self, place: PurePosixPath) -> str:
        """In Latin-1, where every byte maps to a character and back, so the rest of the file stays as it is."""
        if place not in self._changes:
            path = self._machine.path(place).resolve()
            try:
                old = path.read_bytes()
            except OSError as error:
                raise UserError(f"{path}: cannot be read ({error.strerror}); is the boot partition mounted?") from None
            if b"\0" in old:
                raise UserError(f"{path}: is not plain text and was left as it is; make the changes by hand")
            self._changes[place] = Change(path, old, old)
        return (self._changes[place].new or b"").decode("latin-1")

    def _edit(self, place: PurePosixPath, text: str) -> None:
        self._changes[place] = self._changes[place]._replace(new=text.encode("latin-1"))


def _lines_for(file: BootFile, findings: list[Finding]) -> list[str]:
    return list(dict.fromkeys(line for finding in findings if finding.boot_file == file for line in finding.lines))


def _overlay_file(machine: Machine, firmware: Firmware) -> PurePosixPath:
    return firmware.overlays_folder(machine) / f"{LANES_OVERLAY}.dtbo"


def _missing_lane_lines(firmware: Firmware) -> list[str]:
    wanted = (KMS_LINE, OVERLAY_LINE)
    return [start for start in wanted if not any(line.startswith(start) for line in firmware.lines)]


def _with_settings(old: str, heading: str, lines: list[str]) -> str:
    """At the end, where they win over earlier lines, and under [all], which ends any section for another model."""
    newline = "\r\n" if "\r\n" in old else "\n"
    ending = "" if old.endswith("\n") else newline
    return old + ending + newline.join(["", "[all]", heading, *lines, ""])


def _without_lanes(old: str) -> str:
    """Our [all] stays if lines that were added later stand under it."""
    block = rf"{_LANES_HEADING}\r?\n(?:(?:{KMS_LINE}|{OVERLAY_LINE})\r?\n)*+"
    alone = rf"^\r?\n\[all\]\r?\n{block}(?=\s*(?:\Z|\[all\]))"
    return re.sub(rf"{alone}|^{block}|^[ \t]*{OVERLAY_LINE}\b.*\n?", "", old, flags=re.MULTILINE)


def _with_arguments(old: str, added: list[str], replaced: list[str]) -> str:
    """Any value of the keys in `replaced` goes. The kernel gets only the first line."""
    first = line = re.split(r"[\r\n]", old, maxsplit=1)[0]
    for word in replaced:
        line = re.sub(rf"(^|\s+){re.escape(word.partition('=')[0])}=\S*", "", line)
    return " ".join([line.strip(), *added]) + old[len(first) :]
