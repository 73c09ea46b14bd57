"""What a person probably meant by a key or a value that a file's schema refuses."""

import difflib
import functools
import re
import unicodedata
from collections.abc import Iterator
from typing import Any, NamedTuple

import msgspec
from msgspec import inspect

from bridge.common.text import either, letters

Kind = type[msgspec.Struct]

_MAX_KEYS_LISTED = 8
_SWITCH_WORDS = dict.fromkeys(("yes", "on", "1"), "true") | dict.fromkeys(("no", "off", "0"), "false")
_QUANTITY = re.compile(r"([-+]?[0-9]{1,12}(?:[.,][0-9]{1,2}|\.[0-9]{3,6})?) *([a-z%]*)")
# By the end of a key's name: what each unit is worth in the key's own.
_UNITS: dict[tuple[str, ...], dict[str, float]] = {
    ("_ma",): {"ma": 1, "a": 1000},
    ("_hz",): {"hz": 1, "khz": 1e3, "k": 1e3, "mhz": 1e6, "m": 1e6},
    ("_ms",): {"ms": 1, "s": 1000},
    ("_seconds", "_timeout"): {"ms": 0.001, "s": 1, "sec": 1, "seconds": 1, "min": 60},
    ("pixels",): {"px": 1, "leds": 1, "pixels": 1},
    ("_bits",): {"bit": 1, "bits": 1},
}


class Key(NamedTuple):
    """Describes a struct's field to people, in its `Annotated`."""

    description: str
    common: bool = False  # forms show it first
    table: Kind | None = None  # the keys of its table, or of each table in its list
    aliases: str = ""  # what other programs call it; these are not accepted, but lead to it
    example: str = ""  # of a table that is written on one line
    required: bool = False


class _Home(NamedTuple):
    """A table of the file."""

    kind: Kind
    path: tuple[str, ...]
    title: str


@functools.cache
def described_keys(kind: Kind) -> dict[str, Key]:
    return {
        each.encode_name: next(
            (note for note in getattr(each.type, "__metadata__", ()) if isinstance(note, Key)), Key("")
        )
        for each in msgspec.structs.fields(kind)
    }


def advise_key(typed: str, value: object, kind: Kind, top: Kind | None, path: tuple[str, ...]) -> str:
    """For a key that `kind` lacks. `top` holds the whole file's keys, and `path` leads from there to `kind`."""
    here = _Home(kind, path, "")
    homes = [here, *(home for home in _homes(top) if home.path != path)] if top else [here]
    guesses = [
        (likeness, _closeness(home.path, path), home, name)
        for home in homes
        for name, key in described_keys(home.kind).items()
        if (likeness := _likeness(typed, value, name, key, home is here))
    ]
    if not guesses:
        keys = described_keys(kind)
        common = [name for name, key in keys.items() if key.common]
        if common and len(keys) > _MAX_KEYS_LISTED:
            return f"remove it; the usual keys here are {', '.join(common)}"
        return f"the keys here are {', '.join(keys)}"
    rank = max(guess[:2] for guess in guesses)
    best = [guess[2:] for guess in guesses if guess[:2] == rank]
    if best[0][0] is here:
        own = {name: described_keys(kind)[name].example for _, name in best}
        if all(own.values()) and not isinstance(value, dict):
            return f"write {either(f'{name} = {example}' for name, example in own.items())}"
        return f"did you mean {either(own)}?"
    home, name = best[0]
    if home.path and isinstance(value, list) and described_keys(home.kind)[name].table:
        return f"write [[{'.'.join(home.path)}.{name}]]"
    where = either(dict.fromkeys(home.title for home, other in best if other == name))
    return f"it belongs {where}" if name == typed else f"did you mean {name}? It belongs {where}"


