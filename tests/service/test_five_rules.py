"""Every operation after every other, on the real process, against a model of what may show and what must be stored.

1. Only the user's own word replaces or removes a stored file, and "saved" is said only of a file that is there, whole.
2. A stop blanks the LEDs first and takes their trims back, whatever the disk is doing.
3. A reload or a guide shows no picture that neither the old state nor the new would show, and ends nothing else.
4. HTTP raises no current code on any LED.
5. A request that cannot get a thread or the disk is refused with the cause, and the show goes on.

A restart is slow, so a plain run stops the service after only some operations. FIVE_RULES_SEEDS=20 leaves none out,
and tries that many orders.
"""

import itertools
import os
import random
import re
import time
import tomllib
from collections import Counter
from concurrent.futures import ThreadPoolExecutor, wait
from pathlib import Path
from typing import NamedTuple

import pytest
import tomlkit

from bridge.common.reloading import reload_service
from bridge.config.load import load_config
from tests.chips.wire import bits_of
from tests.service.bad_machine import STEPS_OF_A_SAVE, BadMachine
from tests.support.fseq import fseq, read_plain
from tests.support.packets import ddp
from tests.support.process import wait_for
from tests.support.rig import output
from tests.support.strips import on_the_chips

ROOF = output(name="roof", device="spidev0.0", pixels=2, ddp={})
RGB, GRB = {"pixels": 1, "order": "RGB"}, {"pixels": 1, "order": "GRB"}
OVERDRIVEN = {"ddp": {}, "order": "RGB", "allow_overcurrent": True, "segment": [RGB, GRB]}
TRIM = {"pwm_hz": 1180, "trim": {"r": 31}}
HOT = output(name="hot", device="spidev1.0", chip="hd108", gain={"r": 9, "g": 2, "b": 1}, **OVERDRIVEN)
TRIMMED = output(name="trimmed", device="spidev2.0", chip="sk6112mini-rg", unverified_parameters=TRIM, **OVERDRIVEN)
# On the wire, for each LED.
GAINS = [[9, 2, 1], [2, 9, 1]]
TRIMS = [[31, 0, 0], [0, 31, 0]]
MOVED_CURRENT = ([GRB, GRB], [RGB, RGB], [RGB | {"pixels": 2}, GRB], [RGB, GRB, RGB])
MORE_CURRENT = (
    (HOT | {"gain": 3}, TRIMMED),
    (HOT, TRIMMED | {"unverified_parameters": TRIM | {"trim": 1}}),
    *((HOT | {"segment": segments}, TRIMMED) for segments in MOVED_CURRENT),
    *((HOT, TRIMMED | {"segment": segments}) for segments in MOVED_CURRENT),
)

