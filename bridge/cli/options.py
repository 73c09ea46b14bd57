"""Argument handling that several commands share."""

import argparse
import os
import re
import shlex
import shutil
import socket
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from bridge.common.errors import UserError
from bridge.common.installed import CONFIG_FILE
from bridge.common.text import either, letters, nearest, printable

Number = TypeVar("Number", int, float)

INSTALLED_CONFIG = Path(CONFIG_FILE)
LOCAL_CONFIG = Path("bridge.toml")
NO_CONFIG = f"there is no {INSTALLED_CONFIG} and no ./{LOCAL_CONFIG}"

_SUDO_PATH = "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin"


def default_config() -> Path | None:
    """The installed config, or else the one in this folder, or else none."""
    try:
        INSTALLED_CONFIG.lstat()
    except PermissionError:
        pass  # its folder is there, and closed to this user
    except OSError:
        return LOCAL_CONFIG if os.path.lexists(LOCAL_CONFIG) else None
    return INSTALLED_CONFIG


class _NameConfig(argparse.Action):
    """The argument and the flag fill one field, and must not disagree."""

    def __call__(
        self, parser: argparse.ArgumentParser, args: argparse.Namespace, path: Any, flag: str | None = None
    ) -> None:
        if path and args.config and path != args.config:
            parser.error(printable(f"two configs are named, {args.config} and {path}; name one", 1000))
        args.config = path or args.config


def add_config_argument(
    parser: argparse.ArgumentParser,
    *,
    positional: bool = True,
    text: str = "the config",
    also: tuple[str, ...] = (),
) -> None:
    """Adds -c and --config, and CONFIG unless the command's argument is something else. All give `args.config`."""
    text += f"; default: {INSTALLED_CONFIG}, or else ./{LOCAL_CONFIG}" * ("default" not in text)
    if positional:
        parser.add_argument("config", nargs="?", type=Path, action=_NameConfig, metavar="CONFIG", help=text)
    parser.add_argument("-c", "--config", *also, type=Path, action=_NameConfig, help="the same" if positional else text)


def needed_config(args: argparse.Namespace) -> Path:
    """The config that is named, or else the default one. Without either, the command ends with its usage."""
    path: Path | None = args.config or default_config()
    if not path:
        parser: argparse.ArgumentParser = args.parser
        parser.error(f"{NO_CONFIG}; name the config, or write one with `pixelbridge init`")
    return path


def keep_abbreviations(parser: argparse.ArgumentParser, *flags: str, **meaning: Any) -> None:
    """For released ones that a later flag would make ambiguous. As unlisted flags of their own, they win."""
    parser.add_argument(*flags, help=argparse.SUPPRESS, **meaning)


def between(low: Number, high: Number) -> Callable[[str], Number]:
    """An argparse type: a number of the same kind as the bounds."""

    def parse(text: str) -> Number:
        try:
            number = type(low)(text)
        except ValueError:
            number = None
        if number is None or not low <= number <= high:
            kind = "a whole number" if isinstance(low, int) else "a number"
            percent = re.fullmatch(r"(\d\d?|100)%?", text) if high == 1 else None
            share = f": for {percent[1]}%, write {int(percent[1]) / 100:g}" if percent else ""
            raise argparse.ArgumentTypeError(f"{text!r} is not valid; use {kind} from {low} to {high}{share}")
        return number

    return parse


def protocol_among(*choices: str) -> Callable[[str], str]:
    """An argparse type: a protocol, however it is spelt."""

    def parse(text: str) -> str:
        name = letters(text).replace("e131", "sacn")
        if name not in choices:
            raise argparse.ArgumentTypeError(f"{text!r} is not valid; use {either(choices)}")
        return name

    return parse


def advise_flag(unknown: list[str], usage: str) -> str:
    """The end of a message. Flags are named after config keys, so the keys' other names lead to them too."""
    from bridge.common.advice import described_keys
    from bridge.config.schema import OutputKeys

    flags = {flag: flag for flag in re.findall(r"--([\w-]+)", usage)}
    for name, key in described_keys(OutputKeys).items():
        if (flag := name.replace("_", "-")) in flags:
            flags = dict.fromkeys(key.aliases.replace("_", "-").split(), flag) | flags
    typed = next((word.lstrip("-").partition("=")[0] for word in unknown if word.startswith("--")), "")
    guess = nearest(typed, flags)
    return f"; did you mean --{flags[guess]}?" if guess else ""


def advise_sudo() -> None:
    """Follows advice to run `sudo pixelbridge`, which does not search a virtual environment."""
    program = Path(sys.argv[0]).absolute()
    if program.name == "pixelbridge" and not shutil.which(program.name, path=_SUDO_PATH):
        print(printable(f"With sudo, give the program's whole path: sudo {shlex.quote(str(program))}", 1000))


def resolve(host: str) -> str:
    try:
        return socket.gethostbyname(host)
    except (OSError, UnicodeError):
        raise UserError(f'cannot find the host "{host}"; check its name, or give its IPv4 address') from None
