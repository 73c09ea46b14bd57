"""How a file's channels meet the outputs': stored frames to pictures. No I/O."""

import dataclasses
import functools
import itertools
from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple

from bridge.engine.events import Picture
from bridge.playback.channel_map import ChannelMap, Place
from bridge.playback.channels import common, in_words, merged, run_at

_WIDTH_READ_WHOLE = 2**15  # so that a reload finds whatever channels it wants in the frame that shows
_GAP_WORTH_SKIPPING = 4096

Pictures = dict[str, Picture]  # by output
Cover = Literal["all", "part", "none"]


class _Copy(NamedTuple):
    source: int
    target: int
    length: int


class Fit:
    """One file's ranges against one channel map."""

    def __init__(self, channel_map: ChannelMap, ranges: Sequence[range], read_whole: bool = False) -> None:
        self.map, self._ranges, self._held = channel_map, ranges, merged(ranges)
        self._shifted = _one_channel_off(channel_map.places, self._held)
        self._lacking: list[Place] = []
        segments: dict[str, set[int]] = {}
        copies: list[tuple[str, _Copy]] = []
        self._stored_at = [0, *itertools.accumulate(map(len, ranges))]
        for place in channel_map.places:
            wanted = range(0) if place in self._shifted else place.channels
            if not _includes(self._held, place.channels) or not wanted:
                self._lacking.append(place)
            for run, at in zip(ranges, self._stored_at, strict=False):
                if shared := common(wanted, run):
                    copy = _Copy(at + shared.start - run.start, place.at + shared.start - wanted.start, len(shared))
                    copies.append((place.output, copy))
                    segments.setdefault(place.output, set()).add(place.segment)
        self.covered = {name: frozenset(numbers) for name, numbers in segments.items()}
        self._dimmers = [(p.output, p.dimmer_at) for p in channel_map.places if p.dimmer_at and p.output in segments]

        # The parts of a stored frame that are read.
        self._is_whole = read_whole or self._stored_at[-1] <= _WIDTH_READ_WHOLE
        needed = (range(copy.source, copy.source + copy.length) for _, copy in copies)
        self.parts = [range(self._stored_at[-1])] if self._is_whole else merged(needed, _GAP_WORTH_SKIPPING)
        read_at = [0, *itertools.accumulate(map(len, self.parts))]
        self.bytes_read = read_at[-1]
        self._copies: dict[str, list[_Copy]] = {name: [] for name in segments}
        for name, copy in copies:
            index = run_at(self.parts, copy.source)
            source = read_at[index] + copy.source - self.parts[index].start
            _append_joined(self._copies[name], copy._replace(source=source))

    def pictures(self, data: bytes) -> Pictures:
        """`data` is a frame's parts end to end."""
        view, buffers = memoryview(data), {name: bytearray(self.map.sizes[name]) for name in self._copies}
        for name, copies in self._copies.items():
            for source, target, length in copies:
                buffers[name][target : target + length] = view[source : source + length]
        for name, at in self._dimmers:
            buffers[name][at] = 255
        return {name: Picture(bytes(buffer), self.covered[name]) for name, buffer in buffers.items()}

    def refitted(self, channel_map: ChannelMap) -> "Fit":
        """For showing what was read for this fit in another map, until the disk has caught up.

        A segment that has moved to channels which were not read goes on with those that it had. A new one waits.
        """
        if self._is_whole:
            return Fit(channel_map, self._ranges, read_whole=True)
        at_hand = list(self._channels_read())
        held, places = merged(at_hand), []
        former = {(place.output, place.segment): place for place in self.map.places}
        # Outputs that were renamed are known by their order.
        old, new = self.map.sizes, channel_map.sizes
        renamed = dict(zip((n for n in new if n not in old), (n for n in old if n not in new), strict=False))
        for place in channel_map.places:
            was = former.get((renamed.get(place.output, place.output), place.segment))
            if was and not _includes(held, place.channels):
                places.append(place._replace(channels=was.channels[: len(place.channels)]))
            else:
                places.append(place)
        return Fit(dataclasses.replace(channel_map, places=tuple(places)), at_hand, read_whole=True)

    def covers(self) -> dict[str, Cover]:
        lacking = {place.output for place in self._lacking}
        return {
            name: "none" if name not in self.covered else "part" if name in lacking else "all"
            for name in self.map.sizes
        }

    @functools.cached_property
    def complaint(self) -> str | None:
        """Worded to follow the file's name."""
        if not (places := list(self._shifted) or self._lacking):
            return None
        names = [f'"{name}"' for name in dict.fromkeys(place.output for place in places)]
        listed = ", ".join(names[:4] + ["..."] * (len(names) > 4))
        who = f"outputs {listed} need" if len(names) > 1 else f"output {listed} needs"
        facts = f"has channels {in_words(self._held)}, but {who} {in_words(place.channels for place in places)}"
        if self._shifted:
            return (
                f"is one channel off, which would shift the colours, so it is not shown there: it {facts}; "
                "correct the start channel in xLights, or fseq = { channel = ... }, which counts from 1"
            )
        return f"{facts}; render it with those channels, or set fseq = {{ channel = ... }} to where the output starts"

    def _channels_read(self) -> Iterator[range]:
        for part in self.parts:
            for run, at in zip(self._ranges, self._stored_at, strict=False):
                if stored := common(part, range(at, at + len(run))):
                    yield run[stored.start - at : stored.stop - at]


def _includes(held: Sequence[range], wanted: range) -> bool:
    """`held` is merged."""
    index = run_at(held, wanted.start)
    return index >= 0 and wanted.stop <= held[index].stop


def _one_channel_off(places: Sequence[Place], held: list[range]) -> dict[Place, None]:
    """The segments for which a run of the file was plainly meant, had it not been counted from the wrong base."""
    starts, stops = {p.channels.start for p in places}, {p.channels.stop for p in places}
    meant = [
        range(run.start - shift, run.stop - shift)
        for run, shift in itertools.product(held, (1, -1))
        if run.start - shift in starts
        and run.start not in starts
        # A run that starts early and goes on beyond the segments has all their channels.
        and (shift == 1 or (run.stop - shift in stops and run.stop not in stops))
    ]
    return dict.fromkeys(place for place in places if any(common(place.channels, run) for run in meant))


def _append_joined(copies: list[_Copy], copy: _Copy) -> None:
    last = copies[-1] if copies else None
    if last and (last.source + last.length, last.target + last.length) == (copy.source, copy.target):
        copies[-1] = last._replace(length=last.length + copy.length)
    else:
        copies.append(copy)
