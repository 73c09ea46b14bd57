"""sACN's rules: sources, priority, termination and sync."""

from math import inf
from typing import NamedTuple

from bridge.engine.events import Join
from bridge.engine.frames import Counter, Part
from bridge.engine.frames.rhythm import QUIET_SECONDS
from bridge.engine.frames.sequence import Clues, NumberedStream, Numbering
from bridge.engine.frames.stream import LATE_SECONDS
from bridge.engine.inputs.dmx import SETTLE_SECONDS, DmxInput
from bridge.engine.inputs.twins import Twins
from bridge.engine.inputs.unpatched import UnpatchedLog
from bridge.engine.merge.router import Datagram, Shape
from bridge.engine.merge.source import Source, SyncGate
from bridge.engine.merge.universe import Universe
from bridge.engine.show.stage import Stage
from bridge.model import Network
from bridge.protocols import SLOTS, Drop, DropError, sacn

MAX_SOURCES = 8  # per universe
WAIT_SECONDS = 0.09  # for a new source's 0xDD, which follows its first levels at once
NUMBERING = Numbering(256, 20, 1, zero_is_none=False)
_DATA = Shape.numbered(sacn.LEVELS_AT, sacn.SEQUENCE_AT)
_DRAFT = Shape.numbered(sacn.DRAFT_LEVELS_AT, sacn.DRAFT_SEQUENCE_AT)
_SYNC = Shape.numbered(sacn.SYNC_BYTES, sacn.SYNC_SEQUENCE_AT)
# Bytes.translate table: slot priorities above the highest legal one count as that.
_CAPPED = bytes(min(priority, sacn.MAX_PRIORITY) for priority in range(256))


class _Change(NamedTuple):
    """A universe's winners have changed, or are about to, perhaps without a packet from them."""

    at: float  # when they are shown,
    unless_heard_after: int  # unless their own packets have done that


