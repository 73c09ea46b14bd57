"""`pixelbridge record FILE`"""

import argparse

from bridge.cli.client import find_service
from bridge.cli.options import add_config_argument
from bridge.common.text import printable


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="the name to give it in the service's folder, such as a.fseq")
    add_config_argument(parser, positional=False)


def run(args: argparse.Namespace) -> int:
    reply = find_service(args.config).request("POST", "/api/record", {"file": args.file})
    print(f"{printable(reply['done'], 1000)}; end it with `pixelbridge stop`")
    return 0
