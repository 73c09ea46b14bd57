"""How many nodes a model has, and how they divide into strings.

Where a node is drawn does not matter: xLights sends every model in wiring order, so its direction,
starting corner and strand zigzag are in the data already.
"""

import re
from collections.abc import Callable
from itertools import accumulate, pairwise
from typing import NamedTuple

from bridge.consoles.xlights.document import Fields

MAX_NODES = 10_000_000  # per model; the largest are video screens
MAX_STRINGS = 10_000  # per model

_MAX_CUSTOM_CELLS = 1_000_000
_GRID_SEPARATORS = str.maketrans(",;|", "   ")
_DROPS = re.compile(r"\s*-?[0-9]{1,6}(\s*,\s*-?[0-9]{1,6}){0,999}[\s,]*")


class Shape(NamedTuple):
    strings: list[range]  # each string's nodes, counted from the model's start channel
    one_port: bool = False  # otherwise each string takes the next port
    contiguous: bool = False  # the nodes follow the lowest start channel, whatever the others are
    first_node: int = 0


def read_shape(fields: Fields, dumb: bool) -> Shape | None:
    """None for an unknown kind of model. In a `dumb` string, all lights share one node."""
    kind = fields.text("DisplayAs")
    if kind.startswith("Dmx") or kind == "Channel Block":
        return _equal(fields, 1, fields.whole("DmxChannelCount", "NumChannels", "parm1", default=1))
    reader = _READERS.get(kind) or next((_matrix for word in ("Matrix", "Tree") if word in kind), None)
    return reader(fields, dumb) if reader else None


def _within_limits(fields: Fields, strings: int, nodes: int) -> bool:
    if nodes > MAX_NODES:
        fields.report.error(f"{nodes:,} nodes are more than the limit of {MAX_NODES:,}; check the model's size")
    elif strings > MAX_STRINGS:
        fields.report.error(f"{strings:,} strings are more than the limit of {MAX_STRINGS:,}; check the model's size")
    return nodes <= MAX_NODES and strings <= MAX_STRINGS


def _equal(fields: Fields, count: int, nodes: int, unused: int = 0) -> Shape:
    if not _within_limits(fields, count, count * nodes):
        return Shape([])
    return Shape([range(number * nodes, (number + 1) * nodes - unused) for number in range(count)])


