"""All outputs together, as the event loop sees them: started, changed by a reload, and stopped."""

import asyncio
import errno
import logging
import os
import time
from collections.abc import Mapping
from concurrent.futures import Future
from dataclasses import dataclass, field
from typing import NamedTuple

from bridge.boards import Board, read_bufsiz, spi_bus
from bridge.common.errors import ExhaustedError, StoppingError, UserError
from bridge.common.hint import Hint
from bridge.common.threads import in_thread
from bridge.model import VIRTUAL, Config, Output
from bridge.outputs.faults import explain, hangs, is_switched_off, switched_off
from bridge.outputs.glide import Glide
from bridge.outputs.guide import Picture
from bridge.outputs.mailbox import Inbox
from bridge.outputs.strand import patience
from bridge.outputs.strip import Strip
from bridge.outputs.wirecheck import wire_hint, wire_ratio
from bridge.outputs.writer import Seat, Writer
from bridge.pixels.layout import Frame

log = logging.getLogger(__name__)


class _Reach(NamedTuple):
    """Which LEDs a device drives. They ignore chip select, so without gates any device of a bus reaches them."""

    device: str
    bus: int | None = None

    @classmethod
    def of(cls, output: Output) -> "_Reach":
        if not output.on_spi:
            return cls(f"{VIRTUAL} {output.name}" if output.device == VIRTUAL else "card")
        path = os.path.realpath(output.device)
        return cls(path, None if output.shared_bus else spi_bus(path))

    def overlaps(self, other: "_Reach") -> bool:
        return self.device == other.device or (self.bus is not None and self.bus == other.bus)


@dataclass
class _Shared:
    """What a bank has in common with those before and after it."""

    glide: Glide
    writers: dict[Writer, _Reach] = field(default_factory=dict)  # with those that are on trial, or still blanking
    is_stopped: bool = False


