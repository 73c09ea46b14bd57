"""Well-formed packets, reloads and operators in no sensible order. The engine must neither raise nor spin."""

import random
from math import inf

from bridge.engine.engine import Engine
from bridge.engine.events import Picture, Show
from bridge.hints.find import find_hints
from bridge.pixels.patterns import override
from tests.support import packets
from tests.support.rig import make_config, output

_MOST_TICKS = 20  # at one instant


def run(seed, steps=400):
    chance, now = random.Random(seed), 100.0
    engine, numbers = Engine(_config(chance)), {}
    for _ in range(steps):
        now = _wait(engine, now, chance.choices([0, 0.002, 0.02, 0.2, 3], [40, 30, 20, 5, 1])[0] * chance.random())
        name, luck = chance.choice(list(engine.arbiters)), chance.random()
        if luck < 0.02:
            engine.reconfigure(_config(chance), now)
        elif luck < 0.04:
            find_hints(engine, now)
        elif luck < 0.05:
            picture = Picture(bytes(engine.arbiters[name].layout.size), frozenset([0]))
            engine.play(chance.choice(["manual", "idle"]), chance.choice([{}, {name: picture}]), now)
        elif luck < 0.055:
            engine.set_override(name, override("x", "chase", (9, 9, 9), now, now + 0.1), now)
        else:
            protocol, data = _packet(chance, numbers)
            for host in chance.sample(range(1, 4), chance.choice([1, 1, 1, 2])):
                engine.receive(protocol, data, f"10.0.0.{host}", now)
        _check_frames(engine)
    now = _wait(engine, now, 30)
    assert engine.next_deadline() == inf, f"seed {seed}: a timer outlives the senders"
    for name, arbiter in engine.arbiters.items():
        assert arbiter.state != "live", f"seed {seed}: {name} is live without a sender"
        if arbiter.output.on_loss != "hold":
            arbiter.frame(now)  # a fade under a sequence is only worked out when it is needed
            channels, layout = engine.live_channels(name), arbiter.layout
            lit = [n for n in range(len(layout.segments)) if any(channels[layout.pixels_of(n)])]
            assert not lit, f"seed {seed}: {name} stays lit"


def _wait(engine, now, seconds):
    end, ticks = now + seconds, 0
    while (deadline := engine.next_deadline()) <= end:
        ticks, now = ticks + 1 if deadline <= now else 0, max(now, deadline)
        assert ticks < _MOST_TICKS, "a timer spins"
        engine.tick(now)
        _check_frames(engine)
    return end


def _check_frames(engine):
    for event in engine.take_events():
        if isinstance(event, Show):
            assert len(event.frame.channels) == engine.arbiters[event.output].layout.size


def _config(chance):
    tables = []
    for name in chance.sample("abc", chance.randint(1, 2)):
        segments = []
        for _ in range(chance.randint(1, 2)):
            segment = {"pixels": chance.randint(1, 3), "universe_size": 6}
            for protocol in chance.sample(["sacn", "artnet", "ddp"], chance.randint(1, 3)):
                dmx = {"universe": chance.randint(1, 2)}
                dmx |= chance.choice([{}, {}, {"dimmer_universe": 4, "dimmer_channel": 1}])
                segment[protocol] = {"offset": chance.choice([0, 3, 6])} if protocol == "ddp" else dmx
            segments.append(segment)
        keys = chance.choice([{}, {"loss_timeout": 0.1}, {"loss_timeout": 8}, {"merge": "ltp"}])
        on_loss = chance.choice(["hold", "blackout", "fade"])
        tables.append(output(name=name, segment=segments, on_loss=on_loss, fade_seconds=0.2, **keys))
    return make_config(*tables, network=chance.choice([{}, {"sync_universe": 7}]))


def _packet(chance, numbers):
    kind, universe = chance.choice(["sacn", "sacn", "sacn", "artnet", "ddp", "sync"]), chance.randint(1, 4)
    cid, levels = (
        bytes([chance.randrange(2)]) * 16,
        bytes([chance.choice([0, 9, 255])]) * chance.choice([0, 2, 6, 6, 6]),
    )
    number = numbers[kind, universe] = numbers.get((kind, universe), 0) + chance.choice([1, 1, 1, 1, 0, 2, -1, 50])
    if kind == "sync":
        return chance.choice([("sacn", packets.sacn_sync(7, number, cid=cid)), ("artnet", packets.artsync())])
    if kind == "artnet":
        return kind, packets.artdmx(universe, levels, number, physical=chance.choice([0, 0, 1]))
    if kind == "ddp":
        return kind, packets.ddp(3 * universe - 3, levels, push=chance.random() < 0.3, sequence=number % 16)
    odd = chance.choice([{}, {}, {}, {"start_code": 0xDD}, {"options": 0x40}, {"priority": 150}, {"sync": 7}])
    return kind, packets.sacn(universe, levels, number, cid=cid, **odd)
