"""What the engine tells its caller, and the pictures that it is given."""

from collections.abc import Callable
from typing import Literal, Protocol

from msgspec import Struct

from bridge.pixels.layout import Frame

Layer = Literal["manual", "look", "multisync", "idle"]


class Picture(Struct, frozen=True):
    """One frame of a sequence for one output: a whole channel buffer, and the segments that it covers."""

    channels: bytes
    segments: frozenset[int]


class Show(Struct, frozen=True, gc=False):
    """Write this frame."""

    output: str
    frame: Frame


class Received(Struct, frozen=True, gc=False):
    """The consoles finished a frame, whether or not it is shown. Only while the engine is tapped."""

    output: str
    channels: bytes
    at: float


class Join(Struct, frozen=True):
    """The multicast group of this sACN sync address is needed. None if any of the groups may have changed."""

    universe: int | None


class Desk(Struct, frozen=True):
    """The desk's control channels have changed. Both run from 0 to 255."""

    dimmer: int
    look: int


Event = Show | Received | Join | Desk
Tap = Callable[[str, bytes, float], None]  # takes the fields of each Received


class Inbox(Protocol):
    """Where one output's live frames reach its writer, at full level and without an event."""

    def stage(self, channels: bytes | bytearray, arrived: float, /) -> None:
        """Copies a frame. The writer does not see it before a commit."""

    def commit(self) -> None:
        """Hands the writer every frame that is staged for its device, in one step."""
