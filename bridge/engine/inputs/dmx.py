"""What Art-Net and sACN have in common: universes, sources that come and go, and streams of sync packets."""

from collections import defaultdict
from collections.abc import Hashable, Mapping
from math import inf

from bridge.engine.frames import Counter
from bridge.engine.frames.sequence import IN_ORDER, NumberedStream, Numbering
from bridge.engine.inputs.unpatched import UnpatchedLog
from bridge.engine.merge.router import Datagram, Reader, Router
from bridge.engine.merge.source import Sender, Source, SyncGate
from bridge.engine.merge.universe import Universe
from bridge.engine.show.arbiter import Arbiter
from bridge.engine.show.canvas import Inlet, Owner
from bridge.engine.show.ownership import SOURCE_TIMEOUTS, TIMEOUTS
from bridge.engine.show.stage import Stage
from bridge.model import Network
from bridge.protocols import Drop, DropError, Protocol

# The universes of one sender end within this time of each other. So does a backup that stops along with its master,
# which is therefore never shown.
SETTLE_SECONDS = 0.05
_MAX_SYNC_STREAMS = 64


class DmxInput:
    def __init__(self, protocol: Protocol, key: slice, stage: Stage, unpatched: UnpatchedLog, network: Network) -> None:
        self.router = Router(protocol, key, stage)
        self.universes: dict[int, Universe] = {}
        self.senders: dict[Hashable, Sender] = {}
        self._owner, self._timeout = Owner(protocol, ""), SOURCE_TIMEOUTS[protocol]
        self._stage, self._unpatched, self._network = stage, unpatched, network
        self._syncs: dict[Hashable, NumberedStream] = {}
        self._expiry = inf  # no source times out before this

    @property
    def due(self) -> float:
        return self._expiry

    def patch(self, network: Network, names: Mapping[str, str], now: float) -> None:
        """Connects the sources to the stage's new outputs."""
        if network != self._network:
            self._network = network
            self.router.unlist_all()
            self._syncs.clear()
        old, self.universes, readers = self.universes, {}, defaultdict(list)
        for arbiter in self._stage.arbiters.values():
            for number, runs in arbiter.patch.runs.get(self._owner.protocol, {}).items():
                universe = self.universes[number] = self.universes.get(number) or old.get(number) or self._new(number)
                canvas = arbiter.canvas(self._owner)
                canvas.inlets[universe.key] = Inlet(universe, runs)
                readers[number].append(Reader(arbiter, canvas, canvas.inlets[universe.key]))
        self.universes = dict(sorted(self.universes.items()))
        for universe in (each for number, each in old.items() if number not in self.universes):
            for key in list(universe.sources):
                self._remove(universe, key)
        for sender in self.senders.values():
            sender.feeds = {}
        for number, universe in self.universes.items():
            universe.patch(readers[number])
            for source in universe.sources.values():
                self.router.connect(source, source.sender, universe.key, universe.readers, names)
            self._elect(universe, now)
        for sender in self.senders.values():
            self.router.resize(sender)

    def tick(self, now: float) -> None:
        """A backup shows with its next packet, and not now: were it to vanish along with its master, it would flash."""
        if now < self._expiry:
            return
        every = [(each, key, source) for each in self.universes.values() for key, source in each.sources.items()]
        leaving = {source.sender for _, _, source in every if now >= self._expires(source)}
        self._expiry = inf
        for universe, key, source in every:
            if source.sender in leaving and now + SETTLE_SECONDS >= self._expires(source):
                self._remove(universe, key)
                self._elect(universe, now)
                continue
            self._expiry = min(self._expiry, self._expires(source))
            if source.priorities and source.slot_priorities is not None:
                if now >= source.priorities.heard + self._timeout:
                    source.slot_priorities = None
                    self.router.unlist(source.priorities)
                    self._elect(universe, now)
                else:
                    self._expiry = min(self._expiry, source.priorities.heard + self._timeout)
        self._reconsider_syncs()

    def forget(self, arbiter: Arbiter, lost: set[int], now: float) -> None:
        """The output has lost these segments. What their sources last sent must not come back in a merge."""
        silence = min(arbiter.output.loss_timeout or inf, TIMEOUTS[self._owner.protocol])
        canvas = arbiter.canvases.get(self._owner)
        for (number, _), inlet in canvas.inlets.items() if canvas else ():
            universe = self.universes[number]
            for key, source in list(universe.sources.items()) if inlet.segments & lost else ():
                if source.sends_levels and source.heard + silence <= now:
                    for part in set(source.parts) & set(inlet.parts):
                        part.shown = None
                    if not any(part.shown or part.is_pending for part in source.parts):
                        self._remove(universe, key)
                        self._elect(universe, now)

    def _new(self, number: int) -> Universe:
        return Universe(number, self._timeout)

    def _expires(self, source: Source) -> float:
        return max(source.heard, source.since) + self._timeout

    def _elect(self, universe: Universe, now: float) -> bool:
        return universe.elect(now)

    def _sender(self, key: Hashable, address: str) -> Sender:
        return self.senders.get(key) or self.senders.setdefault(key, Sender(self._owner, address, top=255))

    def _admit(self, universe: Universe, key: Hashable, source: Source) -> Source:
        universe.sources[key] = source
        source.sender.sources.add(source)
        self._expiry = min(self._expiry, self._expires(source))
        return source

    def _start_levels(self, universe: Universe, source: Source) -> None:
        source.sends_levels = True
        self.router.connect(source, source.sender, universe.key, universe.readers, {})

    def _remove(self, universe: Universe, key: Hashable) -> None:
        source = universe.remove(key)
        self.router.disconnect(source)
        if source.priorities:
            self.router.unlist(source.priorities)
        source.sender.sources.remove(source)
        if not source.sender.sources:
            self.senders = {key: sender for key, sender in self.senders.items() if sender is not source.sender}

    def _judge(self, universe: Universe, source: Source, number: int, levels: bytes, datagram: Datagram) -> int:
        """How many packets were lost before this one. Raises if it must not be used."""
        verdict = source.judge(number, levels, datagram.port, datagram.at)
        if verdict is IN_ORDER:
            return 0
        if verdict.usable and source.counter is source.sender.counter:
            source.follows = source.sender.shares_counter(source, number)
            if source.follows:
                return 0
        universe.count_error()
        if not verdict.usable:
            raise DropError(Drop.OUT_OF_ORDER)
        return verdict.lost

    def _gate(self, sender: Sender, sync_address: int, timeout: float) -> SyncGate:
        gate = sender.gates.get(sync_address)
        if gate is None:
            gate = sender.gates[sync_address] = SyncGate(timeout, False)
            self._reconsider_syncs()
        return gate

    def _sync_stream(self, key: Hashable, numbering: Numbering, now: float) -> NumberedStream:
        stream = self._syncs.get(key)
        if stream is None or now - stream.heard >= self._timeout:
            if stream or len(self._syncs) >= _MAX_SYNC_STREAMS:
                oldest = key if stream else min(self._syncs, key=lambda each: self._syncs[each].heard)
                self.router.unlist(self._syncs.pop(oldest))
            self._reconsider_syncs()
            stream = self._syncs[key] = NumberedStream(0, Counter(255), numbering)
            stream.echo = 0
        return stream

    def _reconsider_syncs(self) -> None:
        """The next packet of each goes to the rules, which say anew whose gates it opens."""
        for stream in self._syncs.values():
            stream.successors = None
