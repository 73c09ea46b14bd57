"""Hints about how packets arrive: lost, doubled, from two programs at once, or long before their sync."""

from collections import Counter
from collections.abc import Iterator
from itertools import islice, pairwise, permutations

from bridge.common.hint import Hint, Mend
from bridge.common.text import universes_in_words
from bridge.engine.engine import Engine
from bridge.engine.frames.sequence import NumberedStream
from bridge.engine.frames.stream import MOST_TROUBLE
from bridge.engine.inputs.unpatched import RECENT_SECONDS
from bridge.protocols import TITLES, Protocol

_MOST_SENDERS = 16
_MOST_LOOKS = 32  # into streams' histories, each time
_LEAST_RETURNS = 4
_LATE_SYNCS = 12

# Each stream with its protocol and, unless it is a DDP block, its universe.
_Streams = list[tuple[Protocol, int | None, NumberedStream]]


def explain(engine: Engine, now: float) -> Iterator[Hint]:
    streams: _Streams = [
        (p, n, source) for (p, n), each in engine.universes.items() for source in each.sources.values()
    ]
    streams += [("ddp", None, block) for host in engine.ddp.hosts.values() for block in host.blocks.values()]
    yield from _doubles(engine, now)
    yield from _two_programs(streams, now)
    yield from _losses(streams, now)
    yield from _late_syncs(engine, now)


def _doubles(engine: Engine, now: float) -> Iterator[Hint]:
    """Twins that are not taken for one: on Art-Net, with a stuck counter, or far apart in time."""
    pairs = (
        (protocol, number, ahead, behind)
        for (protocol, number), universe in engine.universes.items()
        if len(universe.sources) > 1
        for ahead, behind in permutations(universe.live_sources(now), 2)
        # Without a CID or numbers, the same packets may as well be a backup console's.
        if ahead.cid == behind.cid and ahead.address != behind.address and (protocol == "sacn" or behind.step)
        if behind.since < behind.heard and behind.changed == behind.serial
    )
    for protocol, number, ahead, behind in islice(pairs, _MOST_LOOKS):
        if ahead.times_seen(behind.number, behind.levels[: behind.slot_count], max(ahead.since, behind.since)):
            addresses = sorted((ahead.address, behind.address))
            text = (
                f"The same {TITLES[protocol]} packets for universe {number} come from {' and '.join(addresses)}, "
                "so whatever moves is shown twice. If one sender is on two networks, turn one of them off."
            )
            yield Hint(("twice", protocol, *addresses), text)
            return


def _two_programs(streams: _Streams, now: float) -> Iterator[Hint]:
    suspects = (each for each in streams if each[2].late or now - each[2].port_changed_at < RECENT_SECONDS)
    for protocol, number, stream in islice(suspects, _MOST_LOOKS):
        if now - stream.interrupted_at < RECENT_SECONDS or _takes_turns(stream, now):
            place = "the same bytes" if number is None else f"universe {number}"
            text = (
                f"Two programs on {stream.address} seem to send {TITLES[protocol]} for {place}, so the LEDs flicker "
                "between their pictures, or show only one. Stop one of the two."
            )
            yield Hint(("two programs", protocol, stream.address), text)
            return


def _takes_turns(stream: NumberedStream, now: float) -> bool:
    """One program may use several ports too, but its packets then count on evenly, whichever port they take."""
    heard = [*stream.recent(now - RECENT_SECONDS), *(each for each in stream.late if now - each.at < RECENT_SECONDS)]
    heard.sort(key=lambda each: each.at)
    turns = [b for a, b in pairwise(heard) if a.port != b.port and a.digest != b.digest]
    if not turns or stream.follows:
        return False
    ((step, count),) = Counter((b.number - a.number) % 256 for a, b in pairwise(heard)).most_common(1)
    port_returns = max(Counter(each.port for each in turns).values()) >= _LEAST_RETURNS
    # Where each packet has a new port, only a picture can return. Without numbers that is how a strobe looks.
    picture_returns = max(Counter(each.digest for each in turns).values()) >= _LEAST_RETURNS
    return port_returns if step == 0 else count < 0.7 * (len(heard) - 1) and (port_returns or picture_returns)


def _losses(streams: _Streams, now: float) -> Iterator[Hint]:
    troubled: dict[tuple[Protocol, str], list[int]] = {}
    for protocol, number, stream in streams:
        # FPP, which always sends ArtSync, also counts the frames in which it leaves a universe out.
        may_count_on = protocol == "artnet" and stream.gate and now < stream.gate.until and not stream.late
        if stream.trouble >= MOST_TROUBLE // 2 and now - stream.heard < RECENT_SECONDS and not may_count_on:
            troubled.setdefault((protocol, stream.address), []).extend([] if number is None else [number])
    for (protocol, address), numbers in islice(troubled.items(), _MOST_SENDERS):
        which = f" for {universes_in_words(numbers)}" if numbers else ""
        text = (
            f"Most {TITLES[protocol]} packets from {address}{which} are lost or come out of order, going by their "
            "sequence numbers. Use a cable or a better Wi-Fi signal, send unicast, and check that only one program "
            "sends them."
        )
        yield Hint(("losses", protocol, address), text)


def _late_syncs(engine: Engine, now: float) -> Iterator[Hint]:
    senders = (*engine.artnet.senders.values(), *engine.sacn.senders.values(), *engine.ddp.hosts.values())
    for sender in senders if engine.config.network.sync else ():
        if any(feed.late_syncs >= _LATE_SYNCS and now - feed.heard < RECENT_SECONDS for feed in sender.feeds.values()):
            protocol = sender.owner.protocol
            text = (
                f"{TITLES[protocol]} frames from {sender.address} keep being replaced before their sync packet comes, "
                "so most are never shown. Wi-Fi delivers broadcast and multicast late, in bunches. Use a cable, or set "
                "[network] sync = false."
            )
            yield Hint(("late sync", protocol, sender.address), text, mend=Mend("sync", False))
            return
