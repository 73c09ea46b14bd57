"""Argument handling that several commands share."""

import argparse
import socket
from collections.abc import Callable
from typing import TypeVar

from bridge.errors import UserError

Number = TypeVar("Number", int, float)


def between(low: Number, high: Number) -> Callable[[str], Number]:
    """An argparse type: a number of the same kind as the bounds."""

    def parse(text: str) -> Number:
        try:
            number = type(low)(text)
        except ValueError:
            number = None
        if number is None or not low <= number <= high:
            kind = "a whole number" if isinstance(low, int) else "a number"
            raise argparse.ArgumentTypeError(f"{text!r} is not valid; use {kind} from {low} to {high}")
        return number

    return parse


def resolve(host: str) -> str:
    try:
        return socket.gethostbyname(host)
    except (OSError, UnicodeError):
        raise UserError(f'cannot find the host "{host}"; check its name, or give its IPv4 address') from None
