"""What can be told of a card without opening it, which would take it from whoever starts next."""

import re
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from bridge.boards import LANES_OVERLAY

PINS_PROPERTY = "pixelbridge,pins"  # of the overlay's node in the device tree
NO_CONSOLE = "drm_kms_helper.fbdev_emulation=0"

_CONNECTOR = re.compile(r"(card\d+)-(.+)")
_FIRST_SAFE_KERNEL = (6, 6, 31)  # Raspberry Pi OS of May 2024
# As Raspberry Pi OS, rpi-update, Ubuntu, Arch and Alpine name their builds of Raspberry Pi's kernel.
_RASPBERRY_PI_BUILD = re.compile(r"\+rpt|-v[678]|-raspi|-rpi|^[\d.]+\+$")
_DEBIAN_BUILD = re.compile(r"\+deb|\+bpo")  # one of these ends in -rpi too


class Connector(NamedTuple):
    name: str
    card: str
    has_console: bool

    @property
    def device(self) -> PurePosixPath:
        return PurePosixPath("/dev/dri", self.card)


def list_connectors(root: Path) -> list[Connector]:
    return [
        Connector(match[2], match[1], any(folder.with_name(match[1]).glob("device/graphics/fb*")))
        for folder in sorted(root.glob("sys/class/drm/card*-*"))
        if (match := _CONNECTOR.fullmatch(folder.name))
    ]


def find_connector(name: str | None, root: Path) -> Connector | None:
    """Without a name, the first DPI connector."""
    found = (each for each in list_connectors(root) if (each.name == name if name else is_dpi(each.name)))
    return next(found, None)


def is_dpi(name: str | None) -> bool:
    return name is None or name.startswith("DPI-")


def connected_pins(root: Path) -> frozenset[int] | None:
    """The GPIOs that our overlay gave to DPI at this boot, or None if it was not loaded."""
    try:
        cells = (root / "sys/firmware/devicetree/base" / LANES_OVERLAY / PINS_PROPERTY).read_bytes()
    except OSError:
        return None
    return frozenset(int.from_bytes(cells[at : at + 4]) for at in range(0, len(cells), 4))


def kernel_fault(root: Path) -> str | None:
    """Why this kernel must not drive lanes through a Raspberry Pi's DPI."""
    try:
        release = (root / "proc/sys/kernel/osrelease").read_text(errors="replace").strip()
    except OSError:
        return None
    if tuple(map(int, re.findall(r"\d{1,4}", release)[:3])) < _FIRST_SAFE_KERNEL:
        first = ".".join(map(str, _FIRST_SAFE_KERNEL))
        return f"kernel {release} is older than {first}, and would send leftover memory to the LEDs after a crash"
    if _DEBIAN_BUILD.search(release) or not _RASPBERRY_PI_BUILD.search(release):
        return (
            f"kernel {release} is not Raspberry Pi's own: its DPI has 18 bits on other pins, and may send leftover "
            "memory to the LEDs after a crash"
        )
    return None
