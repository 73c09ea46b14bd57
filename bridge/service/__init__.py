"""Wires the parts together, and starts and stops them."""

import asyncio
import contextlib
import functools
import logging
import signal
import time
from collections.abc import AsyncIterator, Mapping
from concurrent.futures import ThreadPoolExecutor

from bridge.editor import guides, listen, xlights
from bridge.editor.api import EditorApi
from bridge.editor.editor import Editor
from bridge.engine.engine import Engine
from bridge.hints.find import find_hints
from bridge.model import Config
from bridge.monitor import systemd
from bridge.monitor.conditions import ConditionLog
from bridge.monitor.log import Announcer
from bridge.net.multisync import MultiSyncListener
from bridge.net.network import Network
from bridge.outputs.bank import Bank
from bridge.pixels.layout import Frame
from bridge.playback.playback import Playback
from bridge.service.reload_socket import ControlSocket
from bridge.service.reloader import Reloader
from bridge.service.state import State
from bridge.web import controls, page, sequences
from bridge.web.http import HttpServer
from bridge.web.reports import Reports

_HOUSEKEEPING_SECONDS = 1.0

log = logging.getLogger(__name__)


class Service:
    """The running bridge."""

    def __init__(self, config: Config) -> None:
        engine = Engine(config)
        network = Network(config, engine, self._show)
        playback = Playback(config, engine, network.pump.flush, network.pump.tap)
        multisync = MultiSyncListener(engine.allows, playback.hear)
        state = self.state = State(config, engine, network, Bank.empty(), playback, multisync)
        engine.inbox_of = lambda output: state.bank.inbox(output)
        self._http = HttpServer(lambda: state.config if state.ready else None)
        self._reloader = Reloader(state, self._http)
        self._reports = Reports(state.snapshot)
        self._editor = Editor(self._reloader)
        self._control = ControlSocket(self._reloader.reload)
        self._reload_wanted = asyncio.Event()
        self._http.add_routes(
            *page.routes(),
            *self._reports.routes,
            *controls.routes(engine, state.network.pump.flush),
            *EditorApi(self._editor).routes,
            *xlights.routes(self._editor),
            *guides.routes(self._reloader.try_out),
            *listen.routes(engine),
            *sequences.routes(playback, functools.partial(self._editor.set_key, ("playback", "idle"))),
        )

    @contextlib.asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        """Inside, every output has shown black and the sockets are read. On leaving, the LEDs are blanked."""
        state = self.state
        try:
            await self._reloader.start()
            await state.network.refresh()
            state.update_multisync()
            await self._control.open(state.config.path)
            state.ready = True
            systemd.notify("READY=1")
            # A task that fails ends the service, so that it is restarted and does not limp on.
            async with asyncio.TaskGroup() as group:
                jobs = (state.network.watch(), self._housekeeping(), self._reload_on_request())
                tasks = [group.create_task(job) for job in jobs]
                yield
                for task in tasks:
                    task.cancel()
        finally:
            state.ready = False
            systemd.notify("STOPPING=1")
            self._control.close()
            await self._reloader.settle()  # or a strip that a reload is removing would never be blanked
            state.multisync.close()
            state.playback.close()
            state.network.pump.close()
            await state.bank.stop()
            await state.playback.wait_closed()
            await self._http.close()
            await self._editor.close()
            self._reports.close()
            state.network.close()

    def request_reload(self) -> None:
        self._reload_wanted.set()

    def _show(self, frames: Mapping[str, Frame]) -> None:
        self.state.bank.show(frames)

    async def _reload_on_request(self) -> None:
        while await self._reload_wanted.wait():
            self._reload_wanted.clear()
            await self._reloader.reload()

    async def _housekeeping(self) -> None:
        state, hint_log, condition_log = self.state, Announcer(burst=20), ConditionLog()
        watchdog = systemd.watchdog_seconds()
        while True:
            await self._reloader.end_stale_trial()
            now = time.monotonic()
            state.update_multisync()
            state.hints = [*find_hints(state.engine, now), *state.playback.hints(now), *state.multisync.hints(now)]
            hint_log.update(state.hints, now)
            condition_log.update(state.snapshot(), now)
            if watchdog and not any(writer.is_stuck(now) for writer in state.bank.writers.values()):
                systemd.notify("WATCHDOG=1")
            await asyncio.sleep(min(_HOUSEKEEPING_SECONDS, (watchdog or 60) / 3))


async def serve(config: Config) -> None:
    """Runs until SIGTERM or SIGINT. SIGHUP reloads."""
    service, stop = Service(config), asyncio.Event()
    loop = asyncio.get_running_loop()
    # The usual pool adds a thread, and with it a heap of its own, whenever two jobs happen to meet.
    loop.set_default_executor(ThreadPoolExecutor(1, "helper"))
    loop.add_signal_handler(signal.SIGHUP, service.request_reload)
    for number in (signal.SIGTERM, signal.SIGINT):
        loop.add_signal_handler(number, stop.set)
    async with service.running():
        await stop.wait()
    log.info("stopped")
