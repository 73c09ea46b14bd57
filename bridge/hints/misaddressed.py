"""Hints for data that arrives, but not where or how the outputs read it."""

from collections.abc import Collection, Iterator
from typing import NamedTuple

from bridge.common.hint import Hint, Mend
from bridge.common.text import number_ranges, universes_in_words
from bridge.engine.engine import Engine
from bridge.engine.inputs.unpatched import RECENT_SECONDS
from bridge.engine.merge.source import Source
from bridge.engine.merge.universe import Universe
from bridge.engine.show.ownership import TIMEOUTS
from bridge.pixels.layout import ddp_bytes
from bridge.protocols import SLOTS, TITLES, Drop, Protocol


class _Cause(NamedTuple):
    topic: str
    remedy: str
    mend: Mend | None = None


def explain(engine: Engine, now: float, fpps: Collection[str]) -> Iterator[Hint]:
    yield from _unpatched(engine, now, fpps)
    yield from _sizes(engine, now)
    yield from _no_levels(engine, now)


def _unpatched(engine: Engine, now: float, fpps: Collection[str]) -> Iterator[Hint]:
    owners = {claim.owner for arbiter in engine.arbiters.values() for claim in arbiter.ownership.claims}
    for protocol, sender, numbers in engine.unpatched(now):
        if all(owner and owner.protocol != protocol for owner in owners) and not _is_desk(engine, protocol):
            continue  # every LED has its data, and this is another controller's
        if protocol == "ddp":
            seen = f"offset {min(numbers)}"
            cause = _ddp_cause(engine, sender, min(numbers), sender in fpps, now)
        else:
            seen = universes_in_words(numbers)
            cause = _dmx_cause(engine, protocol, set(numbers), now)
        text = f"{TITLES[protocol]} from {sender} for {seen} reaches no output. {cause.remedy}"
        yield Hint((cause.topic, protocol, sender), text, cause.topic == "surplus", cause.mend)


def _is_desk(engine: Engine, protocol: Protocol) -> bool:
    return bool(engine.config.control and protocol in engine.config.control.addresses)


def _other_protocol(engine: Engine, protocol: Protocol) -> _Cause:
    used = sorted({TITLES[other] for other in engine.config.protocols})
    remedy = f"The outputs listen to {' and '.join(used)} only: send that, or add the key {protocol} to an output."
    return _Cause("protocol", remedy)


def _dmx_cause(engine: Engine, protocol: Protocol, unread: set[int], now: float) -> _Cause:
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
                remedy = (
                    f"{listening}, so the sender is probably off by one: it counts one {word}. "
                    "Some consoles count universes from 0 and some from 1; change either side."
                )
                return _Cause("off by one", remedy, Mend(protocol, -step))
    for number in sorted(unread):
        if number - 1 in patched and _short_sender(patched[number - 1], now):
            remedy = "The sender probably packs fewer channels per universe (510 against 512); check universe_size."
            return _Cause("size", remedy)
    if silent:
        return _Cause(
            "elsewhere", f"{listening}, and nothing arrives for {number_ranges(silent)}: correct either side."
        )
    return _Cause("surplus", f"{listening}, which all arrive, so this is probably meant for other receivers.")


def _ddp_cause(engine: Engine, sender: str, offset: int, is_fpp: bool, now: float) -> _Cause:
    spans = [span for arbiter in engine.arbiters.values() for span in arbiter.layout.spans.get("ddp", ())]
    if not spans:
        return _other_protocol(engine, "ddp")
    first, last = ddp_bytes(spans)
    reading = f"The outputs read bytes {first}-{last}"
    if engine.ddp_blocks(sender, now):
        return _Cause("surplus", f"{reading}, and get data, so the sender has more pixels than the config.")
    if is_fpp:
        kind = "One Based" if offset > first else "Raw Channel Numbers"
        advice = f'In FPP, the output\'s type moves the offset: choose "DDP - {kind}"'
    else:
        change = "turn it off" if offset > first else "turn it on"
        advice = f'In xLights, "Keep Channel Numbers" moves the offset, as the output\'s type does in FPP: {change}'
    return _Cause("offset", f"{reading}. {advice}, or set ddp = {{ offset = {offset} }}.", Mend("ddp", offset - first))


def _short_sender(universe: Universe, now: float) -> Source | None:
    """One that has never sent all the channels that are read."""
    best = max(universe.live_sources(now), key=lambda source: source.most_slots, default=None)
    return best if best and 0 < best.most_slots < universe.reach else None


def _fits(universe: Universe) -> bool:
    """Every source sends all that is read, and nothing in the last two channels that is not."""
    reach = universe.reach
    return all(
        each.most_slots >= reach and not any(each.levels[max(reach, 510) :]) for each in universe.sources.values()
    )


def _sizes(engine: Engine, now: float) -> Iterator[Hint]:
    """At most one hint of each kind per protocol, for the first universe that shows it."""
    found: dict[tuple[str, ...], Hint] = {}
    for (protocol, number), universe in engine.universes.items():
        if _fits(universe) or now - universe.heard > RECENT_SECONDS:
            continue
        place = f"{TITLES[protocol]} universe {number}"
        if source := _short_sender(universe, now):
            is_510 = (source.most_slots, universe.reach) == (510, SLOTS)
            mend = Mend("universe_size", 510, protocol) if is_510 else None
            remedy = (
                "This is probably 510 against 512: set universe_size = 510."
                if mend
                else "Check the sender's channel count, and the output's channel, pixels and universe_size."
            )
            text = (
                f"{place} from {source.address} has {source.most_slots} channels, but an output reads up to "
                f"{universe.reach}. {remedy}"
            )
            found.setdefault(("short", protocol), Hint(("short", protocol), text, mend=mend))
        elif _skips_last_two(protocol, universe):
            for source in (each for each in universe.winners(now) if any(each.levels[510:])):
                text = (
                    f"{place} from {source.address} has levels in channels 511-512, which reach no output. If "
                    "colours shift after 170 pixels, this is 510 against 512: set universe_size = 512."
                )
                mend = Mend("universe_size", SLOTS, protocol)
                found.setdefault(("long", protocol), Hint(("long", protocol), text, mend=mend))
    return iter(found.values())


def _no_levels(engine: Engine, now: float) -> Iterator[Hint]:
    """sACN that arrives for the right universe, and still drives nothing."""
    universes, other = engine.sacn.universes.values(), engine.dropped["sacn", Drop.START_CODE]
    if now - other.at < RECENT_SECONDS and all(other.at - each.heard > TIMEOUTS["sacn"] for each in universes):
        text = f"sACN from {other.sender} has no levels, only other start codes. Set its start code to 0."
        yield Hint(("start code", "sacn"), text)
    for universe in universes:
        sources = [source for source in universe.sources.values() if source.sends_levels]
        if sources and not any(source.rank for source in sources):
            text = (
                f"sACN from {sources[0].address} gives priority 0 to every channel that is read of universe "
                f"{universe.number}, so those LEDs get no data. Patch them in the console."
            )
            yield Hint(("not driven", "sacn"), text)
            return


def _skips_last_two(protocol: Protocol, universe: Universe) -> bool:
    patches = (reader.arbiter.patch for reader in universe.readers)
    return universe.reach == 510 and any(universe.number + 1 in patch.runs[protocol] for patch in patches)
