"""Coverage-guided fuzzing of the three parsers, the engine and the discovery replies. Takes libFuzzer's flags."""

import contextlib
import itertools
import sys
import tempfile
from ipaddress import IPv4Interface
from pathlib import Path

import atheris
import numpy as np

with atheris.instrument_imports(include=["bridge.protocols", "bridge.engine", "bridge.net"]):
    from bridge.engine.engine import Engine
    from bridge.engine.events import Show
    from bridge.hints.find import find_hints
    from bridge.net import discovery
    from bridge.protocols import PROTOCOLS, DropError, artnet, ddp
    from tests.support import packets
    from tests.support.pcap import FOLDER, read_capture
    from tests.support.rig import make_config, output

EVERY = {"sacn": {"universe": 1}, "artnet": {"universe": 1}, "ddp": {}}
SEGMENTS = [
    {"pixels": 2, "sacn": {"universe": 2, "channel": 9, "dimmer_channel": 1}},
    {"pixels": 9, "ddp": {"offset": 2040}},
]
CONFIGS = [
    make_config(
        output(pixels=pixels, on_loss="fade", fade_seconds=0.1, **EVERY),
        output(name="b", merge="ltp", on_loss="blackout", segment=SEGMENTS),
        network={"sync_universe": 7},
    )
    for pixels in (200, 3)
]
IDENTITY = discovery.Identity("fuzz", IPv4Interface("10.0.0.9/24"), bytes(6))
PAUSES = (0, 0, 0, 0.001, 0.02, 0.06, 0.5, 3)


class Target:
    """One engine for all inputs, so that each meets the sources, syncs and losses that earlier ones left.

    An input is a byte that picks protocol, sender and pause, and then the packet.
    """

    def __init__(self):
        self.engine, self.now, self.count = Engine(CONFIGS[0]), 0.0, itertools.count(1)

    def __call__(self, data):
        if not data:
            return
        engine, count, packet = self.engine, next(self.count), data[1:]
        self.now += PAUSES[data[0] >> 5]
        if self.now >= engine.next_deadline():
            engine.tick(self.now)
            assert engine.next_deadline() > self.now, "the timer would spin"
        question = engine.receive(PROTOCOLS[(data[0] & 3) % 3], packet, f"10.0.0.{data[0] >> 2 & 7}", self.now)
        if isinstance(question, ddp.Query):
            discovery.ddp_reply(engine, IDENTITY, question)
        elif question:
            for index, group in discovery.poll_groups(engine, question):
                discovery.poll_reply(IDENTITY, index, group, 40, self.now)
        for show in (event for event in engine.take_events() if isinstance(event, Show)):
            assert len(show.frame.channels) == engine.arbiters[show.output].layout.size
            assert show.frame.channels[-1] == 0 and 0 <= np.min(show.frame.level) <= np.max(show.frame.level) <= 1
        with contextlib.suppress(DropError):
            (artnet.parse_poll_reply if data[0] & 1 else ddp.parse_reply)(packet)
        if count % 100 == 0:
            assert all(hint.text.isprintable() for hint in find_hints(engine, self.now))
        if count % 1000 == 0:
            engine.reconfigure(CONFIGS[count // 1000 % 2], self.now)


def seeds():
    for path in FOLDER.glob("*.pcap"):
        recording = read_capture(path.name)
        yield from ((packet.protocol, packet.data) for packet in recording[:8] + recording[-2:])
    yield from (("artnet", packet) for packet in (packets.artsync(), packets.artpoll((0, 9))))
    yield from (("ddp", packets.ddp_query(target)) for target in (250, 251))
    yield "sacn", packets.sacn_sync(7)


def main():
    with tempfile.TemporaryDirectory() as corpus:
        for number, (protocol, packet) in enumerate(seeds()):
            Path(corpus, str(number)).write_bytes(bytes([PROTOCOLS.index(protocol)]) + packet)
        atheris.Setup([*sys.argv, "-max_len=1600", "-verbosity=0", "-print_final_stats=1", corpus], Target())
        atheris.Fuzz()


if __name__ == "__main__":
    main()
