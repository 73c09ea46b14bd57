"""The HTTP server: guards the routes that it is given, and words their refusals."""

import asyncio
import errno
import functools
import logging
import time
from collections.abc import Callable
from http import HTTPStatus

from aiohttp import StreamReader, web

from bridge.common.errors import ExhaustedError, StoppingError, UserError
from bridge.common.ratelimit import Bucket
from bridge.common.threads import NO_MEMORY
from bridge.model import Config, Http
from bridge.web.access import Guard
from bridge.web.connections import Listener, lift_limits
from bridge.web.routes import Access, Handler, RefusedError, Route, json_response

_LAST_ANSWER_SECONDS = 0.2  # at a stop, so that a client hears how its save ended
_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "default-src 'none'; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}

log = logging.getLogger(__name__)
# aiohttp would log a traceback for each malformed request. Bugs of our own are logged in _answer.
_unheard = logging.Logger("aiohttp", logging.CRITICAL)


class HttpServer:
    """Serves routes on the config's address. `running` gives the config in force, or None at start and stop."""

    def __init__(self, running: Callable[[], Config | None]) -> None:
        self._running = running
        self._guard = Guard()
        self._tracebacks = Bucket(burst=3, per_second=1 / 600)
        application = web.Application(middlewares=[self._answer])
        application.on_response_prepare.append(_add_headers)
        self._runner = web.AppRunner(
            application,
            handler_cancellation=True,
            shutdown_timeout=0.2,
            logger=_unheard,
            access_log=None,
            auto_decompress=False,
            lingering_time=1,
        )
        self._listener = Listener()
        self._address: Http | None = None
        self._commands: set[asyncio.Task[object]] = set()  # requests that have shown the token

    def add_routes(self, *routes: Route) -> None:
        """Before the first `listen`."""
        self._runner.app.add_routes(web.route(route.method, route.path, self._guarded(route)) for route in routes)

    async def listen(self, config: Config) -> None:
        """Moves to the config's address. If that fails, the old one stays."""
        old, new = self._address, config.http
        if old and (old.host, old.port) == (new.host, new.port):
            return
        if not self._runner.server:
            await self._runner.setup()
        server = self._runner.server
        assert server
        await self._listener.stop()
        try:
            self._listener.start(server, new.host, new.port)
        except OSError as error:
            if old:
                self._listener.start(server, old.host, old.port)
            cause = "is in use by another program" if error.errno == errno.EADDRINUSE else "cannot be opened"
            raise UserError(
                f"{config.path}: [http] listen: TCP port {new.port} on {new.host} {cause} ({error.strerror}); "
                "stop that program, or choose another address"
            ) from None
        self._address = new

    async def close(self) -> None:
        await self._listener.stop()
        if self._commands:
            await asyncio.wait(self._commands, timeout=_LAST_ANSWER_SECONDS)
        self._listener.hang_up()
        if self._runner.server:
            await self._runner.cleanup()

    def _guarded(self, route: Route) -> Handler:
        async def handler(request: web.Request) -> web.StreamResponse:
            config = self._running()
            if not config:
                raise StoppingError
            await self._guard.admit(route.access, config.http, request.headers, request.remote or "")
            lift_limits(request.transport, functools.partial(_end_body, request.content))
            if task := asyncio.current_task():
                self._commands.add(task)
                task.add_done_callback(self._commands.discard)
            return await route.handler(request)

        return route.handler if route.access is Access.ANYONE else handler

    @web.middleware
    async def _answer(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        try:
            response = await handler(request)
        except RefusedError as refusal:
            response = _error(refusal.status, refusal.text, **refusal.details)
        except (ExhaustedError, StoppingError) as error:
            response = _error(HTTPStatus.SERVICE_UNAVAILABLE, str(error), problems=error.problems)
        except MemoryError:
            response = _error(HTTPStatus.SERVICE_UNAVAILABLE, NO_MEMORY)
        except UserError as error:
            response = _error(HTTPStatus.BAD_REQUEST, "\n".join(error.problems), problems=error.problems)
        except web.HTTPNotFound:
            paths = dict.fromkeys(resource.canonical for resource in request.app.router.resources())
            response = _error(HTTPStatus.NOT_FOUND, f"no such route; use one of {', '.join(paths)}")
        except web.HTTPMethodNotAllowed as wrong:
            methods = sorted(wrong.allowed_methods)
            response = _error(HTTPStatus.METHOD_NOT_ALLOWED, f"use {' or '.join(methods)}")
            response.headers["Allow"] = ", ".join(methods)
        except ConnectionError:
            raise  # the client left in mid-answer
        except Exception:
            if self._tracebacks.take(time.monotonic()):
                log.exception("a request for %s hit a bug; please report it", request.path)
            response = _error(HTTPStatus.INTERNAL_SERVER_ERROR, "a bug in pixelbridge; please report it with the log")
        response.force_close()  # one request for each connection, so that the listener's limits hold for requests
        return response


def _end_body(body: StreamReader) -> None:
    if not body.is_eof():
        # Not at once: what has arrived may deserve a refusal of its own, such as 413.
        asyncio.get_running_loop().call_later(0.1, body.set_exception, ConnectionResetError())


async def _add_headers(request: web.Request, response: web.StreamResponse) -> None:
    for name, value in _HEADERS.items():
        response.headers.setdefault(name, value)
    response.headers["Connection"] = "close"


def _error(status: HTTPStatus, text: str, **details: object) -> web.Response:
    response = json_response({"error": text, **details}, status)
    if status == HTTPStatus.UNAUTHORIZED:
        response.headers["WWW-Authenticate"] = "Bearer"
    return response
