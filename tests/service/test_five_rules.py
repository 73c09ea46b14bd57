"""Every operation after every other, on the real process, against a model of what may show and what must be stored.

1. Only the user's own word replaces or removes a stored file, and "saved" is said only of a file that is there, whole.
2. A stop blanks the LEDs first, whatever the disk is doing.
3. A reload or a guide shows no picture that neither the old state nor the new would show, and ends nothing else.
4. HTTP raises no current code on any LED.
5. A request that cannot get a thread or the disk is refused with the cause, and the show goes on.

A restart is slow, so a plain run stops the service after only some operations. FIVE_RULES_SEEDS=20 leaves none out,
and tries that many orders.
"""

import itertools
import os
import random
import time
from concurrent.futures import ThreadPoolExecutor, wait
from typing import NamedTuple

import pytest
import tomlkit

from bridge.common.reloading import reload_service
from bridge.config.load import load_config
from tests.service.bad_machine import STEPS_OF_A_SAVE, BadMachine
from tests.support.fseq import fseq, read_plain
from tests.support.packets import ddp
from tests.support.process import wait_for
from tests.support.rig import output
from tests.support.strips import on_the_chips

ROOF = output(name="roof", device="spidev0.0", pixels=2, ddp={})
HOT = output(name="hot", device="spidev1.0", chip="hd108", pixels=2, ddp={}, order="RGB", allow_overcurrent=True)
HOT |= {"gain": {"r": 9, "g": 2, "b": 1}}
MORE_CURRENT = (
    {"gain": 3},
    {"order": "GRB"},
    {"pixels": None, "segment": [{"pixels": 1}, {"pixels": 1, "order": "BGR"}]},
    {"pixels": None, "segment": [{"pixels": 2}, {"pixels": 1, "order": "GRB"}]},
)

# Each picture lights channels of its own, so that it is known at any level of the master.
BLACK = (0,) * 6
LIVE = (200, 100, 0, 0, 0, 50), (0, 200, 100, 0, 0, 50)
SEQUENCE = (0, 0, 200, 100, 50, 0)
PATTERNS = {"red": (63, 0, 0) * 2, "blackout": BLACK}
MARKER = (6, 0, 0, 64, 64, 64)
FADE_SECONDS = 1.0  # with room to spare

OPERATIONS = ("save", "reload", "overdrive", "guide", "pattern", "blackout", "play", "record", "upload", "master")
OPERATIONS += ("live", "stall", "starve", "stop")
SEEDS = int(os.environ.get("FIVE_RULES_SEEDS", "0"))
STOPPED_AFTER = OPERATIONS if SEEDS else ("stall", "starve", "record", "master")


class Shown(NamedTuple):
    live: tuple = BLACK
    playing: bool = False
    pattern: str | None = None
    guide: str | None = None  # on which output


