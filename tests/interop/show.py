"""Outputs and looks that make a frame easy to recognise on the wire."""

import itertools

import numpy as np

from tests.support.packets import sacn
from tests.support.process import wait_for

_SEQUENCE = itertools.count()


def strip(pixels, name="roof", device="spidev0.0", **keys):
    """A WS2801 takes its channels as they are, so a transfer equals the levels that were sent."""
    return {"name": name, "device": device, "chip": "ws2801", "order": "RGB", "pixels": pixels} | keys


def look(number, channels):
    """Levels that differ from look to look in every channel, and from universe to universe."""
    slots = np.arange(channels)
    return ((7 * slots + slots // 256 + 3 * number) % 256).astype(np.uint8).tobytes()


def parts(levels, first=1, size=510):
    """The universe numbers and their slots."""
    return [(first + start // size, levels[start : start + size]) for start in range(0, len(levels), size)]


def group(universe):
    """Where E1.31 sends a universe."""
    return f"239.255.{universe >> 8}.{universe & 255}", 5568


def packets_seen(bridge, protocol="sacn"):
    return bridge.metrics("packets_total")[protocol,]


def play_until_shown(bridge, udp, number, host=None):
    """Repeats a one-pixel look on sACN universe 1, by multicast unless `host` is given, until the bridge shows it."""

    def shown():
        udp.sendto(sacn(1, look(number, 3), next(_SEQUENCE)), (host, 5568) if host else group(1))
        return bridge.frames()[-1] == look(number, 3)

    wait_for(shown)
