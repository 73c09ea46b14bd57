"""The machine's files, below a root that tests can make up. Paths go in and come out as the machine sees them."""

import itertools
import os
import re
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

from bridge.common.installed import CONFIG_FILE
from bridge.model import Config, Output

SERVICE_USER = "pixelbridge"
SERVICE_CONFIG = PurePosixPath(CONFIG_FILE)
SERVICE_UNIT = "/etc/systemd/system/pixelbridge.service"

_CONFIG_IN_UNIT = re.compile(r'^ExecStart=.* run ("/.+"|/\S+)$', re.MULTILINE)
_MAX_BYTES = 16 * 2**20
_PIECE_BYTES = 4096  # /proc/sys refuses a large read

Place = str | PurePosixPath


@dataclass(frozen=True)
class Machine:
    root: Path = Path("/")

    def path(self, place: Place) -> Path:
        return self.root / str(place).lstrip("/")

    def read(self, place: Place) -> str:
        return self.read_bytes(place).decode(errors="replace")

    def read_bytes(self, place: Place) -> bytes:
        """Empty if it cannot be read."""
        try:
            with self.path(place).open("rb") as file:
                pieces = iter(lambda: file.read(_PIECE_BYTES), b"")
                return b"".join(itertools.islice(pieces, _MAX_BYTES // _PIECE_BYTES))
        except (OSError, ValueError):
            return b""

    def number(self, place: Place) -> int | None:
        return whole_number(self.read(place).strip())

    def names(self, folder: Place) -> list[str]:
        try:
            return sorted(entry.name for entry in self.path(folder).iterdir())
        except OSError:
            return []

    def stat(self, place: Place) -> os.stat_result | None:
        try:
            return self.path(place).stat()
        except (OSError, ValueError):
            return None

    def link(self, place: Place) -> str:
        try:
            return str(self.path(place).readlink())
        except OSError:
            return ""

    def resolve(self, place: Place) -> PurePosixPath:
        return self.place_of(self.path(place))

    def place_of(self, path: Path) -> PurePosixPath:
        real, root = Path(os.path.realpath(path)), self.root.resolve()
        return PurePosixPath("/", real.relative_to(root) if real.is_relative_to(root) else real)

    def unit(self) -> str:
        """The service's unit and its drop-ins."""
        drop_ins = [f"{SERVICE_UNIT}.d/{name}" for name in self.names(f"{SERVICE_UNIT}.d") if name.endswith(".conf")]
        return "\n".join(map(self.read, [SERVICE_UNIT, *drop_ins]))

    def serves(self, config: Config) -> bool:
        """Whether this is the installed service's config."""
        named = _CONFIG_IN_UNIT.findall(self.unit())
        place = named[-1].strip('"') if named else SERVICE_CONFIG
        return bool(self.stat(SERVICE_UNIT)) and self.place_of(config.path) == self.resolve(place)


def whole_number(text: str) -> int | None:
    return int(text) if text.isascii() and text.isdecimal() and len(text) < 20 else None


def spi_outputs(config: Config) -> list[Output]:
    return [output for output in config.outputs if output.on_spi]


def lane_gpios(config: Config) -> frozenset[int]:
    return frozenset(output.lane for output in config.outputs if output.lane is not None)
