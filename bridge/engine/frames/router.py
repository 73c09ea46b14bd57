"""Carries parts from senders to outputs: into each feed, and what a feed releases on to the output's arbiter."""

import contextlib
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from math import inf

from bridge.engine.events import Event, Received, Show
from bridge.engine.frames.assembler import Part, Parts
from bridge.engine.frames.feed import Feed, Sender
from bridge.engine.merge.universe import Universe
from bridge.engine.merge.winners import Source
from bridge.engine.show.arbiter import Arbiter
from bridge.engine.show.patch import PartKey
from bridge.model import Output
from bridge.protocols import Drop, DropError


class Router:
    """Owns the senders' feeds and the engine's list of events."""

    def __init__(self) -> None:
        self.arbiters: dict[str, Arbiter] = {}
        self.tapped = False
        self._events: list[Event] = []
        self._waiting: dict[Feed, tuple[Sender, str]] = {}  # feeds that have parts, with sender and output

    @property
    def due(self) -> float:
        return min((feed.due for feed in self._waiting), default=inf)

    @property
    def has_events(self) -> bool:
        return bool(self._events)

    def emit(self, event: Event) -> None:
        self._events.append(event)

    def take_events(self) -> list[Event]:
        events, self._events = self._events, []
        return events

    @contextlib.contextmanager
    def silenced(self) -> Iterator[None]:
        events = len(self._events)
        yield
        del self._events[events:]

    def is_waiting(self, outputs: Collection[str]) -> bool:
        return any(name in outputs for _, name in self._waiting.values())

    def show(self, arbiter: Arbiter, now: float, arrived: float | None = None) -> None:
        self.emit(Show(arbiter.output.name, arbiter.frame(now, arrived)))

    def deliver(self, sender: Sender, outputs: Iterable[Output], part: Part, now: float) -> bool:
        """False if others own every segment that the part is for."""
        used, owner = False, sender.owner
        for output in outputs:
            lease = self.arbiters[output.name].ownership.hear(owner, sender.address, part.key, now)
            used |= bool(lease.copies) or not lease.contested
            feed = self._feed(sender, output.name)
            if (frames := feed.add(part, lease.size, now)) or feed not in self._waiting:
                self._pass_on(sender, output.name, frames, now)
        return used

    def deliver_levels(self, universe: Universe, source: Source, sender: Sender, part: Part, now: float) -> None:
        if source.sender is not sender:
            if source.sender:
                self.withdraw(source.sender, universe.key)
            universe.set_sender(source, sender)
        sender.on_part(part.key)
        if not self.deliver(sender, universe.outputs, part, now):
            raise DropError(Drop.OUTPUT_BUSY)

    def repeat(self, sources: Mapping[Universe, Source], now: float) -> None:
        """Shows their levels again, in one frame for each sender and output."""
        parts = defaultdict(list)
        for universe, source in sources.items():
            if source.sender:
                for output in universe.outputs:
                    parts[source.sender, output.name].append(universe.part(source, now))
        for (sender, name), again in parts.items():
            self._pass_on(sender, name, self._feed(sender, name).repeat(again, now), now)

    def sync(self, senders: Iterable[Sender], now: float) -> None:
        """An output that merges several of them still gets one frame."""
        written = {}
        for sender in senders:
            for name, feed in sender.feeds.items():
                for frame in feed.sync(now):
                    if self.arbiters[name].write(sender.owner, frame, now, sender.address):
                        written[name] = self.arbiters[name]
                self._watch(sender, name)
        for arbiter in written.values():
            self._show_live(arbiter, now, now)

    def flush(self, sender: Sender, key: PartKey, now: float) -> None:
        """Shows the frames that hold this part, since no more of it will come."""
        for name, feed in sender.feeds.items():
            if feed.has(key):
                self._pass_on(sender, name, feed.flush(), now)

    def withdraw(self, sender: Sender, key: PartKey) -> None:
        for name, feed in sender.feeds.items():
            feed.withdraw(key)
            self._watch(sender, name)

    def tick(self, now: float) -> None:
        for feed, (sender, name) in list(self._waiting.items()):
            if now >= feed.due:
                self._pass_on(sender, name, feed.tick(now), now)

    def repatch(
        self, arbiters: dict[str, Arbiter], senders: Iterable[Sender], former_names: Mapping[str, str], now: float
    ) -> None:
        """An output that reads what it did keeps its feeds. Any other gets the parts that were on their way."""
        old, self.arbiters = self.arbiters, arbiters
        senders = dict.fromkeys([*senders, *(sender for sender, _ in self._waiting.values())])
        self._waiting = {}
        for sender in senders:
            protocol, feeds, sender.feeds = sender.protocol, sender.feeds, {}
            parts = sorted((part for feed in feeds.values() for part in feed.parts), key=lambda part: part.at)
            for name, arbiter in arbiters.items():
                former = former_names.get(name, "")
                if former in feeds and old[former].layout.spans[protocol] == arbiter.layout.spans.get(protocol):
                    sender.feeds[name] = feeds[former]
                    self._watch(sender, name)
                    continue
                for part in {part.key: part for part in parts}.values():
                    if size := arbiter.ownership.lease(sender.owner, part.key).size:
                        self._pass_on(sender, name, self._feed(sender, name).add(part, size, now), now)

    def _feed(self, sender: Sender, name: str) -> Feed:
        if name not in sender.feeds:
            sender.feeds[name] = Feed(sender.gate, self.arbiters[name].patch.size(sender.protocol))
        return sender.feeds[name]

    def _pass_on(self, sender: Sender, name: str, frames: list[Parts], now: float) -> None:
        for frame in frames:
            if self.arbiters[name].write(sender.owner, frame, now, sender.address):
                self._show_live(self.arbiters[name], now, next(reversed(frame.values())).at)
        self._watch(sender, name)

    def _watch(self, sender: Sender, name: str) -> None:
        feed = sender.feeds[name]
        if feed.idle:
            self._waiting.pop(feed, None)
        else:
            self._waiting[feed] = sender, name

    def _show_live(self, arbiter: Arbiter, now: float, arrived: float) -> None:
        if self.tapped:
            self.emit(Received(arbiter.output.name, bytes(arbiter.canvas.channels), now))
        if not arbiter.showing.isdisjoint(("live", "loss")):
            self.show(arbiter, now, arrived)
