"""Packets and time in, events out. The caller owns the sockets and the clock:

receive() each packet, tick() at next_deadline(), and after any call act on what take_events() gives.
"""

import functools
from collections.abc import Callable, Mapping
from ipaddress import IPv4Address, IPv4Network
from math import inf

from bridge.engine.events import Event, Inbox, Join, Layer, Picture
from bridge.engine.frames import Table
from bridge.engine.inputs.artnet import ArtnetInput
from bridge.engine.inputs.ddp import DdpInput
from bridge.engine.inputs.sacn import SacnInput
from bridge.engine.inputs.survey import Survey
from bridge.engine.inputs.unpatched import Unpatched, UnpatchedLog
from bridge.engine.merge.router import Datagram
from bridge.engine.merge.universe import Universe
from bridge.engine.show.arbiter import Arbiter
from bridge.engine.show.carry import carry_over, former_names
from bridge.engine.show.patch import Patch
from bridge.engine.show.stage import DESK, Stage, outputs_of
from bridge.model import Config
from bridge.pixels.patterns import Override
from bridge.protocols import Drop, DropError, Protocol, artnet, ddp, sacn

Question = artnet.Poll | ddp.Query


class Engine:
    """Decides what every output shows. Others read its parts, and change them only through its methods."""

    def __init__(self, config: Config) -> None:
        self.on_change: Callable[[], None] = lambda: None  # called when a change from outside may have left events
        self.inbox_of: Callable[[str], Inbox | None] = lambda output: None
        self._stage, self._unpatched, self._survey = Stage(), UnpatchedLog(), Survey()
        self.artnet = ArtnetInput(self._stage, self._unpatched, config.network)
        self.sacn = SacnInput(self._stage, self._unpatched, config.network)
        self.ddp = DdpInput(self._stage, self._unpatched, config.network)
        self._inputs = self.artnet, self.sacn, self.ddp
        self.tables: dict[Protocol, Table] = {
            "artnet": self.artnet.router.table,
            "sacn": self.sacn.router.table,
            "ddp": self.ddp.router.table,
        }
        self.dropped = self._stage.dropped
        self.count_drop = self._stage.count_drop
        self._patch(config, -inf, {})

    @property
    def packets(self) -> dict[Protocol, int]:
        return {protocol: table.packets for protocol, table in self.tables.items()}

    @property
    def universes(self) -> dict[tuple[Protocol, int], Universe]:
        inputs: dict[Protocol, ArtnetInput | SacnInput] = {"artnet": self.artnet, "sacn": self.sacn}
        return {(protocol, n): each for protocol, dmx in inputs.items() for n, each in dmx.universes.items()}

    @property
    def desk_heard(self) -> float:
        """When the control channels last arrived."""
        canvases = self._stage.arbiters[DESK].canvases.values() if self.config.control else ()
        return max((inlet.origin.heard for each in canvases for inlet in each.inlets.values()), default=-inf)

    def receive(self, protocol: Protocol, data: bytes, address: str, now: float, port: int = 0) -> Question | None:
        """Returns a question that the caller should answer, if the packet was one."""
        if self.tables[protocol].offer(data, address, port, now):
            return None
        return self.decide(protocol, Datagram(data, address, port, now))

    def decide(self, protocol: Protocol, datagram: Datagram) -> Question | None:
        """The second half of receive(), for a reader that offers packets to the table itself."""
        try:
            if not self.allows(datagram.address):
                raise DropError(Drop.NOT_ALLOWED)
            if protocol == "sacn":
                self._decide_sacn(sacn.parse(datagram.data), datagram)
                return None
            packet = artnet.parse(datagram.data) if protocol == "artnet" else ddp.parse(datagram.data)
            if isinstance(packet, Question):
                return packet
            if isinstance(packet, ddp.Block):
                self.ddp.receive(packet, datagram)
            else:
                self.artnet.receive(packet, datagram)
        except DropError as error:
            self.count_drop(protocol, error.reason, datagram.address, datagram.at)
        return None

    def next_deadline(self) -> float:
        dues = [arbiter.due for arbiter in self._stage.arbiters.values()]
        dues += [table.due for table in self.tables.values()]
        return min(self.artnet.due, self.sacn.due, self.ddp.due, self._survey.due, *dues)

    def tick(self, now: float) -> None:
        # In this order, so that a stream's last frame comes before its loss.
        for table in self.tables.values():
            table.tick(now)
        for rules in self._inputs:
            rules.tick(now)
        for arbiter in self._stage.arbiters.values():
            if now >= arbiter.due:
                changed, lost = arbiter.tick(now)
                self._stage.touch(arbiter)
                if lost:
                    self.artnet.forget(arbiter, lost, now)
                    self.sacn.forget(arbiter, lost, now)
                if changed or arbiter.output.name == DESK:
                    self._stage.show(arbiter, now)
        if self._survey.tick(now):
            self._stage.events.append(Join(None))

    def take_events(self) -> list[Event]:
        """Oldest first. The caller acts on them before it gives the engine another packet."""
        return self._stage.take_events(self.inbox_of)

    def reconfigure(self, config: Config, now: float, patches: Mapping[str, Patch] | None = None) -> None:
        """Keeps sources, counters and the picture. Every output gets a frame in its new layout."""
        self._unpatched.clear()
        self._patch(config, now, patches or {})
        for arbiter in self._stage.arbiters.values():
            self._stage.show(arbiter, now)
        self.on_change()

    def set_override(self, output: str, override: Override | None, now: float) -> None:
        """None hands the output back."""
        if self.arbiters[output].set_override(override):
            self._stage.show(self.arbiters[output], now)
        self.on_change()

    def play(self, layer: Layer, pictures: Mapping[str, Picture], now: float) -> None:
        """A sequence's next frame, by output. The layer ends on the outputs that are left out."""
        for name, arbiter in self.arbiters.items():
            if arbiter.play(layer, pictures.get(name)):
                self._stage.show(arbiter, now)
        self.on_change()

    def tap(self, tapped: bool) -> None:
        """Starts or stops the Received events."""
        self._stage.tapped = tapped
        for arbiter in self.arbiters.values():
            self._stage.touch(arbiter)
        self.on_change()

    def survey(self, now: float) -> None:
        """Somebody is looking for consoles, so more of sACN's multicast groups are worth joining for a while."""
        if self._survey.prolong(now):
            self._stage.events.append(Join(None))
        self.on_change()

    def groups(self) -> set[int]:
        """The sACN universes whose multicast groups are needed."""
        return self.sacn.groups() | self._survey.groups

    def showing(self, output: str) -> set[str]:
        return self.arbiters[output].showing

    def live_channels(self, output: str) -> bytes:
        return self.arbiters[output].live_channels()

    def unpatched(self, now: float) -> list[Unpatched]:
        return self._unpatched.recent(now)

    def ddp_blocks(self, address: str, now: float) -> dict[int, int]:
        """The length at each offset that this sender sends and some output reads."""
        host = self.ddp.hosts.get(address)
        return dict(key for key in host.sent(now) if host.blocks[key].parts) if host else {}

    def allows(self, address: str) -> bool:
        return self._allows is None or self._allows(address)

    def _decide_sacn(self, packet: sacn.Data | sacn.Sync | sacn.Discovery, datagram: Datagram) -> None:
        if not isinstance(packet, sacn.Discovery):
            return self.sacn.receive(packet, datagram)
        if self._survey.hear(packet):
            self._stage.events.append(Join(None))
        raise DropError(Drop.UNSUPPORTED)

    def _patch(self, config: Config, now: float, patches: Mapping[str, Patch]) -> None:
        self.config, self.patched_at = config, now
        self._allows = _allow_list(config.network.allow) if config.network.allow else None
        old = self._stage.arbiters
        new = {each.name: Arbiter(each, patches.get(each.name) or Patch(each)) for each in outputs_of(config)}
        self.arbiters = {name: arbiter for name, arbiter in new.items() if name != DESK}
        names = former_names({name: each for name, each in old.items() if name != DESK}, self.arbiters) | {DESK: DESK}
        for arbiter in old.values():
            arbiter.ownership.look()
        self._stage.set_arbiters(new)
        for rules in self._inputs:
            rules.patch(config.network, names, now)
        if old:
            carry_over(old, new, names, now)


def _allow_list(networks: tuple[IPv4Network, ...]) -> Callable[[str], bool]:
    @functools.lru_cache(maxsize=1024)
    def allows(sender: str) -> bool:
        address = IPv4Address(sender)
        return any(address in network for network in networks)

    return allows
