"""Drives the engine from the event loop: reads the sockets, keeps its one timer, and acts on its events."""

import asyncio
import functools
import logging
import socket
from collections.abc import Callable, Collection, Mapping
from math import inf
from time import monotonic

from bridge.common.ratelimit import Bucket
from bridge.engine.engine import Engine
from bridge.engine.events import Desk, Join, Show, Tap
from bridge.engine.merge.router import Datagram
from bridge.net.datagrams import Receiver, fastest_receiver
from bridge.net.responder import Responder
from bridge.pixels.layout import Frame
from bridge.protocols import Drop, Protocol

_BATCHES_BEFORE_TICK = 64
_REST_SECONDS = 0.001
_LONGEST_PACKET: dict[Protocol, int] = {"artnet": 1500, "sacn": 1500, "ddp": 65535}

log = logging.getLogger(__name__)


class Pump:
    """The engine's one adapter to sockets and the clock."""

    def __init__(
        self,
        engine: Engine,
        responder: Responder,
        show: Callable[[Mapping[str, Frame]], None],
        join: Callable[[int | None], None],
    ) -> None:
        """`join` is called with a universe whose multicast group is needed, or None if any may have changed."""
        self.on_desk: Callable[[Desk], None] = lambda desk: None
        self._engine, self._responder, self._show, self._join = engine, responder, show, join
        self._receivers: dict[socket.socket, Receiver] = {}
        self._tap: Tap | None = None
        self._loop = asyncio.get_running_loop()
        self._timer: asyncio.TimerHandle | None = None
        self._timer_at = inf
        self._tracebacks = Bucket(burst=3, per_second=1 / 600)
        engine.on_change = self._flush_soon

    def listen(self, listeners: list[tuple[Protocol, socket.socket]], crowded: Collection[Protocol] = ()) -> None:
        """A `crowded` protocol is read once a millisecond: waking for each packet costs more than the packet."""
        for listener, receiver in self._receivers.items():
            self._loop.remove_reader(listener.fileno())
            if receiver.alarm is not None:
                self._loop.remove_reader(receiver.alarm)
        self._receivers = {}
        for protocol, listener in listeners:
            receiver = self._receivers[listener] = fastest_receiver()(
                listener,
                _LONGEST_PACKET[protocol],
                self._engine.tables[protocol],
                decide=functools.partial(self._decide, protocol, listener),
                attend=self.flush,
                fail=functools.partial(self._report, protocol),
            )
            if receiver.alarm is not None:
                self._loop.add_reader(receiver.alarm, self._on_alarm, receiver)
            if protocol in crowded:
                self._watch_crowded(listener, receiver)
            else:
                self._loop.add_reader(listener.fileno(), receiver.read)
        if listeners:
            self._flush_soon()  # the old receivers took their alarms with them

    def tap(self, callback: Tap | None) -> None:
        """Has each live frame passed to `callback`, with its output's name and the time."""
        self._tap = callback
        self._engine.tap(callback is not None)

    def close(self) -> None:
        self._engine.on_change = lambda: None
        self.listen([])
        self._set_timer(inf)

    def flush(self) -> None:
        """Acts on whatever the engine has ready."""
        frames = {}
        for event in self._engine.take_events():
            if isinstance(event, Show):
                frames[event.output] = event.frame
            elif isinstance(event, Join):
                self._join(event.universe)
            elif isinstance(event, Desk):
                self.on_desk(event)
            elif self._tap:
                self._tap(event.output, event.channels, event.at)
        if frames:
            self._show(frames)
        # A timer that is early finds nothing to do, which is cheaper than moving it for each packet.
        if (deadline := self._engine.next_deadline()) < self._timer_at:
            self._set_timer(deadline)

    def _flush_soon(self) -> None:
        """Not at once, so that changes made in one step of the loop reach the LEDs as one picture."""
        self._loop.call_soon(self.flush)

    def _watch_crowded(self, listener: socket.socket, receiver: Receiver) -> None:
        if self._receivers.get(listener) is receiver:
            self._loop.add_reader(listener.fileno(), self._read_crowded, listener, receiver)

    def _read_crowded(self, listener: socket.socket, receiver: Receiver) -> None:
        if not receiver.read():
            self._loop.remove_reader(listener.fileno())
            self._loop.call_later(_REST_SECONDS, self._watch_crowded, listener, receiver)

    def _decide(
        self, protocol: Protocol, listener: socket.socket, data: bytes, address: str, port: int, now: float
    ) -> None:
        if question := self._engine.decide(protocol, Datagram(data, address, port, now)):
            self._responder.answer(question, (address, port), listener, now)

    def _report(self, protocol: Protocol, data: bytes, address: str, error: Exception) -> None:
        now = monotonic()
        self._engine.count_drop(protocol, Drop.INTERNAL_ERROR, address, now)
        if self._tracebacks.take(now):
            log.error("a packet hit a bug; please report it: %s", data[:700].hex(), exc_info=error)

    def _on_alarm(self, receiver: Receiver) -> None:
        receiver.silence()
        self._tick()

    def _on_timer(self) -> None:
        self._timer, self._timer_at = None, inf
        self._tick()

    def _tick(self) -> None:
        now = monotonic()
        try:
            if now >= self._engine.next_deadline():
                # If we were the ones who stalled, the rest of a frame is in the socket, and the stream was not quiet.
                for receiver in self._receivers.values():
                    for _ in range(_BATCHES_BEFORE_TICK):
                        if not receiver.read():
                            break
                self._engine.tick(now)
        finally:
            self.flush()

    def _set_timer(self, deadline: float) -> None:
        if self._timer:
            self._timer.cancel()
        self._timer, self._timer_at = None, deadline
        if deadline < inf:
            # uvloop rounds to milliseconds, and would otherwise wake us just before the deadline.
            self._timer = self._loop.call_later(max(0, deadline - monotonic()) + 0.001, self._on_timer)
