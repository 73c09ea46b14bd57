"""Runs the deck on the event loop, and carries out an operator's commands."""

import asyncio
import contextlib
import functools
import os
import threading
from collections.abc import AsyncIterator, Callable, Iterator
from concurrent.futures import Future
from math import inf
from time import monotonic
from typing import Any, BinaryIO, Literal, TypeVar

from bridge.common.hint import Hint
from bridge.engine.engine import Engine
from bridge.model import Config
from bridge.playback.channels import range_text
from bridge.playback.deck import Deck
from bridge.playback.disk import DiskThread
from bridge.playback.folder import check_name, is_full
from bridge.playback.fseq import SequenceError
from bridge.playback.library import Facts, Library
from bridge.playback.recording import Outcome, Recording
from bridge.playback.status import describe
from bridge.protocols.multisync import MAX_RANGE_TEXT, Packet

_DISK_SECONDS = 20.0
_SAVE_AT_EXIT_SECONDS = 5.0
_CHUNK_BYTES = 2**17

T = TypeVar("T")
Tap = Callable[[str, bytes, float], None]
Cause = Literal["bad", "missing", "busy", "full", "disk"]


class PlaybackError(Exception):
    """A command that cannot be carried out. The text says why, and what to do."""

    def __init__(self, cause: Cause, text: str) -> None:
        super().__init__(text)
        self.cause = cause


