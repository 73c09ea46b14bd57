"""The runs of one strip as [[output.segment]] tables."""

from collections.abc import Iterator
from itertools import groupby, pairwise
from typing import NamedTuple

from bridge.chips.profile import Profile
from bridge.common.tables import Table, show
from bridge.common.text import counted, printable
from bridge.consoles.xlights.controllers import Block, Controller
from bridge.consoles.xlights.ports import Run
from bridge.consoles.xlights.settings import colour_keys, warn_of_inheritance
from bridge.pixels.layout import arrange

MAX_NAME = 60


class _Stretch(NamedTuple):
    """Nodes whose channels the bridge can read from one address on."""

    nodes: range
    blocks: list[Block]


def config_name(name: str) -> str:
    return printable(printable(name, MAX_NAME), MAX_NAME) or "unnamed"


def count_leds(run: Run) -> int:
    connection = run.model.connection
    return run.nodes * max(connection.group, 1) + connection.null_start + connection.null_end


def run_name(run: Run) -> str:
    return config_name(run.model.name) + (f" string {run.string}" if run.string else "")


def lit_nodes(segment: Table) -> int:
    return len(set(segment["map"])) if "map" in segment else int(segment["pixels"] // segment.get("group", 1))


def port_segments(ports: list[list[Run]], controller: Controller, profile: Profile) -> list[Table]:
    for before, run in (pair for runs in ports for pair in pairwise(runs)):
        if run.model.order and run.model is not before.model:
            warn_of_inheritance(run.model, before.model)
    segments: list[Table] = []
    dark = 0
    for run in (run for runs in ports for run in runs):
        for part in _parts(run, controller, profile):
            if isinstance(part, int):
                dark += part
            else:
                segments.append(part | ({"null_start": dark} if dark else {}))
                dark = 0
        if segments and dark:
            segments[-1]["null_end"] = segments[-1].get("null_end", 0) + dark
            dark = 0
    return segments


def _parts(run: Run, controller: Controller, profile: Profile) -> Iterator[Table | int]:
    """Segments, and numbers of dark LEDs, in strip order."""
    model, connection = run.model, run.model.connection
    yield connection.null_start * run.leads
    if model.order:
        colours = colour_keys(model, controller.member_at(run.channels.start), profile)
        for part in _lit_parts(run, controller):
            yield part if isinstance(part, int) else {"name": run_name(run)} | part | colours
    else:
        leds = -(-len(run.channels) // len(profile.order))
        model.report.warn(
            f"left out: it is {show(model.kind)}, not pixels; its place on the port is kept by "
            f"{counted(leds, 'dark LED')}"
        )
        yield leds
    yield connection.null_end * run.ends


def _lit_parts(run: Run, controller: Controller) -> Iterator[Table | int]:
    stretches = list(_stretches(run, controller))
    mapping = _mapping_keys(run)
    if [stretch.nodes for stretch in stretches] == [range(run.nodes)]:
        yield mapping | _address_keys(run, 0, run.nodes, stretches[0], controller)
        return
    if lost := run.nodes - sum(len(stretch.nodes) for stretch in stretches):
        run.model.report.warn(
            f"{counted(lost, 'node')} will stay dark, lying outside the controller's channels or across "
            "universes that differ in size or skip a number; correct the controller in xLights"
        )
    stretch_of = {node: number for number, stretch in enumerate(stretches) for node in stretch.nodes}
    for number, members in groupby(arrange(**mapping).tolist(), stretch_of.get):
        nodes = list(members)
        if number is None:
            yield len(nodes)
            continue
        first, stop = min(nodes), max(nodes) + 1
        keys: Table = {"pixels": len(nodes)}
        if nodes != list(range(first, stop)):
            backwards = nodes[::-1] == list(range(first, stop))
            keys |= {"reverse": True} if backwards else {"map": [node - first for node in nodes]}
        yield keys | _address_keys(run, first, stop, stretches[number], controller)


def _mapping_keys(run: Run) -> Table:
    connection = run.model.connection
    pixels = run.nodes * max(connection.group, 1)
    keys: Table = {"pixels": pixels}
    if connection.group > 1:
        keys["group"] = connection.group
    if connection.reverse:
        keys["reverse"] = True
    if 1 < connection.zigzag < pixels:
        keys["zigzag"] = connection.zigzag
        if connection.reverse:
            run.model.report.warn("controllers combine reverse and zigzag in different ways; check its rows")
    return keys


def _stretches(run: Run, controller: Controller) -> Iterator[_Stretch]:
    start, stop, width = run.channels.start, run.channels.stop, run.model.width
    chains: list[list[Block]] = []
    for block in controller.blocks_within(start, stop):
        if chains and block.protocol != "ddp" and _continues(chains[-1], block, stop):
            chains[-1].append(block)
        else:
            chains.append([block])
    for chain in chains:
        first = max(-((start - chain[0].first) // width), 0)
        if nodes := range(first, min((chain[-1].stop - start) // width, run.nodes)):
            yield _Stretch(nodes, chain)


def _continues(chain: list[Block], block: Block, stop: int) -> bool:
    """A segment reads consecutive universes, all but the last of one size."""
    last, size = chain[-1], chain[0].size
    neighbours = (block.protocol, block.first, block.universe) == (last.protocol, last.stop, last.universe + 1)
    return neighbours and last.size == size and min(block.stop, stop) - block.first <= size


def _address_keys(run: Run, first_node: int, stop_node: int, stretch: _Stretch, controller: Controller) -> Table:
    first, stop = (run.channels.start + node * run.model.width for node in (first_node, stop_node))
    block = next(block for block in stretch.blocks if first < block.stop)
    fseq = {"fseq": {"channel": first + 1}}
    if block.protocol == "ddp":
        return {"ddp": {"offset": block.ddp_offset + first - block.first}} | fseq
    # Within one universe any size will do that holds the nodes, so the controller's usual one is kept.
    usual = controller.member_at(first).blocks[0].size
    size = usual if stop <= min(block.stop, block.first + usual) else block.size
    address = {"universe": block.universe, "channel": first - block.first + 1}
    return {str(block.protocol): address, "universe_size": size} | fseq
