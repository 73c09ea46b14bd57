"""The routes for test patterns and blackout."""

import asyncio
import functools
import logging
import time
from collections.abc import Callable
from http import HTTPStatus
from typing import Annotated, NamedTuple

import msgspec
from aiohttp import web

from bridge.engine.engine import Engine
from bridge.pixels.patterns import Rgb, override
from bridge.web.routes import Access, RefusedError, Route, json_response, parse_json, read_body

MAX_SECONDS = 3600

# A quarter of full, since few supplies are sized for full white. Only patterns that follow their colour are offered.
_LEVEL = 63
_LOOKS: dict[str, tuple[str, Rgb]] = {
    "red": ("solid", (_LEVEL, 0, 0)),
    "green": ("solid", (0, _LEVEL, 0)),
    "blue": ("solid", (0, 0, _LEVEL)),
    "white": ("solid", (_LEVEL, _LEVEL, _LEVEL)),
    "chase": ("chase", (_LEVEL, _LEVEL, _LEVEL)),
    "blackout": ("solid", (0, 0, 0)),
}

log = logging.getLogger(__name__)


class _Release(msgspec.Struct, forbid_unknown_fields=True):
    output: str | None = None


class _TakeOver(msgspec.Struct, forbid_unknown_fields=True):
    pattern: str
    output: str | None = None
    seconds: Annotated[float, msgspec.Meta(gt=0, le=MAX_SECONDS)] = 30


class _Done(NamedTuple):
    output: str | None  # None for all
    what: str


def routes(engine: Engine, end_guide: Callable[[str | None], None]) -> list[Route]:
    """Both also end a guide on the outputs that they name."""

    async def control(action: Callable[[Engine, bytes, float], _Done], request: web.Request) -> web.Response:
        body = await read_body(request)
        output, what = action(engine, body, time.monotonic())
        await asyncio.sleep(0)  # the engine's new frame goes first, or the show would flash between the two
        end_guide(output)
        done = f"all outputs: {what}" if output is None else f'output "{output}": {what}'
        log.info("%s, as asked by %s", done, request.remote)
        return json_response({"done": done})

    return [
        Route("POST", "/api/takeover", Access.TOKEN, functools.partial(control, take_over)),
        Route("POST", "/api/release", Access.TOKEN, functools.partial(control, release)),
    ]


def take_over(engine: Engine, body: bytes, now: float) -> _Done:
    wish = parse_json(body, _TakeOver, '{"pattern": "white", "output": "roof", "seconds": 30}')
    if wish.pattern not in _LOOKS:
        raise RefusedError(HTTPStatus.BAD_REQUEST, f"the pattern is not known; use one of {', '.join(_LOOKS)}")
    for name in _chosen(engine, wish.output):
        engine.set_override(name, override(wish.pattern, *_LOOKS[wish.pattern], now, now + wish.seconds), now)
    return _Done(wish.output, f"{wish.pattern} for {wish.seconds:g} s")


def release(engine: Engine, body: bytes, now: float) -> _Done:
    wish = parse_json(body or b"{}", _Release, '{"output": "roof"}')
    for name in _chosen(engine, wish.output):
        engine.set_override(name, None, now)
    return _Done(wish.output, "handed back")


def _chosen(engine: Engine, name: str | None) -> list[str]:
    names = [output.name for output in engine.config.outputs]
    if name is None:
        return names
    if name not in names:
        raise RefusedError(HTTPStatus.NOT_FOUND, f'no output is named "{name}"; use one of {", ".join(names)}')
    return [name]
