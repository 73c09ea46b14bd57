"""Brings a config up to date with a show. The show decides channels and lengths, and the user all else."""

import re
from collections import defaultdict
from collections.abc import Iterable

from bridge.common.edits import Piece, cut, edit, join
from bridge.common.errors import UserError
from bridge.common.files import parse_toml
from bridge.common.tables import KeyPath, Report, Table, show
from bridge.common.text import counted, some_of
from bridge.config.lanes import lane_of
from bridge.config.schema import MAPPING_KEYS
from bridge.consoles.xlights.choices import MEMO, Choices, recall
from bridge.consoles.xlights.config_text import (
    FROM_SHOW,
    HEADING,
    NO_BUS,
    key_line,
    output_text,
    segment_text,
    value_text,
)
from bridge.consoles.xlights.convert import Strip
from bridge.consoles.xlights.segments import run_name
from bridge.model import VIRTUAL
from bridge.protocols import PROTOCOLS

_SHOWS_MAPPING = tuple(key for key in MAPPING_KEYS if key != "width")
_SPI_KEYS = ("speed_hz", "spi_mode", "shared_bus")
_SHOWS_KEYS = (*_SHOWS_MAPPING, *PROTOCOLS, "fseq", "universe_size", "input_order", "input_bits")
_OLD_HEADING = re.compile(
    rf"^# {HEADING}.*\n(?:#.*\n){{0,14}}?# To check:\n(?:# [- ] .*\n)*(?:#\n)?(?:{re.escape(MEMO)}.*\n)?\n?"
    rf"|^{re.escape(MEMO)}.*\n",
    re.MULTILINE,
)
_PORT_NAME = re.compile(r"port-\d+[a-z]?")
# Where a table's keys are once it has been cut out of the text.
_OUTPUT: KeyPath = ("output", 0)
_SEGMENT: KeyPath = ("output", "segment", 0)


class Existing:
    """The config that is being updated, which may be empty."""

    def __init__(self, text: str, origin: str) -> None:
        self._text = text.replace("\r\n", "\n").removeprefix("\ufeff")
        self._body = _OLD_HEADING.sub("", self._text)
        self.table = parse_toml(self._text, origin)
        self._outputs = _tables(self.table, "output")
        self._pieces = cut(self._body, ("output",))
        own = [piece for piece in self._pieces if piece.is_table]
        if len(own) != len(self._outputs) or self.table.get("output", []) != self._outputs:
            raise UserError(f"{origin}: cannot be updated; write each output as an [[output]] table")
        self._piece_of = {id(old): piece for old, piece in zip(self._outputs, own, strict=True)}

    def has_device(self, old: Table | None) -> bool:
        """A virtual device that an import gave for lack of a bus does not count."""
        if not old or "device" not in old:
            return False
        return old["device"] != VIRTUAL or NO_BUS not in self._piece_of[id(old)].text

    def match(self, strips: list[Strip], choices: Choices) -> dict[str, Table]:
        """The output that each strip has already: by name, else by its models, else in a first import by place."""
        kept: dict[str, Table] = {}
        spare = list(self._outputs)

        def pair(strip: Strip, candidates: list[Table]) -> None:
            if candidates and strip.name not in kept:
                kept[strip.name] = candidates[0]
                spare.remove(candidates[0])

        for strip in strips:
            names = (choices.outputs.get(strip.name), strip.name)
            pair(strip, [output for name in names for output in spare if name and output.get("name") == name])
        for strip in strips:
            models = [run_name(run) for run in strip.runs]
            pair(strip, [o for o in spare if any(s.get("name") in models for s in _tables(o, "segment"))])
        if not kept and self._body == self._text:
            for strip in strips:
                pair(strip, spare)
        return kept

    def devices_in_use(self, kept: dict[str, Table], outputs: dict[str, Table], choices: Choices) -> list[str]:
        staying = [old for old in self._outputs if not _is_gone(old, kept, outputs, choices)]
        return [old["device"] for old in staying if isinstance(old.get("device"), str)]

    def updated(
        self, top: Table, outputs: dict[str, Table], kept: dict[str, Table], choices: Choices, report: Report
    ) -> str:
        """The new text, without a heading."""
        pieces, notes = self._pieces, defaultdict[str, list[str]](list)
        for old in self._outputs:
            if _is_gone(old, kept, outputs, choices):
                pieces = [piece for piece in pieces if piece is not self._piece_of[id(old)]]
                notes["removed, because the import has no such port now"].append(show(old.get("name")))
        for name, new in outputs.items():
            if name in kept:
                for note in _update_output(self._piece_of[id(kept[name])], kept[name], new):
                    notes[note].append(show(kept[name].get("name")))
            else:
                after = max((at + 1 for at, piece in enumerate(pieces) if piece.is_table), default=len(pieces))
                pieces.insert(after, Piece(output_text(new)))
        text = _changed(join(pieces), (), self.table, {key: top[key] for key in ("board",) if key in top})
        if isinstance(network := self.table.get("network", {}), dict):
            text = _changed(text, ("network",), network, top.get("network", {}))
        for note, names in notes.items():
            report.warn(f"output {some_of(dict.fromkeys(names))}: {note}")
        return text

    def under_heading(self, heading: str, body: str) -> str:
        """If nothing has changed, the old heading stays, with its notes on what was assumed."""
        if body == self._body and recall(heading) == recall(self._text):
            return self._text
        # Where the old one was, or else after the line in which text editors look for a schema.
        old, schema = _OLD_HEADING.search(self._text), re.match(r"#:schema .*\n", body)
        start = old.start() if old and body.startswith(self._text[: old.start()]) else schema.end() if schema else 0
        return body[:start] + heading + body[start:].lstrip("\n")


