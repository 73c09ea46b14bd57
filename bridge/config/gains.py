"""An output's current codes: its gain, and the trims of a parameter mode."""

import re

from bridge.chips.profile import Gain, Profile
from bridge.common.tables import Report, Table, read_table, show
from bridge.config.schema import OutputKeys, ParameterKeys
from bridge.model import Parameters, Segment

_CURRENT = re.compile(r"(\d{1,6}(?:[.,]\d{1,6})?) ?(m?a)?", re.ASCII)


def read_gains(
    wanted: object, allow_overcurrent: bool, profile: Profile, order: str, report: Report
) -> tuple[int, ...]:
    """`wanted` is the key's value as it was typed. The result has one code per colour, in wire order."""
    gain = profile.gain
    if not gain:
        if wanted is not None:
            report.error(f"gain cannot be set on {profile.name}; remove it, and dim with brightness")
        return (0,) * len(order)
    codes = _per_colour(gain.default if wanted is None else wanted, gain.default, order, "gain", report)
    for colour, code in codes.items():
        if type(code) is not int or not 0 <= code < len(gain.ma):
            report.error(f"gain = {show(wanted)} is not valid; {_advice(code, gain)}")
            codes[colour] = gain.default
    gains = tuple(codes.values())
    if len(set(gains)) > 1 and not profile.has_gain_per_colour:
        report.error(f"gain: {profile.name} has one gain for all colours; give a number, and use white_balance")
    if max(gains) > gain.advised_max:
        excess = (
            f"gain {max(gains)} ({gain.ma[max(gains)]:g} mA) is above the advised maximum for {profile.name}, "
            f"{gain.advised_max} ({gain.ma[gain.advised_max]:g} mA)"
        )
        if allow_overcurrent:
            report.warn(f"{excess}; the LEDs may overheat", topic="current")
        else:
            report.error(f"{excess}; lower it, or accept the risk with allow_overcurrent = true")
    if not any(gain.ma[code] for code in gains):
        report.warn(f"gain {gains[0]} gives no current, so the LEDs stay dark; raise it")
    return gains


def _advice(typed: object, gain: Gain) -> str:
    def code(number: int) -> str:
        return f"{number} ({gain.ma[number]:g} mA)"

    text = (
        f"gain is a code: use whole numbers from 0 to {len(gain.ma) - 1}, for {gain.ma[0]:g} to {gain.ma[-1]:g} mA, "
        f"and at most {code(gain.advised_max)} is advised"
    )
    match = _CURRENT.fullmatch(str(typed).strip().lower()) if isinstance(typed, str | float) else None
    if not match:
        return text
    number = float(match[1].replace(",", "."))
    if not match[2] and number.is_integer():
        return f"{text}; write {number:.0f}, with no quotes or point" if number < len(gain.ma) else text
    ma = number * (1000 if match[2] == "a" else 1)
    below = [each for each in range(gain.advised_max + 1) if gain.ma[each] <= ma]
    return f"{text}; the nearest advised code that stays within {ma:g} mA is {code(below[-1])}" if below else text


def check_gain_order(profile: Profile, gains: tuple[int, ...], order: str, segment: Segment, report: Report) -> None:
    """A gain before or after the pixels serves the whole chain, by place on the wire and not by colour."""
    by_colour = dict(zip(order, gains, strict=True))
    if not profile.has_gain_in_each_led and tuple(by_colour.get(colour) for colour in segment.order) != gains:
        report.warn(
            f"gain goes by place on the wire, so a segment with order {segment.order} gets it on other colours; "
            "give all colours one gain, and use white_balance"
        )


def read_parameters(keys: OutputKeys, profile: Profile, order: str, report: Report) -> Parameters | None:
    mode = profile.parameters
    if keys.unverified_parameters is None:
        return None
    if not mode:
        report.error(f"{profile.name} has no parameter mode; remove the table")
        return None
    wanted = read_table(ParameterKeys(mode.pwm_hz[0]), keys.unverified_parameters, report)
    trims = tuple(_per_colour(wanted.trim, 0, order, "trim", report).values())
    if not all(type(code) is int and 0 <= code <= mode.max_trim for code in trims):
        report.error(f"trim = {show(wanted.trim)} is not valid; use whole numbers from 0 to {mode.max_trim}")
        return None
    if any(trims) and not keys.allow_overcurrent:
        report.error("trim raises the current; remove it, or accept the risk with allow_overcurrent = true")
    if wanted.pwm_hz not in mode.pwm_hz:
        report.error(f"pwm_hz = {wanted.pwm_hz} is not offered; use one of {show(mode.pwm_hz)}")
        return None
    report.warn("this mode rests on a study of a related chip, and is unproven on hardware", topic="current")
    return Parameters(mode.pwm_hz.index(wanted.pwm_hz), trims)


def _per_colour(value: object, default: int, order: str, key: str, report: Report) -> Table:
    """One value or an { r, g, b } table, as a value per colour in wire order."""
    if not isinstance(value, dict):
        return dict.fromkeys(order, value)
    codes = dict.fromkeys(order, default)
    for colour, code in value.items():
        if colour.upper() in codes:
            codes[colour.upper()] = code
        else:
            report.error(f"{key}: unknown colour {show(colour)}; use {', '.join(order.lower())}")
    return codes
