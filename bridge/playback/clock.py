"""Keeps time with a master from its sync packets. No I/O.

A packet can be late but never early, so the master is taken to be where the earlier packets put it.
"""

from collections import deque

from bridge.common.median import median

SILENT_SECONDS = 3.0

_JUMP_SECONDS = 0.5  # a larger error is not drift: the master has moved
_SAMPLES = 64
_SAMPLES_FOR_OFFSET = 8
_LONGEST_BASELINE = 16  # in samples; short against all of them, so that one stall of the master does not pass for speed
_MAX_RATE_ERROR = 0.03
_SLEW = 0.1  # the part by which we run faster or slower to catch up
_AGREEMENT_SECONDS = 0.1


class Clock:
    """Our position in the master's sequence. Short of a jump, it only ever runs a little faster or slower."""

    def __init__(self, position: float, now: float) -> None:
        self.drift = 0.0  # how far the master was ahead of us at its last packet
        self._rate = 1.0
        self._rewind: tuple[float, float] | None = None  # when a packet from the past came, and its position
        self._samples: deque[tuple[float, float]] = deque(maxlen=_SAMPLES)
        self._start(position, now)

    def position(self, now: float) -> float:
        elapsed = now - self._at
        made_up = _SLEW * elapsed
        return self._position + self._rate * elapsed + max(-made_up, min(made_up, self._owed))

    def seconds_until(self, position: float, now: float) -> float:
        """Never too long; while we catch up it may be a little short."""
        hurrying = self._owed > _SLEW * (now - self._at)
        return (position - self.position(now)) / (self._rate + _SLEW * hurrying)

    def hear(self, position: float, now: float, has_ended: bool = False) -> bool:
        """Returns whether we jumped. Past the end or after a silence, a single packet may take us back."""
        is_sure = has_ended or now - self._samples[-1][0] > SILENT_SECONDS
        ours = self.position(now)
        self.drift = position - ours
        rewinds = self.drift < -_JUMP_SECONDS and (is_sure or self._confirms_rewind(position, now))
        if self.drift > _JUMP_SECONDS or rewinds:
            self._start(position, now)
            return True
        if self.drift >= -_JUMP_SECONDS:
            self._rewind = None
            if position != self._samples[-1][1]:  # else a copy, from a master that sends in two ways
                self._samples.append((now, position))
                self._steer(ours, now)
        return False

    def _start(self, position: float, now: float) -> None:
        self._position, self._at, self._owed = position, now, 0.0
        self._rewind = None
        self._samples.clear()
        self._samples.append((now, position))

    def _confirms_rewind(self, position: float, now: float) -> bool:
        """One packet from the past may only have been held up. Two that keep time with each other were not."""
        if self._rewind and position == self._rewind[1]:
            return False
        earlier, self._rewind = self._rewind, (now, position)
        if not earlier:
            return False
        elapsed, advanced = now - earlier[0], position - earlier[1]
        return abs(elapsed - advanced) < min(_AGREEMENT_SECONDS, advanced / 2)

    def _steer(self, ours: float, now: float) -> None:
        samples = list(self._samples)
        pairs = zip(samples, samples[min(len(samples) // 2, _LONGEST_BASELINE) :], strict=False)
        if rates := [(p2 - p1) / (t2 - t1) for (t1, p1), (t2, p2) in pairs if t2 - t1 > 0.5]:
            self._rate = max(1 - _MAX_RATE_ERROR, min(1 + _MAX_RATE_ERROR, median(rates)))
        guesses = sorted(position + self._rate * (now - at) for at, position in samples[-_SAMPLES_FOR_OFFSET:])
        self._position, self._at, self._owed = ours, now, guesses[len(guesses) * 3 // 4] - ours
