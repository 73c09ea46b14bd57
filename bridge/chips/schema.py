"""Turns a profile file's tables into a Profile, or says everything that is wrong with them."""

import re
from itertools import pairwise
from typing import Annotated, Literal

from msgspec import Meta, Struct, field

from bridge.chips.profile import (
    COLOURS,
    Clocked,
    Current,
    Field,
    Fields,
    Gain,
    Hertz,
    Microseconds,
    ParameterMode,
    Profile,
    SingleWire,
    StatusReply,
    Window,
    width_of,
)
from bridge.chips.timing import SYMBOL_LENGTHS
from bridge.common.tables import Report, Table, read_table, show

MAX_PIXEL_BITS = 128
MAX_FRAMING_BITS = 2048

Prose = Annotated[str, Meta(max_length=1000)]
Nanoseconds = Annotated[float, Meta(ge=0, le=100_000)]
WindowTable = Annotated[Table, Meta(description="a window in nanoseconds, such as { min = 200, max = 400 }")]

_FIXED = re.compile(r"([01]+)(?:\*([1-9]\d{0,3}))?")
_NAMED = re.compile(r"(~?)(c(?=\d)|gain|trim(?=\d)|pwm(?=:))([1-9])?:([1-9]\d?)")
_EXAMPLES = {"c": "c1:8", "gain": "gain1:5", "trim": "trim1:5", "pwm": "pwm:2"}


class _ProfileTable(Struct):
    extends: Prose = ""
    title: Prose = ""
    basis: Literal["datasheet", "quoted", "drivers", "user"] = "user"
    source: Prose = ""
    notes: Annotated[list[Prose], Meta(max_length=20)] = field(default_factory=list)
    caution: Prose = ""
    order: Annotated[str, Meta(min_length=1, max_length=5, description='colour letters, such as "GRB"')] = ""
    bits: Annotated[int, Meta(ge=1, le=16)] = 8
    header: Prose = ""
    pixel: Prose = ""
    trailer: Prose = ""
    keep_alive_ms: Annotated[int, Meta(ge=10, le=60_000)] | None = None
    logic_high_volts: Annotated[float, Meta(ge=0, le=24)] | None = None
    single_wire: Table | None = None
    clocked: Table | None = None
    gain: Table | None = None
    current: Table = field(default_factory=dict)
    status: Table | None = None
    parameters: Table | None = None


class _SingleWireTable(Struct):
    t0h: WindowTable = field(default_factory=dict)
    t0l: WindowTable = field(default_factory=dict)
    t1h: WindowTable = field(default_factory=dict)
    t1l: WindowTable = field(default_factory=dict)
    period: WindowTable = field(default_factory=dict)
    max_bit_rate_hz: Hertz | None = None
    typical_bit_rate_hz: Hertz = 800_000
    reset_us: Microseconds = 300
    inverted: bool = False
    advised_t0h_ns: Annotated[float, Meta(ge=10, le=100_000)] | None = None


class _Bounds(Struct):
    min: Nanoseconds = 0
    max: Nanoseconds = float("inf")


class _ParameterTable(Struct):
    high_us: Microseconds = 1
    low_us: Microseconds = 1
    word: Prose = ""
    pwm_hz: Annotated[list[Annotated[int, Meta(ge=1, le=10**6)]], Meta(min_length=1, max_length=16)] = field(
        default_factory=list
    )
    full_trim_factor: Annotated[float, Meta(ge=1, le=10)] = 1


def read_profile(name: str, table: Table, report: Report) -> Profile:
    keys = read_table(_ProfileTable(), table, report, required=("order",))
    order = keys.order.upper()
    if order and sorted(order) not in [sorted(COLOURS[:count]) for count in (3, 4, 5)]:
        report.error(f"order = {show(keys.order)} is not valid; use RGB, RGBW or RGBWC in any order")
    slots = len(order) or len(COLOURS)
    plain = " ".join(f"c{slot + 1}:{keys.bits}" for slot in range(slots))
    profile = Profile(
        name=name,
        title=keys.title,
        basis=keys.basis,
        source=keys.source,
        notes=tuple(keys.notes),
        caution=keys.caution,
        order=order,
        bits=keys.bits,
        header=_fields(keys.header, ("gain",), slots, report.at("header")),
        pixel=_fields(keys.pixel or plain, ("c", "gain"), slots, report.at("pixel")),
        trailer=_fields(keys.trailer, ("gain",), slots, report.at("trailer")),
        wire=_wire(keys, report),
        gain=None if keys.gain is None else _gain(keys.gain, report.at("gain")),
        current=read_table(Current(), keys.current, report.at("current")),
        keep_alive_ms=keys.keep_alive_ms,
        logic_high_volts=keys.logic_high_volts,
        status=None if keys.status is None else _status(keys.status, report.at("status")),
        parameters=None if keys.parameters is None else _parameters(keys.parameters, slots, report),
    )
    if _sound(report, "order", "header", "pixel", "trailer", "gain"):
        _check_gain_fields(profile, report)
    if _sound(report, "order", "bits", "pixel"):
        _check_pixel(profile, report)
    if isinstance(profile.wire, SingleWire) and _sound(report, "single_wire", "status", "parameters"):
        _check_commands(profile, profile.wire, report)
    report.raise_problems()
    return profile