class Playback:
    """Stored shows, as the service and its routes see them. No method blocks."""

    def __init__(
        self, config: Config, engine: Engine, flush: Callable[[], None], tap: Callable[[Tap | None], None]
    ) -> None:
        """`flush` passes the engine's new frames on, and `tap` sets who hears the live ones."""
        self.problems = 0  # at the last call of `hints`
        self.range_text = ""  # the outputs' channels, as a MultiSync ping has them
        self._loop = asyncio.get_running_loop()
        self._flush, self._tap = flush, tap
        # Each has a thread, so that a long upload holds up neither a play command nor a frame.
        self._disks = {name: DiskThread(name) for name in ("files", "uploads", "checks")}
        self._files = self._disks["files"]
        self._deck = Deck(config, engine, self._new_disk)
        self._library = Library(self._deck.folder, self._deck.patch)
        self._timer: asyncio.TimerHandle | None = None
        self._stops = 0
        self._tapped: Recording | None = None
        self._closed = False

    def apply(self, config: Config) -> None:
        """Call it at the start, and straight after the engine is reconfigured."""
        self._deck.reconfigure(config, monotonic())
        self._library = Library(self._deck.folder, self._deck.patch)
        self.range_text = range_text(self._deck.patch.runs, MAX_RANGE_TEXT)
        self._tick()

    def close(self) -> None:
        self._closed = True
        self._set_timer(inf)
        self._deck.stop(monotonic())
        self._deck.close()
        for disk in self._disks.values():
            disk.close()

    async def wait_closed(self) -> None:
        """Gives a recording the time to be saved."""
        if self._deck.recording and (saving := self._deck.recording.outcome):
            await asyncio.wait([asyncio.wrap_future(saving)], timeout=_SAVE_AT_EXIT_SECONDS)

    def hear(self, packets: list[tuple[Packet, str]], now: float) -> None:
        """MultiSync packets, each with its sender."""
        for packet, sender in packets:
            self._deck.follower.hear(packet, sender, now)
        self._tick()

    def hints(self, now: float) -> list[Hint]:
        self._tick()  # a disk that hangs wakes nobody
        hints = self._deck.hints(now)
        self.problems = sum(not hint.harmless for hint in hints)
        return hints

    def status(self, now: float) -> dict[str, Any]:
        return describe(self._deck, now)

    async def play(self, name: str, loops: bool) -> Facts:
        """If the file is refused, what was playing goes on."""
        stops = self._stops
        try:
            facts = await self._on_disk(name, functools.partial(self._library.check, name))
        except PlaybackError as error:
            self._deck.note("refused", f"A file could not be played: {error}", monotonic())
            raise
        if stops != self._stops:
            raise PlaybackError("busy", f'"{name}" was stopped before it began')
        self._deck.forget("refused")
        self._deck.play(name, loops)
        self._tick()
        await self._on_disk(name, lambda: None, self._disks["manual"])  # by then the first frame is read
        self._tick()
        return facts

    async def record(self, name: str) -> None:
        if self._deck.recording:
            raise PlaybackError("busy", f'"{self._deck.recording.name}" is being recorded; stop that first')
        with self._explained(name):
            check_name(name)
            recording = self._deck.record(name, monotonic())
            self._tick()
            try:
                await self._wait(recording.opening)
            except BaseException:
                self._deck.abandon_recording(monotonic())
                raise

    async def stop(self) -> tuple[str | None, Outcome | None]:
        """Returns the file that was playing, and how the recording ended."""
        played = next(iter(self._deck.manual.names), None)
        saving, self._stops = self._deck.stop(monotonic()), self._stops + 1
        self._tick()
        outcome = await self._wait(saving) if saving else None
        self._tick()
        return played, outcome

    async def store_look(self) -> str:
        """Saves what the consoles last sent as a sequence of one frame, and returns its name."""
        if not self._deck.has_look():
            raise PlaybackError("busy", "no console has sent a look to keep; set one up on the console first")
        return await self._on_disk("look", functools.partial(self._library.store_look, self._deck.live_buffers()))

    async def listing(self) -> Facts:
        return await self._on_disk(self._deck.folder.path.name, self._library.listing)

    async def delete(self, name: str) -> None:
        self._check_not_recording(name)
        await self._on_disk(name, functools.partial(self._deck.folder.delete, name))
        self._deck.forget("disk")
        self._deck.file_changed(name, deleted=True)
        self._tick()

    async def upload(self, name: str, size: int | None, chunks: AsyncIterator[bytes]) -> Facts:
        """An older file of that name is replaced only by a whole sequence."""
        self._check_not_recording(name)
        library, disk, given_up = self._library, self._disks["uploads"], threading.Event()
        with self._explained(name):
            check_name(name)
            opening = disk.submit(library.folder.draft)
            try:
                draft = await self._wait(opening)
                await self._wait(disk.submit(functools.partial(library.folder.need_room, size or 0)))
                async for chunk in chunks:
                    await self._wait(disk.submit(functools.partial(draft.write, chunk)))
                self._check_not_recording(name)
                disk = self._disks["checks"]  # unpacking a long show takes minutes on a small board
                facts = await asyncio.wrap_future(disk.submit(lambda: library.accept(draft, name, given_up.is_set)))
            finally:
                given_up.set()
                closing = disk.submit(lambda: opening.result().close())
            await self._wait(closing)
        self._deck.forget("refused")
        self._deck.file_changed(name)
        self._tick()
        return facts

    @contextlib.asynccontextmanager
    async def download(self, name: str) -> AsyncIterator[tuple[int, AsyncIterator[bytes]]]:
        """The file's size and its bytes."""
        opening = self._files.submit(functools.partial(self._deck.folder.open, name))

        async def chunks(file: BinaryIO, left: int) -> AsyncIterator[bytes]:
            while left and (chunk := await self._on_disk(name, functools.partial(file.read, min(left, _CHUNK_BYTES)))):
                left -= len(chunk)
                yield chunk

        try:
            with self._explained(name):
                file = await self._wait(opening)
            size = await self._on_disk(name, lambda: os.fstat(file.fileno()).st_size)
            yield size, chunks(file, size)
        finally:
            self._files.submit(lambda: opening.result().close())

    def _check_not_recording(self, name: str) -> None:
        if self._deck.recording and self._deck.recording.writes(name):
            raise PlaybackError("busy", f'"{name}" is being recorded; stop that first')

    async def _on_disk(self, name: str, job: Callable[[], T], disk: DiskThread | None = None) -> T:
        future = (disk or self._files).submit(job)
        try:
            with self._explained(name):
                return await self._wait(future)
        finally:
            future.cancel()  # if it has not begun, nobody wants it any more

    async def _wait(self, future: Future[T]) -> T:
        """The job goes on even if the caller does not."""
        waiting = asyncio.wrap_future(future)
        waiting.add_done_callback(lambda done: done.cancelled() or done.exception())
        if not (await asyncio.wait([waiting], timeout=_DISK_SECONDS))[0]:
            text = f"the disk of {self._deck.folder.path} has not answered for {_DISK_SECONDS:g} s; check the card"
            self._deck.note("disk", f"Sequences cannot be used: {text}", monotonic())
            raise PlaybackError("disk", text)
        return waiting.result()

    @contextlib.contextmanager
    def _explained(self, name: str) -> Iterator[None]:
        try:
            yield
        except SequenceError as error:
            raise PlaybackError("bad", self._deck.folder.explain(name, error)) from None
        except OSError as error:
            text = self._deck.folder.explain(name, error)
            if isinstance(error, FileNotFoundError):
                raise PlaybackError("missing", text) from None
            self._deck.note("disk", text, monotonic())
            raise PlaybackError("full" if is_full(error) else "disk", text) from None

    def _new_disk(self, name: str) -> DiskThread:
        return self._disks.setdefault(name, DiskThread(name, self._wake))

    def _wake(self) -> None:
        """Called by the disks' threads."""
        with contextlib.suppress(RuntimeError):  # the loop has closed
            self._loop.call_soon_threadsafe(self._tick)

    def _tick(self) -> None:
        if self._closed:
            return
        self._deck.tick(monotonic())
        self._flush()
        recording = self._deck.recording
        if recording is not self._tapped:
            self._tapped = recording
            self._tap(recording.hear if recording else None)
        self._set_timer(self._deck.deadline)

    def _set_timer(self, deadline: float) -> None:
        if self._timer:
            self._timer.cancel()
        # uvloop rounds to milliseconds, and would otherwise wake us just before the deadline.
        delay = max(0, deadline - monotonic()) + 0.001
        self._timer = self._loop.call_later(delay, self._tick) if deadline < inf else None
