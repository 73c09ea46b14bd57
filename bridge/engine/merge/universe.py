"""One patched Art-Net or sACN universe: its sources, its counters, and the merge of their levels."""

from collections.abc import Hashable, Mapping
from functools import partial
from math import inf

from bridge.engine.frames.assembler import Part
from bridge.engine.frames.feed import Sender
from bridge.engine.inputs.sequence import IN_ORDER, MOST_TROUBLE, Kind, Verdict, trouble_after
from bridge.engine.merge.winners import Source, contenders, merge
from bridge.model import Output
from bridge.protocols import SLOTS, Drop, DropError


class Universe:
    """The merger of one universe. It outlives a reload, and the sources with it."""

    def __init__(self, number: int, source_timeout: float) -> None:
        self.number = number
        self.key = number, 0
        self.outputs: list[Output] = []
        self.reach = 0  # how many slots they read
        self.sources: dict[Hashable, Source] = {}
        self.packets = 0
        self.sequence_errors = 0
        self.heard = -inf
        self.merged_for: set[str] = set()  # outputs that last got anything but one source's own levels
        self._source_timeout = source_timeout

    @property
    def ltp(self) -> bool:
        return any(output.merge == "ltp" for output in self.outputs)

    def patch(self, outputs: list[Output], reach: int, former_names: Mapping[str, str]) -> None:
        readers = {output.name for output in self.outputs}
        self.outputs, self.reach = outputs, reach
        self.merged_for = {output.name for output in outputs}
        for source in self.sources.values():
            # A new reader goes on from another's levels. One that has lost this source must not get it back.
            old, other = dict.fromkeys(readers, b"") | source.released, next(iter(source.released.values()), b"")
            released = {output.name: old.get(former_names.get(output.name, ""), other) for output in outputs}
            source.released = {name: levels for name, levels in released.items() if levels}

    def live_sources(self, now: float) -> list[Source]:
        return [source for source in self.sources.values() if now - source.heard < self._source_timeout]

    def winners(self, now: float) -> list[Source]:
        return contenders(self.live_sources(now))

    def is_synced(self, now: float) -> bool:
        return any(each.sender and now < each.sender.gate.until for each in self.winners(now))

    def count_packet(self, now: float) -> None:
        """Sources expire only here: were a backup to vanish along with its master, its look would flash."""
        self.packets += 1
        self.expire(now)

    def expire(self, now: float) -> None:
        for key, source in list(self.sources.items()):
            if now - source.heard >= self._source_timeout:
                del self.sources[key]
            elif now - source.slot_priorities_heard >= self._source_timeout:
                source.slot_priorities = None

    def admit(self, key: Hashable, source: Source) -> Source:
        self.sources[key] = source
        return source

    def remove(self, key: Hashable) -> None:
        self.sources.pop(key, None)

    def forget(self, output: str) -> None:
        """The output has lost this universe. What its sources last sent must not come back in a merge."""
        for key, source in list(self.sources.items()):
            if source.released.pop(output, None) and not source.released:
                del self.sources[key]

    def check_sequence(self, source: Source, number: int, packet: bytes, now: float) -> Verdict:
        """Raises for a packet that must not be used."""
        verdict = source.sequence.judge(number, packet, now)
        if verdict is not IN_ORDER:
            if verdict.usable and source.sender and source.sender.counter.explains(self.number, number):
                return IN_ORDER
            self.sequence_errors += 1
            if not verdict.usable:
                source.trouble = min(source.trouble + (verdict.kind is Kind.LATE), MOST_TROUBLE)
                raise DropError(Drop.OUT_OF_ORDER)
        return verdict

    def set_identity(self, source: Source, name: bytes, priority: int) -> None:
        source.name, source.priority = name, priority

    def set_sender(self, source: Source, sender: Sender) -> None:
        source.sender = sender

    def set_waiting(self, source: Source, waiting: bool) -> None:
        source.waiting = waiting

    def set_slot_priorities(self, source: Source, number: int, priorities: bytes, now: float) -> None:
        """Raises if they are late. Some senders count these packets with the levels, and some on their own."""
        counts_on, source.slot_priorities_number = number == (source.slot_priorities_number + 1) % 256, number
        if source.levels and source.sequence.is_behind(number) and not counts_on:
            self.sequence_errors += 1
            raise DropError(Drop.OUT_OF_ORDER)
        source.sequence.lend(number)
        source.slot_priorities, source.slot_priorities_heard = priorities, now

    def set_levels(
        self, source: Source, packet: bytes, slots: bytes, lost: int, now: float, blame: bool = True
    ) -> Part:
        """The slots that a short packet leaves out keep their levels. Without `blame`, a gap is no sign of trouble."""
        source.slot_count = len(slots)
        slots += source.levels[len(slots) :]
        changed = slots != source.levels
        if changed and len(self.sources) > 1:
            source.changed_at = now
        # Where the levels are the same after a gap, nothing was missed.
        if lost or source.trouble:
            source.trouble = trouble_after(source.trouble, lost * (changed and blame))
        source.packet, source.levels = packet, slots
        source.heard = self.heard = now
        return self.part(source, now, after_loss=lost > 0)

    def part(self, source: Source, now: float, after_loss: bool = False) -> Part:
        return Part(self.key, source.levels, now, source.sequence.last, after_loss, partial(self._release, source))

    def catch_up(self, packets: int, packet: bytes, slots: bytes, at: float) -> None:
        """Notes packets that a lone source sent through the flow cache, and the last of them."""
        (source,) = self.sources.values()
        self.packets += packets
        source.packet, source.levels = packet, slots
        source.released = dict.fromkeys(source.released, slots)
        source.heard = self.heard = at

    def _release(self, source: Source, levels: bytes, output: Output) -> bytes | None:
        """Merges with the others' last whole frames, and so never with half of one."""
        source.released[output.name] = levels
        if len(self.sources) == 1 and source.slot_priorities is None and source in self.sources.values():
            self.merged_for.discard(output.name)
            return levels.ljust(SLOTS, b"\0")
        self.merged_for.add(output.name)
        winners = contenders(each for each in self.sources.values() if output.name in each.released)
        if source not in winners:
            return None
        return merge({each: each.released[output.name] for each in winners}, output.merge == "ltp")
