"""Carries the picture over a reload. It goes by address, so it survives renaming and remapping."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from math import inf
from typing import NamedTuple

import numpy as np

from bridge.engine.show.arbiter import Arbiter
from bridge.engine.show.canvas import Canvas
from bridge.engine.show.ownership import Claim, Signal
from bridge.engine.show.patch import Run
from bridge.model import VIRTUAL, Output
from bridge.pixels.layout import DDP_PAGE
from bridge.protocols import Protocol

Page = tuple[Protocol, int]  # a universe, or a page of DDP


class _Held(NamedTuple):
    """A run of channels in an output of the old config."""

    arbiter: Arbiter
    canvas: Canvas
    run: Run
    claim: Claim


class _Image:
    """What the old config showed of one page. Where several outputs read a channel, the last in `held` counts."""

    def __init__(self, held: list[_Held]) -> None:
        self.held = held
        self.levels = np.zeros(DDP_PAGE, np.uint8)
        self.fade_starts = np.full(DDP_PAGE, inf)
        self.holders = np.full(DDP_PAGE, -1)  # places in `held`
        self.best = max((place for place, each in enumerate(held) if not each.run.is_dimmer), default=-1)
        for place, (_, canvas, run, _) in enumerate(held):
            slots = slice(run.start, run.stop)
            self.levels[slots] = np.frombuffer(canvas.channels[run.channels], np.uint8)
            self.fade_starts[slots] = inf if canvas.fade_starts is None else canvas.fade_starts[run.channels]
            self.holders[slots] = place

    def holder_of(self, run: Run) -> _Held | None:
        place = self.holders[run.start : run.stop].max()
        return self.held[place] if place >= 0 else None

    def paint(self, canvas: Canvas, run: Run) -> None:
        slots = slice(run.start, run.stop)
        known = np.frombuffer(canvas.channels[run.channels], np.uint8)
        levels, starts = np.where(self.holders[slots] >= 0, self.levels[slots], known), self.fade_starts[slots]
        canvas.restore(run.channels, levels.tobytes(), starts if starts.min() < inf else None)


def former_names(old: Mapping[str, Arbiter], new: Mapping[str, Arbiter]) -> dict[str, str]:
    """What each output was called. Its name tells, unless nothing else has changed, as when two swap their names."""
    names: dict[str, str] = {}
    left = dict(old)
    tests: list[Callable[[Arbiter, Arbiter], bool]] = [
        lambda a, b: a.output.device == b.output.device != VIRTUAL and a.layout.spans == b.layout.spans,
        lambda a, b: a.output.name == b.output.name,
        lambda a, b: a.output.device == b.output.device != VIRTUAL,
        lambda a, b: a.layout.spans == b.layout.spans,
        lambda a, b: not {page for page, _ in _runs(a)}.isdisjoint(page for page, _ in _runs(b)),
    ]
    for is_same in tests:
        for name in [name for name in new if name not in names]:
            if former := next((former for former, each in left.items() if is_same(each, new[name])), None):
                names[name] = former
                del left[former]
    return names


def carry_over(old: Mapping[str, Arbiter], new: Mapping[str, Arbiter], names: Mapping[str, str], now: float) -> None:
    """The new outputs are connected to their sources already. The old ones' claims are up to date."""
    held = None
    for name, arbiter in new.items():
        former = old.get(names.get(name, ""))
        if former and former.patch.runs == arbiter.patch.runs:
            _carry_whole(arbiter, former, now)
        else:
            held = _held_by_page(old) if held is None else held
            _carry_by_address(arbiter, former, held, now)
        arbiter.lose(range(len(arbiter.output.segments)))
        if former:
            arbiter.set_override(former.override)
            fits = former.pictures and former.layout.size == arbiter.layout.size
            if fits and _shape(former.output) == _shape(arbiter.output):
                for layer, picture in former.pictures.items():
                    arbiter.play(layer, picture)


def _carry_whole(arbiter: Arbiter, former: Arbiter, now: float) -> None:
    for segment, claim in enumerate(former.ownership.claims):
        arbiter.ownership.resume(segment, claim, now)
    for owner, canvas in former.canvases.items():
        arbiter.canvas(owner).restore(slice(None), bytes(canvas.channels), canvas.fade_starts)


def _held_by_page(arbiters: Mapping[str, Arbiter]) -> dict[Page, list[_Held]]:
    held = defaultdict(list)
    for arbiter in arbiters.values():
        for page, run in _runs(arbiter):
            claim = arbiter.ownership.claims[run.segment]
            if claim.drawn_by and claim.drawn_by.protocol == page[0]:
                held[page].append(_Held(arbiter, arbiter.canvases[claim.drawn_by], run, claim))
    return held


def _carry_by_address(arbiter: Arbiter, former: Arbiter | None, held: Mapping[Page, list[_Held]], now: float) -> None:
    def rank(each: _Held) -> tuple[bool, bool, float]:
        return each.arbiter is former, each.claim.signal is Signal.LIVE, each.claim.heard

    pages = {page for page, _ in _runs(arbiter) if page in held}
    images = {page: _Image(sorted(held[page], key=rank)) for page in pages}
    runs_of = defaultdict(list)
    for page, run in _runs(arbiter):
        runs_of[run.segment].append((page, run))
    _paint_from_sources(arbiter)
    for segment, runs in runs_of.items():
        pixels = [(page, run) for page, run in runs if page in images and not run.is_dimmer]
        same = [each for page, run in pixels if (each := images[page].holder_of(run)) and not each.run.is_dimmer]
        # A universe comes whole, so whoever read other channels of it tells whether it is live.
        near = [images[page].held[images[page].best] for page, _ in pixels if page[0] != "ddp"]
        best = max(same or [each for each in near if not each.run.is_dimmer], key=rank, default=None)
        for canvas in arbiter.canvases.values():
            if not best or best.claim.owner != canvas.owner:
                canvas.clear(arbiter.layout.pixels_of(segment))
        if best:
            arbiter.ownership.resume(segment, best.claim, now)
            for page, run in runs:
                if page in images and page[0] == best.canvas.owner.protocol:
                    images[page].paint(arbiter.canvas(best.canvas.owner), run)
            arbiter.canvas(best.canvas.owner)


def _paint_from_sources(arbiter: Arbiter) -> None:
    """Channels that no output read so far are known only to their sources."""
    for canvas in arbiter.canvases.values():
        for inlet in canvas.inlets.values() if canvas.owner.protocol != "ddp" else ():
            for part in inlet.parts:
                part.paint()


def _runs(arbiter: Arbiter) -> Iterator[tuple[Page, Run]]:
    for protocol, pages in arbiter.patch.runs.items():
        for number, runs in pages.items():
            for run in runs:
                yield (protocol, number), run


def _shape(output: Output) -> list[tuple[int, int]]:
    return [(segment.channels, segment.channels_per_pixel) for segment in output.segments]
