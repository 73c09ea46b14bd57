"""Packets and time in, events out. The caller owns the sockets and the clock:

receive() each packet, tick() at next_deadline(), and after any call act on what take_events() gives.
"""

import functools
from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from ipaddress import IPv4Address, IPv4Network
from math import inf

from bridge.engine.carry import carry_over, former_names
from bridge.engine.events import Event, Inbox, Layer, Picture
from bridge.engine.frames.feed import Sender
from bridge.engine.frames.router import Router
from bridge.engine.inputs.artnet import ArtnetInput
from bridge.engine.inputs.ddp import DdpInput
from bridge.engine.inputs.sacn import SacnInput
from bridge.engine.inputs.unpatched import Unpatched, UnpatchedLog
from bridge.engine.merge.universe import Universe
from bridge.engine.show.arbiter import Arbiter
from bridge.engine.show.patch import Patch, compile_patches
from bridge.model import Config
from bridge.pixels.patterns import Override
from bridge.protocols import PROTOCOLS, Drop, DropError, Protocol, artnet, ddp, sacn

Packet = artnet.Dmx | artnet.Sync | sacn.Data | sacn.Sync | ddp.Block
Question = artnet.Poll | ddp.Query
_ARTNET = artnet.Dmx | artnet.Sync
_PARSERS: dict[Protocol, Callable[[bytes], Packet | Question]] = {
    "artnet": artnet.parse,
    "sacn": sacn.parse,
    "ddp": ddp.parse,
}


@dataclass(slots=True)
class Dropped:
    count: int = 0
    sender: str = ""  # of the latest
    at: float = -inf


