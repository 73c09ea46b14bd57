"""What does this segment show? The first of these that it has:

1. a test pattern or blackout from the operator;
2. a sequence played by hand;
3. a look that the desk has picked;
4. live data;
5. a MultiSync master's sequence;
6. the idle list;
7. what `on_loss` leaves of the live data.
"""

from itertools import groupby
from math import inf

import numpy as np

from bridge.engine.events import Layer, Picture
from bridge.engine.frames.assembler import Parts
from bridge.engine.show.canvas import Canvas
from bridge.engine.show.ownership import Owner, Ownership, Signal
from bridge.engine.show.patch import Patch
from bridge.model import Output
from bridge.pixels.layout import Frame
from bridge.pixels.patterns import Override
from bridge.protocols import PROTOCOLS, Protocol

ANIMATION_SECONDS = 0.025  # between the steps of a fade or a test pattern


class Arbiter:
    """Puts one output's frame together. Methods that change it say whether the LEDs need a new frame."""

    def __init__(self, output: Output, patch: Patch) -> None:
        self.output = output
        self.patch = patch
        self.layout = self.patch.layout
        self.ownership = Ownership(self.patch, output.loss_timeout)
        self.canvas = Canvas(output, self.layout)
        self.override: Override | None = None
        self.pictures: dict[Layer, Picture] = {}
        self._choice: list[tuple[str, slice]] | None = None  # what each stretch of the buffer shows
        self._next_step = inf
        self._written_by: dict[Protocol, str] = {}  # whoever claimed a segment may be outranked by now

    @property
    def state(self) -> Signal:
        """The output is live while any of its segments is."""
        claims = self.ownership.claims
        if any(claim.owner for claim in claims):
            return Signal.LIVE
        return Signal.LOST if any(claim.signal is Signal.LOST for claim in claims) else Signal.WAITING

    @property
    def senders(self) -> dict[Protocol, str]:
        """The protocols that own a segment, each with a sender's address."""
        owners = {claim.owner.protocol: claim.address for claim in self.ownership.claims if claim.owner}
        return {
            protocol: self._written_by.get(protocol) or owners[protocol] for protocol in PROTOCOLS if protocol in owners
        }

    @property
    def showing(self) -> set[str]:
        return {"override"} if self.override else {name for name, _ in self._chosen()}

    @property
    def playing(self) -> set[str]:
        """The layers whose sequence some segment shows."""
        return self.showing & self.pictures.keys()

    @property
    def shows_canvas_alone(self) -> bool:
        return self.showing <= {"live", "loss"} and self.canvas.fade_starts is None

    @property
    def due(self) -> float:
        return min(self.ownership.due, self._next_step)

    def choose(self, segment: int) -> str:
        def has(layer: Layer) -> bool:
            return layer in self.pictures and segment in self.pictures[layer].segments

        if has("manual"):
            return "manual"
        if has("look"):
            return "look"
        if self.ownership.claims[segment].signal is Signal.LIVE:
            return "live"
        return "multisync" if has("multisync") else "idle" if has("idle") else "loss"

    def write(self, owner: Owner, parts: Parts, now: float, address: str = "") -> bool:
        """Takes a sender's frame. False if none of it was this sender's to write."""
        merged = {
            key: levels
            for key, part in parts.items()
            if (levels := part.merge(part.levels, self.output) if part.merge else part.levels) is not None
        }
        for segment, before in self.ownership.begin_drawing(owner, list(merged), now).items():
            self._choice = None
            if before != owner:
                self.canvas.hand_over(segment, before, owner)
        written = False
        for key, levels in merged.items():
            lease = self.ownership.lease(owner, key)
            self.canvas.write(owner.protocol, lease, levels)
            written |= bool(lease.copies)
        if written:
            self._written_by[owner.protocol] = address
        return written

    def set_override(self, override: Override | None) -> bool:
        changed, self.override = bool(override or self.override), override
        return changed

    def play(self, layer: Layer, picture: Picture | None) -> bool:
        old = self.pictures.get(layer)
        if not (picture or old):
            return False
        if picture and len(picture.channels) != self.layout.size:
            raise ValueError(f"a picture of {len(picture.channels)} channels does not fit {self.layout.size}")
        was_seen = layer in self.showing
        if picture:
            self.pictures[layer] = picture
        else:
            del self.pictures[layer]
        if not (old and picture and old.segments == picture.segments):
            self._choice = None
        return was_seen or layer in self.showing

    def tick(self, now: float) -> tuple[bool, set[int]]:
        """Also returns the segments that have just lost their signal."""
        changed = now >= self._next_step
        if self.override and now >= self.override.until:
            self.override = None
        lost = self.ownership.tick(now) if now >= self.ownership.due else set()
        if lost:
            before, self._choice = self._chosen(), None
            for segment in lost:
                self.canvas.lose(segment, self.ownership.claims[segment].since)
            covered = any(self.choose(segment) in ("multisync", "idle") for segment in lost)
            darkened = self.output.on_loss != "hold" and any(name not in ("manual", "look") for name, _ in before)
            changed |= (covered or darkened) and not self.override
        return changed, lost

    def frame(self, now: float, arrived: float | None = None) -> Frame:
        if override := self.override:
            self._next_step = min(now + ANIMATION_SECONDS if override.moving else inf, override.until)
            return Frame(override.paint(self.layout, now - override.since), past_master=True)
        level = self.canvas.level(now)
        self._next_step = inf if self.canvas.fade_starts is None else now + ANIMATION_SECONDS
        if not self.pictures:
            return Frame(bytes(self.canvas.channels), level, arrived)
        channels = bytearray(self.canvas.channels)
        for layer, picture in self.pictures.items():
            for stretch in (stretch for name, stretch in self._chosen() if name == layer):
                channels[stretch] = picture.channels[stretch]
                if isinstance(level, np.ndarray):
                    level[stretch] = 1
        return Frame(bytes(channels), level, arrived)

    def _chosen(self) -> list[tuple[str, slice]]:
        if self._choice is None:
            starts = [*self.layout.starts, self.layout.zero_at]
            groups = [(name, list(group)) for name, group in groupby(range(len(starts) - 1), self.choose)]
            self._choice = [(name, slice(starts[group[0]], starts[group[-1] + 1])) for name, group in groups]
        return self._choice
