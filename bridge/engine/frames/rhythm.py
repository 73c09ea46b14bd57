"""Works out a sender's order and pace from the times at which its packets came."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

from bridge.common.median import median

# A universe and 0, or a DDP block's offset and length.
PartKey = tuple[int, int]

# Longer than the 5 ms gaps inside a QLC+ tick, shorter than the pause between two of its ticks.
QUIET_SECONDS = 0.012
# Parts that come further apart are keep-alives or effects of their own, and no frame.
_LONGEST_GAP = 0.045
# Frames that come faster are a backlog being read, and say nothing about the sender.
_SHORTEST_FRAME = 0.002
# A sender that shuffles has a thread for each universe, and any of those may be this late.
_LEAST_PAUSE = 0.005
# Packets that are sent in one loop come closer together than this.
_BURST_GAP = 0.002
# Where the gaps are alike, a frame most likely begins where the sequence number steps, or at the first address.
_NUMBER_WEIGHT, _ADDRESS_WEIGHT = 2.5, 1.65


class Arrival(NamedTuple):
    serial: int
    part: PartKey
    number: int
    at: float


@dataclass(frozen=True)
class Rhythm:
    """How one sender spaces the parts of its frames."""

    order: tuple[PartKey, ...]  # empty if it shuffles them
    gap: float  # the longest between two parts of a frame
    pause: float  # between two frames
    strict: bool = False  # it sends in bursts, and the order holds for every part, however many are left out

    def allows(self, other: "Rhythm") -> bool:
        """Whether the other is how this one looks while some parts are left out."""
        sent = set(other.order) if self.strict else set()
        kept = tuple(part for part in self.order if part in sent)
        return 0 < len(kept) < len(self.order) and kept == other.order and other.gap < _BURST_GAP

    @cached_property
    def paced(self) -> bool:
        """The pause is no clear sign of a new frame, so only the order tells."""
        return bool(self.order) and self.pause < 2.5 * self.gap

    @cached_property
    def quiet(self) -> float:
        """The silence that ends a frame."""
        quiet = max(QUIET_SECONDS, 2 * self.gap)
        return quiet if self.order else min(quiet, 0.3 * self.gap + 0.7 * self.pause)

    @cached_property
    def grace(self) -> float:
        """How long the next part of a frame may take, if there is one."""
        return 2 * self.gap + 0.002

    @cached_property
    def brief(self) -> float:
        """The silence that ends a frame of which no more is likely."""
        return min(self.quiet, self.grace if self.order else max(self.grace, QUIET_SECONDS / 2))

    @cached_property
    def usual(self) -> float:
        """A gap inside a frame that is no longer than this is no surprise."""
        return min(self.quiet, 1.5 * self.gap + 0.001 if self.paced else self.pause / 2)


def learn(arrivals: Sequence[Arrival], parts: Sequence[PartKey]) -> Rhythm | None:
    """None if they show no rhythm. `parts` are all that the sender has, in the order that is likeliest so far."""
    return _in_bursts(arrivals, parts) or _by_cycle(arrivals)


def _in_bursts(arrivals: Sequence[Arrival], parts: Sequence[PartKey]) -> Rhythm | None:
    """For a sender that sends each frame at once and in one order, though it may leave parts out."""
    bursts, gaps, pauses = [[arrivals[0].part]], [], []
    for before, arrival in pairwise(arrivals):
        if (gap := arrival.at - before.at) < _BURST_GAP:
            bursts[-1].append(arrival.part)
            gaps.append(gap)
        else:
            bursts.append([arrival.part])
            pauses.append(gap)
    longest = max(bursts, key=len)
    counts = Counter(arrival.part for arrival in arrivals)
    busy = [part for part, count in counts.items() if 4 * count > len(bursts)]
    # A sender that spreads its frame over several bursts never has most of its parts in one.
    if len(pauses) < 2 or 2 * len(gaps) < len(pauses) or 3 * len(longest) < 2 * len(busy) or not busy:
        return None
    if len(longest) < len(counts) and _cycle(arrivals)[1] >= 0.9:
        return None
    gap, pause = sorted(gaps)[len(gaps) * 7 // 8], median(pauses)
    for order in (parts, longest, sorted(parts)) if pause >= max(_LEAST_PAUSE, 2.5 * gap) else ():
        places = {part: place for place, part in enumerate(order)}
        if len(order) == len(places) == len(parts) and all(
            places[a] < places[b] for burst in bursts for a, b in pairwise(burst)
        ):
            return Rhythm(tuple(order), gap, pause, strict=True)
    return None


def _by_cycle(arrivals: Sequence[Arrival]) -> Rhythm | None:
    """Medians are used throughout, so that a lost or late packet changes nothing."""
    counts = Counter(arrival.part for arrival in arrivals)
    frames = max(counts.values())
    busy = [arrival for arrival in arrivals if 2 * counts[arrival.part] >= frames]  # without idle universes
    if frames < 3 or busy[-1].at - busy[0].at < (frames - 1) * _SHORTEST_FRAME:
        return None
    gaps = sorted((b.at - a.at for a, b in pairwise(busy)), reverse=True)
    pause = gaps[(frames - 2) // 2]  # the median of the longest, one between each two frames
    short = [gap for gap in gaps if gap < 0.55 * pause]
    cycle, agreement = _cycle(busy)
    # Two shuffled universes often follow each other by chance, but then come in bursts.
    if agreement >= 0.9 or (agreement >= 0.6 and sum(gap < 0.3 * pause for gap in short) < 0.2 * len(gaps)):
        rhythm = _ordered(cycle, busy)
        return rhythm if rhythm.gap <= _LONGEST_GAP else Rhythm((), 0, 2 * QUIET_SECONDS)
    if len(short) < 0.3 * len(gaps) or pause < _LEAST_PAUSE:
        return None
    parts = len({arrival.part for arrival in busy})
    whole_bursts = len(busy) / (len(gaps) - len(short) + 1) >= 0.75 * parts
    gap = min(short[len(short) // 8], _LONGEST_GAP if whole_bursts else QUIET_SECONDS / 2)
    return Rhythm((), gap, pause)


def _cycle(arrivals: Sequence[Arrival]) -> tuple[list[PartKey], float]:
    """The parts in their usual order, from the lowest, and the share of packets that kept to it."""
    followers: dict[PartKey, Counter[PartKey]] = defaultdict(Counter)
    for a, b in pairwise(arrivals):
        followers[a.part][b.part] += 1
    usual = {part: seen.most_common(1)[0][0] for part, seen in followers.items()}
    cycle = [min(usual)]
    while len(cycle) < len(usual) and cycle[-1] in usual:
        cycle.append(usual[cycle[-1]])
    if set(cycle) != set(usual) or usual[cycle[-1]] != cycle[0]:
        return [], 0
    return cycle, sum(followers[part][usual[part]] for part in cycle) / (len(arrivals) - 1)


def _ordered(cycle: list[PartKey], arrivals: Sequence[Arrival]) -> Rhythm:
    before = dict(zip(cycle, [cycle[-1], *cycle], strict=False))
    gaps, steps = defaultdict(list), defaultdict(list)
    for a, b in pairwise(arrivals):
        if before.get(b.part) == a.part:
            gaps[b.part].append(b.at - a.at)
            steps[b.part].append(a.number != b.number)
    gap = {part: median(gaps[part]) for part in cycle}
    descending = len(cycle) > 2 and cycle[1:] == sorted(cycle[1:], reverse=True)
    weight = dict.fromkeys(cycle, 1.0) | {cycle[1 if descending else 0]: _ADDRESS_WEIGHT}
    if len(stepping := [part for part in cycle if median(steps[part])]) == 1:
        weight[stepping[0]] *= _NUMBER_WEIGHT
    # A sender that spreads its parts over nearly the whole frame pauses for less than its usual gap.
    usual = median(gap.values())
    first = cycle.index(max(cycle, key=lambda part: max(gap[part], usual) * weight[part]))
    order = (*cycle[first:], *cycle[:first])
    return Rhythm(order, max((gap[part] for part in order[1:]), default=0), gap[order[0]])
