"""A model's colour order, brightness and gamma as config keys, with nothing applied twice."""

from bridge.chips.profile import Profile
from bridge.common.tables import Table, show
from bridge.consoles.xlights.controllers import Controller
from bridge.consoles.xlights.models import Model

_UNSWAPPED = ("RGB", "RGBW", "RGBWC", "W")


def colour_keys(model: Model, controller: Controller, profile: Profile) -> Table:
    """Dimming curves are not read: xLights applies those to the data itself."""
    keys = _order_keys(model, profile)
    connection = model.connection
    percent = controller.brightness if connection.brightness is None else connection.brightness
    gamma = controller.gamma if connection.gamma is None else connection.gamma
    if percent is not None and not 0 <= percent <= 100:
        model.report.warn(f"brightness {percent:g}% is not carried over, because the range is 0 to 100")
    elif percent is not None and percent != 100:
        keys["brightness"] = round(percent / 100, 4)
    if gamma is not None and not 0.1 <= gamma <= 5:
        model.report.warn(f"gamma {gamma:g} is not carried over, because the range is 0.1 to 5")
    elif gamma is not None and gamma != 1:
        keys["gamma"] = round(gamma, 3)
    return keys


def warn_of_inheritance(model: Model, previous: Model) -> None:
    """Controllers disagree on whether a setting runs on to the next model of a port."""
    own, before = model.connection, previous.connection
    lacks = {
        "colour order": not own.order and before.order not in ("", *_UNSWAPPED),
        "brightness": own.brightness is None and before.brightness not in (None, 100),
        "gamma": own.gamma is None and before.gamma not in (None, 1),
        "grouping": not own.group and before.group > 1,
    }
    if names := [name for name, lacking in lacks.items() if lacking]:
        model.report.warn(
            f"it does not take the {' and '.join(names)} of {show(previous.name)} before it, though on some "
            "controllers it would; copy the keys if it should"
        )


def _order_keys(model: Model, profile: Profile) -> Table:
    sent, asked = model.order, model.connection.order
    keys: Table = {} if sent == profile.colours else {"input_order": sent}
    if sent == "W":
        model.report.warn(
            "each of its single-colour nodes lights one whole LED; if one chip drives several nodes, "
            "remove input_order and divide pixels by their number"
        )
    elif len(sent) < len(profile.colours):
        model.report.warn(f"it is sent as {sent}, so the bridge makes the white of {profile.name}; check the chip")
    if sent == "W" or (sent in _UNSWAPPED and not asked):
        return keys
    order = _on_the_wire(sent, asked or "RGB")
    if "RGB" not in (_rgb(sent), _rgb(asked or "RGB")):
        model.report.warn(
            f"xLights sends {sent} and also asks the controller for {asked}, which together make {order}; "
            "check the colours"
        )
    if sorted(order) != sorted(profile.order):
        # The show places only some of the chip's colours, so the whites stay where the chip has them.
        order = profile.order.translate(str.maketrans(_rgb(profile.order), _rgb(order)))
    return keys | {"order": order}


def _on_the_wire(sent: str, asked: str) -> str:
    """A controller takes the colours that it is sent for red, green and blue, and reorders them as asked."""
    colours = _rgb(asked).translate(str.maketrans("RGB", _rgb(sent)))
    whites_from = asked if len(asked) == len(sent) else sent
    return whites_from.translate(str.maketrans(_rgb(whites_from), colours))


def _rgb(order: str) -> str:
    return order.strip("WC")
