"""Which lane each port of a pixel HAT is wired to."""

import functools
import re
import tomllib
from collections.abc import Mapping
from importlib import resources
from typing import NamedTuple

from bridge.boards.board import Board
from bridge.common.errors import UserError
from bridge.common.tables import show
from bridge.common.text import letters, nearest


class Hat(NamedTuple):
    title: str
    pins: tuple[int, ...]  # on the header, in port order

    def gpios(self, board: Board) -> list[int]:
        by_header = {pin.header: gpio for gpio, pin in board.lanes.items()}
        if wrong := [pin for pin in self.pins if pin not in by_header]:
            raise UserError(
                f"pin {wrong[0]} of a {board.title} is no lane; `pixelbridge boards {board.name}` lists them"
            )
        return [by_header[pin] for pin in self.pins]


@functools.cache
def known_hats() -> Mapping[str, Hat]:
    tables = tomllib.loads(resources.files(__package__).joinpath("hats.toml").read_text("utf-8"))
    return {name: Hat(table["title"], tuple(table["pins"])) for name, table in tables.items()}


def find_hat(wanted: str) -> Hat:
    """`wanted` is a name in any spelling, or the header's pins in port order, such as "12,35"."""
    if re.fullmatch(r"[\s,]*[0-9]{1,3}([\s,]+[0-9]{1,3}){0,63}[\s,]*", wanted):
        pins = tuple(map(int, re.findall("[0-9]+", wanted)))
        if len(set(pins)) < len(pins):
            raise UserError(f"the HAT {show(wanted)} names a pin twice; give each port its own")
        return Hat("HAT", pins)
    for name, hat in known_hats().items():
        if letters(wanted) in (letters(name), letters(hat.title)):
            return hat
    guess = nearest(wanted, known_hats())
    suggestion = f'did you mean "{guess}"? ' if guess else ""
    raise UserError(
        f"unknown HAT {show(wanted)}; {suggestion}use one of {', '.join(known_hats())}, "
        "or list its pins on the header in port order, such as 12,35"
    )
