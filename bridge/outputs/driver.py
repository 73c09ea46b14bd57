"""One device, and what its LEDs have been left with.

LEDs keep their colours and their trims until they are told otherwise. So the driver remembers both, through reloads
and faults, and takes back whatever the strips of the moment no longer reach.
"""

import contextlib
import errno
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from bridge.model import VIRTUAL, Output
from bridge.outputs.device import Device, Sent
from bridge.outputs.spi import SpiDevice
from bridge.outputs.strip import Shown, Strip, Wire
from bridge.pixels.power import raises_a_trim

_NEVER_TAKEN = (errno.EMSGSIZE, errno.EINVAL, errno.ERANGE)  # the device works, but not with these settings


class _Lit(NamedTuple):
    shown: Shown
    leds: int | None = None  # if only so many of its strip are still lit


class Driver:
    """Opens the device with the settings that each write needs. Every method may block, and fail with an OSError."""

    def __init__(self) -> None:
        self.device: Device | None = None
        self._opened_for: Output | None = None
        self._path = ""  # by which the LEDs are reached now; a reload may move them to another chip select
        self._worked: set[str] = set()
        self._lit: dict[int | None, _Lit] = {}  # by lane
        self._trimmed: Strip | None = None  # whose parameters the chips hold
        self._command = b""  # the parameters that were sent since the device was opened

    @property
    def is_dark(self) -> bool:
        return not self._lit and not self._trimmed

    def has_worked(self, output: Output) -> bool:
        return bool(self._worked) if output.lane is not None else output.device in self._worked

    def write(self, wires: Sequence[Wire]) -> Sent:
        output = wires[0].shown.strip.output
        device = self.open(output)
        if self._worked:  # a transfer that fails may have lit some LEDs
            self.note([wire.shown for wire in wires])
        sent = device.write(wires)
        if not self._worked:
            self.note([wire.shown for wire in wires])
        self._worked.add(output.device)
        return sent

    def note(self, pictures: Sequence[Shown]) -> None:
        for shown in pictures:
            self._lit[shown.strip.output.lane] = _Lit(shown)

    def blank_beyond(self, strips: Sequence[Strip]) -> None:
        """Blanks the LEDs that these strips do not reach, in the format and the mode that lit them."""
        self._path = strips[0].output.device if strips else self._path
        by_lane = {strip.output.lane: strip for strip in strips}
        tails: dict[object, dict[int | None, int]] = {}  # by settings and lane, the LEDs that stay lit
        for lane, (shown, leds) in self._lit.items():
            kept = shown.strip.leds_reached_by(by_lane[lane]) if lane in by_lane else 0
            if kept < (leds or shown.strip.output.leds):
                tails.setdefault(_settings_of(shown.strip.output), {})[lane] = kept
        for group in tails.values():
            self._blank(group)

    def set_parameters(self, strip: Strip, coming: Sequence[Wire]) -> None:
        """Leaves the chips with this strip's parameters, and all others with none, before the `coming` frame."""
        new, old = strip.output, self._trimmed.output if self._trimmed else None
        # The picture on the LEDs was not made for more current, nor is the coming one for any trim that goes down.
        may_pass_budget = bool(self._lit and new.max_current_ma) and raises_a_trim(new, old)
        if old and (not _covers(new, old) or (may_pass_budget and raises_a_trim(old, new))):
            self.take_back_parameters()
        if not new.parameters:
            return
        if may_pass_budget:
            self.write(coming)
        device, command = self.open(new), strip.encode_parameters()
        self._trimmed = strip
        if command != self._command:
            device.write_command(command)
            self._command = command

    def take_back_parameters(self) -> None:
        if strip := self._trimmed:
            with _unless_never_taken():
                self._open_as_before(strip.output).write_command(strip.encode_default_parameters())
            self._trimmed, self._command = None, b""

    def try_out(self, output: Output) -> None:
        """Fails if the device would not take this output. The LEDs keep their picture."""
        old = self._opened_for
        if not old:
            return
        if old.lane is None and old.device != output.device:
            _open_device(output).close()
        if self.device and old.lane is not None:
            self.open(output)
        elif self.device and (lit := self._lit.get(None)):
            self.device.try_out(output, lit.shown.without_tail(lit.leds or lit.shown.strip.output.leds))

    def open(self, output: Output) -> Device:
        if output is not self._opened_for:
            if self._opened_for and _settings_of(output) != _settings_of(self._opened_for):
                self.close()
            self._opened_for = output
        if not self.device:
            self.device = _open_device(output)
            self._path = output.device
        return self.device

    def close(self) -> None:
        device, self.device = self.device, None
        self._command = b""  # the chips may lose power before it is opened again
        if device:
            with contextlib.suppress(OSError):
                device.close()

    def _blank(self, kept: dict[int | None, int]) -> None:
        wires = [self._lit[lane].shown.without_tail(leds) for lane, leds in kept.items()]
        with _unless_never_taken():
            self._open_as_before(wires[0].shown.strip.output).write(wires)
        for (lane, leds), wire in zip(kept.items(), wires, strict=True):
            if leds:
                self._lit[lane] = _Lit(wire.shown, leds)
            else:
                del self._lit[lane]

    def _open_as_before(self, output: Output) -> Device:
        return self.open(replace(output, device=self._path))


def _covers(new: Output, old: Output) -> bool:
    """Whether its parameters replace the old ones in every chip."""
    return new.parameters is not None and new.profile == old.profile and new.leds >= old.leds


def _settings_of(output: Output) -> tuple[object, ...]:
    """What is fixed when the device is opened."""
    if output.lane is not None:
        return output.lane_mode, output.lane_connector
    return output.device, output.timing, output.spi_mode, output.shared_bus, output.profile.wire


def _open_device(output: Output) -> Device:
    """The card and the simulator are imported only where they are used."""
    if output.device == VIRTUAL:
        from bridge.outputs.virtual import VirtualDevice

        return VirtualDevice()
    if output.lane is not None:
        from bridge.outputs.lanes import LanesDevice

        return LanesDevice(output)
    return SpiDevice(output)


@contextlib.contextmanager
def _unless_never_taken() -> Iterator[None]:
    """What an earlier strip is owed must not keep the present one dark for ever."""
    try:
        yield
    except OSError as error:
        if error.errno not in _NEVER_TAKEN:
            raise
