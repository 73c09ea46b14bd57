"""What playback asks of a thread for disk work, so that a test can put a made-up one in its place."""

from collections.abc import Callable
from concurrent.futures import Future
from typing import Protocol, TypeVar

T = TypeVar("T")


class Disk(Protocol):
    """Does jobs one after another, some time later."""

    def submit(self, job: Callable[[], T]) -> Future[T]: ...
