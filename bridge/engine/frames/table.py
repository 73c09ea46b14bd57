"""Finds a packet's stream, adds it to the frames that it belongs to, and hands on those that end."""

from collections.abc import Callable, Iterable
from math import inf

from bridge.engine.frames.feed import Feed
from bridge.engine.frames.part import Outlet, Part
from bridge.engine.frames.stream import Stream


class Table:
    def __init__(self, key_start: int, key_stop: int, show: Callable[[list[Part], float, float], None]) -> None:
        """`show` gets the parts just written to outlets without an inbox, when the last arrived, and the time."""
        # By the sender's address, and then by the packet's bytes from key_start to key_stop. The rules fill it.
        self.index: dict[str, dict[bytes, tuple[Stream, ...]]] = {}
        self.packets = 0
        self._key, self._show = slice(key_start, key_stop), show
        self._waiting: dict[Feed, None] = {}  # those that may have something pending
        self._written: list[Part] = []
        self._arrived = -inf

    @property
    def due(self) -> float:
        return min([feed.due for feed in self._waiting], default=inf)

    def offer(self, packet: bytes, address: str, port: int, now: float, /) -> bool:
        """Counts the packet. False if the table cannot place it, and the rules must see it."""
        self.packets += 1
        streams = self.index.get(address)
        for stream in streams.get(packet[self._key], ()) if streams else ():
            if stream.matches(packet):
                lost = stream.lost_before(packet, now)
                if lost is None:
                    return False
                stream.placed += 1
                stream.gaps += lost > 0
                self.put(stream, packet, port, lost, now)
                return True
        return False

    def put(self, stream: Stream, packet: bytes, port: int, lost: int, now: float, /) -> None:
        """Takes a packet of the shape that the stream expects."""
        parts = stream.parts
        for part in parts:
            if part.feed.ends_before(part, lost, now):
                self._end(part.feed, now)
        if self._written:
            self._post(now)
        stream.keep(packet, self.packets, port, lost, now)
        if (gate := stream.gate) and gate.until == inf:
            gate.until = now + gate.timeout
        for part in parts:
            part.feed.add(part, lost, now)
            self._waiting[part.feed] = None
        for part in parts:
            if part.feed.is_complete():
                self._end(part.feed, now)
        if stream.opens and stream.pushed:
            self._sync(stream, now)
        if self._written:
            self._post(now)

    def tick(self, now: float, /) -> None:
        for feed in list(self._waiting):
            if not feed.pending:
                del self._waiting[feed]
            elif now >= feed.due:
                self._end(feed, now)
        self._post(now)

    def hold(self, part: Part, /) -> None:
        """Has the part shown with its feed's next frame."""
        part.feed.hold(part)
        self._waiting[part.feed] = None

    def repeat(self, parts: Iterable[Part], now: float, /) -> None:
        """Shows parts again because their merge has changed: with the open frame, if there is one."""
        feeds: dict[Feed, None] = {}
        for part in parts:
            self.hold(part)
            feeds[part.feed] = None
        for feed in feeds:
            if not feed.is_open and feed.is_free(now):
                self._release(feed, now)
        self._post(now)

    def flush(self, feed: Feed, now: float, /) -> None:
        """Shows what is pending, whatever it waits for."""
        feed.close(now)
        self._release(feed, feed.heard)
        self._post(now)

    def _end(self, feed: Feed, now: float) -> None:
        feed.close(now)
        if feed.is_free(now):
            self._release(feed, feed.heard)

    def _sync(self, stream: Stream, now: float) -> None:
        for gate in stream.opens:
            gate.until = inf if gate.counts_from_data else now + gate.timeout
        for feed in list(self._waiting):
            if feed.gate in stream.opens and feed.sync(now):
                self._release(feed, now)
            # One gate's feeds are for different devices, whose writers may as well be waking up meanwhile.
            if len(stream.opens) == 1:
                self._post(now)

    def _release(self, feed: Feed, arrived: float) -> None:
        if written := [part for part in feed.release() if part.write()]:
            self._written += written
            self._arrived = max(self._arrived, arrived)
        self._waiting.pop(feed, None)

    def _post(self, now: float) -> None:
        """Each outlet gets one frame, however many feeds have written to it."""
        written, arrived = self._written, self._arrived
        self._written, self._arrived = [], -inf
        outlets: dict[Outlet, None] = {part.outlet: None for part in written if part.outlet}
        inboxes = [(outlet.inbox, outlet.channels) for outlet in outlets if outlet.inbox]
        for inbox, channels in inboxes:
            inbox.stage(channels, arrived)
        for inbox, _ in inboxes:
            inbox.commit()
        if len(inboxes) < len(outlets):
            self._show([part for part in written if part.outlet and not part.outlet.inbox], arrived, now)
