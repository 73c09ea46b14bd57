"""`pixelbridge stop`"""

import argparse

from bridge.cli.client import find_service
from bridge.cli.options import add_config_argument
from bridge.common.text import printable


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_config_argument(parser)


def run(args: argparse.Namespace) -> int:
    print(printable(find_service(args.config).request("POST", "/api/stop", {})["done"], 1000))
    return 0
