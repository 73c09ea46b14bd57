"""Which levels win in a universe? The highest priority, per slot where 0xDD says so. The table merges equals."""

from collections.abc import Hashable
from math import inf

import numpy as np
from numpy.typing import NDArray

from bridge.engine.merge.router import Reader
from bridge.engine.merge.source import Source
from bridge.engine.show.patch import Run
from bridge.model import Output
from bridge.protocols import SLOTS


class Universe:
    """One patched Art-Net or sACN universe. It outlives a reload, and the sources with it."""

    def __init__(self, number: int, source_timeout: float) -> None:
        self.number = number
        self.key = number, 0
        self.readers: list[Reader] = []
        self.reach = 0  # how many slots they read
        self.sources: dict[Hashable, Source] = {}
        self._source_timeout = source_timeout
        self._won: dict[Source, bytes | None] = {}  # the slots that each winner has, or None for all
        # What the rules have seen, and what is left of sources that are gone. The table counts the rest.
        self._packets = self._errors = 0
        self._heard = -inf

    @property
    def outputs(self) -> list[Output]:
        return [reader.arbiter.output for reader in self.readers]

    @property
    def ltp(self) -> bool:
        return any(output.merge == "ltp" for output in self.outputs)

    @property
    def packets(self) -> int:
        return self._packets + sum(_placed(source) for source in self.sources.values())

    @property
    def sequence_errors(self) -> int:
        return self._errors + sum(source.gaps for source in self.sources.values())

    @property
    def heard(self) -> float:
        heard = self._heard
        for source in self.sources.values():
            heard = max(heard, source.heard)
        return heard

    def live_sources(self, now: float) -> list[Source]:
        return [each for each in self.sources.values() if now - max(each.heard, each.since) < self._source_timeout]

    def winners(self, now: float) -> list[Source]:
        return [source for source in self.live_sources(now) if source in self._won]

    def is_synced(self, now: float) -> bool:
        return any(source.gate and now < source.gate.until for source in self.winners(now))

    def patch(self, readers: list[Reader]) -> None:
        self.readers = readers
        self.reach = max((run.stop for reader in readers for run in reader.inlet.runs), default=0)

    def count_packet(self) -> None:
        self._packets += 1

    def count_error(self) -> None:
        self._errors += 1

    def remove(self, key: Hashable) -> Source:
        source = self.sources.pop(key)
        self._packets += _placed(source)
        self._errors += source.gaps
        self._heard = max(self._heard, source.heard)
        return source

    def elect(self, ends_at: float, terminated: bool = False) -> bool:
        """Gives the table each source's rank, and says whether some slot has changed hands.

        Channels that no source drives any more end at `ends_at`. After mere silence, they time out.
        """
        sending = [source for source in self.sources.values() if source.sends_levels]
        voting = [source for source in sending if source.waits_until is None] or sending
        by_slot = any(source.slot_priorities is not None for source in voting)
        for source in self.sources.values():
            source.rank, source.ranks = self._rank(source, by_slot) if source in voting else (0, None)
        before, driven = self._won, None
        if any(source.ranks is not None for source in voting):
            winning = _winning_slots(voting)[:, : self.reach]
            self._won = {source: bytes(row) for source, row in zip(voting, winning, strict=True) if row.any()}
            driven = np.asarray(winning.any(axis=0))
        else:
            top = max([1, *(source.rank for source in voting)])
            self._won = {source: None for source in voting if source.rank == top}

        def is_given_up(run: Run) -> bool:
            return not run.is_dimmer and not (self._won and (driven is None or driven[run.start : run.stop].any()))

        for reader in self.readers if sending or terminated else ():
            if reader.inlet.ended or driven is not None or not self._won:
                reader.give_up([run for run in reader.inlet.runs if is_given_up(run)], ends_at)
        return self._won != before

    def _rank(self, source: Source, by_slot: bool) -> tuple[int, bytes | None]:
        if source.slot_priorities is None:
            # A rank of 0 means "not driven", as a slot priority of 0 does.
            return max(source.priority, 1) if by_slot else source.priority + 1, None
        read = set(source.slot_priorities[: self.reach])
        return (read.pop(), None) if len(read) == 1 else (1, source.slot_priorities)


def _placed(source: Source) -> int:
    return source.placed + (source.priorities.placed if source.priorities else 0)


def _winning_slots(sources: list[Source]) -> NDArray[np.bool_]:
    rows = [source.ranks or bytes([source.rank]) * SLOTS for source in sources]
    ranks = np.frombuffer(b"".join(rows), np.uint8).reshape(-1, SLOTS)
    return np.asarray(ranks == np.maximum(ranks.max(axis=0), 1))
