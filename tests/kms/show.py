"""A show on 24 lanes: its config, its packets, and what its LEDs must latch."""

import itertools
import shlex
import tomllib
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bridge.boards import BOARDS
from bridge.chips.catalogue import load_profile
from bridge.chips.profile import Window
from bridge.config.load import build_config
from tests.arm.console import PATIENCE
from tests.card.fake import levels, read_lane
from tests.chips.wire import toml_of
from tests.support.packets import sacn, sacn_sync
from tests.support.process import wait_for

# From the datasheets: the order on the wire, and the code of full light.
CHIPS = {
    "ws2812b": ("GRB", 255),
    "sk6803rg": ("RGB", 255),
    "sk6112mini-rg": ("GRB", 255),
    "sk9818": ("GRB", 65535),
    "ws2815": ("GRB", 255),
}
BLACK = 0  # any other number is a look of random colours


class Lane(NamedTuple):
    gpio: int
    chip: str
    pixels: int

    def channels(self, look):
        return np.random.default_rng([look, self.gpio]).integers(0, 256, (170, 3))[: self.pixels] * (look != BLACK)

    def codes(self, look):
        order, full = CHIPS[self.chip]
        return self.channels(look)[:, ["RGB".index(colour) for colour in order]] * full // 255


LANES = [Lane(gpio, chip, 7 * gpio - 27) for gpio, chip in zip(range(4, 28), itertools.cycle(CHIPS))]


_SYNC_UNIVERSE = 99
# A shell is too slow between the packets of a frame. Each line of the file is a frame.
_SENDER = """
import socket, time
out = socket.socket(type=socket.SOCK_DGRAM)
for frame in open("/run/frames"):
    for packet in frame.split():
        out.sendto(bytes.fromhex(packet), ("127.0.0.1", 5568))
    time.sleep(0.3)
"""


class Show:
    def __init__(self, lanes, board="pi4"):
        self.lanes = lanes
        outputs = [
            {"name": f"lane {gpio}", "device": f"dpi:{gpio}", "chip": chip, "pixels": pixels}
            | {"sacn": {"universe": gpio}, "on_loss": "hold"}
            for gpio, chip, pixels in lanes
        ]
        self.config = toml_of({"board": board, "dpi": {"connector": "Virtual-1"}, "output": outputs})
        self.mode = build_config(tomllib.loads(self.config), Path("bridge.toml"), BOARDS["generic"]).lanes

    def fits(self, screen):
        return screen.shape == (self.mode.height, self.mode.width)

    def latched(self, screen, lane):
        """The codes of as many LEDs as the pin has pulses for. It raises if a pulse is wrong.

        The gap after each line may lengthen a low by as much, and nothing else.
        """
        profile = load_profile(lane.chip)
        pulses = np.count_nonzero(np.diff(levels(screen, self.mode, lane.gpio)) == 1)
        if not pulses:
            return np.zeros((0, 3), int)
        leds = (pulses - profile.frame_bits(0)) // (profile.frame_bits(1) - profile.frame_bits(0))
        gap_ns = (self.mode.htotal - self.mode.width) / self.mode.clock_hz * 1e9
        windows = {name: getattr(profile.wire, name) for name in ("t0l", "t1l", "period")}
        wire = replace(profile.wire, **{name: Window(each.min, each.max + gap_ns) for name, each in windows.items()})
        codes = read_lane(screen, self.mode, lane.gpio, replace(profile, wire=wire), leds).codes
        assert np.array_equal(codes, read_lane(screen, self.mode, lane.gpio, profile, leds, gap=0).codes)
        return codes

    def shows(self, screen, look):
        """Whether every lane has this look, and the other pins are low."""
        unused = sum(1 << gpio - 4 for gpio in set(range(4, 28)) - {lane.gpio for lane in self.lanes})
        if not self.fits(screen) or (screen & unused).any():
            return False
        return all(np.array_equal(self.latched(screen, lane), lane.codes(look)) for lane in self.lanes)

    def wait_for(self, guest, look):
        """Returns the screen."""
        return wait_for(lambda: self.shows(screen := guest.screen(), look) and [screen], PATIENCE / 10)[0]


class Desk:
    """An sACN console on the guest's loopback, which sends every lane's universe and then a sync."""

    def __init__(self):
        self._numbers = itertools.count(1)

    def script(self, guest, *looks):
        """The command that sends these."""
        guest.write("/run/frames", "\n".join(map(self._frame, looks)))
        return f"python3 -IS -c {shlex.quote(_SENDER)}"

    def send(self, guest, look):
        guest.run(self.script(guest, look))

    def _frame(self, look):
        number = next(self._numbers)
        slots = {lane.gpio: lane.channels(look).ravel().tolist() for lane in LANES}
        packets = [sacn(universe, each, number, sync=_SYNC_UNIVERSE) for universe, each in slots.items()]
        return " ".join(packet.hex() for packet in [*packets, sacn_sync(_SYNC_UNIVERSE, number)])
