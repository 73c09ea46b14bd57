"""`pixelbridge play FILE`"""

import argparse

from bridge.cli.client import find_service
from bridge.cli.options import add_config_argument
from bridge.common.text import print_warning, printable


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="the name of a sequence in the service's folder, such as a.fseq")
    parser.add_argument("--loop", action="store_true", help="play it again and again, until `pixelbridge stop`")
    add_config_argument(parser, positional=False)


def run(args: argparse.Namespace) -> int:
    reply = find_service(args.config).request("POST", "/api/play", {"file": args.file, "loop": args.loop})
    print(printable(reply["done"], 1000))
    if warning := reply["file"]["warning"]:
        print_warning(warning)
    if note := reply["file"].get("note"):
        print(printable(note, 1000))
    return 0
