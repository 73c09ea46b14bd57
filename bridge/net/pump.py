"""Drives the engine from the event loop: reads the sockets, keeps its one timer, and acts on its events."""

import asyncio
import logging
import socket
from collections.abc import Callable, Collection, Mapping
from math import inf
from time import monotonic
from typing import NamedTuple

from bridge.common.ratelimit import Bucket
from bridge.engine.engine import Engine
from bridge.engine.events import Desk, Join, Show
from bridge.engine.frames.rhythm import QUIET_SECONDS
from bridge.net.datagrams import BATCH, Datagrams, read_batch
from bridge.net.responder import Responder
from bridge.pixels.layout import Frame
from bridge.protocols import Drop, Protocol

_BATCHES_BEFORE_TICK = 64
_REST_SECONDS = 0.001
_LONGEST_PACKET: dict[Protocol, int] = {"artnet": 1500, "sacn": 1500, "ddp": 65535}

Tap = Callable[[str, bytes, float], None]

log = logging.getLogger(__name__)


class _Inlet(NamedTuple):
    protocol: Protocol
    listener: socket.socket
    crowded: bool


class Pump:
    """The engine's one adapter to sockets and the clock."""

    def __init__(
        self,
        engine: Engine,
        responder: Responder,
        show: Callable[[Mapping[str, Frame]], None],
        join: Callable[[int], None],
    ) -> None:
        """`join` is called with a universe whose multicast group is needed."""
        self._engine, self._responder, self._show, self._join = engine, responder, show, join
        self._inlets: list[_Inlet] = []
        self._tap: Tap | None = None
        self._loop = asyncio.get_running_loop()
        self._timer: asyncio.TimerHandle | None = None
        self._timer_at = inf
        self._tracebacks = Bucket(burst=3, per_second=1 / 600)
        self.on_desk: Callable[[Desk], None] = lambda desk: None
        # Not at once, so that changes made in one step of the loop reach the LEDs as one picture.
        engine.on_change = self._flush_soon

    def listen(self, listeners: list[tuple[Protocol, socket.socket]], crowded: Collection[Protocol] = ()) -> None:
        """A `crowded` protocol is read once a millisecond: waking for each packet costs more than the packet."""
        for inlet in self._inlets:
            self._loop.remove_reader(inlet.listener.fileno())
        self._inlets = [_Inlet(p, each, p in crowded) for p, each in listeners]
        for inlet in self._inlets:
            self._watch(inlet)

    def tap(self, callback: Tap | None) -> None:
        """Has each live frame passed to `callback`, with its output's name and the time."""
        self._tap = callback
        self._engine.tap(callback is not None)
        self.flush()

    def close(self) -> None:
        self._engine.on_change = lambda: None
        self.listen([])
        self._set_timer(inf)

    def flush(self) -> None:
        """Acts on whatever the engine has ready."""
        self._act()
        deadline = self._engine.next_deadline()
        # A timer that is a little early finds nothing to do, which is cheaper than moving it for each packet.
        if not self._timer_at <= deadline <= self._timer_at + QUIET_SECONDS:
            self._set_timer(deadline)

    def _flush_soon(self) -> None:
        self._loop.call_soon(self.flush)

    def _act(self) -> None:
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

    def _watch(self, inlet: _Inlet) -> None:
        if inlet in self._inlets:
            self._loop.add_reader(inlet.listener.fileno(), self._on_readable, inlet)

    def _on_readable(self, inlet: _Inlet) -> None:
        datagrams = read_batch(inlet.listener, _LONGEST_PACKET[inlet.protocol])
        if inlet.crowded and len(datagrams) < BATCH:
            self._loop.remove_reader(inlet.listener.fileno())
            self._loop.call_later(_REST_SECONDS, self._watch, inlet)
        if datagrams:
            self._receive(inlet, datagrams)
            self.flush()

    def _receive(self, inlet: _Inlet, datagrams: Datagrams) -> None:
        engine, protocol, now = self._engine, inlet.protocol, monotonic()
        for data, sender in datagrams:
            try:
                if question := engine.receive(protocol, data, sender[0], now):
                    self._responder.answer(question, sender, inlet.listener, now)
                if engine.has_events:
                    self._act()
            except Exception:
                engine.count_drop(protocol, Drop.INTERNAL_ERROR, sender[0], now)
                if self._tracebacks.take(now):
                    log.exception("a packet hit a bug; please report it: %s", data[:700].hex())

    def _on_timer(self) -> None:
        self._timer, self._timer_at = None, inf
        now = monotonic()
        if now < (deadline := self._engine.next_deadline()):
            self._set_timer(deadline)
            return
        try:
            # If we were the ones who stalled, the rest of a frame is in the socket, and the stream was not quiet.
            for inlet in self._inlets:
                for _ in range(_BATCHES_BEFORE_TICK):
                    datagrams = read_batch(inlet.listener, _LONGEST_PACKET[inlet.protocol])
                    self._receive(inlet, datagrams)
                    if len(datagrams) < BATCH:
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
