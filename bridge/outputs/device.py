"""What a writer needs of the place where its frames go."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

from bridge.model import Output
from bridge.outputs.strip import Wire


class Sent(NamedTuple):
    began: float
    seconds: float | None = None  # how long the wire took, where that is measured


class Device(Protocol):
    """Takes finished frames. Every method may block, and fails with an OSError."""

    def write(self, wires: Sequence[Wire], /) -> Sent:
        """One for each strip that has a picture. They go out together, and the other strips keep their colours."""

    def write_command(self, data: bytes, /) -> None:
        """Sends something other than pixels."""

    def try_out(self, output: Output, latest: Wire, /) -> None:
        """Fails if it would not take that output's frames. It may repeat the latest one to find out."""

    def connects(self, output: Output, /) -> bool:
        """Whether the output's pin is switched on."""

    def restore_settings(self) -> str:
        """Returns what another program had set, or nothing."""

    def close(self) -> None: ...