def _sound(report: Report, *keys: str) -> bool:
    """Whether these keys have no fault so far. Checks across keys wait for that, to spare follow-on errors."""
    starts = tuple(f"{report.place}: {key}{after}" for key in keys for after in " :")
    return not any(problem.startswith(starts) for problem in report.problems)


def _fields(text: str, kinds: tuple[str, ...], slots: int, report: Report) -> Fields:
    fields = []
    for word in text.lower().split():
        if fixed := _FIXED.fullmatch(word):
            bits = fixed[1] * int(fixed[2] or 1)
            fields.append(Field("fixed", len(bits), value=int(bits, 2)))
            continue
        named = _NAMED.fullmatch(word)
        if not named or named[2] not in kinds:
            forms = " or ".join(_EXAMPLES[kind] for kind in kinds)
            report.error(f"{show(word)} is not a field; use bits (111, 0*32) or a name and width ({forms})")
        elif int(named[3] or 1) > slots:
            report.error(f"{show(word)} names colour {named[3]}, but the order has {slots}; correct either")
        else:
            kind = "colour" if named[2] == "c" else named[2]
            slot = int(named[3]) - 1 if named[3] else None
            fields.append(Field(kind, int(named[4]), slot, bool(named[1])))  # type: ignore[arg-type]
    if width_of(tuple(fields)) > MAX_FRAMING_BITS:
        report.error(f"longer than the limit of {MAX_FRAMING_BITS} bits; shorten it")
    return tuple(fields)


def _wire(keys: _ProfileTable, report: Report) -> SingleWire | Clocked:
    if (keys.single_wire is None) == (keys.clocked is None):
        if _sound(report, "single_wire", "clocked"):
            report.error("give either a [single_wire] or a [clocked] table, or extend a chip of the same kind")
        return Clocked()
    if keys.single_wire is not None:
        return _single_wire(keys.single_wire, report.at("single_wire"))
    if keys.status is not None or keys.parameters is not None:
        report.error("[status] and [parameters] are for single-wire chips; remove them")
    return _clocked(keys.clocked or {}, report.at("clocked"))


def _clocked(table: Table, report: Report) -> Clocked:
    wire = read_table(Clocked(), table, report, required=("speed_hz",))
    if _sound(report, "speed_hz") and wire.max_speed_hz and wire.speed_hz > wire.max_speed_hz:
        report.error(f"speed_hz = {wire.speed_hz} is above max_speed_hz = {wire.max_speed_hz}; lower it")
    return wire


def _single_wire(table: Table, report: Report) -> SingleWire:
    keys = read_table(_SingleWireTable(), table, report, required=("t0h", "t0l", "t1h", "t1l", "reset_us"))
    windows = {}
    for name in ("t0h", "t0l", "t1h", "t1l", "period"):
        bounds = read_table(_Bounds(), getattr(keys, name), report.at(name))
        if bounds.min > bounds.max:
            report.error(f"{name}: min {bounds.min:g} is above max {bounds.max:g}; swap them")
        elif bounds.max < 10:
            report.error(f"{name}: max {bounds.max:g} looks like microseconds; give nanoseconds")
        windows[name] = Window(bounds.min, bounds.max)
    if _sound(report, "t0h", "t1h") and windows["t0h"].max > windows["t1h"].min:
        report.error("t0h and t1h overlap, so a 0 and a 1 look alike; give t0h a max no higher than t1h's min")
    longest_low = min(windows["t0l"].max, windows["t0h"].max * max(SYMBOL_LENGTHS))
    if _sound(report, "t0h", "t0l", "reset_us") and keys.reset_us * 1000 <= longest_low:
        report.error(f"reset_us = {keys.reset_us:g} is no longer than the low time of a bit may be; raise it")
    if keys.max_bit_rate_hz:
        shortest, period = 1e9 / keys.max_bit_rate_hz, windows["period"]
        if _sound(report, "period") and shortest > period.max:
            report.error(f"max_bit_rate_hz needs a period of {shortest:g} ns, above period's max; raise either")
        windows["period"] = Window(max(period.min, shortest), period.max)
    return SingleWire(
        **windows,
        typical_bit_rate_hz=keys.typical_bit_rate_hz,
        reset_us=keys.reset_us,
        inverted=keys.inverted,
        advised_t0h_ns=keys.advised_t0h_ns,
    )


