from typing import Any, final

import numpy as np
from _typeshed import ReadableBuffer
from numpy.typing import NDArray

# The table's half has the same interface as its references, bridge.engine.frames and bridge.net.datagrams.
Counter: Any
Feed: Any
Gate: Any
Outlet: Any
Part: Any
Receiver: Any
Stream: Any
Table: Any
digest: Any

_Level = float | NDArray[np.float64]
_FrameFields = tuple[bytes, float | bytes, float | None, bool]  # those of a Frame, with an array of levels as bytes

@final
class Mailbox:
    """Where the newest frame of each of a device's outputs waits. One thread at a time may take or relay."""

    def take(self, until: float, /) -> dict[Inbox, _FrameFields]:
        """Waits for a commit, a wake() or the time, and returns every frame that has been committed."""

    def wake(self) -> None:
        """Ends a relay, and makes take() return, now or when it is next called."""

@final
class Inbox:
    @property
    def skipped(self) -> int:
        """Frames that a newer one replaced, or that had another length."""

    def __new__(cls, mailbox: Mailbox, length: int) -> Inbox: ...
    def stage(
        self, channels: ReadableBuffer, arrived: float | None, level: _Level = 1.0, past_master: bool = False
    ) -> None:
        """Copies a frame. The writer does not see it before a commit."""

    def commit(self) -> None:
        """Hands over every frame that is staged in the mailbox, in one step."""

@final
class Recipe:
    def __new__(cls, **tables: Any) -> Recipe:
        """Takes the fields of bridge.outputs.recipe.Tables. Raises ValueError if an index leaves its array."""

    def render(self, channels: ReadableBuffer, level: _Level, master: float) -> bytes:
        """The wire's bytes, within the current budget."""

    def codes(self, channels: ReadableBuffer, level: _Level, master: float) -> tuple[bytes, float]:
        """The codes in those bytes, as uint16 and colour by colour, and the factor by which the budget dimmed them."""

@final
class Relay:
    """Takes, renders and writes one inbox's frames without the GIL."""

    @property
    def due(self) -> float: ...
    @property
    def ready_at(self) -> float: ...
    def __new__(
        cls,
        *,
        inbox: Inbox,
        recipe: Recipe,
        master: float,
        fd: int,
        piece: int,  # the most bytes in one write(), or 0 for all
        pause: float,  # between two transfers
        ready_at: float,  # no transfer begins before this
        hold: float,  # each frame moves `due` to so many seconds later
        guards: bytes,  # pairs of uint32: an ioctl and its right answer. A wrong one moves `due` to 0
        guard_seconds: float,  # between looks at them
        guard_at: float,  # the first look
        due: float,  # when run() gives up waiting
        latency_bounds: tuple[float, ...],
    ) -> Relay: ...
    def run(self) -> None:
        """Returns at `due`, at a wake(), or when another inbox has a frame. After an OSError the frame still waits."""

    def shown(self) -> _FrameFields | None:
        """The last frame that it wrote."""

    def tally(self) -> tuple[int, float, bytes, bytes]:
        """Frames, the latencies' sum, their histogram as uint64, and the latest transfers' seconds as float64."""

    def busy_since(self) -> float:
        """When it took the frame that is under way, or infinity."""

def draw_lanes(
    canvas: NDArray[np.uint32], clocks_per_bit: int, lanes: tuple[tuple[int, bytes, int, int, int], ...]
) -> None:
    """The twin of bridge.outputs.planes.draw_in_python."""
