"""Keeps the sockets and multicast groups in step with the config and with the machine's interfaces."""

import asyncio
import contextlib
import socket
from collections.abc import Callable, Mapping
from math import inf
from time import monotonic

from bridge.common.errors import ExhaustedError
from bridge.common.threads import in_thread
from bridge.engine.engine import Engine
from bridge.model import Config
from bridge.net.interfaces import Interface, arp_rivals, list_interfaces, open_change_socket
from bridge.net.multicast import Membership
from bridge.net.ports import Ports, list_holders
from bridge.net.pump import Pump
from bridge.net.responder import Asker, Responder
from bridge.net.sockets import CROWD, ask_for_buffer, buffer_for, packets_per_frame
from bridge.pixels.layout import Frame
from bridge.protocols import TITLES, Drop, Protocol

_POLL_SECONDS = 5.0
_POLL_SECONDS_WITH_NOTICES = 60.0  # while all is well
_NEWCOMER_SECONDS = 0.5  # between looks at who shares our ports
_ECHO_SECONDS = 2.0
_PAUSE_SECONDS = 0.1  # between updates, however fast things change


class Network:
    """The service's side of the network: its ports, its multicast groups and the pump that reads them."""

    def __init__(self, config: Config, engine: Engine, show: Callable[[Mapping[str, Frame]], None]) -> None:
        self._config, self._engine = config, engine
        self._changed = asyncio.Event()
        self._responder = Responder(engine)
        self.pump = Pump(engine, self._responder, show, self._on_join)
        self._membership = Membership()
        self._ports = Ports(self._on_unused_protocol)
        self._groups: set[int] = set()
        self._socket_problems: list[str] = []
        self._group_problems: list[str] = []

    @property
    def problems(self) -> list[str]:
        return self._socket_problems + self._group_problems

    @property
    def listening(self) -> bool:
        return self._config.protocols <= {protocol for protocol, _ in self._ports.listeners}

    @property
    def interfaces(self) -> list[Interface]:
        """Those that data may arrive on."""
        return self._responder.interfaces

    def kernel_drops(self, protocol: Protocol) -> int:
        return self._ports.kernel_drops(protocol)

    def reserving(self, config: Config) -> contextlib.AbstractContextManager[None]:
        """Opens the ports that a config needs, and gives the new ones back if the block fails."""
        return self._ports.reserving(config)

    def apply(self, config: Config) -> None:
        self._config, self._responder.name = config, config.name
        self._bind()
        self._changed.set()

    async def refresh(self) -> None:
        if self._ports.is_behind(self._config):
            self._bind()
        self._groups = self._engine.groups()
        self._responder.interfaces, self._group_problems = await in_thread(
            self._join, self._config.network.interface, self._groups
        )

    async def watch(self) -> None:
        loop = asyncio.get_running_loop()
        if notices := open_change_socket():
            loop.add_reader(notices.fileno(), self._on_notice, notices)
        newcomers = asyncio.create_task(self._stay_ahead_of_newcomers())
        try:
            while True:
                seconds = _POLL_SECONDS_WITH_NOTICES if notices and not self.problems else _POLL_SECONDS
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(seconds):
                        await self._changed.wait()
                self._changed.clear()
                try:
                    await self.refresh()
                except ExhaustedError:
                    self._changed.set()  # to try again
                await asyncio.sleep(_PAUSE_SECONDS)
        finally:
            newcomers.cancel()
            if notices:
                loop.remove_reader(notices.fileno())
                notices.close()

    def close(self) -> None:
        self.pump.close()
        self._responder.close()
        self._ports.close()
        self._membership.close()

    async def _stay_ahead_of_newcomers(self) -> None:
        """A newer socket with SO_REUSEPORT, as olad's, takes all unicast whatever its rank. So ours are opened anew."""
        known: set[int] = set()
        opened_at = -inf
        while True:
            if self._config.network.share_ports and (others := await self._strangers()) is not None:
                # Another bridge answers by doing the same, and the two must not go on taking turns.
                echo = len(others) <= len(known) and monotonic() - opened_at < _ECHO_SECONDS
                if others - known and not echo and self._config.network.share_ports:
                    self._bind(afresh=True)
                    opened_at = monotonic()
                known = others
            await asyncio.sleep(_NEWCOMER_SECONDS)

    async def _strangers(self) -> set[int] | None:
        """The other programs' sockets on our ports. None if they cannot be listed just now."""
        ports = {self._config.network.ports[protocol] for protocol in self._config.protocols}
        try:
            return self._ports.strangers_among(await in_thread(list_holders, ports))
        except ExhaustedError:
            return None

    def _on_notice(self, notices: socket.socket) -> None:
        with contextlib.suppress(OSError):
            notices.recv(65536)
        self._changed.set()

    def _on_unused_protocol(self, protocol: Protocol, data: bytes, sender: Asker, spare: socket.socket) -> None:
        """Such a packet changes no output, but it is counted and explained, or answered if it is a question."""
        now = monotonic()
        try:
            if question := self._engine.receive(protocol, data, sender[0], now):
                self._responder.answer(question, sender, spare, now)
        except Exception:
            self._engine.count_drop(protocol, Drop.INTERNAL_ERROR, sender[0], now)

    def _on_join(self, universe: int | None) -> None:
        if universe not in self._groups:
            self._changed.set()

    def _join(self, name: str | None, groups: set[int]) -> tuple[list[Interface], list[str]]:
        try:
            interfaces = list_interfaces()
        except OSError as error:
            return [], [f"cannot list the network interfaces ({error.strerror}), so multicast may not arrive"]
        usable = [each for each in interfaces if each.up and (each.name == name if name else each.addresses)]
        problems = self._membership.update(usable, groups)
        if name and not usable:
            others = ", ".join(each.name for each in interfaces if each.up and each.name != name)
            problems.append(
                f'interface "{name}" is missing or down, so nothing arrives until it is up; up now: {others}'
            )
        elif name and not usable[0].linked:
            problems.append(f'interface "{name}" has no link, so nothing arrives; check its cable, switch or Wi-Fi')
        elif name and (rivals := arp_rivals(usable[0], interfaces)):
            problems.append(
                f'{rivals[0]} is on the same network as interface "{name}", so unicast may arrive there and be '
                f"ignored; switch {rivals[0]} off, or run `sudo sysctl -w net.ipv4.conf.all.arp_ignore=1`"
            )
        return usable, problems

    def _bind(self, afresh: bool = False) -> None:
        layouts = [arbiter.layout for arbiter in self._engine.arbiters.values()]
        packets = {protocol: packets_per_frame(layouts, protocol) for protocol in self._config.protocols}
        self.pump.listen([])
        self._ports.apply(self._config, afresh)
        self.pump.listen(self._ports.listeners, {protocol for protocol in packets if packets[protocol] > CROWD})
        self._socket_problems = list(self._ports.problems)
        for protocol, listener in self._ports.listeners:
            ask_for_buffer(listener, buffer_for(packets[protocol]).wanted)
        for protocol, listener in dict(self._ports.listeners).items():
            needed, wanted = buffer_for(packets[protocol])
            if listener.getsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF) < 2 * needed:
                self._socket_problems.append(
                    f"the {TITLES[protocol]} socket's buffer is too small for this many pixels, so packets may be "
                    f"lost; run `sudo sysctl -w net.core.rmem_max={wanted}` and restart"
                )
