"""sACN's rules: sources, priority, termination and sync."""

from math import inf
from typing import NamedTuple
from weakref import WeakValueDictionary

from msgspec import Struct

from bridge.engine.events import Join
from bridge.engine.frames.feed import Sender
from bridge.engine.frames.gate import Gate
from bridge.engine.frames.rhythm import QUIET_SECONDS
from bridge.engine.frames.router import Router
from bridge.engine.inputs.sequence import SACN, Clues, SequenceTracker
from bridge.engine.inputs.twins import Twins
from bridge.engine.inputs.unpatched import UnpatchedLog
from bridge.engine.merge.universe import Universe
from bridge.engine.merge.winners import Source, contenders
from bridge.engine.show.ownership import TIMEOUTS
from bridge.protocols import SLOTS, Drop, DropError, sacn

TIMEOUT = TIMEOUTS["sacn"]
MAX_SOURCES = 8  # per universe
# A backup that stops along with its master terminates within this time, and so is never shown.
SETTLE_SECONDS = 0.05
# A new source's 0xDD follows its first levels at once, but that of a running one may be a second away. ETC waits 1.5 s.
SHORT_WAIT, LONG_WAIT = 0.1, 1.5
_MAX_SYNC_STREAMS = 64
_DARK_PIXELS = bytes(6)

# Bytes.translate table: slot priorities above the highest legal one count as that.
_CAPPED = bytes(min(priority, sacn.MAX_PRIORITY) for priority in range(256))


class SenderKey(Struct, frozen=True, gc=False):
    cid: bytes
    address: str
    sync_address: int | None
    names_sync: bool  # its data carries the sync address itself


class _Change(NamedTuple):
    """A universe whose winners change without a packet from them."""

    at: float
    show: bool


