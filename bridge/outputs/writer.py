"""One thread per device. It sends the newest frame of each of the device's outputs, and recovers from faults."""

import contextlib
import errno
import logging
import threading
import time
from collections import deque
from collections.abc import Callable, Collection, Mapping, Sequence
from concurrent.futures import Future
from math import inf
from typing import NamedTuple

from bridge.common.errors import ExhaustedError, UserError
from bridge.common.threads import start_thread
from bridge.model import Output
from bridge.outputs.driver import Driver
from bridge.outputs.faults import explain, switched_off
from bridge.outputs.glide import GLIDE_FPS, Glide
from bridge.outputs.guide import Guide, Picture, compile_guide
from bridge.outputs.mailbox import Inbox, new_mailbox
from bridge.outputs.relay import GUARD_SECONDS, Relay
from bridge.outputs.strand import Strand
from bridge.outputs.strip import Strip
from bridge.pixels.layout import Frame

RETRY_SECONDS = 0.25
WARNING_SECONDS = 60.0
_ADOPTION_SECONDS = 1.0  # for which a device stays in the settings of a trial, to spare it two more changes

log = logging.getLogger(__name__)


class Seat(NamedTuple):
    """One output's place at a writer, under one config."""

    writer: "Writer"
    strand: Strand
    strip: Strip
    inbox: Inbox


