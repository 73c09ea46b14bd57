"""Shows pictures on the lanes' connector, once it is sure that nothing else can and that the clock is right."""

import contextlib
import errno
import itertools
import time
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from bridge.boards import LANES_OVERLAY
from bridge.chips.lanes import MAX_GAP_CLOCKS, LaneMode
from bridge.common.median import median
from bridge.outputs.card.drm import Buffer, Display, Refresh
from bridge.outputs.card.sysfs import (
    NO_CONSOLE,
    Connector,
    connected_pins,
    find_connector,
    is_dpi,
    kernel_fault,
    list_connectors,
)

_BUFFERS = 3  # a Pi 5 may still be reading the one that a flip has just replaced
_FLIP_PATIENCE = 3.0  # seconds
_TIMED_FLIPS = 8
_TIMING_TRIES = 3  # a busy board can spoil one
_CLOCK_TOLERANCE = 0.02  # the next whole divider is 6% away or more
_FIX_BOOT = "run `sudo pixelbridge doctor --fix-boot` and reboot"


class Card:
    """An open card that scans out zeros, which is silence, until the first flip. Every method may block.

    Each failure is an OSError whose `strerror` gives the cause and the way out. ENODEV means that the card is off.
    """

    def __init__(self, mode: LaneMode, connector: str | None, root: Path = Path("/")) -> None:
        self._mode = mode
        self._connector = _safe_connector(connector, root)
        self._shown = 0
        self._flipped_at = 0.0
        self.pins = connected_pins(root) if is_dpi(connector) else None  # the GPIOs that it reaches; None for all
        self.measured_period: float | None = None  # None on a card that is no wire, such as an emulator's
        try:
            self._display = Display(root / self._connector.device.relative_to("/"), self._connector.name)
        except OSError as error:
            raise self._explained(error) from None
        self._is_open = True
        try:
            self._start()
            self._check_period()
        except BaseException:
            self._release()
            raise

    def canvas(self) -> NDArray[np.uint32]:
        """The buffer that the next flip shows. It holds an old picture, and its rows may be padded."""
        return self._view(self._buffers[(self._shown + 1) % _BUFFERS])

    def flip(self) -> float:
        """Shows the canvas, over and over until the next flip. Returns when its first scan begins, and that time."""
        if self.measured_period is None:  # such a card's flips end at once, and its caller would spin
            time.sleep(max(0, self._flipped_at + self._mode.refresh_seconds - time.monotonic()))
        following = (self._shown + 1) % _BUFFERS
        refresh = self._show(self._buffers[following])
        self._shown = following
        self._flipped_at = time.monotonic() if self.measured_period is None else refresh.time
        return self._flipped_at

    def close(self) -> None:
        """Lets the last picture reach the LEDs whole, and switches off. They keep its colours."""
        if not self._is_open:
            return
        with contextlib.suppress(OSError):
            for _ in range(_BUFFERS - 1):
                self._show(self._buffers[self._shown])
        self._release()

    def _start(self) -> None:
        try:
            self._buffers = [self._display.new_buffer(self._mode.width, self._mode.height) for _ in range(_BUFFERS)]
            for buffer in self._buffers:
                self._view(buffer).fill(0)  # not every driver clears its memory
            self._display.switch_on(self._mode, self._buffers[self._shown])
        except OSError as error:
            raise self._explained(error) from None

    def _check_period(self) -> None:
        """A wrong period reveals a wrong clock or line gap, which the drivers keep to themselves."""
        mode = self._mode
        shortest = mode.refresh_seconds * mode.width / mode.htotal * (1 - _CLOCK_TOLERANCE)
        longest = mode.refresh_seconds * max(1, (mode.width + MAX_GAP_CLOCKS) / mode.htotal) * (1 + _CLOCK_TOLERANCE)
        for _ in range(_TIMING_TRIES):
            period = _period_of([self._show(self._buffers[self._shown]) for _ in range(_TIMED_FLIPS)])
            if period < mode.refresh_seconds / 2:
                return
            if shortest <= period <= longest:
                self.measured_period = period
                return
        raise OSError(
            errno.ERANGE,
            f"{self._connector.name} takes {period * 1000:.2f} ms for a picture that should take "
            f"{mode.refresh_seconds * 1000:.2f} ms, so its clock is not {mode.clock_khz} kHz and the pulses would be "
            "wrong; check that `board` in the config names this board, and look for the clock in `dmesg`",
        )

    def _show(self, buffer: Buffer) -> Refresh:
        try:
            return self._display.flip(buffer, _FLIP_PATIENCE + self._mode.refresh_seconds)
        except OSError as error:
            raise self._explained(error) from None

    def _view(self, buffer: Buffer) -> NDArray[np.uint32]:
        shape = (self._mode.height, self._mode.width)
        return np.ndarray(shape, np.uint32, buffer.memory, strides=(buffer.pitch, 4))

    def _release(self) -> None:
        self._is_open = False
        self._buffers = []
        for step in (self._display.switch_off, self._display.close):
            with contextlib.suppress(OSError):
                step()

    def _explained(self, error: OSError) -> OSError:
        device, mode = self._connector.device, self._mode
        match error.errno:
            case errno.EPERM:  # from a cgroup's device filter; a file's own permissions give EACCES
                text = (
                    f"{device} may not be opened: a device policy forbids it. The unit needs DeviceAllow=char-drm rw "
                    f"and the group video; {_FIX_BOOT}"
                )
            case errno.EACCES if error.filename:
                text = f"{device} may not be opened: add this user to the group video, or for the service, {_FIX_BOOT}"
            case errno.EACCES | errno.EBUSY:
                text = (
                    f"{device} is held by another program, such as a desktop, a splash screen or another pixelbridge; "
                    "stop it. `sudo pixelbridge doctor` names it"
                )
            case errno.EINVAL | errno.ERANGE | errno.ENOSPC:
                text = (
                    f"{self._connector.name} refuses a picture of {mode.width} x {mode.height} at {mode.clock_khz} "
                    "kHz; check that `board` in the config names this board, or shorten the longest lane"
                )
            case errno.ENOMEM:
                text = f"{device} has no memory for the lanes' pictures; shorten the longest lane, or raise `cma`"
            case errno.ETIMEDOUT:
                text = f"{self._connector.name} has stopped taking pictures; check `dmesg`"
            case _:
                text = f"{device} failed: {error.strerror or error}; check `dmesg`, and run `pixelbridge doctor`"
        return OSError(error.errno, text)


