"""One owner's picture for one output, and what `on_loss` does to it."""

import typing
from math import inf
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bridge.engine.frames import Outlet, Part
from bridge.engine.frames.rhythm import PartKey
from bridge.engine.show.patch import Run
from bridge.model import Output
from bridge.pixels.layout import Layout, has_dimmer
from bridge.protocols import Protocol


class Owner(NamedTuple):
    """Sources of Art-Net or sACN are merged, and so own a segment together. Each DDP host stands alone."""

    protocol: Protocol
    host: str  # empty but for DDP


class Origin(typing.Protocol):
    """A universe, or a DDP block."""

    @property
    def heard(self) -> float: ...


class Inlet:
    """What one output takes from one universe or block."""

    def __init__(self, origin: Origin, runs: list[Run]) -> None:
        self.origin, self.runs = origin, runs
        self.segments = {run.segment for run in runs if not run.is_dimmer}  # whose pixels it has
        self.parts: tuple[Part, ...] = ()  # one for each source
        self.ended: dict[Run, float] = {}  # the runs that their sources have given up, and when


class Canvas(Outlet):
    """The table writes its channels. Each fades on its own, so that one that gets no new data never gets brighter."""

    def __init__(self, owner: Owner, output: Output, layout: Layout) -> None:
        super().__init__(bytearray(layout.size))
        self.owner = owner
        self.inlets: dict[PartKey, Inlet] = {}
        self.fade_starts: NDArray[np.float64] | None = None  # per channel, inf where it does not fade
        self._output = output
        for number, segment in enumerate(output.segments):
            address = segment.addresses.get(owner.protocol)
            if has_dimmer(segment) and not (address and address.dimmer):
                self.channels[layout.dimmer_at(number)] = 255

    def is_lit(self, channels: slice) -> bool:
        """Whether they have light that `on_loss` has yet to act on."""
        if self.fade_starts is not None and self.fade_starts[channels].max() < inf:
            return False
        return any(self.channels[channels])

    def lose(self, channels: slice, at: float) -> None:
        if self._output.on_loss == "blackout":
            self.clear(channels)
        elif self._output.on_loss == "fade":
            starts = self._starts()
            starts[channels] = np.minimum(starts[channels], at)

    def renew(self, channels: slice) -> None:
        """They have new data."""
        if self.fade_starts is not None:
            self.fade_starts[channels] = inf

    def clear(self, channels: slice) -> None:
        self.restore(channels, bytes(channels.stop - channels.start))

    def restore(self, channels: slice, levels: bytes, fade_starts: NDArray[np.float64] | None = None) -> None:
        self.channels[channels] = levels
        if self._output.on_loss == "fade" and (fade_starts is not None or self.fade_starts is not None):
            self._starts()[channels] = inf if fade_starts is None else fade_starts

    def level(self, now: float) -> float | NDArray[np.float64]:
        """How much of each channel the fade leaves. Channels whose fade is over are cleared."""
        if self.fade_starts is None:
            return 1.0
        left = self.fade_starts + self._output.fade_seconds - now
        over = left <= 0
        np.frombuffer(self.channels, np.uint8)[over] = 0
        self.fade_starts[over] = inf
        if self.fade_starts.min() == inf:
            self.fade_starts = None
            return 1.0
        return np.clip(left / self._output.fade_seconds, 0, 1)

    def _starts(self) -> NDArray[np.float64]:
        if self.fade_starts is None:
            self.fade_starts = np.full(len(self.channels), inf)
        return self.fade_starts
