"""What a check found."""

from dataclasses import dataclass
from typing import Literal

# A problem stops the service, a warning may spoil the picture, and a note is about what software cannot see.
Level = Literal["ok", "note", "warning", "problem"]
# A Raspberry Pi's config.txt and cmdline.txt take a finding's lines. For the others, --fix-boot knows what to write.
BootFile = Literal["firmware", "kernel", "lanes", "unit"]


@dataclass(frozen=True)
class Finding:
    level: Level
    check: str
    text: str
    remedy: str = ""  # what to do with the lines
    lines: tuple[str, ...] = ()
    boot_file: BootFile | None = None  # what --fix-boot changes
