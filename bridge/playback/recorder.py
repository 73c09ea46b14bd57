"""Turns live frames, which come when they come, into a sequence's, which come at one step. No I/O.

Frames are kept with their times for a moment before they are given out. So a bunch that was held up can be spread
over the gap before it, and a console that speeds up gets a shorter step before any frame is lost.
"""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from math import inf
from typing import NamedTuple

from bridge.common.median import median
from bridge.engine.events import Received
from bridge.playback.channel_map import Buffers
from bridge.playback.writer import frames_at

_LEARN_SECONDS = 2.0
_LEARN_BYTES = 8 * 2**20
_SETTLE_SECONDS = 0.3
_UNSTEADY_STEP_MS = 20  # QLC+'s tick, for a console that sends only what changes
_STREAM_STEP_MS = 25
_STEPS_MS = range(5, 101)
_BASELINE = 10  # frames; over so many, jitter hardly counts
_JITTER_MS = 2
_SLACK = 0.75  # of a step: a frame that is later than this leaves a gap
_MAX_LEAD = 3  # steps that frames may run ahead of their time before one is left out
_BUNCH = 16  # frames
_BUNCH_GAP_SECONDS = 0.004
_CLEARLY_SOONER = 0.9  # of a step


class Held(NamedTuple):
    """One picture of all outputs, and for how many steps it stays."""

    buffers: Buffers
    steps: int


@dataclass
class _Moment:
    """The live frames that go into one frame of the sequence."""

    frame: int
    heard: list[Received]
    left_out: Received | None = None  # the first that a later one has overwritten
    dropped: int = 0


class Recorder:
    """Learns the sender's step from its first frames, and then gives each frame the step that it came in."""

    def __init__(self, buffers: Buffers) -> None:
        self.step_ms = 0  # until it is learned; afterwards it can only shrink
        self.frames = 0  # given out so far, counted in the present step
        self.dropped = 0  # frames that found no step of their own
        self.first_at: float | None = None
        self._origin = 0.0  # the time of frame 0
        self._buffers = dict(buffers)  # as last given out
        self._pending: list[Received] = []

    def hear(self, output: str, channels: bytes, at: float) -> None:
        if self.first_at is None:
            self.first_at = self._origin = at
        self._pending.append(Received(output, channels, at))

    def take(self, now: float) -> list[Held]:
        """The pictures that are settled by now. One that is held is given out again and again."""
        is_learning = not self.step_ms and now - self._origin < _LEARN_SECONDS
        if is_learning and sum(len(heard.channels) for heard in self._pending) < _LEARN_BYTES:
            return []
        return self._give(now - _SETTLE_SECONDS, everything=False)

    def finish(self, now: float) -> list[Held]:
        """The rest. The last picture stays until now."""
        return self._give(now, everything=True)

    def restart(self, buffers: Buffers) -> None:
        """After `finish`, goes on with other outputs."""
        self._buffers = dict(buffers)

    def _give(self, until: float, everything: bool) -> list[Held]:
        if self.first_at is None:
            return []
        self.step_ms = self.step_ms or _step_of(max(_times_by_output(self._pending).values(), key=len))
        while step_ms := self._shorter_step(moments := self._place()):
            self.frames, self.step_ms = frames_at(step_ms, self.frames, self.step_ms), step_ms
            # What was given out stays, so frames that have run ahead of their time keep their lead.
            self._origin = min(self._origin, self._pending[0].at - self.frames * step_ms / 1000)
        end = round(self._steps_at(until))
        if everything and moments:
            end = max(end, moments[-1].frame + 1)
        pictures = []
        for moment in (moment for moment in moments if moment.frame < end):
            pictures += self._hold_until(moment.frame)
            self._buffers = self._buffers | {heard.output: heard.channels for heard in moment.heard}
            self.dropped += moment.dropped
            del self._pending[: len(moment.heard)]
        return pictures + self._hold_until(end)

    def _hold_until(self, frame: int) -> list[Held]:
        steps, self.frames = frame - self.frames, max(frame, self.frames)
        return [Held(self._buffers, steps)] if steps > 0 else []

    def _place(self) -> list[_Moment]:
        moments: list[_Moment] = []
        for group in self._groups():
            behind = self._steps_at(group[0].at) - (moments[-1].frame if moments else self.frames - 1)
            if behind < 1 - _SLACK:
                behind += self._narrow_gap(moments)
            if behind > 1 - _MAX_LEAD or not moments:
                last = moments[-1].frame if moments else self.frames - 1
                moments.append(_Moment(last + (1 if behind < 1 + _SLACK else round(behind)), group))
            else:
                _overwrite(moments[-1], group)
        return moments

    def _groups(self) -> Iterator[list[Received]]:
        """The outputs' frames that came together."""
        group: dict[str, Received] = {}
        began = -inf
        for heard in self._pending:
            if heard.output in group or (heard.at - began) * 1000 > _SLACK * self.step_ms:
                if group:
                    yield list(group.values())
                group, began = {}, heard.at
            group[heard.output] = heard
        if group:
            yield list(group.values())

    def _narrow_gap(self, moments: list[_Moment]) -> int:
        """Frames that come in a bunch were held up, so the gap before them was not meant. Returns the steps won."""
        for index in reversed(range(len(moments))[-_BUNCH:]):
            if moments[index].frame > (moments[index - 1].frame + 1 if index else self.frames):
                for moment in moments[index:]:
                    moment.frame -= 1
                return 1
        return 0

    def _shorter_step(self, moments: list[_Moment]) -> int | None:
        """If a frame would be left out because the console has sped up, the step that it now sends at."""
        # A stream that is fast already and then runs faster for a moment is only catching up after a stall.
        shortest_run = _BUNCH if self.step_ms <= _STREAM_STEP_MS else _MAX_LEAD + 1
        for lost in (moment.left_out for moment in moments if moment.left_out):
            times = _times_by_output(self._pending)[lost.output]
            run = _run_around(lost.at, times, self.step_ms / 1000)
            # A sudden change shows in the frames around the lost one, and a slight one only in all of them.
            if len(run) > shortest_run and median(_gaps(run)) > _BUNCH_GAP_SECONDS:
                step_ms = _step_of(run)
            elif len(times) > _BASELINE and min(_gaps(times)) > _BUNCH_GAP_SECONDS:
                step_ms = _step_of(times)
            else:
                continue
            if step_ms < self.step_ms:
                return step_ms
        return None

    def _steps_at(self, at: float) -> float:
        return (at - self._origin) * 1000 / self.step_ms


