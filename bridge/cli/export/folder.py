"""What the exports of a whole folder share."""

import argparse
from collections.abc import Mapping
from pathlib import Path

from bridge.common.text import printable
from bridge.deploy.folder import write_folder


def add_folder_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("-o", "--output", required=True, type=Path, metavar="FOLDER", help="made if it is not there")
    parser.add_argument("--force", action="store_true", help="replace files that differ, and keep each as .bak")


def deliver_folder(args: argparse.Namespace, files: Mapping[str, str | None]) -> None:
    for backup in write_folder(args.output, files, force=args.force):
        print(printable(f"Kept the old file as {backup}", 1000))
    print(printable(f"Wrote {args.output}: {', '.join(name for name, text in files.items() if text)}", 1000))
