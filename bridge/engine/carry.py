"""Carries the picture over a reload. It goes by address, so it survives renaming and remapping."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

from bridge.engine.merge.universe import Universe
from bridge.engine.merge.winners import contenders, merge
from bridge.engine.show.arbiter import Arbiter
from bridge.engine.show.ownership import Claim, Signal
from bridge.engine.show.patch import Run
from bridge.model import VIRTUAL, Output
from bridge.protocols import Protocol

Page = tuple[Protocol, int]  # a universe, or a page of DDP


class _Held(NamedTuple):
    """A run of channels in an output of the old config."""

    arbiter: Arbiter
    run: Run
    claim: Claim


def former_names(old: Mapping[str, Arbiter], new: Mapping[str, Arbiter]) -> dict[str, str]:
    """What each output was called. One with a new name is known by its device, or else by its addresses."""
    names = {name: name for name in new if name in old}
    tests: list[Callable[[Arbiter, Arbiter], bool]] = [
        lambda a, b: a.output.device == b.output.device != VIRTUAL,
        lambda a, b: a.layout.spans == b.layout.spans,
        lambda a, b: not {page for page, _ in _runs(a)}.isdisjoint(page for page, _ in _runs(b)),
    ]
    for is_same in tests:
        for name in [name for name in new if name not in names]:
            gone = (former for former in old if former not in names.values())
            if former := next((former for former in gone if is_same(old[former], new[name])), None):
                names[name] = former
    return names


def carry_over(
    old: Mapping[str, Arbiter],
    new: Mapping[str, Arbiter],
    names: Mapping[str, str],
    universes: Mapping[Page, Universe],
    now: float,
) -> None:
    claims = {arbiter: arbiter.ownership.snapshot() for arbiter in old.values()}
    held = None
    for name, arbiter in new.items():
        former = old.get(names.get(name, ""))
        if former and former.patch.runs == arbiter.patch.runs:
            arbiter.canvas.resume(former.canvas)
            for segment, claim in enumerate(claims[former]):
                arbiter.ownership.resume(segment, claim, now)
        else:
            held = _held_by_page(claims) if held is None else held
            _carry_by_address(arbiter, former, held, universes, now)
        for segment, claim in enumerate(arbiter.ownership.claims):
            if claim.signal is Signal.LOST:
                arbiter.canvas.lose(segment, claim.since)
        if former:
            arbiter.set_override(former.override)
            fits = former.pictures and former.layout.size == arbiter.layout.size
            if fits and _shape(former.output) == _shape(arbiter.output):
                for layer, picture in former.pictures.items():
                    arbiter.play(layer, picture)


def _held_by_page(claims: Mapping[Arbiter, list[Claim]]) -> dict[Page, list[_Held]]:
    held = defaultdict(list)
    for arbiter, its_claims in claims.items():
        for page, run in _runs(arbiter):
            claim = its_claims[run.segment]
            if (owner := claim.drawn_by or claim.owner) and owner.protocol == page[0]:
                held[page].append(_Held(arbiter, run, claim))
    return held


def _carry_by_address(
    arbiter: Arbiter,
    former: Arbiter | None,
    held: Mapping[Page, list[_Held]],
    universes: Mapping[Page, Universe],
    now: float,
) -> None:
    def rank(each: _Held) -> tuple[bool, bool, float]:
        return each.arbiter is former, each.claim.signal is Signal.LIVE, each.claim.heard

    runs_of = defaultdict(list)
    for page, run in _runs(arbiter):
        runs_of[run.segment].append((page, run))
    for segment, runs in runs_of.items():
        pixels = [(page, run) for page, run in runs if not run.is_dimmer]
        same = [each for page, run in pixels for each in held.get(page, ()) if _overlap(run, each.run)]
        # A universe comes whole, so whoever read other channels of it tells whether it is live.
        near = same or [each for page, _ in pixels if page[0] != "ddp" for each in held.get(page, ())]
        best = max((each for each in near if not each.run.is_dimmer), key=rank, default=None)
        if not best or not (owner := best.claim.drawn_by or best.claim.owner):
            continue
        claim = best.claim
        if claim.owner and claim.owner.protocol not in arbiter.output.segments[segment].addresses:
            continue
        arbiter.ownership.resume(segment, claim, now)
        arbiter.canvas.hand_over(segment, None, owner)
        for page, run in (each for each in runs if each[0][0] == owner.protocol):
            if claim.signal is Signal.LIVE and page in universes:
                _restore_from_sources(arbiter, run, universes[page], best.arbiter.output.name, now)
            for each in sorted((each for each in held.get(page, ()) if _overlap(run, each.run)), key=rank):
                _restore_from_output(arbiter, run, each)


def _restore_from_sources(arbiter: Arbiter, run: Run, universe: Universe, reader: str, now: float) -> None:
    """Channels that no output read so far are known only to their sources."""
    sources = universe.live_sources(now)
    if any(output.name == reader for output in universe.outputs):
        sources = [source for source in sources if reader in source.released]  # and not those that it has lost
    if winners := contenders(sources):
        levels = merge({source: source.levels for source in winners}, arbiter.output.merge == "ltp")
        arbiter.canvas.restore(slice(run.target, run.target + run.stop - run.start), levels[run.start : run.stop])


def _restore_from_output(arbiter: Arbiter, run: Run, held: _Held) -> None:
    start, stop = max(run.start, held.run.start), min(run.stop, held.run.stop)
    target, origin = (slice(r.target + start - r.start, r.target + stop - r.start) for r in (run, held.run))
    canvas = held.arbiter.canvas
    fade_starts = None if canvas.fade_starts is None else canvas.fade_starts[origin]
    arbiter.canvas.restore(target, bytes(canvas.channels[origin]), fade_starts)


def _runs(arbiter: Arbiter) -> Iterator[tuple[Page, Run]]:
    for protocol, pages in arbiter.patch.runs.items():
        for number, runs in pages.items():
            for run in runs:
                yield (protocol, number), run


def _overlap(a: Run, b: Run) -> bool:
    return a.start < b.stop and b.start < a.stop


def _shape(output: Output) -> list[tuple[int, int]]:
    return [(segment.channels, segment.channels_per_pixel) for segment in output.segments]
