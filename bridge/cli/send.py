"""pixelbridge send: plays a test pattern to any receiver."""

import argparse
import asyncio
import re
import sys
from dataclasses import replace
from ipaddress import IPv4Address

from bridge.cli.options import add_config_argument, between, default_config, protocol_among, resolve
from bridge.common.errors import UserError
from bridge.common.text import counted, either, print_warning, printable, universes_in_words
from bridge.config.load import load_config
from bridge.config.schema import MAX_LEDS
from bridge.model import Config
from bridge.net.interfaces import list_interfaces
from bridge.net.sender import MULTICAST, Show, patch_outputs, play
from bridge.pixels.patterns import COLOUR_NAMES, PATTERNS, Rgb
from bridge.protocols import PORTS, SLOTS, TITLES, UNIVERSES, Protocol

_PROTOCOLS: tuple[Protocol, ...] = ("sacn", "artnet", "ddp")  # the preferred first
_STRIP_FLAGS = ("pixels", "universe", "channel", "universe_size", "offset", "input_order", "input_bits")
_COLOURED = ("solid", "chase")
_ORDER_ADVICE = (
    "You should see 1 red, 2 green and 3 blue LEDs, repeating. If not, note the colours that the 1, the 2 and the 3 "
    "have. In the output's order, replace R by the first, G by the second and B by the third."
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("host", metavar="HOST", nargs="?", default="localhost", help='default: localhost; or "multicast" for sACN')
    add_config_argument(parser, positional=False, text="light what this config drives")
    add("--protocol", type=protocol_among(*_PROTOCOLS), help="sacn, artnet or ddp; default: the config's, or sacn")
    add("--pattern", type=_pattern, help=f"{', '.join(PATTERNS)} or a colour; default: rainbow, or solid with --colour")
    add("--colour", "--color", type=_colour, help="of solid and chase: a name, ff8000 or 255,128,0; default: red")
    add("--brightness", type=between(0.0, 1.0), default=1.0, help="0 to 1")
    add("--priority", type=between(0, 200), default=100, help="sACN's; default: 100")
    add("--fps", type=between(0.1, 1000.0), default=40.0, help="default: 40")
    add("--seconds", type=between(0.0, 1e9), default=10.0, help="default: 10; 0 plays until Ctrl-C")
    add("--interface", help="where multicast goes out; default: every network")
    add("--port", type=between(1, 65535), help="default: the config's, or the protocol's own")
    add = parser.add_argument_group("one strip, in place of a config").add_argument
    add("--pixels", type=between(1, MAX_LEDS), help="default: 170")
    add("--universe", type=between(0, 63999), help="the first; default: 1 for sACN, 0 for Art-Net")
    add("--channel", type=between(1, SLOTS), help="the first; default: 1")
    add("--universe-size", type=between(1, SLOTS), help="default: the most whole pixels that fit 512")
    add("--offset", type=between(0, 2**31), help="DDP's first byte; default: 0")
    add("--input-order", type=_order, help="default: RGB; RGBW for four channels per pixel")
    add("--input-bits", type=int, choices=(8, 16), help="default: 8")


def run(args: argparse.Namespace) -> int:
    if args.host == MULTICAST and args.protocol not in (None, "sacn"):
        raise UserError(f"{TITLES[args.protocol]} has no multicast; name the receiver's address")
    protocol: Protocol | None = "sacn" if args.host == MULTICAST else args.protocol
    look, config = _look(args), _config(args, protocol)
    host = MULTICAST if args.host == MULTICAST else resolve(args.host)
    if config:
        shows, what = _config_shows(look, config, protocol), f"the outputs of {config.path}"
        host = _reachable(host, config)
    else:
        shows = [_strip_show(look, args, protocol or "sacn")]
        what = counted(shows[0].pixels, "pixel")
    if args.port and len(shows) > 1:
        raise UserError("this config needs several protocols, and --port is for one; choose it with --protocol")
    ports = {show.protocol: args.port or (config.network.ports if config else PORTS)[show.protocol] for show in shows}
    vias = _multicast_addresses(args.interface) if host == MULTICAST else [None]
    for show in shows:
        where = f"{host} port {ports[show.protocol]}: {TITLES[show.protocol]} {_addresses(show)}"
        print(printable(f"Sending {look.pattern} for {what} to {where}", 1500))
    if look.pattern == "order":
        print(_ORDER_ADVICE)
    sys.stdout.flush()

    async def play_all() -> list[int]:
        jobs = [_play(show, host, ports[show.protocol], args.seconds, via) for show in shows for via in vias]
        return await asyncio.gather(*jobs)

    print(f"Sent {counted(max(asyncio.run(play_all())), 'frame')}")
    return 0


async def _play(show: Show, host: str, port: int, seconds: float, via: str | None) -> int:
    try:
        return await play(show, host, port, seconds or None, via)
    except ConnectionRefusedError:
        raise UserError(f"nothing listens on {host} UDP port {port}; start the receiver, or check --port") from None
    except OSError as error:
        raise UserError(f"cannot send to {host} ({error.strerror}); check the address and the network") from None


def _look(args: argparse.Namespace) -> Show:
    """All that does not depend on the receiver."""
    pattern, colour = args.pattern or ("solid" if args.colour else "rainbow"), args.colour
    if not isinstance(pattern, str):
        if colour not in (None, pattern):
            raise UserError("--pattern and --colour name different colours; give one")
        pattern, colour = "solid", pattern
    if colour and pattern not in _COLOURED:
        print_warning(f"{pattern} has its own colours; --colour is for {either(_COLOURED)}")
    return Show(
        "sacn",
        pattern,
        colour=colour or COLOUR_NAMES["red"],
        brightness=args.brightness,
        priority=args.priority,
        fps=args.fps,
    )


def _config(args: argparse.Namespace, protocol: Protocol | None) -> Config | None:
    """The default config gives way to any flag that describes another receiver."""
    flags = [f"--{name.replace('_', '-')}" for name in _STRIP_FLAGS if getattr(args, name) is not None]
    if args.config and flags:
        raise UserError(f"the config gives the addresses and lengths; leave out {flags[0]}, or --config")
    if args.config:
        return load_config(args.config)
    if flags or args.port or not (path := default_config()):
        return None
    try:
        config = load_config(path)
    except UserError as error:
        print_warning(f"{path} is not used, so some LEDs may stay dark: {error.problems[0]}")
        return None
    return config if protocol in (None, *config.protocols) else None


def _config_shows(look: Show, config: Config, protocol: Protocol | None) -> list[Show]:
    if protocol and protocol not in config.protocols:
        used = either(TITLES[each] for each in _PROTOCOLS if each in config.protocols)
        raise UserError(f"{config.path}: no output listens to {TITLES[protocol]}; send {used} to the bridge's address")
    for output in config.outputs:
        if protocol and any(protocol not in segment.addresses for segment in output.segments):
            print_warning(
                f'output "{output.name}" has LEDs without an address for {TITLES[protocol]}; they are left out'
            )
    patches = patch_outputs(config, [protocol] if protocol else _PROTOCOLS)
    return [replace(look, protocol=each, patched=patch) for each, patch in patches.items()]


def _reachable(host: str, config: Config) -> str:
    """A bridge that is bound to one interface does not hear loopback, but does hear its own address there."""
    if host == MULTICAST or not IPv4Address(host).is_loopback:
        return host
    for each in list_interfaces():
        if each.name == config.network.interface and each.addresses and not each.addresses[0].ip.is_loopback:
            host = str(each.addresses[0].ip)
    sender = IPv4Address("127.0.0.1" if IPv4Address(host).is_loopback else host)
    if config.network.allow and not any(sender in network for network in config.network.allow):
        print_warning(
            f"the bridge will ignore {sender}; add it to allow in [network], or use the status page's test buttons"
        )
    return host


def _strip_show(look: Show, args: argparse.Namespace, protocol: Protocol) -> Show:
    order, bits = args.input_order or "RGB", args.input_bits or 8
    per_pixel = len(order) * bits // 8
    if protocol == "ddp":
        start, unused = args.offset or 0, "--universe" * (args.universe is not None) or "--channel" * bool(args.channel)
    else:
        start = UNIVERSES[protocol][0] if args.universe is None else args.universe
        unused = "--offset" * bool(args.offset)
    if unused:
        print_warning(f"{TITLES[protocol]} has no use for {unused}; check --protocol")
    size = args.universe_size or SLOTS // per_pixel * per_pixel
    strip = replace(look, protocol=protocol, pixels=args.pixels or 170, start=start, channel=args.channel or 1)
    show = replace(strip, universe_size=size, input_order=order, input_bits=bits)
    if (legal := UNIVERSES.get(protocol)) and not (start in legal and show.patch.blocks[-1].start // SLOTS in legal):
        remedy = "for Art-Net's universe 0, add --protocol artnet" if start == 0 else "change --universe"
        raise UserError(f"{TITLES[protocol]} has {legal[0]}-{legal[-1]}, not {_addresses(show)}; {remedy}")
    return show


def _addresses(show: Show) -> str:
    blocks = show.patch.blocks
    if show.protocol == "ddp":
        return f"offset {blocks[0].start}, {counted(sum(map(len, blocks)), 'byte')}"
    return universes_in_words([block.start // SLOTS for block in blocks])


def _multicast_addresses(name: str | None) -> list[str]:
    """Not left to the routing table: a show network often has no default route, or has it on Wi-Fi."""
    usable = {each.name: each.addresses[0].ip for each in list_interfaces() if each.up and each.addresses}
    chosen = [ip for own, ip in usable.items() if (own == name if name else not ip.is_loopback)]
    if not chosen:
        raise UserError(f"no network to send multicast on; use --interface with one of: {', '.join(usable)}")
    return [str(ip) for ip in chosen]


def _pattern(text: str) -> str | Rgb:
    if text.lower() in PATTERNS:
        return text.lower()
    try:
        return _colour({"off": "black", "blackout": "black"}.get(text.lower(), text))
    except argparse.ArgumentTypeError:
        raise argparse.ArgumentTypeError(
            f"{text!r} is not a pattern; use {either([*PATTERNS, *COLOUR_NAMES])}"
        ) from None


def _colour(text: str) -> Rgb:
    text = text.lower().replace(" ", "").removeprefix("#").removeprefix("0x")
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
