"""What is counted of one output's frames."""

import bisect
from collections import deque

from msgspec import Struct, field

from bridge.outputs.device import Sent

LATENCY_BUCKETS = (0.0001, 0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1.0)
KEPT_DURATIONS = 256


class Tally(Struct):
    frames: int = 0
    latency_sum: float = 0.0
    latency_counts: list[int] = field(default_factory=lambda: [0] * (len(LATENCY_BUCKETS) + 1))
    durations: deque[float] = field(default_factory=lambda: deque(maxlen=KEPT_DURATIONS))  # of the latest transfers

    def count(self, arrived: float | None, sent: Sent) -> None:
        self.frames += 1
        if arrived is not None:
            self.latency_sum += sent.began - arrived
            self.latency_counts[bisect.bisect_left(LATENCY_BUCKETS, sent.began - arrived)] += 1

    def __add__(self, later: "Tally") -> "Tally":
        counts = [ours + theirs for ours, theirs in zip(self.latency_counts, later.latency_counts, strict=True)]
        durations = self.durations + later.durations
        return Tally(self.frames + later.frames, self.latency_sum + later.latency_sum, counts, durations)
