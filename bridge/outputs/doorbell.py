"""How the event loop wakes a writer thread that waits in Python."""

import os
import select
import sys
import time
import weakref

_ONE = (1).to_bytes(8, sys.byteorder)
_LONGEST_SECONDS = 3600.0  # poll() takes no infinity


class Doorbell:
    """A descriptor, not a lock: writing to it gives up the GIL, so the woken thread need not be woken twice."""

    def __init__(self) -> None:
        if sys.platform == "linux":
            self._listening = self._ringing = os.eventfd(0)
        else:
            self._listening, self._ringing = os.pipe()
            os.set_blocking(self._ringing, False)
        for descriptor in {self._listening, self._ringing}:
            weakref.finalize(self, os.close, descriptor).atexit = False
        self._poll = select.poll()
        self._poll.register(self._listening, select.POLLIN)

    def ring(self) -> None:
        try:  # noqa: SIM105 (contextlib.suppress is slow, and this runs for every frame)
            os.write(self._ringing, _ONE)
        except BlockingIOError:
            pass

    def wait(self, until: float) -> None:
        if self._poll.poll(min(max(0, until - time.monotonic()), _LONGEST_SECONDS) * 1000):
            os.read(self._listening, 256)
