"""The route behind the Listen guide: what arrives that no output uses."""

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


class _Run(msgspec.Struct):
    """Neighbouring universes, or DDP bytes, from one sender. `last` is included."""

    protocol: Protocol
    sender: str
    first: int
    last: int
    channels: int


def routes(engine: Engine) -> list[Route]:
    async def get(request: web.Request) -> web.Response:
        runs = itertools.chain.from_iterable(map(_runs, engine.unpatched(time.monotonic())))
        return json_response({"unpatched": list(itertools.islice(runs, MAX_RUNS))})

    return [Route("GET", "/api/unpatched", Access.EDIT, get)]


def _runs(arrivals: Unpatched) -> Iterator[_Run]:
    run = None
    for number, channels in sorted(arrivals.channels.items()):
        last = number + max(channels - 1, 0) if arrivals.protocol == "ddp" else number
        if run and number <= run.last + 1:
            run.last, run.channels = max(run.last, last), run.channels + channels
            continue
        if run:
            yield run
        run = _Run(arrivals.protocol, arrivals.sender, number, last, channels)
    if run:
        yield run
