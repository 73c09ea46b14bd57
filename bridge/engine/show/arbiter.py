"""What does this segment show? The first of these that it has:

1. a test pattern or blackout from the operator;
2. a sequence played by hand;
3. a look that the desk has picked;
4. live data;
5. a MultiSync master's sequence;
6. the idle list;
7. what `on_loss` leaves of the live data.
"""

from collections.abc import Iterable
from itertools import groupby
from math import inf

import numpy as np

from bridge.engine.events import Layer, Picture
from bridge.engine.show.canvas import Canvas, Inlet, Owner
from bridge.engine.show.ownership import Ownership, Signal
from bridge.engine.show.patch import Patch
from bridge.model import Output
from bridge.pixels.layout import Frame
from bridge.pixels.patterns import Override
from bridge.protocols import PROTOCOLS, Protocol

ANIMATION_SECONDS = 0.025  # between the steps of a fade or a test pattern
_ABOVE_LIVE: tuple[Layer, ...] = ("manual", "look")
_BELOW_LIVE: tuple[Layer, ...] = ("multisync", "idle")


class Arbiter:
    """Puts one output's frame together. Methods that change it say whether the LEDs need a new frame."""

    def __init__(self, output: Output, patch: Patch) -> None:
        self.output = output
        self.patch = patch
        self.layout = self.patch.layout
        self.canvases: dict[Owner, Canvas] = {}
        self.ownership = Ownership(output, self.canvases)
        self.override: Override | None = None
        self.pictures: dict[Layer, Picture] = {}
        # What each stretch of the buffer shows, and whose live data it has.
        self._choice: list[tuple[str, Owner | None, slice]] | None = None
        self._next_step = inf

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
        claims = {claim.owner: claim for claim in self.ownership.claims if claim.owner}
        # Whoever claimed a segment may be outranked by now.
        found = {o.protocol: getattr(self.canvases[o].writer, "address", each.address) for o, each in claims.items()}
        return {protocol: found[protocol] for protocol in PROTOCOLS if protocol in found}

    @property
    def showing(self) -> set[str]:
        return {"override"} if self.override else {name for name, _, _ in self._chosen()}

    @property
    def playing(self) -> set[str]:
        """The layers whose sequence some segment shows."""
        return self.showing & self.pictures.keys()

    @property
    def shows_live(self) -> bool:
        return not self.showing.isdisjoint(("live", "loss"))

    @property
    def plain_canvas(self) -> Canvas | None:
        """The canvas that is the whole picture, if its next frames need no decision."""
        drawn = self._drawn()
        if len(drawn) != 1 or drawn[0].fade_starts is not None or not self.showing <= {"live", "loss"}:
            return None
        owned = self.ownership.owned_by(drawn[0].owner)
        return drawn[0] if all(inlet.segments <= owned for inlet in drawn[0].inlets.values() if inlet.parts) else None

    @property
    def due(self) -> float:
        return min(self.ownership.due, self._next_step)

    def canvas(self, owner: Owner) -> Canvas:
        if owner not in self.canvases:
            in_use = {claim.drawn_by for claim in self.ownership.claims}
            for idle in [each for each, canvas in self.canvases.items() if each.host and not canvas.inlets]:
                if idle not in in_use:
                    del self.canvases[idle]
            self.canvases[owner] = Canvas(owner, self.output, self.layout)
        return self.canvases[owner]

    def choose(self, segment: int) -> str:
        layers = [layer for layer, picture in self.pictures.items() if segment in picture.segments]
        live = ("live",) if self.ownership.claims[segment].signal is Signal.LIVE else ()
        return next((name for name in (*_ABOVE_LIVE, *live, *_BELOW_LIVE) if name in (*layers, *live)), "loss")

    def take(self, canvas: Canvas, inlet: Inlet, address: str, now: float) -> bool:
        """The table has written a part of a frame. False if none of it was this sender's to show."""
        owner, claims = canvas.owner, self.ownership.claims
        if inlet.segments <= self.ownership.owned_by(owner) and inlet.segments and canvas.fade_starts is None:
            return True
        shown = False
        for run in (run for run in inlet.runs if run not in inlet.ended):
            before = claims[run.segment]
            if not run.is_dimmer and before.owner != owner:
                if not self.ownership.claim(run.segment, owner, address, now):
                    canvas.clear(run.channels)
                    continue
                self._choice = None
                if before.drawn_by and before.drawn_by != owner:
                    self.canvases[before.drawn_by].clear(self.layout.pixels_of(run.segment))
            canvas.renew(run.channels)
            shown |= claims[run.segment].drawn_by == owner
        return shown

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
        lost, partly = self.ownership.tick(now) if now >= self.ownership.due else (set(), False)
        if lost or partly:
            was_seen, self._choice = self.shows_live, None
            self.lose(lost)
            covered = any(self.choose(segment) in _BELOW_LIVE for segment in lost)
            changed |= not self.override and (covered or (was_seen and self.output.on_loss != "hold"))
        return changed, lost

    def lose(self, segments: Iterable[int]) -> None:
        """Applies `on_loss` to those that are lost."""
        for segment in segments:
            claim = self.ownership.claims[segment]
            if claim.signal is Signal.LOST and claim.drawn_by:
                self.canvas(claim.drawn_by).lose(self.layout.pixels_of(segment), claim.since)

    def live_channels(self) -> bytes:
        """The consoles' picture, whether or not it is shown."""
        drawn = self._drawn()
        if len(drawn) == 1:
            return bytes(drawn[0].channels)
        channels = bytearray(self.layout.size)
        for _, owner, stretch in self._chosen():
            if owner:
                channels[stretch] = self.canvases[owner].channels[stretch]
        return bytes(channels)

    def frame(self, now: float, arrived: float | None = None) -> Frame:
        if override := self.override:
            self._next_step = min(now + ANIMATION_SECONDS if override.moving else inf, override.until)
            return Frame(override.paint(self.layout, now - override.since), past_master=True)
        levels = {canvas.owner: canvas.level(now) for canvas in self._drawn()}
        fading = {owner: level for owner, level in levels.items() if isinstance(level, np.ndarray)}
        self._next_step = now + ANIMATION_SECONDS if fading else inf
        if not self.pictures and not fading:
            return Frame(self.live_channels(), 1.0, arrived)
        channels, level = bytearray(self.live_channels()), np.ones(self.layout.size if fading else 0)
        for name, owner, stretch in self._chosen():
            if name in self.pictures:
                channels[stretch] = self.pictures[name].channels[stretch]
            elif owner in fading:
                level[stretch] = fading[owner][stretch]
        return Frame(bytes(channels), level if fading else 1.0, arrived)

    def _drawn(self) -> list[Canvas]:
        return [self.canvases[owner] for owner in {owner: None for _, owner, _ in self._chosen()} if owner]

    def _chosen(self) -> list[tuple[str, Owner | None, slice]]:
        if self._choice is None:
            starts, claims = [*self.layout.starts, self.layout.zero_at], self.ownership.claims
            groups = groupby(range(len(claims)), lambda segment: (self.choose(segment), claims[segment].drawn_by))
            self._choice = []
            for (name, owner), group in groups:
                segments = list(group)
                self._choice.append((name, owner, slice(starts[segments[0]], starts[segments[-1] + 1])))
        return self._choice
