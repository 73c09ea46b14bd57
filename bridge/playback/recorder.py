"""Turns live frames, which come when they come, into a sequence's, which come at one step. No I/O."""

import itertools
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from bridge.common.median import median

Buffers = Mapping[str, bytes]  # by output

_LEARN_SECONDS = 2.0
_LEARN_BYTES = 8 * 2**20
_UNSTEADY_STEP_MS = 20  # QLC+'s tick, for a console that sends only what changes
_STEPS_MS = range(5, 101)
_BASELINE = 10  # frames; over so many, jitter hardly counts
_JITTER_MS = 2
_SLACK = 0.75  # of a step: a frame that is later than this leaves a gap
_MAX_LEAD = 3  # steps that frames may run ahead of their time before one is left out
_BUNCH = 16


class Held(NamedTuple):
    """One picture of all outputs, and for how many steps it stays."""

    buffers: Buffers
    steps: int


class Recorder:
    """Learns the sender's step from its first frames, and then gives each frame the step that it came in."""

    def __init__(self, buffers: Buffers) -> None:
        self.step_ms = 0  # until it is learned
        self.frames = 0  # given out so far
        self.dropped = 0  # frames that came faster than the step
        self.first_at: float | None = None
        self._buffers = dict(buffers)
        self._early: list[tuple[str, bytes, float]] = []
        self._early_bytes = 0
        self._ready: list[Held] = []
        self._renewed: set[str] = set()  # the outputs that have had a frame in the current step
        self._renewed_at = 0.0
        self._longest_gap = 1

    def hear(self, output: str, channels: bytes, at: float) -> None:
        if self.first_at is None:
            self.first_at = self._renewed_at = at
        if self.step_ms:
            self._place(output, channels, at)
        else:
            self._early.append((output, channels, at))
            self._early_bytes += len(channels)

    def take(self, now: float) -> list[Held]:
        """The pictures whose length is known by now."""
        if self._early and (now - self._early[0][2] >= _LEARN_SECONDS or self._early_bytes > _LEARN_BYTES):
            self._learn()
        if self.step_ms and not self.frames and self._steps_at(now) > 2:
            self._close_step(1)  # so that the look of a console that sends only once is on the disk too
            self._renewed.clear()
        ready, self._ready = self._ready, []
        return ready

    def finish(self, now: float) -> list[Held]:
        """The rest. The last picture stays until now, but no longer than any before it did."""
        if self._early:
            self._learn()
        if self._renewed:
            self._close_step(max(1, min(round(self._steps_at(now)) - self.frames, self._longest_gap)))
        return self.take(now)

    def _learn(self) -> None:
        early, self._early = self._early, []
        times: dict[str, list[float]] = {}
        for output, _, at in early:
            times.setdefault(output, []).append(at)
        self.step_ms = _step_of(max(times.values(), key=len))
        for frame in early:
            self._place(*frame)

    def _place(self, output: str, channels: bytes, at: float) -> None:
        if output in self._renewed or (at - self._renewed_at) * 1000 > _SLACK * self.step_ms:
            behind = self._steps_at(at) - self.frames  # of the step that is being filled
            if behind < 1 - _SLACK:
                behind += self._narrow_gap()
            if behind > 1 - _MAX_LEAD:
                self._close_step(1 if behind < 1 + _SLACK else round(behind))
            else:
                self.dropped += output in self._renewed and channels != self._buffers[output]
            self._renewed, self._renewed_at = set(), at
        self._renewed.add(output)
        self._buffers[output] = channels

    def _narrow_gap(self) -> int:
        """Frames that come in a bunch were held up, so the gap before them was not meant. Returns the steps won."""
        for index in reversed(range(len(self._ready))[-_BUNCH:]):
            buffers, steps = self._ready[index]
            if steps > 1:
                self._ready[index], self.frames = Held(buffers, steps - 1), self.frames - 1
                return 1
        return 0

    def _close_step(self, steps: int) -> None:
        self._ready.append(Held(dict(self._buffers), steps))
        self.frames += steps
        self._longest_gap = max(self._longest_gap, steps)

    def _steps_at(self, at: float) -> float:
        return (at - (self.first_at or 0)) * 1000 / self.step_ms


def _step_of(times: Sequence[float]) -> int:
    """Rounded down, because a step that is too short repeats a frame now and then, and one too long loses one."""
    if len(times) < 3:
        return _UNSTEADY_STEP_MS
    usual = median(later - earlier for earlier, later in itertools.pairwise(times))
    span = min(_BASELINE, len(times) // 2)
    period = median(later - earlier for earlier, later in zip(times, times[span:], strict=False)) / span
    doubt_ms = min(0.5, _JITTER_MS / span)
    step_ms = max(_STEPS_MS[0], int(period * 1000 + doubt_ms))
    return step_ms if step_ms in _STEPS_MS and usual > 0.7 * period else _UNSTEADY_STEP_MS
