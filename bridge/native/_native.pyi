from typing import Any, final

from _typeshed import ReadableBuffer

@final
class Port:
    """One writer's mailbox, which writes the frames that its recipe covers without Python."""

    due: float  # when serve() gives up waiting
    ready_at: float  # no transfer begins before this

    def __new__(cls, latency_bounds: tuple[float, ...], /) -> Port:
        """Takes the twelve upper bounds of the latency histogram."""

    def assign(self, strip: object, length: int, /) -> None:
        """Frames that are posted from now on are this strip's, and have this length."""

    def post(self, channels: ReadableBuffer, arrived: float, level: object = None, /) -> None:
        """Replaces any frame that waits. One with a level is always handed to Python."""

    def wake(self) -> None:
        """Makes serve() return, now or when it is next called."""

    def load(self, *strip_and_recipe: object) -> None:
        """Takes a strip and then the fields of its Recipe. With no arguments, it leaves every frame to Python."""

    def serve(
        self, fd: int, piece: int, pause: float, hold: float, guard_seconds: float, guards: bytes, /
    ) -> tuple[Any, bytes, Any, float, int] | None:
        """Writes posted frames to `fd`, in pieces if `piece` is not 0, with `pause` seconds between frames.

        Returns a frame that is left to Python: its strip, channels, level, time of arrival, and the errno of its
        transfer or 0. With an `fd` of -1 that is every frame. Returns None when woken, and at `due`. Each frame moves
        `due` to `hold` seconds later, and a guard that fails moves it to 0.
        """

    def render(self, channels: ReadableBuffer, /) -> bytes | None:
        """What serve() would write, or None if it would leave the frame to Python."""

    def shown(self) -> bytes:
        """The channels that serve() last wrote; empty if it has written none since load()."""

    def counts(self) -> tuple[int, int, float, float, list[int]]:
        """Frames written, frames skipped, since when a frame has been under way, the latencies' sum and histogram."""
