"""Carries the picture over a reload. It goes by address, so it survives renaming and remapping."""

from collections import defaultdict
from collections.abc import Iterable, Mapping

from bridge.engine.canvas import Canvas
from bridge.engine.feed import Feed, copies_of
from bridge.engine.universe import Universe
from bridge.pixels.layout import DDP_PAGE
from bridge.protocols import Protocol

Image = dict[tuple[Protocol, int], bytearray]  # every channel's value, by universe or DDP page


def carry_over(
    old: Mapping[str, Canvas], new: Iterable[Canvas], universes: Mapping[tuple[Protocol, int], Universe]
) -> None:
    shown, staged = _images(old.values(), universes)
    for canvas in new:
        namesake = old.get(canvas.output.name)
        canvas.takeover = namesake.takeover if namesake else None
        channels = bytearray(canvas.channels)
        # The feed that was heard last goes on top, unless another owns the output.
        heirs = [(p, feed, before) for p, feed in canvas.feeds.items() if (before := _before(p, feed, namesake, old))]
        for protocol, feed, (was, old_feed) in sorted(heirs, key=lambda h: (h[2][1].owns, h[2][1].heard)):
            if old_feed.source is None:
                continue
            feed.succeed(old_feed)
            canvas.live, canvas.level = was.live, was.level
            picture = canvas.layout.blank(protocol)
            same = was.layout.size == canvas.layout.size and old_feed.spans == feed.spans
            for span, (target, origin) in zip(feed.spans, copies_of(feed.spans), strict=True):
                key = protocol, span.universe
                picture[target] = was.channels[target] if same else shown[key][origin]
                feed.staging[target] = old_feed.staging[target] if same else staged[key][origin]
            for extent in canvas.layout.extents(protocol):
                channels[extent] = picture[extent]
        canvas.channels = bytes(channels)


def _before(
    protocol: Protocol, feed: Feed, namesake: Canvas | None, old: Mapping[str, Canvas]
) -> tuple[Canvas, Feed] | None:
    """The old feed that read some of the same universes."""
    for canvas in [*filter(None, [namesake]), *old.values()]:
        if (other := canvas.feeds.get(protocol)) and not other.universes.isdisjoint(feed.universes):
            return canvas, other
    return None


def _images(canvases: Iterable[Canvas], universes: Mapping[tuple[Protocol, int], Universe]) -> tuple[Image, Image]:
    """What was on the LEDs, and what was on its way there."""
    shown: Image = defaultdict(lambda: bytearray(DDP_PAGE))
    staged: Image = defaultdict(lambda: bytearray(DDP_PAGE))
    # Channels that no output read so far are known only to their source.
    for key, universe in universes.items():
        if source := max(universe.sources.values(), key=lambda source: source.priority, default=None):
            shown[key][: len(source.levels)] = staged[key][: len(source.levels)] = source.levels
    for canvas in canvases:
        latest = max(canvas.feeds.values(), key=lambda feed: feed.heard)
        for protocol, feed in canvas.feeds.items():
            visible = canvas.channels if feed.owns or (feed is latest and not canvas.live) else feed.staging
            for span, (target, origin) in zip(feed.spans, copies_of(feed.spans), strict=True):
                shown[protocol, span.universe][origin] = visible[target]
                staged[protocol, span.universe][origin] = feed.staging[target]
    return shown, staged
