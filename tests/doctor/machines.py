"""Made-up sysfs, device trees and /proc. The strings are those of the boards' device tree sources."""

import os
import socket
import struct
from pathlib import Path

from bridge.config.load import load_config
from bridge.doctor.examine import examine
from bridge.doctor.machine import Machine
from tests.chips.wire import toml_of

TREES = {
    "zero": ("Raspberry Pi Zero W Rev 1.1", "raspberrypi,model-zero-w", "brcm,bcm2835"),
    "zero2": ("Raspberry Pi Zero 2 W Rev 1.0", "raspberrypi,model-zero-2-w", "brcm,bcm2837"),
    "pi1": ("Raspberry Pi Model B Plus Rev 1.2", "raspberrypi,model-b-plus", "brcm,bcm2835"),
    "pi2": ("Raspberry Pi 2 Model B Rev 1.1", "raspberrypi,2-model-b", "brcm,bcm2836"),
    "pi3": ("Raspberry Pi 3 Model B Rev 1.2", "raspberrypi,3-model-b", "brcm,bcm2837"),
    "pi3+": ("Raspberry Pi 3 Model B Plus Rev 1.3", "raspberrypi,3-model-b-plus", "brcm,bcm2837"),
    "pi4": ("Raspberry Pi 4 Model B Rev 1.4", "raspberrypi,4-model-b", "brcm,bcm2711"),
    "cm4": ("Raspberry Pi Compute Module 4 Rev 1.0", "raspberrypi,4-compute-module", "brcm,bcm2711"),
    "pi5": ("Raspberry Pi 5 Model B Rev 1.0", "raspberrypi,5-model-b", "brcm,bcm2712"),
    "rockchip": ("Radxa ROCK 5B", "radxa,rock-5b", "rockchip,rk3588"),
    "allwinner": ("Xunlong Orange Pi PC", "xunlong,orangepi-pc", "allwinner,sun8i-h3"),
    "beaglebone": ("TI AM335x BeagleBone Black", "ti,am335x-bone-black", "ti,am33xx"),
    "beagleplay": ("BeagleBoard.org BeaglePlay", "beagle,am625-beagleplay", "ti,am625"),
    "pi1-26": ("Raspberry Pi Model B Rev 2", "raspberrypi,model-b", "brcm,bcm2835"),
    "cm3": ("Raspberry Pi Compute Module 3 Rev 1.0", "raspberrypi,3-compute-module", "brcm,bcm2837"),
    "amlogic": ("Hardkernel ODROID-C4", "hardkernel,odroid-c4", "amlogic,sm1"),
    "pc": None,
}
CONFIG_TXT = "#dtparam=spi=on\ndtparam=audio=on\ndtoverlay=vc4-kms-v3d\n\n[cm4]\notg_mode=1\n"
CMDLINE_TXT = "console=tty1 root=PARTUUID=1234abcd-02 rootfstype=ext4 rootwait"
STRIP = {"name": "roof", "device": "/dev/spidev0.0", "chip": "ws2812b", "pixels": 100, "sacn": {"universe": 1}}


class MadeUp:
    def __init__(self, root, board):
        self.root = Path(root)
        if tree := TREES[board]:
            self.write("/sys/firmware/devicetree/base/model", tree[0] + "\0")
            self.write("/sys/firmware/devicetree/base/compatible", "\0".join(tree[1:]) + "\0")
        if tree and tree[0].startswith("Raspberry"):
            self.write("/boot/firmware/config.txt", CONFIG_TXT)
            self.write("/boot/firmware/cmdline.txt", CMDLINE_TXT)
        (self.root / "run").mkdir(parents=True, exist_ok=True)

    def path(self, place):
        return self.root / place.lstrip("/")

    def write(self, place, text, mode="w"):
        self.path(place).parent.mkdir(parents=True, exist_ok=True)
        with self.path(place).open(mode, newline="") as file:
            file.write(text)
        return self.path(place)

    def link(self, place, target):
        self.path(place).parent.mkdir(parents=True, exist_ok=True)
        self.path(place).symlink_to(target)

    def spidev(self, bus=0, *, dma=True, bufsiz=4096):
        self.write(f"/sys/class/spidev/spidev{bus}.0/dev", "153:0\n")
        self.write(f"/sys/class/spi_master/spi{bus}/of_node/{'dmas' if dma else 'status'}", "")
        self.write("/sys/module/spidev/parameters/bufsiz", f"{bufsiz}\n")
        self.write(f"/dev/spidev{bus}.0", "").chmod(0o660)
        return self

    def connector(self, card, name, *, console=False):
        self.write(f"/sys/class/drm/{card}-{name}/status", "connected\n")
        self.write(f"/sys/class/drm/{card}/device/{'graphics/fb0/name' if console else 'uevent'}", "")
        self.write(f"/dev/dri/{card}", "").chmod(0o660)
        return self

    def booted_with_lanes(self, *gpios):
        self.write("/proc/sys/kernel/osrelease", "6.12.47+rpt-rpi-v8\n")
        pins = self.write("/sys/firmware/devicetree/base/pixelbridge-lanes/pixelbridge,pins", "")
        pins.write_bytes(struct.pack(f">{len(gpios)}I", *gpios))
        return self.connector("card1", "DPI-1")

    def process(self, pid, *words, uid=0, files=(), unit=None):
        self.write(f"/proc/{pid}/status", f"Name:\tx\nUid:\t{uid}\t{uid}\t{uid}\t{uid}\n")
        self.write(f"/proc/{pid}/comm", Path(words[0]).name + "\n")
        self.write(f"/proc/{pid}/cmdline", "\0".join(words) + "\0")
        self.write(f"/proc/{pid}/cgroup", f"0::/system.slice/{unit}\n" if unit else "0::/user.slice/session-1.scope\n")
        for number, target in enumerate(files):
            self.link(f"/proc/{pid}/fd/{number}", target)

    def listener(self, table, host, port, *, inode=77, uid=0, state="0A"):
        packed = socket.inet_pton(socket.AF_INET6 if table.endswith("6") else socket.AF_INET, host)
        address = "".join(f"{word:08X}" for (word,) in struct.iter_unpack("=I", packed))
        heading = "" if self.path(f"/proc/net/{table}").exists() else "  sl  local_address rem_address   st\n"
        row = (
            f" 1: {address}:{port:04X} 00000000:0000 {state} 00000000:00000000 00:00000000 00000000 {uid} 0 {inode} 2\n"
        )
        self.write(f"/proc/net/{table}", heading + row, "a")

    def service(self):
        """What the installer leaves. The user is none of those who own the test's files."""
        uid = os.geteuid() + 990
        self.write("/etc/systemd/system/pixelbridge.service", "")
        self.write("/etc/passwd", f"root:x:0:0::/root:/bin/sh\npixelbridge:x:{uid}:64990::/nonexistent:/bin/false\n")
        self.write("/etc/group", "root:x:0:\npixelbridge:x:64990:\n")
        return uid

    def config(self, top=None, **keys):
        output = {key: value for key, value in (STRIP | keys).items() if value is not None}
        path = self.write("/etc/pixelbridge/bridge.toml", toml_of({"output": [output]} | (top or {})))
        path.chmod(0o644)
        path.parent.chmod(0o755)
        return path

    def examine(self, top=None, user=None, **keys):
        return examine(load_config(self.config(top, **keys), self.root), Machine(self.root), user)

    def findings(self, check, top=None, **keys):
        return [finding for finding in self.examine(top, **keys) if finding.check == check]

    def finding(self, check, top=None, **keys):
        (finding,) = self.findings(check, top, **keys)
        return finding
