"""What a `device` that is no SPI device was probably meant to be."""

import difflib
import re

from bridge.boards import BOARDS, Board, Bus, lane_device
from bridge.boards.board import Pin
from bridge.common.text import letters

_PIN = re.compile(r"(gpio|bcm|gp|io|d|pin|header|physicalpin|)[ _.-]?(\d{1,3})", re.ASCII)
_BUS = re.compile(r"(?:.*/)?(?:spi[devbus]{0,3}|spdev|sipdev)[ _.-]?(\d{1,2}?)?(?:\D{0,4}(\d))?/?", re.ASCII)
_LANE = re.compile(r"(?:/dev/)?(?:dpi|dip|lane|dri/card\d)[ _.:;=/-]*(?:gpio)?(\d{1,2})?", re.ASCII)
_WORDS = re.compile(r"(?:.*/)?(mosi|data|din|gpio|gpiochip\d+|gpiomem\d*|pwm\d*|pcm|tty\w+|serial\d|i2c-?\d+)")
_NOTHING = ("none", "null", "/dev/null", "dummy", "fake", "test", "sim", "simulator", "/dev/virtual")


def likely_device(typed: str, board: Board) -> str | None:
    """Advice for a device that does not exist. None for a well-formed one, and for a name of the user's own."""
    if re.fullmatch(r"/.+/spidev\d{1,9}\.\d{1,9}", typed, re.ASCII):
        return None
    text, first = typed.lower(), board.usable_buses()[0]
    if text in _NOTHING or difflib.get_close_matches(text, ["virtual"], cutoff=0.8):
        return 'to run without LEDs, use "virtual"'
    if match := _LANE.fullmatch(text):
        return f'for a lane, write its GPIO after a colon, as in "{lane_device(int(match[1] or 18))}"'
    if match := _BUS.fullmatch(text):
        # "10" is more often bus 1 and chip select 0 than a tenth bus.
        number = int(match[1] or match[2] or first.number)
        device = f"/dev/spidev{number}.{match[2] if match[1] and match[2] else 0}"
        return (
            f"the board has no bus {number}, so {_use(first)}" if board.lacks(number) else f'did you mean "{device}"?'
        )
    # Pin numbers without a board are most likely a Raspberry Pi's.
    wired = BOARDS["pi4"] if board.name == "generic" else board
    where = " on a Raspberry Pi" * (wired is not board)
    match = _PIN.fullmatch(text.removeprefix("/dev/"))
    for bus in wired.usable_buses():
        if bus.data and (
            _names_pin(match[1], int(match[2]), bus.data) if match else letters(text) == letters(bus.data.name)
        ):
            return f'that is the data pin of an SPI bus{where}; did you mean "{bus.device}"?'
    if match and (gpio := _lane_named(match[1], int(match[2]), wired)):
        lane = f'for the experimental lane on that pin, write "{lane_device(gpio)}"'
        return f"that is no SPI data pin, so {_use(wired.usable_buses()[0])}{where}; or, {lane}"
    if match or _WORDS.fullmatch(text) or re.fullmatch(r"p[89][._]\d+", text):
        return f"LEDs are driven from an SPI bus, not from any pin or port, so {_use(wired.usable_buses()[0])}{where}"
    return None


def _lane_named(prefix: str, number: int, board: Board) -> int | None:
    return next((gpio for gpio, pin in board.lanes.items() if _names_pin(prefix, number, pin)), None)


def _names_pin(prefix: str, number: int, pin: Pin) -> bool:
    by_header, by_name = pin.header == number, pin.name == f"GPIO{number}"
    return by_header if prefix in ("pin", "header", "physicalpin") else by_name


def _use(bus: Bus) -> str:
    return f'use "{bus.device}"' + (f", with the data wire on {bus.data}" if bus.data else "")
