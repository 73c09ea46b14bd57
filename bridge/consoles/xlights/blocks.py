"""A config's text, cut into its tables, so that they can be changed and moved with their comments."""

import re
from dataclasses import dataclass, field

import tomlkit
from tomlkit.exceptions import TOMLKitError

from bridge.common.errors import UserError
from bridge.common.tables import Table
from bridge.consoles.xlights.config_text import key_line, value_text

_HEADER = re.compile(r"""\s*\[\[?((?:[\w"' \t-]+\.)*[\w"' \t-]+)\]\]?\s*(#.*)?""")


@dataclass
class Block:
    """One table: the comments just above its header, the header, and the lines below."""

    path: tuple[str, ...] = ()
    head: str = ""
    body: str = ""
    children: list["Block"] = field(default_factory=list)  # the tables inside it that have headers

    def __str__(self) -> str:
        return self.head + self.body + "".join(map(str, self.children))

    def below(self, key: str) -> list["Block"]:
        return [child for child in self.children if child.path[-1] == key]

    def change(self, old: Table, changes: Table) -> None:
        """`old` is what the block holds. In `changes`, None removes a key."""
        changes = {key: value for key, value in changes.items() if old.get(key) != value}
        if not changes:
            return
        self.children = [child for child in self.children if child.path[-1] not in changes]
        try:
            document, added = tomlkit.parse(self.body), ""
        except TOMLKitError:
            raise UserError(f"the keys under [{'.'.join(self.path)}] cannot be updated; give each one line") from None
        for key, value in changes.items():
            in_place = key in document and re.search(rf"(?m)^\s*{key}\s*=", self.body)
            if in_place and value is not None:
                document[key] = tomlkit.value(value_text(value))
                continue
            document.pop(key, None)
            added += "" if value is None else key_line(key, value) + "\n"
        lines = document.as_string().splitlines(keepends=True)
        last = max((number + 1 for number, line in enumerate(lines) if line.strip()[:1] not in ("", "#")), default=None)
        at = len(lines) if last is None else last
        self.body = "".join([*lines[:at], added, *lines[at:]])


def cut_into_blocks(text: str) -> Block:
    """`text` is valid TOML. The result holds the top's keys, and its children the tables."""
    top = last = Block()
    lines: list[str] = []
    for line in text.removesuffix("\n").split("\n"):
        if not (header := _HEADER.fullmatch(line)) or header[1].strip().isdecimal():
            lines.append(line + "\n")
            continue
        start = _start_of_next(lines)
        last.body = "".join(lines[:start])
        last = Block(tuple(part.strip("\"' \t") for part in header[1].split(".")), "".join(lines[start:]) + line + "\n")
        parent = top
        for key in last.path[:-1]:
            parent = (parent.below(key) or [parent])[-1]
        parent.children.append(last)
        lines = []
    last.body = "".join(lines)
    return top


def _start_of_next(lines: list[str]) -> int:
    """The comments that touch a header are its own, and so are the blank lines above them."""
    start = len(lines)
    while start and lines[start - 1].lstrip().startswith("#"):
        start -= 1
    while start and not lines[start - 1].strip():
        start -= 1
    return start