class Writer:
    """The event loop calls the public methods. Most queue a job, which the thread does before it looks at a frame."""

    def __init__(self, glide: Glide) -> None:
        self.finished = threading.Event()
        self._mailbox = new_mailbox()
        self._driver = Driver()
        self._strands: list[Strand] = []
        self._jobs: deque[tuple[Callable[[], None], Future[None]]] = deque()
        self._stopped: Future[None] | None = None
        self._running = True
        self._insists = True  # after a stop, on blanking the LEDs of a device that fails
        self._on_trial = False
        self._settled = False  # nothing is owed to the LEDs but the next frame
        self._glide, self._master = glide, glide.goal  # as asked for, and as last written
        self._written_at = self._quiet_until = -inf
        self._due = inf
        self._guard_at = 0.0
        self._warning = "", -inf

    @property
    def is_stopped(self) -> bool:
        return self._stopped is not None

    def seat(self, strip: Strip, strand: Strand | None = None) -> Seat:
        """With the strand of the output that drove these LEDs so far. Nothing changes before start() or adopt()."""
        inbox = self._mailbox.new_inbox(strip.renderer.layout.size)
        return Seat(self, strand or Strand(strip, inbox), strip, inbox)

    def start(self, seats: Sequence[Seat], *, on_trial: bool, after: "Writer | None") -> Future[None]:
        """Opens the device and writes black. If that fails, the future holds the OSError, and the writer tries on.

        A writer on trial sends no trim before adopt(). It takes over what the stopped writer `after` still owes.
        """
        self._strands, self._on_trial = [seat.strand for seat in seats], on_trial
        started = self._call(lambda: self._write_first(after))
        name = seats[0].strip.output.name
        try:
            start_thread(f"output {name}", self._run)
        except ExhaustedError as error:
            raise ExhaustedError(f'output "{name}": {error}') from None
        return started

    def adopt(self, seats: Sequence[Seat]) -> Future[None]:
        """From now on these are its outputs. LEDs that they no longer reach are blanked."""
        return self._call(lambda: self._adopt(seats))

    def try_out(self, output: Output) -> Future[None]:
        """The future fails if the device would not take this output. The LEDs keep their picture."""
        return self._call(lambda: self._try_out(output))

    def show_guide(self, strand: Strand, picture: Picture) -> Future[None]:
        """The future holds a UserError if the output cannot show it."""
        return self._call(lambda: self._show_guide(strand, picture))

    def end_guide(self) -> None:
        self._call(lambda: self._set_guide(None, None))

    def set_master(self, glide: Glide) -> None:
        self._glide = glide
        self._mailbox.wake()

    def stop(self) -> Future[None]:
        """Blanks the LEDs, takes their trims back and closes the device. If that fails, it tries on until give_up()."""
        self._stopped = self._stopped or self._call(self._leave)
        return self._stopped

    def give_up(self) -> None:
        self._insists = False
        self._mailbox.wake()

    def warning(self, now: float) -> str | None:
        """A recent fault that has been put right, but may return."""
        text, at = self._warning
        return text if now - at < WARNING_SECONDS else None

    def _call(self, job: Callable[[], None]) -> Future[None]:
        if self._stopped:
            return _done()
        future: Future[None] = Future()
        future.set_running_or_notify_cancel()
        self._jobs.append((job, future))
        self._mailbox.wake()
        return future

    def _run(self) -> None:
        while self._running:
            try:
                self._step()
            except Exception as error:
                self._fail(error)
        while self._insists and not self._driver.is_dark:
            self._mailbox.take(time.monotonic() + RETRY_SECONDS)
            with contextlib.suppress(Exception):
                self._darken()
        self.finished.set()

    def _step(self) -> None:
        self._set_busy(inf)
        mail = self._wait()
        self._set_busy(time.monotonic())
        while self._jobs:
            self._do_job(*self._jobs.popleft())
            mail = self._catch_up(mail)
        fresh = self._deliver(mail)
        now = time.monotonic()
        if fresh and now >= self._quiet_until:
            self._write(fresh)
            if self._guard(now):
                self._due = now
        elif now >= self._next_write(now) and self._running:
            self._guard(now)
            self._write()
            for strand in self._strands:
                strand.refreshes += 1

    def _wait(self) -> Mapping[Inbox, Frame]:
        now = time.monotonic()
        if relay := self._new_relay(now):
            strand = self._strands[0]
            try:
                with strand.relayed_by(relay):
                    self._due = relay.run()
            finally:
                self._driver.note([strand.shown] if strand.shown else [])
        return self._mailbox.take(self._next_write(now))

    def _new_relay(self, now: float) -> Relay | None:
        strand = self._strands[0]
        if not (self._settled and strand.shows_its_frames) or self._is_gliding(now):
            return None
        return Relay.if_possible(
            strand.strip, strand.inbox, self._driver.device, master=self._master, due=self._due, guard_at=self._guard_at
        )

    def _is_gliding(self, now: float) -> bool:
        glide = self._glide
        return now < glide.until or self._master != glide.goal

    def _next_write(self, now: float) -> float:
        """When the LEDs are written, if no frame comes first."""
        if now < self._quiet_until:
            return self._quiet_until
        if self._driver.device and self._is_gliding(now):
            return min(self._due, self._written_at + 1 / GLIDE_FPS)
        return self._due

    def _catch_up(self, mail: Mapping[Inbox, Frame]) -> Mapping[Inbox, Frame]:
        """A job may be newer than the mail. Ending a guide must not uncover a frame that a blackout had replaced."""
        newer = self._mailbox.take(0)
        for strand in self._strands:
            if strand.inbox in mail and strand.inbox in newer:
                strand.count_skip()
        return {**mail, **newer}

    def _deliver(self, mail: Mapping[Inbox, Frame]) -> list[Strand]:
        """Returns the strands that have a new frame to show. A frame for a strip that has left is dropped."""
        fresh = []
        for strand in self._strands:
            if strand.inbox in mail:
                strand.frame = mail[strand.inbox]
                if not strand.guide:
                    fresh.append(strand)
        return fresh

    def _write(self, fresh: Collection[Strand] = ()) -> None:
        now = self._written_at = time.monotonic()
        master = self._master = self._glide.level(now)
        wires = {strand: wire for strand in self._strands if (wire := strand.wire(master, now))}
        if not self._settled:
            self._driver.blank_beyond([strand.driven for strand in self._strands])
            if wires and not self._on_trial:
                self._driver.set_parameters(self._strands[0].strip, list(wires.values()))
        if wires:
            sent = self._driver.write(list(wires.values()))
            for strand, wire in wires.items():
                strand.count(wire.shown, sent, strand in fresh)
            now = sent.began
            if not self._settled:
                self._report()
                self._settled = True
        self._due = now + min([strand.rest_seconds for strand in self._strands])

    def _report(self) -> None:
        """Tells the strands that the device works."""
        if device := self._driver.device:
            for strand in self._strands:
                strand.device = device
                strand.error = None if device.connects(strand.strip.output) else switched_off(strand.strip.output)

    def _guard(self, now: float) -> bool:
        """Takes the device's settings back from another program, and says whether it had to."""
        if now < self._guard_at:
            return False
        self._guard_at = now + GUARD_SECONDS
        changes = self._driver.device and self._driver.device.restore_settings()
        if not changes:
            return False
        output = self._strands[0].strip.output
        text = (
            f'output "{output.name}": another program set {output.device} to {changes}, which garbles the LEDs. The '
            f"settings are restored; `sudo fuser -v {output.device}` names the program while it runs"
        )
        if not self.warning(now):
            log.warning("%s", text)
        self._warning = text, now
        self._strands[0].errors += 1
        return True

    def _fail(self, error: Exception) -> None:
        error = _as_device_fault(error)
        if not isinstance(error, OSError) and not any(strand.error for strand in self._strands):
            log.error("a bug in the writer; please report it", exc_info=error)
        for strand in self._strands:
            output = strand.driven.output
            if isinstance(error, OSError):
                strand.error = explain(error, output, has_worked=self._driver.has_worked(output))
            else:
                strand.error = f'output "{output.name}": internal error {error!r}'
            strand.errors += 1
        self._settled, self._due = False, time.monotonic() + RETRY_SECONDS
        self._driver.close()

    def _set_busy(self, since: float) -> None:
        for strand in self._strands:
            strand.busy_since = since

    def _do_job(self, job: Callable[[], None], future: Future[None]) -> None:
        try:
            job()
        except Exception as error:
            future.set_exception(_as_device_fault(error))
        else:
            future.set_result(None)

    def _write_first(self, predecessor: "Writer | None") -> None:
        if predecessor:
            predecessor.give_up()
            predecessor.finished.wait()
            self._driver = predecessor._driver
        try:
            self._write(self._strands)
        except Exception as error:
            self._fail(error)
            raise

    def _adopt(self, seats: Sequence[Seat]) -> None:
        self._on_trial = self._settled = False
        self._quiet_until = -inf
        try:
            for seat in seats:
                seat.strand.switch(seat.strip, seat.inbox)
            self._strands = [seat.strand for seat in seats]
            if any(strand.guide for strand in self._strands):  # no frame will bring it up to date
                self._due = 0.0
            self._driver.blank_beyond([strand.driven for strand in self._strands])
            self._driver.open(self._strands[0].driven.output)
            self._report()
        except Exception as error:
            self._fail(error)

    def _try_out(self, output: Output) -> None:
        device = self._driver.device
        try:
            self._driver.try_out(output)
        finally:
            if self._driver.device is not device:
                self._settled, self._due = False, time.monotonic() + RETRY_SECONDS
        if self._driver.device is not device:
            self._quiet_until = time.monotonic() + _ADOPTION_SECONDS

    def _show_guide(self, strand: Strand, picture: Picture) -> None:
        guide = compile_guide(strand.strip.output, picture)
        try:
            self._driver.try_out(guide.strip.output)
        except OSError as error:
            raise UserError(explain(error, guide.strip.output)) from None
        self._set_guide(strand, guide)

    def _set_guide(self, chosen: Strand | None, guide: Guide | None) -> None:
        for strand in self._strands:
            if strand is chosen or strand.guide:
                strand.guide = guide if strand is chosen else None
                self._settled, self._due = False, 0.0

    def _leave(self) -> None:
        self._running, self._strands = False, []
        self._darken()

    def _darken(self) -> None:
        driver = self._driver
        try:
            if driver.device:
                with contextlib.suppress(OSError):
                    driver.device.restore_settings()
            driver.blank_beyond([])
            driver.take_back_parameters()
        finally:
            driver.close()


def _as_device_fault(error: Exception) -> Exception:
    return OSError(errno.ENOMEM, "no memory for a frame") if isinstance(error, MemoryError) else error


def _done() -> Future[None]:
    future: Future[None] = Future()
    future.set_result(None)
    return future
