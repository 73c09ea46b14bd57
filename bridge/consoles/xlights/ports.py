"""Which strings hang on which port of one controller, and in what order."""

from collections import defaultdict
from typing import NamedTuple

from bridge.common.tables import show
from bridge.common.text import counted
from bridge.consoles.xlights.channels import Placement
from bridge.consoles.xlights.controllers import Controller, Networks
from bridge.consoles.xlights.models import NO_CONTROLLER, Model, Port


class Run(NamedTuple):
    """Consecutive channels of one model on one port."""

    model: Model
    channels: range
    string: int | None  # from 1, where the model is on several ports
    leads: bool = True  # whether the model's null pixels come before it
    ends: bool = True  # and after it

    @property
    def nodes(self) -> int:
        return len(self.channels) // self.model.width


def own_models(placed: dict[Model, Placement], controller: Controller, networks: Networks) -> list[Model]:
    """The models that are on the controller, or may be meant to."""
    others = {other.name for other in networks.controllers if not controller.is_named(other.name)}
    own = []
    for model, place in placed.items():
        if place.first is None:
            belongs = model.controller not in others
        else:
            channels = place.strings or [range(place.first, place.first + 1)]
            belongs = controller.is_named(model.controller) or any(_is_sent(c, controller) for c in channels)
            # A model beyond the last channel is sent nowhere, and would go missing without a word.
            belongs = belongs or (place.first >= networks.channels and model.controller not in others)
        if belongs:
            own.append(model)
    return own


def lay_out(
    models: list[Model], placed: dict[Model, Placement], controller: Controller, networks: Networks
) -> dict[Port, list[Run]]:
    """Each model that is left out gets a warning in its report."""
    ports: dict[Port, list[Run]] = defaultdict(list)
    for model in models:
        if model.replaced:
            model.report.warn("left out: a later model has the same name, and xLights keeps only the last")
            continue
        if _is_neighbours(model, placed[model], controller, networks):
            model.report.warn(
                "left out: it hangs on another controller, but runs on into this one's channels; "
                "make that controller larger in xLights, or the model's last nodes stay dark"
            )
            continue
        if reason := _reason_to_leave_out(model, placed[model], controller):
            model.report.warn(f"left out: {reason}")
            if placed[model].fault and model.connection.port.number and controller.is_named(model.controller):
                model.report.warn(f"without it, any models after it on {model.connection.port} light too early")
            continue
        for port, run in _runs(model, placed[model], controller):
            ports[port].append(run)
    if len(ports) > 1:
        for run in ports.pop(Port(0), []):
            run.model.report.warn("left out: it has no port; set one under Controller Connection in xLights")
    return {port: _in_order(ports[port], port) for port in sorted(ports)}


def pixels_meant(model: Model, place: Placement, controller: Controller, networks: Networks) -> int:
    """How many of an own model's nodes the controller should light, whether or not they can be imported."""
    unused = model.replaced or model.shadow or model.controller == NO_CONTROLLER
    if unused or not (model.shape and model.order and model.connection.drives_pixels):
        return 0
    if _is_neighbours(model, place, controller, networks):
        return 0
    sent = [_part_sent(string, controller) for string in place.strings]
    if controller.is_named(model.controller) or not any(sent):
        return sum(map(len, model.shape.strings))
    return sum(map(len, sent)) // model.width


def _is_neighbours(model: Model, place: Placement, controller: Controller, networks: Networks) -> bool:
    """Whether the model only spills over from another controller, whose port its port number means."""
    sent = [string for string in place.strings if _is_sent(string, controller)]
    if not sent or controller.is_named(model.controller):
        return False
    if model.controller in networks.named:
        return not controller.is_named(model.starts[0].rpartition(":")[0].lstrip("! ").strip())
    return bool(model.connection.port.number) and not any(_starts_on(string, controller) for string in sent)


def _starts_on(string: range, controller: Controller) -> bool:
    return _is_sent(string[:1], controller)


