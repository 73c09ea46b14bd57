"""Hands a generated file to the user."""

import sys
from collections.abc import Iterable
from pathlib import Path

from bridge.common.files import write_new
from bridge.common.text import print_warning, printable


def deliver(text: str, path: Path | None, warnings: Iterable[str]) -> None:
    """To a new file, or to standard output. Both are UTF-8, whatever the terminal's encoding."""
    if path:
        write_new(path, text)
    else:
        sys.stdout.buffer.write(text.encode())
        sys.stdout.buffer.flush()
    for warning in warnings:
        print_warning(warning)
    if path:
        print(f"wrote {printable(str(path), 1000)}", file=sys.stderr)
