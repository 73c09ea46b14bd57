"""The routes of the master."""

import time
from http import HTTPStatus
from typing import Annotated

import msgspec
from aiohttp import web

from bridge.master.master import Master
from bridge.master.report import describe
from bridge.master.settings import KEYS
from bridge.web.routes import Access, RefusedError, Route, json_response, parse_json, read_body

_EXAMPLE = '{"power": true, "brightness": 0.4}, with a brightness from 0 to 1'


class _Wish(msgspec.Struct, forbid_unknown_fields=True):
    power: bool | msgspec.UnsetType = msgspec.UNSET
    brightness: Annotated[float, msgspec.Meta(ge=0, le=1)] | msgspec.UnsetType = msgspec.UNSET


def routes(master: Master) -> list[Route]:
    async def get(request: web.Request) -> web.Response:
        if not master.running:
            raise RefusedError(HTTPStatus.SERVICE_UNAVAILABLE, "the bridge is starting or stopping; try again")
        return json_response(describe(master, time.monotonic()))

    async def put(request: web.Request) -> web.Response:
        wish = parse_json(await read_body(request), _Wish, _EXAMPLE)
        values = {key: abs(float(value)) for key in KEYS if (value := getattr(wish, key)) is not msgspec.UNSET}
        if not values:
            raise RefusedError(HTTPStatus.BAD_REQUEST, f"the body sets nothing; send JSON like {_EXAMPLE}")
        if master.running:
            master.set_by_hand(values, request.remote or "this board")
        return await get(request)

    async def release(request: web.Request) -> web.Response:
        master.release_desk()
        return await get(request)

    async def resume(request: web.Request) -> web.Response:
        master.resume()
        return await get(request)

    return [
        Route("GET", "/api/master", Access.ANYONE, get),
        Route("PUT", "/api/master", Access.TOKEN, put),
        Route("POST", "/api/master/release", Access.TOKEN, release),
        Route("POST", "/api/master/resume", Access.TOKEN, resume),
    ]
