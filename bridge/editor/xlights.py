"""The route that takes a show's two xLights files, and answers with its controllers or with a config's new text."""

import asyncio
from http import HTTPStatus

from aiohttp import BodyPartReader, web
from aiohttp.http import HttpProcessingError

from bridge.common.files import MAX_TOML_BYTES
from bridge.editor import jobs
from bridge.editor.editor import Editor
from bridge.web.routes import CHUNK_BYTES, PAUSE_SECONDS, SILENCE_SECONDS, Access, RefusedError, Route, json_response

_MAX_BYTES = {"networks": 8 * 2**20, "models": 64 * 2**20, "config": MAX_TOML_BYTES}
_MAX_BYTES |= dict.fromkeys(("controller", "chip", "ports", "chain", "dpi", "hat"), 4096)
_USAGE = "send a form with the files networks and models, and perhaps controller, config and the choices"


def routes(editor: Editor) -> list[Route]:
    one_at_a_time = asyncio.Lock()  # the files are held in memory

    async def post(request: web.Request) -> web.Response:
        async with one_at_a_time:
            parts = await _read_form(request)
            answer = await editor.worker.call(jobs.import_xlights, parts, await editor.read(), editor.running)
        return json_response(answer)

    return [Route("POST", "/api/config/xlights", Access.EDIT, post)]


async def _read_form(request: web.Request) -> dict[str, list[bytes]]:
    """Each part stays in chunks, because joining or copying a large one would hold the GIL."""
    parts: dict[str, list[bytes]] = {}
    try:
        async with asyncio.timeout(SILENCE_SECONDS) as patience:
            async for part in await request.multipart():
                if not isinstance(part, BodyPartReader) or part.name not in _MAX_BYTES or part.name in parts:
                    raise ValueError
                chunks = parts[part.name] = []
                room = _MAX_BYTES[part.name]
                while not part.at_eof():
                    chunks.append(await part.read_chunk(CHUNK_BYTES))
                    if (room := room - len(chunks[-1])) < 0:
                        text = f"{part.name} is over the limit of {_MAX_BYTES[part.name]:,} bytes"
                        raise RefusedError(HTTPStatus.REQUEST_ENTITY_TOO_LARGE, text)
                    patience.reschedule(asyncio.get_running_loop().time() + SILENCE_SECONDS)
                    await asyncio.sleep(PAUSE_SECONDS)
    except (ValueError, KeyError, AssertionError, OSError, HttpProcessingError, web.RequestPayloadError):
        raise RefusedError(HTTPStatus.BAD_REQUEST, f"the body is not valid, or cut short; {_USAGE}") from None
    if not {"networks", "models"} <= set(parts):
        raise RefusedError(HTTPStatus.BAD_REQUEST, f"a file is missing; {_USAGE}")
    return parts
