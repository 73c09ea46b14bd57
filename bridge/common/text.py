"""Wording helpers for messages."""

import difflib
import re
import sys
from collections.abc import Collection, Iterable


def printable(text: str, limit: int = 200) -> str:
    """Foreign text as one line that cannot steer a terminal or forge a log entry."""
    if len(text) > limit:
        text = text[: limit - 3] + "..."
    if text.isprintable():
        return text
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def print_warning(text: str) -> None:
    print(f"warning: {printable(text, 1000)}", file=sys.stderr)


def letters(name: str) -> str:
    """A name however it is spelt: "Art-Net" as "artnet"."""
    return re.sub(r"[\W_]", "", name.lower())


def nearest(word: str, choices: Iterable[str]) -> str | None:
    matches = difflib.get_close_matches(word[:64].lower(), list(choices), n=1, cutoff=0.6)
    return matches[0] if matches else None


def number_ranges(numbers: Iterable[int], limit: int = 8) -> str:
    """[1, 2, 3, 7] as "1-3, 7"."""
    runs: list[list[int]] = []
    for number in sorted(set(numbers)):
        if runs and runs[-1][1] == number - 1:
            runs[-1][1] = number
        else:
            runs.append([number, number])
    words = [str(first) if first == last else f"{first}-{last}" for first, last in runs]
    return ", ".join(words[:limit] + ["..."] * (len(words) > limit))


def universes_in_words(numbers: Collection[int]) -> str:
    return f"universe{'s' * (len(numbers) > 1)} {number_ranges(numbers)}"


def either(words: Iterable[str]) -> str:
    """["a", "b", "c"] as "a, b or c"."""
    *first, last = words
    return f"{', '.join(first)} or {last}" if first else last


def some_of(words: Iterable[str], limit: int = 6) -> str:
    """The first few, and the number of the others."""
    every = list(words)
    return ", ".join(every[:limit]) + (f" and {len(every) - limit:,} more" if len(every) > limit else "")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def hex_colour(colour: tuple[int, int, int]) -> str:
    return f"#{bytes(colour).hex()}"


def until_nul(field: bytes) -> str:
    """The text of a packet's fixed-width field."""
    return field.partition(b"\0")[0].decode(errors="replace")


def fixed_width(text: str, size: int) -> bytes:
    """Text for a packet's field: cut between characters, and always ending in a NUL."""
    return text.encode(errors="replace")[: size - 1].decode(errors="ignore").encode().ljust(size, b"\0")
