"""pixelbridge probe: asks a chain of LEDs for its length and current class."""

import argparse
import contextlib
import ctypes
import errno
import fcntl
import json
import struct
import sys
from pathlib import Path

from bridge.boards import DEFAULT_BUFSIZ, Board, bufsiz_remedy, detect_board, load_board, read_bufsiz
from bridge.chips.catalogue import chip_names, load_profile
from bridge.chips.status import Chain, StatusQuery
from bridge.common.errors import UserError
from bridge.common.text import counted, number_ranges, printable
from bridge.config.buses import on_this_machine
from bridge.config.lanes import lane_of
from bridge.config.load import build_config
from bridge.model import VIRTUAL, Output
from bridge.outputs.faults import explain
from bridge.outputs.spi import open_spi

UNPROVEN = "probe is unproven on hardware: it has only been checked against the datasheet in simulation"

_MOST_BYTES = 65532  # what most controllers send without a pause
_ALIGNMENT = 128  # spidev rounds a full-duplex transfer up to this before it compares with bufsiz
_SPI_IOC_MESSAGE_1 = 0x40206B00


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("device", metavar="DEVICE", help="such as /dev/spidev0.0")
    parser.epilog = (
        "Wiring: MOSI goes through a 5 V level shifter and then 1.5 kOhm to the first LED's DIN. From DIN, 10 kOhm "
        "leads to MISO, and from there 15 kOhm to the common ground. Never join DIN straight to MISO: 5 V damages "
        "the board."
    )
    parser.add_argument("--chip", help="a built-in name, or a .toml profile; default: the built-in one that answers")
    parser.add_argument("--board", metavar="BOARD", help="as in a config; default: detected")
    parser.add_argument("--json", action="store_true", help="print the answer as JSON")


def run(args: argparse.Namespace) -> int:
    print(f"note: {UNPROVEN}", file=sys.stderr)
    board = on_this_machine(load_board(args.board), detect_board()) if args.board else detect_board()
    output = _output(args.device, args.chip, board)
    if output.bus and not output.bus.dma:
        print(f"warning: {output.device} has no DMA, and its gaps may spoil the request and the count", file=sys.stderr)
    bufsiz = read_bufsiz() or DEFAULT_BUFSIZ
    limit = min(board.max_transfer_bytes or _MOST_BYTES, _MOST_BYTES)
    query = StatusQuery(output.profile, board.clock, min(bufsiz, limit) // _ALIGNMENT * _ALIGNMENT)
    try:
        heard = _exchange(output.device, query.speed_hz, query.request)
    except OSError as error:
        raise UserError(_explain(error, output, len(query.request))) from None
    chain = query.decode(heard)
    print(_as_json(chain, output) if args.json else _as_text(chain, output))
    if not chain.complete:
        remedy = bufsiz_remedy(_MOST_BYTES) if bufsiz < limit else "probe it in shorter pieces"
        print(
            f"warning: the chain may be longer than one transfer of {len(query.request)} bytes can hear; {remedy}",
            file=sys.stderr,
        )
    return 0


def _output(device: str, chip: str | None, board: Board) -> Output:
    """The device as a config would describe it, so that its faults read the same."""
    if lane_of(device):
        raise UserError("a lane cannot hear an answer; wire the strip to an SPI bus, such as /dev/spidev0.0")
    if not chip or not load_profile(chip).status:
        answering = [name for name in chip_names() if load_profile(name).status]
        if chip or len(answering) != 1:
            raise UserError(f"only chips with a [status] table can answer; use --chip {' or '.join(answering)}")
        chip = answering[0]
    table = {"name": "probe", "device": device, "chip": chip, "pixels": 1, "ddp": {}}
    output = build_config({"output": [table]}, Path("command line"), board).outputs[0]
    if output.device == VIRTUAL:
        raise UserError("a virtual strip cannot answer; name a device like /dev/spidev0.0")
    return output


def _exchange(device: str, speed_hz: int, data: bytes) -> bytes:
    """One full-duplex transfer. py-spidev's xfer2 stops at 4096 bytes, and its xfer3 splits, losing pulses."""
    sent, heard = ctypes.create_string_buffer(data, len(data)), ctypes.create_string_buffer(len(data))
    transfer = struct.pack("=QQIIHB5x", ctypes.addressof(sent), ctypes.addressof(heard), len(data), speed_hz, 0, 8)
    with contextlib.closing(open_spi(device, speed_hz)) as spi:
        if fcntl.ioctl(spi.fileno(), _SPI_IOC_MESSAGE_1, bytearray(transfer)) != len(data):
            raise OSError(errno.EIO, "only part of the transfer took place")
    return heard.raw


def _explain(error: OSError, output: Output, length: int) -> str:
    if error.errno == errno.EMSGSIZE:
        return f"device {output.device} cannot take {length} bytes in one transfer; {bufsiz_remedy(length)}"
    if error.errno in (errno.ENOTTY, errno.EISDIR):
        return f"device {output.device} is not an SPI device; name one like /dev/spidev0.0"
    return explain(error, output).removeprefix(f'output "{output.name}": ')


def _as_text(chain: Chain, output: Output) -> str:
    count = "at least " * (not chain.complete) + counted(len(chain.classes_ma), "LED")
    lines = [printable(f"{count} on {output.device}", 1100)]
    for ma in sorted(set(chain.classes_ma)):
        places = [place for place, each in enumerate(chain.classes_ma, 1) if each == ma]
        lines.append(f"  {ma:g} mA class: LED{'s' * (len(places) > 1)} {number_ranges(places)}")
    return "\n".join(lines)


def _as_json(chain: Chain, output: Output) -> str:
    return json.dumps(
        {
            "device": output.device,
            "chip": output.profile.name,
            "leds": len(chain.classes_ma),
            "complete": chain.complete,
            "classes_ma": chain.classes_ma,
            "note": UNPROVEN,
        }
    )
