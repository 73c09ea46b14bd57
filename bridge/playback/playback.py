"""Runs the deck on the event loop, and carries out an operator's commands."""

import asyncio
import contextlib
import functools
import logging
import os
import threading
from collections.abc import AsyncIterator, Callable, Iterator
from concurrent.futures import Future
from math import inf
from time import monotonic
from typing import Any, BinaryIO, Literal, TypeVar

from bridge.common.errors import ExhaustedError
from bridge.common.hint import Hint
from bridge.common.threads import JobThread, awaitable
from bridge.engine.engine import Engine
from bridge.engine.events import Tap
from bridge.model import Config
from bridge.playback.channels import range_text
from bridge.playback.deck import Deck, Scheduled
from bridge.playback.folder import Folder, check_name, is_full
from bridge.playback.fseq import SequenceError
from bridge.playback.hints import explain
from bridge.playback.library import Facts, Library
from bridge.playback.recording import Outcome, Recording
from bridge.playback.status import describe
from bridge.playback.still import Colour
from bridge.protocols.multisync import MAX_RANGE_TEXT, Packet

_DISK_SECONDS = 20.0
_SAVE_AT_EXIT_SECONDS = 5.0
_CHUNK_BYTES = 2**17

T = TypeVar("T")
Cause = Literal["bad", "missing", "busy", "full", "disk"]

log = logging.getLogger(__name__)


class PlaybackError(Exception):
    """A command that cannot be carried out. The text says why, and what to do."""

    def __init__(self, cause: Cause, text: str) -> None:
        super().__init__(text)
        self.cause = cause


