"""Enters streams in the tables, and connects each to the outputs that read it, beside its rivals."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple, cast

from bridge.engine.frames import Part, Stream, Table
from bridge.engine.frames.learner import LearningFeed
from bridge.engine.frames.rhythm import PartKey
from bridge.engine.frames.sequence import NumberedStream
from bridge.engine.merge.source import Sender
from bridge.engine.show.arbiter import Arbiter
from bridge.engine.show.canvas import Canvas, Inlet
from bridge.engine.show.patch import Run, copies_of
from bridge.engine.show.stage import Stage
from bridge.protocols import Drop, Protocol


class Shape(NamedTuple):
    """Where a kind of packet has what the table needs."""

    mask: bytes  # the bits of its header that stay the same from one to the next
    number_at: int = 0
    number_bits: int = 0

    @classmethod
    def numbered(cls, length: int, number_at: int) -> "Shape":
        return cls(b"\xff" * number_at + b"\0" + b"\xff" * (length - number_at - 1), number_at, 0xFF)


class Datagram(NamedTuple):
    data: bytes
    address: str
    port: int
    at: float


class Reader(NamedTuple):
    """One output's end of one universe or block."""

    arbiter: Arbiter
    canvas: Canvas
    inlet: Inlet

    def aim(self) -> None:
        copies = copies_of(run for run in self.inlet.runs if run not in self.inlet.ended)
        for part in self.inlet.parts:
            part.aim(self.canvas, copies)
            part.rivals = self.inlet.parts

    def give_up(self, runs: list[Run], at: float) -> None:
        """These runs, and no others, have no source that drives them."""
        if set(runs) != set(self.inlet.ended):
            self.inlet.ended = {run: self.inlet.ended.get(run, at) for run in runs}
            self.canvas.inbox = None
            self.arbiter.ownership.look_by(at)
            self.aim()


class Route(Part):
    reader: Reader


class Router:
    """Owns one protocol's table."""

    def __init__(self, protocol: Protocol, key: slice, stage: Stage) -> None:
        """`key` is the bytes that tell one sender's packets apart."""
        self.table = Table(key.start, key.stop, self._show)
        self._protocol, self._key, self._stage = protocol, key, stage

    def put(self, stream: NumberedStream, shape: Shape, datagram: Datagram, count: int = 0, lost: int = 0) -> None:
        """Hands the table a packet with `count` levels after its header, and has it place the next like it."""
        data, address, port, now = datagram
        mask, number_at, number_bits = shape
        stream.expect(data, mask, number_at=number_at, number_bits=number_bits, levels_at=len(mask), count=count)
        if (stream.address, stream.listed_as) != (address, data[self._key]):
            self.unlist(stream)
            stream.address, stream.listed_as = address, data[self._key]
            listed = self.table.index.setdefault(address, {})
            listed[stream.listed_as] = (*listed.get(stream.listed_as, ()), stream)
        self.table.put(stream, data, port, lost, now)

    def unlist(self, stream: NumberedStream) -> None:
        """Its next packet goes to the rules."""
        key, stream.listed_as = stream.listed_as, None
        if key is not None:
            listed = self.table.index[stream.address]
            listed[key] = tuple(each for each in listed[key] if each is not stream)
            if not listed[key]:
                del listed[key]
            if not listed:
                del self.table.index[stream.address]

    def unlist_all(self) -> None:
        for stream in [each for listed in self.table.index.values() for same in listed.values() for each in same]:
            self.unlist(cast(NumberedStream, stream))

    def connect(
        self, stream: Stream, sender: Sender, key: PartKey, readers: Iterable[Reader], names: Mapping[str, str]
    ) -> None:
        """After a reload, `names` has each output's former one, and what was under way goes on."""
        before = cast(tuple[Route, ...], stream.parts)
        old, routes = {route.reader.arbiter.output.name: route for route in before}, []
        for reader in readers:
            output = reader.arbiter.output
            former = old.get(names.get(output.name, ""))
            feed = self._feed(sender, reader.arbiter, former)
            route = former if former and former.feed is feed else Route(stream, feed)
            route.reader, route.latest_wins = reader, output.merge == "ltp"
            route.size = sum(run.stop - run.start for run in reader.inlet.runs)
            if route is not former:
                feed.attach(route, key)
                # A new reader goes on from another's levels. One that has lost this source must not get it back.
                if model := former or next((each for each in before if each.shown), None):
                    route.shown = model.shown
                if any(each.is_pending for each in before):
                    self.table.hold(route)
            reader.inlet.parts = (*reader.inlet.parts, route)
            reader.aim()
            self._stage.touch(reader.arbiter)
            routes.append(route)
        stream.parts = tuple(routes)
        for route in before:
            if route not in routes:
                cast(LearningFeed, route.feed).detach(route)
                route.rivals = ()

    def disconnect(self, stream: NumberedStream) -> None:
        self.unlist(stream)
        for route in cast(tuple[Route, ...], stream.parts):
            cast(LearningFeed, route.feed).detach(route)
            route.reader.inlet.parts = tuple(part for part in route.reader.inlet.parts if part is not route)
            route.reader.aim()
            route.rivals = ()
            self._stage.touch(route.reader.arbiter)
        stream.parts = ()

    def resize(self, sender: Sender) -> None:
        """After a reload, once its streams are connected."""
        for device, feed in sender.feeds.items():
            feed.resize(self._stage.size(device, self._protocol))

    def _feed(self, sender: Sender, arbiter: Arbiter, former: Route | None) -> LearningFeed:
        device = self._stage.device_of(arbiter)
        if device not in sender.feeds:
            is_free = former and former.feed not in sender.feeds.values()
            feed = sender.feeds[device] = cast(LearningFeed, former.feed) if former and is_free else LearningFeed()
            feed.resize(self._stage.size(device, self._protocol))
        return sender.feeds[device]

    def _show(self, parts: list[Part], arrived: float, now: float) -> None:
        shown: dict[Arbiter, None] = {}
        for route in cast(list[Route], parts):
            arbiter, canvas, inlet = route.reader
            address = cast(NumberedStream, route.stream).address
            self._stage.touch(arbiter)
            if arbiter.take(canvas, inlet, address, now):
                shown[arbiter] = None
            elif inlet.segments and route is route.stream.parts[-1] and not _has_a_segment(route.stream):
                self._stage.count_drop(self._protocol, Drop.OUTPUT_BUSY, address, now)
        for arbiter in shown:
            self._stage.show_live(arbiter, arrived, now)


def _has_a_segment(stream: Stream) -> bool:
    readers = (route.reader for route in cast(tuple[Route, ...], stream.parts))
    return any(inlet.segments & arbiter.ownership.owned_by(canvas.owner) for arbiter, canvas, inlet in readers)