def _gain(table: Table, report: Report) -> Gain:
    gain = read_table(Gain(), table, report, required=("ma", "default", "advised_max"))
    if _sound(report, "ma", "default", "advised_max") and not gain.default <= gain.advised_max < len(gain.ma):
        report.error(f"needs default <= advised_max <= {len(gain.ma) - 1}, the last code in ma; correct them")
    if gain.ma != sorted(gain.ma):
        report.error("ma must rise with the code; list the current of code 0 first")
    return gain


def _status(table: Table, report: Report) -> StatusReply:
    status = read_table(StatusReply(), table, report, required=StatusReply.__struct_fields__)
    if _sound(report, "request_us") and len(status.request_us) % 2 == 0:
        report.error("request_us must start and end with a high time; list high, low, high and so on")
    if _sound(report, "reply_us", "reply_ma") and len(status.reply_us) != len(status.reply_ma):
        report.error("reply_us and reply_ma differ in length; give one current per pulse width")
    if _sound(report, "reply_us", "slot_us", "silence_us", "tolerance"):
        times = [*sorted(status.reply_us), status.slot_us, status.silence_us]
        if any(short * (1 + status.tolerance) >= long * (1 - status.tolerance) for short, long in pairwise(times)):
            report.error(
                "the widths in reply_us, then slot_us, then silence_us must each exceed the one before by more "
                "than the tolerance; correct them"
            )
    return status


def _parameters(table: Table, slots: int, report: Report) -> ParameterMode:
    report = report.at("parameters")
    keys = read_table(_ParameterTable(), table, report, required=_ParameterTable.__struct_fields__)
    word = _fields(keys.word, ("trim", "pwm"), slots, report.at("word"))
    if _sound(report, "word"):
        trims = [part for part in word if part.kind == "trim"]
        if not 0 < width_of(word) <= MAX_PIXEL_BITS:
            report.error(f"word: has {width_of(word)} bits; give it 1 to {MAX_PIXEL_BITS}")
        if trims and (len({part.slot for part in trims}) < slots or any(part.width > 8 for part in trims)):
            report.error(f"word: needs trim1 to trim{slots}, of at most 8 bits each, or no trim; correct it")
        if len(keys.pwm_hz) > 1 << min((part.width for part in word if part.kind == "pwm"), default=0):
            report.error("pwm_hz lists more rates than the word's pwm field can hold; widen the field")
    return ParameterMode(keys.high_us, keys.low_us, word, tuple(keys.pwm_hz), keys.full_trim_factor)


def _check_pixel(profile: Profile, report: Report) -> None:
    colours = [part for part in profile.pixel if part.kind == "colour"]
    for slot in range(len(profile.order)):
        if max((part.width for part in colours if part.slot == slot), default=0) != profile.bits:
            report.error(f"pixel: needs the field c{slot + 1}:{profile.bits}, to match order and bits")
    if width_of(profile.pixel) > MAX_PIXEL_BITS:
        report.error(f"pixel: longer than the limit of {MAX_PIXEL_BITS} bits; shorten it")


def _check_gain_fields(profile: Profile, report: Report) -> None:
    places = [
        [part for part in fields if part.kind == "gain"] for fields in (profile.header, profile.pixel, profile.trailer)
    ]
    gains = [part for place in places for part in place]
    if bool(gains) != bool(profile.gain):
        report.error("a [gain] table and gain fields in header, pixel or trailer go together; add the other")
    if not (gains and profile.gain):
        return
    if any(part.width > 8 or len(profile.gain.ma) > 1 << part.width for part in gains):
        report.error(f"gain fields must hold the {len(profile.gain.ma)} codes in ma, in at most 8 bits")
    if {part.slot for part in gains} not in ({None}, set(range(len(profile.order)))):
        report.error(
            f"gain fields must cover every colour; use either gain alone, or gain1 to gain{len(profile.order)}"
        )
    if sum(map(bool, places)) > 1:
        report.error("gain fields are in more than one of header, pixel and trailer; keep them in one")


def _check_commands(profile: Profile, wire: SingleWire, report: Report) -> None:
    """Pixel data must never pass for a command, which could raise the current."""
    openings = {}
    if profile.status:
        openings["status: request_us"] = profile.status.request_us[0]
    if profile.parameters:
        openings["parameters: high_us"] = profile.parameters.high_us
    for key, us in openings.items():
        if us * 1000 < 2 * wire.t1h.max:
            report.error(f"{key} could be mistaken for a 1 bit; make it at least twice t1h's max, or give t1h one")
    if profile.status and wire.inverted:
        report.error("[status] needs a line that idles low; remove it, or inverted")
