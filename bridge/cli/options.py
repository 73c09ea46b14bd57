"""Argument types that several commands share."""

import argparse
from collections.abc import Callable
from typing import TypeVar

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