class SacnInput(DmxInput):
    def __init__(self, stage: Stage, unpatched: UnpatchedLog, network: Network) -> None:
        super().__init__("sacn", sacn.UNIVERSE, stage, unpatched, network)
        self._twins = Twins()
        self._changes: dict[int, _Change] = {}
        self._next_change = inf
        self._terminated: dict[int, tuple[bytes, int, float]] = {}  # each universe's latest: CID, number and time

    @property
    def due(self) -> float:
        return min(self._expiry, self._next_change)

    def groups(self) -> set[int]:
        """The universes whose multicast groups are needed. Outranked sources add none, however many there are."""
        named = {source.sync_address for each in self.universes.values() for source in each.winners(-inf)}
        wanted = {*named, self._network.sync_universe} if self._network.sync else set()
        return set(self.universes) | {address for address in wanted if address}

    def receive(self, packet: sacn.Data | sacn.Sync, datagram: Datagram) -> None:
        if isinstance(packet, sacn.Sync):
            return self._sync(packet, datagram)
        now, universe = datagram.at, self.universes.get(packet.universe)
        if universe is None:
            if not packet.options & (sacn.PREVIEW | sacn.TERMINATED):
                self._unpatched.note("sacn", datagram.address, packet.universe, len(packet.slots), now)
            raise DropError(Drop.UNPATCHED)
        universe.count_packet()
        if self._twins.review(universe, packet, datagram.address, now):
            self._regroup(packet.cid, now)
        key = packet.cid, self._twins.main_address(packet.cid, datagram.address)
        source = universe.sources.get(key)
        if packet.options & sacn.TERMINATED:
            return self._terminate(universe, key, packet, datagram) if source else None
        if packet.options & sacn.PREVIEW or packet.start_code not in (0, sacn.PRIORITIES):
            if source:
                _share_counter(source).number = packet.sequence
            raise DropError(Drop.PREVIEW if packet.options & sacn.PREVIEW else Drop.START_CODE)
        source = source or self._join(universe, key, packet, now)
        if packet.start_code:
            return self._slot_priorities(universe, source, packet, datagram)
        return self._levels(universe, source, packet, datagram)

    def tick(self, now: float) -> None:
        super().tick(now)
        if now < self._next_change:
            return
        # The universes of one sender change hands a moment apart, and are shown together.
        changing = [self.universes[number] for number in self._changes if number in self.universes]
        sources = [source for universe in changing for source in universe.sources.values()]
        done = {each.sender for each in sources if each.waits_until is not None and each.waits_until <= now}
        later: dict[int, _Change] = {}
        parts: list[Part] = []
        for universe in changing:
            at, serial = self._changes[universe.number]
            waiting = [each for each in universe.sources.values() if each.waits_until is not None]
            for source in (each for each in waiting if each.sender in done):
                source.waits_until, at, serial = None, now, self.router.table.packets
            if ends := [each.waits_until for each in waiting if each.waits_until is not None]:
                later[universe.number] = _Change(min(ends), 0)
            if at > now + QUIET_SECONDS:
                later[universe.number] = _Change(at, serial)
                continue
            self._elect(universe, now)
            winners = universe.winners(now)
            if winners and all(source.serial <= serial for source in winners):
                parts += winners[0].parts
        self._changes = later
        self._next_change = min((change.at for change in later.values()), default=inf)
        self.router.table.repeat(parts, now)

    def _levels(self, universe: Universe, source: Source, packet: sacn.Data, datagram: Datagram) -> None:
        now, lost = datagram.at, self._judge(universe, source, packet.sequence, packet.slots, datagram)
        is_new, address = not source.sends_levels, packet.sync_address or self._network.sync_universe or 0
        is_changed = is_new or (source.priority, source.sync_address) != (packet.priority, address)
        source.name, source.priority, source.sync_address = packet.name, packet.priority, address
        source.most_slots = max(source.most_slots, len(packet.slots))
        if source.priorities:
            _share_counter(source)
        source.gate = None
        if address and self._network.sync:
            source.gate = gate = self._gate(source.sender, address, self._timeout)
            gate.is_named = packet.sync_address > 0
        if is_new:
            self._wait_for_slot_priorities(universe, source, now)
            self._start_levels(universe, source)
        if is_changed and self._elect(universe, now) and not is_new:
            self._change(universe, now + QUIET_SECONDS, self.router.table.packets - 1)
        self.router.put(source, _shape_of(datagram.data), datagram, len(packet.slots), lost)

    def _slot_priorities(self, universe: Universe, source: Source, packet: sacn.Data, datagram: Datagram) -> None:
        """Some senders count these packets with the levels, and some on their own."""
        data, now, counter = datagram.data, datagram.at, _share_counter(source)
        stream = source.priorities = source.priorities or NumberedStream(0, counter, NUMBERING)
        counts_on, stream.number = packet.sequence == (stream.number + 1) % 256, packet.sequence
        if source.sends_levels and source.is_behind(packet.sequence) and not counts_on:
            universe.count_error()
            raise DropError(Drop.OUT_OF_ORDER)
        # The whole packet is its header, so that the table takes only repeats.
        stream.successors, stream.follows, stream.echo = source.successors, True, 0
        self.router.put(stream, Shape.numbered(len(data), _shape_of(data).number_at), datagram)
        source.slot_priorities = packet.slots.translate(_CAPPED).ljust(SLOTS, b"\0")
        if source.waits_until is not None:
            source.waits_until = min(source.waits_until, now + QUIET_SECONDS)
        if self._elect(universe, now + QUIET_SECONDS) or source.waits_until is not None:
            self._change(universe, now + QUIET_SECONDS, self.router.table.packets)

    def _wait_for_slot_priorities(self, universe: Universe, source: Source, now: float) -> None:
        """A source that would take a universe over may turn out to drive only some of it."""
        # Of sources that appear together, as when the bridge starts, none has a picture to protect.
        established = [each.priority for each in universe.winners(now) if source.since - each.since > SETTLE_SECONDS]
        if established and source.slot_priorities is None and source.priority + universe.ltp > max(established):
            source.waits_until = now + WAIT_SECONDS
            self._change(universe, source.waits_until, 0)

    def _elect(self, universe: Universe, now: float) -> bool:
        changed = super()._elect(universe, now)
        for source in universe.winners(now):
            if source.gate and source.gate.until == -inf:
                self._stage.events.append(Join(source.sync_address))
        return changed

    def _join(self, universe: Universe, key: tuple[bytes, str], packet: sacn.Data, now: float) -> Source:
        cid, number, at = self._terminated.get(universe.number, (b"", 0, -inf))
        if cid == packet.cid and now - at < LATE_SECONDS and 0 < (number - packet.sequence) % 256 <= 3:
            raise DropError(Drop.OUT_OF_ORDER)  # its termination has overtaken it
        if len(universe.sources) >= MAX_SOURCES:
            # Among equals the newest goes, so that a crowd cannot push out the console that was there first.
            strengths = {key: (each.sends_levels, each.priority) for key, each in reversed(universe.sources.items())}
            weakest = min(strengths, key=strengths.__getitem__)
            if strengths[weakest] >= (True, packet.priority):
                raise DropError(Drop.TOO_MANY_SOURCES)
            self._remove(universe, weakest)
        source = Source(self._sender(key, key[1]), NUMBERING, now, packet.cid)
        source.name, source.priority = packet.name, packet.priority
        return self._admit(universe, key, source)

    def _terminate(self, universe: Universe, key: tuple[bytes, str], packet: sacn.Data, datagram: Datagram) -> None:
        source, now = universe.sources[key], datagram.at
        self._judge(universe, source, packet.sequence, packet.slots, datagram)
        for part in source.parts if len(universe.sources) == 1 else ():
            if part.is_pending:
                self.router.table.flush(part.feed, now)
        self._remove(universe, key)
        self._terminated[universe.number] = packet.cid, packet.sequence, now
        if universe.elect(now + SETTLE_SECONDS, terminated=True):
            self._changes.pop(universe.number, None)
            self._change(universe, now + SETTLE_SECONDS, self.router.table.packets)

    def _change(self, universe: Universe, at: float, unless_heard_after: int) -> None:
        earlier = self._changes.get(universe.number, _Change(inf, 0))
        self._changes[universe.number] = _Change(
            min(at, earlier.at), max(unless_heard_after, earlier.unless_heard_after)
        )
        self._next_change = min(self._next_change, at)

    def _regroup(self, cid: bytes, now: float) -> None:
        """Addresses with this CID have been joined or parted."""
        for universe in self.universes.values():
            for key, source in [(key, each) for key, each in universe.sources.items() if each.cid == cid]:
                main = source.sender.address
                if self._twins.main_address(cid, main) != main:
                    self._remove(universe, key)
                    self._elect(universe, now)
                elif self._twins.main_address(cid, source.address) != main:
                    self.router.unlist(source)
        self._reconsider_syncs()

    def _sync(self, packet: sacn.Sync, datagram: Datagram) -> None:
        own = packet.cid, self._twins.main_address(packet.cid, datagram.address)
        gates = {key: gate for key, each in self.senders.items() if (gate := each.gates.get(packet.address))}
        if not gates or not self._network.sync:
            return
        stream = self._sync_stream((own, packet.address), NUMBERING, datagram.at)
        if not stream.judge(packet.sequence, b"", datagram.port, datagram.at, Clues(may_echo=False)).usable:
            raise DropError(Drop.OUT_OF_ORDER)

        def obeys(sender: object, gate: SyncGate) -> bool:
            """A sender that sends sync itself ignores that of others."""
            its_own = self._syncs.get((sender, packet.address))
            if its_own and datagram.at - its_own.heard < self._timeout:
                return its_own is stream
            return gate.is_named or sender == own

        stream.opens = tuple(gate for sender, gate in gates.items() if obeys(sender, gate))
        self.router.put(stream, _SYNC, datagram)


def _shape_of(data: bytes) -> Shape:
    return _DRAFT if sacn.is_draft(data) else _DATA


def _share_counter(source: Source) -> Counter:
    """Packets without levels may take numbers from the same counter as the levels."""
    if not source.follows and source.counter is source.sender.counter:
        source.counter = Counter(255)
        source.counter.number = source.number
    source.follows = bool(source.step)  # or one that only seemed stuck would never be put right
    return source.counter
