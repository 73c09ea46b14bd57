"""Whether what is stored in a place outlasts a reboot."""

import os
import re
from pathlib import Path
from typing import NamedTuple


class _Mount(NamedTuple):
    point: Path
    kind: str
    options: str


def is_in_ram(path: Path, root: Path = Path("/")) -> bool:
    """Whether `path` is on an overlay that keeps its changes in RAM, as raspi-config's read-only root does."""
    mounts = _mounts(root)
    mount = _holder(Path(os.path.realpath(path)), mounts)
    upper = mount and mount.kind == "overlay" and re.search(r"(?:^|,)upperdir=([^,]+)", mount.options)
    if not upper:
        return False
    holder = _holder(Path(_unescaped(upper[1])), mounts)
    if holder and holder.kind in ("tmpfs", "ramfs"):
        return True
    # An initramfs may mount the RAM where the running system cannot see it.
    words = _read(root / "proc/cmdline").split()
    return any(word == "boot=overlay" or word.startswith("overlayroot=tmpfs") for word in words)


def ram_warning(path: Path) -> str:
    return (
        f"{path} is on a RAM overlay, so what is saved there is lost at the next reboot; switch the overlay off "
        "(raspi-config, Performance Options, Overlay File System) while you make changes"
    )


def _mounts(root: Path) -> list[_Mount]:
    mounts = []
    for line in _read(root / "proc/self/mountinfo").split("\n"):
        place, _, source = (half.split(" ") for half in line.partition(" - "))
        if len(place) > 4 and len(source) > 2:
            mounts.append(_Mount(Path(_unescaped(place[4])), source[0], source[2]))
    return mounts


def _holder(path: Path, mounts: list[_Mount]) -> _Mount | None:
    """Of two mounts in one place, the later hides the earlier."""
    above = [mount for mount in reversed(mounts) if path.is_relative_to(mount.point)]
    return max(above, key=lambda mount: len(mount.point.parts), default=None)


def _unescaped(text: str) -> str:
    return re.sub(r"\\([0-7]{3})", lambda code: chr(int(code[1], 8)), text)


def _read(path: Path) -> str:
    try:
        return os.fsdecode(path.read_bytes())
    except OSError:
        return ""
