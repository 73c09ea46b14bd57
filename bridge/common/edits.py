"""The one TOML editor. It sets and removes keys in a config's text, and leaves every other line as it is.

tomlkit alone would add a key below the comment that introduces the next table, and drop that comment with the table
above it. So the text is cut into statements, and tomlkit only ever sees one.
"""

import re
import tomllib
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import tomlkit

from bridge.common.tables import KeyPath

_CLOSER = re.compile(r"""[\]}]|"{3}|'{3}""")
_NUMBERS_IN_A_ROW = 16


class _Statement(NamedTuple):
    kind: Literal["header", "value", "filler"]  # filler is a comment or a blank line
    text: str
    path: KeyPath = ()  # in full, from the top of the file
    section: KeyPath = ()  # the path of the header above it


@dataclass
class Piece:
    """A stretch of a text: one table of a list, with the tables inside it, or else what lies between two of them."""

    text: str
    is_table: bool = True


def edit(text: str, path: KeyPath, value: object, comment: str = "") -> str:
    """`text` is valid TOML. None removes the key, and an index just past the end of a list of tables adds one.

    A key that gets a line of its own also gets the comment.
    """
    statements = list(_split(text))
    for index, statement in enumerate(statements):
        is_removed = value is None and path == statement.path
        if statement.kind == "value" and _within(path, statement.path) and not is_removed:
            statements[index] = statement._replace(text=_edit_inside(statement, path, value))
            return _join(statements)
    if _wants_headers(statements, path, value):
        return _edit_each(text, path, value)
    if isinstance(path[-1], int) and value is not None:
        raise TypeError("a list of tables takes only tables")
    statements = _without(statements, path)
    if value is not None:
        index, addition = _addition(statements, path, value, comment)
        statements.insert(index, _Statement("value", addition))
    return _join(statements)


def cut(text: str, path: KeyPath) -> list[Piece]:
    """The text around the [[tables]] of the list at `path`, so that they can be moved, or edited one by one.

    The first piece is what comes before them. The comments that touch a header go with it, as do blank lines above.
    """
    pieces, tables = [Piece("", is_table=False)], dict[object, Piece]()
    current, fillers = pieces[0], list[str]()
    for statement in _split(text):
        if statement.kind == "filler":
            fillers.append(statement.text)
            continue
        if statement.kind == "header":
            own = _start_of_next(fillers)
            current.text += "".join(fillers[:own])
            del fillers[:own]
            if _within(statement.path, path) and len(statement.path) > len(path):
                index = statement.path[len(path)]
                if index not in tables:
                    pieces.append(tables.setdefault(index, Piece("")))
                current = tables[index]
            elif current.is_table:
                pieces.append(current := Piece("", is_table=False))
        current.text += "".join(fillers) + statement.text
        fillers = []
    current.text += "".join(fillers)
    return pieces


def join(pieces: Iterable[Piece]) -> str:
    return "".join(piece.text for piece in pieces)


def spell(value: object) -> str:
    """A value as TOML, on one line."""
    if isinstance(value, dict):
        pairs = ", ".join(f"{_dotted((key,))} = {spell(each)}" for key, each in value.items())
        return f"{{ {pairs} }}" if pairs else "{}"
    if isinstance(value, list):
        return f"[{', '.join(map(spell, value))}]"
    return str(tomlkit.item(value).as_string())


def _split(text: str) -> Iterator[_Statement]:
    section: KeyPath = ()
    lengths: Counter[KeyPath] = Counter()  # of each list of tables so far
    pending = ""
    for line in text.removesuffix("\n").split("\n") if text else []:
        is_first, pending = not pending, f"{pending}{line}\n"
        table = _parse(pending) if is_first or _CLOSER.search(line) else None
        if table is None:
            continue
        if not table:
            yield _Statement("filler", pending, section=section)
        elif pending.lstrip().startswith("["):
            section = _header_path(_keys(table), pending.lstrip().startswith("[["), lengths)
            yield _Statement("header", pending, section, section)
        else:
            # A quoted key may itself hold an equals sign.
            keys = next(filter(None, (_parse(f"{pending[: sign.end()]}0") for sign in re.finditer("=", pending))))
            yield _Statement("value", pending, section + _keys(keys), section)
        pending = ""


def _start_of_next(fillers: list[str]) -> int:
    start = len(fillers)
    while start and fillers[start - 1].strip():
        start -= 1
    while start and not fillers[start - 1].strip():
        start -= 1
    return start


def _parse(text: str) -> dict[str, Any] | None:
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError:
        return None


def _keys(table: object) -> KeyPath:
    """The parts of the one dotted key in a table."""
    if not isinstance(table, dict) or not table:
        return ()
    ((key, inner),) = table.items()
    return (key, *_keys(inner))


def _header_path(keys: KeyPath, adds_to_list: bool, lengths: Counter[KeyPath]) -> KeyPath:
    path: KeyPath = ()
    for number, key in enumerate(keys, 1):
        path += (key,)
        lengths[path] += adds_to_list and number == len(keys)
        if lengths[path]:
            path += (lengths[path] - 1,)
    return path


def _within(path: KeyPath, outer: KeyPath) -> bool:
    return path[: len(outer)] == outer


def _join(statements: list[_Statement]) -> str:
    return "".join(statement.text for statement in statements)


def _dotted(path: KeyPath) -> str:
    return ".".join(tomlkit.key(key).as_string() for key in path if isinstance(key, str))


def _line(keys: KeyPath, value: object, comment: str) -> str:
    return f"{_dotted(keys)} = {_in_rows(value)}" + (f"  # {comment}\n" if comment else "\n")


