"""A helper process for heavy work, which would hold frames up in the service through the GIL.

Calls and results travel as pickles over its standard input and output. It starts on demand, and ends when left idle.
"""

import asyncio
import contextlib
import functools
import os
import pickle
import subprocess
import sys
import traceback
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

from bridge.common.errors import ExhaustedError, StoppingError, UserError
from bridge.common.threads import NO_MEMORY, JobThread

IDLE_SECONDS = 120.0
MAX_SECONDS = 120.0  # for one call

P = ParamSpec("P")
T = TypeVar("T")


class Worker:
    """Runs module-level functions in the helper process, one at a time."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        self._pipes = JobThread("worker")  # starts the process, talks to it and reaps it
        self._turn = asyncio.Lock()
        self._timer: asyncio.TimerHandle | None = None
        self._closed = False

    async def call(self, function: Callable[P, T], *args: P.args, **kwargs: P.kwargs) -> T:
        await self._turn.acquire()
        self._stop_in(MAX_SECONDS)
        exchange = asyncio.wrap_future(self._pipes.submit(functools.partial(self._exchange, (function, args, kwargs))))
        exchange.add_done_callback(self._on_done)
        # The process cannot be interrupted, so the next caller waits for it even if this one leaves.
        result: T
        result, problems, bug = await asyncio.shield(exchange)
        if bug:
            raise RuntimeError(f"in the helper process:\n{bug}")
        if problems:
            raise (ExhaustedError if problems == [NO_MEMORY] else UserError)(*problems)
        return result

    def close(self) -> None:
        """The call that is under way, and every later one, is refused."""
        self._closed = True
        self._stop()

    def _stop(self) -> None:
        if self._timer:
            self._timer.cancel()
        if process := self._process:
            process.kill()
            self._pipes.submit(self._reap)

    def _on_done(self, exchange: asyncio.Future[Any]) -> None:
        exchange.exception()  # its caller may have left
        self._stop_in(IDLE_SECONDS)
        self._turn.release()

    def _stop_in(self, seconds: float) -> None:
        if self._timer:
            self._timer.cancel()
        self._timer = asyncio.get_running_loop().call_later(seconds, self._stop)

    def _exchange(self, call: object) -> Any:
        if self._closed:
            raise StoppingError
        if not self._process or self._process.poll() is not None:
            self._reap()
            self._process = _start()
        assert self._process.stdin and self._process.stdout
        try:
            pickle.dump(call, self._process.stdin)
            self._process.stdin.flush()
            return pickle.load(self._process.stdout)
        except MemoryError:
            self._reap()  # half an exchange is in the pipes
            raise
        except (OSError, EOFError, pickle.UnpicklingError):
            self._reap()
            text = f"this took more memory than is free, or over {MAX_SECONDS:g} s; try a smaller file"
            raise (StoppingError() if self._closed else ExhaustedError(text)) from None

    def _reap(self) -> None:
        process, self._process = self._process, None
        if process:
            with contextlib.suppress(OSError), process:
                process.kill()


def _start() -> subprocess.Popen[bytes]:
    try:
        return subprocess.Popen(
            [sys.executable, "-P", "-m", __name__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
            start_new_session=True,  # Ctrl-C is for the service
        )
    except OSError as error:
        raise ExhaustedError(
            f"the editor's helper process cannot be started ({error.strerror}); free some memory, or raise the "
            "service's limits on memory and tasks"
        ) from None


def _answer(function: Callable[..., object], args: tuple[object, ...], kwargs: dict[str, object]) -> bytes:
    """A pickle of the result, the user's problems, and a bug's traceback."""
    try:
        return pickle.dumps((function(*args, **kwargs), [], ""))
    except UserError as error:
        return pickle.dumps((None, error.problems, ""))
    except MemoryError:
        return pickle.dumps((None, [NO_MEMORY], ""))
    except Exception:
        return pickle.dumps((None, [], traceback.format_exc()))


def _main() -> None:
    with contextlib.suppress(OSError):
        os.setpriority(os.PRIO_PROCESS, 0, 19)  # not os.nice, which would count from the show's -5
    # Should memory run out, the kernel is to end this process and not the show.
    with contextlib.suppress(OSError), open("/proc/self/oom_score_adj", "w") as score:  # noqa: PTH123
        score.write("1000")
    answers, sys.stdout = sys.stdout.buffer, sys.stderr
    with contextlib.suppress(EOFError, BrokenPipeError, pickle.UnpicklingError):
        while True:
            answers.write(_answer(*pickle.load(sys.stdin.buffer)))
            answers.flush()


if __name__ == "__main__":
    _main()
