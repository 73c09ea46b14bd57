"""The editor's routes."""

import re
from http import HTTPStatus

from aiohttp import web

from bridge.common.errors import UserError
from bridge.common.files import MAX_TOML_BYTES, decode_text
from bridge.editor import jobs
from bridge.editor.editor import Editor
from bridge.editor.store import etag
from bridge.web.routes import Access, RefusedError, Route, json_response, read_body

_MAX_DRAFT_BYTES = 4 * MAX_TOML_BYTES  # a text as JSON, with edits


class EditorApi:
    def __init__(self, editor: Editor) -> None:
        self._editor = editor
        self.routes = [
            Route("GET", "/api/config", Access.EDIT, self._get),
            Route("PUT", "/api/config", Access.EDIT, self._put),
            Route("POST", "/api/config/undo", Access.EDIT, self._undo),
            Route("POST", "/api/config/check", Access.EDIT, self._check),
            Route("GET", "/api/config/versions", Access.EDIT, self._get_versions),
            Route("GET", "/api/config/versions/{name}", Access.EDIT, self._get_version),
            Route("GET", "/api/config/schema", Access.EDIT, self._get_schema),
            Route("GET", "/api/config/menus", Access.EDIT, self._get_menus),
            Route("GET", "/api/doctor", Access.EDIT, self._get_findings),
        ]

    async def _get(self, request: web.Request) -> web.Response:
        return _text_response(await self._editor.read())

    async def _put(self, request: web.Request) -> web.Response:
        content = await read_body(request, MAX_TOML_BYTES)
        if not (etags := _if_match(request)):
            raise RefusedError(HTTPStatus.PRECONDITION_REQUIRED, "send If-Match with the ETag of GET /api/config")
        return self._saved(await self._editor.replace(content, etags, request.remote or ""))

    async def _undo(self, request: web.Request) -> web.Response:
        return self._saved(await self._editor.undo(_if_match(request) or ["*"], request.remote or ""))

    async def _check(self, request: web.Request) -> web.Response:
        editor = self._editor
        draft, on_disk = await read_body(request, _MAX_DRAFT_BYTES), await editor.read()
        return _json(await editor.worker.call(jobs.check, draft, on_disk, etag(on_disk), editor.running))

    async def _get_versions(self, request: web.Request) -> web.Response:
        editor = self._editor
        return _json(await editor.worker.call(jobs.versions, await editor.history(), await editor.read()))

    async def _get_version(self, request: web.Request) -> web.Response:
        content = await self._editor.read_version(request.match_info["name"])
        if content is None:
            raise RefusedError(HTTPStatus.NOT_FOUND, "no such version; /api/config/versions lists them")
        return _text_response(content)

    async def _get_schema(self, request: web.Request) -> web.Response:
        return _json(await self._editor.worker.call(jobs.schema))

    async def _get_menus(self, request: web.Request) -> web.Response:
        return _json(await self._editor.worker.call(jobs.menus, request.query.get("board", ""), self._editor.running))

    async def _get_findings(self, request: web.Request) -> web.Response:
        return _json(await self._editor.worker.call(jobs.examine, self._editor.running))

    def _saved(self, new_etag: str) -> web.Response:
        runner, done = self._editor.runner, "the config runs, and is saved"
        response = json_response({"done": done, "warnings": runner.warnings, "waiting": runner.waiting})
        response.headers["ETag"] = new_etag
        return response


def _if_match(request: web.Request) -> list[str]:
    """A proxy that compresses marks the tag as weak, and a shell may eat its quotes."""
    tags = re.findall(r"[\w*-]+", request.headers.get("If-Match", "").replace("W/", ""))
    return [tag if tag == "*" else f'"{tag}"' for tag in tags]


def _json(body: bytes) -> web.Response:
    return web.Response(body=body, content_type="application/json")


def _text_response(content: bytes) -> web.Response:
    """UTF-8 goes out byte for byte, and any other encoding is converted to it."""
    try:
        is_utf8 = "\0" not in content.decode()
    except UnicodeError:
        is_utf8 = False
    try:
        body = content if is_utf8 else decode_text(content, "", MAX_TOML_BYTES).content.encode()
    except UserError:
        body = content.decode(errors="replace").encode()
    return web.Response(body=body, content_type="text/plain", charset="utf-8", headers={"ETag": etag(content)})
