"""Drives the engine from the event loop: reads the sockets, keeps its one timer, and passes its frames on."""

import asyncio
import logging
import socket
from collections.abc import Callable
from math import inf
from time import monotonic

from bridge.engine.engine import Engine
from bridge.engine.feed import QUIET_SECONDS
from bridge.net.datagrams import BATCH, Datagrams, open_reader
from bridge.net.responder import Responder
from bridge.pixels.layout import Frame
from bridge.protocols import Drop, Protocol
from bridge.ratelimit import Bucket

_BATCHES_BEFORE_TICK = 16
_LONGEST_PACKET: dict[Protocol, int] = {"artnet": 1500, "sacn": 1500, "ddp": 65535}

log = logging.getLogger(__name__)


class Pump:
    def __init__(
        self, engine: Engine, responder: Responder, show: Callable[[str, Frame], None], rejoin: Callable[[], None]
    ) -> None:
        """`rejoin` is called when the multicast groups that are needed may have changed."""
        self.listeners: dict[Protocol, socket.socket] = {}
        self._readers: dict[Protocol, Callable[[], Datagrams]] = {}
        self._engine, self._responder, self._show, self._rejoin = engine, responder, show, rejoin
        self._loop = asyncio.get_running_loop()
        self._timer: asyncio.TimerHandle | None = None
        self._timer_at = inf
        self._tracebacks = Bucket(burst=3, per_second=1 / 600)

    def listen(self, listeners: dict[Protocol, socket.socket]) -> None:
        for listener in self.listeners.values():
            self._loop.remove_reader(listener.fileno())
        self.listeners = listeners
        self._readers = {p: open_reader(listener, _LONGEST_PACKET[p]) for p, listener in listeners.items()}
        for protocol, listener in listeners.items():
            self._loop.add_reader(listener.fileno(), self._on_readable, protocol)

    def close(self) -> None:
        self.listen({})
        self._set_timer(inf)

    def flush(self) -> None:
        """Passes on whatever the engine has ready. Call it after changing the engine from outside."""
        engine = self._engine
        if engine.agenda.frames:
            for name, frame in engine.take_frames():
                self._show(name, frame)
        if engine.agenda.sync_changed:
            engine.agenda.sync_changed = False
            self._rejoin()
        deadline = engine.next_deadline()
        # A timer that is a little early finds nothing to do, which is cheaper than moving it for each packet.
        if not self._timer_at <= deadline <= self._timer_at + QUIET_SECONDS:
            self._set_timer(deadline)

    def _on_readable(self, protocol: Protocol) -> None:
        self._read(protocol)
        self.flush()

    def _read(self, protocol: Protocol) -> Datagrams:
        datagrams, now, receive = self._readers[protocol](), monotonic(), self._engine.receive
        for data, sender in datagrams:
            try:
                if question := receive(protocol, data, sender[0], now):
                    self._responder.answer(question, sender, self.listeners[protocol], now)
            except Exception:
                self._engine.count_drop(protocol, Drop.INTERNAL_ERROR, sender[0], now)
                if self._tracebacks.take(now):
                    log.exception("a packet hit a bug; please report it: %s", data[:700].hex())
        return datagrams

    def _on_timer(self) -> None:
        self._timer, self._timer_at = None, inf
        now = monotonic()
        # If we were the ones who stalled, the rest of a frame is in the socket, and the stream was not quiet.
        for protocol in self.listeners:
            for _ in range(_BATCHES_BEFORE_TICK):
                if len(self._read(protocol)) < BATCH:
                    break
        try:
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