def _part_sent(string: range, controller: Controller) -> range:
    blocks = controller.blocks_within(string.start, string.stop) if string else []
    return range(max(blocks[0].first, string.start), min(blocks[-1].stop, string.stop)) if blocks else range(0)


def _is_sent(channels: range, controller: Controller) -> bool:
    return bool(channels and controller.blocks_within(channels.start, channels.stop))


def _reason_to_leave_out(model: Model, place: Placement, controller: Controller) -> str:
    if place.fault:
        return place.fault
    if not any(_is_sent(string, controller) for string in place.strings):
        return (
            f"xLights does not send its channels, from {(place.first or 0) + 1}, to this controller; "
            "correct its start channel or the controller's size"
        )
    if not model.connection.drives_pixels:
        reason = f"its connection is {show(model.connection.protocol)}, and the bridge drives only pixel strings"
        remedy = "; if it is one, change the protocol to ws2811 or the like, under Controller Connection in xLights"
        return reason + remedy if model.order else reason
    if not model.connection.port.number and (model.dumb or not model.order):
        return (
            f"it is {show(model.kind)} with no port, and the bridge drives only pixel strings; "
            "if it is one, give it a port, or a String Type of nodes, in xLights"
        )
    return ""


def _runs(model: Model, place: Placement, controller: Controller) -> list[tuple[Port, Run]]:
    connection = model.connection
    if len(place.strings) == 1 or not connection.port.number or (model.shape and model.shape.one_port):
        joined = _joined(place.strings)
        if not connection.port.number:
            joined = _parts_sent(model, joined, controller)
        return [(connection.port_of(0), Run(model, c, None, c is joined[0], c is joined[-1])) for c in joined]
    sent = [number for number, string in enumerate(place.strings) if _starts_on(string, controller)]
    if missing := len(place.strings) - len(sent):
        model.report.warn(f"left out: {counted(missing, 'string')} that xLights does not send to this controller")
    return [(connection.port_of(number), Run(model, place.strings[number], number + 1)) for number in sent]


def _joined(strings: list[range]) -> list[range]:
    joined: list[range] = []
    for string in sorted(filter(None, strings), key=lambda channels: channels.start):
        touching = joined and joined[-1].stop == string.start
        joined.append(range(joined.pop().start if touching else string.start, string.stop))
    return joined


def _parts_sent(model: Model, strings: list[range], controller: Controller) -> list[range]:
    """A model without a port may run on over several controllers, each with its own share of the LEDs."""
    parts = []
    for string in strings:
        if part := _part_sent(string, controller):
            first, stop = part.start, part.stop
            # Only whole nodes.
            first += (string.start - first) % model.width
            parts.append(range(first, stop - (stop - first) % model.width))
    if elsewhere := (sum(map(len, strings)) - sum(map(len, parts))) // model.width:
        model.report.warn(f"left out: {counted(elsewhere, 'node')} that xLights does not send to this controller")
    return [part for part in parts if part]


def _in_order(runs: list[Run], port: Port) -> list[Run]:
    """By channel, as xLights uploads them. Of two that overlap, it too keeps the first or longer."""
    kept: list[Run] = []
    for run in sorted(runs, key=lambda run: (run.channels.start, -len(run.channels), run.model.shadow)):
        last = kept[-1] if kept else None
        gap = run.channels.start - last.channels.stop if last else 0
        if last and gap < 0:
            where, own = (f" on {port}", "another port") if port.number else ("", "a port")
            run.model.report.warn(
                f"left out: it shares channels with {show(last.model.name)}{where}; "
                f"if it has LEDs of its own, give it other channels or {own} in xLights"
            )
            continue
        if last and gap:
            run.model.report.warn(
                f"it follows {show(last.model.name)} after a gap of {counted(gap, 'channel')}, which is taken "
                "to have no LEDs; if it has some, add null_start"
            )
        kept.append(run)
    return kept
