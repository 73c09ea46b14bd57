"""The routes that report on the service: its status, metrics and health."""

import asyncio
import time
from collections.abc import Callable, Iterable
from http import HTTPStatus

from aiohttp import web

from bridge.common.errors import StoppingError
from bridge.common.text import printable
from bridge.common.threads import JobThread
from bridge.monitor.metrics import exposition, read_machine
from bridge.monitor.snapshot import Snapshot
from bridge.monitor.status import FrameRates, status_json
from bridge.web.pacing import SharedDocument
from bridge.web.routes import Access, Route, send_slowly

_STATUS_MAX_AGE = 0.2
_FIRST_RATE_SECONDS = 0.5


class Reports:
    """Builds the status and the metrics when somebody asks, once for all who are waiting."""

    def __init__(self, look: Callable[[], Snapshot]) -> None:
        self._look = look
        self._rates = FrameRates()
        self._status = SharedDocument(self._status_pieces, _STATUS_MAX_AGE)
        self._metrics = SharedDocument(self._metrics_pieces, max_age=0)
        self._machine_reader = JobThread("scrape")  # its own, so that a scrape never waits for a reload
        self.routes = [
            Route("GET", "/api/status", Access.ANYONE, self._get_status),
            Route("GET", "/metrics", Access.ANYONE, self._get_metrics),
            Route("GET", "/healthz", Access.ANYONE, self._get_health),
        ]

    def close(self) -> None:
        self._status.close()
        self._metrics.close()
        self._machine_reader.close()

    async def _get_status(self, request: web.Request) -> web.StreamResponse:
        if not self._look().ready:
            raise StoppingError
        return await send_slowly(request, await self._status.get(), "application/json")

    async def _get_metrics(self, request: web.Request) -> web.StreamResponse:
        return await send_slowly(request, await self._metrics.get(), "text/plain; version=0.0.4; charset=utf-8")

    async def _get_health(self, request: web.Request) -> web.Response:
        problems = self._look().health_problems(time.monotonic())
        text = "".join(f"{printable(line, 1000)}\n" for line in problems or ["ok"])
        status = HTTPStatus.SERVICE_UNAVAILABLE if problems else HTTPStatus.OK
        return web.Response(text=text, status=status)

    async def _status_pieces(self) -> Iterable[bytes]:
        if self._rates.is_stale(time.monotonic()):
            # A rate takes two looks.
            self._rates.measure(self._look().bank.strands, time.monotonic())
            await asyncio.sleep(_FIRST_RATE_SECONDS)
        return status_json(self._look(), self._rates, time.monotonic)

    async def _metrics_pieces(self) -> Iterable[bytes]:
        machine = await self._machine_reader.run(read_machine)
        return exposition(self._look(), machine, time.monotonic())
