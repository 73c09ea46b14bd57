"""pixelbridge boards: lists the boards, or shows one's buses and lanes, and how many pixels they can drive."""

import argparse
import bisect
from collections.abc import Iterator
from dataclasses import replace

from bridge.boards import BOARDS, DEFAULT_BUFSIZ, Board, Bus, detect_board, lane_device, load_board
from bridge.boards.board import Running
from bridge.boards.hats import known_hats
from bridge.chips.catalogue import load_profile
from bridge.chips.encoder import Encoder
from bridge.chips.lanes import choose_mode
from bridge.chips.profile import Profile
from bridge.chips.timing import Timing
from bridge.common.tables import Report
from bridge.common.text import print_warning, printable
from bridge.config.buses import on_this_machine
from bridge.config.lanes import lane_clock, lane_refusal
from bridge.config.schema import MAX_LEDS
from bridge.config.timing import choose_timing

FPS = 40


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("board", nargs="?", metavar="NAME", help="a built-in name, or a .toml board file")
    parser.add_argument("--chip", default="ws2812b", help="count the pixels of this chip; default: ws2812b")


def run(args: argparse.Namespace) -> int:
    warnings: list[str] = []
    profile, detected = load_profile(args.chip, warnings=warnings), detect_board()
    if args.board:
        lines = _details(on_this_machine(load_board(args.board, warnings=warnings), detected), profile)
    else:
        lines = _list(detected, profile)
    for line in lines:
        print(printable(line, 1100).rstrip())
    for warning in warnings:
        print_warning(warning)
    return 0


def _list(detected: Board, profile: Profile) -> Iterator[str]:
    rows: list[tuple[str, ...]] = [("board", "buses", "with DMA", "pixels", "lanes", "lane pixels", "covers")]
    for board in BOARDS.values():
        buses = board.usable_buses()
        pixels = sum(_most_pixels(profile, board, bus) for bus in buses)
        count = f"{len(buses)}{'+' * board.other_buses}"
        lanes = len(board.lanes), f"{len(board.lanes) * _most_lane_pixels(profile, board):,}"
        rows.append(
            (board.name, count, str(sum(bus.dma for bus in buses)), f"{pixels:,}", *map(str, lanes), board.covers)
        )
    yield from _columns(rows)
    yield ""
    yield f"Pixels are {profile.name} at {FPS} frames/s, by the time on the wire."
    yield "A + means that some such boards have more buses."
    yield "Lanes are the pins of a Raspberry Pi's display interface, in place of its buses. They are experimental."
    if detected.name != "generic":
        yield f"This machine is a {detected.name}."
    yield "`pixelbridge boards NAME` shows the pins."


def _details(board: Board, profile: Profile) -> Iterator[str]:
    buses = board.usable_buses()
    pixels = [_most_pixels(profile, board, bus) for bus in buses]
    yield f"{board.name}: {board.title}" + (f" ({board.covers})" if board.covers else "")
    yield ""
    boot = "config.txt" * any(bus.overlays for bus in buses)
    rows: list[tuple[str, ...]] = [("device", "data", "clock", "DMA", "pixels", boot)]
    for bus, count in zip(buses, pixels, strict=True):
        line = bus.switch or "".join(bus.overlays[:1])
        dma = "yes" if bus.dma else "no"
        rows.append((bus.device, str(bus.data or "?"), str(bus.clock or "?"), dma, f"{count:,}", line))
    yield from _columns(rows)
    yield ""
    yield f"Up to {sum(pixels):,} {profile.name} pixels at {FPS} frames/s, if the CPU keeps up."
    if not all(bus.dma for bus in buses):
        steady = sum(count for bus, count in zip(buses, pixels, strict=True) if bus.dma)
        yield f"{steady:,} of them have DMA. The others depend on interrupt timing, so single-wire LEDs may glitch."
    if not all(pixels):
        yield f"A bus with 0 pixels has no clock that suits {profile.name}."
    if not profile.splittable:
        yield f"A frame above {DEFAULT_BUFSIZ} bytes needs a larger spidev.bufsiz, which `pixelbridge doctor` checks."
    yield from _remarks(board, buses)
    yield from _lanes(board, profile)
    yield ""
    sources = [*board.sources, *(bus.source for bus in buses), board.dpi.source if board.dpi else ""]
    yield "The figures have not been measured. They come from:"
    yield from (f"  {source}" for source in dict.fromkeys(sources) if source)


def _remarks(board: Board, buses: tuple[Bus, ...]) -> Iterator[str]:
    if board.dma_buses and len(buses) > board.dma_buses:
        yield f"Any {board.dma_buses} of the buses can have DMA."
    for bus in buses:
        if bus.note:
            yield f"Bus {bus.number}: {bus.note.rstrip('.')}."
        for other in board.conflicts(bus):
            yield f"Bus {bus.number}: bus {other.number} has the same pins, and can only be on in its place."
        for other in buses:
            if other is not bus and other.switch and (pins := bus.shared_pins(other, 1, len(other.selects))):
                yield f"Bus {bus.number}: {other.switch} takes its {pins[0]}, and {other.overlays[0]} frees it."


def _lanes(board: Board, profile: Profile) -> Iterator[str]:
    if not board.lanes:
        return
    yield ""
    yield f"{len(board.lanes)} lanes, which are experimental. A bus that is in use keeps its pins."
    yield ""
    rows: list[tuple[str, ...]] = [("device", "data", "also a pin of")]
    for gpio, pin in board.lanes.items():
        users = [f"bus {bus.number}" for bus in board.buses if pin in bus.pins()]
        rows.append((lane_device(gpio), str(pin), ", ".join(users)))
    yield from _columns(rows)
    yield ""
    if refusal := lane_refusal(profile, board):
        yield f"Not for this chip: {refusal}."
    else:
        pixels = _most_lane_pixels(profile, board)
        yield f"Up to {pixels:,} {profile.name} pixels on each at {FPS} frames/s, {pixels * len(board.lanes):,} in all."
    yield f"`pixelbridge import xlights --hat` knows the ports of {', '.join(known_hats())}."


def _most_lane_pixels(profile: Profile, board: Board) -> int:
    if lane_refusal(profile, board):
        return 0
    clock, dpi = lane_clock([profile], board), board.dpi
    assert clock and dpi

    def too_many(leds: int) -> bool:
        mode = choose_mode(clock, [(profile, leds)], dpi.max_size)
        return not mode or mode.refresh_seconds > 1 / FPS

    return bisect.bisect(range(1, MAX_LEDS + 1), False, key=too_many)


def _most_pixels(profile: Profile, board: Board, bus: Bus) -> int:
    def frame_bytes(timing: Timing, leds: int) -> int:
        return Encoder(profile, timing, leds, (0,) * len(profile.order), min_bytes=board.dma_from_bytes).frame_bytes

    choice = choose_timing(profile, replace(board, running=Running()), bus, None, lambda _: 0, Report(""))
    if not choice:
        return 0
    limit = None if profile.splittable else board.max_transfer_bytes

    def too_many(leds: int) -> bool:
        size = frame_bytes(choice.timing, leds)
        return choice.timing.seconds(size) + profile.latch_seconds > 1 / FPS or size > (limit or size)

    return bisect.bisect(range(1, MAX_LEDS + 1), False, key=too_many)


def _columns(rows: list[tuple[str, ...]]) -> Iterator[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        yield "  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True))
