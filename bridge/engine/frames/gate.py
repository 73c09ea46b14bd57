"""Does this frame wait for sync?

| State   | Frames are           | Data leads to | Sync leads to    | Time leads to |
|---------|----------------------|---------------|------------------|---------------|
| FREE    | shown when they end  |               | HOLDING or ARMED |               |
| ARMED   | (none has come yet)  | HOLDING       | ARMED            |               |
| HOLDING | kept for the sync    |               | HOLDING or ARMED | FREE          |

Art-Net and sACN count the time from the last sync. DDP counts it from the first data after a push, and so has ARMED.
"""

from enum import Enum, auto
from math import inf


class GateState(Enum):
    FREE = auto()
    ARMED = auto()
    HOLDING = auto()


class Gate:
    """Holds one sender's frames back for as long as its sync packets keep coming."""

    def __init__(self, timeout: float, counts_from_data: bool = False) -> None:
        self._timeout, self._counts_from_data = timeout, counts_from_data
        self.until = inf if counts_from_data else -inf
        self._own_until = -inf

    def state(self, now: float) -> GateState:
        return GateState.ARMED if self.until == inf else GateState.HOLDING if now < self.until else GateState.FREE

    def on_data(self, now: float) -> None:
        if self.until == inf:
            self.until = now + self._timeout

    def on_sync(self, now: float, own: bool = True) -> bool:
        """Whether it is obeyed. A sender that sends sync itself ignores that of others."""
        if own:
            self._own_until = now + self._timeout
        elif now < self._own_until:
            return False
        self.until = inf if self._counts_from_data else now + self._timeout
        return True
