"""Prints the record of a release. Copy this folder into its checkout, and run `python -m tests.release.record` there.

That also makes files/service, unless it is there.
"""

import json

from tests.release import running, surface

PARTS = {
    "flags": surface.flags,
    "command_json": surface.command_json,
    "chips_on_boards": surface.chips_on_boards,
    "service": surface.service,
    "editing": running.editing,
    "board_files": surface.board_files,
}


def _wrapped(items):
    rows = (json.dumps(items[first : first + 4])[1:-1] for first in range(0, len(items), 4))
    return "[\n " + ",\n ".join(rows) + "\n]"


if __name__ == "__main__":
    if not running.STORED.exists():
        running.store()
    lines = [f'"{name}": {_wrapped(sorted(describe()))}' for name, describe in PARTS.items()]
    files = sorted(surface.FILES.glob("*.toml"))
    rows = ",\n".join(f' "{path.name}": {json.dumps(surface.stored(path))}' for path in files)
    print("{\n" + ",\n".join([*lines, f'"files": {{\n{rows}\n}}']) + "\n}")
