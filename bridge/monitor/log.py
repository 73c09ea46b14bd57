"""Logging that never blocks its caller, and that a sender cannot flood."""

import contextlib
import logging
import os
import queue
from collections.abc import Iterable, Iterator

from bridge.common.hint import Hint
from bridge.common.ratelimit import Bucket
from bridge.common.text import printable
from bridge.common.threads import start_thread

_QUEUED_LINES = 1000
_FORGET_SECONDS = 60.0
_JOURNAL_LEVELS = {logging.INFO: 6, logging.WARNING: 4}

log = logging.getLogger("bridge")


class _Handler(logging.Handler):
    """Hands lines to a thread. If nobody reads standard error, lines are lost and frames are not."""

    def __init__(self) -> None:
        super().__init__()
        self.lines: queue.Queue[str | None] = queue.Queue(_QUEUED_LINES)
        self._to_journal = "JOURNAL_STREAM" in os.environ

    def emit(self, record: logging.LogRecord) -> None:
        formatter = logging.Formatter()
        lines = [record.getMessage()]
        if record.exc_info:
            lines += formatter.formatException(record.exc_info).split("\n")
        if self._to_journal:
            prefix = f"<{_JOURNAL_LEVELS.get(record.levelno, 3)}>"
        else:
            prefix = f"{formatter.formatTime(record, '%Y-%m-%d %H:%M:%S')} {record.levelname.lower()}: "
        with contextlib.suppress(queue.Full):
            self.lines.put_nowait("".join(f"{prefix}{printable(line, 2000)}\n" for line in lines))

    def drain(self) -> None:
        while (text := self.lines.get()) is not None:
            with contextlib.suppress(OSError):
                os.write(2, text.encode())


@contextlib.contextmanager
def logging_to_stderr() -> Iterator[None]:
    handler = _Handler()
    thread = start_thread("log", handler.drain)
    logging.getLogger().addHandler(handler)
    log.setLevel(logging.INFO)
    try:
        yield
    finally:
        logging.getLogger().removeHandler(handler)
        with contextlib.suppress(queue.Full):
            handler.lines.put_nowait(None)
        thread.join(1)


class Announcer:
    """Logs each hint once when it begins, and again only after it has been gone for a minute."""

    def __init__(self, burst: int) -> None:
        self._last_seen: dict[tuple[str, ...], float] = {}
        self._lines = Bucket(burst, per_second=1 / 10)

    def update(self, hints: Iterable[Hint], now: float) -> None:
        self._last_seen = {key: at for key, at in self._last_seen.items() if now - at < _FORGET_SECONDS}
        for key, text, harmless, _ in hints:
            if key not in self._last_seen:
                if not self._lines.take(now):
                    continue
                log.log(logging.INFO if harmless else logging.WARNING, "%s", text)
            self._last_seen[key] = now