def _in_rows(value: object) -> str:
    """As `spell`, but a long list of numbers takes several lines."""
    if not isinstance(value, list) or len(value) <= _NUMBERS_IN_A_ROW or not all(type(each) is int for each in value):
        return spell(value)
    rows = (value[first : first + _NUMBERS_IN_A_ROW] for first in range(0, len(value), _NUMBERS_IN_A_ROW))
    return "[\n" + "".join(f"    {', '.join(map(str, row))},\n" for row in rows) + "]"


def _wants_headers(statements: list[_Statement], path: KeyPath, value: object) -> bool:
    if isinstance(value, dict):
        has_header = any(each.kind == "header" and each.path == path for each in statements)
        return has_header or isinstance(path[-1], int) or (len(path) == 1 and bool(value))
    is_list_of_tables = isinstance(value, list) and bool(value) and all(isinstance(each, dict) for each in value)
    return is_list_of_tables and (len(path) == 1 or isinstance(path[-2], int))


def _edit_each(text: str, path: KeyPath, value: Any) -> str:
    """Key by key, or table by table, so that what stays keeps its place and its comments."""
    old: Any = tomllib.loads(text)
    for step in path:
        old = _children(old).get(step)
    if type(old) is not type(value):
        statements, old = _without(list(_split(text)), path), None
        if isinstance(path[-1], int):
            index, header = _addition(statements, path, value, "")
            statements.insert(index, _Statement("header", header))
        text = _join(statements)
    before, after = _children(old), _children(value)
    for step in [*after, *reversed([step for step in before if step not in after])]:
        if before.get(step) != after.get(step):
            text = edit(text, (*path, step), after.get(step))
    return text


def _children(value: object) -> dict[Any, Any]:
    return value if isinstance(value, dict) else dict(enumerate(value)) if isinstance(value, list) else {}


def _edit_inside(statement: _Statement, path: KeyPath, value: object) -> str:
    document = tomlkit.parse(statement.text)
    steps, depth = path[len(statement.section) :], len(statement.path) - len(statement.section)
    parent: Any = document
    # Lists are edited in place, for the comments between their items. An inline table has none, and is spelt anew.
    for number, step in enumerate(steps, 1):
        if number == len(steps) or (number >= depth and not isinstance(parent[step], list)):
            inner = value if number == len(steps) else _changed(parent[step].unwrap(), steps[number:], value)
            _put(parent, step, None if inner is None else tomlkit.value(_in_rows(inner)))
            break
        parent = parent[step]
    return document.as_string()


def _changed(container: Any, path: KeyPath, value: object) -> object:
    if len(path) > 1:
        inner = (
            container.get(path[0], [] if isinstance(path[1], int) else {})
            if isinstance(container, dict)
            else container[path[0]]
        )
        value = _changed(inner, path[1:], value)
    _put(container, path[0], value)
    return container


def _put(container: Any, step: str | int, value: object) -> None:
    if value is None:
        if isinstance(step, int) or step in container:
            del container[step]
    elif step == len(container):
        container.append(value)
    else:
        container[step] = value


def _without(statements: list[_Statement], path: KeyPath) -> list[_Statement]:
    """A table takes along the comments inside it and right above it, but not those that lead to the next one."""
    kept: list[_Statement] = []
    fillers: list[_Statement] = []
    for statement in statements:
        if statement.kind == "filler":
            fillers.append(statement)
            continue
        if not _within(statement.path, path):
            kept += [*fillers, statement]
        elif statement.kind == "header":
            while kept and fillers and fillers[-1].text.strip():  # the file's opening comment stays
                fillers.pop()
            kept += fillers[:-1] if fillers and not fillers[-1].text.strip() else fillers
        elif not _within(statement.section, path):
            kept += fillers
        fillers = []
    return kept + fillers


def _addition(statements: list[_Statement], path: KeyPath, value: Any, comment: str) -> tuple[int, str]:
    """Where a key that the text lacks belongs, and its lines."""

    def after(indexes: Iterator[int]) -> int:
        return max(indexes, default=-1) + 1

    def end_of(outer: KeyPath) -> int:
        return after(n for n, each in enumerate(statements) if each.kind != "filler" and _within(each.path, outer))

    if isinstance(path[-1], int):
        place = end_of(path[:-1]) or end_of(path[:-2])
        # Comments at the very end belong to the last table, and not to a next one.
        return len(statements) if place in (0, end_of(())) else place, f"\n[[{_dotted(path)}]]\n"
    headers = [each.path for each in statements if each.kind == "header" and _within(path, each.path)]
    section = max(headers, key=len, default=())
    place = after(n for n, each in enumerate(statements) if each.kind != "filler" and each.section == section)
    example = re.compile(rf"\s*#\s*{re.escape(_dotted(path[len(section) :]))}\s*=")
    if below := after(n for n, each in enumerate(statements) if each.section == section and example.match(each.text)):
        return below, _line(path[len(section) :], value, comment)
    if not place:  # no top-level key yet: below the opening comment, if a blank line sets that off
        first = next((n for n, each in enumerate(statements) if each.kind == "header"), len(statements))
        place = after(n for n in range(first) if not statements[n].text.strip())
    gap = "\n" if not section and all(each.kind == "filler" for each in statements[:place]) else ""
    if not section and len(path) > 1 and not end_of(path[:1]):
        return place, "\n" * (not gap) + f"[{_dotted(path[:1])}]\n{_line(path[1:], value, comment)}{gap}"
    while len(path) > len(section) + 1 and not end_of(path[:-1]):
        path, value = path[:-1], {path[-1]: value}
    return place, _line(path[len(section) :], value, comment) + gap
