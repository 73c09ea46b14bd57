"""The board that a config names, and whether its outputs fit on that board's buses."""

import itertools
import math
import os
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from bridge.boards import Board, load_board, spi_select
from bridge.boards.board import Pin, Running
from bridge.chips.profile import SingleWire
from bridge.common.errors import UserError
from bridge.common.tables import Report, show
from bridge.config.schema import FileKeys
from bridge.model import Output
from bridge.pixels.quantise import MIN_DITHER_FPS

MIN_SMOOTH_FPS = 10


def read_board(keys: FileKeys, folder: Path, detected: Board, report: Report) -> Board:
    try:
        board = load_board(keys.board, folder, report.warnings) if keys.board else detected
    except UserError as error:
        for problem in error.problems:
            report.error(problem, "board")
        return detected
    board = on_this_machine(board, detected)
    if keys.spi_parent_hz:
        clock = replace(board.clock, parents_hz=(keys.spi_parent_hz,))
        return replace(board, clock=clock, parent_verified=True, rarer_parents_hz=())
    return board


def on_this_machine(board: Board, detected: Board) -> Board:
    """What the kernel shows of its buses says nothing about a config for another built-in board."""
    if detected.name in (board.name, "generic") or not board.built_in:
        return replace(board, running=detected.running)
    return replace(board, running=Running(bufsiz=detected.running.bufsiz))


def fit_buses(outputs: list[Output], places: list[Report], board: Board, report: Report) -> list[Output]:
    """The outputs with what depends on their neighbours: the wait for a shared bus, the boot line, and dithering.

    `places` holds the report of each output.
    """
    groups: dict[int | str, list[Output]] = {}
    for output in outputs:
        if output.on_spi:
            groups.setdefault(_bus_key(output), []).append(output)
    _check_dma_channels(groups, board, report)
    fitted = []
    for index, (output, place) in enumerate(zip(outputs, places, strict=True)):
        if output.on_spi:
            others = [other for other in groups[_bus_key(output)] if other is not output]
            _check_sharing(output, groups[_bus_key(output)], replace(place, place=report.place))
            _check_bus(output, outputs[:index], board, place)
            _check_dma(output, board, place)
            _check_gate(output, place)
            wait_seconds = sum(other.frame_seconds for other in others)
            output = replace(output, wait_seconds=wait_seconds, boot_line=_boot_line(output, outputs, board))
        _check_rate(output, outputs, place)
        fitted.append(replace(output, dither=output.dither and _can_dither(output, place)))
    return fitted


def selects_needed(output: Output) -> int:
    """How many chip selects its bus must be switched on with."""
    return (spi_select(os.path.realpath(output.device)) or 0) + 1


def pins_in_use(outputs: list[Output]) -> set[Pin]:
    of_buses = {pin for output in outputs if output.bus for pin in output.bus.pins(selects_needed(output))}
    return of_buses | {output.lane_pin for output in outputs if output.lane_pin}


def longest_lane(outputs: Iterable[Output]) -> Output:
    """The one that sets the rate of all."""
    return max((each for each in outputs if each.lane), key=lambda each: each.profile.frame_bits(each.leds))


def _boot_line(output: Output, outputs: list[Output], board: Board) -> str | None:
    """The bus's usual switch, unless that takes a chip select whose pin another output needs."""
    bus = output.bus
    if not bus or board.lacks(bus.number) or selects_needed(output) > len(bus.overlays):
        return None
    sharing = (selects_needed(each) for each in outputs if each.bus and each.bus.number == bus.number)
    selects = min(max(sharing), len(bus.overlays))
    if bus.switch and not pins_in_use(outputs).intersection(bus.selects[selects:]):
        return bus.switch
    return bus.overlays[selects - 1]


def _bus_key(output: Output) -> int | str:
    return output.bus.number if output.bus else os.path.realpath(output.device)


def _check_sharing(output: Output, group: list[Output], report: Report) -> None:
    earlier = itertools.takewhile(lambda other: other is not output, group)
    for other in earlier:
        pair = f"outputs {show(other.name)} ({other.device}) and {show(output.name)} ({output.device})"
        if not (output.shared_bus or other.shared_bus):
            fault = (
                "are on one SPI bus, and LEDs ignore chip select, so both strips would show both; give one a device "
                "on another bus, chain the strips as segments of one output, or gate each by its chip select and "
                "set shared_bus = true on both"
            )
        elif selects_needed(other) == selects_needed(output):
            fault = "have the same chip select; to share a bus, give each its own, such as spidev0.0 and spidev0.1"
        elif not (output.shared_bus and other.shared_bus):
            fault = "are on one SPI bus, but only one has shared_bus = true; gate both strips, and set it on both"
        else:
            continue
        report.error(f"{pair} {fault}", "device")
        return


