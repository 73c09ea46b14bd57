"""Checks TOML tables against msgspec structs one key at a time, so that every fault is found in one pass."""

import functools
import json
import re
from dataclasses import dataclass, field, replace
from datetime import date, time
from typing import Any, NamedTuple, TypeVar

import msgspec
from msgspec import inspect

from bridge.common.advice import Kind, advise_key, advise_value, described_keys
from bridge.common.errors import MAX_LISTED, UserError
from bridge.common.hint import Hint
from bridge.common.text import printable

Table = dict[str, Any]
S = TypeVar("S", bound=msgspec.Struct)


KeyPath = tuple[str | int, ...]  # such as ("output", 0, "sacn", "universe")


class Remark(NamedTuple):
    """A problem or a warning, for an editor to show beside its key."""

    is_problem: bool
    path: KeyPath
    text: str  # without the place


@dataclass(frozen=True)
class Report:
    """Collects a file's faults, each prefixed with its place."""

    place: str
    problems: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    remarks: list[Remark] = field(default_factory=list)
    topics: dict[str, str] = field(default_factory=dict)  # of the warnings that have one
    path: KeyPath = ()
    top: Kind | None = None  # the keys of the whole file, which tell where a misplaced one belongs

    def at(self, part: str, *keys: str | int) -> "Report":
        """`keys` lead to that part, where its wording is not simply its key."""
        return replace(self, place=f"{self.place}: {part}", path=self.path + (keys or (part.strip("[]"),)))

    def error(self, message: str, *keys: str | int) -> None:
        """`keys` lead from here to the key at fault. A message that starts with that key needs none."""
        self.problems.append(f"{self.place}: {message}")
        self.remarks.append(Remark(True, self.path + keys, message))

    def warn(self, message: str, *keys: str | int, topic: str = "") -> None:
        self.warnings.append(f"{self.place}: {message}")
        self.topics[self.warnings[-1]] = topic
        self.remarks.append(Remark(False, self.path + keys, message))

    def hints(self) -> tuple[Hint, ...]:
        """Each warning once."""
        texts = {printable(text, 1000): self.topics.get(text) or "config" for text in self.warnings}
        return tuple(Hint((topic, text), text) for text, topic in texts.items())

    def raise_problems(self) -> None:
        if self.problems:
            raise UserError(*dict.fromkeys(self.problems))


def read_table(defaults: S, table: Table, report: Report, required: tuple[str, ...] = ()) -> S:
    """`defaults` with the table's valid keys applied. The invalid ones go to the report."""
    kind, names = type(defaults), tuple(step for step in report.path if isinstance(step, str))
    types = _field_types(kind)
    valid = {}
    fields = _field_names(kind)
    for key, value in table.items():
        if key not in types:
            # Looking for near names is slow, and only the first faults are listed.
            advice = (
                advise_key(key, value, kind, report.top, names) if len(report.problems) < MAX_LISTED else "remove it"
            )
            report.error(f"unknown key {show(key)}; {advice}")
            continue
        annotation, info = types[key]
        if isinstance(value, str):
            value = value.strip().lower() if isinstance(info, inspect.LiteralType) else value.strip()
        try:
            valid[fields[key]] = msgspec.convert(value, annotation)
        except (msgspec.ValidationError, OverflowError):
            if fault := _wrong_shape(".".join((*names, key)), value, info):
                report.error(fault, key)
            else:
                advice = (
                    advise_value(key, value, annotation, described_keys(kind)[key]) or f"use {_expected(info, key)}"
                )
                report.error(f"{key} = {show(value)} is not valid; {advice}")
    for key in required_keys(kind) + required:
        if key not in table:
            report.error(f"{key} is missing; add it, as {_expected(types[key][1], key)}")
    return msgspec.structs.replace(defaults, **valid)


def required_keys(kind: Kind) -> tuple[str, ...]:
    return tuple(name for name, key in described_keys(kind).items() if key.required)


def _wrong_shape(header: str, value: object, info: inspect.Type) -> str | None:
    """A table in place of a list of tables, the reverse, or too long a list."""
    while isinstance(info, inspect.Metadata | inspect.UnionType):
        info = info.type if isinstance(info, inspect.Metadata) else info.types[0]
    if isinstance(info, inspect.DictType) and isinstance(value, list) and value and isinstance(value[0], dict):
        return f"[[{header}]] is not valid; write [{header}], with one bracket on each side"
    if not isinstance(info, inspect.ListType):
        return None
    key, of_tables = header.rpartition(".")[2], isinstance(info.item_type, inspect.DictType)
    if of_tables and isinstance(value, dict):
        return f"[{header}] is not valid; write [[{header}]], with two brackets, above each {key}"
    if isinstance(value, list) and info.max_length and len(value) > info.max_length:
        count = f"{len(value):,} {key}s" if of_tables else f"{len(value):,} entries in {key}"
        return f"{count} are more than the limit of {info.max_length:,}; use fewer"
    return None


def show(value: object) -> str:
    """A value roughly as the file spells it, cut short, and never with a token in it."""
    if isinstance(value, date | time):
        return value.isoformat()
    try:
        text = json.dumps(value, ensure_ascii=False, default=str)
    except (ValueError, RecursionError):
        return "..."
    text = re.sub(r'(?i)("token": ).+', r"\1...", text)
    return text if len(text) <= 70 else text[:67] + "..."


@functools.cache
def _field_types(kind: type[msgspec.Struct]) -> dict[str, tuple[Any, inspect.Type]]:
    return {f.encode_name: (f.type, inspect.type_info(f.type)) for f in msgspec.structs.fields(kind)}


@functools.cache
def _field_names(kind: type[msgspec.Struct]) -> dict[str, str]:
    """By key. They differ where a key, such as `from`, is a word of Python's."""
    return {f.encode_name: f.name for f in msgspec.structs.fields(kind)}


def _expected(info: inspect.Type, key: str) -> str:
    match info:
        case inspect.Metadata(extra_json_schema={"description": description}):
            return str(description)
        case inspect.UnionType():
            return " or ".join(_expected(t, key) for t in info.types if not isinstance(t, inspect.NoneType))
        case inspect.IntType():
            return f"a whole number from {info.ge} to {info.le}"
        case inspect.FloatType():
            return f"a number from {info.ge} to {info.le}"
        case inspect.BoolType():
            return "true or false"
        case inspect.LiteralType():
            return " or ".join(show(value) for value in info.values)
        case inspect.ListType(item_type=inspect.DictType()):
            return f"up to {info.max_length} tables, each headed by [[...{key}]] with two brackets"
        case inspect.ListType():
            return f"a [list] of up to {info.max_length} items, each {_expected(info.item_type, key)}"
        case inspect.StrType():
            return f"text in quotes, of up to {info.max_length} characters"
    return "a table of keys"