class SacnInput:
    """Turns sACN's data into parts, and its sync packets into the sync of those who name their address."""

    source_timeout = TIMEOUT

    def __init__(self, router: Router, unpatched: UnpatchedLog) -> None:
        self.universes: dict[int, Universe] = {}
        self.senders: WeakValueDictionary[SenderKey, Sender] = WeakValueDictionary()  # as long as their sources
        self.sync_streams: dict[tuple[bytes, str, int], SequenceTracker] = {}
        self.twins = Twins()
        self._router, self._unpatched = router, unpatched
        self._sync_universe: int | None = None
        self._changes: dict[int, _Change] = {}
        self._terminated: dict[int, Source] = {}  # the latest in each universe, whose late packets are no new source

    @property
    def due(self) -> float:
        return min((change.at for change in self._changes.values()), default=inf)

    @property
    def is_changing(self) -> bool:
        return bool(self._changes)

    def sync_address(self, packet: sacn.Data) -> int | None:
        return packet.sync_address or self._sync_universe

    def set_sync_universe(self, sync_universe: int | None) -> None:
        self._sync_universe = sync_universe

    def groups(self) -> set[int]:
        """The universes whose multicast groups are needed. Outranked sources add none, however many there are."""
        winners = {source.sender for each in self.universes.values() for source in contenders(each.sources.values())}
        named = [key.sync_address for key, sender in self.senders.items() if sender in winners]
        return set(self.universes) | {address for address in (self._sync_universe, *named) if address}

    def receive(self, packet: sacn.Data | sacn.Sync, data: bytes, address: str, now: float) -> None:
        if isinstance(packet, sacn.Sync):
            return self._sync(packet, data, self.twins.main_address(packet.cid, address), now)
        universe = self.universes.get(packet.universe)
        if universe is None:
            if not packet.options & (sacn.PREVIEW | sacn.TERMINATED):
                self._unpatched.note("sacn", address, packet.universe, len(packet.slots), now)
            raise DropError(Drop.UNPATCHED)
        universe.count_packet(now)
        address = self.twins.resolve(universe, packet, data, address, now)
        source = universe.sources.get((packet.cid, address))
        if packet.options & sacn.TERMINATED:
            return self._terminate(universe, source, packet, data, now) if source else None
        if packet.options & sacn.PREVIEW or packet.start_code not in (0, sacn.PRIORITIES):
            if source:
                source.sequence.lend(packet.sequence)
            raise DropError(Drop.PREVIEW if packet.options & sacn.PREVIEW else Drop.START_CODE)
        source = source or self._admit(universe, packet, data, address, now)
        if packet.start_code:
            return self._slot_priorities(universe, source, packet, now)
        return self._levels(universe, source, packet, data, now)

    def named(self, sync_address: int) -> dict[SenderKey, Sender]:
        return {key: sender for key, sender in self.senders.items() if key.sync_address == sync_address}

    def tick(self, now: float) -> None:
        """The universes of one sender change hands a moment apart, and are shown together."""
        if now < self.due:
            return
        for universe in (self.universes[n] for n in list(self._changes) if n in self.universes):
            for source in universe.live_sources(now):
                if source.waiting and source.slot_priorities is None and now >= _end_of_wait(source, source.levels):
                    self._stop_waiting(source, now)
        to_show, left = {}, []
        for number, change in list(self._changes.items()):
            if change.at > now + QUIET_SECONDS:
                continue
            del self._changes[number]
            if number in self.universes:
                universe = self.universes[number]
                show = self._settle(universe, now) or change.show
                if not (winners := contenders(universe.sources.values())):
                    left.append(universe)
                elif show:
                    to_show[universe] = winners[0]
        self._router.repeat(to_show, now)
        self._end_segments(left, now)

    def _levels(self, universe: Universe, source: Source, packet: sacn.Data, data: bytes, now: float) -> None:
        lost = universe.check_sequence(source, packet.sequence, data, now).lost
        universe.set_identity(source, packet.name, packet.priority)
        if source.waiting or not source.levels:
            self._wait_for_slot_priorities(universe, source, packet.slots, now)
        part = universe.set_levels(source, data, packet.slots, lost, now)
        key = SenderKey(source.cid, source.address, self.sync_address(packet), packet.sync_address > 0)
        sender = self.senders.get(key) or self.senders.setdefault(key, Sender("sacn", source.address, Gate(TIMEOUT)))
        change = self._changes.get(universe.number)
        unsynced = key.sync_address and now >= sender.gate.until
        if (change or unsynced) and source in contenders(universe.sources.values()):
            if change and not any(each.waiting for each in universe.sources.values()):
                self._changes[universe.number] = change._replace(show=False)  # this packet makes the handover
            if key.sync_address and unsynced:
                self._router.emit(Join(key.sync_address))
        self._router.deliver_levels(universe, source, sender, part, now)

    def _slot_priorities(self, universe: Universe, source: Source, packet: sacn.Data, now: float) -> None:
        universe.set_slot_priorities(source, packet.sequence, packet.slots.translate(_CAPPED).ljust(SLOTS, b"\0"), now)
        if source.waiting:
            self._change(universe, now + QUIET_SECONDS, show=True)

    def _wait_for_slot_priorities(self, universe: Universe, source: Source, slots: bytes, now: float) -> None:
        """A source that would take a universe over may turn out to drive only some of it."""
        others = contenders(each for each in universe.sources.values() if each is not source)
        # Of sources that appear together, as when the bridge starts, none has a picture to protect.
        established = [each.priority for each in others if source.since - each.since > SETTLE_SECONDS]
        last_wins = universe.ltp and _has_dark_pixels(slots)
        takes_over = bool(established) and source.priority + last_wins > max(established)
        until = _end_of_wait(source, slots)
        if source.waiting and source.slot_priorities is None and now >= until:
            self._stop_waiting(source, now)
        universe.set_waiting(source, takes_over and now < until)
        if source.waiting:
            self._change(universe, until, show=False)

    def _stop_waiting(self, source: Source, now: float) -> None:
        """The sender has no 0xDD, and so has none for its other universes either."""
        for universe in (self.universes[n] for n in list(self._changes) if n in self.universes):
            if (own := universe.sources.get((source.cid, source.address))) and own.waiting:
                universe.set_waiting(own, False)
                self._change(universe, now + QUIET_SECONDS, show=True)

    def _admit(self, universe: Universe, packet: sacn.Data, data: bytes, address: str, now: float) -> Source:
        gone = self._terminated.get(universe.number)
        if gone and gone.cid == packet.cid and gone.sequence.has_passed(packet.sequence, data, now):
            raise DropError(Drop.OUT_OF_ORDER)
        if len(universe.sources) >= MAX_SOURCES:
            # Among equals the newest goes, so that a crowd cannot push out the console that was there first.
            weakest = min(reversed(universe.sources.values()), key=lambda each: (bool(each.levels), each.priority))
            if weakest.levels and weakest.priority >= packet.priority:
                raise DropError(Drop.TOO_MANY_SOURCES)
            universe.remove((weakest.cid, weakest.address))
        source = Source(address, SequenceTracker(SACN), now, now, packet.cid, packet.name, packet.priority)
        return universe.admit((packet.cid, address), source)

    def _terminate(self, universe: Universe, source: Source, packet: sacn.Data, data: bytes, now: float) -> None:
        universe.check_sequence(source, packet.sequence, data, now)
        was_winning = source in contenders(universe.sources.values())
        if source.sender:
            if len(universe.sources) == 1:
                self._router.flush(source.sender, universe.key, now)
            self._router.withdraw(source.sender, universe.key)
        universe.remove((source.cid, source.address))
        self._terminated[universe.number] = Source(source.address, source.sequence, now, now, source.cid)
        earlier = self._changes.get(universe.number)
        self._changes[universe.number] = _Change(now + SETTLE_SECONDS, was_winning or bool(earlier and earlier.show))

    def _change(self, universe: Universe, at: float, show: bool) -> None:
        earlier = self._changes.get(universe.number, _Change(inf, show))
        self._changes[universe.number] = _Change(min(at, earlier.at), show or earlier.show)

    def _settle(self, universe: Universe, now: float) -> bool:
        """Whether a source's wait has ended."""
        universe.expire(now)
        waiting = [source for source in universe.sources.values() if source.waiting]
        for source in waiting:
            if now < (until := _end_of_wait(source, source.levels)):
                self._change(universe, until, show=False)
            else:
                universe.set_waiting(source, False)
        return not all(source.waiting for source in waiting)

    def _end_segments(self, left: list[Universe], now: float) -> None:
        """Those that these universes, which have no source left, were the last to feed."""
        numbers = {universe.number for universe in left}
        for name in {output.name for universe in left for output in universe.outputs}:
            arbiter = self._router.arbiters[name]
            runs = arbiter.patch.runs["sacn"]
            fed = {n: {run.segment for run in runs[n] if not run.is_dimmer} for n in runs}
            sent = {segment for n in runs if self._is_sent(n, now) for segment in fed[n]}
            arbiter.ownership.end("sacn", {segment for n in numbers & set(runs) for segment in fed[n]} - sent, now)

    def _is_sent(self, number: int, now: float) -> bool:
        return any(source.levels for source in self.universes[number].live_sources(now))

    def _sync(self, packet: sacn.Sync, data: bytes, address: str, now: float) -> None:
        listeners = {
            sender: (key.cid, key.address) == (packet.cid, address)
            for key, sender in self.named(packet.address).items()
            if key.names_sync or key.cid == packet.cid
        }
        if not listeners:
            return
        stream = packet.cid, address, packet.address
        tracker = self.sync_streams.pop(stream, None)
        if tracker is None or now - tracker.heard >= TIMEOUT:
            tracker = SequenceTracker(SACN)
        self.sync_streams[stream] = tracker
        if len(self.sync_streams) > _MAX_SYNC_STREAMS:
            del self.sync_streams[next(iter(self.sync_streams))]
        if not tracker.judge(packet.sequence, data, now, Clues(may_echo=False)).usable:
            raise DropError(Drop.OUT_OF_ORDER)
        self._router.sync([sender for sender, own in listeners.items() if sender.on_sync(data, now, own)], now)


def _end_of_wait(source: Source, slots: bytes) -> float:
    """Senders put 0 in the slots that they do not drive, so only one with dark pixels is worth the long wait."""
    if source.slot_priorities is not None:
        return -inf
    return source.since + (LONG_WAIT if _has_dark_pixels(slots) else SHORT_WAIT)


def _has_dark_pixels(slots: bytes) -> bool:
    """Zeros at the end are more likely padding."""
    lit = slots.rstrip(b"\0")
    return not lit or _DARK_PIXELS in lit
