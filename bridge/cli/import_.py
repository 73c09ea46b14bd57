"""pixelbridge import xlights: makes a config from one controller of a show."""

import argparse
from pathlib import Path

from bridge.chips.catalogue import is_profile_file, load_profile
from bridge.consoles.deliver import deliver
from bridge.consoles.xlights.chips import Chip, load_catalogue
from bridge.consoles.xlights.controllers import choose_controller, read_networks
from bridge.consoles.xlights.convert import convert
from bridge.consoles.xlights.document import MAX_FILE_BYTES, Element, parse_document
from bridge.consoles.xlights.models import read_models
from bridge.errors import UserError
from bridge.files import read_text
from bridge.tables import Report

_NETWORKS = "xlights_networks.xml"
_MODELS = "xlights_rgbeffects.xml"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("format", choices=["xlights"], help="the program that the show is from")
    parser.add_argument("show", type=Path, metavar="SHOW_FOLDER", help=f"the folder with {_NETWORKS}")
    parser.add_argument("--controller", metavar="NAME", help="the controller that the bridge is, by name or address")
    parser.add_argument("--chip", help="the LED chip on every port (default: from each port's protocol)")
    parser.add_argument("-o", "--output", type=Path, metavar="FILE", help="write a new file instead of printing")


def run(args: argparse.Namespace) -> int:
    warnings: list[str] = []
    chip = None if args.chip is None else _chip(args.chip, warnings)
    networks_path, models_path = _show_files(args.show)
    networks = read_networks(_read(networks_path, "Networks", warnings), Report(str(networks_path)))
    controller = choose_controller(networks.controllers, args.controller, str(networks_path))
    models = read_models(_read(models_path, "xrgb", warnings), str(models_path))
    imported = convert(networks, controller, models, chip, load_catalogue(), str(models_path))
    deliver(imported.text, args.output, warnings + imported.notes)
    return 0


def _chip(name: str, warnings: list[str]) -> Chip:
    profile = load_profile(name, Path(), warnings)
    # A relative path would be read from wherever the config ends up.
    return Chip(str(Path(name).absolute()) if is_profile_file(name) else profile.name, profile)


def _show_files(show: Path) -> tuple[Path, Path]:
    folder = show.parent if show.name.lower() in (_NETWORKS, _MODELS) else show
    try:
        # Windows and macOS ignore case, so a copied show may have any.
        names = {path.name.lower(): path.name for path in sorted(folder.iterdir())}
    except OSError as error:
        raise UserError(f"{folder}: cannot be opened ({error.strerror}); name the xLights show folder") from None
    if missing := [name for name in (_NETWORKS, _MODELS) if name not in names]:
        raise UserError(
            f"{folder}: has no {' and no '.join(missing)}; name the show folder, which xLights displays on its "
            "Controllers tab, after saving both that tab and the Layout tab"
        )
    return folder / names[_NETWORKS], folder / names[_MODELS]


def _read(path: Path, root_tag: str, warnings: list[str]) -> Element:
    text = read_text(path, MAX_FILE_BYTES)
    warnings += text.warnings
    return parse_document(text.content, str(path), root_tag)