@functools.cache
def _homes(top: Kind) -> list[_Home]:
    def below(home: _Home) -> Iterator[_Home]:
        yield home
        for field in msgspec.structs.fields(home.kind):
            key, path = described_keys(home.kind)[field.encode_name], (*home.path, field.encode_name)
            if key.table:
                header = f"[[{'.'.join(path)}]]" if field.default_factory is list else f"[{'.'.join(path)}]"
                title = f"inside {field.name} = {key.example}" if key.example else f"directly under {header}"
                yield from below(_Home(key.table, path, title))

    return list(below(_Home(top, (), "at the top of the file, above the first [table]")))


def _closeness(home: tuple[str, ...], path: tuple[str, ...]) -> int:
    """Minus the number of steps from one table to the other."""
    shared = max(size for size in range(len(path) + 1) if home[:size] == path[:size])
    return 2 * shared - len(home) - len(path)


def _likeness(typed: str, value: object, name: str, key: Key, is_here: bool) -> float:
    """Above 1 for a name that is known, the spelling's likeness for one that is near, and else 0."""
    word, aliases = letters(typed[:64]), [letters(alias) for alias in key.aliases.split()]
    if word == letters(name):
        return 5 if is_here else 3
    if word in aliases:
        is_table = isinstance(value[0] if isinstance(value, list) and value else value, dict)
        return 1.5 if is_table != bool(key.table) and not key.example else 4 if is_here else 2
    near = max(_ratio(word, letters(name), 0.6 if is_here else 0.8), *(_ratio(word, a, 0.8) for a in aliases), 0)
    return near and near - 0.05 * (not is_here)


def _ratio(word: str, other: str, least: float) -> float:
    matcher = difflib.SequenceMatcher(None, word, other)
    return matcher.ratio() if matcher.quick_ratio() >= least and matcher.ratio() >= least else 0


def advise_value(name: str, value: object, annotation: Any, key: Key) -> str | None:
    """How to write the value so that `annotation` takes it, if that can be told."""

    def fits(candidate: object) -> bool:
        try:
            msgspec.convert(candidate, annotation)
        except (msgspec.ValidationError, OverflowError):
            return False
        return True

    if not isinstance(value, str | int | float) or (isinstance(value, int) and abs(value) > 10**15):
        return None
    text = unicodedata.normalize("NFKC", str(value)).lower()
    if not text:
        return "it is empty; fill it in, or remove the key"
    if fits(True):
        if text in ("true", "false"):
            return "remove the quotes" if value == text else f"write {text}, without quotes"
        return f"write {_SWITCH_WORDS[text]}" if text in _SWITCH_WORDS else None
    if fits([value]):
        return "put it in [brackets], as a list"
    if not isinstance(value, str | bool) and fits(text):
        return 'put it in "quotes"'
    if not (quantity := _QUANTITY.fullmatch(text)):
        return None
    number, unit = float(quantity[1].replace(",", ".")), quantity[2]
    if key.table and key.example and not unit and number.is_integer():
        first = msgspec.structs.fields(key.table)[0]
        return f"write {name} = {{ {first.name} = {number:.0f} }}"
    for meaning, meant in _readings(name, number, unit, inspect.type_info(annotation)):
        meant = int(meant) if meant == int(meant) else round(meant, 6)
        if fits(meant):
            bare = isinstance(value, str) and not unit and not meaning and "," not in text
            return f"remove the quotes: {name} = {meant}" if bare else f"{meaning}write {meant}"
    return None


def _readings(name: str, number: float, unit: str, info: inspect.Type) -> Iterator[tuple[str, float]]:
    """What the number may stand for, the likeliest first."""
    if not unit:
        yield "", number
    for endings, units in _UNITS.items():
        if name.endswith(endings) and unit in units:
            yield "", number * units[unit]
    if name.endswith("_hz") and not unit:
        yield f"the unit is hertz: for {number:g} MHz, ", number * 1e6
        yield f"the unit is hertz: for {number:g} kHz, ", number * 1e3
    if isinstance(info, inspect.FloatType) and info.le == 1 and unit in ("", "%"):
        yield f"use a number from 0 to 1: for {number:g}%, ", number / 100
        if not unit:
            yield f"use a number from 0 to 1: for {number:g} of 255, ", round(number / 255, 2)
