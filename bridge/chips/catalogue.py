"""Finds a profile by chip name or file name."""

import functools
import re
from pathlib import Path

from bridge.chips.profile import Profile
from bridge.chips.schema import read_profile
from bridge.common.errors import UserError
from bridge.common.files import read_toml
from bridge.common.tables import Report, Table, show
from bridge.common.text import either, letters, nearest

_PACKAGE = Path(__file__).parent.parent
# Inside the package in a wheel, beside it in a checkout.
PROFILES = _PACKAGE / "profiles" if (_PACKAGE / "profiles").is_dir() else _PACKAGE.parent / "profiles"

# Brands, families and near relatives, with the chips that are most often behind them. The first match counts.
_SOLD_AS = (
    (r"(neopixel|ws28(12|1x|xx)|sk6812).*(rgbw|grbw)|^(rgbw|grbw)", "sk6812-rgbw ws2814"),
    (r"neopixel", "ws2812b sk6812 sk6812-rgbw"),
    (r"dotstar|apa10[7x]", "apa102 sk9822 hd107s"),
    (r"^(ws)?28(1x|xx)|^ws281?$|^ws2818", "ws2812b ws2811 ws2813 ws2815"),
    (r"^(ws)?2812|^apa10[46]|^argb", "ws2812b ws2812b-v5"),
    (r"^sk68(05|13|1x|xx)", "sk6812 sk6812-rgbw"),
)


def chip_names() -> list[str]:
    return sorted(path.stem for path in PROFILES.glob("*.toml"))


def is_profile_file(chip: str) -> bool:
    return chip.lower().endswith(".toml")


def load_profile(chip: str, folder: Path = Path(), warnings: list[str] | None = None) -> Profile:
    """`chip` is a built-in name in any spelling, or a .toml file relative to `folder`."""
    if not is_profile_file(chip):
        return _read_built_in(_built_in(chip))
    path = folder / chip
    table, file_warnings = read_toml(path)
    if warnings is not None:
        warnings += file_warnings
    # Changed figures no longer rest on the parent's datasheet.
    return _read(path, {"title": path.stem, "basis": "user", "source": path.name} | table)


@functools.cache
def _read_built_in(path: Path) -> Profile:
    return _read(path, read_toml(path).table)


def _read(path: Path, table: Table) -> Profile:
    try:
        table = _with_parent(table)
    except UserError as error:
        raise UserError(f"{path}: extends: {error}") from None
    return read_profile(path.stem, table, Report(str(path)))


@functools.lru_cache(maxsize=256)
def _built_in(chip: str) -> Path:
    names = {letters(name): name for name in chip_names()}
    wanted = letters(chip)
    if wanted in names:
        return PROFILES / f"{names[wanted]}.toml"
    likely = [f'"{name}"' for name in _likely(wanted[:100], names)]
    suggestion = f"did you mean {either(likely)}? " if likely else ""
    raise UserError(f"unknown chip {show(chip)}; {suggestion}`pixelbridge chips` lists them all")


def _likely(wanted: str, names: dict[str, str]) -> list[str]:
    """`names` holds the built-in names by their letters."""
    for pattern, chips in _SOLD_AS:
        if re.search(pattern, wanted):
            return chips.split()
    part = re.compile(re.sub(r"(?<=\d)x+", lambda xs: "." * len(xs[0]), wanted))
    family = [name for key, name in names.items() if len(wanted) > 3 and part.search(key)]
    guess = max((key for key in names if key in wanted), key=len, default=None) or nearest(wanted, names)
    return family[:4] or ([names[guess]] if guess else [])


def _with_parent(table: Table) -> Table:
    if "extends" not in table:
        return table
    parent = table["extends"]
    if not isinstance(parent, str) or is_profile_file(parent):
        raise UserError(f"{show(parent)} is not a built-in chip; use a name from `pixelbridge chips`, in quotes")
    table = merged(_with_parent(read_toml(_built_in(parent)).table), table)
    del table["extends"]
    return table


def merged(parent: Table, child: Table) -> Table:
    """Key by key at every depth, so that changing one end of a window keeps the other."""
    table = dict(parent)
    for key, value in child.items():
        both_tables = isinstance(value, dict) and isinstance(parent.get(key), dict)
        table[key] = merged(parent[key], value) if both_tables else value
    return table
