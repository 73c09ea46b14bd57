"""Gives engines with and without a flow cache the same packets, times and reloads, and wants the same results."""

import random
from collections import Counter, defaultdict
from math import isnan

import numpy as np
from bridge.engine.flow import Flow

from bridge import native
from bridge.engine.engine import Engine
from bridge.engine.events import Picture, Received, Show
from bridge.hints.find import find_hints
from bridge.outputs.mailbox import new_port
from bridge.outputs.strip import Strip
from bridge.pixels.layout import Frame
from bridge.pixels.patterns import override
from tests.support import packets, senders
from tests.support.rig import make_config, output
from tests.support.streams import PROTOCOLS

CHIPS = ["sk9814", "sk9818", "sk9822-ec20", "sk6803rg", "sk6112mini-rg", "ws2812b", "ws2801"]
SLOTS = 12  # in each universe or block
SECONDS = 12


class Bridge:
    """An engine, and what its outputs would be sent."""

    def __init__(self, config, flow_type, with_ports=False):
        self.engine = Engine(config, flow_type)
        self.with_ports, self.log = with_ports, defaultdict(list)
        self.engine.use_ports(lambda name: self.ports.get(name))
        self.compile(config)

    def compile(self, config):
        self.rendered = {}  # most looks come again
        self.strips = {each.name: Strip(each) for each in config.outputs}
        self.ports = {name: new_port(strip) for name, strip in self.strips.items()} if self.with_ports else {}

    def advance(self, now):
        while (deadline := self.engine.next_deadline()) <= now:
            self.engine.tick(deadline)
            self.collect(deadline)

    def collect(self, now):
        for event in self.engine.take_events():
            if isinstance(event, Show):
                self.write(event.output, event.frame, now)
            elif isinstance(event, Received):
                self.log[event.output].append(event)

    def receive(self, protocol, data, address, now):
        counted = self.engine.packets[protocol]
        question = self.engine.receive(protocol, data, address, now)
        # Only a flow posts to a port, and its packets are counted later.
        for name, port in self.ports.items() if self.engine.packets[protocol] == counted else ():
            if mail := port.serve(-1, 0, 0, 0, 0, b""):
                self.write(name, Frame(mail[1], 1.0, None if isnan(mail[3]) else mail[3]), now)
        return question

    def write(self, name, frame, now):
        strip, data = self.strips[name], None
        if self.ports and not frame.fading:
            data = self.ports[name].render(frame.channels)
        if data is None:
            key = name, frame.channels, frame.level.tobytes() if frame.fading else None
            data = self.rendered[key] = self.rendered.get(key) or strip.encode(strip.renderer.render(frame))
        self.log[name].append((now, frame.arrived, frame.channels, data))

    def counters(self, now):
        engine = self.engine
        engine.tap(False)  # which recalls the flows, with their unfinished frames
        universes = {
            key: (each.packets, each.sequence_errors, each.heard, [(s.levels, s.heard) for s in each.sources.values()])
            for key, each in engine.universes.items()
        }
        states = {name: (each.state, each.senders) for name, each in engine.arbiters.items()}
        return engine.packets, engine.dropped, universes, states, find_hints(engine, now)


def compare(seed, python_flows=True):
    """Runs one made-up show, and returns counts of what it held."""
    chance = random.Random(seed)
    protocols = chance.choice([*([each] for each in PROTOCOLS * 2), PROTOCOLS])
    tables, parts = _outputs(chance, protocols)
    network = chance.choice([{}, {"sync_universe": senders.SYNC_ADDRESS}])
    config = make_config(*tables, network=network)
    bridges = [Bridge(config, None), *[Bridge(config, Flow) for _ in range(python_flows)]]
    if native.PATH == "native":
        from bridge.native import _native

        bridges.append(Bridge(config, _native.Flow, with_ports=True))
    steps = sorted(
        [*_traffic(chance, protocols, parts), *_operator(chance, protocols, tables, network)], key=lambda s: s[0]
    )
    for now, step in steps:
        results = []
        for bridge in bridges:
            bridge.advance(now)
            results.append(bridge.receive(*step, now) if isinstance(step, tuple) else step(bridge, now))
            bridge.collect(now)
        for bridge, result in zip(bridges[1:], results[1:], strict=True):
            assert result == results[0], f"seed {seed} at {now}: {result} and not {results[0]}"
            assert bridge.log == bridges[0].log, f"seed {seed} at {now}: {bridge.log} and not {bridges[0].log}"
        for bridge in bridges:
            bridge.log.clear()
    return Counter(inputs=len(steps), through_flows=bridges[-1].engine.flow_packets)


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
        keys = {"chip": chance.choice(CHIPS), "on_loss": chance.choice(["hold", "blackout", "fade"])}
        keys |= chance.choice([{}, {}, {"max_current_ma": 150}, {"loss_timeout": 0.2}, {"merge": "ltp"}])
        tables.append(output(name=name, segment=segments, fade_seconds=0.5, **keys))
    return tables, first


def _traffic(chance, protocols, parts):
    parts = parts + (chance.random() < 0.1) or 1
    for guest in range(chance.choice([1, 1, 2, 3])):
        style, protocol = chance.choice(senders.STYLES), chance.choice(protocols)
        style = style._replace(gap=style.gap * 4 / max(parts, 4))
        seconds = chance.uniform(0.1, 3) if guest else SECONDS
        start, host = chance.uniform(0, SECONDS - seconds), f"10.0.0.{chance.randint(1, 2) if guest else 1}"
        looks = [chance.randbytes(SLOTS) for _ in range(chance.choice([1, 2, 5, 100]))]
        own_parts = chance.randint(1, parts) if guest else parts
        first, cid = chance.randint(1, 3) if guest else 1, chance.choice([packets.CID, bytes(16)])

        def levels_of(frame, part, looks=looks):
            return looks[(frame + part) % len(looks)]

        frames = round(seconds / style.interval)
        sent = senders.send(style, protocol, chance.random() < 0.5, levels_of, own_parts, frames, chance, first, cid)
        rare = [chance.choice([0, 0, 0, 0.0005, 0.002]) for _ in range(5)]
        weather = senders.Weather(*rare[:4], jitter=chance.choice([0, 0.0005]))
        pause_at, pause = chance.uniform(0, 2 * SECONDS), chance.choice([0.04, 0.3, 0.5, 3, 7])
        twin_at = chance.uniform(0, 5 * SECONDS)
        for at, _, data in senders.transmit(sent, weather, chance)[0]:
            now = start + at + pause * (at > pause_at)
            yield now, (protocol, _damage(data, chance) if chance.random() < rare[4] else data, host)
            if 0 < at - twin_at < 1:
                yield now + 0.002, (protocol, data, "10.0.0.9")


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
            bridge.compile(config)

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
        lambda: lambda bridge, now: bridge.engine.catch_up(),
        lambda: Bridge.counters,
        lambda: Bridge.counters,
    ]
    for _ in range(chance.randrange(8)):
        yield chance.uniform(0, SECONDS), chance.choice(steps)()
    yield 2 * SECONDS + 10, Bridge.counters
