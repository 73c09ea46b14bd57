"""A PC in QEMU with a real DRM driver, whose screen stands in for a Raspberry Pi's DPI pins. It has no network."""

import json
import shlex
import shutil
import socket
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from tests.arm.console import PATIENCE, Console
from tests.arm.debian import Archive, unpack
from tests.arm.image import Model
from tests.arm.software import ready_built

_BETWEEN_SCREENS = 0.02  # seconds
_NOTICE_GREY = 0xAAAAAA  # QEMU's own words on a screen that is off
_PC = Model("amd64", "bookworm", "3.11", "x86_64", "amd64", device_tree="", qemu="x86_64", board="pc")


@dataclass(frozen=True)
class Kernel:
    suite: str
    modules: tuple[str, ...]
    device: str  # QEMU's name for the card


# In Linux 7.3 these drivers keep a mode's rate. In 6.12 a flip ends at once.
# The newer bochs copies each picture to the screen, where a dump could catch it half done.
PACED = Kernel("trixie-backports", ("virtio_gpu",), "virtio-gpu-pci")
UNPACED = Kernel("trixie", ("bochs",), "bochs-display")


def build(work):
    """Leaves each kernel and its initrd in `work`."""
    image = ready_built(work, _PC)
    folders = {kernel: _fetch(work, kernel.suite) for kernel in (PACED, UNPACED)}
    for kernel, folder in folders.items():
        image.add_modules(folder, *kernel.modules)
    image.squash()
    for kernel, folder in folders.items():
        image.write_initrd(folder, work / f"{kernel.suite}.cpio")
        shutil.copy(next(folder.rglob("vmlinuz*")), work / f"{kernel.suite}.kernel")


def _fetch(work, suite):
    archive = Archive(work, suite, "amd64")

    def needs(package, *kinds):
        names = (each.split()[0] for each in archive.field(package, "Depends").split(","))
        return [name for name in names if name.startswith(kinds)]

    (image,) = needs("linux-image-amd64", "linux-image-")
    unpack(archive.download([image, *needs(image, "linux-binary-", "linux-modules-")]), work / f"linux-{suite}")
    return work / f"linux-{suite}"


class Guest(Console):
    def __init__(self, work, kernel, arguments=""):
        self._dump, self._monitor = work / "screen.ppm", None
        self._server = socket.create_server(str(work / f"{kernel.suite}.qmp"), family=socket.AF_UNIX)
        self._server.settimeout(PATIENCE)
        options = (
            f"-accel tcg -cpu max -m 1024 -nic none -display none -vga none -device {kernel.device} "
            f"-chardev stdio,id=console,signal=off -serial chardev:console -qmp unix:{kernel.suite}.qmp -no-reboot "
            f"-kernel {kernel.suite}.kernel -initrd {kernel.suite}.cpio "
            f"-append 'console=ttyS0 quiet loglevel=4 nosoftlockup systemd.show_status=0 {arguments}'"
        )
        super().__init__(["qemu-system-x86_64", *shlex.split(options)], work)

    def boot(self):
        with self._server, self._server.accept()[0] as connection:
            self._monitor = connection.makefile("rwb")
        self._ask("qmp_capabilities")
        super().boot()
        self.wait_until("test -e /dev/dri/card0")
        self.run("udevadm settle; mountpoint -q /sys/kernel/debug || mount -t debugfs none /sys/kernel/debug")

    def close(self):
        super().close()
        if self._monitor:
            self._monitor.close()

    def buffer_owner(self):
        """The program whose buffer is being scanned out, by the kernel's own word. None if there is none."""
        lines = self.output("cat /sys/kernel/debug/dri/0/state").splitlines()
        return next((line.partition("= ")[2] for line in lines if "allocated by" in line), None)

    def screen(self):
        """A word for each pixel. Where nothing is scanned out, virtio_gpu gives zeros, and bochs its last picture."""
        self._ask("stop")  # or the guest could draw into the buffer while it is being saved
        self._ask("screendump", filename=str(self._dump))
        self._ask("cont")
        _, size, _, data = self._dump.read_bytes().split(b"\n", 3)
        width, height = map(int, size.split())
        rows = np.frombuffer(data, np.uint8).reshape(height, -1)  # QEMU 7.2 pads them
        red, green, blue = rows[:, : 3 * width].reshape(height, width, 3).astype(np.uint32).transpose(2, 0, 1)
        words = red << 16 | green << 8 | blue
        return words * 0 if (words[words > 0] == _NOTICE_GREY).all() else words

    def screens_during(self, script):
        """Each that differs from the one before it."""
        screens = [self.screen()]
        with ThreadPoolExecutor(1) as pool:
            running = pool.submit(self.run, script)
            while True:
                has_ended = running.done()
                if not np.array_equal(screen := self.screen(), screens[-1]):
                    screens.append(screen)
                if has_ended:
                    running.result()
                    return screens
                time.sleep(_BETWEEN_SCREENS)

    def _ask(self, command, **arguments):
        self._monitor.write(json.dumps({"execute": command, "arguments": arguments}).encode() + b"\n")
        self._monitor.flush()
        while not {"return", "error"} & (reply := json.loads(self._monitor.readline())).keys():
            pass  # the greeting, or an event
        assert "error" not in reply, reply
