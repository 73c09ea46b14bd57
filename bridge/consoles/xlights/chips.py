"""Picks a port's chip. xLights names only a protocol, which many chips share."""

import functools
import tomllib
from dataclasses import dataclass
from importlib import resources
from typing import NamedTuple

from bridge.chips.catalogue import chip_names, load_profile
from bridge.chips.profile import Profile
from bridge.common.tables import show
from bridge.common.text import letters
from bridge.consoles.xlights.ports import Run
from bridge.consoles.xlights.wording import Wording


class Chip(NamedTuple):
    key: str  # as the config spells it
    profile: Profile


@dataclass(frozen=True)
class Catalogue:
    by_protocol: dict[str, str]
    stand_ins: dict[int, str]


@functools.cache
def load_catalogue() -> Catalogue:
    table = tomllib.loads(resources.files(__package__).joinpath("chips.toml").read_text("utf-8"))
    by_protocol = {letters(name): chip for chip, names in table["similar"].items() for name in names}
    return Catalogue(
        by_protocol | {letters(chip): chip for chip in chip_names()},
        {int(colours): chip for colours, chip in table["stand_in"].items()},
    )


def choose_chip(runs: list[Run], given: Chip | None, catalogue: Catalogue, words: Wording) -> tuple[Chip, str]:
    """The chip, and what the user should know about the choice."""
    widest = max((run.model for run in runs), key=lambda model: len(model.order))
    needed = set(widest.order) if widest.order != "W" else set()
    if given and needed <= set(given.profile.order):
        return given, ""
    protocols = list(dict.fromkeys(run.model.connection.protocol.lower() for run in runs))
    protocol = next(filter(None, protocols), "")
    name = catalogue.by_protocol.get(letters(protocol))
    if name and needed <= set(load_profile(name).order):
        note = f'chip = "{name}" follows the protocol in xLights, which other chips share'
    else:
        name = catalogue.stand_ins[max(len(needed), 3)]
        cause = f"no {len(needed) or 3}-colour profile matches {show(protocol)}" if protocol else "the show names none"
        note = f'chip = "{name}" is only a stand-in, because {cause}'
    if len([protocol for protocol in protocols if protocol]) > 1:
        note += ", and the port's models disagree on the protocol"
    if given:
        note = f"{given.profile.name} lacks colours for the {widest.order} of model {show(widest.name)}; {note}"
    remedy = "check it against your LEDs" + ("" if given else f", or name them with {words.chip}")
    return Chip(name, load_profile(name)), f"{note}; {remedy}"
