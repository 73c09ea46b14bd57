"""Says why an output is dark or wrong. Worked out on request, away from the packet path."""

from collections.abc import Iterator
from typing import NamedTuple

from bridge.engine.engine import Engine
from bridge.engine.sources import contenders
from bridge.engine.strays import RECENT_SECONDS
from bridge.engine.universe import Universe
from bridge.pixels.layout import DDP_PAGE
from bridge.protocols import SLOTS, TITLES, Drop, Protocol
from bridge.text import number_ranges, printable

_DROP_CAUSES = {
    Drop.FOREIGN: "they are not {title}; check the protocol and port at the sender",
    Drop.TRUNCATED: "they are shorter than their header says",
    Drop.MALFORMED: "they break the {title} format",
    Drop.BAD_VERSION: "their protocol version is too old",
    Drop.PREVIEW: "they are marked as preview; take the console out of blind or preview mode",
    Drop.TOO_MANY_SOURCES: "the universe has its limit of sources; stop a sender that is not needed",
    Drop.NOT_ALLOWED: "the sender is not in [network] allow; add it there if it should drive the lights",
    Drop.NOT_NEARBY: "discovery answers only private addresses and our own subnets; move one side",
    Drop.REFUSED: "they try to change the configuration, which only the config file can",
    Drop.INTERNAL_ERROR: "they hit a bug in pixelbridge; please report it with the log",
}
_DDP_DROP_CAUSES = _DROP_CAUSES | {Drop.UNSUPPORTED: "they are not pixel data for destination id 1; set that id"}


class Hint(NamedTuple):
    key: tuple[str, ...]  # the same for as long as the trouble is
    text: str
    harmless: bool = False


def find_hints(engine: Engine, now: float) -> list[Hint]:
    engine.strays.forget_before(now - RECENT_SECONDS)
    hints = [*_stray_hints(engine, now), *_size_hints(engine, now), *_conflicts(engine, now), *_drops(engine, now)]
    return [hint._replace(text=printable(hint.text, 600)) for hint in hints]


def _stray_hints(engine: Engine, now: float) -> Iterator[Hint]:
    for (protocol, sender), numbers in engine.strays.seen.items():
        if protocol == "ddp":
            seen = f"offset {min(numbers)}"
            cause, remedy = _ddp_cause(engine, sender, min(numbers), now)
        else:
            seen = f"universe{'s' * (len(numbers) > 1)} {number_ranges(numbers)}"
            cause, remedy = _dmx_cause(engine, protocol, set(numbers), now)
        text = f"{TITLES[protocol]} from {sender} for {seen} reaches no output. {remedy}"
        yield Hint((protocol, sender, cause), text, harmless=cause == "surplus")


def _other_protocol(engine: Engine, protocol: Protocol) -> tuple[str, str]:
    used = sorted({TITLES[other] for canvas in engine.canvases.values() for other in canvas.feeds})
    remedy = f"The outputs listen to {' and '.join(used)} only: send that, or add the key {protocol} to an output."
    return "protocol", remedy


def _dmx_cause(engine: Engine, protocol: Protocol, strays: set[int], now: float) -> tuple[str, str]:
    patched = engine.sacn.universes if protocol == "sacn" else engine.artnet.universes
    if not patched:
        return _other_protocol(engine, protocol)
    silent = {number for number, universe in patched.items() if now - universe.heard > RECENT_SECONDS}
    listening = f"The outputs listen to {number_ranges(patched)}"
    for step, word in ((1, "lower"), (-1, "higher")):
        for stray in strays:
            last = stray
            while last + step in patched:
                last += step
            if last in silent:
                return "off by one", (
                    f"{listening}, so the sender is probably off by one: it counts one {word}. "
                    "Some consoles count universes from 0 and some from 1; change either side."
                )
    for stray in sorted(strays):
        if stray - 1 in patched and _short_sender(patched[stray - 1], now):
            return (
                "size",
                "The sender probably packs fewer channels per universe (510 against 512); check universe_size.",
            )
    if silent:
        return "elsewhere", f"{listening}, and nothing arrives for {number_ranges(silent)}: correct either side."
    return "surplus", f"{listening}, which all arrive, so this is probably meant for other receivers."


def _ddp_cause(engine: Engine, sender: str, offset: int, now: float) -> tuple[str, str]:
    feeds = engine.ddp.feeds
    if not feeds:
        return _other_protocol(engine, "ddp")
    first = min(span.universe * DDP_PAGE + span.start for feed in feeds for span in feed.spans)
    last = max(span.universe * DDP_PAGE + span.stop for feed in feeds for span in feed.spans) - 1
    reading = f"The outputs read bytes {first}-{last}"
    if any(feed.sync_key == sender and now - feed.heard < RECENT_SECONDS for feed in feeds):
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


def _size_hints(engine: Engine, now: float) -> Iterator[Hint]:
    """At most one hint of each kind per protocol, for the first universe that shows it."""
    found: dict[tuple[str, ...], str] = {}
    for (protocol, number), universe in engine.universes.items():
        if now - universe.heard > RECENT_SECONDS:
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
        elif _skips_last_two(universe):
            for source in contenders(universe.live_sources(now)):
                if any(source.levels[510:]):
                    text = (
                        f"{place} from {source.address} has levels in channels 511-512, which reach no output. If "
                        "colours shift after 170 pixels, this is 510 against 512: set universe_size = 512."
                    )
                    found.setdefault((protocol, "long"), text)
    return (Hint(key, text) for key, text in found.items())


def _skips_last_two(universe: Universe) -> bool:
    return universe.reach == 510 and any(universe.number + 1 in route.feed.universes for route in universe.routes)


def _conflicts(engine: Engine, now: float) -> Iterator[Hint]:
    reported = set()
    for name, canvas in engine.canvases.items():
        if canvas.conflict and now - canvas.conflict.at < RECENT_SECONDS:
            owner, loser = (
                f"{TITLES[protocol]} from {source.address if (source := canvas.feeds[protocol].source) else '?'}"
                for protocol in canvas.conflict[:2]
            )
            reported.add(canvas.conflict.loser)
            text = f'Conflict on output "{name}": {owner} has it, so {loser} is ignored. Stop one of the two.'
            yield Hint(("conflict", name), text)
    busy = engine.dropped["ddp", Drop.OUTPUT_BUSY]
    if "ddp" not in reported and now - busy.at < RECENT_SECONDS:
        text = f"Conflict: DDP from {busy.sender} is ignored, because another sender has the output. Stop one of them."
        yield Hint(("conflict", "ddp", "senders"), text)


def _drops(engine: Engine, now: float) -> Iterator[Hint]:
    for (protocol, reason), dropped in engine.dropped.items():
        cause = (_DDP_DROP_CAUSES if protocol == "ddp" else _DROP_CAUSES).get(reason)
        if cause and now - dropped.at < RECENT_SECONDS:
            title = TITLES[protocol]
            cause = cause.format(title=title)
            text = f"Packets from {dropped.sender} on the {title} port are dropped ({reason}): {cause}."
            yield Hint((protocol, reason), text)
