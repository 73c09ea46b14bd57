"""pixelbridge doctor: checks that this machine can run a config. Safe during a show."""

import argparse
import json
import shlex
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path

from bridge.boards import detect_board
from bridge.cli.options import add_config_argument, advise_sudo, needed_config
from bridge.common.errors import UserError
from bridge.common.text import counted, printable
from bridge.config.load import load_config
from bridge.doctor.boot import plan_changes, plan_undo
from bridge.doctor.changes import Change, apply_change
from bridge.doctor.examine import board_of, examine
from bridge.doctor.finding import Finding
from bridge.doctor.firmware import model_name, read_firmware
from bridge.doctor.machine import Machine, lane_gpios
from bridge.model import Config
from bridge.outputs.card.sysfs import NO_CONSOLE

_INDENT = " " * 9
_BOOT_CHECKS = ("spi", "bufsiz", "lanes", "desktop", "reboot")
_HDMI_LOSES = (
    "HDMI loses its console: after the first seconds of a boot it shows no messages and no login prompt, and no "
    "desktop may run. Make sure that SSH works before you reboot. `doctor --fix-boot --undo` brings the console back."
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_config_argument(parser)
    mode = parser.add_mutually_exclusive_group()
    mode.add_argument("--json", action="store_true", help="print the findings, or the config's errors, as JSON")
    mode.add_argument(
        "--fix-boot", action="store_true", help="show what a Raspberry Pi's boot files lack, and offer to add it"
    )
    parser.add_argument("--undo", action="store_true", help="with --fix-boot: take out what it added for lanes")
    parser.add_argument("--yes", action="store_true", help="with --fix-boot: do not ask")
    parser.add_argument("--root", type=Path, default=Path("/"), help="examine the files below this folder; default: /")


def run(args: argparse.Namespace) -> int:
    if args.yes and not args.fix_boot:
        raise UserError("--yes answers the question of --fix-boot; give both, or neither")
    if args.undo and not args.fix_boot:
        raise UserError("--undo takes back what --fix-boot did for lanes; give both, or neither")
    machine = Machine(args.root)
    try:
        if not machine.names("/"):
            raise UserError(f"{args.root}: not a folder with files in it; check --root")
        if args.undo:  # which a broken or missing config must not prevent
            return _undo(machine, args.yes)
        config = load_config(needed_config(args), args.root)
    except UserError as error:
        if args.json:
            print(json.dumps({"ok": False, "errors": error.problems}, indent=2))
        raise
    if args.fix_boot:
        return _fix_boot(config, machine, args.yes)
    board, findings = board_of(config, machine), examine(config, machine)
    healthy = all(finding.level != "problem" for finding in findings)
    if args.json:
        print(json.dumps({"ok": healthy, "board": board.name, "findings": list(map(asdict, findings))}, indent=2))
    else:
        for line in (f"{config.path} on {model_name(machine) or board.title}", "", *_describe(findings, config.path)):
            print(printable(line, 1000))
        if any(finding.boot_file for finding in findings):
            advise_sudo()
    return 0 if healthy else 1


def _describe(findings: list[Finding], path: Path) -> Iterator[str]:
    """The worst comes last, where a small screen still shows it."""
    for level in ("ok", "note", "warning", "problem"):
        for finding in findings:
            if finding.level == level:
                yield from _lines_of(finding)
    levels = [finding.level for finding in findings]
    yield ""
    yield f"{counted(levels.count('problem'), 'problem')}, {counted(levels.count('warning'), 'warning')}"
    if any(finding.boot_file for finding in findings):
        yield f"To have the boot files changed for you: sudo pixelbridge doctor {shlex.quote(str(path))} --fix-boot"


def _lines_of(finding: Finding) -> Iterator[str]:
    yield f"{finding.level:<9}{finding.text}"
    if finding.remedy:
        yield _INDENT + finding.remedy
    yield from (f"{_INDENT}    {line}" for line in finding.lines)


def _fix_boot(config: Config, machine: Machine, agreed: bool) -> int:
    """Fails if the lanes are refused."""
    findings = examine(config, machine)
    left = [each for each in findings if each.level == "problem" and each.check in _BOOT_CHECKS and not each.boot_file]
    for finding in left:
        for line in _lines_of(finding):
            print(printable(line, 1000))
    firmware = read_firmware(machine, board_of(config, machine))
    if changes := plan_changes(findings, lane_gpios(config), machine, firmware):
        _offer(changes, machine, agreed)
    else:
        print("Nothing to add to the boot files.")
    return 1 if any(finding.check == "lanes" for finding in left) else 0


def _undo(machine: Machine, agreed: bool) -> int:
    if changes := plan_undo(machine, read_firmware(machine, detect_board(machine.root))):
        _offer(changes, machine, agreed)
    else:
        print("The boot files have nothing for lanes.")
    return 0


def _offer(changes: list[Change], machine: Machine, agreed: bool) -> None:
    for change in changes:
        for line in change.describe():
            print(printable(line, 5000))
    if any(change.adds(NO_CONSOLE) for change in changes):
        print(_HDMI_LOSES)
    if not (agreed or _agrees()):
        print("The boot files were left as they are.")
        return
    for change in changes:
        if backup := apply_change(change, machine):
            print(printable(f"Changed {change.path}; the old file is {backup.name}", 1000))
    print("The changes count from the next boot: sudo reboot")


def _agrees() -> bool:
    try:
        return input("Make these changes? [y/N] ").strip().lower() in ("y", "yes")
    except (EOFError, UnicodeError):
        print()
        return False
