"""pixelbridge export qlcplus: makes a workspace that is patched to the bridge."""

import argparse
from ipaddress import IPv4Address
from pathlib import Path

from bridge.cli.options import add_config_argument, keep_abbreviations, needed_config, protocol_among
from bridge.common.tables import Report
from bridge.config.load import load_config
from bridge.consoles.deliver import deliver
from bridge.consoles.qlcplus.fixtures import Patch, make_patch
from bridge.consoles.qlcplus.workspace import Route, workspace_text
from bridge.model import Config


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_config_argument(parser)
    parser.add_argument("--host", required=True, type=_address, metavar="ADDRESS", help="the bridge's IPv4 address")
    parser.add_argument("--console", type=_address, metavar="ADDRESS", help="that of the computer that runs QLC+")
    parser.add_argument(
        "--protocol",
        type=protocol_among("artnet", "sacn"),
        help="artnet or sacn; default: Art-Net where an output has both",
    )
    parser.add_argument("-o", "--output", type=Path, metavar="FILE", help="write a new .qxw file instead of printing")
    keep_abbreviations(parser, "--c", "--co", "--con", dest="console", type=_address)


def run(args: argparse.Namespace) -> int:
    config = load_config(needed_config(args))
    report = Report(str(config.path))
    patch = make_patch(config, args.protocol, report)
    route = Route(args.host, config.network.ports["sacn"], args.console)
    _check_route(config, patch, route, report)
    deliver(workspace_text(patch, route), args.output, report.warnings)
    return 0


def _address(text: str) -> IPv4Address:
    try:
        address = IPv4Address(text.strip())
    except ValueError:
        address = None
    if not address or address.is_unspecified or address.is_multicast:
        raise argparse.ArgumentTypeError(
            f"{text[:60]!r} is not valid; QLC+ takes no host names, so use one machine's address, like 192.168.1.50"
        )
    return address


def _check_route(config: Config, patch: Patch, route: Route, report: Report) -> None:
    allow = config.network.allow
    if route.console and allow and not any(route.console in network for network in allow):
        report.warn(f"the bridge will ignore {route.console}; add it to allow in [network]")
    if not route.console and not route.bridge.is_loopback and any(u.protocol == "sacn" for u in patch.taken):
        report.warn(
            "QLC+ is assumed to run on a computer with one network address; if it has more, "
            "name the one that reaches the bridge with --console"
        )
