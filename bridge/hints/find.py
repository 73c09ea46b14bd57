"""Says why an output is dark or wrong. Worked out on request, away from the packet path."""

from collections.abc import Collection, Iterator

from bridge.common.hint import Hint
from bridge.common.text import printable
from bridge.engine.engine import Engine
from bridge.engine.inputs.unpatched import RECENT_SECONDS
from bridge.hints import misaddressed, senders, starved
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


def find_hints(engine: Engine, now: float, fpps: Collection[str] = ()) -> list[Hint]:
    """`fpps` are the addresses that are known to run FPP."""
    found = [
        *misaddressed.explain(engine, now, fpps),
        *starved.explain(engine, now),
        *_conflicts(engine, now),
        *senders.explain(engine, now),
        *_drops(engine, now),
    ]
    return [hint._replace(text=printable(hint.text, 600)) for hint in found]


def _conflicts(engine: Engine, now: float) -> Iterator[Hint]:
    for name, arbiter in engine.arbiters.items():
        if (conflict := arbiter.ownership.conflict) and now - conflict.at < RECENT_SECONDS:
            owner = f"{TITLES[conflict.owner]} from {conflict.owner_address}"
            loser = f"{TITLES[conflict.loser]} from {conflict.loser_address}"
            text = f'Conflict on output "{name}": {owner} has it, so {loser} is ignored. Stop one of the two.'
            yield Hint(("conflict", name), text)


def _drops(engine: Engine, now: float) -> Iterator[Hint]:
    for (protocol, reason), dropped in engine.dropped.items():
        cause = (_DDP_DROP_CAUSES if protocol == "ddp" else _DROP_CAUSES).get(reason)
        if cause and now - dropped.at < RECENT_SECONDS:
            title = TITLES[protocol]
            cause = cause.format(title=title)
            text = f"Packets from {dropped.sender} on the {title} port are dropped ({reason}): {cause}."
            yield Hint(("dropped", protocol, reason), text)
