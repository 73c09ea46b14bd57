"""pixelbridge import xlights: makes or updates a config from one controller of a show."""

import argparse
import sys
from pathlib import Path

from bridge.boards.hats import known_hats
from bridge.cli.options import keep_abbreviations
from bridge.common.errors import UserError
from bridge.common.files import MAX_TOML_BYTES, read_bytes, read_text, replace_text
from bridge.common.text import printable
from bridge.consoles.deliver import deliver
from bridge.consoles.xlights.choices import ALL
from bridge.consoles.xlights.document import MAX_FILE_BYTES
from bridge.consoles.xlights.importer import MODELS, NETWORKS, Options, import_show
from bridge.playback.fseq import SequenceError
from bridge.playback.reader import Reader


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("format", type=str.lower, choices=["xlights"], help="the program that the show is from")
    add("show", type=Path, metavar="SHOW", help=f"the folder with {NETWORKS}, or an .fseq that embeds its layout")
    add("--controller", metavar="NAME", help="the controller that the bridge is, by name or address")
    add("--chip", help="the LED chip on every port; default: from each port's protocol")
    add("--board", metavar="NAME", help="whose SPI buses or lanes to use, from `pixelbridge boards`; default: this one")
    add("--ports", help="only these ports, such as 1-4,7; default: all")
    add(
        "--chain",
        nargs="?",
        const=ALL,
        action="append",
        metavar="PORTS",
        help="lay all ports, or these, end to end on one strip; may be given again for another strip",
    )
    add("--dpi", action="store_true", help="put the ports on a Raspberry Pi's 24 lanes, not on SPI buses; experimental")
    add(
        "--hat",
        metavar="NAME",
        help=f"the same, in a HAT's port order: {', '.join(known_hats())}, or its header pins, such as 12,35",
    )
    add("--verbose", action="store_true", help="a warning for each model, not one for each cause")
    add("--update", type=Path, metavar="CONFIG", help="change this config, and keep what was set by hand")
    add("-o", "--output", type=Path, metavar="FILE", help="write a new file; default: print, or with --update, save")
    keep_abbreviations(parser, "--ch", dest="chip")
    keep_abbreviations(parser, "--h", action="help")


def run(args: argparse.Namespace) -> int:
    origins, files = _embedded(args.show) if args.show.suffix.lower() == ".fseq" else _show_files(args.show)
    current, warnings = read_text(args.update, MAX_TOML_BYTES) if args.update else (None, [])
    options = Options(
        args.chip, args.board, args.ports, tuple(args.chain or ()), args.verbose, origins, args.dpi, args.hat
    )
    imported = import_show(*files, args.controller, current, args.update or Path("bridge.toml"), options)
    if not args.update or args.output:
        deliver(imported.text, args.output, warnings + imported.notes)
    else:
        outcome = _update(args.update, current, imported.text)
        for line in [*(f"warning: {note}" for note in warnings + imported.notes), outcome]:
            print(printable(line, 1000), file=sys.stderr)
    if imported.pixels < imported.pixels_meant:
        print(f"warning: {imported.summary}", file=sys.stderr)
    elif args.output or args.update:
        print(imported.summary, file=sys.stderr)
    return 0


def _update(path: Path, old: str | None, new: str) -> str:
    if new == old:
        return f"{path} is up to date"
    return f"updated {path}, and kept the old one as {replace_text(path, new).name}; `pixelbridge reload` applies it"


def _show_files(show: Path) -> tuple[tuple[str, str], tuple[bytes, bytes]]:
    folder = show.parent if show.name.lower() in (NETWORKS, MODELS) or show.suffix.lower() == ".xsq" else show
    try:
        # Windows and macOS ignore case, so a copied show may have any.
        names = {path.name.lower(): path.name for path in sorted(folder.iterdir())}
    except OSError as error:
        raise UserError(f"{folder}: cannot be opened ({error.strerror}); name the xLights show folder") from None
    if missing := [name for name in (NETWORKS, MODELS) if name not in names]:
        raise UserError(
            f"{folder}: has no {' and no '.join(missing)}; name the show folder, which xLights displays on its "
            "Controllers tab, after saving both that tab and the Layout tab"
        )
    networks, models = folder / names[NETWORKS], folder / names[MODELS]
    return (str(networks), str(models)), (read_bytes(networks, MAX_FILE_BYTES), read_bytes(models, MAX_FILE_BYTES))


def _embedded(path: Path) -> tuple[tuple[str, str], tuple[bytes, bytes]]:
    try:
        with path.open("rb") as file:
            reader = Reader(file)
            networks, models = reader.embedded("XN", MAX_FILE_BYTES), reader.embedded("XR", MAX_FILE_BYTES)
    except OSError as error:
        raise UserError(f"{path}: cannot be read ({error.strerror}); check the path") from None
    except SequenceError as error:
        raise UserError(f"{path} {error}") from None
    if networks is None or models is None:
        raise UserError(
            f"{path}: holds no layout, which only xLights from 2026 on embeds and FPP Connect may strip; "
            "name the show folder instead"
        )
    return (f"{path}: {NETWORKS}", f"{path}: {MODELS}"), (networks, models)
