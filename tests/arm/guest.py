"""A Raspberry Pi in QEMU: a root shell on its console, and a record of what its SPI controller is told to send."""

import os
import re
import shlex
import threading
from dataclasses import dataclass

from tests.arm.console import PATIENCE, Console
from tests.arm.debian import host_program

# The registers, and the bit that is set during a transfer: BCM2835 ARM Peripherals, section 10.5.
_CONTROL, _FIFO, _DIVIDER, _ACTIVE = 0, 4, 8, 0x80
_CAUGHT_UP = b"caught up\n"
_REGISTER_WRITE = re.compile(rb"addr (\w+) value (\w+) size \d+ name 'bcm2835-spi'")


@dataclass(frozen=True)
class Transfer:
    divider: int
    mode: int
    data: bytes


def transfers_in(trace):
    """The transfers in QEMU's lines about writes to registers, each as soon as it ends."""
    data, divider, mode = bytearray(), 0, 0
    for match in filter(None, map(_REGISTER_WRITE.search, trace)):
        register, value = int(match[1], 16) & 0xFF, int(match[2], 16)
        if register == _FIFO:
            data.append(value & 0xFF)
        elif register == _DIVIDER:
            divider = value
        elif register == _CONTROL and value & _ACTIVE:
            mode = value >> 2 & 3
        elif register == _CONTROL and data:
            yield Transfer(divider, mode, bytes(data))
            data.clear()


class Guest(Console):
    """Boots the files that `Image.pack` left. It has no network."""

    def __init__(self, work, model):
        self.model, self._transfers, self._caught_up = model, [], threading.Event()
        # Debian 12's QEMU has no model of the SPI controller.
        qemu = host_program(work, "trixie", "qemu-system-arm", f"qemu-system-{model.qemu}")
        options = (
            f"-M {model.board} -accel tcg,thread=single -nic none -display none -no-reboot "
            "-global bcm283x-base.enabled-cpus=1 "
            "-chardev stdio,id=console,mux=on,signal=off -serial null -serial chardev:console -mon console "
            "-kernel kernel -dtb board.dtb -initrd initrd.cpio "
            "-append 'console=ttyS1 nr_cpus=1 quiet loglevel=4 nosoftlockup systemd.show_status=0'"
        )
        self._trace_out, self._trace_in = os.pipe()
        super().__init__([*qemu, *shlex.split(options)], work, self._trace_in)
        self._trace_reader = threading.Thread(target=self._read_trace, daemon=True)
        self._trace_reader.start()

    def boot(self):
        super().boot()
        self.run("modprobe spidev")
        self.wait_until("test -e /dev/spidev0.0")

    def close(self):
        super().close()
        os.close(self._trace_in)
        self._trace_reader.join()

    def start_tracing(self):
        """Not from the start, because QEMU then also reports each word that goes to the SD card."""
        self._type("\x01ctrace-event memory_region_ops_write on\n\x01c")  # Ctrl-A C, to the monitor and back
        self.run("true")

    def transfers(self):
        """All so far. The trace may lag behind the console, so a line is put after it and waited for."""
        self._caught_up.clear()
        os.write(self._trace_in, _CAUGHT_UP)
        assert self._caught_up.wait(PATIENCE)
        return list(self._transfers)

    def _read_trace(self):
        def writes(lines):
            for line in lines:
                if _CAUGHT_UP in line:
                    self._caught_up.set()
                elif b"memory_region_ops_write" in line:
                    yield line
                else:
                    self._complaints.append(line.decode(errors="replace").strip())

        with os.fdopen(self._trace_out, "rb") as lines:
            for transfer in transfers_in(writes(lines)):
                self._transfers.append(transfer)
