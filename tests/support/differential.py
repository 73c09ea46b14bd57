"""Made-up shows of packets, times and reloads. Both twins of the table must make the same of each.

A process has one twin, so the Python one runs in a child, which prints a digest of all that each show gave.
"""

import hashlib
import os
import random
import subprocess
import sys
import zlib
from collections import Counter
from pathlib import Path

import numpy as np

from bridge.engine.engine import Engine
from bridge.engine.events import Picture, Show
from bridge.engine.merge.router import Datagram
from bridge.hints.find import find_hints
from bridge.outputs.mailbox import new_mailbox
from bridge.pixels.patterns import override
from tests.support import packets, senders
from tests.support.rig import make_config, output
from tests.support.streams import PROTOCOLS

SLOTS = 12  # in each universe or block
SECONDS = 12


class Bridge:
    """An engine with real inboxes, and a digest of what comes of it."""

    def __init__(self, config):
        self.engine, self.log, self.decided = Engine(config), hashlib.sha256(), 0
        self.engine.inbox_of = lambda name: self.inboxes[name]
        self.compile()

    def compile(self):
        self.mailbox = new_mailbox()
        self.inboxes = {name: self.mailbox.new_inbox(each.layout.size) for name, each in self.engine.arbiters.items()}

    def note(self, *facts):
        self.log.update(repr(facts).encode())

    def advance(self, now):
        while (deadline := self.engine.next_deadline()) <= now:
            self.engine.tick(deadline)
            self.collect(deadline)

    def receive(self, protocol, data, address, now):
        port = 5001 if zlib.crc32(data) % 9 == 0 else 5000
        if not self.engine.tables[protocol].offer(data, address, port, now):
            self.decided += 1
            self.note(self.engine.decide(protocol, Datagram(data, address, port, now)))

    def collect(self, now):
        posted = self.mailbox.take(0)
        for name, inbox in self.inboxes.items():
            if frame := posted.get(inbox):
                self.note(now, name, frame.channels, frame.arrived)
        for event in self.engine.take_events():
            if isinstance(event, Show):
                self.note(now, event.output, event.frame.channels, event.frame.arrived, np.sum(event.frame.level))
            else:
                self.note(event)

    def counters(self, now):
        engine = self.engine
        for key, each in engine.universes.items():
            sources = [
                (s.levels, s.heard, s.trouble, s.port_changed_at, s.interrupted_at) for s in each.sources.values()
            ]
            self.note(key, each.packets, each.sequence_errors, each.heard, sources)
        self.note([(each.state, each.senders) for each in engine.arbiters.values()])
        self.note(engine.packets, engine.dropped, find_hints(engine, now), self.decided)


def run_show(seed):
    """Returns its digest, and counts of what it held."""
    chance = random.Random(seed)
    protocols = chance.choice([*([each] for each in PROTOCOLS * 2), ["sacn"], PROTOCOLS])
    tables, parts = _outputs(chance, protocols)
    network = chance.choice([{}, {}, {"sync_universe": senders.SYNC_ADDRESS}, {"sync": False}])
    bridge = Bridge(make_config(*tables, network=network))
    steps = [*_traffic(chance, protocols, parts), *_operator(chance, protocols, tables, network)]
    for now, step in sorted(steps, key=lambda each: each[0]):
        bridge.advance(now)
        bridge.receive(*step, now) if isinstance(step, tuple) else step(bridge, now)
        bridge.collect(now)
    placed = sum(bridge.engine.packets.values()) - bridge.decided
    return bridge.log.hexdigest(), Counter(inputs=len(steps), placed=placed)


def compare(seeds):
    """Returns the counts, and the seeds at which this process's twin differs from the Python one."""
    command = [sys.executable, "-m", "tests.support.differential", *map(str, seeds)]
    env = {key: value for key, value in os.environ.items() if key not in ("LD_PRELOAD", "PYTHONMALLOC")}
    root = Path(__file__).parents[2]
    with subprocess.Popen(command, cwd=root, env=env | {"PIXELBRIDGE_PURE": "1"}, stdout=subprocess.PIPE) as child:
        ours = [run_show(seed) for seed in seeds]
        theirs = child.stdout.read().decode().split()
    different = [seed for seed, (digest, _), other in zip(seeds, ours, theirs, strict=True) if digest != other]
    return sum((counts for _, counts in ours), Counter()), different