class Bank:
    """The strips and writers of one config. A prepared bank takes the writers over when it is first used."""

    def __init__(
        self, shared: _Shared, seats: dict[str, Seat], reaches: dict[Writer, _Reach], board: Board | None
    ) -> None:
        self.strips = {name: seat.strip for name, seat in seats.items()}
        self.strands = {name: seat.strand for name, seat in seats.items()}
        self._shared, self._seats, self._reaches, self._board = shared, seats, reaches, board
        self._lineups: dict[Writer, list[Seat]] = {writer: [] for writer in reaches}
        for seat in seats.values():
            self._lineups[seat.writer].append(seat)
        self._changed: list[Writer] = []  # until it takes over
        self._adoptions: dict[Writer, Future[None]] = {}

    @classmethod
    def empty(cls, level: float = 1.0) -> "Bank":
        """`level` is the master's."""
        return cls(_Shared(Glide(level, level)), {}, {}, None)

    def show(self, frames: Mapping[str, Frame]) -> None:
        """The frames of one device go out together."""
        self._take_over()
        inboxes = {}
        for name, frame in frames.items():
            seat = self._seats[name]
            seat.inbox.stage(frame.channels, frame.arrived, frame.level, frame.past_master)
            inboxes[seat.writer] = seat.inbox
        for inbox in inboxes.values():
            inbox.commit()

    def inbox(self, name: str) -> Inbox | None:
        """Takes this output's frames until a reload changes it, and drops them after that."""
        self._take_over()
        return self._seats[name].inbox if name in self._seats else None

    def set_master(self, level: float, seconds: float) -> None:
        """All light glides to `level`, from 0 to 1. Any bank of a service will do."""
        shared = self._shared
        glide = shared.glide.towards(min(max(float(level), 0.0), 1.0), seconds, time.monotonic())
        if glide != shared.glide:
            shared.glide = glide
            for writer in shared.writers:
                writer.set_master(glide)

    async def show_guide(self, name: str, picture: Picture) -> None:
        """Shows it in place of the output's frames and of any other guide, until end_guide(). Raises UserError."""
        self._take_over()
        seat = self._seats[name]
        try:
            problem = await _await_device(seat.writer.show_guide(seat.strand, picture), seat.strip.output)
        except asyncio.CancelledError:
            seat.writer.end_guide()
            raise
        if problem:
            seat.writer.end_guide()
            raise UserError(problem)
        for writer in self._shared.writers.keys() - {seat.writer}:
            writer.end_guide()

    def end_guide(self) -> None:
        for writer in self._shared.writers:
            writer.end_guide()

    def faults(self, now: float) -> dict[str, str]:
        return {name: fault for name, strand in self.strands.items() if (fault := strand.fault(now))}

    def waiting(self) -> list[str]:
        """The faults of the outputs whose device comes with the next boot."""
        return [switched_off(strand.strip.output) for strand in self.strands.values() if strand.is_waiting]

    def hints(self, now: float) -> list[Hint]:
        hints = []
        for name, seat in self._seats.items():
            if warning := seat.writer.warning(now):
                hints.append(Hint(("spi-settings", name), warning))
            strand = seat.strand
            if self._board and (hint := wire_hint(strand.strip.output, self._board, list(strand.tally.durations))):
                hints.append(hint)
        return hints

    def wire_ratio(self, name: str) -> float | None:
        """The time that the output's frames take on the wire, as a share of the planned time."""
        strand = self.strands[name]
        return wire_ratio(strand.strip.output, list(strand.tally.durations))

    async def prepare(self, config: Config) -> "Bank":
        """The bank for a new config. It shares this one's writers where they drive the same LEDs.

        Raises UserError if a device cannot work, and this bank then runs on undisturbed.
        """
        self._take_over()
        bank = self._arrange(await in_thread(self._compile, config), config.board)
        try:
            problems = await asyncio.gather(*(_await_trial(*trial) for trial in bank._begin_trials(self)))
            if not self._seats and len(bank.waiting()) == len(bank.strips):
                problems = [*bank.waiting()]
            if any(problems):
                raise UserError(*(f"{config.path}: {problem}" for problem in dict.fromkeys(problems) if problem))
        except BaseException:
            await bank.stop(keep=self)
            raise
        return bank

    async def stop(self, keep: "Bank | None" = None) -> None:
        """Blanks the LEDs that `keep` does not drive, and closes their devices. Without `keep` that is all of them."""
        shared, jobs = self._shared, {}
        if keep:
            keep._take_over()
            jobs, keep._adoptions = {job: keep._lineups[writer] for writer, job in keep._adoptions.items()}, {}
        else:
            shared.is_stopped = True
            for writer in shared.writers:
                writer.stop()
                writer.give_up()
        for writer, seats in self._lineups.items():
            if writer in shared.writers and not (keep and writer in keep._lineups):
                jobs[writer.stop()] = seats
        waits = [_await_device(job, seats[0].strip.output) for job, seats in jobs.items()]
        for problem in filter(None, await asyncio.gather(*waits)):
            log.error("could not blank the LEDs: %s", problem)

    def _take_over(self) -> None:
        while self._changed:
            writer = self._changed.pop()
            self._shared.writers[writer] = self._reaches[writer]
            self._adoptions[writer] = writer.adopt(self._lineups[writer])

    def _compile(self, config: Config) -> dict[Strip, _Reach]:
        """Runs in a thread, beside the show."""
        if bufsiz := read_bufsiz():
            whole = [output for output in config.outputs if output.on_spi and not output.profile.splittable]
            if too_long := [output for output in whole if output.transfer_bytes > bufsiz]:
                raise UserError(*(f"{config.path}: {explain(OSError(errno.EMSGSIZE, ''), each)}" for each in too_long))
        strips = {}
        for output in config.outputs:
            strip = self.strips.get(output.name)
            if not strip or strip.output != output:
                strip = Strip(output)
                if self.strips:
                    time.sleep(0.001)  # lets the event loop and the writers have the GIL
            strips[strip] = _Reach.of(output)
        return strips

    def _arrange(self, strips: Mapping[Strip, _Reach], board: Board) -> "Bank":
        """Gives each strip a seat. No writer is started or told yet."""
        if self._shared.is_stopped:
            raise StoppingError
        old = {(seat.writer, seat.strip.output.lane): seat for seat in self._seats.values()}
        seats: dict[str, Seat] = {}
        writers: dict[_Reach, Writer] = {}
        for strip, reach in strips.items():
            if reach not in writers:
                writers[reach] = _writer_of(reach, self._reaches) or self._new_writer()
            writer = writers[reach]
            seat = old.get((writer, strip.output.lane))
            if not seat or seat.strip is not strip:
                seat = writer.seat(strip, seat.strand if seat else None)
            seats[strip.output.name] = seat
        bank = Bank(self._shared, seats, {writer: reach for reach, writer in writers.items()}, board)
        bank._changed = [writer for writer, lineup in bank._lineups.items() if lineup != self._lineups.get(writer)]
        return bank

    def _new_writer(self) -> Writer:
        try:
            return Writer(self._shared.glide)
        except OSError as error:
            raise ExhaustedError(f"no further output can be driven: {error.strerror}; raise the limit") from None

    def _begin_trials(self, old: "Bank") -> list[tuple[Future[None], Output, bool]]:
        """Starts the new writers, and asks the others whether their devices would take the new outputs."""
        running = self._shared.writers
        for writer in [writer for writer in running if writer.finished.is_set()]:
            del running[writer]
        trials = []
        for writer in self._changed:
            seats, reach = self._lineups[writer], self._reaches[writer]
            output = seats[0].strip.output
            if writer not in old._lineups:
                leaving = _writer_of(reach, {each: its for each, its in running.items() if each.is_stopped})
                trials.append((writer.start(seats, on_trial=bool(old._seats), after=leaving), output, True))
                if leaving:
                    del running[leaving]
                running[writer] = reach
            elif _needs_trial(old._lineups[writer][0].strip.output, output):
                is_lit = output.on_spi and not old._lineups[writer][0].strand.error  # so its bus is on
                trials.append((writer.try_out(output), output, not is_lit))
        return trials


def _writer_of(reach: _Reach, writers: Mapping[Writer, _Reach]) -> Writer | None:
    return next((writer for writer, its in writers.items() if its.overlaps(reach)), None)


def _needs_trial(old: Output, new: Output) -> bool:
    if (before := old.lane_mode) and (after := new.lane_mode):
        is_larger = after.width > before.width or after.height > before.height
        return is_larger or after.clock_khz != before.clock_khz or new.lane_connector != old.lane_connector
    return new.on_spi and (new.device != old.device or new.transfer_bytes > old.transfer_bytes)


async def _await_trial(job: Future[None], output: Output, may_be_off: bool) -> str | None:
    """A device that comes with the next boot is no reason to refuse a config."""
    problem = await _await_device(job, output)
    error = job.exception() if job.done() else None
    return None if may_be_off and isinstance(error, OSError) and is_switched_off(error, output) else problem


async def _await_device(job: Future[None], output: Output) -> str | None:
    """The problem, if there was one."""
    done, _ = await asyncio.wait([waiter := asyncio.wrap_future(job)], timeout=patience(output, 3) + 0.5)
    if not done:
        waiter.cancel()
        return hangs(output)
    try:
        waiter.result()
    except OSError as error:
        return explain(error, output)
    return None