class Engine:
    """Decides what every output shows. Others read its parts, and change them only through its methods."""

    def __init__(self, config: Config) -> None:
        self.on_change: Callable[[], None] = lambda: None  # called when a change from outside may have left events
        self.inbox_of: Callable[[str], Inbox | None] = lambda output: None
        self.desk_heard = -inf  # when the control channels last arrived
        self._router, self._unpatched = Router(), UnpatchedLog()
        self.artnet = ArtnetInput(self._router, self._unpatched)
        self.sacn = SacnInput(self._router, self._unpatched)
        self.ddp = DdpInput(self._router, self._unpatched)
        self.packets = dict.fromkeys(PROTOCOLS, 0)
        self.dropped = {(protocol, reason): Dropped() for protocol in PROTOCOLS for reason in Drop}
        self._patch(config, -inf)

    @property
    def arbiters(self) -> dict[str, Arbiter]:
        return self._router.arbiters

    @property
    def universes(self) -> dict[tuple[Protocol, int], Universe]:
        return {(protocol, n): each for protocol, dmx in self._dmx().items() for n, each in dmx.universes.items()}

    @property
    def senders(self) -> list[Sender]:
        hosts = [host.sender for host in self.ddp.hosts.values()]
        return [*self.artnet.senders.values(), *self.sacn.senders.values(), *hosts]

    @property
    def has_events(self) -> bool:
        return self._router.has_events

    def receive(self, protocol: Protocol, data: bytes, address: str, now: float) -> Question | None:
        """Returns a question that the caller should answer, if the packet was one."""
        return self._decide(protocol, data, address, now)

    def next_deadline(self) -> float:
        return min(self._router.due, self.sacn.due, *(arbiter.due for arbiter in self.arbiters.values()))

    def tick(self, now: float) -> None:
        self.sacn.tick(now)
        self._router.tick(now)  # before the arbiters, so that a stream's last frame comes before its loss
        for name, arbiter in self.arbiters.items():
            if now >= arbiter.due:
                changed, lost = arbiter.tick(now)
                for protocol, dmx in self._dmx().items() if lost else ():
                    for number in arbiter.patch.pixel_universes(protocol, lost):
                        dmx.universes[number].forget(name)
                if changed:
                    self._router.show(arbiter, now)

    def take_events(self) -> list[Event]:
        """Oldest first."""
        return self._router.take_events()

    def reconfigure(self, config: Config, now: float, patches: Mapping[str, Patch] | None = None) -> None:
        """Keeps sources, counters and the picture. Every output gets a frame in its new layout."""
        self._unpatched.clear()
        self._router.take_events()
        with self._router.silenced():
            self._patch(config, now, patches)
        for arbiter in self.arbiters.values():
            self._router.show(arbiter, now)
        self.on_change()

    def set_override(self, output: str, override: Override | None, now: float) -> None:
        """None hands the output back."""
        if self.arbiters[output].set_override(override):
            self._router.show(self.arbiters[output], now)
        self.on_change()

    def play(self, layer: Layer, pictures: Mapping[str, Picture], now: float) -> None:
        """A sequence's next frame, by output. The layer ends on the outputs that are left out."""
        for name, arbiter in self.arbiters.items():
            if arbiter.play(layer, pictures.get(name)):
                self._router.show(arbiter, now)
        self.on_change()

    def tap(self, tapped: bool) -> None:
        """Starts or stops the Received events."""
        self._router.tapped = tapped

    def showing(self, output: str) -> set[str]:
        return self.arbiters[output].showing

    def live_channels(self, output: str) -> bytes:
        return bytes(self.arbiters[output].canvas.channels)

    def unpatched(self, now: float) -> list[Unpatched]:
        return self._unpatched.recent(now)

    def survey(self, now: float) -> None:
        """Somebody is looking for consoles, so sACN's low universes are worth joining for a while."""

    def allows(self, address: str) -> bool:
        return self._allows is None or self._allows(address)

    def count_drop(self, protocol: Protocol, reason: Drop, sender: str, now: float) -> None:
        dropped = self.dropped[protocol, reason]
        dropped.count, dropped.sender, dropped.at = dropped.count + 1, sender, now

    def _decide(self, protocol: Protocol, data: bytes, address: str, now: float) -> Question | None:
        self.packets[protocol] += 1
        try:
            if not self.allows(address):
                raise DropError(Drop.NOT_ALLOWED)
            packet = _PARSERS[protocol](data)
            if isinstance(packet, Question):
                return packet
            if isinstance(packet, ddp.Block):
                self.ddp.receive(packet, data, address, now)
            elif isinstance(packet, _ARTNET):
                self.artnet.receive(packet, data, address, now)
            else:
                self.sacn.receive(packet, data, address, now)
        except DropError as error:
            self.count_drop(protocol, error.reason, address, now)
        return None

    def _dmx(self) -> dict[Protocol, ArtnetInput | SacnInput]:
        return {"artnet": self.artnet, "sacn": self.sacn}

    def _patch(self, config: Config, now: float, patches: Mapping[str, Patch] | None = None) -> None:
        self.config, self.patched_at = config, now
        self._allows = _allow_list(config.network.allow) if config.network.allow else None
        self.sacn.set_sync_universe(config.network.sync_universe)
        patches = patches or compile_patches(config)
        arbiters = {output.name: Arbiter(output, patches[output.name]) for output in config.outputs}
        names = former_names(self.arbiters, arbiters)
        if self.arbiters:
            carry_over(self.arbiters, arbiters, names, self.universes, now)
        for protocol, dmx in self._dmx().items():
            readers = defaultdict(list)
            for arbiter in arbiters.values():
                for number, runs in arbiter.patch.runs.get(protocol, {}).items():
                    readers[number].append((arbiter.output, max(run.stop for run in runs)))
            dmx.universes = {n: dmx.universes.get(n) or Universe(n, dmx.source_timeout) for n in sorted(readers)}
            for number, universe in dmx.universes.items():
                outputs, reaches = zip(*readers[number], strict=True)
                universe.patch(list(outputs), max(reaches), names)
        self._router.repatch(arbiters, self.senders, names, now)
        self.ddp.repatch()


def _allow_list(networks: tuple[IPv4Network, ...]) -> Callable[[str], bool]:
    @functools.lru_cache(maxsize=1024)
    def allows(sender: str) -> bool:
        address = IPv4Address(sender)
        return any(address in network for network in networks)

    return allows
