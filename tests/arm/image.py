"""What the guest boots from: Debian's kernel, a device tree with spidev on SPI0, and a root in memory."""

import lzma
import os
import shutil
from dataclasses import dataclass

from tests.arm.debian import Archive, host_program, record_as_installed, run, unpack

CORE_HZ = 250_000_000

_SYSTEM = ("?essential", "systemd", "systemd-sysv", "udev", "kmod", "procps", "passwd", "mount", "busybox-static")
_SHELL_UNIT = """\
[Unit]
After=multi-user.target
[Service]
ExecStart=/bin/sh -c 'stty -echo; echo GUEST-READY; cat | bash'
StandardInput=tty
StandardOutput=tty
TTYPath=/dev/console
"""
# They only cost time here, or would take the console.
_MASKED = (
    *("getty@", "serial-getty@", "getty-static", "ldconfig", "systemd-firstboot", "systemd-hwdb-update"),
    *("systemd-journal-catalog-update", "systemd-journal-flush", "systemd-random-seed", "systemd-update-utmp"),
)


@dataclass(frozen=True)
class Model:
    """A Debian release on a board that QEMU has."""

    architecture: str
    suite: str
    python: str
    machine: str  # as in the names of wheels
    kernel: str
    device_tree: str
    qemu: str
    board: str


MODELS = {
    "arm64": Model("arm64", "bookworm", "3.11", "aarch64", "arm64", "bcm2837-rpi-3-b", "aarch64", "raspi3b"),
    "armhf": Model("armhf", "trixie", "3.13", "armv7l", "armmp", "bcm2836-rpi-2-b", "arm", "raspi2b"),
}


class Image:
    """A root folder that is filled on this machine, and then packed for the guest."""

    def __init__(self, work, model, packages):
        self.work, self.model, self.root = work, model, work / "root"
        self.archive = Archive(work, model.suite, model.architecture)
        self.packages = self.archive.with_dependencies(*_SYSTEM, "mawk", "python3", *packages)
        debs = self.archive.download(self.packages)
        unpack(debs, self.root)
        record_as_installed(debs, self.root)
        self._configure()

    def write(self, place, text, mode=0o644):
        path = self._prepare(place)
        path.write_text(text)
        path.chmod(mode)

    def link(self, place, target):
        self._prepare(place).symlink_to(target)

    def pack(self):
        """Leaves `kernel`, `board.dtb` and `initrd.cpio` in the work folder."""
        kernel = self.work / "linux"
        package = self.archive.field(f"linux-image-{self.model.kernel}", "Depends").split()[0]
        unpack(self.archive.download([package]), kernel)
        shutil.copy(next(kernel.glob("boot/vmlinuz-*")), self.work / "kernel")
        _write_device_tree(next(kernel.rglob(f"{self.model.device_tree}.dtb")), self.work / "board.dtb")
        self.add_modules(kernel, "spi-bcm2835", "spidev")
        self.squash()
        self.write_initrd(kernel, self.work / "initrd.cpio")

    def add_modules(self, kernel, *names):
        """From the folder that a kernel is unpacked in, with those that they need."""
        (modules,) = (kernel / "lib/modules").iterdir()
        run("depmod", "--basedir", kernel, modules.name)
        installed = self.root / "usr/lib/modules" / modules.name
        installed.mkdir(parents=True)
        for file in (*_modules_for(kernel, *names), *modules.glob("modules.[bo]*")):
            shutil.copy(file, installed)
        run("depmod", "--basedir", self.root, modules.name)

    def squash(self):
        """Nothing reaches the guest that is added after this."""
        self._compile_bytecode()
        run("mksquashfs", self.root, self.work / "root.img", "-comp", "zstd", "-Xcompression-level", "3")

    def write_initrd(self, kernel, initrd):
        folder = initrd.with_suffix("")
        for name in ("dev", "lower", "upper", "new"):
            (folder / name).mkdir(parents=True)
        (folder / "root.img").hardlink_to(self.work / "root.img")
        shutil.copy(self.root / "bin/busybox", folder)
        for number, module in enumerate(_modules_for(kernel, "loop", "squashfs", "overlay")):
            with (lzma.open if module.endswith(".xz") else open)(module, "rb") as file:
                (folder / f"{number:02}.ko").write_bytes(file.read())
        (folder / "init").write_text(
            "#!/busybox sh\n"
            "/busybox mount -t devtmpfs dev /dev\n"
            "for module in /*.ko; do /busybox insmod $module; done\n"
            "/busybox mount -t squashfs -o loop,ro /root.img /lower\n"
            "/busybox mount -t tmpfs -o size=90% upper /upper; /busybox mkdir /upper/files /upper/work\n"
            "/busybox mount -t overlay -o lowerdir=/lower,upperdir=/upper/files,workdir=/upper/work root /new\n"
            "exec /busybox switch_root /new /sbin/init\n"
        )
        (folder / "init").chmod(0o755)
        names = "\n".join(path.name for path in folder.iterdir())
        run("cpio", "--create", "--format=newc", "-O", initrd, input=names, cwd=folder)

    def _prepare(self, place):
        path = self.root / place.lstrip("/")
        path.parent.mkdir(parents=True, exist_ok=True)
        path.unlink(missing_ok=True)  # a link in the root may point at this machine's own file
        return path

    def _configure(self):
        """The little that the packages' own scripts would have done, and a root shell on the console."""
        for name in ("passwd", "group"):
            self.write(f"/etc/{name}", (self.root / f"usr/share/base-passwd/{name}.master").read_text())
        self.link("/usr/bin/awk", "mawk")
        (self.root / "usr/local").mkdir(exist_ok=True)
        self.write("/etc/hostname", "pi\n")
        self.write("/etc/hosts", "127.0.0.1 localhost pi\n")
        self.write("/etc/machine-id", "0123456789abcdef0123456789abcdef\n")
        self.write("/etc/systemd/system/shell.service", _SHELL_UNIT)
        self.link("/etc/systemd/system/multi-user.target.wants/shell.service", "../shell.service")
        for name in _MASKED:
            self.link(f"/etc/systemd/system/{name}.service", "/dev/null")
        # An emulator on a busy machine can be slower than any board.
        self.write("/etc/systemd/system.conf.d/slow.conf", "[Manager]\nDefaultTimeoutStartSec=900\n")
        for name in ("pixelbridge", "systemd-journald", "systemd-udevd"):
            self.write(f"/etc/systemd/system/{name}.service.d/slow.conf", "[Service]\nWatchdogSec=900\n")

    def _compile_bytecode(self):
        """With the guest's own version of Python, which the guest would need minutes for."""
        name = f"python{self.model.python}"
        python = host_program(self.work, self.model.suite, name, name)
        folders = [self.root / "usr/lib" / name, self.root / "opt"]
        skipped = r"/(tests?|lib2to3|f2py)/"
        run(*python, "-I", "-m", "compileall", "-q", "-x", skipped, "-s", self.root, "-p", "/", *folders)


