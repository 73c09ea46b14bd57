"""What a module needs to offer routes: who may call them, how to read a body, and how to answer or refuse."""

import asyncio
import enum
from collections.abc import AsyncIterator, Awaitable, Callable
from http import HTTPStatus
from typing import NamedTuple, TypeVar

import msgspec
from aiohttp import web
from aiohttp.http import HttpProcessingError

from bridge.common.text import printable

MAX_BODY_BYTES = 4096  # unless a route says otherwise
CHUNK_BYTES = 65_536
SILENCE_SECONDS = 30.0
PAUSE_SECONDS = 0.001  # a real sleep: after sleep(0) the loop takes the GIL straight back, and the writers starve

T = TypeVar("T")
Handler = Callable[[web.Request], Awaitable[web.StreamResponse]]


class Access(enum.Enum):
    ANYONE = enum.auto()
    TOKEN = enum.auto()
    EDIT = enum.auto()  # the token, with allow_edit


class Route(NamedTuple):
    """`path` may have aiohttp's {placeholders}. A GET also answers HEAD."""

    method: str
    path: str
    access: Access
    handler: Handler


class RefusedError(Exception):
    """The client's doing. The text says what to change, and `details` join it in the JSON."""

    def __init__(self, status: HTTPStatus, text: str, **details: object) -> None:
        self.status, self.text, self.details = status, printable(text, 1000), details


def json_response(value: object, status: HTTPStatus = HTTPStatus.OK) -> web.Response:
    return web.Response(body=msgspec.json.encode(value), status=status, content_type="application/json")


async def body_chunks(request: web.Request, max_bytes: int) -> AsyncIterator[bytes]:
    """The body, with a pause for the packets after each chunk."""
    too_long = RefusedError(HTTPStatus.REQUEST_ENTITY_TOO_LARGE, f"the body is over the limit of {max_bytes:,} bytes")
    if (request.content_length or 0) > max_bytes:
        raise too_long
    size = 0
    while True:
        try:
            async with asyncio.timeout(SILENCE_SECONDS):
                chunk = await request.content.read(CHUNK_BYTES)
        except (web.RequestPayloadError, HttpProcessingError, OSError):
            raise RefusedError(HTTPStatus.BAD_REQUEST, "the body is cut short or badly framed; send it again") from None
        if not chunk:
            return
        if (size := size + len(chunk)) > max_bytes:
            raise too_long
        yield chunk
        await asyncio.sleep(PAUSE_SECONDS)


async def read_body(request: web.Request, max_bytes: int = MAX_BODY_BYTES) -> bytes:
    return b"".join([chunk async for chunk in body_chunks(request, max_bytes)])


def parse_json(body: bytes, kind: type[T], example: str) -> T:
    try:
        return msgspec.json.decode(body, type=kind)
    except (msgspec.DecodeError, UnicodeError, RecursionError) as error:
        text = f"the body is not valid ({printable(str(error))}); send JSON like {example}"
        raise RefusedError(HTTPStatus.BAD_REQUEST, text) from None


async def send_slowly(request: web.Request, body: bytes, content_type: str) -> web.StreamResponse:
    """In chunks, so that a client who does not read holds no copy of a large document."""
    response = web.StreamResponse(headers={"Content-Type": content_type})
    response.content_length = len(body)
    await response.prepare(request)
    for start in range(0, len(body) if request.method != "HEAD" else 0, CHUNK_BYTES):
        if start:
            await asyncio.sleep(PAUSE_SECONDS)
        await response.write(body[start : start + CHUNK_BYTES])
    return response
