"""Where the newest frame of each output waits for its device's thread. native/mailbox.c has the same in C."""

import threading
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from bridge import native
from bridge.outputs.doorbell import Doorbell
from bridge.pixels.layout import Frame

Level = float | NDArray[np.float64]


class Inbox(Protocol):
    """One output's way into a mailbox. Only the event loop stages and commits."""

    @property
    def skipped(self) -> int:
        """Frames that a newer one replaced, or that had another length."""

    def stage(
        self, channels: bytes | bytearray, arrived: float | None, level: Level = 1.0, past_master: bool = False
    ) -> None:
        """Copies a frame. The writer does not see it before a commit."""

    def commit(self) -> None:
        """Hands over every frame that is staged in the mailbox, in one step."""


class Mailbox(Protocol):
    def new_inbox(self, length: int) -> Inbox: ...

    def take(self, until: float) -> dict[Inbox, Frame]:
        """Waits for a commit, a wake() or the time, and returns every frame that has been committed."""

    def wake(self) -> None:
        """Makes take() return, now or when it is next called."""


class PythonInbox:
    def __init__(self, mailbox: "PythonMailbox", length: int) -> None:
        self.skipped = 0
        self._mailbox, self._length = mailbox, length

    def stage(
        self, channels: bytes | bytearray, arrived: float | None, level: Level = 1.0, past_master: bool = False
    ) -> None:
        if len(channels) == self._length:
            self._mailbox.stage(self, Frame(bytes(channels), level, arrived, past_master))
        else:
            self.skipped += 1

    def commit(self) -> None:
        self._mailbox.commit()


class PythonMailbox:
    def __init__(self) -> None:
        self._staged: dict[PythonInbox, Frame] = {}
        self._posted: dict[Inbox, Frame] = {}
        self._lock = threading.Lock()
        self._bell = Doorbell()

    def new_inbox(self, length: int) -> Inbox:
        return PythonInbox(self, length)

    def stage(self, inbox: PythonInbox, frame: Frame) -> None:
        inbox.skipped += inbox in self._staged
        self._staged[inbox] = frame

    def commit(self) -> None:
        if not self._staged:
            return
        with self._lock:
            for inbox, frame in self._staged.items():
                inbox.skipped += inbox in self._posted
                self._posted[inbox] = frame
        self._staged.clear()
        self._bell.ring()

    def take(self, until: float) -> dict[Inbox, Frame]:
        self._bell.wait(until)
        with self._lock:
            mail, self._posted = self._posted, {}
        return mail

    def wake(self) -> None:
        self._bell.ring()


class NativeMailbox:
    def __init__(self) -> None:
        from bridge.native import _native

        self._module, self._mailbox = _native, _native.Mailbox()

    def new_inbox(self, length: int) -> Inbox:
        return self._module.Inbox(self._mailbox, length)

    def take(self, until: float) -> dict[Inbox, Frame]:
        return {inbox: frame_from_native(*fields) for inbox, fields in self._mailbox.take(until).items()}

    def wake(self) -> None:
        self._mailbox.wake()


def frame_from_native(channels: bytes, level: Any, arrived: float | None, past_master: bool) -> Frame:
    return Frame(channels, np.frombuffer(level) if isinstance(level, bytes) else level, arrived, past_master)


def new_mailbox() -> Mailbox:
    return NativeMailbox() if native.PATH == "native" else PythonMailbox()