def _divided(fields: Fields, nodes: int, count: int, *start_names: str) -> Shape:
    """Strings that begin at stated nodes, or else share the nodes evenly."""
    if not _within_limits(fields, count, nodes) or not nodes:
        return Shape([])
    if count <= 1:
        return Shape([range(nodes)])
    stated = [fields.whole(*(f"{name}{n + 1}" for name in start_names)) if start_names else 0 for n in range(count)]
    if nodes % count and not all(stated) and not fields.switch("Advanced"):
        fields.report.warn(f"{nodes} nodes do not divide evenly into {count} strings; check where each one starts")
    starts = [min(node, nodes) - 1 if node else number * nodes // count for number, node in enumerate(stated)]
    stops = dict(pairwise([*sorted(set(starts)), nodes]))
    return Shape([range(start, stops[start]) for start in starts])


def _string_count(fields: Fields) -> int:
    return fields.whole("NumStrings", "parm1", default=1)


def _line(fields: Fields, dumb: bool) -> Shape:
    default = 50 if fields.text("DisplayAs") in ("Single Line", "Wreath") else 1
    nodes = 1 if dumb else fields.whole("NodesPerString", "parm2", default=default)
    return _equal(fields, _string_count(fields), nodes)


def _icicles(fields: Fields, dumb: bool) -> Shape:
    return _line(fields, dumb)._replace(contiguous=True)


def _matrix(fields: Fields, dumb: bool) -> Shape:
    nodes = 1 if dumb else fields.whole("NodesPerString", "parm2", default=1)
    strands = max(min(fields.whole("StrandsPerString", "parm3"), nodes), 1)
    if unused := nodes % strands:
        fields.report.warn(
            f"{nodes} nodes per string do not divide into {strands} strands, so xLights uses only "
            f"{nodes - unused}; if more LEDs are fitted, add null_end = {unused}"
        )
    return _equal(fields, _string_count(fields), nodes, unused)


def _spinner(fields: Fields, dumb: bool) -> Shape:
    nodes = fields.whole("NodesPerArm", "parm2", default=1) * fields.whole("ArmsPerString", "parm3", default=1)
    return _equal(fields, _string_count(fields), 1 if dumb else nodes)


def _arches(fields: Fields, dumb: bool) -> Shape:
    count = 1 if fields.text("LayerSizes") else fields.whole("NumArches", "parm1", default=1)
    return _equal(fields, count, fields.whole("NodesPerArch", "parm2", default=1))._replace(one_port=True)


def _candy_canes(fields: Fields, dumb: bool) -> Shape:
    nodes = 1 if dumb else fields.whole("NodesPerCane", "parm2", default=1)
    return _equal(fields, fields.whole("NumCanes", "parm1", default=1), nodes)._replace(one_port=True)


def _window_frame(fields: Fields, dumb: bool) -> Shape:
    top, bottom = fields.whole("TopNodes", "parm1"), fields.whole("BottomNodes", "parm3")
    return _equal(fields, 1, 1 if dumb else top + 2 * fields.whole("SideNodes", "parm2") + bottom)


def _cube(fields: Fields, dumb: bool) -> Shape:
    if dumb:
        return Shape([range(1)])
    nodes = fields.whole("CubeWidth", "parm1", default=1) * fields.whole("CubeHeight", "parm2", default=1)
    nodes *= fields.whole("CubeDepth", "parm3", default=1)
    if fields.whole("CubeShape"):
        fields.report.warn(f"a cylinder is assumed to have width x height x depth = {nodes} nodes; check the count")
    return _divided(fields, nodes, fields.whole("Strings"))._replace(contiguous=True)


def _multi_point(fields: Fields, dumb: bool) -> Shape:
    return _divided(fields, 1 if dumb else fields.whole("NumPoints"), fields.whole("MultiStrings"), "MultiNode")


def _poly_line(fields: Fields, dumb: bool) -> Shape:
    if dumb:
        return Shape([range(1)])
    pattern = fields.long_text("DropPattern") or "1"
    if not _DROPS.fullmatch(pattern):
        fields.refuse("DropPattern", "use up to 1,000 whole numbers with commas between them")
        return Shape([])
    # The lights of the first 0, 1, 2... drops of the pattern, which repeats along the line.
    lights = [0, *accumulate(int(drop) or 1 for drop in re.findall("[0-9]+", pattern))]
    if fields.text("Seg1"):
        parts = min(fields.whole("NumPoints", default=2) - 1, len(fields.element.attributes))
        rounds, rest = divmod(sum(fields.whole(f"Seg{n + 1}") for n in range(parts)), len(lights) - 1)
        nodes = rounds * lights[-1] + lights[rest]
    else:
        rounds, rest = divmod(fields.whole("NodesPerString", "parm2"), lights[-1])
        nodes = rounds * lights[-1] + next(count for count in lights if count >= rest)
    return _divided(fields, nodes, fields.whole("PolyStrings"), "PolyNode")


def _custom(fields: Fields, dumb: bool) -> Shape:
    numbers = _custom_nodes(fields)
    # Old files keep start nodes where individual start channels go.
    names = ("NodeStart",) if fields.switch("Advanced") else ("NodeStart", "String")
    shape = _divided(fields, max(numbers, default=0), fields.whole("CustomStrings"), *names)
    return shape._replace(contiguous=True, first_node=min(numbers, default=1) - 1)


def _custom_nodes(fields: Fields) -> set[int]:
    """The compressed form lists node,row,column; the older one is the whole grid."""
    if compressed := fields.long_text("CustomModelCompressed"):
        name, cells = "CustomModelCompressed", compressed.split(";", _MAX_CUSTOM_CELLS)
    else:
        grid = fields.long_text("CustomModel").translate(_GRID_SEPARATORS)
        name, cells = "CustomModel", grid.split(None, _MAX_CUSTOM_CELLS)
    if len(cells) > _MAX_CUSTOM_CELLS:
        fields.report.error(f"more than the limit of {_MAX_CUSTOM_CELLS:,} filled cells; check the model's size")
        return set()
    try:
        nodes = {int(cell.partition(",")[0][:18] or 0) for cell in set(cells)}
    except ValueError:
        fields.refuse(name, "a cell holds something other than a node number; correct the model's grid in xLights")
        return set()
    return {node for node in nodes if node > 0}


def _one_node(fields: Fields, dumb: bool) -> Shape:
    return Shape([range(1)])


_READERS: dict[str, Callable[[Fields, bool], Shape]] = {
    "Arches": _arches,
    "Candy Canes": _candy_canes,
    "Circle": _line,
    "Cube": _cube,
    "Custom": _custom,
    "Icicles": _icicles,
    "Image": _one_node,
    "Label": _one_node,
    "MultiPoint": _multi_point,
    "Poly Line": _poly_line,
    "Single Line": _line,
    "Sphere": _matrix,
    "Spinner": _spinner,
    "Star": _line,
    "Window Frame": _window_frame,
    "Wreath": _line,
}
