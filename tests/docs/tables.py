"""Writes the manual's tables of keys, chips, boards and HATs from their sources: `python -m tests.docs.tables`.

Each is the first table under its heading. Its two header lines stay as the page has them.
"""

import json
import re
import typing
from pathlib import Path

import msgspec

from bridge.boards import BOARDS
from bridge.boards.hats import known_hats
from bridge.chips.catalogue import chip_names, load_profile
from bridge.chips.profile import Clocked
from bridge.common.advice import Key
from bridge.config import schema

DOCS = Path(__file__).parents[2] / "docs"


def keys(struct, table="", without=()):
    hints = typing.get_type_hints(struct, include_extras=True)
    for field in msgspec.structs.fields(struct):
        if field.name in without:
            continue
        key = [each for each in hints[field.name].__metadata__ if isinstance(each, Key)][-1]
        yield f"{table}`{field.encode_name}`", key.description + _choices(hints[field.name]) + _default(field, key)


def _choices(hint):
    kind = typing.get_args(hint)[0]
    if typing.get_origin(kind) is not typing.Literal:
        return ""
    return f" One of {', '.join(f'`{json.dumps(each)}`' for each in typing.get_args(kind))}."


def _default(field, key):
    """Nothing is said of a default that is empty, off or 0."""
    if key.required:
        return " Required."
    if not field.default or field.default is msgspec.NODEFAULT or field.name == "pixels":
        return ""
    return f" Default: `{json.dumps(field.default)}`."


def chips():
    for name in chip_names():
        chip = load_profile(name)
        wire = "clocked" if isinstance(chip.wire, Clocked) else "inverted" if chip.wire.inverted else "single"
        remarks = {
            "Gain before the pixels.": any(field.kind == "gain" for field in chip.header),
            "Gain per LED.": any(field.kind == "gain" for field in chip.pixel),
            "Gain after the pixels.": any(field.kind == "gain" for field in chip.trailer),
            "Kept alive.": chip.keep_alive_ms,
            "400 kHz.": wire != "clocked" and chip.wire.typical_bit_rate_hz == 400_000,
        }
        yield f"`{name}`", wire, chip.order, chip.bits, chip.basis, " ".join(filter(remarks.get, remarks))


def clocks():
    for board in BOARDS.values():
        parents = ", ".join(f"{hz / 1e6:.4g}" for hz in board.clock.parents_hz)
        longest = f"{board.max_transfer_bytes:,}" if board.max_transfer_bytes else "-"
        yield f"`{board.name}`", parents, board.clock.divider, board.dma_from_bytes, longest


def tables():
    """The rows, by page and heading."""
    sections = ("network", "http", "playback", "dpi", "control", "schedule", "output")
    of_segments = set(schema.SegmentKeys.__struct_fields__)
    return {
        "configuration.md": {
            "The whole bridge": keys(schema.FileKeys, without=sections),
            "Tables": [
                *keys(schema.NetworkKeys, "`[network]` "),
                *keys(schema.HttpKeys, "`[http]` "),
                *keys(schema.PlaybackKeys, "`[playback]` "),
                *keys(schema.DpiKeys, "`[dpi]` "),
                *keys(schema.ControlKeys, "`[control]` "),
            ],
            "The schedule": keys(schema.ScheduleKeys),
            "Outputs": keys(schema.OutputKeys, without=of_segments - {"name"}),
            "Segments": keys(schema.SegmentKeys, without=["name"]),
            "Addresses": [*keys(schema.SacnKeys), *keys(schema.DdpKeys), *keys(schema.FseqKeys, "`fseq`: ")],
        },
        "chips.md": {"Catalogue": chips()},
        "boards.md": {"Clocks": clocks()},
        "lanes.md": {"Wiring": [(f"`{name}`", ", ".join(map(str, hat.pins))) for name, hat in known_hats().items()]},
    }


def current(page):
    """The page's text, with its tables as they should be."""
    text = (DOCS / page).read_text("utf-8")
    for heading, rows in tables()[page].items():
        body = re.compile(r"\|---\|\n((?:\|.*\n)*)").search(text, text.index(f"# {heading}\n"))
        lines = "".join(f"| {' | '.join(map(str, row))}".rstrip() + " |\n" for row in rows)
        text = text[: body.start(1)] + lines + text[body.end(1) :]
    return text


if __name__ == "__main__":
    for page in tables():
        (DOCS / page).write_text(current(page), "utf-8")
