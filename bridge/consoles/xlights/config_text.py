"""The imported tables as commented TOML."""

import textwrap
from collections.abc import Iterator

import tomlkit

from bridge.tables import Table
from bridge.text import printable

_MAX_NOTES = 200
_WIDTH = 80
_MAP_ROW = 16
_COMMENTS = {
    "device": "assigned in port order: check it",
    "input_order": "as xLights sends the colours",
    "order": "as the LEDs take them",
    "sync_universe": "used if sync is on in xLights",
}
_FIRST_KEYS = ("name", "device", "chip", "pixels", "sacn", "artnet", "ddp", "universe_size")


def config_text(top: Table, outputs: list[Table], controller: str, notes: list[str]) -> str:
    lines = _comment(f"Imported from the xLights controller {controller}.")
    lines += ["#", "# To check:"]
    for note in notes[:_MAX_NOTES]:
        lines += _comment(note, "# - ", "#   ")
    if len(notes) > _MAX_NOTES:
        lines += [f"# - and {len(notes) - _MAX_NOTES} more, which the import printed"]
    lines += ["", *_keys(top, "network")]
    if "network" in top:
        lines += ["", "[network]", *_keys(top["network"])]
    for output in outputs:
        lines += ["", "[[output]]", *_keys(output, "segment")]
        for segment in output["segment"]:
            lines += ["", "[[output.segment]]", *_keys(segment)]
    return "\n".join(lines) + "\n"


def _comment(text: str, first: str = "# ", later: str = "# ") -> list[str]:
    return textwrap.wrap(printable(text, 1000), _WIDTH, initial_indent=first, subsequent_indent=later)


def _keys(table: Table, without: str = "") -> Iterator[str]:
    for key in dict.fromkeys([*_FIRST_KEYS, *table]):
        if key in table and key != without:
            yield f"{key} = {_value(table[key])}" + (f"  # {_COMMENTS[key]}" if key in _COMMENTS else "")


def _value(value: object) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_value(item)}" for key, item in value.items()) + " }"
    if isinstance(value, list):
        rows = (", ".join(map(str, value[first : first + _MAP_ROW])) for first in range(0, len(value), _MAP_ROW))
        return "[\n" + "".join(f"    {row},\n" for row in rows) + "]"
    return tomlkit.item(value).as_string()
