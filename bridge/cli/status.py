"""pixelbridge status: what the running service is doing."""

import argparse
import json
from collections.abc import Iterator
from datetime import timedelta
from typing import Any

from bridge.cli.client import find_service
from bridge.cli.master import master_lines
from bridge.cli.options import add_config_argument
from bridge.common.errors import UserError
from bridge.common.text import printable
from bridge.protocols import TITLES


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "The exit status is 1 if the service is not running or not healthy."
    add_config_argument(parser)
    parser.add_argument("--json", action="store_true", help="print /api/status as it is")


def run(args: argparse.Namespace) -> int:
    service = find_service(args.config)
    status = service.request("GET", "/api/status")
    try:
        lines = list(_describe(status))
    except (LookupError, AttributeError, TypeError, ValueError):
        raise UserError(f"what answers on {service.host} port {service.port} is not pixelbridge") from None
    print(json.dumps(status, indent=2) if args.json else "\n".join(printable(line, 1100) for line in lines))
    return 0 if status["healthy"] else 1


def _describe(status: dict[str, Any]) -> Iterator[str]:
    health = "healthy" if status["healthy"] else "NOT healthy"
    yield f"{status['name']}: {health}, up {timedelta(seconds=status['uptime_seconds'])}, version {status['version']}"
    master = status.get("master")  # the service may be an older one
    dimmed = master["summary"] if master else ""
    yield from master_lines(master) if master else ()
    for output in status["outputs"]:
        yield ""
        yield f"{output['name']}: {output['leds']} x {output['chip']} on {output['device']}"
        state = f"test pattern {output['takeover']['pattern']}" if output["takeover"] else output["state"]
        limited = f", dimmed to {output['limiter_ratio']:.0%} by the limit" if output["limiter_ratio"] < 1 else ""
        yield f"  {state}, {output['frames_per_second']:g} frames/s, about {output['current_ma']} mA{limited}"
        if why := output.get("why", "").removesuffix(dimmed).removesuffix(". "):
            yield f"  {why}"
        yield "  listens to " + "; ".join(_channels(*each) for each in output["listens_to"].items())
    yield ""
    heard = [row for row in status["inputs"] if row["sources"]]
    for row in heard:
        numbers = str(row["first"]) if row["first"] == row["last"] else f"{row['first']}-{row['last']}"
        yield f"{_channels(row['protocol'], numbers)} from {', '.join(map(_sender, row['sources']))}"
    if not heard:
        yield "No console is sending to these addresses."
    yield from status.get("playback", {}).get("summary", [])
    for message in status["messages"]:
        yield f"{message['kind']}: {message['text']}"


def _channels(protocol: Any, numbers: str) -> str:
    unit = "bytes" if protocol == "ddp" else "universe" if numbers.isdecimal() else "universes"
    return f"{TITLES[protocol]} {unit} {numbers}"


def _sender(source: dict[str, Any]) -> str:
    facts = ", ".join(filter(None, [source["name"], "" if source["in_use"] else "not shown"]))
    return f"{source['address']} ({facts})" if facts else str(source["address"])
