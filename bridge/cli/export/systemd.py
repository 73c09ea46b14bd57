"""pixelbridge export systemd: the unit and its companions, for this installation."""

import argparse
import shlex

from bridge.chips.catalogue import is_profile_file
from bridge.cli.export.folder import add_folder_arguments, deliver_folder
from bridge.cli.options import add_config_argument, default_config
from bridge.common.files import read_toml
from bridge.common.text import print_warning, printable
from bridge.config.load import load_config
from bridge.deploy.systemd import (
    CONFIG,
    service_config,
    service_finds,
    service_sequences,
    this_installation,
    unit_files,
)
from bridge.model import Config


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_config_argument(parser)
    add_folder_arguments(parser)


def run(args: argparse.Namespace) -> int:
    path = args.config or default_config()
    config = load_config(path) if path else None
    deliver_folder(args, unit_files(this_installation(), config))
    if config:
        _say_what_moves(config)
    else:
        print_warning(f"there is no config yet, and the unit needs {CONFIG}; run `pixelbridge init`, and export again")
    print(printable(f"Next, to put them in place and start: sudo bash {shlex.quote(f'{args.output}/enable.sh')}", 1000))
    return 0


def _say_what_moves(config: Config) -> None:
    target = service_config(config.path.absolute())
    if target.resolve() != config.path.resolve():
        print(printable(f"The service needs a folder of its own, so it will run a copy of the config: {target}", 1000))
    table = read_toml(config.path).table
    for name in dict.fromkeys([table.get("board", ""), *(output.get("chip", "") for output in table["output"])]):
        if is_profile_file(name) and not service_finds(name, target):
            print_warning(f"the service will not find {name}; copy it to {target.parent}, and name it without a folder")
    folder, sequences = config.playback.folder, service_sequences(config)
    if folder.is_dir() and folder.resolve() != sequences:
        print_warning(f"the service keeps its sequences in {sequences}; copy those of {folder} there")
