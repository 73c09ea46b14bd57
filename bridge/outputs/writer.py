"""One thread per device. It renders, encodes and writes the newest frame, and recovers from device faults."""

import contextlib
import errno
import logging
import os
import threading
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from math import inf

from bridge.model import Output
from bridge.outputs.devices import GUARD_SECONDS, Device, explain, hangs, open_device
from bridge.outputs.mailbox import LATENCY_BUCKETS, Tally, new_mailbox
from bridge.outputs.strip import Shown, Strip
from bridge.pixels.layout import Frame

__all__ = ["LATENCY_BUCKETS", "STUCK_SECONDS", "Shown", "Writer"]

RETRY_SECONDS = 0.25
STUCK_SECONDS = 1.5  # beyond the time that the transfer itself needs
WARNING_SECONDS = 60.0

log = logging.getLogger(__name__)


class Writer:
    """Keeps one device showing the newest frame. Each counter is written by one thread only, so none needs a lock."""

    def __init__(self, strip: Strip) -> None:
        self.strip = strip
        self.device: Device | None = None
        self.error: str | None = None
        self.refreshes = self.errors = self.stalls = 0
        self._tally = Tally()
        self._mailbox = new_mailbox()
        self._frame = strip.black
        self._ramp = strip.new_ramp()
        self._shown: Shown | None = None
        self._jobs: deque[tuple[Callable[[], None], Future[None]]] = deque()
        self._stalled_since = inf
        self._guard_at = 0.0
        self._warning = "", -inf
        self._running = True
        self._parameters_sent = False

    def start(self) -> Future[None]:
        """Opens the device and writes black. The future fails with the OSError that prevented it."""
        started = self._call(self._write_first)
        # A daemon, because a thread that hangs in the kernel must not keep the process alive.
        try:
            threading.Thread(target=self._run, name=f"output {self.strip.output.name}", daemon=True).start()
        except RuntimeError:
            self._running = False
            started.set_exception(OSError(errno.ENOMEM, "no thread could be started"))
        return started

    def submit(self, strip: Strip, frame: Frame) -> None:
        self._mailbox.put(strip, frame)

    def try_length(self, length: int) -> Future[None]:
        """Repeats the picture in a transfer of this length, to learn whether spidev takes one."""
        return self._call(lambda: self._write_padded(length))

    def stop(self) -> Future[None]:
        """Writes black and closes the device."""
        return self._call(self._write_last)

    @property
    def shown(self) -> Shown | None:
        return self._mailbox.shown or self._shown

    @shown.setter
    def shown(self, shown: Shown) -> None:
        self._shown = shown

    @property
    def frames(self) -> int:
        return self._tally.frames + self._mailbox.tally.frames

    @property
    def skipped(self) -> int:
        return self._mailbox.tally.skipped

    @property
    def latency_sum(self) -> float:
        return self._tally.latency_sum + self._mailbox.tally.latency_sum

    @property
    def latency_counts(self) -> list[int]:
        return [a + b for a, b in zip(self._tally.latency_counts, self._mailbox.tally.latency_counts, strict=True)]

    def fault(self, now: float) -> str | None:
        return hangs(self.strip.output) if self.is_stuck(now) else self.error

    def warning(self, now: float) -> str | None:
        """A recent fault that has been put right, but may return."""
        text, at = self._warning
        return text if now - at < WARNING_SECONDS else None

    def is_stuck(self, now: float) -> bool:
        since = min(self._tally.busy_since, self._mailbox.tally.busy_since)
        if now - since < STUCK_SECONDS + 1 / self.strip.output.max_fps:
            return False
        if since != self._stalled_since:
            self._stalled_since = since
            self.stalls += 1
        return True

    def _call(self, job: Callable[[], None]) -> Future[None]:
        future: Future[None] = Future()
        future.set_running_or_notify_cancel()
        if not self._running:
            future.set_result(None)
        self._jobs.append((job, future))
        self._mailbox.wake()
        return future

    def _run(self) -> None:
        while self._running:
            if self._jobs:
                self._do_job(*self._jobs.popleft())
            else:
                try:
                    self._step()
                except Exception as error:
                    self._fail(error)
            self._tally.busy_since = inf

    def _do_job(self, job: Callable[[], None], future: Future[None]) -> None:
        self._tally.busy_since = time.monotonic()
        try:
            job()
        except MemoryError:
            future.set_exception(OSError(errno.ENOMEM, "no memory for a frame"))
        except Exception as error:
            future.set_exception(error)
        else:
            future.set_result(None)

    def _step(self) -> None:
        mailbox = self._mailbox
        mail = mailbox.take(self.strip, self.device)
        self._tally.busy_since = now = time.monotonic()
        if shown := mailbox.shown:
            self._shown, self._frame = shown, shown.frame
            mailbox.forget_shown()
        if mail:
            strip, self._frame, error = mail
            if error:
                raise OSError(error, os.strerror(error))
            if strip is not self.strip:
                self._switch(strip)
            self._tally.count(self._frame, self._write())
        elif now >= mailbox.due:
            if not self._is_moving():
                self._guard(now)
            self._write()
            self.refreshes += 1
        if now >= self._guard_at and self._guard(now):
            mailbox.due = now

    def _write(self) -> float:
        """Returns when the transfer began."""
        strip, frame, ramp = self.strip, self._frame, self._ramp
        device = self.device or self._open()
        rendered = ramp.render(frame, time.monotonic()) if ramp else strip.renderer.render(frame)
        began = device.write(strip.encoder.encode(rendered.values, rendered.levels))
        self._shown, self.error = Shown(strip, frame, rendered), None
        if ramp and ramp.moving:
            self._mailbox.due = began + ramp.step_seconds
        elif rendered.dithering and strip.renderer.dither:
            self._mailbox.due = began + 1 / strip.renderer.dither.fps
        else:
            self._mailbox.due = began + strip.hold_seconds
        return began

    def _is_moving(self) -> bool:
        dithering = self._shown and self._shown.as_rendered and self._shown.as_rendered.dithering
        return bool(dithering or (self._ramp and self._ramp.moving))

    def _guard(self, now: float) -> bool:
        """Takes the device's settings back from another program, and says whether it had to."""
        self._guard_at = now + GUARD_SECONDS
        changes = self.device and self.device.restore_settings()
        if not changes:
            return False
        output = self.strip.output
        text = (
            f'output "{output.name}": another program set {output.device} to {changes}, which garbles the LEDs. The '
            f"settings are restored; `sudo fuser -v {output.device}` names the program while it runs"
        )
        if not self.warning(now):
            log.warning("%s", text)
        self._warning = text, now
        self.errors += 1
        return True

    def _open(self) -> Device:
        output = self.strip.output
        device = self.device = open_device(output)
        # A reload that drops the settings must also take back the extra current.
        if output.profile.parameters and (output.parameters or self._parameters_sent):
            device.write_command(self.strip.encode_parameters())
        self._parameters_sent = output.parameters is not None
        return device

    def _switch(self, new: Strip) -> None:
        old, shown = self.strip, self._shown
        self.strip, self._ramp = new, new.new_ramp()
        try:
            if self.device and shown and shown.strip is old and (kept := old.leds_reached_by(new)) < old.output.leds:
                self.device.write(old.encode_without_tail(shown.rendered, kept))
        finally:
            if _device_settings(old.output) != _device_settings(new.output):
                self._close()

    def _fail(self, error: Exception) -> None:
        output = self.strip.output
        if isinstance(error, MemoryError):
            error = OSError(errno.ENOMEM, "no memory for a frame")
        if isinstance(error, OSError):
            self.error = explain(error, output, has_worked=self._shown is not None)
        else:
            if not self.error:
                log.error("a bug in the writer; please report it", exc_info=error)
            self.error = f'output "{output.name}": internal error {error!r}'
        self.errors += 1
        self._mailbox.due = time.monotonic() + RETRY_SECONDS
        self._close()

    def _close(self) -> None:
        device, self.device = self.device, None
        if device:
            with contextlib.suppress(OSError):
                device.close()

    def _write_first(self) -> None:
        self._tally.count(self._frame, self._write())

    def _write_padded(self, length: int) -> None:
        if self.device and self._shown and not self._shown.strip.output.profile.splittable:
            strip, rendered = self._shown.strip, self._shown.rendered
            try:
                self.device.write(strip.encode(rendered).ljust(length, strip.encoder.idle_byte))
            except OSError as error:
                if error.errno == errno.EMSGSIZE:  # any other fault is not the new config's
                    raise

    def _write_last(self) -> None:
        self._running = False
        try:
            if self._shown:
                self._mailbox.wake()
                if (mail := self._mailbox.take(self.strip, None)) and mail[0] is not self.strip:
                    self._switch(mail[0])
                self._guard(time.monotonic())
                self._frame, self._ramp = self.strip.black, None
                self._write()
        finally:
            self._close()


def _device_settings(output: Output) -> tuple[object, ...]:
    """What is fixed when the device is opened. The chip's parameters go out then, for each LED in its own order."""
    orders = output.parameters and [(segment.leds, segment.order) for segment in output.segments]
    wire = output.device, output.timing, output.spi_mode, output.shared_bus, output.inverter
    return *wire, output.profile, output.leds, output.parameters, orders
