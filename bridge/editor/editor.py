"""The one way by which HTTP changes the config: judge the text, stage it, run it, and only then rename it in."""

import asyncio
import errno
import functools
import logging
from collections.abc import Awaitable, Callable
from concurrent.futures import ThreadPoolExecutor
from http import HTTPStatus
from typing import ParamSpec, Protocol, TypeVar

from bridge.common.errors import UserError
from bridge.common.tables import KeyPath
from bridge.editor import jobs
from bridge.editor.store import ChangedError, Store, Version, etag
from bridge.editor.worker import Worker
from bridge.model import Config
from bridge.web.routes import RefusedError

P = ParamSpec("P")
T = TypeVar("T")
Save = Callable[[], Awaitable[None]]

log = logging.getLogger(__name__)


class Runner(Protocol):
    """What the editor needs of the service."""

    @property
    def config(self) -> Config: ...

    async def adopt(self, config: Config, save: Save) -> None:
        """Calls `save` once nothing else can fail. If anything does, the old config runs on undisturbed."""


class Editor:
    """Reads and changes the config's file. Each change returns the new ETag, and ends even if its caller leaves."""

    def __init__(self, runner: Runner) -> None:
        self.worker = Worker()
        self._runner = runner
        self._disk = ThreadPoolExecutor(1, "disk")  # an SD card can take seconds over an fsync
        self._saving = asyncio.Lock()

    @property
    def running(self) -> Config:
        return self._runner.config

    async def close(self) -> None:
        self.worker.stop()
        async with self._saving:
            self.worker.stop()

    async def read(self) -> bytes:
        return await self._on_disk(self._store.read)

    async def versions(self) -> list[Version]:
        return await self._on_disk(self._store.versions)

    async def read_version(self, name: str) -> bytes | None:
        return await self._on_disk(self._store.read_version, name)

    async def replace(self, content: bytes, etags: list[str], who: str) -> str:
        async def change(old: bytes) -> str:
            return await self._save(old, content)

        return await asyncio.shield(self._change(change, etags, who))

    async def set_key(self, path: KeyPath, value: object, who: str) -> str:
        """None removes the key."""

        async def change(old: bytes) -> str:
            return await self._save(old, await self.worker.call(jobs.edited, old, [jobs.Edit(path, value)]))

        return await asyncio.shield(self._change(change, ["*"], who))

    async def undo(self, etags: list[str], who: str) -> str:
        async def change(old: bytes) -> str:
            number = await self._on_disk(self._store.previous)
            content = await self.read_version(str(number))
            if content is None:
                raise RefusedError(HTTPStatus.CONFLICT, "there is no earlier version to go back to")
            return await self._save(old, content, back_to=number)

        return await asyncio.shield(self._change(change, etags, who))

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
        if new == old:
            await self._runner.adopt(config, functools.partial(asyncio.sleep, 0))
            return etag(new)
        store = self._store
        try:
            await self._on_disk(store.stage, old, new)
            await self._runner.adopt(config, functools.partial(self._on_disk, store.commit, old, back_to))
        finally:
            await self._on_disk(store.discard)
        return etag(new)

    async def _on_disk(self, function: Callable[P, T], *args: P.args, **kwargs: P.kwargs) -> T:
        try:
            return await asyncio.wrap_future(self._disk.submit(function, *args, **kwargs))
        except OSError as error:
            folder = self.running.path.absolute().parent
            if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
                text = f"the disk that holds {folder} is full, so nothing was changed; free some space"
                raise RefusedError(HTTPStatus.INSUFFICIENT_STORAGE, text) from None
            text = f"{folder}: {error.strerror}, so nothing was changed; the service's user must be able to write there"
            raise RefusedError(HTTPStatus.INTERNAL_SERVER_ERROR, text) from None
