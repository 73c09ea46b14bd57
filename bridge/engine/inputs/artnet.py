"""Art-Net's rules: two sources to a universe, and ArtSync."""

from weakref import WeakValueDictionary

from bridge.engine.frames.feed import Sender
from bridge.engine.frames.gate import Gate, GateState
from bridge.engine.frames.router import Router
from bridge.engine.inputs.sequence import ARTNET, SequenceTracker
from bridge.engine.inputs.unpatched import UnpatchedLog
from bridge.engine.merge.universe import Universe
from bridge.engine.merge.winners import Source
from bridge.protocols import Drop, DropError, artnet

MERGE_TIMEOUT = 10.0
SYNC_TIMEOUT = 4.0
MAX_SOURCES = 2  # per universe


class ArtnetInput:
    """Turns ArtDmx into parts, and ArtSync into the sync of its sender."""

    source_timeout = MERGE_TIMEOUT

    def __init__(self, router: Router, unpatched: UnpatchedLog) -> None:
        self.universes: dict[int, Universe] = {}
        # By address, port, and whether it obeys ArtSync. A sender lasts as long as one of its sources.
        self.senders: WeakValueDictionary[tuple[str, int | None, bool], Sender] = WeakValueDictionary()
        self._router, self._unpatched = router, unpatched

    def receive(self, packet: artnet.Dmx | artnet.Sync, data: bytes, address: str, now: float) -> None:
        if isinstance(packet, artnet.Sync):
            return self._router.sync([each for each in self.synced_by(address) if each.on_sync(data, now)], now)
        universe = self.universes.get(packet.universe)
        if universe is None:
            self._unpatched.note("artnet", address, packet.universe, len(packet.slots), now)
            raise DropError(Drop.UNPATCHED)
        universe.count_packet(now)
        source = universe.sources.get((address, packet.physical)) or _admit(universe, address, packet.physical, now)
        lost = universe.check_sequence(source, packet.sequence, data, now).lost
        sender = self._sender(universe, source, packet.physical)
        # FPP, which always sends ArtSync, also counts the frames in which it leaves a universe out.
        blame = sender.gate.state(now) is GateState.FREE
        part = universe.set_levels(source, data, packet.slots, lost, now, blame)
        return self._router.deliver_levels(universe, source, sender, part, now)

    def synced_by(self, address: str) -> list[Sender]:
        return [sender for (own, _, obeys), sender in self.senders.items() if obeys and own == address]

    def is_plain(self, sender: Sender) -> bool:
        """Whether it is the one that a lone source at its address belongs to."""
        return self.senders.get((sender.address, None, True)) is sender

    def _sender(self, universe: Universe, source: Source, physical: int) -> Sender:
        first, *others = universe.sources.values()
        # Physical differs from one universe to the next, so it only tells apart two ports that send the same one.
        port = physical if source is not first and first.address == source.address else None
        # The standard has ArtSync ignored while streams from two addresses are merged.
        key = source.address, port, not others or all(other.address == first.address for other in others)
        return self.senders.get(key) or self.senders.setdefault(key, Sender("artnet", key[0], Gate(SYNC_TIMEOUT)))


def _admit(universe: Universe, address: str, physical: int, now: float) -> Source:
    if len(universe.sources) >= MAX_SOURCES:
        raise DropError(Drop.TOO_MANY_SOURCES)
    return universe.admit((address, physical), Source(address, SequenceTracker(ARTNET), now, now))