def _safe_connector(name: str | None, root: Path) -> Connector:
    connector = find_connector(name, root)
    if is_dpi(name) and connected_pins(root) is None:
        raise OSError(errno.ENODEV, f"the overlay {LANES_OVERLAY} is not loaded, so the lanes are off; {_FIX_BOOT}")
    if is_dpi(name) and (fault := kernel_fault(root)):
        raise OSError(errno.ENOTSUP, f"{fault}; use Raspberry Pi OS, run `sudo apt full-upgrade` and reboot")
    if not connector and name is None:
        raise OSError(errno.ENODEV, "the display driver offers no DPI connector; `sudo pixelbridge doctor` tells why")
    if not connector:
        names = ", ".join(each.name for each in list_connectors(root)) or "none"
        raise OSError(errno.ENOENT, f"there is no connector {name}; correct it under [dpi]. This machine has {names}")
    if connector.has_console:
        raise OSError(
            errno.EBUSY,
            f"{connector.device} has a console, whose text would reach the LEDs as data, past every current limit; "
            f"{_FIX_BOOT}, which adds {NO_CONSOLE} to the kernel command line",
        )
    return connector


def _period_of(refreshes: list[Refresh]) -> float:
    """Zero if the card counts no refreshes. A flip that came too late for one does not matter."""
    return median(
        (later.time - earlier.time) / (later.number - earlier.number) if later.number > earlier.number else 0
        for earlier, later in itertools.pairwise(refreshes)
    )
