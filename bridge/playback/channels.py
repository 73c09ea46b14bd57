"""Sums on runs of channels. A run is a `range`, counted from 0."""

import bisect
import itertools
from collections.abc import Iterable, Sequence


def merged(runs: Iterable[range], gap: int = 0) -> list[range]:
    """In rising order, with those joined that overlap or are at most `gap` apart."""
    joined: list[range] = []
    for run in sorted(filter(None, runs), key=lambda run: run.start):
        if joined and run.start <= joined[-1].stop + gap:
            joined[-1] = range(joined[-1].start, max(joined[-1].stop, run.stop))
        else:
            joined.append(run)
    return joined


def at_most(count: int, runs: Sequence[range]) -> list[range]:
    """Merged runs, with the narrowest gaps filled until there are no more than `count`."""
    widest_first = sorted(range(1, len(runs)), key=lambda n: runs[n - 1].stop - runs[n].start)
    cuts = [0, *sorted(widest_first[: count - 1]), len(runs)]
    return [range(runs[first].start, runs[end - 1].stop) for first, end in itertools.pairwise(cuts)]


def run_at(runs: Sequence[range], channel: int) -> int:
    """The index of the last of these rising runs that starts at or before the channel, or -1."""
    return bisect.bisect(runs, channel, key=lambda run: run.start) - 1


def common(one: range, other: range) -> range:
    return range(max(one.start, other.start), min(one.stop, other.stop))


def in_words(runs: Iterable[range], limit: int = 6) -> str:
    """Counted from 1, as xLights and the config do."""
    words = [f"{run.start + 1}-{run.stop}" if len(run) > 1 else str(run.stop) for run in merged(runs)]
    return ", ".join(words[:limit] + ["..."] * (len(words) > limit))


def range_text(runs: Sequence[range], max_length: int) -> str:
    """As FPP has it: from 0, ends included. If it is too long it grows coarser, and so never lacks a channel."""
    for count in range(min(len(runs), max_length // 4), 0, -1):
        runs = at_most(count, runs)
        text = ",".join(f"{run.start}-{run.stop - 1}" for run in runs)
        if len(text) <= max_length:
            return text
    return ""
