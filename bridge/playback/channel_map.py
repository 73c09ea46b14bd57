"""Which channels of a sequence belong to which segment. No I/O."""

import functools
import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from bridge.pixels.layout import Layout, has_dimmer
from bridge.playback.channels import merged, run_at

Buffers = Mapping[str, bytes]  # by output


class Place(NamedTuple):
    """One segment's channels in a sequence, and where they lie in its output's buffer."""

    output: str
    segment: int
    channels: range
    at: int
    dimmer_at: int | None
    order: str
    bits: int


@dataclass(frozen=True)
class ChannelMap:
    """The outputs, as far as sequences depend on them. If a reload leaves it equal, playing goes on untouched."""

    places: tuple[Place, ...]
    layouts: Mapping[str, Layout] = field(compare=False)

    @classmethod
    def of_layouts(cls, layouts: Mapping[str, Layout]) -> "ChannelMap":
        places = []
        for name, layout in layouts.items():
            for number, (segment, at) in enumerate(zip(layout.segments, layout.starts, strict=True)):
                channels = range(segment.fseq_start, segment.fseq_start + segment.channels)
                dimmer_at = layout.dimmer_at(number) if has_dimmer(segment) else None
                places.append(Place(name, number, channels, at, dimmer_at, segment.input_order, segment.input_bits))
        return cls(tuple(places), layouts)

    @functools.cached_property
    def sizes(self) -> dict[str, int]:
        """Of each output's buffer."""
        return {name: layout.size for name, layout in self.layouts.items()}

    @functools.cached_property
    def runs(self) -> list[range]:
        return merged(place.channels for place in self.places)

    def flatten(self, buffers: Buffers, runs: Sequence[range]) -> bytes:
        """A stored frame of these rising runs. A sequence has no dimmers, so they are worked into the levels."""
        starts = [0, *itertools.accumulate(map(len, runs))]
        frame = np.zeros(starts[-1], np.uint8)
        for place in self.places:
            buffer = buffers[place.output]
            levels = np.frombuffer(buffer, np.uint8, len(place.channels), place.at)
            if place.dimmer_at is not None and (dimmer := buffer[place.dimmer_at]) < 255:
                kind = ">u2" if place.bits == 16 else "u1"
                levels = ((levels.view(kind).astype(np.uint32) * dimmer + 127) // 255).astype(kind).view(np.uint8)
            index = run_at(runs, place.channels.start)
            target = frame[starts[index] + place.channels.start - runs[index].start :][: len(levels)]
            # Where segments share channels, one that gets no data must not black out the other.
            if levels.any():
                target[:] = levels
        return frame.tobytes()
