"""Says why an output is dark or wrong. Worked out on request, away from the packet path."""

from itertools import permutations

from bridge.common.hint import Hint
from bridge.common.text import printable, universes_in_words
from bridge.engine.engine import Engine
from bridge.engine.inputs.sequence import MOST_TROUBLE
from bridge.engine.inputs.unpatched import RECENT_SECONDS
from bridge.hints import misaddressed, starved
from bridge.hints.misaddressed import Found
from bridge.protocols import TITLES, Drop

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
_MOST_SENDERS = 16


def find_hints(engine: Engine, now: float) -> list[Hint]:
    found = [
        *misaddressed.explain(engine, now),
        *starved.explain(engine, now),
        *_conflicts(engine, now),
        *_doubles(engine, now),
        *_losses(engine, now),
        *_drops(engine, now),
    ]
    return [Hint(key, printable(text, 600), harmless=key[-1] == "surplus") for key, text in found]


def _conflicts(engine: Engine, now: float) -> Found:
    for name, arbiter in engine.arbiters.items():
        if (conflict := arbiter.ownership.conflict) and now - conflict.at < RECENT_SECONDS:
            owner = f"{TITLES[conflict.owner]} from {conflict.owner_address}"
            loser = f"{TITLES[conflict.loser]} from {conflict.loser_address}"
            text = f'Conflict on output "{name}": {owner} has it, so {loser} is ignored. Stop one of the two.'
            yield ("conflict", name), text


def _doubles(engine: Engine, now: float) -> Found:
    """Twins that are not taken for one: on Art-Net, with a stuck counter, or far apart in time."""
    for (protocol, number), universe in engine.universes.items():
        for ahead, behind in permutations(universe.live_sources(now), 2) if len(universe.sources) > 1 else ():
            moving = behind.since < behind.changed_at == behind.heard
            # Without a CID or numbers, the same packets may as well be a backup console's.
            marked = protocol == "sacn" or behind.sequence.step
            if moving and marked and ahead.sequence.has_seen(behind.packet, max(ahead.since, behind.since)):
                addresses = sorted((ahead.address, behind.address))
                text = (
                    f"The same {TITLES[protocol]} packets for universe {number} come from {' and '.join(addresses)}, "
                    "so whatever moves is shown twice. If one sender is on two networks, turn one of them off."
                )
                yield (protocol, *addresses, "twice"), text
                return


def _losses(engine: Engine, now: float) -> Found:
    troubled: dict[tuple[str, str], list[int]] = {}
    for (protocol, number), universe in engine.universes.items():
        for source in universe.sources.values():
            if source.trouble >= MOST_TROUBLE // 2 and now - source.heard < RECENT_SECONDS:
                troubled.setdefault((TITLES[protocol], source.address), []).append(number)
    for address, host in engine.ddp.hosts.items():
        if host.trouble >= MOST_TROUBLE // 2 and now - host.heard < RECENT_SECONDS:
            troubled[TITLES["ddp"], address] = []
    for (title, address), numbers in list(troubled.items())[:_MOST_SENDERS]:
        which = f" for {universes_in_words(numbers)}" if numbers else ""
        text = (
            f"Most {title} packets from {address}{which} are lost or come out of order, going by their sequence "
            "numbers. Use a cable or a better Wi-Fi signal, send unicast, and check that only one program sends them."
        )
        yield (title, address, "losses"), text


def _drops(engine: Engine, now: float) -> Found:
    for (protocol, reason), dropped in engine.dropped.items():
        cause = (_DDP_DROP_CAUSES if protocol == "ddp" else _DROP_CAUSES).get(reason)
        if cause and now - dropped.at < RECENT_SECONDS:
            title = TITLES[protocol]
            cause = cause.format(title=title)
            text = f"Packets from {dropped.sender} on the {title} port are dropped ({reason}): {cause}."
            yield (protocol, reason), text
