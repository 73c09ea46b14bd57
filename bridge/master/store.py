"""Keeps the changes by hand across a restart, in a small file that is seldom written."""

import asyncio
import contextlib
import logging
from pathlib import Path

import msgspec

from bridge.common.errors import ExhaustedError
from bridge.common.files import write_durably
from bridge.common.installed import state_folder
from bridge.common.ratelimit import Bucket
from bridge.common.threads import JobThread
from bridge.master.settings import Hand

FORMAT = 1
# A tap is saved at once, so that it outlasts a pulled plug. A slider or a script soon has to wait, to spare the card.
QUIET_SECONDS = 0.3
FREE_WRITES = 20
SECONDS_PER_WRITE = 30.0
RETRY_SECONDS = 10.0

_LONGEST_WAIT = 2.0  # for quiet
_MAX_BYTES = 4096

log = logging.getLogger(__name__)


class _Version(msgspec.Struct):
    format: int


class _File(_Version):
    hand: Hand


def state_path(config: Path) -> Path:
    """In the folder that systemd gives the service, or else beside the config."""
    return Path(state_folder() or config.parent).absolute() / f"{config.stem}.master.json"


class Store:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.unread: str | None = None  # why the file could not be used, until it has been written anew
        self.unsaved: str | None = None  # why the last write failed
        self._disk = JobThread("master")
        self._saved: Hand = {}
        self._wanted: Hand = {}
        self._writes = Bucket(FREE_WRITES, per_second=1 / SECONDS_PER_WRITE)
        self._saver: asyncio.Task[None] | None = None

    async def load(self) -> Hand:
        try:
            self._saved = self._wanted = await self._disk.run(self._read)
        except FileNotFoundError:
            pass
        except OSError as error:
            self.unread = f"cannot be read ({error.strerror})"
        except (ValueError, RecursionError, msgspec.DecodeError):
            self.unread = "is damaged, or from a newer pixelbridge"
        return self._saved

    def save(self, hand: Hand) -> None:
        self._wanted = hand
        if hand != self._saved and (not self._saver or self._saver.done()):
            self._saver = asyncio.create_task(self._save_in_time())

    async def close(self) -> None:
        """Writes what is still due. It takes as long as the card does."""
        if self._saver and not self._saver.done():
            self._saver.cancel()
            with contextlib.suppress(asyncio.CancelledError):
                await self._saver
            await self._write()
        if self.unsaved:
            log.warning("%s cannot be written (%s), so the master's setting is not kept", self.path, self.unsaved)
        self._disk.close()

    async def _save_in_time(self) -> None:
        loop = asyncio.get_running_loop()
        while self._wanted != self._saved:
            latest, seen = loop.time() + _LONGEST_WAIT, None
            while (seen != self._wanted and loop.time() < latest) or not self._writes.take(loop.time()):
                seen = self._wanted
                await asyncio.sleep(QUIET_SECONDS)
            await self._write()
            if self.unsaved:
                await asyncio.sleep(RETRY_SECONDS)

    async def _write(self) -> None:
        hand = self._wanted
        try:
            await self._disk.run(write_durably, self.path, msgspec.json.encode(_File(FORMAT, hand)) + b"\n")
        except OSError as error:
            self.unsaved = error.strerror or str(error)
        except ExhaustedError as error:
            self.unsaved = str(error)
        else:
            self._saved, self.unsaved, self.unread = hand, None, None

    def _read(self) -> Hand:
        with self.path.open("rb") as file:
            data = file.read(_MAX_BYTES)
        if msgspec.json.decode(data, type=_Version).format != FORMAT:
            raise ValueError(self.path)
        return msgspec.json.decode(data, type=_File).hand
