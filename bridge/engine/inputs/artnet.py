"""Art-Net's rules: two sources to a universe, and ArtSync."""

from bridge.engine.frames.sequence import Numbering
from bridge.engine.inputs.dmx import DmxInput
from bridge.engine.inputs.unpatched import UnpatchedLog
from bridge.engine.merge.router import Datagram, Shape
from bridge.engine.merge.source import Source
from bridge.engine.merge.universe import Universe
from bridge.engine.show.stage import Stage
from bridge.model import Network
from bridge.protocols import Drop, DropError, artnet

SYNC_TIMEOUT = 4.0
MAX_SOURCES = 2  # per universe
NUMBERING = Numbering(256, 20, None, zero_is_none=True)
_DMX = Shape.numbered(artnet.LEVELS_AT, artnet.SEQUENCE_AT)
_SYNC = Shape(b"\xff" * 12)
_UNNUMBERED = bytes(256)


class ArtnetInput(DmxInput):
    def __init__(self, stage: Stage, unpatched: UnpatchedLog, network: Network) -> None:
        super().__init__("artnet", artnet.UNIVERSE, stage, unpatched, network)

    def receive(self, packet: artnet.Dmx | artnet.Sync, datagram: Datagram) -> None:
        if isinstance(packet, artnet.Sync):
            return self._sync(datagram)
        _, address, _, now = datagram
        universe = self.universes.get(packet.universe)
        if universe is None:
            self._unpatched.note("artnet", address, packet.universe, len(packet.slots), now)
            raise DropError(Drop.UNPATCHED)
        universe.count_packet()
        source = universe.sources.get((address, packet.physical)) or self._join(universe, address, packet.physical, now)
        lost = self._judge(universe, source, packet.sequence, packet.slots, datagram)
        source.most_slots = max(source.most_slots, len(packet.slots))
        return self.router.put(source, _DMX, datagram, len(packet.slots), lost)

    def _join(self, universe: Universe, address: str, physical: int, now: float) -> Source:
        if len(universe.sources) >= MAX_SOURCES:
            raise DropError(Drop.TOO_MANY_SOURCES)
        # Physical differs from one universe to the next, so it only tells apart two ports that send the same one.
        sender = self._sender((address, None), address)
        if any(each.sender is sender for each in universe.sources.values()):
            sender = self._sender((address, physical), address)
        source = self._admit(universe, (address, physical), Source(sender, NUMBERING, now))
        self._start_levels(universe, source)
        self._elect(universe, now)
        return source

    def _elect(self, universe: Universe, now: float) -> bool:
        # The standard has ArtSync ignored while streams from two addresses are merged.
        obeys = self._network.sync and len({source.address for source in universe.sources.values()}) == 1
        for source in universe.sources.values():
            source.gate = self._gate(source.sender, 0, SYNC_TIMEOUT) if obeys else None
        return super()._elect(universe, now)

    def _sync(self, datagram: Datagram) -> None:
        senders = [sender for sender in self.senders.values() if sender.address == datagram.address]
        if senders:
            stream = self._sync_stream(datagram.address, NUMBERING, datagram.at)
            stream.opens = tuple(gate for sender in senders for gate in sender.gates.values() if self._network.sync)
            stream.successors = _UNNUMBERED
            self.router.put(stream, _SYNC, datagram)