def names_to_remember(outputs: Iterable[str], kept: dict[str, Table]) -> dict[str, str]:
    """Each strip's output, unless that is simply named after its port."""
    names = {strip: str(kept.get(strip, {}).get("name", strip)) for strip in outputs}
    return {strip: name for strip, name in names.items() if name != strip or not _PORT_NAME.fullmatch(name)}


def _is_gone(old: Table, kept: dict[str, Table], outputs: dict[str, Table], choices: Choices) -> bool:
    """An output that no import made is the user's own, and stays."""
    if strip := next((name for name, table in kept.items() if table is old), None):
        return strip not in outputs
    return old.get("name") in choices.outputs.values() or bool(_PORT_NAME.fullmatch(str(old.get("name"))))


def _update_output(piece: Piece, old: Table, new: Table) -> list[str]:
    """Returns notes."""
    notes = []
    changes = {key: new.get(key) for key in (*_SHOWS_KEYS, "chip")} | {"device": new.get("device", old.get("device"))}
    olds, pieces = _tables(old, "segment"), cut(piece.text, (*_OUTPUT, "segment"))
    head, own_pieces = join(each for each in pieces if not each.is_table), [each for each in pieces if each.is_table]
    if moves := changes["device"] != old.get("device"):
        # The old line goes, since its comment is about the old device.
        head, old = edit(head, (*_OUTPUT, "device"), None), old | {"device": None}
        changes |= dict.fromkeys(_SPI_KEYS) if lane_of(str(changes["device"])) else {}
    changes["width"] = None  # like every mapping key, it has no meaning beside segments
    if not own_pieces:  # written on one line, if there are any
        changes["segment"], own_pieces = None, [Piece(segment_text(each)) for each in olds]
    by_name: dict[str, list[tuple[Table, Piece]]] = defaultdict(list)
    for segment, own in zip(olds, own_pieces, strict=True):
        by_name[str(segment.get("name"))].append((segment, own))
    if "order" not in old:
        # An order that all its segments have is the strip's, so new segments need it too.
        first, *others = [segment.get("order") for segment in olds] or [None]
        changes["order"] = first if first and all(first == other for other in others) else new.get("order")
    segments = []
    for segment in new["segment"]:
        before, own = by_name[segment["name"]].pop(0) if by_name[segment["name"]] else ({}, Piece(""))
        wanted, by_hand = segment.get("order", new.get("order")), before.get("order", old.get("order"))
        if wanted and by_hand and str(by_hand).upper() != wanted:
            notes.append("its order is kept, though the show asks for another; remove the key to take the show's")
        if not own.text:
            segments.append(Piece(segment_text(segment)))
            continue
        notes += _update_segment(own, before, segment, keeps_order="order" in before or "order" in old)
        segments.append(own)
    gone = [segment for rest in by_name.values() for segment, _ in rest]
    if names := [show(segment["name"]) for segment in gone if segment.get("name")]:
        notes.append(f"the show has no {some_of(names)} on this port, so those segments are removed")
    if unnamed := len(gone) - len(names):
        notes.append(f"the show's models take the place of {counted(unnamed, 'segment')} without a name")
    piece.text = _changed(head, _OUTPUT, old, changes) + join(segments)
    if not olds:
        keeps = f"{'device, ' * (not moves)}chip, order, gain and limit"
        notes.append(f"it now shows {new['name'].replace('-', ' ')}, and keeps its {keeps}")
    if old.get("device") == VIRTUAL and "device" not in new:
        notes.append(f'its device is still "{VIRTUAL}", so it lights nothing')
    return notes


def _update_segment(piece: Piece, old: Table, new: Table, keeps_order: bool) -> list[str]:
    changes = {key: new.get(key) for key in _SHOWS_KEYS}
    for protocol in PROTOCOLS:
        if protocol in new and isinstance(old.get(protocol), dict):
            changes[protocol] = new[protocol] | {k: v for k, v in old[protocol].items() if k.startswith("dimmer_")}
    for key in ("brightness", "gamma"):
        if key in new or re.search(rf"(?m)^\s*{key}\s*=.*{FROM_SHOW}", piece.text):
            changes[key] = new.get(key)
    if not keeps_order:
        changes["order"] = new.get("order")
    piece.text = _changed(piece.text, _SEGMENT, old, changes)
    lost = [key for key in _SHOWS_MAPPING if key in old and key not in new]
    return [f"a segment lost its {key}, which the show does not have; set it in xLights to keep it" for key in lost]


def _changed(text: str, path: KeyPath, old: Table, changes: Table) -> str:
    """`old` is the table at `path`. In `changes`, None removes a key."""
    for key, value in changes.items():
        if old.get(key) != value:
            comment = "" if value is None else key_line(key, value).removeprefix(f"{key} = {value_text(value)}")
            text = edit(text, (*path, key), value, comment.lstrip(" #"))
    return text


def _tables(table: Table, key: str) -> list[Table]:
    value = table.get(key)
    return [each for each in value if isinstance(each, dict)] if isinstance(value, list) else []
