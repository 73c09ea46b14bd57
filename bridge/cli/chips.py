"""pixelbridge chips: lists the profiles, or shows one."""

import argparse
from collections.abc import Iterator

from bridge.chips.catalogue import chip_names, load_profile
from bridge.chips.profile import Profile, SingleWire, Window
from bridge.common.text import print_warning, printable

_BASES = {
    "datasheet": "datasheet",
    "quoted": "datasheet, second hand",
    "drivers": "other drivers only",
    "user": "your own file",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("chip", nargs="?", metavar="CHIP", help="a built-in name, or a .toml profile")


def run(args: argparse.Namespace) -> int:
    warnings: list[str] = []
    lines = _details(load_profile(args.chip, warnings=warnings)) if args.chip else _table()
    for line in lines:
        print(printable(line, 1100))
    for warning in warnings:
        print_warning(warning)
    return 0


def _table() -> Iterator[str]:
    row = "{:<16}{:<13}{:<7}{:<6}{}".format
    profiles = [load_profile(name) for name in chip_names()]
    yield row("chip", "wire", "order", "bits", "figures from")
    for profile in profiles:
        wire = "single wire" if isinstance(profile.wire, SingleWire) else "clocked"
        yield row(
            profile.name + "*" * bool(profile.caution),
            wire,
            profile.order,
            profile.bits,
            _BASES[profile.basis],
        )
    yield ""
    yield from (f"* {profile.name}: {profile.caution}" for profile in profiles if profile.caution)


def _details(profile: Profile) -> Iterator[str]:
    yield f"{profile.name}: {profile.title}"
    for label, text in _rows(profile):
        yield f"  {label:<12}{text}"


def _rows(profile: Profile) -> Iterator[tuple[str, str]]:
    wire, gain = profile.wire, profile.gain
    yield "figures", f"{_BASES[profile.basis]}: {profile.source}"
    yield "colours", f"{profile.order}, {profile.bits} bits each"
    if isinstance(wire, SingleWire):
        yield "wire", "single wire" + ", inverted" * wire.inverted
        windows = {"T0H": wire.t0h, "T0L": wire.t0l, "T1H": wire.t1h, "T1L": wire.t1l, "period": wire.period}
        yield from ((name, str(window)) for name, window in windows.items() if window != Window())
        yield "reset", f"{wire.reset_us:g} us"
    else:
        limit = f", at most {wire.max_speed_hz} Hz" if wire.max_speed_hz else ""
        yield "wire", f"clock and data, {wire.speed_hz} Hz by default{limit}"
    if gain:
        yield "gain", f"0-{len(gain.ma) - 1}, for {gain.ma[0]:g}-{gain.ma[-1]:g} mA per colour"
        yield "", f"default {gain.default} ({gain.ma[gain.default]:g} mA)"
        yield "", f"advised maximum {gain.advised_max} ({gain.ma[gain.advised_max]:g} mA)"
    colour_ma = profile.colour_ma(gain.default if gain else 0)
    assumed = " (assumed)" * profile.current.assumed
    yield "current", f"{colour_ma:g} mA per colour, {profile.current.idle_ma:g} mA idle{assumed}"
    if profile.logic_high_volts:
        yield "logic high", f"{profile.logic_high_volts:g} V or more"
    if profile.keep_alive_ms:
        yield "keep-alive", f"the frame is repeated every {profile.keep_alive_ms} ms"
    if profile.status:
        yield "status", "answers `pixelbridge probe` (unproven on hardware)"
    if profile.parameters:
        rates = ", ".join(map(str, profile.parameters.pwm_hz))
        yield "parameters", f"pwm_hz {rates}; trim 0-{profile.parameters.max_trim} (unverified)"
    if profile.caution:
        yield "caution", profile.caution
    yield from (("note", note) for note in profile.notes)
