"""The outputs that are DPI pins: whether each can be one, and the mode that they share."""

import re
from dataclasses import replace
from typing import NamedTuple

from bridge.boards import LANE_GPIOS, Board, lane_device
from bridge.boards.board import LANES_BEST_FIRST
from bridge.chips.lanes import LaneClock, choose_clock, choose_mode, needs_exact_lows
from bridge.chips.profile import Profile, SingleWire
from bridge.chips.timing import Timing
from bridge.common.tables import Report, Table, show
from bridge.common.text import some_of
from bridge.config.buses import longest_lane, pins_in_use, selects_needed
from bridge.model import VIRTUAL, Output

_DEVICE = re.compile(r"dpi *: *(?:gpio *)?([0-9]{1,3})", re.IGNORECASE)
_SPI_KEYS = {
    "speed_hz": "all lanes share one clock, which is chosen for their chips",
    "spi_mode": "a lane has no clock wire",
    "shared_bus": "each lane has a pin of its own",
    "unverified_parameters": "the gap after each line would cut its long pulse",
}


class Refusal(NamedTuple):
    reason: str
    remedy: str

    def __str__(self) -> str:
        return f"{self.reason}; {self.remedy}"


def lane_of(device: str) -> int | None:
    """The number in a device such as "dpi:18"."""
    match = _DEVICE.fullmatch(device.strip())
    return int(match[1]) if match else None


def read_lane(device: str, board: Board, report: Report) -> str | None:
    """A lane in its one spelling. None for another kind of device."""
    if not re.match(r"dpi *:", device, re.IGNORECASE):
        return None
    if (number := lane_of(device)) and number in LANE_GPIOS:
        return lane_device(number)
    meant = [gpio for gpio, pin in board.lanes.items() if number and pin.header == number]
    advice = f'; for pin {number} of the header, write "{lane_device(meant[0])}"' if meant else ""
    report.error(
        f"device = {show(device)} is not a lane; use a GPIO's number, from "
        f'"{lane_device(LANE_GPIOS[0])}" to "{lane_device(LANE_GPIOS[-1])}"{advice}'
    )
    return VIRTUAL


def lane_refusal(profile: Profile, board: Board, inverter: bool = False) -> Refusal | None:
    """Why this chip cannot be on a lane of this board, and the way out."""
    wire, spi = profile.wire, f'use an SPI bus, such as device = "{board.usable_buses()[0].device}"'
    if board.name == "generic" and not board.lanes:
        return Refusal("lanes need a Raspberry Pi", f'name yours at the top of the file, as in board = "pi4", or {spi}')
    if not board.lanes:
        return Refusal(f"a {board.title} has no DPI pins for lanes, as a Raspberry Pi with 40 pins has", spi)
    if not isinstance(wire, SingleWire):
        return Refusal(f"{profile.name} needs a clock wire, and a lane is a single wire", spi)
    if needs_exact_lows(wire):
        return Refusal(f"{profile.name} needs exact lows, and on a lane the gap after each line lengthens one", spi)
    if not lane_clock([profile], board):
        return Refusal(f"no DPI clock of a {board.title} meets the timing of {profile.name}", spi)
    if wire.inverted and not inverter:
        return Refusal(
            f"{profile.name} needs a line that idles high, and a lane idles low",
            f"fit an inverting level shifter and set inverter = true, or {spi}",
        )
    if inverter and not wire.inverted:
        return Refusal(
            f"a lane idles low, so behind an inverter {profile.name} would idle high and never latch",
            f"use a level shifter that does not invert and remove inverter, or {spi}",
        )
    return None


def lane_clock(profiles: list[Profile], board: Board) -> LaneClock | None:
    assert board.dpi
    return choose_clock(frozenset(map(_wire, profiles)), board.dpi.clocks_hz)


