"""`pixelbridge stop`"""

import argparse

from bridge.cli.client import add_service_argument, find_service
from bridge.common.text import printable


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_service_argument(parser, positional=True)


def run(args: argparse.Namespace) -> int:
    print(printable(find_service(args.config).request("POST", "/api/stop", {})["done"], 1000))
    return 0
