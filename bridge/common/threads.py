"""The one place that starts threads. A job that cannot get a thread or memory is refused, and the show goes on.

Unlike a pool's threads, these cannot hold up the exit while a card hangs, and a refused job never runs later.
"""

import asyncio
import contextlib
import functools
import queue
import threading
from collections.abc import Callable, Coroutine
from concurrent.futures import Future
from typing import Any, ParamSpec, TypeVar

from bridge.common.errors import ExhaustedError

NO_MEMORY = "there is not enough free memory for this; close other programs, or raise the service's memory limit"
NO_THREAD = "no thread can be started for this; free some memory, or raise the service's limits on memory and tasks"

_STACK_BYTES = 2 * 2**20
_M_ARENA_MAX = -8  # from malloc.h

P = ParamSpec("P")
T = TypeVar("T")
_Jobs = queue.SimpleQueue[tuple[Callable[[], Any], Future[Any]] | None]


def make_threads_small() -> None:
    """Call it before the first. Each would otherwise reserve 72 MiB of addresses, of which a 32-bit board has few."""
    import ctypes

    threading.stack_size(_STACK_BYTES)
    with contextlib.suppress(AttributeError):  # only glibc gives each thread a heap
        ctypes.CDLL(None).mallopt(_M_ARENA_MAX, 1)


def start_thread(name: str, target: Callable[[], object]) -> threading.Thread:
    """Raises ExhaustedError."""
    try:
        thread = threading.Thread(target=target, name=name, daemon=True)
        thread.start()
    except (RuntimeError, MemoryError):
        raise ExhaustedError(NO_THREAD) from None
    return thread


class JobThread:
    """Does jobs one after another. The thread starts with the first job, or with the next if that was refused."""

    def __init__(self, name: str, after_each: Callable[[], None] = lambda: None) -> None:
        self._name, self._after_each = name, after_each
        self._jobs: _Jobs = queue.SimpleQueue()
        self._thread: threading.Thread | None = None

    def submit(self, job: Callable[[], T]) -> Future[T]:
        """Never raises: without a thread or memory, the future holds an ExhaustedError."""
        future: Future[T] = Future()
        try:
            if not self._thread or not self._thread.is_alive():
                self._thread = start_thread(self._name, functools.partial(self._work, self._jobs))
        except ExhaustedError as error:
            future.set_exception(error)
            self._after_each()
        else:
            self._jobs.put((job, future))
        return future

    async def run(self, function: Callable[P, T], *args: P.args, **kwargs: P.kwargs) -> T:
        """If the caller is cancelled, a job that has not begun is dropped."""
        return await asyncio.wrap_future(self.submit(functools.partial(function, *args, **kwargs)))

    def close(self) -> None:
        """The thread ends after the jobs that it has."""
        self._jobs.put(None)
        self._jobs, self._thread = queue.SimpleQueue(), None

    def _work(self, jobs: _Jobs) -> None:
        for job, future in iter(jobs.get, None):
            if future.set_running_or_notify_cancel():
                try:
                    future.set_result(job())
                except MemoryError:
                    future.set_exception(ExhaustedError(NO_MEMORY))
                except Exception as error:
                    future.set_exception(error)
                self._after_each()
            del job, future  # or what they hold would stay in memory until the next job


async def to_its_end(work: Coroutine[Any, Any, T]) -> T:
    """The work goes on if the caller is cancelled, and a refusal that nobody is left to hear is dropped."""
    task = asyncio.create_task(work)
    _unfinished.add(task)
    task.add_done_callback(_forget)
    await asyncio.wait([task])
    return task.result()


def _forget(task: asyncio.Task[Any]) -> None:
    _unfinished.remove(task)
    if not task.cancelled():
        task.exception()


_unfinished: set[asyncio.Task[Any]] = set()  # the loop itself keeps no task alive

# For short work. What may wait for a card needs a thread of its own.
in_thread = JobThread("helper").run


def awaitable(future: Future[T]) -> asyncio.Future[T]:
    """For a job that may outlast its caller's patience, so that nobody has to fetch its error."""
    waiting = asyncio.wrap_future(future)
    waiting.add_done_callback(lambda done: done.cancelled() or done.exception())
    return waiting
