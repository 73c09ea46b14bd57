"""The one place where a config takes effect: at the start, on a reload, from the editor, and for a guide."""

import asyncio
import contextlib
import logging
import sys
import time
from collections.abc import AsyncIterator

from bridge import __version__, native
from bridge.common.errors import UserError
from bridge.common.reloading import Verdict
from bridge.config.load import load_config
from bridge.editor import guides
from bridge.editor.editor import Save
from bridge.engine.show.patch import compile_patches
from bridge.model import Config
from bridge.monitor import systemd
from bridge.service.state import State
from bridge.web.http import HttpServer

# With Python's usual 5 ms, a thread that loads a config would keep the GIL from a frame at each of its system calls.
_GIL_SWITCH_SECONDS = 0.0002

log = logging.getLogger(__name__)


class Reloader:
    """Makes one change at a time. Each either happens whole, or leaves the running config undisturbed."""

    def __init__(self, state: State, http: HttpServer) -> None:
        self.config = state.config  # as loaded
        self._state, self._http = state, http
        self._trial: guides.Trial | None = None
        self._turn = asyncio.Lock()

    async def start(self) -> None:
        await self._apply(self.config)
        _describe(self.config)
        log.info("frames take the %s path", native.PATH)

    async def settle(self) -> None:
        """Waits for the change that is under way. Once the service is not ready, no other begins."""
        async with self._turn:
            pass

    async def reload(self) -> Verdict:
        """Loads the config's file again. Once begun it runs to its end, even if the caller is cancelled."""
        return await asyncio.shield(self._reload())

    async def adopt(self, config: Config, save: Save) -> None:
        """Runs an edited config. `save` is the last step that may fail."""
        async with self._changing():
            await self._take_up(config, save)

    async def try_out(self, wish: guides.Wish | None) -> None:
        """Shows a guide's picture. None ends the guide."""
        await asyncio.shield(self._try_out(wish))

    async def end_stale_trial(self) -> None:
        """Once a guide's picture has run out or been handed back, its output returns to the config's."""
        trial = self._trial
        if trial and not self._turn.locked() and "override" not in self._state.engine.showing(trial.output.name):
            with contextlib.suppress(UserError):  # the next call tries again
                await self.try_out(None)

    @contextlib.asynccontextmanager
    async def _changing(self) -> AsyncIterator[None]:
        async with self._turn:
            if not self._state.ready:
                raise UserError("the bridge is starting or stopping; try again")
            usual = sys.getswitchinterval()
            sys.setswitchinterval(_GIL_SWITCH_SECONDS)
            try:
                yield
            finally:
                sys.setswitchinterval(usual)

    async def _reload(self) -> Verdict:
        state = self._state
        try:
            async with self._changing():
                systemd.notify(f"RELOADING=1\nMONOTONIC_USEC={time.monotonic_ns() // 1000}")
                await self._take_up(await asyncio.to_thread(_load_again, self.config))
        except UserError as error:
            state.failed_reloads, state.reload_problems = state.failed_reloads + 1, error.problems
            for problem in error.problems:
                log.error("reload failed, so the old config keeps running: %s", problem)
            return Verdict(error.problems)
        finally:
            if state.ready:
                systemd.notify("READY=1")
        log.info("reloaded %s", self.config.path)
        return Verdict(warnings=list(self.config.warnings))

    async def _take_up(self, config: Config, save: Save | None = None) -> None:
        state = self._state
        await self._apply(config, save)
        self._state.update_multisync()
        state.reloads, state.reload_problems = state.reloads + 1, []
        _describe(config)

    async def _try_out(self, wish: guides.Wish | None) -> None:
        async with self._changing():
            now = time.monotonic()
            trial = await asyncio.to_thread(guides.plan, wish, self.config, self._trial, now) if wish else None
            if trial and self._trial and trial.output is self._trial.output:
                self._show_trial(trial)
                self._state.network.pump.flush()
            elif trial or self._trial:
                await self._apply(self.config, trial=trial)

    async def _apply(self, config: Config, save: Save | None = None, trial: guides.Trial | None = None) -> None:
        """All that can fail comes first. Ports go before devices, so a second instance blanks nobody's show."""
        state, old = self._state, self._state.bank
        running = trial.within(config) if trial else config
        patches = None if running is state.config else await asyncio.to_thread(compile_patches, running)
        with state.network.reserving(running):
            async with contextlib.AsyncExitStack() as undo:
                await self._http.listen(running)
                undo.push_async_callback(self._listen_as_before)
                bank = await old.prepare(running)
                undo.push_async_callback(bank.stop, keep=old)
                if save:
                    await save()
                undo.pop_all()
        # Nothing is awaited from here to the flush, so no frame meets a half-changed service.
        self._show_trial(None)
        self.config, state.bank = config, bank
        if patches:
            state.config = running
            state.engine.reconfigure(running, time.monotonic(), patches)
        self._show_trial(trial)
        state.playback.apply(running)
        state.network.apply(running)
        state.network.pump.flush()
        await old.stop(keep=bank)

    async def _listen_as_before(self) -> None:
        with contextlib.suppress(UserError):
            await self._http.listen(self.config)

    def _show_trial(self, trial: guides.Trial | None) -> None:
        if changed := trial or self._trial:
            self._state.engine.set_override(changed.output.name, trial.override if trial else None, time.monotonic())
        self._trial = trial


def _load_again(config: Config) -> Config:
    try:
        return load_config(config.path)
    except UserError:
        raise
    except Exception as error:  # even a file that trips a bug must not end the show
        raise UserError(f"{config.path}: hit a bug in pixelbridge; please report it: {error!r}") from error


def _describe(config: Config) -> None:
    http = config.http
    log.info('pixelbridge %s: "%s", status page on %s port %d', __version__, config.name, http.host, http.port)
    for output in config.outputs:
        summary = f"{output.leds} x {output.profile.name} on {output.device}, up to {output.max_fps:.0f} frames/s"
        log.info('output "%s": %s', output.name, summary)
    for name, caution in {output.profile.name: output.profile.caution for output in config.outputs}.items():
        if caution:
            log.info("%s: %s", name, caution)
    for warning in config.warnings:
        log.warning("%s", warning)
