"""pixelbridge export monitoring: Prometheus and Grafana, ready to watch some bridges."""

import argparse
import os
import secrets
import shlex
from ipaddress import IPv4Address

from bridge.cli.discover import find_nodes
from bridge.cli.export.folder import add_folder_arguments, deliver_folder
from bridge.cli.options import resolve
from bridge.common.errors import UserError
from bridge.common.files import write_new
from bridge.common.text import print_warning, printable, some_of
from bridge.deploy.monitoring import DEFAULT_PORT, Target, monitoring_files, read_target


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--host",
        nargs="+",
        action="extend",
        metavar="BOARD",
        help=f"a name or an address, with :PORT unless that is {DEFAULT_PORT}; default: all that discover finds",
    )
    parser.add_argument(
        "--listen",
        type=IPv4Address,
        default=IPv4Address("127.0.0.1"),
        metavar="ADDRESS",
        help="0.0.0.0 lets other computers see the dashboard; default: this computer alone",
    )
    add_folder_arguments(parser)


def run(args: argparse.Namespace) -> int:
    targets = list(dict.fromkeys(map(read_target, args.host) if args.host else _discover()))
    deliver_folder(args, monitoring_files(targets, _look_up(targets), args.listen))
    # Grafana takes its password at the first start alone, so a later export must not change it.
    if not os.path.lexists(secret := args.output / ".env"):
        write_new(secret, f"GRAFANA_PASSWORD={secrets.token_hex(12)}\n", mode=0o600)
    page = "localhost" if args.listen.is_unspecified or args.listen.is_loopback else args.listen
    for line in (
        f"It watches {some_of(map(str, targets))}.",
        f"Next: cd {shlex.quote(str(args.output))} && docker compose up --detach",
        f'Then open http://{page}:3000/. Looking needs no password; that of the user "admin" is in {secret}.',
        "For a Prometheus and a Grafana that are installed already, see README.txt in that folder.",
    ):
        print(printable(line, 2000))
    return 0


def _discover() -> list[Target]:
    bridges = [node for node in find_nodes() if node.description.startswith("pixelbridge ")]
    if not bridges:
        raise UserError("no bridge answered on this computer's networks; name each one with --host")
    print(f"Discovery does not tell a page's port. If one is not {DEFAULT_PORT}, give --host ADDRESS:PORT.")
    return [Target(node.address) for node in bridges]


def _look_up(targets: list[Target]) -> dict[str, str]:
    addresses = {}
    for name in dict.fromkeys(target.host for target in targets if target.has_local_name):
        try:
            addresses[name] = resolve(name)
        except UserError:
            print_warning(f"{name} is not found from here, and a container may never find it; give its address instead")
        else:
            print(f"A container may not find {name}, so it is told {addresses[name]}. Export again if that changes.")
    return addresses
