"""The imported tables as commented TOML."""

import textwrap
from collections.abc import Iterable, Iterator

import tomlkit

from bridge.common.tables import Table
from bridge.common.text import printable
from bridge.consoles.xlights.choices import Choices, memo
from bridge.model import VIRTUAL

HEADING = "Imported from the xLights controller"
# These two comments tell an update which values were not set by hand.
FROM_SHOW = "set in xLights"
NO_BUS = "until a bus is free"

_MAX_NOTES = 200
_WIDTH = 80
_MAP_ROW = 16
_COMMENTS = {
    "device": "check it against your wiring",
    "brightness": FROM_SHOW,
    "gamma": FROM_SHOW,
    "input_order": "as xLights sends the colours",
    "order": "as the LEDs take them",
    "sync_universe": "used if sync is on in xLights",
}
_FIRST_KEYS = ("name", "device", "chip", "pixels", "sacn", "artnet", "ddp", "fseq", "universe_size")


def heading(controller: str, notes: list[str], choices: Choices) -> str:
    lines = _comment(f"{HEADING} {controller}.")
    lines += ["#", "# To check:"]
    for note in notes[:_MAX_NOTES]:
        lines += _comment(note, "# - ", "#   ")
    if len(notes) > _MAX_NOTES:
        lines += [f"# - and {len(notes) - _MAX_NOTES} more, which the import printed"]
    return _text([*lines, "#", memo(choices), ""])


def config_text(top: Table, outputs: Iterable[Table]) -> str:
    network = ["", "[network]", *_keys(top["network"])] if "network" in top else []
    return _text([*_keys(top, "network"), *network]) + "".join(map(output_text, outputs))


def output_text(output: Table) -> str:
    return _text(["", "[[output]]", *_keys(output, "segment")]) + "".join(map(segment_text, output["segment"]))


def segment_text(segment: Table) -> str:
    return _text(["", "[[output.segment]]", *_keys(segment)])


def key_line(key: str, value: object) -> str:
    comment = NO_BUS if (key, value) == ("device", VIRTUAL) else _COMMENTS.get(key)
    return f"{key} = {value_text(value)}" + (f"  # {comment}" if comment else "")


def _text(lines: list[str]) -> str:
    return "\n".join(lines) + "\n"


def _comment(text: str, first: str = "# ", later: str = "# ") -> list[str]:
    return textwrap.wrap(printable(text, 1000), _WIDTH, initial_indent=first, subsequent_indent=later)


def _keys(table: Table, without: str = "") -> Iterator[str]:
    for key in dict.fromkeys([*_FIRST_KEYS, *table]):
        if key in table and key != without:
            yield key_line(key, table[key])


def value_text(value: object) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {value_text(item)}" for key, item in value.items()) + " }"
    if isinstance(value, list) and all(isinstance(item, int) for item in value):
        rows = (", ".join(map(str, value[first : first + _MAP_ROW])) for first in range(0, len(value), _MAP_ROW))
        return "[\n" + "".join(f"    {row},\n" for row in rows) + "]"
    return tomlkit.item(value).as_string()
