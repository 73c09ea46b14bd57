"""Finds a profile by chip name or file name."""

import re
from pathlib import Path

from bridge.chips.profile import Profile
from bridge.chips.schema import read_profile
from bridge.errors import UserError
from bridge.files import read_toml
from bridge.tables import Report, Table, show
from bridge.text import nearest

_PACKAGE = Path(__file__).parent.parent
# Inside the package in a wheel, beside it in a checkout.
_FOLDER = _PACKAGE / "profiles" if (_PACKAGE / "profiles").is_dir() else _PACKAGE.parent / "profiles"


def chip_names() -> list[str]:
    return sorted(path.stem for path in _FOLDER.glob("*.toml"))


def is_profile_file(chip: str) -> bool:
    return chip.lower().endswith(".toml")


def load_profile(chip: str, folder: Path = Path(), warnings: list[str] | None = None) -> Profile:
    """`chip` is a built-in name in any spelling, or a .toml file relative to `folder`."""
    path = folder / chip if is_profile_file(chip) else _built_in(chip)
    table, file_warnings = read_toml(path)
    if warnings is not None:
        warnings += file_warnings
    report = Report(str(path))
    if is_profile_file(chip):
        # Changed figures no longer rest on the parent's datasheet.
        table = {"title": path.stem, "basis": "user", "source": path.name} | table
    try:
        table = _with_parent(table)
    except UserError as error:
        raise UserError(f"{path}: extends: {error}") from None
    return read_profile(path.stem, table, report)


def _built_in(chip: str) -> Path:
    names = {_letters(name): name for name in chip_names()}
    wanted = _letters(chip)
    if wanted in names:
        return _FOLDER / f"{names[wanted]}.toml"
    longer = [name for key, name in names.items() if len(wanted) > 4 and key.startswith(wanted)]
    guess = longer[0] if longer else names.get(nearest(wanted, names) or "")
    suggestion = f'did you mean "{guess}"? ' if guess else ""
    raise UserError(f"unknown chip {show(chip)}; {suggestion}`pixelbridge chips` lists them all")


def _letters(name: str) -> str:
    return re.sub(r"[\W_]", "", name.lower())


def _with_parent(table: Table) -> Table:
    if "extends" not in table:
        return table
    parent = table["extends"]
    if not isinstance(parent, str) or is_profile_file(parent):
        raise UserError(f"{show(parent)} is not a built-in chip; use a name from `pixelbridge chips`, in quotes")
    merged = _merged(_with_parent(read_toml(_built_in(parent)).table), table)
    del merged["extends"]
    return merged


def _merged(parent: Table, child: Table) -> Table:
    """Key by key at every depth, so that changing one end of a window keeps the other."""
    merged = dict(parent)
    for key, value in child.items():
        both_tables = isinstance(value, dict) and isinstance(parent.get(key), dict)
        merged[key] = _merged(parent[key], value) if both_tables else value
    return merged
