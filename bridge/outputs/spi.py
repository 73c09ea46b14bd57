"""A spidev node as a device."""

import errno
import fcntl
import os
import struct
import time
from collections.abc import Sequence
from typing import Any

from bridge.boards import DEFAULT_BUFSIZ, read_bufsiz, spi_bus
from bridge.model import Output
from bridge.outputs.bus import turns_on
from bridge.outputs.device import Sent
from bridge.outputs.strip import Wire

_LARGEST_PIECE = 2**24  # where spidev's limit cannot be read, it is found by trying

# spidev keeps these per device, so any program that opens it changes them for us too. In linux/spi/spidev.h they
# are SPI_IOC_RD_ and SPI_IOC_WR_ MODE32, BITS_PER_WORD and MAX_SPEED_HZ.
_SETTINGS = (
    (0x80046B05, 0x40046B05, "I", "mode {}"),
    (0x80016B03, 0x40016B03, "B3x", "{} bits per word"),
    (0x80046B04, 0x40046B04, "I", "{} Hz"),
)


def open_spi(path: str, speed_hz: int, mode: int = 0) -> Any:
    """A py-spidev handle, locked against other pixelbridge processes."""
    try:
        import spidev
    except ImportError:
        raise OSError(errno.ENOSYS, "SPI needs Linux and the spidev package") from None
    spi = spidev.SpiDev()
    try:
        spi.open_path(path)
        fcntl.flock(spi.fileno(), fcntl.LOCK_EX | fcntl.LOCK_NB)
        spi.mode = mode
        if spi.lsbfirst:
            spi.lsbfirst = False
        spi.bits_per_word = 8
        spi.max_speed_hz = speed_hz
    except BaseException:
        spi.close()
        raise
    return spi


class SpiDevice:
    """Drives one strip. A relay writes to `fd` by the same rules: `piece`, `pause` and `guards`."""

    def __init__(self, output: Output) -> None:
        self.pause = output.latch_seconds
        self.ready_at = time.monotonic() + self.pause
        self.piece = (read_bufsiz() or _LARGEST_PIECE) if output.profile.splittable else 0
        self._turns = turns_on(spi_bus(os.path.realpath(output.device))) if output.shared_bus else None
        self._spi = open_spi(output.device, output.timing.request_hz, output.spi_mode)
        self.fd: int = self._spi.fileno()
        try:
            self._settings = [(setting, self._ask(setting[0])) for setting in _SETTINGS]
        except OSError:
            self.close()
            raise
        self.guards = b"".join(struct.pack("I", setting[0]) + ours for setting, ours in self._settings)

    @property
    def has_bus_to_itself(self) -> bool:
        return self._turns is None

    def write(self, wires: Sequence[Wire]) -> Sent:
        return self._transfer(wires[0].data)

    def write_command(self, data: bytes) -> None:
        self._transfer(data)

    def try_out(self, output: Output, latest: Wire) -> None:
        strip = latest.shown.strip
        if self.piece or output.profile.splittable or output.transfer_bytes <= strip.output.transfer_bytes:
            return
        try:
            self._transfer(latest.data.ljust(output.transfer_bytes, strip.encoder.idle_byte))
        except OSError as error:
            if error.errno == errno.EMSGSIZE:  # any other fault is not the new output's
                raise

    def connects(self, output: Output) -> bool:
        return True

    def wait_until(self, ready_at: float) -> None:
        """Holds the next transfer back, because a relay has made one."""
        self.ready_at = ready_at

    def restore_settings(self) -> str:
        changes = []
        for (read, write, form, words), ours in self._settings:
            if (theirs := self._ask(read)) != ours:
                fcntl.ioctl(self.fd, write, ours)
                changes.append(words.format(*struct.unpack(form, theirs)))
        return " and ".join(changes)

    def close(self) -> None:
        self._spi.close()

    def _transfer(self, data: bytes) -> Sent:
        if self.pause and (wait := self.ready_at - time.monotonic()) > 0:
            time.sleep(wait)
        if self._turns:
            self._turns.take()
        try:
            began = time.monotonic()
            if self.piece:
                self._write_in_pieces(memoryview(data))
            # Not py-spidev's writebytes2, which splits silently: the pause would latch the strip.
            elif os.write(self.fd, data) != len(data):
                raise OSError(errno.EIO, "only part of the frame was sent")
        finally:
            if self._turns:
                self._turns.pass_on()
        ended = time.monotonic()
        self.ready_at = ended + self.pause
        return Sent(began, ended - began)

    def _ask(self, request: int) -> bytes:
        return fcntl.ioctl(self.fd, request, bytes(4))

    def _write_in_pieces(self, data: memoryview) -> None:
        while data:
            piece = data[: self.piece]
            try:
                data = data[os.write(self.fd, piece) :]
            except OSError as error:
                if error.errno != errno.EMSGSIZE or len(piece) <= 64:
                    raise
                self.piece = DEFAULT_BUFSIZ if len(piece) > DEFAULT_BUFSIZ else len(piece) // 2