# Each picture lights channels of its own, so that it is known at any level of the master.
BLACK = (0,) * 6
LIVE = (200, 100, 0, 0, 0, 50), (0, 200, 100, 0, 0, 50)
OPENING, SEQUENCE = (0, 50, 0, 200, 0, 100), (0, 0, 200, 100, 50, 0)
PATTERNS = {"red": (63, 0, 0) * 2, "blackout": BLACK}
MARKER = (6, 0, 0, 64, 64, 64)
# It outlasts the test, so its opening returns only if something starts it again.
LONG_FILE = fseq([OPENING] + [SEQUENCE] * 24_000, packing="zstd", per_block=1000)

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
        self.files = {name: fseq([SEQUENCE] * 4) for name in ("evening.fseq", "upload.fseq")} | {"a.fseq": LONG_FILE}
        for name, content in self.files.items():
            (self.sequences / name).write_bytes(content)
        self.text = bridge.config.read_text()
        self.hot = load_config(bridge.config).outputs[1]
        self.roof = ROOF | {"reverse": False}
        self.shown, self.recording, self.starved = Shown(), False, False
        self.stalled_save, self.left_to_play = None, []
        self.power, self.brightness = True, 1
        self.levels = {1}  # the master is somewhere between these
        self.master_set_at = self.written_at = 0
        self.checked = Counter()  # transfers, by device
        self.more_current = itertools.cycle(dice.sample(MORE_CURRENT, len(MORE_CURRENT)))
        self.states, self.reversals = {self.shown}, {False}  # all since the last check

    def save(self):
        roof, text = self.new_config()
        if not self.stalled_save and self.dice.random() < 0.3:
            self.ask_of_a_full_card("config", text, self.dice.choice(STEPS_OF_A_SAVE[:2]))
        if self.ask("PUT", "config", text, needs_disk=True):
            assert self.text in [path.read_text() for path in self.bridge.folder.glob(".*.versions/*.toml")]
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
        self.ask("PUT", "config", self.spell(self.roof, *next(self.more_current)), needs_disk=True, status=403)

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
            self.left_to_play = [OPENING, SEQUENCE]

    def record(self):
        if self.recording:
            self.stop_playback()
        elif self.ask("POST", "record", {"file": "evening.fseq"}, needs_disk=True):
            self.recording = True
            self.live()

    def upload(self):
        content, mishap = fseq([self.dice.randbytes(6)], packing="zlib"), self.dice.random()
        if mishap < 0.3:
            spoilt = content[:-1] + bytes([content[-1] ^ 1])
            self.ask("PUT", "sequences/upload.fseq", spoilt, needs_disk=True, status=400)
            self.check()
        elif mishap < 0.7 and not self.stalled_save and not self.recording:
            self.ask_of_a_full_card("sequences/upload.fseq", content, "sequences/.")
        if self.ask("PUT", "sequences/upload.fseq", content, needs_disk=True):
            self.files["upload.fseq"] = content

    def master(self):
        if self.power and self.dice.random() < 0.7:
            self.brightness = 1.5 - self.brightness
        else:
            self.power = not self.power
        assert self.ask("PUT", "master", {"power": self.power, "brightness": self.brightness})
        self.levels.add(self.level)
        self.master_set_at = time.monotonic()

    def live(self):
        picture = LIVE[self.shown.live == LIVE[0]]
        packets = None if self.starved else self.bridge.metrics("packets_total")  # a scrape needs a thread
        self.bridge.send("ddp", ddp(0, picture))
        wait_for(lambda: self.bridge.metrics("packets_total") != packets if packets else self.bridge.get("/healthz"))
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

    def starve(self, starved=True):
        self.starved = starved
        self.bridge.refuse_threads(starved)

    def stop(self):
        """With a card that takes nothing more until the LEDs are dark, and mostly with a recording or a save due."""
        if not self.stalled_save and not self.recording and self.dice.random() < 0.7:
            self.record()
            self.check()
        if not self.stalled_save and self.dice.random() < 0.3:
            self.stall()
        self.bridge.stall_at("")
        self.bridge.process.terminate()
        self.bridge.wait_for_frame(BLACK)
        wait_for(lambda: not on_the_chips(self.hot, self.bridge.frames("spidev1.0")[-1]).codes.any())
        wait_for(lambda: trims_in(self.bridge.frames("spidev2.0")[-1]) == [[0, 0, 0]] * 2)
        self.end_stall(save_fails=503, may_succeed=True)
        assert self.bridge.process.wait(15) == 0 and not re.search("Traceback|not answer", self.bridge.log)
        assert self.bridge.frames()[-1] == bytes(BLACK)
        self.bridge.end_stall()  # a sync may have noted the stall just as it ended
        self.check_files_after_a_stop()
        self.show(**Shown()._asdict())
        self.check_wires()
        self.levels = {self.level}
        self.starve(False)
        self.bridge.__enter__()
        self.starve(self.dice.random() < 0.5)  # which bites hardest while few threads have been started
        self.roof = tomllib.loads(self.text)["output"][0] | {"reverse": "reverse = true" in self.text}
        self.reversals.add(self.roof["reverse"])
        self.check()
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

    def ask_of_a_full_card(self, path, body, part_of_path):
        with self.bridge.no_room_for(part_of_path):
            answer = self.bridge.ask("PUT", path, body)
        assert (answer.status == 507 and b"full" in answer.body) or (self.starved and b"thread" in answer.body)
        self.check()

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
            self.keep_recording("evening.fseq")

    def new_config(self):
        roof = ROOF | {"name": self.dice.choice(["roof", "gable"]), "reverse": self.dice.random() < 0.5}
        spare = [output(name="spare", ddp={"offset": 6})] * self.dice.randint(0, 1)
        return roof, self.spell(roof, HOT, TRIMMED, *spare) + f"# {self.dice.random()}\n"

    def spell(self, *outputs):
        return tomlkit.dumps(tomllib.loads(self.text) | {"output": list(outputs)})

    def adopt(self, roof, text):
        self.roof, self.text = roof, text
        self.reversals.add(roof["reverse"])

    def show(self, **changes):
        self.shown = self.shown._replace(**changes)
        self.states.add(self.shown)

    def levels_in(self, frame, shown, reverse):
        """The master's levels at which this state gives this frame. Empty if it does not."""
        if shown.guide == "roof" or shown.pattern:
            picture = MARKER if shown.guide == "roof" else PATTERNS[shown.pattern]
            return self.levels if tuple(frame) == picture else set()
        pictures = self.left_to_play if shown.playing else [shown.live]
        return {level for picture in pictures for level in self.levels_of(frame, picture, reverse)}

    def levels_of(self, frame, picture, reverse):
        picture = picture[3:] + picture[:3] if reverse else picture
        level = min(max(max(frame) / 200, min(self.levels)), max(self.levels))
        if any(abs(code - full * level) > 1.5 for code, full in zip(frame, picture, strict=True)):
            return set()
        return {level} if any(picture) else self.levels

    def check(self):
        def settled():
            is_marked = on_the_chips(self.hot, self.bridge.frames("spidev1.0")[-1]).codes[1].all()
            fits = self.levels_in(self.bridge.frames()[-1], self.shown, self.roof["reverse"])
            return fits and is_marked == (self.shown.guide == "hot")

        try:
            wait_for(settled)
        except AssertionError:
            pytest.fail(f"{list(self.bridge.frames()[-1])} is not {self.shown} at {self.levels} on {self.roof}")
        self.check_wires()
        self.states, self.reversals = {self.shown}, {self.roof["reverse"]}
        assert self.bridge.config.read_text() == self.text
        assert {name: (self.sequences / name).read_bytes() for name in self.files} == self.files

    def check_wires(self):
        allowed = list(itertools.product(self.states, self.reversals))
        for at, _, frame in self.unchecked("spidev0.0"):
            levels = {level for each in allowed for level in self.levels_in(frame, *each)}
            assert levels, (list(frame), allowed, self.levels)
            # A frame that was made after the master was set shows how far the fade is, and that never turns back.
            if self.written_at > self.master_set_at:
                self.levels = levels | {self.level}
            self.written_at = at
            if max(frame) > 20 and self.levels_of(frame, SEQUENCE, self.roof["reverse"]):
                self.left_to_play = [SEQUENCE]
        for transfer in self.unchecked("spidev1.0"):
            assert (on_the_chips(self.hot, transfer.data).gains <= GAINS).all()
        for transfer in self.unchecked("spidev2.0"):
            assert trims_in(transfer.data) in (None, TRIMS, [[0, 0, 0]] * 2)

    def check_files_after_a_stop(self):
        journal = self.bridge.take_journal()
        for index, (call, old, new) in enumerate(journal):
            if call == "rename" and Path(old).is_relative_to(self.bridge.folder):
                assert [entry[0] for entry in journal[:index] if entry[1] == old][-1:] == ["fsync"], old
                later = itertools.takewhile(lambda entry, new=new: entry[2] != new, journal[index + 1 :])
                assert ("fsync", str(Path(new).parent), "") in later, new
        assert not [*self.bridge.folder.rglob("*.new"), *self.sequences.glob(".*")]
        cut_short = set(self.sequences.iterdir()) - {self.sequences / name for name in self.files}
        assert len(cut_short) == self.recording
        for path in cut_short:
            self.keep_recording(path.name)

    def keep_recording(self, name):
        self.recording, self.files[name] = False, (self.sequences / name).read_bytes()
        assert tuple(read_plain(self.files[name])[2][-1][:6]) == self.shown.live

    def unchecked(self, device):
        transfers = self.bridge.transfers(device)
        first, self.checked[device] = self.checked[device], len(transfers)
        return transfers[first:]


def trims_in(data):
    """Of an SK6112's command, which opens with a pulse of 20 us. None for a picture."""
    opening, *highs = [len(run) for run in bits_of(data).split("0") if run]
    if opening <= 20:
        return None
    bits = "".join("01"[high > 1] for high in highs)
    codes = [int(bits[at + 3 : at + 8], 2) for at in range(0, len(bits), 8)]
    return [codes[:3], codes[3:]]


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
    with ThreadPoolExecutor() as pool, BadMachine(tmp_path, ROOF, HOT, TRIMMED) as bridge:
        model = Model(bridge, pool, dice)
        try:
            for operation in ["live", *every_pair(dice)]:
                print(operation, end=" ")
                getattr(model, operation)()
                model.check()
                if operation not in ("starve", "stop") and dice.random() < 0.3:
                    model.starve(False)
        finally:
            bridge.end_stall()
