"""What was chosen for an import. A comment in the config keeps it for the next one."""

import json
import re
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import msgspec

from bridge.common.errors import UserError
from bridge.common.tables import show
from bridge.common.text import number_ranges
from bridge.consoles.xlights.models import Port

ALL = "all"
NONE = "none"  # takes back a chain or a HAT
MEMO = "# For the next import: "

_RANGE = re.compile(r"([0-9]{1,4})(?:-([0-9]{1,4}))?")


class Choices(NamedTuple):
    controller: str | None = None
    ports: str | None = None
    chain: tuple[str, ...] = ()
    outputs: Mapping[str, str] = {}  # each strip's output, by name
    hat: str | None = None


def memo(choices: Choices) -> str:
    return MEMO + json.dumps({key: value for key, value in choices._asdict().items() if value})


def recall(config: str) -> Choices:
    line = next((line for line in config.split("\n") if line.startswith(MEMO)), MEMO + "{}")
    try:
        known = Choices()._asdict() | json.loads(line.removeprefix(MEMO))
        return msgspec.convert([known[key] for key in Choices._fields], Choices)
    except (ValueError, TypeError, RecursionError, msgspec.ValidationError):
        raise UserError(f'the config\'s comment "{MEMO.strip("#: ")}" is damaged; remove that line') from None


def pick_ports(wanted: str, ports: Iterable[Port], option: str) -> list[Port]:
    """`wanted` is such as "1-4,7". The ports come in its order."""
    ports = list(ports)
    if wanted.strip().lower() == ALL:
        return ports
    picked: list[Port] = []
    for part in re.split(r"[,\s]+", re.sub(r"\s*[-\u2013]\s*", "-", wanted).strip(", "))[:1000]:
        if not (match := _RANGE.fullmatch(part)):
            raise UserError(f"{option} {show(wanted)} is not valid; use port numbers, such as 1-4,7, or {ALL}")
        first, last = int(match[1]), int(match[2] or match[1])
        within = [port for port in ports if min(first, last) <= port.number <= max(first, last)]
        picked += within if first <= last else within[::-1]
    if not picked:
        numbers = number_ranges(port.number for port in ports if port.number)
        instead = f"the ports with models are {numbers}" if numbers else "no model has a port"
        raise UserError(f"{option} {wanted}: no model is on these ports; {instead}")
    return list(dict.fromkeys(picked))
