"""The routes that play, record and manage sequences."""

import asyncio
import functools
import logging
from collections.abc import Awaitable, Callable
from http import HTTPStatus
from typing import Annotated
from urllib.parse import quote

import msgspec
from aiohttp import web

from bridge.common.text import counted
from bridge.config.schema import MAX_IDLE_FILES
from bridge.playback.folder import check_name
from bridge.playback.fseq import MAX_FILE_BYTES, SequenceError
from bridge.playback.playback import Cause, Playback, PlaybackError
from bridge.playback.status import clock_time
from bridge.web.routes import (
    PAUSE_SECONDS,
    Access,
    Handler,
    RefusedError,
    Route,
    body_chunks,
    json_response,
    parse_json,
    read_body,
)

_MAX_LIST_BYTES = 2**18
_STATUSES: dict[Cause, HTTPStatus] = {
    "bad": HTTPStatus.BAD_REQUEST,
    "missing": HTTPStatus.NOT_FOUND,
    "busy": HTTPStatus.CONFLICT,
    "full": HTTPStatus.INSUFFICIENT_STORAGE,
    "disk": HTTPStatus.SERVICE_UNAVAILABLE,
}

SaveIdle = Callable[[list[str], str], Awaitable[object]]

log = logging.getLogger(__name__)


class _Record(msgspec.Struct, forbid_unknown_fields=True):
    file: str


class _Play(_Record):
    loop: bool = False


class _Idle(msgspec.Struct, forbid_unknown_fields=True):
    files: Annotated[list[str], msgspec.Meta(max_length=MAX_IDLE_FILES)]


def routes(playback: Playback, save_idle: SaveIdle) -> list[Route]:
    """`save_idle` writes the idle list into the config and runs it. It is also told who asked."""
    own = _Handlers(playback, save_idle)
    table: list[tuple[str, str, Access, Handler]] = [
        ("GET", "/api/sequences", Access.ANYONE, own.listing),
        ("GET", "/api/sequences/{name:.+}", Access.EDIT, own.download),
        ("PUT", "/api/sequences/{name:.+}", Access.EDIT, own.upload),
        ("DELETE", "/api/sequences/{name:.+}", Access.EDIT, own.delete),
        ("POST", "/api/play", Access.TOKEN, own.play),
        ("POST", "/api/record", Access.EDIT, own.record),
        ("POST", "/api/stop", Access.TOKEN, own.stop),
        ("POST", "/api/look", Access.EDIT, own.keep_look),
        ("PUT", "/api/idle", Access.EDIT, own.set_idle),
    ]
    return [
        Route(method, path, access, functools.partial(_refusing, handler)) for method, path, access, handler in table
    ]


class _Handlers:
    def __init__(self, playback: Playback, save_idle: SaveIdle) -> None:
        self._playback, self._save_idle = playback, save_idle

    async def listing(self, request: web.Request) -> web.Response:
        return json_response(await self._playback.listing())

    async def download(self, request: web.Request) -> web.StreamResponse:
        name = request.match_info["name"]
        async with self._playback.download(name) as (size, chunks):
            disposition = f"attachment; filename*=UTF-8''{quote(name, safe='')}"
            headers = {"Content-Type": "application/octet-stream", "Content-Disposition": disposition}
            response = web.StreamResponse(headers=headers)
            response.content_length = size
            await response.prepare(request)
            try:
                while request.method != "HEAD" and (chunk := await anext(chunks, None)):
                    await response.write(chunk)
                    await asyncio.sleep(PAUSE_SECONDS)
            except PlaybackError:
                response.force_close()  # it is too late for a status, so the client must see the body end short
            return response

    async def upload(self, request: web.Request) -> web.Response:
        name, size = request.match_info["name"], request.content_length
        if size and size > MAX_FILE_BYTES:
            raise RefusedError(HTTPStatus.REQUEST_ENTITY_TOO_LARGE, "the file is larger than the limit of 4 GiB")
        facts = await self._playback.upload(name, size, body_chunks(request, MAX_FILE_BYTES))
        return _done(request, f'stored "{name}"', file=facts)

    async def delete(self, request: web.Request) -> web.Response:
        await self._playback.delete(name := request.match_info["name"])
        return _done(request, f'deleted "{name}"')

    async def play(self, request: web.Request) -> web.Response:
        wish = parse_json(await read_body(request), _Play, '{"file": "a.fseq", "loop": false}')
        facts = await self._playback.play(wish.file, wish.loop)
        how = f"({clock_time(facts['seconds'])}){' in a loop' * wish.loop}"
        return _done(request, f'playing "{wish.file}" {how}', file=facts)

    async def record(self, request: web.Request) -> web.Response:
        wish = parse_json(await read_body(request), _Record, '{"file": "a.fseq"}')
        await self._playback.record(wish.file)
        return _done(request, f'recording "{wish.file}"')

    async def stop(self, request: web.Request) -> web.Response:
        played, outcome = await self._playback.stop()
        if outcome and outcome.problem:
            raise RefusedError(HTTPStatus.CONFLICT, outcome.problem)
        done = [f'stopped "{played}"'] if played else []
        if outcome:
            done.append(f'saved "{outcome.saved_as}": {counted(outcome.frames, "frame")} of {outcome.step_ms} ms')
        return _done(request, ", and ".join(done) or "nothing was being played by hand or recorded")

    async def keep_look(self, request: web.Request) -> web.Response:
        name = await self._playback.store_look()
        await self._save_idle([name], request.remote or "")
        return _done(request, f'kept the look as "{name}", which is now the idle picture', name=name)

    async def set_idle(self, request: web.Request) -> web.Response:
        body = await read_body(request, _MAX_LIST_BYTES)
        names = parse_json(body, _Idle, '{"files": ["a.fseq", "b.fseq"]}').files
        for name in names:
            try:
                check_name(name)
            except SequenceError as error:
                raise RefusedError(HTTPStatus.BAD_REQUEST, f'"{name}" {error}') from None
        await self._save_idle(names, request.remote or "")
        return _done(request, f"the idle list now has {counted(len(names), 'file')}")


async def _refusing(handler: Handler, request: web.Request) -> web.StreamResponse:
    try:
        return await handler(request)
    except PlaybackError as error:
        raise RefusedError(_STATUSES[error.cause], str(error)) from None


def _done(request: web.Request, done: str, **more: object) -> web.Response:
    log.info("%s, as asked by %s", done, request.remote)
    return json_response({"done": done, **more})
