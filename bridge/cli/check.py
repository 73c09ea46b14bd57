"""pixelbridge check: validates a config and prints its plan. Opens no device or socket."""

import argparse
import json
import sys
import time
from collections.abc import Iterator

from bridge import native
from bridge.boards import read_bufsiz
from bridge.cli.options import add_config_argument, needed_config
from bridge.common.errors import UserError
from bridge.common.text import counted, print_warning, printable
from bridge.config.load import load_config
from bridge.config.plan import make_plan, output_facts, shared_facts
from bridge.master.report import schedule_lines, schedule_plan
from bridge.model import Config

_PATHS = {
    "native": "Frames take the native path.",
    "python": "Frames take the Python path, which needs more CPU: the native module is not built, or is switched off.",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_config_argument(parser)
    parser.add_argument("--json", action="store_true", help="print the plan, or the errors, as JSON")


def run(args: argparse.Namespace) -> int:
    try:
        config = load_config(needed_config(args))
    except UserError as error:
        if args.json:
            print(json.dumps({"ok": False, "errors": error.problems}, indent=2))
        raise
    plan = make_plan(config, read_bufsiz())
    if args.json:
        print(json.dumps(plan | {"schedule": schedule_plan(config, time.time())}, indent=2))
        return 0
    for line in _describe(config):
        print(printable(line, 1000))
    sys.stdout.flush()
    for warning in plan["warnings"]:
        print_warning(warning)
    return 0


def _describe(config: Config) -> Iterator[str]:
    yield f"{config.name}: {counted(len(config.outputs), 'output')}, board {config.board.name}"
    for output in config.outputs:
        yield ""
        yield f"{output.name}: {output.leds} x {output.profile.name} ({output.order}) on {output.device}"
        yield from (f"  {label:<9}{text}" for label, text in output_facts(output))
    for heading, facts in shared_facts(config).items():
        yield ""
        yield f"{heading}:"
        yield from (f"  {label:<9}{text}" for label, text in facts)
    if schedule := schedule_lines(config, time.time()):
        yield ""
        yield from schedule
    yield ""
    yield _PATHS[native.PATH]
