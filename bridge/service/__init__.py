"""Wires the parts together, and starts and stops them."""

import asyncio
import contextlib
import functools
import logging
import signal
import time
from collections.abc import AsyncIterator, Mapping

from bridge.editor import guides, listen, xlights
from bridge.editor.api import EditorApi
from bridge.editor.disk import Disk
from bridge.editor.editor import Editor
from bridge.engine.engine import Engine
from bridge.hints.find import find_hints
from bridge.master.master import Master
from bridge.model import Config
from bridge.monitor import systemd
from bridge.monitor.conditions import ConditionLog
from bridge.monitor.log import Announcer
from bridge.net.multisync import MultiSyncListener
from bridge.net.network import Network
from bridge.outputs.bank import Bank
from bridge.pixels.layout import Frame
from bridge.playback.playback import Playback
from bridge.service.reload_socket import ReloadSocket
from bridge.service.reloader import Reloader
from bridge.service.state import State
from bridge.web import controls, page, sequences
from bridge.web import master as master_routes
from bridge.web.http import HttpServer
from bridge.web.reports import Reports

_HOUSEKEEPING_SECONDS = 1.0
_DISK_SECONDS = 10.0  # at a stop. systemd allows 15 in all

log = logging.getLogger(__name__)


class Service:
    """The running bridge."""

    def __init__(self, config: Config) -> None:
        engine = Engine(config)
        network = Network(config, engine, self._show)
        playback = Playback(config, engine, network.pump.tap)
        multisync = MultiSyncListener(engine.allows, playback.hear)
        master = Master(config, playback, self._glide, lambda: engine.desk_heard)
        guide = guides.Guide(lambda: self.state.config, lambda: self.state.bank)
        state = self.state = State(config, engine, network, Bank.empty(), playback, multisync, master, guide)
        network.pump.on_desk = master.on_desk
        engine.inbox_of = lambda output: state.bank.inbox(output)
        self._http = HttpServer(lambda: state.config if state.ready else None)
        disk = Disk(config.path)
        self._reloader = Reloader(state, self._http, disk)
        self._reports = Reports(state.snapshot)
        self._editor = Editor(self._reloader, disk)
        self._reload_socket = ReloadSocket(self._reloader.reload)
        self._reload_wanted = asyncio.Event()
        self._http.add_routes(
            *page.routes(),
            *self._reports.routes,
            *controls.routes(engine, guide.end),
            *master_routes.routes(master),
            *EditorApi(self._editor).routes,
            *xlights.routes(self._editor),
            *guides.routes(guide),
            *listen.routes(engine),
            *sequences.routes(playback, functools.partial(self._editor.set_key, ("playback", "idle"))),
        )

    @contextlib.asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        """Inside, every output has shown black and the sockets are read. On leaving, the LEDs are blanked."""
        state = self.state
        try:
            await state.master.load()
            state.bank = Bank.empty(state.master.level)
            await self._reloader.start()
            await self._editor.remove_drafts()
            await state.network.refresh()
            state.update_multisync()
            await self._reload_socket.open(state.config.path)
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
            await self._stop()

    def request_reload(self) -> None:
        self._reload_wanted.set()

    async def _stop(self) -> None:
        """The LEDs go dark before anything is asked of the disk or the network."""
        state = self.state
        state.ready = False
        state.network.pump.close()
        state.master.stop()
        state.guide.close()
        await self._reloader.blank()
        systemd.notify("STOPPING=1")
        self._reload_socket.close()
        state.multisync.close()
        state.playback.close()
        saves = self._editor.close(), self._reloader.settle(), state.playback.wait_closed(), state.master.close()
        try:
            await asyncio.wait_for(asyncio.gather(*saves), _DISK_SECONDS)
        except TimeoutError:
            log.error("the disk has not answered for %g s, so the last change may not be saved", _DISK_SECONDS)
        await self._http.close()
        self._reports.close()
        state.network.close()

    def _glide(self, level: float, seconds: float) -> None:
        self.state.bank.set_master(level, seconds)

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
            now = time.monotonic()
            state.update_multisync()
            state.hints = [
                *find_hints(state.engine, now, state.playback.fpps),
                *state.playback.hints(now),
                *state.multisync.hints(now),
                *state.master.hints(),
                *self._reloader.storage_hints,
            ]
            hint_log.update(state.hints, now)
            condition_log.update(state.snapshot(), now)
            if watchdog and not any(strand.is_stuck(now) for strand in state.bank.strands.values()):
                systemd.notify("WATCHDOG=1")
            await asyncio.sleep(min(_HOUSEKEEPING_SECONDS, (watchdog or 60) / 3))


async def serve(config: Config) -> None:
    """Runs until SIGTERM or SIGINT. SIGHUP reloads."""
    service, stop = Service(config), asyncio.Event()
    loop = asyncio.get_running_loop()
    loop.add_signal_handler(signal.SIGHUP, service.request_reload)
    for number in (signal.SIGTERM, signal.SIGINT):
        loop.add_signal_handler(number, stop.set)
    async with service.running():
        await stop.wait()
    log.info("stopped")
