"""pixelbridge send: plays a test pattern to any receiver."""

import argparse
import asyncio
import math
import re

from bridge.cli.options import between, resolve
from bridge.config.schema import MAX_LEDS
from bridge.errors import UserError
from bridge.net.interfaces import list_interfaces
from bridge.net.sender import MULTICAST, Show, play
from bridge.pixels.patterns import COLOUR_NAMES, PATTERNS, Rgb
from bridge.protocols import PORTS, PROTOCOLS, SLOTS, TITLES, UNIVERSES
from bridge.text import counted, number_ranges

_ORDER_ADVICE = (
    "You should see 1 red, 2 green and 3 blue LEDs, repeating. If not, note the colours that the 1, the 2 and the 3 "
    "have. In the output's order, replace R by the first, G by the second and B by the third."
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("host", metavar="HOST", help='the receiver, or "multicast" for sACN\'s groups')
    add("--protocol", type=str.lower, choices=PROTOCOLS, default="sacn", help="default: sacn")
    add("--pattern", choices=PATTERNS, default="rainbow", help="default: rainbow; order tests the colour order")
    add("--colour", "--color", type=_colour, default="red", help="of solid and chase: a name, ff8000 or 255,128,0")
    add("--brightness", type=between(0.0, 1.0), default=1.0, help="0 to 1")
    add("--pixels", type=between(1, MAX_LEDS), default=170, help="default: 170")
    add("--universe", type=between(0, 63999), help="the first; default: 1 for sACN, 0 for Art-Net")
    add("--channel", type=between(1, SLOTS), default=1, help="the first; default: 1")
    add("--universe-size", type=between(1, SLOTS), help="default: the most whole pixels that fit 512")
    add("--offset", type=between(0, 2**31), default=0, help="DDP's first byte; default: 0")
    add("--input-order", type=_order, default="RGB", help="default: RGB; RGBW for four channels per pixel")
    add("--input-bits", type=int, choices=(8, 16), default=8)
    add("--priority", type=between(0, 200), default=100, help="sACN's; default: 100")
    add("--fps", type=between(0.1, 1000.0), default=40.0, help="default: 40")
    add("--seconds", type=between(0.0, 1e9), default=10.0, help="default: 10; 0 plays until Ctrl-C")
    add("--interface", help="where multicast goes out; default: every network")
    add("--port", type=between(1, 65535), help="default: the protocol's own")


def run(args: argparse.Namespace) -> int:
    title, port = TITLES[args.protocol], args.port or PORTS[args.protocol]
    if args.host == MULTICAST and args.protocol != "sacn":
        raise UserError(f"{title} has no multicast; name the receiver's address")
    host = MULTICAST if args.host == MULTICAST else resolve(args.host)
    show, where = _show(args)
    vias = _multicast_addresses(args.interface) if host == MULTICAST else [None]
    print(f"Sending {args.pattern} for {counted(args.pixels, 'pixel')} to {host} port {port}: {title} {where}")
    if args.pattern == "order":
        print(_ORDER_ADVICE)

    async def play_all() -> int:
        return max(await asyncio.gather(*(play(show, host, port, args.seconds or None, via) for via in vias)))

    try:
        frames = asyncio.run(play_all())
    except ConnectionRefusedError:
        raise UserError(f"nothing listens on {host} UDP port {port}; start the receiver, or check --port") from None
    except OSError as error:
        raise UserError(f"cannot send to {host} ({error.strerror}); check the address and the network") from None
    print(f"Sent {counted(frames, 'frame')}")
    return 0


def _multicast_addresses(name: str | None) -> list[str]:
    """Not left to the routing table: a show network often has no default route, or has it on Wi-Fi."""
    usable = {each.name: each.addresses[0].ip for each in list_interfaces() if each.up and each.addresses}
    chosen = [ip for own, ip in usable.items() if (own == name if name else not ip.is_loopback)]
    if not chosen:
        raise UserError(f"no network to send multicast on; use --interface with one of: {', '.join(usable)}")
    return [str(ip) for ip in chosen]


def _show(args: argparse.Namespace) -> tuple[Show, str]:
    per_pixel = len(args.input_order) * args.input_bits // 8
    size = args.universe_size or SLOTS // per_pixel * per_pixel
    start, where = args.offset, f"offset {args.offset}"
    if args.protocol != "ddp":
        legal = UNIVERSES[args.protocol]
        start = legal[0] if args.universe is None else args.universe
        used = range(start, start + math.ceil((args.channel - 1 + args.pixels * per_pixel) / size))
        where = f"universe{'s' * (len(used) > 1)} {number_ranges(used)}"
        if used[0] not in legal or used[-1] not in legal:
            raise UserError(f"{TITLES[args.protocol]} has {legal[0]}-{legal[-1]}, not {where}; change --universe")
    names = ("protocol", "pattern", "pixels", "colour", "brightness", "channel", "input_order", "input_bits")
    chosen = {name: getattr(args, name) for name in (*names, "priority", "fps")}
    return Show(start=start, universe_size=size, **chosen), where


def _colour(text: str) -> Rgb:
    text = text.lower().removeprefix("#")
    if text in COLOUR_NAMES:
        return COLOUR_NAMES[text]
    parts = []
    if re.fullmatch(r"[0-9a-f]{6}", text):
        parts = list(bytes.fromhex(text))
    elif re.fullmatch(r"\d{1,3},\d{1,3},\d{1,3}", text):
        parts = [int(part) for part in text.split(",")]
    if not parts or max(parts) > 255:
        raise argparse.ArgumentTypeError(
            f"{text!r} is not a colour; use ff8000, 255,128,0 or {', '.join(COLOUR_NAMES)}"
        )
    return parts[0], parts[1], parts[2]


def _order(text: str) -> str:
    if not re.fullmatch(r"[RGBWC]{1,5}", text.upper()):
        raise argparse.ArgumentTypeError(f"{text!r} is not a colour order; use letters from RGBWC")
    return text.upper()