def _overwrite(moment: _Moment, group: list[Received]) -> None:
    latest = {heard.output: heard for heard in moment.heard}
    lost = [latest[new.output] for new in group if new.output in latest and latest[new.output].channels != new.channels]
    if lost:
        moment.left_out, moment.dropped = moment.left_out or lost[0], moment.dropped + 1
    moment.heard += group


def _times_by_output(frames: Sequence[Received]) -> dict[str, list[float]]:
    times: dict[str, list[float]] = {}
    for frame in frames:
        times.setdefault(frame.output, []).append(frame.at)
    return times


def _gaps(times: Sequence[float]) -> list[float]:
    return [later - earlier for earlier, later in itertools.pairwise(times)]


def _run_around(at: float, times: list[float], step: float) -> list[float]:
    """The times next to `at` that follow each other clearly sooner than a step."""
    first = last = times.index(at)
    while first and times[first] - times[first - 1] < step * _CLEARLY_SOONER:
        first -= 1
    while last + 1 < len(times) and times[last + 1] - times[last] < step * _CLEARLY_SOONER:
        last += 1
    return times[first : last + 1]


def _step_of(times: Sequence[float]) -> int:
    """Rounded down, because a step that is too short repeats a frame now and then, and one too long loses one."""
    if len(times) < 3:
        return _UNSTEADY_STEP_MS
    usual = median(_gaps(times))
    span = min(_BASELINE, len(times) // 2)
    period = median(later - earlier for earlier, later in zip(times, times[span:], strict=False)) / span
    doubt_ms = min(0.5, _JITTER_MS / span)
    step_ms = max(_STEPS_MS[0], int(period * 1000 + doubt_ms))
    return step_ms if step_ms in _STEPS_MS and usual > 0.7 * period else _UNSTEADY_STEP_MS