def _check_bus(output: Output, earlier: list[Output], board: Board, report: Report) -> None:
    bus, selects = output.bus, selects_needed(output)
    if not bus or bus.number == board.eeprom_bus:
        return
    if board.lacks(bus.number):
        devices = ", ".join(each.device for each in board.usable_buses())
        report.warn(
            f"{output.device}: a {board.title} has no SPI bus {bus.number}; it has {devices}", "device", topic="device"
        )
        return
    if bus.selects and selects > len(bus.selects):
        devices = " and ".join(f"spidev{bus.number}.{select}" for select in range(len(bus.selects)))
        report.warn(
            f"{output.device}: a {board.title} has no such device; that bus has {devices}", "device", topic="device"
        )
    for other in earlier:
        if not other.bus or other.bus.number == bus.number or board.lacks(other.bus.number):
            continue
        if pins := bus.shared_pins(other.bus, selects, selects_needed(other)):
            report.warn(
                f"{output.device} clashes with {other.device} of output {show(other.name)}: both need "
                f"{', '.join(map(str, pins))}, so only one can be switched on; move one to another bus",
                "device",
                topic="pins",
            )


def _check_dma(output: Output, board: Board, report: Report) -> None:
    bus, wire = output.bus, output.profile.wire
    if not bus or bus.dma or not isinstance(wire, SingleWire) or board.lacks(bus.number):
        return
    better = [each.device for each in board.usable_buses() if each.dma]
    remedy = f"use {' or '.join(better)}, or a clocked chip" if better else "use a clocked chip, or another board"
    report.warn(f"{output.device} has no DMA, so {interrupt_risk(output)}; {remedy}", "device", topic="dma")
    if output.timing.gap and (output.inverter != wire.inverted or output.parameters):
        what = "the long pulse of unverified_parameters" if output.parameters else "a line that MOSI must rest high for"
        report.warn(f"the gaps between bytes on {output.device} break {what}, if MOSI drops during them", "device")


def interrupt_risk(output: Output) -> str:
    """What a single-wire strip risks on a bus without DMA."""
    if output.slack_us is None:
        return "each frame depends on interrupt timing, and a late interrupt can glitch single-wire LEDs"
    if not output.slack_us:
        return "each frame depends on interrupt timing with no slack, and single-wire LEDs are likely to glitch"
    return (
        f"each frame depends on interrupt timing, and an interrupt more than {output.slack_us:.0f} us late "
        "can glitch single-wire LEDs"
    )


def _check_dma_channels(groups: dict[int | str, list[Output]], board: Board, report: Report) -> None:
    """Which bus goes without depends on the order in which the kernel finds them."""
    numbers = [number for number in groups if isinstance(number, int) and not board.lacks(number)]
    single_wire = any(output.timing.symbols for number in numbers for output in groups[number])
    if board.dma_buses and len(numbers) > board.dma_buses and single_wire and set(numbers) - set(board.running.dma):
        report.warn(
            f"a {board.title} has DMA for {board.dma_buses} SPI buses, so one of these {len(numbers)} has no DMA, "
            "and a late interrupt can glitch single-wire LEDs there; `pixelbridge doctor` on the board says which"
        )


def _check_gate(output: Output, report: Report) -> None:
    """A closed gate leaves its line to the pull-down resistor."""
    if not output.shared_bus:
        return
    if output.inverter != getattr(output.profile.wire, "inverted", False):
        report.warn("shared_bus: this strip's MOSI must rest high, so its gate needs a pull-up, not a pull-down")
    if output.spi_mode >= 2 and not output.timing.symbols:
        report.warn("shared_bus: this strip's clock rests high, so its gate needs a pull-up, not a pull-down")


def _check_rate(output: Output, outputs: list[Output], report: Report) -> None:
    if output.max_fps >= MIN_SMOOTH_FPS or (output.lane and output is not longest_lane(outputs)):
        return
    among = "lanes" if output.lane else "SPI buses"
    sharing = " with the strips that share its bus" * bool(output.wait_seconds)
    faster = ", or raise speed_hz" * (not output.timing.symbols)
    report.warn(
        f"{output.leds:,} LEDs reach only {math.floor(output.max_fps * 10) / 10:g} frames/s{sharing}, so motion "
        f"will stutter; divide the pixels among several {among} or boards{faster}",
        "pixels",
        topic="rate",
    )


def _can_dither(output: Output, report: Report) -> bool:
    if output.profile.bits > 8:
        report.warn(f"dither is off: {output.profile.name} has {output.profile.bits} bits and needs none")
        return False
    if output.max_fps < MIN_DITHER_FPS:
        where = "on the longest lane" if output.lane else "per output, or a faster clock"
        report.warn(
            f"dither is off: this strip reaches {output.max_fps:.0f} frames/s, and dithering flickers below "
            f"{MIN_DITHER_FPS}; use fewer pixels {where}"
        )
        return False
    return True
