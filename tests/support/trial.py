"""The network trial: one sender's style through one kind of weather, on the made-up clock."""

import random
import struct
from collections import Counter
from itertools import pairwise

from bridge.engine.engine import Engine
from bridge.engine.events import Show
from tests.support import packets, senders
from tests.support.rig import DESK, make_config
from tests.support.senders import Weather
from tests.support.streams import PROTOCOLS, strip

SETTLE_SECONDS = 1
FAULTS = ("torn_without_cause", "steps_back", "missed", "delayed")
WEATHERS = {
    "clean": Weather(),
    "1% loss": Weather(loss=0.01),
    "5% loss": Weather(loss=0.05),
    "copies": Weather(copies=0.3),
    "jitter": Weather(jitter=0.001, stalls=0.01),
    "reordering": Weather(overtaken=0.02),
    "all at once": Weather(loss=0.02, copies=0.1, stalls=0.005, overtaken=0.01, jitter=0.001),
}
# By name, the protocols that have it. The fourth habit, loss, is among the weathers.
HABITS = {"steady": PROTOCOLS, "changes": PROTOCOLS, "backup": ["sacn"], "0xdd": ["sacn"]}
_BACKUP = "10.0.0.2"


def run(style, protocol, sync, weather, seed, seconds=8, parts=4, habit="steady"):
    """Counts what happens after the time to settle. Each part is one pixel, which holds its frame's number."""
    chance = random.Random(f"{seed} {style.name} {protocol} {sync} {weather}")
    if style.counter == "none":
        # Without numbers, nothing tells a copy, or a packet that is more than a frame late, from a new one.
        weather = weather._replace(copies=0, overtaken_by=style.interval)
    if habit == "changes" and protocol == "ddp":
        # Nor do four bits, once they no longer step evenly for each block.
        weather = weather._replace(copies=0, overtaken=0)
    style = style._replace(still=seed % parts if habit == "changes" else None, slot_priorities=habit == "0xdd")
    frames = round(seconds / style.interval)
    sent = senders.send(style, protocol, sync, lambda frame, _: (frame + 1).to_bytes(3), parts, frames, chance)
    arrived, spoilt = senders.transmit(sent, weather, chance)
    arrived = arrived[chance.randrange(3 * parts) :]  # a late start
    network = {"sync_universe": senders.SYNC_ADDRESS} if sync and not style.names_sync else {}
    engine = Engine(make_config(strip(protocol, parts), network=network))
    backup = _backup(style, parts, frames) if habit == "backup" else []
    shown = _replay(engine, protocol, sorted([*((each.at, each.data, DESK) for each in arrived), *backup], key=_time))
    shown = [(at, [frame for part, frame in enumerate(picture) if part != style.still]) for at, picture in shown]

    settled = arrived[0].at + SETTLE_SECONDS + (habit == "changes")  # the still part may first come after a second
    pictures = [picture for at, picture in shown if at >= settled]
    torn = [picture for picture in pictures if len(set(picture)) > 1]
    clean = {each.frame for each in arrived if each.frame * style.interval >= settled} - spoilt
    clean -= {frame + 1 for frame in spoilt}
    whole_at = {picture[0]: at for at, picture in reversed(shown) if len(set(picture)) == 1}
    ends = {}
    for each in arrived:
        if protocol != "sacn" or each.data[125:126] != b"\xdd":
            ends.setdefault((each.frame, each.data), each.at)
    last_at = {frame: at for (frame, _), at in ends.items()}
    allowance = _allowance(style, sync, weather, parts)
    steps_back = sum(any(new < old for old, new in zip(*pair, strict=True)) for pair in pairwise(pictures))
    return Counter(
        clean=len(clean),
        shown=len(pictures),
        torn=len(torn),
        torn_without_cause=sum(not {max(picture), max(picture) - 1} & spoilt for picture in torn),
        missed=len(clean - set(whole_at)),
        delayed=sum(whole_at[frame] > last_at[frame] + allowance for frame in clean & set(whole_at)),
        steps_back=steps_back * (style.counter != "none"),
    )


def _allowance(style, sync, weather, parts):
    """Where the last part may or may not come, nothing but a moment's silence can end a frame."""
    if sync or style.still is None:
        return 0
    if weather != Weather():
        return 0.0121 + 2 * style.gap  # a disturbed order and pace are not relied on
    if style.shuffled or style.gap > 0.001 or style.still == parts - 1:
        return 0.0061 + 2 * style.gap
    return 0


def _time(arrival):
    return arrival[0]


def _backup(style, parts, frames):
    """A second console at a lower priority, half a frame later, whose picture is no frame's."""
    for frame in range(frames):
        for part in range(parts):
            data = packets.sacn(1 + part, [0, 255, 255 - part], frame, priority=90, cid=b"b" * 16)
            yield (frame + 0.5) * style.interval + part * 0.00002, data, _BACKUP


def _replay(engine, protocol, arrived):
    shown = []

    def collect(now):
        for event in engine.take_events():
            if isinstance(event, Show):
                shown.append((now, [n - 1 for (n,) in struct.iter_unpack(">xH", event.frame.channels[:-1])]))

    for at, data, sender in arrived:
        while (deadline := engine.next_deadline()) <= at:
            engine.tick(deadline)
            collect(deadline)
        engine.receive(protocol, data, sender, at)
        collect(at)
    if (deadline := engine.next_deadline()) < at + 0.1:
        engine.tick(deadline)
        collect(deadline)
    return shown
