"""pixelbridge master: switches all light on or off, dims it, or says how it is set."""

import argparse
import json
from collections.abc import Iterator
from typing import Any

from bridge.cli.client import find_service
from bridge.cli.options import add_config_argument, between
from bridge.common.errors import UserError
from bridge.common.text import printable
from bridge.master.report import percent

_WORDS: dict[str, tuple[str, str, object]] = {
    "on": ("PUT", "/api/master", {"power": True}),
    "off": ("PUT", "/api/master", {"power": False}),
    "resume": ("POST", "/api/master/resume", {}),
    "release": ("POST", "/api/master/release", {}),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "request",
        nargs="?",
        type=_request,
        metavar="SETTING",
        help="on, off, or a brightness from 0 to 1; resume gives way to the schedule, and release drops a desk's "
        "values; without one, nothing changes",
    )
    add_config_argument(parser, positional=False)
    parser.add_argument("--json", action="store_true", help="print /api/master as it is")


def run(args: argparse.Namespace) -> int:
    service = find_service(args.config)
    master = service.request(*(args.request or ("GET", "/api/master")))
    try:
        lines = list(master_lines(master))
    except (LookupError, AttributeError, TypeError, ValueError):
        raise UserError(f"what answers on {service.host} port {service.port} is not pixelbridge") from None
    print(json.dumps(master, indent=2) if args.json else "\n".join(printable(line, 1000) for line in lines))
    return 0


def master_lines(master: dict[str, Any]) -> Iterator[str]:
    state = f"master: {'on' if master['power'] else 'off'}, brightness {percent(master['brightness'])}"
    yield f"{state}. {master['summary']}" if master["summary"] else state
    if master["overrides_schedule"]:
        yield "  this wins over the schedule until its next change, or until `pixelbridge master resume`"
    if desk := master["desk"]:
        yield f"  {desk['summary']}" + ("; `pixelbridge master release` drops them" if desk["state"] == "lost" else "")
    if schedule := master["schedule"]:
        doubt = ", and its clock is NOT synchronised" if schedule["clock_synchronised"] is False else ""
        yield f"  the board's time is {schedule['now'][11:16]} {schedule['zone']}{doubt}"
        for change in schedule["next"][:3]:
            yield f"  {change['when']}: {change['text']}"


def _request(text: str) -> tuple[str, str, object]:
    if request := _WORDS.get(text.lower()):
        return request
    if text[:1].isalpha():
        raise argparse.ArgumentTypeError(f"{text[:60]!r} is not valid; use on, off, or a brightness from 0 to 1")
    return "PUT", "/api/master", {"brightness": between(0.0, 1.0)(text)}
