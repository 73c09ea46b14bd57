"""The real service: master, schedule, desk, playback, loss, reload and restart, in seeded random order.

Each source lights channels of its own, at full, so a frame on the wire tells which source it is from and at what level.
MASTER_SEEDS=20 in the environment runs more orders.
"""

import os
import random
import subprocess
import time
from datetime import datetime
from pathlib import Path

import pytest

from tests.master.plans import entry
from tests.support.fseq import fseq
from tests.support.packets import sacn
from tests.support.process import Bridge, wait_for

TOKEN = "secret"
CHANNELS = 24
# Of the WS2801's profile: each channel at full, and each LED at rest.
CHANNEL_MA, IDLE_MA, LIMIT_MA = 20, 1, 200
PICTURES = {
    "dark": range(0),
    "live": range(18),
    "colour": range(24),
    "idle": range(3),
    "scheduled": range(3, 6),
    "manual": range(6, 21),
    "warm": range(9, 12),
    "chase": range(12, 24),
}
LOOKS = [None, "warm", "chase"]
BY_HAND = [("power", False), ("power", True), ("brightness", 0.1), ("brightness", 0.5), ("brightness", 1.0)]
SCHEDULE = [
    entry("17:00", "23:00", power=True, brightness=0.8, colour="#ffffff"),
    entry("20:00", "22:00", brightness=0.2, play=["scheduled.fseq"]),
    entry("01:00", "05:00", power=False),
]
HOURS = {  # from each change of the day: what the schedule wants
    1: {"power": False},
    5: {},
    17: {"power": True, "brightness": 0.8, "show": "colour"},
    20: {"power": True, "brightness": 0.2, "show": "scheduled"},
    22: {"power": True, "brightness": 0.8, "show": "colour"},
}


def levels(picture):
    return bytes(255 * (channel in PICTURES[picture]) for channel in range(CHANNELS))


def read(frame):
    """The picture that a frame is of, and its level from 0 to 255."""
    lit = [channel for channel, value in enumerate(frame) if value]
    names = [name for name, channels in PICTURES.items() if list(channels) == lit]
    assert names and max(frame) - min(filter(None, frame), default=0) <= 1, f"no source sends {frame.hex()}"
    return names[0], max(frame)


