"""Hints for data that arrives, but not where or how the outputs read it."""

from collections.abc import Iterator

from bridge.common.text import number_ranges, universes_in_words
from bridge.engine.engine import Engine
from bridge.engine.inputs.unpatched import RECENT_SECONDS
from bridge.engine.merge.universe import Universe
from bridge.engine.merge.winners import Source, contenders
from bridge.engine.show.ownership import TIMEOUTS
from bridge.pixels.layout import ddp_bytes
from bridge.protocols import SLOTS, TITLES, Drop, Protocol

Found = Iterator[tuple[tuple[str, ...], str]]


def explain(engine: Engine, now: float) -> Found:
    yield from _unpatched(engine, now)
    yield from _sizes(engine, now)
    yield from _no_levels(engine, now)


def _unpatched(engine: Engine, now: float) -> Found:
    for protocol, sender, numbers in engine.unpatched(now):
        if protocol == "ddp":
            seen = f"offset {min(numbers)}"
            cause, remedy = _ddp_cause(engine, sender, min(numbers), now)
        else:
            seen = universes_in_words(numbers)
            cause, remedy = _dmx_cause(engine, protocol, set(numbers), now)
        text = f"{TITLES[protocol]} from {sender} for {seen} reaches no output. {remedy}"
        yield (protocol, sender, cause), text


def _other_protocol(engine: Engine, protocol: Protocol) -> tuple[str, str]:
    used = sorted({TITLES[other] for other in engine.config.protocols})
    remedy = f"The outputs listen to {' and '.join(used)} only: send that, or add the key {protocol} to an output."
    return "protocol", remedy


def _dmx_cause(engine: Engine, protocol: Protocol, unread: set[int], now: float) -> tuple[str, str]:
    patched = engine.sacn.universes if protocol == "sacn" else engine.artnet.universes
    if not patched:
        return _other_protocol(engine, protocol)
    silent = {each for each, universe in patched.items() if now - universe.heard > RECENT_SECONDS}
    listening = f"The outputs listen to {number_ranges(patched)}"
    for step, word in ((1, "lower"), (-1, "higher")):
        for number in unread:
            last = number
            while last + step in patched:
                last += step
            if last in silent:
                return "off by one", (
                    f"{listening}, so the sender is probably off by one: it counts one {word}. "
                    "Some consoles count universes from 0 and some from 1; change either side."
                )
    for number in sorted(unread):
        if number - 1 in patched and _short_sender(patched[number - 1], now):
            return (
                "size",
                "The sender probably packs fewer channels per universe (510 against 512); check universe_size.",
            )
    if silent:
        return "elsewhere", f"{listening}, and nothing arrives for {number_ranges(silent)}: correct either side."
    return "surplus", f"{listening}, which all arrive, so this is probably meant for other receivers."


def _ddp_cause(engine: Engine, sender: str, offset: int, now: float) -> tuple[str, str]:
    spans = [span for arbiter in engine.arbiters.values() for span in arbiter.layout.spans.get("ddp", ())]
    if not spans:
        return _other_protocol(engine, "ddp")
    first, last = ddp_bytes(spans)
    reading = f"The outputs read bytes {first}-{last}"
    if (host := engine.ddp.hosts.get(sender)) and now - host.used < RECENT_SECONDS:
        return "surplus", f"{reading}, and get data, so the sender has more pixels than the config."
    change = "turn it off" if offset > first else "turn it on"
    return "offset", (
        f'{reading}. In xLights, "Keep Channel Numbers" moves the offset: {change}, '
        f"or set ddp = {{ offset = {offset} }}."
    )


def _short_sender(universe: Universe, now: float) -> tuple[str, int, int] | None:
    """A sender whose packets end before the channels that are read: its address, and both counts."""
    needed = universe.reach
    best = max(universe.live_sources(now), key=lambda source: source.slot_count, default=None)
    return (best.address, best.slot_count, needed) if best and 0 < best.slot_count < needed else None


def _fits(universe: Universe) -> bool:
    """Every source sends all that is read, and nothing in the last two channels that is not."""
    reach = universe.reach
    return all(
        each.slot_count >= reach and not any(each.levels[max(reach, 510) :]) for each in universe.sources.values()
    )


def _sizes(engine: Engine, now: float) -> Found:
    """At most one hint of each kind per protocol, for the first universe that shows it."""
    found: dict[tuple[str, ...], str] = {}
    for (protocol, number), universe in engine.universes.items():
        if now - universe.heard > RECENT_SECONDS or _fits(universe):
            continue
        place = f"{TITLES[protocol]} universe {number}"
        if short := _short_sender(universe, now):
            sender, sent, needed = short
            remedy = (
                "This is probably 510 against 512: set universe_size = 510."
                if (sent, needed) == (510, SLOTS)
                else "Check the sender's channel count, and the output's channel, pixels and universe_size."
            )
            text = f"{place} from {sender} has {sent} channels, but an output reads up to {needed}. {remedy}"
            found.setdefault((protocol, "short"), text)
        elif _skips_last_two(engine, protocol, universe):
            for source in contenders(universe.live_sources(now)):
                if any(source.levels[510:]):
                    text = (
                        f"{place} from {source.address} has levels in channels 511-512, which reach no output. If "
                        "colours shift after 170 pixels, this is 510 against 512: set universe_size = 512."
                    )
                    found.setdefault((protocol, "long"), text)
    return iter(found.items())


def _no_levels(engine: Engine, now: float) -> Found:
    """sACN that arrives for the right universe, and still drives nothing."""
    universes, other = engine.sacn.universes.values(), engine.dropped["sacn", Drop.START_CODE]
    if now - other.at < RECENT_SECONDS and all(other.at - each.heard > TIMEOUTS["sacn"] for each in universes):
        text = f"sACN from {other.sender} has no levels, only other start codes. Set its start code to 0."
        yield ("sacn", "start code"), text
    for universe in universes:
        if all(source.slot_priorities is None for source in universe.sources.values()):
            continue
        sources = [source for source in universe.live_sources(now) if source.levels]
        if sources and all(_drives_nothing(source, universe.reach) for source in sources):
            text = (
                f"sACN from {sources[0].address} gives priority 0 to every channel that is read of universe "
                f"{universe.number}, so those LEDs stay dark. Patch them in the console."
            )
            yield ("sacn", "not driven"), text
            return


def _drives_nothing(source: Source, reach: int) -> bool:
    return source.slot_priorities is not None and not any(source.slot_priorities[:reach])


def _skips_last_two(engine: Engine, protocol: Protocol, universe: Universe) -> bool:
    patches = (engine.arbiters[output.name].patch for output in universe.outputs)
    return universe.reach == 510 and any(universe.number + 1 in patch.runs[protocol] for patch in patches)
