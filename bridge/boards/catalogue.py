"""Finds a board by name, by file name, or by what a device tree says."""

import functools
import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path

from bridge.boards.board import Board
from bridge.boards.schema import FORMAT, read_board_table
from bridge.chips.catalogue import PROFILES, merged
from bridge.common.errors import UserError
from bridge.common.files import read_toml
from bridge.common.tables import Report, Table, show
from bridge.common.text import letters, nearest

_FOLDER = PROFILES / "boards"


class _BuiltIn(Mapping[str, Board]):
    """The built-in boards by name. A file is read when it is first asked for."""

    def __getitem__(self, name: str) -> Board:
        if name not in _names():
            raise KeyError(name)
        return _built_in(name)

    def __iter__(self) -> Iterator[str]:
        return iter(_names())

    def __len__(self) -> int:
        return len(_names())


BOARDS: Mapping[str, Board] = _BuiltIn()


def is_board_file(board: str) -> bool:
    return board.lower().endswith(".toml")


def load_board(board: str, folder: Path = Path(), warnings: list[str] | None = None) -> Board:
    """`board` is a built-in name in any case, or a .toml file relative to `folder`."""
    if not is_board_file(board):
        return BOARDS[_known(board)]
    path = folder / board
    table, file_warnings = read_toml(path)
    if warnings is not None:
        warnings += file_warnings
    _check_format(table, path)
    try:
        table = _completed({"title": path.stem, "covers": ""} | table)
    except UserError as error:
        raise UserError(f"{path}: {error}") from None
    return replace(read_board_table(path.stem, table, Report(str(path))), built_in=False)


def _check_format(table: Table, path: Path) -> None:
    """Before any other key, whose meaning depends on it."""
    if "format" not in table:
        raise UserError(f"{path}: format is missing, so this is not a board file, which starts with format = {FORMAT}")
    number = table["format"]
    if type(number) is not int or number < 1:
        quotes = ", without quotes" if isinstance(number, str) else ""
        raise UserError(f"{path}: format = {show(number)} is not valid; write format = {FORMAT}{quotes}")
    if number > FORMAT:
        raise UserError(f"{path}: format = {show(number)} is newer than {FORMAT}; upgrade pixelbridge")


def board_for(compatible: list[str]) -> Board:
    """A device tree names the board first and its chip last. For each, the longest matching start wins."""
    for entry in compatible:
        starts = [(len(s), name) for name in BOARDS for s in _table(name).get("compatible", []) if entry.startswith(s)]
        if any(length > len(entry.partition(",")[0]) + 1 for length, _ in starts):
            return BOARDS[max(starts)[1]]
    # A maker's name alone counts only now, so that a later entry can name the family.
    makers = {entry.partition(",")[0] + "," for entry in compatible}
    return BOARDS[next((name for name in BOARDS if makers & set(_table(name).get("compatible", []))), "generic")]


@functools.cache
def _names() -> tuple[str, ...]:
    return tuple(sorted(path.stem for path in _FOLDER.glob("*.toml")))


@functools.cache
def _table(name: str) -> Table:
    return read_toml(_FOLDER / f"{name}.toml").table


@functools.cache
def _built_in(name: str) -> Board:
    return read_board_table(name, _completed(_table(name)), Report(str(_FOLDER / f"{name}.toml")))


def _known(name: object, key: str = "board") -> str:
    if isinstance(name, str) and name.strip().lower() in _names():
        return name.strip().lower()
    guess = _likely(str(name).removesuffix(".toml"))
    own = ", or a .toml file of your own" if key == "board" else ""
    remedy = f'did you mean "{guess}"?' if guess else f"use one of {', '.join(BOARDS)}{own}"
    raise UserError(f"{key} = {show(name)} is not known; {remedy}")


def _likely(name: str) -> str | None:
    typed = letters(name[:100])
    if re.match(r"(raspberry|rasp|r)?(pi)?zero", typed):
        return "pi0"
    if model := re.match(r"(?:(?:raspberry|rasp|r)?pi|cm|computemodule)([0-5])", typed):
        return f"pi{model[1]}"
    covering = (each for each in BOARDS if typed in _table(each).get("covers", "").lower().split(", "))
    return next(covering, None) or nearest(name, BOARDS)


def _completed(table: Table) -> Table:
    """With the keys of the board that it extends, and the pins of the board that it takes them from."""
    if "pins_from" in table:
        other = _completed(_table(_known(table["pins_from"], "pins_from")))
        table = merged({key: other.get(key, {}) for key in ("header", "claims")}, table)
    if "extends" in table:
        table = merged(_completed(_table(_known(table["extends"], "extends"))), table)
    return table