def _modules_for(kernel, *names):
    (modules,) = (kernel / "lib/modules").iterdir()
    plan = run("modprobe", "-C", os.devnull, "-d", kernel, "-S", modules.name, "-a", "--show-depends", *names)
    return list(dict.fromkeys(line.split()[1] for line in plan.splitlines() if line.startswith("insmod")))


def _write_device_tree(original, tree):
    shutil.copy(original, tree)
    spi, gpio = "/soc/spi@7e204000", run("fdtget", tree, "/soc/gpio@7e200000", "phandle").strip()
    # The mini UART is the console, since the PL011 costs a minute at boot.
    for node in (spi, "/soc/serial@7e215040"):
        run("fdtput", "-ts", tree, node, "status", "okay")
    for node in ("serial@7e201000", "usb@7e980000", "watchdog@7e100000", "mmc@7e202000", "mmc@7e300000"):
        run("fdtput", "-pts", tree, f"/soc/{node}", "status", "disabled")
    # QEMU's controller has no DMA, and the guest locks up if it tries.
    run("fdtput", "-d", tree, spi, "dmas", "dma-names")
    # What core_freq=250 gives on a board. QEMU has no firmware to ask, and would run at 400 MHz.
    clock, handle = "/core-clock", 1000
    run("fdtput", "-pts", tree, clock, "compatible", "fixed-clock")
    for key, value in (("#clock-cells", 0), ("clock-frequency", CORE_HZ), ("phandle", handle)):
        run("fdtput", "-tu", tree, clock, key, value)
    run("fdtput", "-tu", tree, spi, "clocks", handle)
    # As Raspberry Pi OS has them. Without these the driver cannot be bound a second time.
    run("fdtput", "-tu", tree, spi, "cs-gpios", gpio, 8, 1, gpio, 7, 1)
    for select in (0, 1):
        run("fdtput", "-pts", tree, f"{spi}/spidev@{select}", "compatible", "rohm,dh2228fv")
        run("fdtput", "-tu", tree, f"{spi}/spidev@{select}", "reg", select)
        run("fdtput", "-tu", tree, f"{spi}/spidev@{select}", "spi-max-frequency", 125_000_000)
