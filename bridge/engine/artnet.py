"""Art-Net's rules: two-source merge, doubtful sequence numbers and ArtSync."""

from bridge.engine.feed import Feed
from bridge.engine.sources import Source
from bridge.engine.strays import Strays
from bridge.engine.universe import Universe
from bridge.protocols import Drop, DropError, artnet

TIMEOUT = 6.0  # outlasts the 4 s keep-alives
MERGE_TIMEOUT = 10.0
SYNC_TIMEOUT = 4.0
MAX_SOURCES = 2  # per universe

# Sequence numbers count only once they have risen by one this often: LedFx shares one counter among universes.
_TRUSTED_STEPS = 10
# Each late packet costs trust, so a sender that restarts loses three packets at most.
_MOST_STEPS, _LATE_COST = 16, 3
_ECHO_SECONDS = 0.005


class ArtnetInput:
    source_timeout = MERGE_TIMEOUT

    def __init__(self, strays: Strays) -> None:
        self.universes: dict[int, Universe] = {}
        self.feeds: list[Feed] = []
        self._strays = strays

    def receive(self, data: bytes, sender: str, now: float) -> artnet.Poll | None:
        packet = artnet.parse(data)
        if not isinstance(packet, artnet.Dmx):
            if isinstance(packet, artnet.Poll):
                return packet
            self._sync(sender, now)
            return None
        universe = self.universes.get(packet.universe)
        if universe is None:
            self._strays.note("artnet", sender, packet.universe, now)
            raise DropError(Drop.UNPATCHED)
        universe.packets += 1
        source = universe.sources.get((sender, packet.physical))
        gap = False
        if source is None or now - source.heard >= MERGE_TIMEOUT:
            source = _admit(universe, sender, packet.physical, now)
        elif (packet.sequence - source.sequence) & 0xFF != 1:
            gap = _check_sequence(universe, source, packet, now)
        elif source.steady_steps < _MOST_STEPS:
            source.steady_steps += 1
        source.sequence = packet.sequence
        # ArtSync is ignored while streams from two addresses are merged.
        alone = len(universe.sources) == 1 or all(other.address == sender for other in universe.live_sources(now))
        source.sync_key = sender if alone else None
        universe.deliver(source, packet.slots, gap, now)
        return None

    def _sync(self, sender: str, now: float) -> None:
        for feed in self.feeds:
            if feed.sync_key == sender:
                feed.sync(now, SYNC_TIMEOUT)


def _check_sequence(universe: Universe, source: Source, packet: artnet.Dmx, now: float) -> bool:
    """Whether packets were lost in between. Raises for a copy, or for one that comes too late."""
    if packet.sequence == 0 or (source.sequence, packet.sequence) == (255, 1):
        return False
    behind = (source.sequence - packet.sequence) & 0xFF
    if not behind and now - source.heard < _ECHO_SECONDS and source.levels.startswith(packet.slots):
        universe.sequence_errors += 1
        raise DropError(Drop.OUT_OF_ORDER)
    if source.steady_steps < _TRUSTED_STEPS:
        source.steady_steps = 0
        return False
    universe.sequence_errors += 1
    if behind < 20:
        source.steady_steps -= _LATE_COST
        raise DropError(Drop.OUT_OF_ORDER)
    source.steady_steps -= 1
    return True


def _admit(universe: Universe, sender: str, physical: int, now: float) -> Source:
    universe.expire(now)
    if len(universe.sources) >= MAX_SOURCES:
        raise DropError(Drop.TOO_MANY_SOURCES)
    source = universe.sources[sender, physical] = Source(sender, now)
    return source