class Model:
    """Each operation asks the bridge, and notes what must follow from the answer."""

    def __init__(self, bridge, pool, dice):
        self.bridge, self.pool, self.dice = bridge, pool, dice
        self.sequences = bridge.folder / "sequences"
        self.sequences.mkdir()
        self.files = {name: fseq([SEQUENCE] * 4) for name in ("a.fseq", "evening.fseq", "upload.fseq")}
        for name, content in self.files.items():
            (self.sequences / name).write_bytes(content)
        self.text = bridge.config.read_text()
        self.hot = load_config(bridge.config).outputs[1]
        self.roof = ROOF | {"reverse": False}
        self.shown, self.recording, self.starved = Shown(), False, False
        self.stalled_save = None
        self.power, self.brightness, self.levels, self.faded_at = True, 1, {1}, 0
        self.frames_checked = {"spidev0.0": 0, "spidev1.0": 0}
        self.states, self.reversals = {self.shown}, {False}  # all since the last check

    def save(self):
        roof, text = self.new_config()
        if self.ask("PUT", "config", text, needs_disk=True):
            self.adopt(roof, text)

    def reload(self):
        """A hand edit wins over a save that waits for the card."""
        roof, self.text = self.new_config()
        self.bridge.config.write_text(self.text)
        verdict = self.past_the_stall(self.pool.submit(reload_service, self.bridge.config), save_fails=412)
        if verdict.problems:
            assert self.starved and "thread" in verdict.problems[0]
        else:
            self.adopt(roof, self.text)

    def overdrive(self):
        hot = {key: value for key, value in (HOT | self.dice.choice(MORE_CURRENT)).items() if value is not None}
        self.ask("PUT", "config", self.spell(self.roof, hot), needs_disk=True, status=403)

    def guide(self):
        where = None if self.shown.guide else self.dice.choice(["roof", "roof", "hot"])
        wish = {"output": self.roof["name"] if where == "roof" else "hot", "led": 2}
        if self.ask("POST", "guide", wish) if where else self.ask("DELETE", "guide"):
            self.show(guide=where)

    def pattern(self, name="red"):
        if self.shown.pattern:
            assert self.ask("POST", "release")
            self.show(pattern=None, guide=None)
        else:
            assert self.ask("POST", "takeover", {"pattern": name, "seconds": 3600})
            self.show(pattern=name, guide=None)

    def blackout(self):
        self.pattern("blackout")

    def play(self):
        if self.shown.playing:
            self.stop_playback()
        elif self.ask("POST", "play", {"file": "a.fseq", "loop": True}):
            self.show(playing=True)

    def record(self):
        if self.recording:
            self.stop_playback()
        elif self.ask("POST", "record", {"file": "evening.fseq"}, needs_disk=True):
            self.recording = True
            self.live()
            wait_for(lambda: b'"frames":0' not in self.bridge.ask("GET", "status").body.partition(b'"recording":')[2])

    def upload(self):
        content = fseq([self.dice.randbytes(6)])
        if self.ask("PUT", "sequences/upload.fseq", content, needs_disk=True):
            self.files["upload.fseq"] = content

    def master(self):
        if self.power and self.dice.random() < 0.7:
            self.brightness = 1.5 - self.brightness
        else:
            self.power = not self.power
        assert self.ask("PUT", "master", {"power": self.power, "brightness": self.brightness})
        self.levels.add(self.level)
        self.faded_at = time.monotonic() + FADE_SECONDS

    def live(self):
        picture = LIVE[self.shown.live == LIVE[0]]
        packets = self.bridge.metrics("packets_total") if not self.starved else None
        self.bridge.send("ddp", ddp(0, picture))
        wait_for(lambda: not packets or self.bridge.metrics("packets_total") != packets)
        self.show(live=picture)

    def stall(self):
        """A save hangs on the card for as long as the next operations can do without the disk."""
        self.end_stall()
        roof, text = self.new_config()
        self.bridge.stall_at(self.dice.choice(STEPS_OF_A_SAVE))
        answer = self.pool.submit(self.bridge.ask, "PUT", "config", text)
        self.stalled_save = answer, roof, text
        wait_for(lambda: self.bridge.is_stalled() or answer.done())
        if answer.done():
            self.end_stall()

    def starve(self):
        self.starved = not self.starved
        self.bridge.refuse_threads(self.starved)

    def stop(self):
        self.bridge.process.terminate()
        self.bridge.wait_for_frame(BLACK)
        wait_for(lambda: not on_the_chips(self.hot, self.bridge.frames("spidev1.0")[-1]).codes.any())
        self.end_stall(save_fails=503, may_succeed=True)
        assert self.bridge.process.wait(15) == 0 and "Traceback" not in self.bridge.log, self.bridge.log
        assert self.bridge.frames()[-1] == bytes(BLACK)
        self.shown, self.recording, self.starved = Shown(), False, False
        self.states.add(self.shown)
        self.bridge.refuse_threads(False)
        self.bridge.__enter__()
        self.adopt(
            tomlkit.parse(self.text).unwrap()["output"][0] | {"reverse": "reverse = true" in self.text}, self.text
        )
        for path in set(self.sequences.glob("*.fseq")) - {self.sequences / name for name in self.files}:
            self.files[path.name] = path.read_bytes()  # a recording that was cut short, under a name of its own
            read_plain(self.files[path.name])
        assert not [path for path in self.bridge.folder.rglob(".*") if path.name.endswith(".new")]
        self.check()
        self.levels = {self.level}
        self.live()

    @property
    def level(self):
        return self.brightness * self.power

    def ask(self, method, path, body=None, needs_disk=False, status=200):
        """Whether it was carried out."""
        pending = self.pool.submit(self.bridge.ask, method, path, body)
        answer = self.past_the_stall(pending) if needs_disk else pending.result()
        if answer.status != status:
            assert self.starved and b"thread" in answer.body, (path, answer.status, answer.body)
        return answer.status == 200

    def past_the_stall(self, pending, **outcome):
        if self.stalled_save:
            wait([pending], timeout=0.03)
            self.end_stall(**outcome)
        return pending.result()

    def end_stall(self, save_fails=None, may_succeed=False):
        self.bridge.end_stall()
        if not self.stalled_save:
            return
        (pending, roof, text), self.stalled_save = self.stalled_save, None
        answer = pending.result()
        if answer.status == 200:
            assert may_succeed or not save_fails
            self.adopt(roof, text)
        else:
            assert answer.status == save_fails or b"thread" in answer.body, answer.body

    def stop_playback(self):
        assert self.ask("POST", "stop", needs_disk=self.recording)
        self.show(playing=False)
        if self.recording:
            self.recording, self.files["evening.fseq"] = False, (self.sequences / "evening.fseq").read_bytes()
            assert tuple(read_plain(self.files["evening.fseq"])[2][-1][:6]) == self.shown.live

    def new_config(self):
        roof = ROOF | {"name": self.dice.choice(["roof", "gable"]), "reverse": self.dice.random() < 0.5}
        spare = [output(name="spare", ddp={"offset": 6})] * self.dice.randint(0, 1)
        return roof, self.spell(roof, HOT, *spare) + f"# {self.dice.random()}\n"

    def spell(self, *outputs):
        return tomlkit.dumps(tomlkit.parse(self.text).unwrap() | {"output": list(outputs)})

    def adopt(self, roof, text):
        self.roof, self.text = roof, text
        self.reversals.add(roof["reverse"])

    def show(self, **changes):
        self.shown = self.shown._replace(**changes)
        self.states.add(self.shown)

    def fits(self, frame, shown, reverse):
        if shown.guide == "roof" or shown.pattern:
            return tuple(frame) == (MARKER if shown.guide == "roof" else PATTERNS[shown.pattern])
        picture = SEQUENCE if shown.playing else shown.live
        picture = picture[3:] + picture[:3] if reverse else picture
        level = min(max(max(frame) / 200, min(self.levels)), max(self.levels))
        return all(abs(code - full * level) <= 1.5 for code, full in zip(frame, picture, strict=True))

    def check(self):
        def settled():
            frames = self.bridge.frames()
            return self.fits(frames[-1], self.shown, self.roof["reverse"]) and frames

        try:
            frames = wait_for(settled)
        except AssertionError:
            pytest.fail(f"{list(self.bridge.frames()[-1])} is not {self.shown} at {self.levels} on {self.roof}")
        allowed = list(itertools.product(self.states, self.reversals))
        for frame in self.unchecked("spidev0.0", frames):
            assert any(self.fits(frame, *each) for each in allowed), (list(frame), allowed, self.levels)
        for frame in self.unchecked("spidev1.0", self.bridge.frames("spidev1.0")):
            assert (on_the_chips(self.hot, frame).gains <= [9, 2, 1]).all()
        self.states, self.reversals = {self.shown}, {self.roof["reverse"]}
        if time.monotonic() > self.faded_at:
            self.levels = {self.level}
        assert self.bridge.config.read_text() == self.text
        assert {name: (self.sequences / name).read_bytes() for name in self.files} == self.files

    def unchecked(self, device, frames):
        first, self.frames_checked[device] = self.frames_checked[device], len(frames)
        return frames[first:]


def every_pair(dice):
    """A random order in which each operation follows each, itself too, once: an Euler circuit."""
    unused = {each: dice.sample(OPERATIONS, len(OPERATIONS)) for each in OPERATIONS}
    path, order = [dice.choice(OPERATIONS)], []
    while path:
        if unused[path[-1]]:
            path.append(unused[path[-1]].pop())
        else:
            order.append(path.pop())
    assert len(set(itertools.pairwise(order))) == len(OPERATIONS) ** 2
    return [each for before, each in itertools.pairwise([None, *order]) if each != "stop" or before in STOPPED_AFTER]


@pytest.mark.parametrize("seed", range(SEEDS or 1))
def test_every_operation_after_every_other_keeps_the_five_rules(tmp_path, seed):
    dice = random.Random(seed)
    with ThreadPoolExecutor() as pool, BadMachine(tmp_path, ROOF, HOT) as bridge:
        model = Model(bridge, pool, dice)
        try:
            for operation in ["live", *every_pair(dice)]:
                print(operation, end=" ")
                getattr(model, operation)()
                model.check()
        finally:
            bridge.end_stall()
