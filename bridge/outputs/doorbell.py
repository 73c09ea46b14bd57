"""How the event loop wakes a writer thread."""

import os
import select
from math import inf


class Doorbell:
    """A pipe, not a lock: writing to it gives up the GIL, so the woken thread need not be woken twice."""

    def __init__(self) -> None:
        self._listening, self._ringing = os.pipe()
        os.set_blocking(self._ringing, False)

    def ring(self) -> None:
        try:  # noqa: SIM105 (contextlib.suppress is slow, and this runs for every frame)
            os.write(self._ringing, b"\0")
        except BlockingIOError:
            pass

    def wait(self, seconds: float = inf) -> None:
        if seconds < inf:
            poll = select.poll()
            poll.register(self._listening, select.POLLIN)
            if not poll.poll(max(0, seconds) * 1000):
                return
        os.read(self._listening, 256)

    def __del__(self) -> None:
        os.close(self._listening)
        os.close(self._ringing)
