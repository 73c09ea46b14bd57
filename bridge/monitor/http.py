"""The HTTP side: metrics and health."""

import asyncio
import errno
import time

from aiohttp import web

from bridge.config.model import Config, Http
from bridge.errors import UserError
from bridge.monitor.metrics import exposition, read_machine
from bridge.monitor.state import State


class HttpServer:
    def __init__(self, state: State) -> None:
        self._state = state
        app = web.Application()
        app.add_routes([web.get("/metrics", self._metrics), web.get("/healthz", self._healthz)])
        self._runner = web.AppRunner(app, access_log=None, shutdown_timeout=0.2)
        self._site: web.TCPSite | None = None
        self._address: Http | None = None

    async def listen(self, config: Config) -> None:
        """Moves to the config's address. If that fails, the old one stays."""
        old, new = self._address, config.http
        if old and (old.host, old.port) == (new.host, new.port):
            return
        if self._site:
            await self._site.stop()
        else:
            await self._runner.setup()
        try:
            await self._open(new)
        except OSError as error:
            if old:
                await self._open(old)
            cause = "is in use by another program" if error.errno == errno.EADDRINUSE else "cannot be opened"
            raise UserError(
                f"{config.path}: [http] listen: TCP port {new.port} on {new.host} {cause} ({error.strerror}); "
                "stop that program, or choose another address"
            ) from None

    async def close(self) -> None:
        await self._runner.cleanup()

    async def _open(self, address: Http) -> None:
        site = web.TCPSite(self._runner, address.host, address.port)
        try:
            await site.start()
        except OSError:
            await site.stop()
            raise
        self._site, self._address = site, address

    async def _metrics(self, request: web.Request) -> web.Response:
        machine = await asyncio.to_thread(read_machine)
        pieces = []
        for piece in exposition(self._state, machine, time.monotonic()):
            pieces.append(piece)
            await asyncio.sleep(0)
        return web.Response(body=b"".join(pieces), headers={"Content-Type": "text/plain; version=0.0.4; charset=utf-8"})

    async def _healthz(self, request: web.Request) -> web.Response:
        problems = self._state.health_problems(time.monotonic())
        return web.Response(status=503 if problems else 200, text="\n".join(problems or ["ok"]) + "\n")
