"""A sender, and its stream in one universe."""

from weakref import WeakValueDictionary

from bridge.engine.frames import Counter, Gate
from bridge.engine.frames.learner import LearningFeed
from bridge.engine.frames.sequence import NumberedStream, Numbering
from bridge.engine.show.canvas import Owner
from bridge.protocols import SLOTS

_ENOUGH_EVIDENCE = 8


class SyncGate(Gate):
    is_named = False  # the data itself names its sync address


class Sender:
    """One console, with its feeds to our devices."""

    def __init__(self, owner: Owner, address: str, top: int) -> None:
        self.owner, self.address = owner, address
        self.counter = Counter(top)
        self.feeds: dict[str, LearningFeed] = {}  # by device
        self.sources: set[Source] = set()
        self.gates: WeakValueDictionary[int, SyncGate] = WeakValueDictionary()  # by sync address
        self._evidence = 0

    def shares_counter(self, source: "Source", number: int) -> bool:
        """Takes each packet that came after a gap. If one counter serves all universes, those are no losses."""
        other = self.counter.stream is not source
        if other and number == self.counter.number:
            self._evidence = 0
        else:
            change = 2 if other and self.counter.is_next(number) else -1
            self._evidence = max(0, min(self._evidence + change, 2 * _ENOUGH_EVIDENCE))
        return self._evidence >= _ENOUGH_EVIDENCE


class Source(NumberedStream):
    def __init__(self, sender: Sender, numbering: Numbering, since: float, cid: bytes = b"") -> None:
        super().__init__(SLOTS, sender.counter, numbering)
        self.sender, self.since, self.cid = sender, since, cid
        self.address = sender.address
        self.name = b""
        self.priority = 100
        self.sync_address = 0
        self.most_slots = 0  # in any of its packets
        self.sends_levels = False
        self.waits_until: float | None = None  # it is new, and has no say until it is clear whether it sends 0xDD
        self.priorities: NumberedStream | None = None  # its 0xDD packets,
        self.slot_priorities: bytes | None = None  # and what they say
