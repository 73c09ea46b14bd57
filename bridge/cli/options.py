"""Argument handling that several commands share."""

import argparse
import re
import socket
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from bridge.common.errors import UserError
from bridge.common.text import either, letters, nearest

Number = TypeVar("Number", int, float)

INSTALLED_CONFIG = Path("/etc/pixelbridge/bridge.toml")


def installed_config() -> Path | None:
    try:
        INSTALLED_CONFIG.lstat()
    except PermissionError:
        pass  # its folder is there, and closed to this user
    except OSError:
        return None
    return INSTALLED_CONFIG


def add_config_argument(parser: argparse.ArgumentParser) -> None:
    """Adds CONFIG, which may be left out where a config is installed."""
    installed = installed_config()
    text = f"default: {INSTALLED_CONFIG}, where that exists"
    parser.add_argument(
        "config", type=Path, metavar="CONFIG", nargs="?" if installed else None, default=installed, help=text
    )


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
    if typed == "config" and "CONFIG" in usage:
        return "; give the config's path without --config"
    guess = nearest(typed, flags)
    return f"; did you mean --{flags[guess]}?" if guess else ""


def resolve(host: str) -> str:
    try:
        return socket.gethostbyname(host)
    except (OSError, UnicodeError):
        raise UserError(f'cannot find the host "{host}"; check its name, or give its IPv4 address') from None