def lane_timing(profile: Profile, board: Board, inverter: bool, table: Table, report: Report) -> Timing | None:
    """As if this were the only lane: `fit_lanes` has the last word."""
    for key, reason in _SPI_KEYS.items():
        if table.get(key):
            report.error(f"{key} is for SPI only: {reason}; remove it, or use an SPI bus")
    if refusal := lane_refusal(profile, board, inverter):
        report.error(str(refusal), "chip" if board.lanes else "device")
        return None
    clock = lane_clock([profile], board)
    assert clock
    return clock.timings[_wire(profile)]


def fit_lanes(outputs: list[Output], places: list[Report], board: Board, connector: str | None) -> list[Output]:
    """The outputs, with one clock and mode for all that are lanes. `places` holds the report of each output."""
    lanes = [(output, place) for output, place in zip(outputs, places, strict=True) if output.lane is not None]
    if not lanes:
        return outputs
    assert board.dpi
    for index, (output, place) in enumerate(lanes):
        _check_pin(output, [earlier for earlier, _ in lanes[:index]], outputs, board, place)
    clock = _common_clock(lanes, board)
    if not clock:
        return outputs
    mode = choose_mode(clock, [(output.profile, output.leds) for output, _ in lanes], board.dpi.max_size)
    if not mode:
        longest = longest_lane(outputs)
        size = f"{board.dpi.max_size} x {board.dpi.max_size}"
        places[outputs.index(longest)].error(
            f"{longest.leds:,} LEDs do not fit the largest picture of a {board.title}, {size}; "
            "divide them among several lanes",
            "pixels",
        )
        return outputs
    first_of_each_chip = {output.profile.name: (output, place) for output, place in reversed(lanes)}
    for output, place in first_of_each_chip.values():
        _check_zero(output.profile, clock.timings[_wire(output.profile)], place)

    def fitted(lane: Output) -> Output:
        return replace(lane, timing=clock.timings[_wire(lane.profile)], lane_mode=mode, lane_connector=connector)

    return [fitted(output) if output.lane else output for output in outputs]


def _wire(profile: Profile) -> SingleWire:
    assert isinstance(profile.wire, SingleWire)
    return profile.wire


def _common_clock(lanes: list[tuple[Output, Report]], board: Board) -> LaneClock | None:
    """If there is none, the first chip that does not suit those before it is at fault."""
    if clock := lane_clock([output.profile for output, _ in lanes], board):
        return clock
    suited: list[Profile] = []
    for output, place in lanes:
        if lane_clock([*suited, output.profile], board):
            suited.append(output.profile)
            continue
        others = some_of(dict.fromkeys(profile.name for profile in suited))
        place.error(
            f"all lanes share one clock, and none of a {board.title} suits both {output.profile.name} and {others}; "
            "move one kind to an SPI bus, or to another board",
            "chip",
        )
    return None


def _check_pin(lane: Output, earlier: list[Output], outputs: list[Output], board: Board, report: Report) -> None:
    pin = lane.lane_pin
    if twin := next((other for other in earlier if other.lane == lane.lane), None):
        report.error(f"{pin} is already the lane of output {show(twin.name)}; {_way_out(outputs, board)}", "device")
    for other in outputs:
        if other.bus and pin in other.bus.pins(selects_needed(other)):
            report.error(
                f"{pin} belongs to {other.device}, the SPI bus of output {show(other.name)}; "
                f"{_way_out(outputs, board)}, or move that output to a lane too",
                "device",
            )


def _way_out(outputs: list[Output], board: Board) -> str:
    taken = pins_in_use(outputs)
    if free := [gpio for gpio in LANES_BEST_FIRST if board.lanes[gpio] not in taken]:
        return f'use a free lane, such as "{lane_device(free[0])}"'
    return "no lane is free, so chain two strips as segments of one output"


def _check_zero(profile: Profile, timing: Timing, report: Report) -> None:
    advised_ns, zero_ns = _wire(profile).advised_t0h_ns, timing.pulses[0].longest_ns
    if advised_ns and zero_ns > advised_ns:
        report.warn(
            f"a 0 is high for {zero_ns:.0f} ns, and some chips sold as {profile.name} misread more than "
            f"{advised_ns:g}; no better clock suits all lanes, so if colours are wrong, use an SPI bus",
            "chip",
            topic="timing",
        )
