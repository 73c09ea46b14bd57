"""pixelbridge init: writes a commented config from a few questions, or from flags."""

import argparse
import os
import secrets
import shlex
from collections.abc import Callable
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any

import tomlkit

from bridge.boards import Board, detect_board, is_board_file, load_board
from bridge.boards.board import LANES_BEST_FIRST, lane_device
from bridge.chips.catalogue import chip_names, is_profile_file, load_profile
from bridge.cli.link import print_link
from bridge.cli.options import (
    LOCAL_CONFIG,
    add_config_argument,
    advise_sudo,
    between,
    default_config,
    keep_abbreviations,
    protocol_among,
)
from bridge.common.errors import UserError
from bridge.common.files import parse_toml, write_new
from bridge.common.text import print_warning, printable
from bridge.config.buses import on_this_machine
from bridge.config.devices import likely_device
from bridge.config.lanes import lane_of, lane_refusal
from bridge.config.load import build_config
from bridge.config.schema import MAX_LEDS
from bridge.model import VIRTUAL, Config
from bridge.pixels.power import worst_case_ma
from bridge.protocols import PROTOCOLS, UNIVERSES

_TEMPLATE = """\
# After a change, `pixelbridge check` this file. The page's editor explains every key.

# The name that consoles show. Default: the host name.
{name}
# `pixelbridge boards` lists them. Default: detected.
{board}

[network]
# Listen on one interface only. Default: all.
{interface}

[http]
# The status page, /metrics and /healthz.
listen = "0.0.0.0:9454"
# The page's buttons need this secret. Without one, the page is read-only.
{token}
# The token may also change this file and the sequences, from the page.
allow_edit = true

# One strip. For another, repeat this table with a device on another SPI bus or lane.
[[output]]
name = "strip"
# `pixelbridge boards` shows the buses, and the lanes such as "dpi:18". "virtual" runs without LEDs.
{device}
# `pixelbridge chips` lists the others.
{chip}
{pixels}

# Where the first pixel's data starts, numbered as on the wire. Further universes follow by themselves.
{sacn}
{artnet}
{ddp}

# What the supply and the wires can carry. Brighter frames are dimmed to fit.
{max_current_ma}
# If the colours are swapped, `pixelbridge send HOST --pattern order` tells the strip's order.
{order}
# When the sender stops: "hold", "blackout" or "fade".
# on_loss = "hold"
# brightness = 1.0
# reverse = false
"""


@dataclass(frozen=True)
class Answers:
    chip: str = "apa102"  # with `pixels`, a stand-in that lets the earlier answers be checked
    pixels: int = 1
    device: str | None = None
    protocol: str = "all"
    universe: int | None = None
    max_current_ma: int | None = None
    order: str | None = None
    name: str | None = None
    interface: str | None = None
    board: str | None = None
    token: str = field(default_factory=lambda: secrets.token_urlsafe(18))


def _chip(text: str) -> str:
    """A profile file is named from here, but the config would look for it beside itself."""
    return str(Path(text).absolute()) if is_profile_file(text) else text


def _board_name(text: str) -> str:
    return str(Path(text).absolute()) if is_board_file(text) else text.lower()


