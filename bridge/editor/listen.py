"""The route behind the Listen guide: what arrives that no output uses, as part of its sender's whole run."""

import itertools
import time
from collections.abc import Iterator

import msgspec
from aiohttp import web

from bridge.engine.engine import Engine
from bridge.engine.inputs.unpatched import Unpatched
from bridge.protocols import Protocol
from bridge.web.routes import Access, Route, json_response

MAX_RUNS = 50


class Run(msgspec.Struct):
    """Neighbouring universes, or DDP bytes, from one sender. `last` is included."""

    protocol: Protocol
    sender: str
    first: int
    last: int
    channels: int = 0
    patched: int = 0  # how many of its universes or blocks an output reads already


def routes(engine: Engine) -> list[Route]:
    async def get(request: web.Request) -> web.Response:
        now = time.monotonic()
        engine.survey(now)
        return json_response({"unpatched": list(itertools.islice(runs(engine, now), MAX_RUNS))})

    return [Route("GET", "/api/unpatched", Access.EDIT, get)]


def runs(engine: Engine, now: float) -> Iterator[Run]:
    """Those of which some part reaches no output."""
    for arrivals in engine.unpatched(now):
        patched = _patched(engine, arrivals, now)
        unread = arrivals.channels.keys() - patched.keys()
        for run in _joined(arrivals, patched):
            if any(run.first <= number <= run.last for number in unread):
                yield run


def _patched(engine: Engine, arrivals: Unpatched, now: float) -> dict[int, int]:
    """What else the sender sends: how many channels, by universe or DDP offset."""
    if arrivals.protocol == "ddp":
        return engine.ddp_blocks(arrivals.sender, now)
    return {
        number: source.slot_count
        for (protocol, number), universe in engine.universes.items()
        if protocol == arrivals.protocol
        for source in universe.live_sources(now)
        if source.address == arrivals.sender
    }


def _joined(arrivals: Unpatched, patched: dict[int, int]) -> list[Run]:
    joined: list[Run] = []
    for number, channels in sorted((arrivals.channels | patched).items()):
        if not joined or number > joined[-1].last + 1:
            joined.append(Run(arrivals.protocol, arrivals.sender, number, number))
        run = joined[-1]
        run.last = max(run.last, number + channels - 1 if arrivals.protocol == "ddp" else number)
        run.channels += channels
        run.patched += number in patched
    return joined
