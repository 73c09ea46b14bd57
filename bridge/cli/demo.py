"""pixelbridge demo: the real service and sender on loopback, with simulated strips drawn in the terminal."""

import argparse
import asyncio
import contextlib
import shutil
import signal
import socket
import sys
import time
from pathlib import Path

import numpy as np

from bridge.boards import BOARDS
from bridge.cli.options import between
from bridge.common.errors import UserError
from bridge.config.load import build_config
from bridge.model import VIRTUAL, Config
from bridge.net.sender import Show, play
from bridge.outputs.strand import Strand
from bridge.outputs.virtual import VirtualDevice
from bridge.protocols import PROTOCOLS, TITLES
from bridge.service import Service

_SECONDS_WITHOUT_TERMINAL = 2.0
_LABEL_COLUMNS = 36
_HIDE_CURSOR, _SHOW_CURSOR, _PLAIN = "\x1b[?25l", "\x1b[?25h", "\x1b[0m"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--seconds", type=between(0.1, 1e9), help="default: until Ctrl-C, or 2 without a terminal")


def run(args: argparse.Namespace) -> int:
    live = sys.stdout.isatty()
    pixels = max(8, min(60, shutil.get_terminal_size().columns - _LABEL_COLUMNS - 1))
    shows = {
        "sk9814": Show("sacn", "rainbow", pixels, 1),
        "sk9818": Show("artnet", "chase", pixels, 0, (255, 140, 0)),
        "sk6803rg": Show("ddp", "order", pixels, 0),
        "sk6112mini-rg": Show("sacn", "chase", pixels, 2, (0, 170, 255)),
        "sk9822-ec20": Show("artnet", "rainbow", pixels, 1),
    }
    # Not uvloop: the sender uses asyncio-dgram, which needs the standard loop.
    try:
        asyncio.run(_demo(shows, args.seconds or (None if live else _SECONDS_WITHOUT_TERMINAL), live))
    except ExceptionGroup as group:
        if group.subgroup(BrokenPipeError):
            raise BrokenPipeError from None
        raise
    return 0


def _config(shows: dict[str, Show]) -> Config:
    with contextlib.ExitStack() as held:
        ports = []
        for kind in [socket.SOCK_STREAM] + [socket.SOCK_DGRAM] * len(PROTOCOLS):
            probe = held.enter_context(socket.socket(socket.AF_INET, kind))
            probe.bind(("127.0.0.1", 0))
            ports.append(probe.getsockname()[1])
    network = {f"{protocol}_port": port for protocol, port in zip(PROTOCOLS, ports[1:], strict=True)}
    outputs = [
        {"name": chip, "device": VIRTUAL, "chip": chip, "pixels": show.pixels}
        | {show.protocol: {"offset" if show.protocol == "ddp" else "universe": show.start}}
        for chip, show in shows.items()
    ]
    table = {"name": "demo", "http": {"listen": f"127.0.0.1:{ports[0]}"}, "output": outputs}
    return build_config(table | {"network": network | {"interface": "lo"}}, Path("demo"), BOARDS["generic"])


async def _demo(shows: dict[str, Show], seconds: float | None, live: bool) -> None:
    config, stop = _config(shows), asyncio.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    service = Service(config)
    async with service.running(), asyncio.TaskGroup() as group:
        ports, strands = config.network.ports, service.state.bank.strands
        senders = [group.create_task(play(show, "127.0.0.1", ports[show.protocol], None)) for show in shows.values()]
        print("Packets in over loopback, SPI bytes out, read back by a model of each chip.")
        print(f"Status page: http://127.0.0.1:{config.http.port}/{'   Ctrl-C ends the demo.' * live}\n")
        ends_at = time.monotonic() + (seconds or float("inf"))
        redraw = ""
        try:
            while time.monotonic() < ends_at and not stop.is_set():
                if live:
                    print(_HIDE_CURSOR + redraw + _picture(shows, strands), flush=True)
                    redraw = f"\x1b[{2 * len(shows) - 1}F"
                await asyncio.sleep(0.04)
            print(redraw + _picture(shows, strands))
        finally:
            print(_SHOW_CURSOR * live, end="", flush=True)
        problems = [s.error or f"{name}: no frame arrived" for name, s in strands.items() if s.error or s.frames < 2]
        for sender in senders:
            sender.cancel()
    if problems and not stop.is_set():
        raise UserError(*problems)


def _picture(shows: dict[str, Show], strands: dict[str, Strand]) -> str:
    rows = []
    for chip, strand in strands.items():
        label = f"{chip:<14}{TITLES[shows[chip].protocol]:<8}{strand.frames:>6} frames"
        rows.append(f"{label:<{_LABEL_COLUMNS}}{_leds(strand)}{_PLAIN}")
    return "\n\n".join(rows)


def _leds(strand: Strand) -> str:
    device, output = strand.device, strand.strip.output
    if not isinstance(device, VirtualDevice) or not device.latched:
        return ""
    rgb = device.latched.codes[:, [output.order.index(letter) for letter in "RGB"]] >> (output.profile.bits - 8)
    # A dark LED is drawn dim grey, so that the strip stays visible.
    return "".join(f"\x1b[38;2;{red};{green};{blue}m●" for red, green, blue in np.maximum(rgb, 36))