# Each answer's parser, its question, and the default that the question shows if it has one.
_QUESTIONS: dict[str, tuple[Callable[[str], Any], str, str]] = {
    "chip": (_chip, "LED chip, such as ws2812b (? lists them)", ""),
    "pixels": (between(1, MAX_LEDS), "Number of pixels", ""),
    "device": (str, "Device, or virtual for none", "the best"),
    "protocol": (protocol_among(*PROTOCOLS, "all"), "Protocol: sacn, artnet, ddp or all", Answers.protocol),
    "universe": (between(0, 63999), "First universe", "the lowest"),
    "max_current_ma": (between(1, 10_000_000), "Milliamps that the LEDs' supply can give", "no limit"),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "With --chip and --pixels, no questions are asked. An existing file is never replaced."
    add_config_argument(parser, text=f"the new file; default: {LOCAL_CONFIG}", also=("-o", "--output"))
    for key, text in (
        ("chip", "a name from `pixelbridge chips`, or a .toml profile"),
        ("pixels", "how many the strip has"),
        ("device", "default: the board's best bus; dpi:18 is the lane on GPIO 18; virtual runs without LEDs"),
        ("protocol", "sacn, artnet, ddp or all; default: all"),
        ("universe", "the first; default: 1 for sACN, 0 for Art-Net"),
        ("max_current_ma", "what the supply can give; default: no limit"),
    ):
        parser.add_argument(f"--{key.replace('_', '-')}", type=_QUESTIONS[key][0], help=text)
    parser.add_argument("--order", type=str.upper, help="the strip's colour order; default: the chip's")
    parser.add_argument("--name", help="shown in discovery; default: the host name")
    parser.add_argument("--interface", help="listen on this one only; default: all")
    parser.add_argument("--board", type=_board_name, help="from `pixelbridge boards`; default: this one")
    parser.add_argument("--no-link", action="store_true", help="do not print the status page's link, with its token")
    parser.add_argument("--quiet", action="store_true", help="print neither the link nor the next commands")
    keep_abbreviations(parser, "--c", dest="chip", type=_chip)
    keep_abbreviations(parser, "--n", dest="name")


def run(args: argparse.Namespace) -> int:
    path = args.config or LOCAL_CONFIG
    _check_target(path)
    given = {key.name: value for key in fields(Answers) if (value := getattr(args, key.name, None)) is not None}
    answers = Answers(**given) if {"chip", "pixels"} <= set(given) else _interview(given, path)
    text, config = _compose(answers, path)
    write_new(path, text, mode=0o600)
    output = config.outputs[0]
    pin = config.board.lanes[output.lane] if output.lane else output.bus and output.bus.data
    wire = f", with the data wire on {pin}" if pin else ""
    print(printable(f"Wrote {path}: {output.leds} x {output.profile.name} on {output.device}{wire}", 1000))
    print(f"Full white draws about {worst_case_ma(output) / 1000:.2f} A.")
    if output.profile.caution:
        print(printable(f"Caution: {output.profile.caution}", 1000))
    for notice in config.notices:
        print_warning(notice.text)
    if args.quiet:
        return 0
    if not args.no_link:
        print("Once it runs, its page is here:")
        print_link(config.http)
    _print_next(config)
    return 0


def _print_next(config: Config) -> None:
    default = default_config()
    named = "" if default and default.resolve() == config.path.resolve() else f" {shlex.quote(str(config.path))}"
    output, steps = config.outputs[0], {}
    if output.lane:
        steps[f"sudo pixelbridge doctor{named} --fix-boot"] = "sets the lanes up, from the next boot on"
    elif output.on_spi:
        steps[f"pixelbridge doctor{named}"] = "checks this machine, and names the boot settings that it lacks"
    steps[f"pixelbridge run{named}"] = "lights the LEDs, until Ctrl-C"
    steps[f"pixelbridge export systemd{named} -o unit"] = "has it start at every boot"
    for number, (command, effect) in enumerate(steps.items()):
        print(printable(f"{'Then' if number else 'Next'}: {command}   # {effect}", 1000))
    if output.lane:
        advise_sudo()


def _check_target(path: Path) -> None:
    """Before the questions, so that no answers are wasted."""
    if os.path.lexists(path):
        raise UserError(f"{path}: exists already and was left as it is; edit it, or choose another name")
    if not os.access(path.parent, os.W_OK):
        raise UserError(f"{path}: cannot be created; check that its folder exists and that you may write there")


def _interview(given: dict[str, Any], path: Path) -> Answers:
    answers = Answers(board=given.get("board"))
    for key in _QUESTIONS:
        if key in given:
            answers = replace(answers, **{key: given[key]})
            _compose(answers, path)
        elif key != "universe" or answers.protocol in UNIVERSES:
            answers = _ask(key, answers, path)
    return replace(answers, **given)


def _ask(key: str, answers: Answers, path: Path) -> Answers:
    parse, question, default = _QUESTIONS[key]
    if key == "universe":
        default = "1" if answers.protocol == "sacn" else "0"
    if key == "device":
        default = _offer_buses(_board(answers))
        _offer_lanes(_board(answers), answers.chip)
    while True:
        try:
            reply = input(f"{question}{f' [{default}]' if default else ''}: ").strip()
        except (EOFError, UnicodeError):
            print()
            raise UserError(
                "no answer, so nothing was written; to skip the questions, give --chip and --pixels"
            ) from None
        if not reply and default:
            return answers
        if key == "chip" and reply in ("", "?"):
            print(" ".join(chip_names()))
            continue
        try:
            candidate = replace(answers, **{key: parse(reply)})
            _compose(candidate, path)
        except (argparse.ArgumentTypeError, UserError) as error:
            for line in str(error).split("\n"):
                print(printable(line.removeprefix(f'{path}: output "strip": '), 1000))
        else:
            return candidate


def _board(answers: Answers) -> Board:
    return on_this_machine(load_board(answers.board), detect_board()) if answers.board else detect_board()


def _offer_buses(board: Board) -> str:
    """Returns the best."""
    buses = board.usable_buses()
    if board.name != "generic":
        print(printable(f"The SPI buses of the {board.title}:"))
        for bus in buses:
            pins = [f"{name} on {pin}" for name, pin in (("data", bus.data), ("clock", bus.clock)) if pin]
            facts = ", ".join(pins + ["no DMA, so best for clocked chips"] * (not bus.dma))
            print(printable(f"  {bus.device}  {facts}".rstrip()))
    return buses[0].device


def _offer_lanes(board: Board, chip: str) -> None:
    if not lane_refusal(load_profile(chip), board):
        first = LANES_BEST_FIRST[0]
        print(f"For more strips than buses, {len(board.lanes)} lanes of the display interface, which are experimental:")
        print(
            f"  {lane_device(first)}  data on {board.lanes[first]}; `pixelbridge boards {board.name}` lists the others"
        )


def _device(typed: str | None, board: Board) -> str:
    if typed is None:
        return board.usable_buses()[0].device
    if typed.lower() != VIRTUAL and not typed.startswith("/") and lane_of(typed) is None:
        advice = likely_device(typed, board) or f"use a path like {board.usable_buses()[0].device}, or virtual"
        raise UserError(f"{typed!r} is not an SPI device or a lane; {advice}")
    return typed


def _compose(answers: Answers, path: Path) -> tuple[str, Config]:
    """The file's text, checked as the service would check it."""
    if answers.protocol == "ddp" and answers.universe is not None:
        raise UserError("DDP has no universes; leave out --universe")
    if answers.universe == 0 and answers.protocol != "artnet":
        raise UserError("sACN's universes are 1 to 63999, and only Art-Net has a 0; use 1, or --protocol artnet")
    profile, board = load_profile(answers.chip), _board(answers)
    addresses = {
        protocol: f"{protocol} = {{ universe = {legal[0] if answers.universe is None else answers.universe} }}"
        for protocol, legal in UNIVERSES.items()
    } | {"ddp": "ddp = { offset = 0 }"}
    text = _TEMPLATE.format(
        name=_line("name", answers.name, "porch"),
        interface=_line("interface", answers.interface, "eth0"),
        device=_line("device", _device(answers.device, board)),
        board=_line("board", answers.board, "pi4" if board.name == "generic" else board.name),
        token=_line("token", answers.token),
        chip=_line("chip", answers.chip if is_profile_file(answers.chip) else profile.name),
        pixels=_line("pixels", answers.pixels),
        max_current_ma=_line("max_current_ma", answers.max_current_ma, 4000),
        order=_line("order", answers.order, profile.order),
        **{key: line if answers.protocol in (key, "all") else f"# {line}" for key, line in addresses.items()},
    )
    return text, build_config(parse_toml(text, str(path)), path, detect_board())


def _line(key: str, value: str | int | None, example: str | int = "") -> str:
    if isinstance(value, str) and not value.isprintable():
        raise UserError(f"{key} {value!r} has characters that cannot be shown; retype it")
    return f"{'# ' * (value is None)}{key} = {tomlkit.item(example if value is None else value).as_string()}"
