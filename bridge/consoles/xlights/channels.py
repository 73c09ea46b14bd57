"""Start channels, in each of xLights' forms, to the absolute channels of every string."""

import contextlib
import re
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise
from typing import NamedTuple

from bridge.common.tables import show
from bridge.consoles.xlights.controllers import Networks
from bridge.consoles.xlights.models import NO_CONTROLLER, Model
from bridge.consoles.xlights.shapes import Shape

_NUMBER = re.compile(r"\s*[-+]?[0-9]{1,10}\s*")


class Placement(NamedTuple):
    """Where a model's strings lie, in absolute channels from 0, or else why that is not known."""

    strings: list[range]
    first: int | None = None
    stop: int = 0
    fault: str = ""


class _UnresolvedError(Exception):
    pass


def place_models(models: list[Model], networks: Networks) -> dict[Model, Placement]:
    """Models in a loop of references get an error in their report."""
    by_name = {model.name: model for model in models if not model.replaced}
    needs = {model: [by_name[name] for name in _referred_names(model) if name in by_name] for model in models}
    sorter = TopologicalSorter(needs)
    with contextlib.suppress(CycleError):  # what is outside the loops still comes ready
        sorter.prepare()
    placed: dict[Model, Placement] = {}
    named: dict[str, Placement] = {}
    while ready := sorter.get_ready():
        for model in ready:
            placed[model] = _place(model, networks, named)
            if not model.replaced:
                named[model.name] = placed[model]
        sorter.done(*ready)
    for model in models:
        if model in placed:
            continue
        other = next(other for other in needs[model] if other not in placed)
        model.report.error(
            f"its start channel depends on {show(other.name)}, and the references go round in a loop; "
            "give one model of the loop a fixed start channel in xLights"
        )
    return {model: placed.get(model, Placement([], fault="it is in a loop")) for model in models}


def _referred_names(model: Model) -> list[str]:
    if model.controller == NO_CONTROLLER:
        return []
    names = []
    for number, start in enumerate(model.starts):
        name = start[1:].rpartition(":")[0].strip()
        # A later string may count from its own model's first.
        if start.startswith(("@", ">", "<")) and not (number and start[0] == "@" and name == model.name):
            names.append(name)
    return names


def _place(model: Model, networks: Networks, named: dict[str, Placement]) -> Placement:
    if model.controller == NO_CONTROLLER:
        return Placement([], fault=f'it is set to "{NO_CONTROLLER}"; give it one in xLights if it is in use')
    starts: list[int] = []
    for text in model.starts:
        try:
            starts.append(_resolve(text, model, starts, networks, named))
        except _UnresolvedError as error:
            return Placement([], fault=f"its start channel {show(text)} {error}; correct it in xLights")
    if not model.shape:
        return Placement([], starts[0], fault=f"the kind {show(model.kind)} is not known; add its segment by hand")
    strings = _strings(model.shape, starts, model.width)
    if not any(strings):
        return Placement([], starts[0], fault="it has no nodes; give it some in xLights if it is in use")
    first = min(string.start for string in strings) + model.shape.first_node * model.width
    return Placement(strings, first, max(string.stop for string in strings))


def _strings(shape: Shape, starts: list[int], width: int) -> list[range]:
    if len(starts) == 1:
        return [range(starts[0] + nodes.start * width, starts[0] + nodes.stop * width) for nodes in shape.strings]
    if not shape.contiguous:
        return [range(start, start + len(nodes) * width) for start, nodes in zip(starts, shape.strings, strict=True)]
    end = min(starts) + max(nodes.stop for nodes in shape.strings) * width
    stops = dict(pairwise([*sorted(set(starts)), end]))
    return [range(start, start + (min(stops[start], end) - start) // width * width) for start in starts]


def _resolve(text: str, model: Model, earlier: list[int], networks: Networks, named: dict[str, Placement]) -> int:
    base, _, channel = text.rpartition(":")
    if not _NUMBER.fullmatch(channel):
        raise _UnresolvedError("does not end in a channel number")
    sign, name = base[:1], base[1:].strip()
    if not base:
        first = 0
    elif sign == "@" and name == model.name and earlier:
        first = earlier[0]
    elif sign in "@<>":
        first = _from_model(named.get(name), after=sign != "@")
    elif sign == "!":
        if name not in networks.named:
            raise _UnresolvedError("names a controller that the show does not have")
        first = networks.named[name]
    elif sign == "#":
        first = _from_universe(name, networks)
    else:
        first = _from_output_number(base, model, networks)
    if first + int(channel) < 1:
        raise _UnresolvedError("lies before channel 1")
    return first + int(channel) - 1


def _from_model(other: Placement | None, after: bool) -> int:
    if other is None:
        raise _UnresolvedError("names a model that the show does not have")
    if other.first is None or (after and other.fault):
        raise _UnresolvedError("depends on a model whose own channels are not known")
    return other.stop if after else other.first


def _from_universe(text: str, networks: Networks) -> int:
    address, _, universe = text.rpartition(":")
    first = networks.universes.get((address.strip().lower(), int(universe))) if _NUMBER.fullmatch(universe) else None
    if first is None:
        raise _UnresolvedError("names a universe that the show does not have")
    return first


def _from_output_number(text: str, model: Model, networks: Networks) -> int:
    if not _NUMBER.fullmatch(text):
        raise _UnresolvedError("has no known form")
    number = int(text)
    if networks.numbered:
        if not 1 <= number <= len(networks.numbered):
            raise _UnresolvedError("names an output that the show does not have")
        return networks.numbered[number - 1]
    if number != 1:
        model.report.warn(f"its start channel names output {number}, which xLights now ignores, as does the import")
    return 0