class Playback:
    """Stored shows, as the service and its routes see them. No method blocks."""

    def __init__(self, config: Config, engine: Engine, tap: Callable[[Tap | None], None]) -> None:
        """`tap` sets who hears the live frames."""
        self.problems = 0  # at the last call of `hints`
        self.range_text = ""  # the outputs' channels, as a MultiSync ping has them
        self._loop = asyncio.get_running_loop()
        self._tap = tap
        # Each has a thread, so that a long upload holds up neither a play command nor a frame.
        self._disks = {name: JobThread(name) for name in ("files", "uploads", "checks")}
        self._files = self._disks["files"]
        self._deck = Deck(config, engine, self._new_disk)
        self._library = self._new_library(config)
        self._swept: Folder | None = None
        self._timer: asyncio.TimerHandle | None = None
        self._stops = 0
        self._tapped: Recording | None = None
        self._closed = False

    @property
    def fpps(self) -> set[str]:
        """The addresses that MultiSync knows to be FPP players."""
        return self._deck.follower.fpps

    def apply(self, config: Config) -> None:
        """Call it at the start, and straight after the engine is reconfigured."""
        self._deck.reconfigure(config, monotonic())
        self._library = self._new_library(config)
        self.range_text = range_text(self._deck.map.runs, MAX_RANGE_TEXT)
        if self._swept is not self._deck.folder:
            self._swept = self._deck.folder
            sweeper = JobThread("sweep")  # one that ends, so that a bridge without sequences keeps none for them
            sweeper.submit(self._swept.remove_drafts)
            sweeper.close()
        self._tick()

    def set_look(self, name: str | None) -> None:
        """Loops a file above live data. None ends it."""
        self._deck.set_look(name)
        self._tick()

    def set_scheduled(self, play: tuple[str, ...] | None, colour: tuple[int, int, int] | None) -> None:
        """Shows files or a colour in the idle list's place. Two Nones hand back."""
        is_set = play is not None or colour is not None
        self._deck.set_scheduled(Scheduled(play, Colour(*colour) if colour else None) if is_set else None)
        self._tick()

    def close(self) -> None:
        """A recording keeps what it has, and replaces no older file. Call `wait_closed` next."""
        self._closed = True
        self._set_timer(inf)
        self._deck.close(monotonic())

    async def wait_closed(self) -> None:
        """Gives the disk a few seconds to save a recording, and to clear away uploads that were under way."""
        # The recording's own thread, so that its file is a draft no longer.
        sweeping = self._disks["record"].submit(functools.partial(self._deck.folder.remove_drafts, own_too=True))
        await asyncio.wait([awaitable(sweeping)], timeout=_SAVE_AT_EXIT_SECONDS)
        if recording := self._deck.recording:
            if not recording.outcome or not recording.outcome.done():
                log.warning('the disk did not answer, so the recording of "%s" may lack its end', recording.name)
            elif problem := recording.outcome.result().problem:
                log.warning("%s", problem)
        for disk in self._disks.values():
            disk.close()

    def hear(self, packets: list[tuple[Packet, str]], now: float) -> None:
        """MultiSync packets, each with its sender."""
        for packet, sender in packets:
            self._deck.follower.hear(packet, sender, now)
        self._tick()

    def hints(self, now: float) -> list[Hint]:
        self._tick()  # a disk that hangs wakes nobody
        self._deck.notice_senders(now)
        hints = explain(self._deck, now)
        self.problems = sum(not hint.harmless for hint in hints)
        return hints

    def status(self, now: float) -> dict[str, Any]:
        return describe(self._deck, now)

    async def play(self, name: str, loops: bool) -> Facts:
        """If the file is refused, what was playing goes on."""
        stops = self._stops
        try:
            facts = await self._on_disk(name, functools.partial(self._library.check, name))
            await self._on_disk(name, lambda: None, self._disks["manual"])  # which may get no thread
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
        self._check_running()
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
        self._check_running()
        self._check_not_recording(name)
        library, disk, given_up = self._library, self._disks["uploads"], threading.Event()
        with self._explained(name):
            check_name(name)
            opening = disk.submit(library.folder.draft)
            try:
                draft = await self._wait(opening)
                await self._wait(disk.submit(functools.partial(library.folder.need_room, size or 0)))
                async for chunk in chunks:
                    self._check_running()
                    await self._wait(disk.submit(functools.partial(draft.write, chunk)))
                self._check_not_recording(name)
                # Unpacking a long show takes minutes on a small board, so it has a thread of its own and no limit.
                facts = await self._disks["checks"].run(library.accept, draft, name, given_up.is_set)
            finally:
                given_up.set()
                disk.submit(lambda: opening.result().close())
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

    def _new_library(self, config: Config) -> Library:
        return Library(self._deck.folder, self._deck.map, {output.name: output.max_fps for output in config.outputs})

    def _check_running(self) -> None:
        if self._closed:
            raise PlaybackError("disk", "the bridge is stopping, so nothing was stored; try again once it is back")

    def _check_not_recording(self, name: str) -> None:
        if self._deck.recording and self._deck.recording.writes(name):
            raise PlaybackError("busy", f'"{name}" is being recorded; stop that first')

    async def _on_disk(self, name: str, job: Callable[[], T], disk: JobThread | None = None) -> T:
        future = (disk or self._files).submit(job)
        try:
            with self._explained(name):
                return await self._wait(future)
        finally:
            future.cancel()  # if it has not begun, nobody wants it any more

    async def _wait(self, future: Future[T]) -> T:
        """The job goes on even if the caller does not."""
        waiting = awaitable(future)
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
        except ExhaustedError as error:
            raise PlaybackError("disk", self._deck.folder.explain(name, error)) from None
        except OSError as error:
            text = self._deck.folder.explain(name, error)
            if isinstance(error, FileNotFoundError):
                raise PlaybackError("missing", text) from None
            self._deck.note("disk", text, monotonic())
            raise PlaybackError("full" if is_full(error) else "disk", text) from None

    def _new_disk(self, name: str) -> JobThread:
        return self._disks.setdefault(name, JobThread(name, self._wake))

    def _wake(self) -> None:
        """Called by the disks' threads."""
        with contextlib.suppress(RuntimeError):  # the loop has closed
            self._loop.call_soon_threadsafe(self._tick)

    def _tick(self) -> None:
        if self._closed:
            return
        self._deck.tick(monotonic())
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