def _outputs(chance, protocols):
    """Their tables, and how many universes they read."""
    tables, first = [], 0
    for name in "abc"[: chance.randint(1, 3)]:
        segments = []
        for _ in range(chance.choice([1, 1, 1, 2])):
            parts, bits = chance.randint(1, 2), chance.choice([8, 8, 16])
            segment = {"pixels": parts * SLOTS * 8 // (3 * bits), "input_bits": bits, "universe_size": SLOTS}
            segment |= {"reverse": chance.random() < 0.5, "gamma": chance.choice([1.0, 2.2])}
            shift = chance.choice([0, 0, 0, 0, 0, 3])
            for protocol in chance.sample(protocols, chance.randint(1, len(protocols))):
                dmx = {"universe": first + 1, "channel": 1 + shift}
                dmx |= {"dimmer_channel": 1} if shift and chance.random() < 0.5 else {}
                segment[protocol] = {"offset": first * SLOTS + shift} if protocol == "ddp" else dmx
            segments.append(segment)
            first += parts + bool(shift) if chance.random() < 0.9 else 0
        keys = {"on_loss": chance.choice(["hold", "blackout", "fade"])}
        keys |= chance.choice([{}, {}, {"loss_timeout": 0.2}, {"merge": "ltp"}])
        tables.append(output(name=name, segment=segments, fade_seconds=0.5, **keys))
    return tables, first


def _traffic(chance, protocols, parts):
    parts = parts + (chance.random() < 0.1) or 1
    for guest in range(chance.choice([1, 1, 2, 3])):
        style, protocol = chance.choice(senders.STYLES), chance.choice(protocols)
        still = chance.choice([None, None, chance.randrange(parts)]) if parts > 1 and not guest else None
        style = style._replace(gap=style.gap * 4 / max(parts, 4), still=still)
        seconds = chance.uniform(0.1, 3) if guest else SECONDS
        start, host = chance.uniform(0, SECONDS - seconds), f"10.0.0.{chance.randint(1, 2) if guest else 1}"
        looks = [chance.randbytes(SLOTS) for _ in range(chance.choice([1, 2, 5, 100]))]
        own_parts = chance.randint(1, parts) if guest else parts
        first, cid = chance.randint(1, 3) if guest else 1, chance.choice([packets.CID, bytes(16)])

        def levels_of(frame, part, looks=looks):
            return looks[(frame + part) % len(looks)]

        frames = round(seconds / style.interval)
        sent = senders.send(style, protocol, chance.random() < 0.5, levels_of, own_parts, frames, chance, first, cid)
        rare = [chance.choice([0, 0, 0.0005, 0.002, 0.02]) for _ in range(5)]
        weather = senders.Weather(*rare[:4], jitter=chance.choice([0, 0.0005]))
        pause_at, pause = chance.uniform(0, 2 * SECONDS), chance.choice([0.04, 0.3, 0.5, 3, 7])
        twin_at = chance.uniform(0, 5 * SECONDS)
        yield from _slot_priorities(chance, range(first, first + own_parts), cid, host, start, seconds)
        for at, _, data in senders.transmit(sent, weather, chance)[0]:
            now = start + at + pause * (at > pause_at)
            yield now, (protocol, _damage(data, chance) if chance.random() < rare[4] else data, host)
            if 0 < at - twin_at < 1:
                yield now + 0.002, (protocol, data, "10.0.0.9")


def _slot_priorities(chance, universes, cid, host, start, seconds):
    for second in range(round(seconds)) if chance.random() < 0.4 else ():
        choices = random.Random(second // 3 + start)
        for universe in universes:
            priorities = [choices.choice([0, 100, 100, 150]) for _ in range(choices.choice([1, 3]))]
            slots = [each for each in priorities for _ in range(SLOTS // len(priorities))]
            yield start + second, ("sacn", packets.sacn(universe, slots, second, cid=cid, start_code=0xDD), host)


def _damage(data, chance):
    data = bytearray(data)
    # Where sACN has its priority, sync address, number, options and start code, and Art-Net and DDP their headers.
    place = chance.choice([108, 110, 111, 112, 125, chance.randrange(18), chance.randrange(len(data))]) % len(data)
    data[place] = chance.choice([0, 1, 0x40, 0x41, 0x80, 0xDD, chance.randrange(256)])
    return bytes(chance.choice([data, data, data, data[:-1], data + b"\0"]))


def _operator(chance, protocols, tables, network):
    def reload(config):
        def step(bridge, now):
            bridge.engine.reconfigure(config, now)
            bridge.compile()

        return step

    def play(layer, level):
        def step(bridge, now):
            layout = bridge.engine.arbiters["a"].layout
            picture = Picture(layout.paint(np.full((layout.input_pixels, 3), level, np.uint8)), frozenset([0]))
            bridge.engine.play(layer, {"a": picture} if level else {}, now)

        return step

    steps = [
        lambda: reload(make_config(*tables, network=network)),
        lambda: reload(make_config(*_outputs(chance, protocols)[0])),
        lambda: play(chance.choice(["manual", "multisync", "idle"]), chance.choice([0, 0, 99])),
        lambda: (
            lambda bridge, now: bridge.engine.set_override("a", override("x", "chase", (9, 9, 9), now, now + 0.3), now)
        ),
        lambda: lambda bridge, now: bridge.engine.tap(True),
        lambda: lambda bridge, now: bridge.engine.tap(False),
        lambda: Bridge.counters,
        lambda: Bridge.counters,
    ]
    for _ in range(chance.randrange(8)):
        yield chance.uniform(0, SECONDS), chance.choice(steps)()
    yield 2 * SECONDS + 10, Bridge.counters


if __name__ == "__main__":
    for argument in sys.argv[1:]:
        print(run_show(int(argument))[0])
