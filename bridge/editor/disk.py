"""Waits for the disk that holds the config, but not for ever: a worn SD card can stall for minutes."""

import asyncio
import errno
import functools
import threading
from collections.abc import Callable
from http import HTTPStatus
from pathlib import Path
from typing import ParamSpec, TypeVar

from bridge.common.errors import ExhaustedError
from bridge.common.threads import JobThread, awaitable
from bridge.web.routes import RefusedError

PATIENCE_SECONDS = 20.0
_TIDY_SECONDS = 1.0

P = ParamSpec("P")
T = TypeVar("T")


class Disk:
    """Runs jobs on the config's folder in turn, and words their failures."""

    def __init__(self, config: Path) -> None:
        self._folder = config.absolute().parent
        self._thread = JobThread("config")

    async def run(self, job: Callable[P, T], *args: P.args, **kwargs: P.kwargs) -> T:
        """For a job that changes nothing that counts, since it may still finish after it has been refused."""
        return await self._wait(functools.partial(job, *args, **kwargs), give_up=lambda: True)

    async def commit(self, job: Callable[[Callable[[], None]], None]) -> None:
        """The job calls its argument at its point of no return, so that a refusal means that nothing was changed."""
        decided = threading.Lock()  # by whoever takes it first

        def go_on() -> None:
            if not decided.acquire(blocking=False):
                raise self._stalled()

        await self._wait(functools.partial(job, go_on), give_up=lambda: decided.acquire(blocking=False))

    async def tidy(self, job: Callable[[], None]) -> None:
        """The job runs whenever the disk gets to it, and nobody hears of its failure."""
        await asyncio.wait([awaitable(self._thread.submit(job))], timeout=_TIDY_SECONDS)

    async def _wait(self, job: Callable[[], T], give_up: Callable[[], bool]) -> T:
        future = awaitable(self._thread.submit(job))
        await asyncio.wait([future], timeout=PATIENCE_SECONDS)
        if not future.done() and give_up():
            future.cancel()
            raise self._stalled()
        try:
            return await future
        except OSError as error:
            if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
                text = f"the disk that holds {self._folder} is full, so nothing was changed; free some space"
                raise RefusedError(HTTPStatus.INSUFFICIENT_STORAGE, text) from None
            text = f"{error.strerror}, so nothing was changed; the service's user must be able to write there"
            raise RefusedError(HTTPStatus.INTERNAL_SERVER_ERROR, f"{self._folder}: {text}") from None

    def _stalled(self) -> ExhaustedError:
        return ExhaustedError(
            f"the disk that holds {self._folder} has not answered for {PATIENCE_SECONDS:g} s, so nothing was changed; "
            "check the card"
        )
