"""Sends discovery replies, a few at a time so that no frame waits for them."""

import asyncio
import contextlib
import itertools
import socket
from collections.abc import Iterable
from ipaddress import IPv4Interface

from bridge.engine.engine import Engine
from bridge.net import discovery
from bridge.net.interfaces import Interface
from bridge.net.sockets import address_towards
from bridge.protocols import PORTS, Drop, Protocol, artnet, ddp

_REPLIES_AT_ONCE = 8
_PAUSE_SECONDS = 0.002

Asker = tuple[str, int]


class Responder:
    def __init__(self, engine: Engine) -> None:
        self.name = ""
        self.interfaces: list[Interface] = []
        self._engine = engine
        self._budget = discovery.ReplyBudget()
        self._count = itertools.count(1)
        self._sending: set[asyncio.Task[None]] = set()

    def answer(self, question: artnet.Poll | ddp.Query, asker: Asker, listener: socket.socket, now: float) -> None:
        protocol: Protocol = "ddp" if isinstance(question, ddp.Query) else "artnet"
        if not self._budget.admits(asker[0], now):
            return self._engine.count_drop(protocol, Drop.RATE_LIMITED, asker[0], now)
        if not discovery.is_nearby(asker[0], [address for own in self.interfaces for address in own.addresses]):
            return self._engine.count_drop(protocol, Drop.NOT_NEARBY, asker[0], now)
        identity = self._identity(asker, listener)
        if identity is None:
            return None
        if isinstance(question, ddp.Query):
            return _send(listener, discovery.ddp_reply(self._engine, identity, question), [asker])
        # The standard wants the reply on Art-Net's port; a program that shares a host with a node cannot have it.
        targets = {asker, (asker[0], PORTS["artnet"])}
        if asker[0] == str(identity.address.ip):
            targets.discard((asker[0], listener.getsockname()[1]))
        groups = discovery.poll_groups(self._engine, question)
        if not self._budget.affords(len(groups) * len(targets), now):
            return self._engine.count_drop(protocol, Drop.RATE_LIMITED, asker[0], now)
        max_fps = min(output.max_fps for output in self._engine.config.outputs)
        replies = (discovery.poll_reply(identity, n, group, max_fps, now, next(self._count)) for n, group in groups)
        task = asyncio.create_task(_send_slowly(listener, replies, targets))
        self._sending.add(task)
        return task.add_done_callback(self._sending.discard)

    def close(self) -> None:
        for task in self._sending:
            task.cancel()

    def _identity(self, asker: Asker, listener: socket.socket) -> discovery.Identity | None:
        """The address that the reply will leave from. The kernel is asked, because our list lags behind a change."""
        routed = address_towards(asker, listener)
        for interface in self.interfaces:
            for address in interface.addresses:
                if str(address.ip) == routed:
                    return discovery.Identity(self.name, address, interface.mac, address in interface.leased)
        return discovery.Identity(self.name, IPv4Interface(routed), bytes(6)) if routed else None


async def _send_slowly(listener: socket.socket, replies: Iterable[bytes], targets: set[Asker]) -> None:
    for count, reply in enumerate(replies, 1):
        _send(listener, reply, targets)
        if count % _REPLIES_AT_ONCE == 0:
            await asyncio.sleep(_PAUSE_SECONDS)


def _send(listener: socket.socket, reply: bytes, targets: Iterable[Asker]) -> None:
    for target in targets:
        with contextlib.suppress(OSError):  # the asker will ask again
            listener.sendto(reply, target)
