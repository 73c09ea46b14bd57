"""What an edit changes, for the user to read before it is applied."""

import difflib
import itertools
from collections.abc import Iterator
from typing import Any

from msgspec import Struct

from bridge.common.edits import spell
from bridge.common.tables import Table
from bridge.common.text import printable

MAX_CHANGES = 200
MAX_LINES = 2000
_VALUE_CHARACTERS = 80


class Change(Struct):
    place: str
    key: str
    old: str | None  # None where the key is new
    new: str | None  # None where it is removed


def changed_lines(old: str, new: str) -> list[str]:
    """A unified diff without its file names."""
    lines = difflib.unified_diff(old.split("\n"), new.split("\n"), n=2, lineterm="")
    return list(itertools.islice(lines, 2, MAX_LINES))


def changed_keys(old: Table, new: Table) -> list[Change]:
    return list(itertools.islice(_compare(old, new, ()), MAX_CHANGES))


def _compare(old: Table, new: Table, place: tuple[str, ...]) -> Iterator[Change]:
    for key in old | new:
        before, after = old.get(key), new.get(key)
        if before == after:
            continue
        if key in ("output", "segment", "schedule") and _are_tables(before or []) and _are_tables(after or []):
            yield from _compare_lists(before or [], after or [], place, key)
        elif not place and _are_tables([before or {}, after or {}]):
            yield from _compare(before or {}, after or {}, (key,))
        else:
            yield Change(", ".join(place), key, _brief(before), _brief(after))


def _compare_lists(old: list[Table], new: list[Table], place: tuple[str, ...], noun: str) -> Iterator[Change]:
    """Tables are paired by name, and those in between by their order."""
    old_names, new_names = [[spell(table.get("name", table)) for table in tables] for tables in (old, new)]
    matcher = difflib.SequenceMatcher(None, old_names, new_names, autojunk=False)
    for _, start, stop, new_start, new_stop in matcher.get_opcodes():
        pairs = itertools.zip_longest(old[start:stop], new[new_start:new_stop])
        for offset, (before, after) in enumerate(pairs):
            table, first = (before, start) if after is None else (after, new_start)
            title = f"{noun} {spell(table['name']) if 'name' in table else first + offset + 1}"
            if before is None or after is None:
                summary = _brief({key: value for key, value in table.items() if key != "name"})
                yield Change(", ".join(place), title, *((None, summary) if before is None else (summary, None)))
            else:
                yield from _compare(before, after, (*place, title))


def _are_tables(value: Any) -> bool:
    return isinstance(value, list) and all(isinstance(each, dict) for each in value)


def _brief(value: object) -> str | None:
    return None if value is None else printable(spell(value), _VALUE_CHARACTERS)