class Night:
    """Acts on a bridge, and keeps by the rules what it should then show."""

    def __init__(self, bridge, chance):
        self.bridge, self.chance, self.number = bridge, chance, 0
        self.hand, self.hand_hours = {"power": True, "brightness": 1.0}, {}
        self.hour, self.name = 5, "roof"
        self.live = self.manual = self.desk_sends = False
        self.desk, self.last_desk = None, None
        self.set_clock()
        self.configure()

    @property
    def expected(self):
        wants = HOURS[self.hour]
        power, brightness = (
            value if key in self.hand_hours else wants.get(key, value) for key, value in self.hand.items()
        )
        dimmer, look = self.desk or (255, 0)
        picture = (self.manual and "manual") or LOOKS[look] or (self.live and "live") or wants.get("show", "idle")
        within_limit = (LIMIT_MA - IDLE_MA * CHANNELS / 3) / CHANNEL_MA / len(PICTURES[picture])
        level = power * brightness * dimmer
        return picture, level, min(level, 255 * within_limit)

    def configure(self):
        strip = {"name": self.name, "device": "spidev0.0", "chip": "ws2801", "pixels": CHANNELS // 3}
        self.bridge.write_config(
            strip | {"sacn": {"universe": 1}, "on_loss": "blackout", "max_current_ma": LIMIT_MA},
            http={"token": TOKEN},
            playback={"idle": ["idle.fseq"]},
            control={"sacn": {"universe": 9, "channel": 5}, "looks": [f"{look}.fseq" for look in LOOKS[1:]]},
            schedule=SCHEDULE,
        )

    def set_clock(self):
        draft = self.bridge.folder / "clock.new"
        draft.write_text(str(round(datetime(2025, 12, 24, self.hour, 30).timestamp() - time.time())))
        draft.replace(self.bridge.folder / "clock")

    def ask(self, method, path, body):
        response = self.bridge.request(method, path, body, TOKEN)
        assert response.status == 200, response.body

    def send(self):
        self.number += 1
        if self.live:
            self.bridge.send("sacn", sacn(1, levels("live"), self.number))
        if self.desk_sends:
            dimmer, look = self.desk
            self.bridge.send("sacn", sacn(9, [0, 0, 0, 0, dimmer, look * 10 + 3], self.number))

    def set_by_hand(self):
        key, value = self.chance.choice(BY_HAND)
        self.ask("PUT", "/api/master", {key: value})
        self.hand[key], self.hand_hours[key] = value, self.hour

    def step_clock(self):
        self.hour = self.chance.choice([hour for hour in HOURS if hour != self.hour])
        self.set_clock()
        wait_for(lambda: self.send() or f"T{self.hour:02}:3".encode() in self.bridge.request("GET", "/api/master").body)
        self.hand_hours = {key: hour for key, hour in self.hand_hours.items() if hour >= self.hour}

    def move_desk(self):
        others = [(dimmer, look) for dimmer in (0, 128, 255) for look in range(3) if (dimmer, look) != self.last_desk]
        self.desk = self.last_desk = self.chance.choice(others)
        self.desk_sends = True
        self.send()
        wait_for(lambda: self.send() or self._desk_is_heard())

    def lose_desk(self):
        if self.desk_sends:
            self.desk_sends = False
        else:
            self.ask("POST", "/api/master/release", {})
            self.desk = None

    def start_or_lose_live(self):
        self.live = not self.live
        if not self.live:
            self.number += 1
            self.bridge.send("sacn", sacn(1, levels("live"), self.number, options=0x40))

    def play_or_stop(self):
        self.manual = not self.manual
        self.ask("POST", *(("/api/play", {"file": "manual.fseq", "loop": True}) if self.manual else ("/api/stop", {})))

    def reload(self):
        self.name = self.chance.choice(["roof", "eaves"])
        self.configure()
        self.bridge.reload()

    def restart(self):
        assert self.bridge.stop() == 0 and "Traceback" not in self.bridge.log
        self.live = self.manual = self.desk_sends = False
        self.desk = None
        self.bridge.__enter__()

    def settle(self, seconds=0):
        """The limit or another source can hide a fade, so the frames alone do not tell that it is over."""
        (picture, _, value), earliest = self.expected, time.monotonic() + seconds

        def is_there():
            self.send()
            if time.monotonic() < earliest:
                return False
            shown, level = read(self.bridge.frames()[-1])
            return abs(level - value) <= 1 and shown == (picture if value else "dark")

        wait_for(is_there)

    def _desk_is_heard(self):
        dimmer, look = self.desk
        name = f'"{LOOKS[look]}.fseq"' if look else "null"
        return f'"dimmer":{dimmer},"look":{name}'.encode() in self.bridge.request("GET", "/api/master").body


@pytest.mark.parametrize("seed", range(1, 1 + int(os.environ.get("MASTER_SEEDS", "1"))))
def test_no_order_of_events_flashes_or_passes_the_current_limit(tmp_path, seed):
    library = tmp_path / "set_clock.so"
    subprocess.run(["cc", "-shared", "-fPIC", "-o", library, Path(__file__).with_name("set_clock.c")], check=True)
    (tmp_path / "sequences").mkdir()
    for name in PICTURES:
        (tmp_path / "sequences" / f"{name}.fseq").write_bytes(fseq([levels(name)] * 4, step=50))
    bridge, chance = Bridge(tmp_path), random.Random(seed)
    bridge.env["LD_PRELOAD"] += f" {library}"
    night = Night(bridge, chance)
    actions = [night.set_by_hand, night.step_clock, night.move_desk, night.lose_desk] * 4
    actions += [night.start_or_lose_live, night.play_or_stop] * 4 + [night.reload] * 3 + [night.restart]
    chance.shuffle(actions)
    with bridge:
        night.settle()
        while actions:
            seen, states = len(bridge.frames()), [night.expected]
            # Some come so close together that they meet a fade.
            burst = [actions.pop() for _ in range(min(len(actions), chance.choice([1, 1, 1, 3])))]
            for action in burst:
                action()
                states.append(night.expected)
            night.settle(0.8 if len({level for _, level, _ in states}) > 1 else 0.05)
            story = f"{[action.__name__ for action in burst]}: {states}"
            check_frames(bridge.frames()[seen:], states, night.restart in burst, story)


def check_frames(frames, states, restarted, story):
    """`states` are what should show before the actions and after each."""
    pictures, brightest = {picture for picture, *_ in states}, max(level for _, level, _ in states)
    may_be_dark = restarted or any(level == 0 for _, level, _ in states)
    for frame in frames:
        picture, value = read(frame)
        assert sum(frame) / 255 * CHANNEL_MA + IDLE_MA * CHANNELS / 3 <= LIMIT_MA, story
        assert value <= brightest + 1, story
        if picture == "dark":
            assert may_be_dark, story
        elif len(states) == 2:
            assert picture in pictures, story
            assert picture == states[0][0] or value <= states[1][1] + 1, story
