"""xlights_rgbeffects.xml: each model's nodes, start channels and controller connection."""

import re
from dataclasses import dataclass
from itertools import count, permutations
from typing import NamedTuple

from bridge.common.errors import UserError
from bridge.common.tables import Report, show
from bridge.consoles.xlights.document import Element, Fields
from bridge.consoles.xlights.shapes import Shape, read_shape

MAX_MODELS = 20_000
MAX_TOTAL_STRINGS = 200_000
NO_CONTROLLER = "No Controller"

_ORDERS = {form.format("".join(rgb)) for rgb in permutations("RGB") for form in ("{}", "{}W", "W{}", "{}WW")}
_NOT_PIXEL_PORTS = ("dmx", "opendmx", "lor", "renard", "genericserial", "pixelnet", "pwm", "virtual", "led panel")
_SINGLE_COLOUR = ("Single Color", "Strobes")
_PORTS_PER_REMOTE = 4


class Port(NamedTuple):
    number: int  # 0 if none is set
    remote: int = 0  # the smart receiver, from 1

    def __str__(self) -> str:
        letter = chr(ord("A") + self.remote - 1) if self.remote <= 26 else f".{self.remote}"
        return f"port {self.number}{letter if self.remote else ''}" if self.number else "no port"


@dataclass(frozen=True)
class Connection:
    """What xLights leaves to the controller. None of it is applied to the data that it sends."""

    port: Port
    cascade: int
    cascade_on_port: bool
    protocol: str
    order: str
    brightness: float | None  # in percent
    gamma: float | None
    null_start: int
    null_end: int
    reverse: bool
    zigzag: int
    group: int

    @property
    def drives_pixels(self) -> bool:
        return not self.protocol.lower().startswith(_NOT_PIXEL_PORTS)

    def port_of(self, string: int) -> Port:
        """Strings take consecutive ports. With chained smart receivers they also move along the chain."""
        number, remote = self.port
        if not number:
            return Port(0)
        if not remote:
            return Port(number + string)
        if self.cascade_on_port:
            return Port(number + string // self.cascade, remote + string % self.cascade)
        bank, place = divmod(number - 1, _PORTS_PER_REMOTE)
        receivers, place = divmod(place + string, _PORTS_PER_REMOTE)
        banks, further = divmod(receivers, self.cascade)
        return Port((bank + banks) * _PORTS_PER_REMOTE + place + 1, remote + further)


@dataclass(frozen=True, eq=False)
class Model:
    name: str
    controller: str
    shape: Shape | None  # None for an unknown kind
    kind: str
    starts: tuple[str, ...]  # one start channel, or one for each string
    width: int  # channels per node
    order: str  # the colours as xLights sends them; empty for what is not pixels
    dumb: bool
    shadow: bool
    replaced: bool  # by a later model of the same name
    connection: Connection
    report: Report  # kept apart, because faults of other controllers' models do not matter


def read_models(root: Element, origin: str) -> list[Model]:
    elements = [element for group in root.all("models") for element in group.all("model")]
    if len(elements) > MAX_MODELS:
        raise UserError(f"{origin}: more than the limit of {MAX_MODELS:,} models; is it the right file?")
    models = []
    strings = 0
    names = [Fields(element, Report(origin)).text("name") for element in elements]
    last = dict(zip(names, elements, strict=True))
    for name, element in zip(names, elements, strict=True):
        model = _model(name, Fields(element, Report(f"model {show(name)}")), replaced=last[name] is not element)
        strings += len(model.shape.strings) if model.shape else 0
        if strings > MAX_TOTAL_STRINGS:
            raise UserError(f"{origin}: more than the limit of {MAX_TOTAL_STRINGS:,} strings; check the models' sizes")
        models.append(model)
    return models


def _model(name: str, fields: Fields, replaced: bool) -> Model:
    kind, string_type = fields.text("DisplayAs"), fields.text("StringType") or "RGB Nodes"
    dumb = not (string_type.endswith(" Nodes") or string_type == "Node Single Color")
    shape = read_shape(fields, dumb)
    plain_channels = kind.startswith("Dmx") or kind == "Channel Block"
    width, order = (1, "") if plain_channels else _colours(string_type, fields)
    starts = [fields.text("StartChannel") or "1"]
    if shape and fields.switch("Advanced"):
        starts = [fields.text("String1") or starts[0]]
        starts += [fields.text(f"String{number + 1}") for number in range(1, len(shape.strings))]
    return Model(
        name=name,
        controller=fields.text("Controller"),
        shape=shape,
        kind=kind if plain_channels or not shape else string_type,
        starts=tuple(starts),
        width=width,
        order=order,
        # Some kinds of model, such as Custom, have a node for each light whatever their String Type.
        dumb=dumb and all(len(string) <= 1 for string in (shape.strings if shape else ())),
        shadow=bool(fields.text("ShadowModelFor")),
        replaced=replaced,
        connection=_connection(Fields(_connection_element(fields), fields.report)),
        report=fields.report,
    )


def _colours(string_type: str, fields: Fields) -> tuple[int, str]:
    if string_type.startswith(_SINGLE_COLOUR):
        return 1, ""
    if string_type == "Node Single Color":
        return 1, "W"
    if string_type == "Superstring":
        return max(next(n for n in count() if not fields.text(f"SuperStringColour{n}")), 1), ""
    order = _order(re.sub(r"^[34] Channel | Nodes$", "", string_type))
    if not order:
        fields.refuse("StringType", "choose the model's String Type again in xLights")
    return len(order) or 3, order


def _order(letters: str) -> str:
    """In the bridge's letters, which call a second white C. Empty if it is not a colour order."""
    return letters.upper().replace("WW", "WC") if letters.upper() in _ORDERS else ""


def _connection_element(fields: Fields) -> Element:
    if children := fields.element.all("ControllerConnection"):
        return children[0]
    # Old files have one attribute instead, such as "WS2811:2:nullNodes=1".
    protocol, port, *settings = [*fields.text("ControllerConnection").split(":", 20), ""]
    pairs = (setting.partition("=") for setting in settings)
    attributes = {key: value for key, _, value in pairs} | {"Protocol": protocol, "Port": port}
    return Element("ControllerConnection", attributes, fields.element.line)


def _connection(fields: Fields) -> Connection:
    order = _order(fields.text("colorOrder"))
    if fields.text("colorOrder") and not order:
        fields.report.warn(f"colour order {show(fields.text('colorOrder'))} is not carried over; set order by hand")
    if fields.whole("ts") > 1:
        fields.report.warn("its smart Ts are not carried over, so each string takes a port; check the outputs")
    return Connection(
        port=Port(max(fields.whole("Port", low=-1), 0), fields.whole("SmartRemote")),
        cascade=max(fields.whole("SRMaxCascade"), 1),
        cascade_on_port=fields.switch("SRCascadeOnPort"),
        protocol=fields.text("Protocol"),
        order=order,
        brightness=fields.decimal("Brightness", "brightness"),
        gamma=fields.decimal("gamma"),
        null_start=fields.whole("nullNodes"),
        null_end=fields.whole("endNullNodes"),
        reverse=fields.switch("Reverse", "reverse"),
        zigzag=fields.whole("ZigZag", "zigZag"),
        group=fields.whole("groupCount"),
    )
