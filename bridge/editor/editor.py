"""The one way by which HTTP changes the config: judge the text, stage it, run it, and only then rename it in."""

import asyncio
import functools
import logging
from collections.abc import Awaitable, Callable
from http import HTTPStatus
from typing import Protocol

from bridge.common.errors import UserError
from bridge.common.tables import KeyPath
from bridge.common.threads import to_its_end
from bridge.editor import jobs
from bridge.editor.disk import Disk
from bridge.editor.store import ChangedError, Store, Version, etag
from bridge.editor.worker import Worker
from bridge.model import Config
from bridge.web.routes import RefusedError

Save = Callable[[], Awaitable[None]]

log = logging.getLogger(__name__)


class Runner(Protocol):
    """What the editor needs of the service."""

    @property
    def config(self) -> Config: ...

    @property
    def warnings(self) -> list[str]:
        """All that a user should hear after a change."""

    @property
    def waiting(self) -> list[str]:
        """Those of the warnings that tell of outputs which wait for a reboot."""

    async def adopt(self, config: Config, save: Save) -> None:
        """Calls `save` once nothing else can fail. If anything does, the old config runs on undisturbed."""


class Editor:
    """Reads and changes the config's file. Each change returns the new ETag, and ends even if its caller leaves."""

    def __init__(self, runner: Runner, disk: Disk) -> None:
        self.worker = Worker()
        self.runner = runner
        self._disk = disk
        self._saving = asyncio.Lock()

    @property
    def running(self) -> Config:
        return self.runner.config

    async def remove_drafts(self) -> None:
        """Those that a kill or a power cut left behind."""
        await self._disk.tidy(self._store.discard)

    async def close(self) -> None:
        """Waits for the save that is under way."""
        self.worker.close()
        async with self._saving:
            pass

    async def read(self) -> bytes:
        return await self._disk.run(self._store.read)

    async def history(self) -> list[tuple[Version, bytes]]:
        return await self._disk.run(self._store.history)

    async def read_version(self, name: str) -> bytes | None:
        return await self._disk.run(self._store.read_version, name)

    async def replace(self, content: bytes, etags: list[str], who: str) -> str:
        async def change(old: bytes) -> str:
            return await self._save(old, content)

        return await to_its_end(self._change(change, etags, who))

    async def set_key(self, path: KeyPath, value: object, who: str) -> str:
        """None removes the key."""

        async def change(old: bytes) -> str:
            return await self._save(old, await self.worker.call(jobs.edited, old, [jobs.Edit(path, value)]))

        return await to_its_end(self._change(change, ["*"], who))

    async def undo(self, etags: list[str], who: str) -> str:
        async def change(old: bytes) -> str:
            number = await self._disk.run(self._store.previous)
            content = await self.read_version(str(number))
            if content is None:
                raise RefusedError(HTTPStatus.CONFLICT, "there is no earlier version to go back to")
            return await self._save(old, content, back_to=number)

        return await to_its_end(self._change(change, etags, who))

    @property
    def _store(self) -> Store:
        return Store(self.running.path)

    async def _change(self, change: Callable[[bytes], Awaitable[str]], etags: list[str], who: str) -> str:
        async with self._saving:
            old = await self.read()
            try:
                if "*" not in etags and etag(old) not in etags:
                    raise ChangedError
                new_etag = await change(old)
            except ChangedError:
                text = "the file has changed since you read it; read it again, and redo your change"
                raise RefusedError(HTTPStatus.PRECONDITION_FAILED, text) from None
            log.info("saved %s, as asked by %s", self.running.path, who)
            return new_etag

    async def _save(self, old: bytes, new: bytes, back_to: int | None = None) -> str:
        config, forbidden, problems, _ = await self.worker.call(jobs.judge, new, old, self.running)
        if forbidden:
            texts = [remark.text for remark in forbidden]
            raise RefusedError(HTTPStatus.FORBIDDEN, texts[0], problems=texts)
        if not config:
            raise UserError(*problems)
        store = self._store
        if new == old:
            await self.runner.adopt(config, functools.partial(self._disk.run, store.check_unchanged, old))
            return etag(new)
        try:
            await self._disk.run(store.stage, old, new)
            commit = functools.partial(store.commit, old, back_to)
            await self.runner.adopt(config, functools.partial(self._disk.commit, commit))
        finally:
            await self._disk.tidy(store.discard)
        return etag(new)
