"""The one place where a config takes effect: at the start, on a reload, and from the editor."""

import asyncio
import contextlib
import logging
import sys
import time
from collections.abc import AsyncIterator

from bridge import __version__, native
from bridge.common.errors import ExhaustedError, StoppingError, UserError
from bridge.common.hint import Hint
from bridge.common.mounts import is_in_ram, ram_warning
from bridge.common.reloading import Verdict
from bridge.common.threads import NO_MEMORY, in_thread, to_its_end
from bridge.config.load import load_config
from bridge.editor.disk import Disk
from bridge.editor.editor import Save
from bridge.engine.show.patch import compile_patches
from bridge.model import Config
from bridge.monitor import systemd
from bridge.service.state import State
from bridge.web.http import HttpServer

# With Python's usual 5 ms, a thread that loads a config would keep the GIL from a frame at each of its system calls.
_GIL_SWITCH_SECONDS = 0.0002
_SETTLE_SECONDS = 2.0

log = logging.getLogger(__name__)


class Reloader:
    """Makes one change at a time. Each either happens whole, or leaves the running config undisturbed."""

    def __init__(self, state: State, http: HttpServer, disk: Disk) -> None:
        self.storage_hints: list[Hint] = []
        self._state, self._http, self._disk = state, http, disk
        self._stopping = False
        self._turn = asyncio.Lock()

    @property
    def config(self) -> Config:
        return self._state.config

    @property
    def warnings(self) -> list[str]:
        return [hint.text for hint in (*self.config.notices, *self.storage_hints)] + self.waiting

    @property
    def waiting(self) -> list[str]:
        return self._state.bank.waiting()

    async def start(self) -> None:
        await self._apply(self.config)
        _describe(self.config)
        log.info("frames take the %s path", native.PATH)

    async def reload(self) -> Verdict:
        """Loads the config's file again. Once begun it runs to its end, even if the caller is cancelled."""
        return await to_its_end(self._reload())

    async def adopt(self, config: Config, save: Save) -> None:
        """Runs an edited config. `save` is the last step that may fail."""
        async with self._changing():
            await self._take_up(config, save)

    async def blank(self) -> None:
        """Blanks and closes every device, also those of a change under way. No change takes effect after this."""
        self._stopping = True
        await self._state.bank.stop()

    async def settle(self) -> None:
        """Gives a change that is under way the time to blank the strips that it drops."""
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(_SETTLE_SECONDS), self._turn:
                pass

    @contextlib.asynccontextmanager
    async def _changing(self) -> AsyncIterator[None]:
        async with self._turn:
            if not self._state.ready:
                raise StoppingError
            usual = sys.getswitchinterval()
            sys.setswitchinterval(_GIL_SWITCH_SECONDS)
            try:
                yield
            except MemoryError:
                raise ExhaustedError(NO_MEMORY) from None
            finally:
                sys.setswitchinterval(usual)

    async def _reload(self) -> Verdict:
        state = self._state
        try:
            async with self._changing():
                systemd.notify(f"RELOADING=1\nMONOTONIC_USEC={time.monotonic_ns() // 1000}")
                await self._take_up(await self._disk.run(_load_again, self.config))
        except StoppingError as error:
            return Verdict(error.problems)
        except UserError as error:
            state.failed_reloads, state.reload_problems = state.failed_reloads + 1, error.problems
            for problem in error.problems:
                log.error("reload failed, so the old config keeps running: %s", problem)
            return Verdict(error.problems)
        finally:
            if state.ready:
                systemd.notify("READY=1")
        log.info("reloaded %s", self.config.path)
        return Verdict(warnings=self.warnings)

    async def _take_up(self, config: Config, save: Save | None = None) -> None:
        state = self._state
        await self._apply(config, save)
        if not self._stopping:
            state.update_multisync()
            state.reloads, state.reload_problems = state.reloads + 1, []
            _describe(config)

    async def _apply(self, config: Config, save: Save | None = None) -> None:
        """All that can fail comes first. Ports go before devices, so a second instance blanks nobody's show."""
        state, old = self._state, self._state.bank
        storage_hints = await self._disk.run(_storage_hints, config)
        patches = None if config is state.config else await in_thread(compile_patches, config)
        timetable = await state.master.prepare(config)
        self._refuse_if_stopping()
        with state.network.reserving(config):
            async with contextlib.AsyncExitStack() as undo:
                await self._http.listen(config)
                undo.push_async_callback(self._listen_as_before)
                bank = await old.prepare(config)
                undo.push_async_callback(bank.stop, keep=old)
                self._refuse_if_stopping()
                if save:
                    await save()
                undo.pop_all()
        if self._stopping:
            return  # the file is saved, and the next start runs it
        # Nothing is awaited until all have the new config, so no frame meets a half-changed service.
        state.config, state.bank, self.storage_hints = config, bank, storage_hints
        if patches:
            state.engine.reconfigure(config, time.monotonic(), patches)
        state.playback.apply(config)
        state.master.apply(config, timetable)
        state.network.apply(config)
        await asyncio.gather(old.stop(keep=bank), state.guide.follow_reload())

    def _refuse_if_stopping(self) -> None:
        if self._stopping:
            raise StoppingError

    async def _listen_as_before(self) -> None:
        with contextlib.suppress(UserError):
            await self._http.listen(self.config)


def _load_again(config: Config) -> Config:
    try:
        return load_config(config.path)
    except (UserError, MemoryError):
        raise
    except Exception as error:  # even a file that trips a bug must not end the show
        raise UserError(f"{config.path}: hit a bug in pixelbridge; please report it: {error!r}") from error


def _storage_hints(config: Config) -> list[Hint]:
    """Without a token nothing is ever saved, and without allow_edit only the master's setting."""
    folders = (config.path.absolute().parent, config.playback.folder) if config.http.token else ()
    in_ram = next(filter(is_in_ram, folders), None)
    return [Hint(("ram_overlay",), ram_warning(in_ram), harmless=not config.http.allow_edit)] if in_ram else []


def _describe(config: Config) -> None:
    http = config.http
    log.info('pixelbridge %s: "%s", status page on %s port %d', __version__, config.name, http.host, http.port)
    for output in config.outputs:
        summary = f"{output.leds} x {output.profile.name} on {output.device}, up to {output.max_fps:.0f} frames/s"
        log.info('output "%s": %s', output.name, summary)
    for name, caution in {output.profile.name: output.profile.caution for output in config.outputs}.items():
        if caution:
            log.info("%s: %s", name, caution)
    for notice in config.notices:
        log.warning("%s", notice.text)
