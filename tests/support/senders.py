"""Made-up senders with the habits of real ones, as docs/development.md lists them, and a bad network to cross."""

from typing import NamedTuple

from tests.support import packets
from tests.support.streams import SYNC_ADDRESS


class Style(NamedTuple):
    name: str
    interval: float  # between frames
    gap: float  # between two packets of a frame
    shuffled: bool = False  # and then `gap` is the longest
    counter: str = "through 0"  # or "from 1", "shared" among universes, or "none"
    ddp_counter: str = "packets"  # or "frames"
    names_sync: bool = True
    still: int | None = None  # a part that is sent only once a second, as it does not change
    slot_priorities: bool = False  # 0xDD follows the levels once a second


STYLES = [
    Style("xLights", 0.025, 0.00005, names_sync=False),
    Style("xLights, in parallel", 0.025, 0.0002, shuffled=True, names_sync=False),
    Style("QLC+", 0.02, 0.0015, shuffled=True, counter="from 1"),
    Style("FPP", 0.025, 0.00002, counter="from 1"),
    Style("LedFx", 1 / 60, 0.0001, counter="shared", ddp_counter="frames"),
    Style("100 frames/s", 0.01, 0.00002),
    Style("Evenly paced", 0.025, 0.025 / 4),
    Style("Paced 30 ms apart", 0.125, 0.03),
    Style("Unnumbered, paced", 0.025, 0.006, counter="none"),
]


class Sent(NamedTuple):
    at: float
    frame: int
    data: bytes


def send(style, protocol, sync, levels_of, parts, frames, chance, first_universe=1, cid=packets.CID):
    """`levels_of(frame, part)` gives a universe's or block's bytes, always as many."""
    count, sent, second = 0, [0] * parts, max(1, round(1 / style.interval))
    for frame in range(frames):
        at = frame * style.interval
        # DDP's push rides on the last block, so its senders keep their order.
        order = chance.sample(range(parts), parts) if style.shuffled and protocol != "ddp" else range(parts)
        order = [part for part in order if part != style.still or frame % second == 0]
        for place, part in enumerate(order):
            at += place and (chance.uniform(0, style.gap) if style.shuffled else style.gap)
            levels = levels_of(frame, part)
            number = _number(style, protocol, frame if protocol == "ddp" else sent[part], count)
            count, sent[part] = count + 1, sent[part] + 1
            if protocol == "ddp":
                data = packets.ddp(part * len(levels), levels, push=sync and part == order[-1], sequence=number)
            elif protocol == "artnet":
                data = packets.artdmx(first_universe + part, levels, number)
            else:
                address = SYNC_ADDRESS * (sync and style.names_sync)
                data = packets.sacn(first_universe + part, levels, number, sync=address, cid=cid)
            yield Sent(at, frame, data)
        if sync and protocol != "ddp":
            number = _number(style, protocol, frame, count)
            data = packets.artsync() if protocol == "artnet" else packets.sacn_sync(SYNC_ADDRESS, number, cid=cid)
            yield Sent(at + 0.00005, frame, data)
        for part in range(parts) if style.slot_priorities and frame % second == 0 else ():
            number, sent[part] = _number(style, protocol, sent[part], count), sent[part] + 1
            data = packets.sacn(first_universe + part, [100] * 512, number, cid=cid, start_code=0xDD)
            yield Sent(at + 0.0001, frame, data)


def _number(style, protocol, frame, count):
    if style.counter == "none":
        return 0
    if protocol == "ddp":
        return (count if style.ddp_counter == "packets" else frame) % 15 + 1
    if style.counter == "shared" and protocol == "artnet":
        return count % 256
    return frame % 255 + 1 if style.counter == "from 1" else frame % 256


class Weather(NamedTuple):
    """What the network does, as shares of the packets."""

    loss: float = 0
    copies: float = 0  # each up to 100 ms late
    stalls: float = 0  # of up to 30 ms, which hold up the packets behind too
    overtaken: float = 0
    overtaken_by: float = 0.06  # seconds at most
    jitter: float = 0  # seconds, for every packet


def transmit(sent, weather, chance):
    """Returns the packets as they arrive, and the frames that had one lost or delayed by more than the jitter."""
    arrived, spoilt, free_at = [], set(), 0
    for at, frame, data in sent:
        if chance.random() < weather.loss:
            spoilt.add(frame)
            continue
        stall = chance.uniform(0, 0.03) * (chance.random() < weather.stalls)
        due = free_at = max(free_at, at + chance.uniform(0, weather.jitter) + stall)
        due += chance.uniform(0, weather.overtaken_by) * (chance.random() < weather.overtaken)
        if due > at + weather.jitter:
            spoilt.add(frame)
        arrived.append(Sent(due, frame, data))
        if chance.random() < weather.copies:
            arrived.append(Sent(due + chance.uniform(0, 0.1), frame, data))
    return sorted(arrived, key=lambda each: each.at), spoilt
