"""What the editor's helper process does. The service imports this module too, so the heavy imports wait for a call."""

import json
from typing import Annotated, Any, NamedTuple

import msgspec

from bridge.chips.catalogue import is_profile_file
from bridge.common.errors import MAX_LISTED, UserError
from bridge.common.files import MAX_TOML_BYTES, SlipsError, decode_text, parse_toml
from bridge.common.tables import KeyPath, Remark, Table
from bridge.common.text import printable
from bridge.config.review import json_schema, review
from bridge.editor import rules
from bridge.editor.store import UNDONE, Version
from bridge.model import Config

MAX_EDITS = 1000
_CHANGES_OF_A_VERSION = 5


class Edit(msgspec.Struct, forbid_unknown_fields=True):
    path: Annotated[tuple[str | Annotated[int, msgspec.Meta(ge=0)], ...], msgspec.Meta(min_length=1, max_length=8)]
    value: Any = None  # None removes the key


class _Draft(msgspec.Struct, forbid_unknown_fields=True):
    text: str
    edits: Annotated[list[Edit], msgspec.Meta(max_length=MAX_EDITS)] = []


class Judgement(NamedTuple):
    """Whether a text may replace the config. It may if there is a `config` and nothing is `forbidden`."""

    config: Config | None
    forbidden: list[Remark]
    problems: list[str]
    remarks: list[Remark]


def judge(content: bytes, on_disk: bytes, running: Config) -> Judgement:
    return _judge(content, _table(content), _table(on_disk).table, running)


def _judge(content: bytes, new: "_Parsed", old: Table, running: Config) -> Judgement:
    # Of a text that is not TOML, the lines that do parse are still loaded, to tell their faults.
    if outside := list(rules.outside_files(new.table, old, running.path.parent)):
        return Judgement(None, outside, [], [])
    config, problems, remarks = review(content, running.path)
    forbidden = list(rules.forbidden_keys(new.table, old, running)) if new.is_whole else []
    if config and not forbidden:
        forbidden = list(rules.raised_currents(new.table, config, running))
    if new.is_whole and not new.table:
        forbidden = []  # an empty text is a slip, and is refused as one
    return Judgement(config, forbidden, problems, remarks)


def check(request: bytes, on_disk: bytes, etag: str, running: Config) -> bytes:
    """The JSON of POST /api/config/check."""
    from bridge.editor.differences import changed_keys, changed_lines
    from bridge.editor.facts import describe, overruled, start_faults

    try:
        draft = msgspec.json.decode(request, type=_Draft)
    except (msgspec.DecodeError, UnicodeError, RecursionError) as error:
        raise UserError(f'the body is not valid ({error}); send JSON like {{"text": "...", "edits": []}}') from None
    content = edited(draft.text.encode(), draft.edits)
    new, old = _table(content), _table(on_disk)
    config, forbidden, _, remarks = _judge(content, new, old.table, running)
    remarks += [*start_faults(config), *overruled(new.table)] if config else []
    return msgspec.json.encode(
        {
            "text": content.decode(),
            "table": new.table if new.is_whole else None,
            "ok": bool(config) and not forbidden,
            "remarks": [remark._asdict() for remark in forbidden + remarks],
            "etag": etag,
            "changes": changed_keys(old.table, new.table) if new.is_whole else [],
            "diff": changed_lines(old.text, new.text),
        }
        | describe(config, new.table)
    )


def edited(content: bytes, edits: list[Edit]) -> bytes:
    from bridge.common.edits import edit

    if not edits:
        return content
    text = decode_text(content, "the config", MAX_TOML_BYTES).content
    parse_toml(text, "the config")
    for each in edits:
        try:
            text = edit(text, each.path, each.value)
            parse_toml(text, "the config")
        except (UserError, LookupError, TypeError, ValueError, AttributeError):
            raise UserError(f"{_dotted(each.path)} cannot be set to that here; change it in the text") from None
    return (text.replace("\n", "\r\n") if b"\r\n" in content else text).encode()


def versions(history: list[tuple[Version, bytes]], on_disk: bytes) -> bytes:
    """The JSON of GET /api/config/versions. Each has what the save that replaced it changed; newest first."""
    from bridge.editor.differences import changed_keys

    rows, newer = [], _table(on_disk).table
    for version, content in history:
        table = _table(content).table
        if version.name == UNDONE:
            changes = changed_keys(newer, table)
        else:
            changes, newer = changed_keys(table, newer), table
        rows.append(version._asdict() | {"changes": changes[:_CHANGES_OF_A_VERSION], "change_count": len(changes)})
    return msgspec.json.encode({"versions": rows})


def schema() -> bytes:
    return json.dumps(json_schema(), indent=1).encode() + b"\n"


def menus(board: str, running: Config) -> bytes:
    from bridge.editor import facts

    return msgspec.json.encode(facts.menus(board, running))


def examine(running: Config) -> bytes:
    from bridge.doctor.examine import examine_as_service

    return msgspec.json.encode({"findings": examine_as_service(running)})


def import_xlights(parts: dict[str, list[bytes]], on_disk: bytes, running: Config) -> dict[str, object]:
    from bridge.consoles.xlights.importer import Options, import_show, list_controllers

    files = {name: b"".join(chunks) for name, chunks in parts.items()}
    if "controller" not in files:
        return {"controllers": [offer._asdict() for offer in list_controllers(files["networks"], files["models"])]}
    current = _table(files.get("config", on_disk))
    if outside := list(rules.outside_files(current.table, _table(on_disk).table, running.path.parent)):
        raise UserError(*(remark.text for remark in outside))
    controller = files["controller"].decode(errors="replace")
    chip, ports, chain, dpi, hat = (
        files.get(name, b"").decode(errors="replace").strip() for name in ("chip", "ports", "chain", "dpi", "hat")
    )
    if is_profile_file(chip):
        raise UserError("choose one of the built-in chips; a profile's file can be set on each output afterwards")
    options = Options(
        chip=chip or None,
        ports=ports or None,
        chain=tuple(filter(str.strip, chain.split(";"))),
        dpi=dpi.lower() not in ("", "0", "false"),
        hat=hat or None,
        on_page=True,
    )
    imported = import_show(files["networks"], files["models"], controller, current.text, running.path, options)
    notes = [printable(note, 1000) for note in [imported.summary, *imported.notes][:MAX_LISTED]]
    return {"text": imported.text, "notes": notes}


class _Parsed(NamedTuple):
    text: str
    table: Table
    is_whole: bool  # false if some lines, or all, are not TOML


def _table(content: bytes) -> _Parsed:
    text = ""
    try:
        text = decode_text(content, "", MAX_TOML_BYTES).content
        return _Parsed(text, parse_toml(text, ""), True)
    except UserError as error:
        return _Parsed(text, error.rest if isinstance(error, SlipsError) else {}, False)


def _dotted(path: KeyPath) -> str:
    return ".".join(map(str, path))
