"""sACN's rules: sources, sequence, priority, termination and sync."""

from math import inf

from bridge.engine.feed import Agenda, Feed
from bridge.engine.sources import Source, contenders
from bridge.engine.strays import Strays
from bridge.engine.universe import Universe
from bridge.protocols import SLOTS, Drop, DropError, sacn

TIMEOUT = 2.5
MAX_SOURCES = 8  # per universe
# A backup that stops along with its master terminates within this time, and so is never shown.
SETTLE_SECONDS = 0.05
_ECHO_SECONDS = 0.005

# Bytes.translate table: slot priorities above the highest legal one count as that.
_CAPPED = bytes(min(priority, sacn.MAX_PRIORITY) for priority in range(256))


class SacnInput:
    source_timeout = TIMEOUT

    def __init__(self, agenda: Agenda, strays: Strays) -> None:
        self.universes: dict[int, Universe] = {}
        self.feeds: list[Feed] = []
        self.sync_universe: int | None = None
        self._agenda, self._strays = agenda, strays
        # By universe, as on the wire: its latest source, and the header and length to expect from it.
        self._steady: dict[bytes, tuple[Universe, Source, bytearray, int]] = {}
        self._terminated: dict[int, tuple[float, bool]] = {}  # when, and whether the source had a say
        self._last_sync: tuple[sacn.Sync | None, float] = None, -inf

    def configure(self, sync_universe: int | None) -> None:
        self.sync_universe = sync_universe
        self._steady.clear()

    def groups(self) -> set[int]:
        """The universes whose multicast groups are needed."""
        sync_addresses = [self.sync_universe, *(feed.sync_key for feed in self.feeds)]
        return set(self.universes) | {address for address in sync_addresses if isinstance(address, int)}

    def receive(self, data: bytes, sender: str, now: float) -> None:
        """Most packets repeat the header of the one before with the next sequence number, and skip the checks."""
        steady = self._steady.get(data[sacn.UNIVERSE])
        if steady is not None:
            universe, source, header, length = steady
            if (
                header == data[sacn.HEADER]
                and len(data) == length
                and sender == source.address
                and now - source.heard < TIMEOUT
            ):
                universe.packets += 1
                source.sequence = sequence = header[sacn.SEQUENCE]
                header[sacn.SEQUENCE] = (sequence + 1) & 0xFF
                return universe.deliver(source, data[sacn.SLOTS], False, now)
        return self._receive_checked(data, sender, now)

    def _receive_checked(self, data: bytes, sender: str, now: float) -> None:
        packet = sacn.parse(data)
        if isinstance(packet, sacn.Sync):
            return self._sync(packet, sender, now)
        universe = self.universes.get(packet.universe)
        if universe is None:
            if not packet.options & (sacn.PREVIEW | sacn.TERMINATED):
                self._strays.note("sacn", sender, packet.universe, now)
            raise DropError(Drop.UNPATCHED)
        universe.packets += 1
        self._steady.pop(universe.number.to_bytes(2), None)
        source = universe.sources.get((packet.cid, sender))
        gap = False
        if source is None or now - source.heard >= TIMEOUT:
            source = None
        elif (packet.sequence - source.sequence) & 0xFF != 1:
            gap = _check_sequence(universe, source.sequence, packet.sequence)
        if source:
            source.sequence = packet.sequence
        if packet.options & sacn.TERMINATED:
            return self._terminate(universe, source, now)
        if packet.options & sacn.PREVIEW:
            raise DropError(Drop.PREVIEW)
        if packet.start_code and packet.start_code != sacn.PRIORITIES:
            raise DropError(Drop.START_CODE)
        source = source or _admit(universe, packet, sender, now)
        if packet.start_code:
            source.slot_priorities = packet.slots.translate(_CAPPED).ljust(SLOTS, b"\0")
            source.slot_priorities_heard = now
            return None
        source.name, source.priority = packet.name, packet.priority
        source.names_sync = packet.sync_address != 0
        source.sync_key = packet.sync_address or self.sync_universe
        if header := sacn.next_header(data):
            self._steady[data[sacn.UNIVERSE]] = universe, source, header, len(data)
        if universe.number in self._terminated and source in contenders(universe.live_sources(now)):
            self._terminated[universe.number] = now, False  # this packet makes the handover
        return universe.deliver(source, packet.slots, gap, now)

    def tick(self, now: float) -> None:
        for number, (at, had_a_say) in list(self._terminated.items()):
            if now < at + SETTLE_SECONDS:
                self._agenda.wake(at + SETTLE_SECONDS)
                continue
            del self._terminated[number]
            if number in self.universes:
                self._settle(self.universes[number], had_a_say, now)

    def _terminate(self, universe: Universe, source: Source | None, now: float) -> None:
        if source is None:
            return
        universe.expire(now)
        had_a_say = source in contenders(universe.sources.values())
        del universe.sources[source.cid, source.address]
        _, another_had = self._terminated.get(universe.number, (now, False))
        self._terminated[universe.number] = now, had_a_say or another_had
        self._agenda.wake(now + SETTLE_SECONDS)

    def _settle(self, universe: Universe, had_a_say: bool, now: float) -> None:
        universe.expire(now)
        if winners := contenders(universe.sources.values()):
            if had_a_say:
                universe.show_merged(winners, winners[0], False, now)
            return
        for feed in [route.feed for route in universe.routes]:
            if not feed.ended and not any(self.universes[number].live_sources(now) for number in feed.universes):
                if feed.pending:
                    feed.show()
                feed.ended, feed.owns, feed.heard, feed.held_until = True, False, now, -inf

    def _sync(self, packet: sacn.Sync, sender: str, now: float) -> None:
        last, last_at = self._last_sync
        # A second copy, from a second interface, could land inside the next frame.
        if packet == last and now - last_at < _ECHO_SECONDS:
            raise DropError(Drop.OUT_OF_ORDER)
        self._last_sync = packet, now
        for feed in self.feeds:
            source = feed.source
            if feed.sync_key != packet.address or not source:
                continue
            if (source.cid, source.address) == (packet.cid, sender):
                feed.own_sync_until = now + TIMEOUT
            elif now < feed.own_sync_until or not (source.names_sync or source.cid == packet.cid):
                continue
            feed.sync(now, TIMEOUT)


def _check_sequence(universe: Universe, last: int, new: int) -> bool:
    """Whether packets were lost in between. Raises for one that comes too late."""
    if (last, new) == (255, 1):  # QLC+ skips 0
        return False
    universe.sequence_errors += 1
    if (last - new) & 0xFF < 20:
        raise DropError(Drop.OUT_OF_ORDER)
    return True


def _admit(universe: Universe, packet: sacn.Data, sender: str, now: float) -> Source:
    universe.expire(now)
    if len(universe.sources) >= MAX_SOURCES:
        # Among equals the newest goes, so that a crowd cannot push out the console that was there first.
        weakest = min(reversed(universe.sources.values()), key=lambda source: (bool(source.levels), source.priority))
        if weakest.levels and weakest.priority >= packet.priority:
            raise DropError(Drop.TOO_MANY_SOURCES)
        del universe.sources[weakest.cid, weakest.address]
    source = Source(sender, now, packet.cid, packet.name, packet.priority, packet.sequence)
    universe.sources[packet.cid, sender] = source
    return source
