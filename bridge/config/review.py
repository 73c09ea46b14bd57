"""What an editor needs: a text's problems by key, and the keys as a JSON Schema."""

import re
from pathlib import Path
from typing import Any, NamedTuple

import msgspec

from bridge.common.advice import described_keys
from bridge.common.errors import MAX_LISTED, UserError
from bridge.common.files import MAX_TOML_BYTES, decode_text
from bridge.common.tables import KeyPath, Remark, Report, required_keys
from bridge.common.text import printable
from bridge.config.load import parse_config
from bridge.config.schema import FileKeys
from bridge.model import Config


class Review(NamedTuple):
    config: Config | None  # None if there are problems
    problems: list[str]  # as `check` prints them
    remarks: list[Remark]  # the problems and the warnings, by key; the path is empty where no key is at fault


def review(text: str | bytes, path: Path, root: Path = Path("/")) -> Review:
    """Loads `text` as if it were the file at `path`."""
    report, config, problems = Report(str(path)), None, []
    try:
        data = text.encode(errors="replace") if isinstance(text, str) else text
        content, warnings = decode_text(data, str(path), MAX_TOML_BYTES)
        report.warnings.extend(warnings)
        config = parse_config(content, path, root, report)
    except UserError as error:
        problems = error.problems
    remarks = [Remark(each.is_problem, _key_path(each), printable(each.text, 1000)) for each in report.remarks]
    if not report.problems:
        remarks += [Remark(True, (), problem.removeprefix(f"{path}: ")) for problem in problems]
    remarks = sorted(dict.fromkeys(remarks), key=lambda remark: not remark.is_problem)
    return Review(config, problems, remarks[: 2 * MAX_LISTED])


def _key_path(remark: Remark) -> KeyPath:
    """The remark's path, and the key that its text starts with."""
    kind: type[msgspec.Struct] | None = FileKeys
    for step in remark.path:
        if kind and isinstance(step, str):
            key = described_keys(kind).get(step)
            kind = key.table if key else None
    word = re.split(r"\W", remark.text, maxsplit=1)[0]
    return (*remark.path, word) if kind and word in described_keys(kind) else remark.path


def json_schema() -> dict[str, Any]:
    """Beside the standard words, `x-common` marks the keys that a form shows first."""
    return {"$schema": "http://json-schema.org/draft-07/schema#", "title": "pixelbridge config", **_table(FileKeys)}


def _table(kind: type[msgspec.Struct]) -> dict[str, Any]:
    properties = {}
    for field in msgspec.structs.fields(kind):
        key, schema = described_keys(kind)[field.encode_name], msgspec.json.schema(field.type)
        # TOML has no null: a key without a value is left out.
        choices = [choice for choice in schema.pop("anyOf", []) if choice != {"type": "null"}]
        schema |= choices[0] if len(choices) == 1 else {"anyOf": choices} if choices else {}
        if key.table:
            schema |= {"items": _table(key.table)} if schema["type"] == "array" else _table(key.table)
        if field.default not in (None, msgspec.NODEFAULT) and not key.required and field.name != "pixels":
            schema["default"] = field.default
        properties[field.encode_name] = schema | {"description": key.description, "x-common": key.common}
    required = list(required_keys(kind))
    return {"type": "object", "properties": properties, "required": required, "additionalProperties": False}
