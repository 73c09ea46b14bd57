"""A patch as a .qxw file."""

from ipaddress import IPv4Address
from typing import NamedTuple
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from bridge.common.text import printable
from bridge.consoles.qlcplus.fixtures import FULL, Fixture, Group, Patch, Universe
from bridge.model import VALUES_PER_LOOK
from bridge.protocols import TITLES

_PROLOGUE = '<?xml version="1.0" encoding="UTF-8"?>\n<!DOCTYPE Workspace>\n'
_FORMAT_VERSION = "4.12.6"
_LOOPBACK = "127.0.0.1"
_MATRIX_COLOUR = 0xFF800000  # ARGB: red at half
_PIXEL_MM = 20
_LOOK_CHANNEL = 1  # of the control fixture


class Route(NamedTuple):
    bridge: IPv4Address
    sacn_port: int
    console: IPv4Address | None


def workspace_text(patch: Patch, route: Route) -> str:
    workspace = Element("Workspace", xmlns="http://www.qlcplus.org/Workspace")
    _add(workspace, "Creator", Name="Q Light Controller Plus", Version=_FORMAT_VERSION, Author="pixelbridge")
    # Function 0, the test scene, starts with Operate mode.
    engine = SubElement(workspace, "Engine", Autostart="0")
    universe_ids = {universe: number for number, universe in enumerate(sorted(patch.taken))}
    outputs = SubElement(engine, "InputOutputMap")
    for universe, number in universe_ids.items():
        _add_universe(outputs, universe, number, route)
    for number, fixture in enumerate(patch.fixtures):
        _add_fixture(engine, fixture, number, universe_ids[fixture.place.universe])
    for number, group in enumerate(patch.groups):
        _add_group(engine, group, number)
    dimmers = {number: {0: FULL} for number, fixture in enumerate(patch.fixtures) if fixture.is_dimmer}
    levels = {number: dict(enumerate(fixture.test_levels)) for number, fixture in enumerate(patch.fixtures)}
    _add_scene(engine, "Test pixels", levels | dimmers)
    if dimmers:
        _add_scene(engine, "Dimmers at full", dimmers)
    for number, group in enumerate(patch.groups):
        _add_matrix(engine, group, number)
    for number, fixture in enumerate(patch.fixtures):
        if fixture.looks:
            _add_looks(engine, fixture.looks, number)
    indent(workspace, " ")
    return _PROLOGUE + tostring(workspace, encoding="unicode") + "\n"


def _add(parent: Element, tag: str, attributes: dict[str, str] | None = None, **children: object) -> Element:
    element = SubElement(parent, tag, attributes or {})
    for child, value in children.items():
        SubElement(element, child).text = str(value)
    return element


def _name(text: str) -> str:
    """QLC+ shows names as HTML in places, and XML cannot hold control characters."""
    return printable(text, 500).replace("<", "(").replace(">", ")")


def _add_universe(parent: Element, universe: Universe, number: int, route: Route) -> None:
    element = SubElement(parent, "Universe", Name=f"{TITLES[universe.protocol]} {universe.number}", ID=str(number))
    # QLC+ finds its interface by UID, or else by Line, in its addresses sorted as text. Without a UID,
    # the Line is right for a computer with loopback and one address in the bridge's network.
    line = int(str(route.console or route.bridge) > _LOOPBACK and not route.bridge.is_loopback)
    uid = str(route.console or (_LOOPBACK if route.bridge.is_loopback else ""))
    if universe.protocol == "artnet":
        plugin, parameters = "ArtNet", {"outputIP": str(route.bridge), "outputUni": str(universe.number)}
    else:
        plugin = "E1.31"
        parameters = {
            "multicast": "0",
            "ucastIP": str(route.bridge),
            "ucastPort": str(route.sacn_port),
            "universe": str(universe.number),
        }
    output = SubElement(element, "Output", Plugin=plugin, UID=uid, Line=str(line))
    SubElement(output, "PluginParameters", parameters, transmitMode="Full")


def _add_fixture(engine: Element, fixture: Fixture, number: int, universe_id: int) -> None:
    channels = len(fixture.test_levels)
    kind: dict[str, object] = {"Model": "Generic", "Mode": "Generic"}
    if fixture.mode:
        width = channels // len(fixture.mode) * _PIXEL_MM
        kind = {"Model": "RGBPanel", "Mode": fixture.mode, "Width": width, "Height": _PIXEL_MM}
    address = {"Universe": universe_id, "Address": fixture.place.channel, "Channels": channels}
    if fixture.looks is not None:
        # As a dimmer, the look's channel would run through the other looks in a fade, or under the grand master.
        address |= {"ExcludeFade": _LOOK_CHANNEL, "ForcedLTP": _LOOK_CHANNEL}
    _add(engine, "Fixture", None, Manufacturer="Generic", **kind, ID=number, Name=_name(fixture.name), **address)


def _add_group(engine: Element, group: Group, number: int) -> None:
    element = _add(engine, "FixtureGroup", {"ID": str(number)}, Name=_name(group.name))
    SubElement(element, "Size", X=str(group.width), Y=str(group.height))
    for (column, row), head in group.heads.items():
        SubElement(element, "Head", X=str(column), Y=str(row), Fixture=str(head.fixture)).text = str(head.number)


def _next_function_id(engine: Element) -> str:
    return str(len(engine.findall("Function")))


def _add_scene(engine: Element, name: str, levels: dict[int, dict[int, int]]) -> None:
    """`levels` are by fixture, and then by channel."""
    scene = SubElement(engine, "Function", ID=_next_function_id(engine), Type="Scene", Name=name)
    SubElement(scene, "Speed", FadeIn="0", FadeOut="0", Duration="0")
    for number, channels in levels.items():
        values = (f"{channel},{level}" for channel, level in channels.items())
        SubElement(scene, "FixtureVal", ID=str(number)).text = ",".join(values)


def _add_looks(engine: Element, looks: tuple[str, ...], fixture: int) -> None:
    """Each in the middle of its range."""
    for number, name in enumerate(["none", *looks]):
        level = min(FULL, number * VALUES_PER_LOOK + VALUES_PER_LOOK // 2)
        _add_scene(engine, _name(f"Look: {name}"), {fixture: {_LOOK_CHANNEL: level}})


def _add_matrix(engine: Element, group: Group, group_id: int) -> None:
    attributes = {"ID": _next_function_id(engine), "Type": "RGBMatrix", "Name": _name(f"Sweep {group.name}")}
    settings = {"Direction": "Forward", "RunOrder": "Loop", "MonoColor": _MATRIX_COLOUR, "FixtureGroup": group_id}
    matrix = _add(engine, "Function", attributes, **settings)
    SubElement(matrix, "Speed", FadeIn="0", FadeOut="0", Duration="100")
    SubElement(matrix, "Algorithm", Type="Script").text = "Stripes"
    SubElement(matrix, "Property", Name="orientation", Value="Horizontal")
