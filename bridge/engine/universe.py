"""One patched Art-Net or sACN universe: who sends it, and which feeds get the result."""

from math import inf

from bridge.engine.feed import Route
from bridge.engine.sources import Source, contenders, merge
from bridge.protocols import Drop, DropError


class Universe:
    def __init__(self, number: int, source_timeout: float) -> None:
        self.number = number
        self.routes: list[Route] = []
        self.reach = 0  # how many slots the routes read
        self.sources: dict[object, Source] = {}
        self.packets = 0
        self.sequence_errors = 0
        self.heard = -inf
        self._source_timeout = source_timeout

    def patch(self, routes: list[Route]) -> None:
        self.routes = routes
        self.reach = max(origin.stop for route in routes for _, origin in route.copies)

    def live_sources(self, now: float) -> list[Source]:
        return [source for source in self.sources.values() if now - source.heard < self._source_timeout]

    def expire(self, now: float) -> None:
        """Shows nothing by itself: were a backup to vanish along with its master, its look would flash."""
        for key, source in list(self.sources.items()):
            if now - source.heard >= self._source_timeout:
                del self.sources[key]
            elif now - source.slot_priorities_heard >= self._source_timeout:
                source.slot_priorities = None

    def deliver(self, source: Source, slots: bytes, gap: bool, now: float) -> None:
        """New levels from a source. The slots that a short packet leaves out keep theirs."""
        source.slot_count = count = len(slots)
        if count < self.reach or count < len(source.levels):
            slots = (slots + source.levels[count:]).ljust(self.reach, b"\0")
        source.heard = self.heard = now
        if len(self.sources) == 1 and source.slot_priorities is None:
            source.levels, used = slots, False
            for route in self.routes:
                if route.feed.accept(self.number, route.size, route.copies, slots, source, gap, now):
                    used = True
        else:
            if slots != source.levels:
                source.levels, source.changed_at = slots, now
            used = self._deliver_among_others(source, gap, now)
        if not used:
            raise DropError(Drop.OUTPUT_BUSY)

    def show_merged(self, winners: list[Source], source: Source, gap: bool, now: float) -> bool:
        merged = {ltp: merge(winners, ltp) for ltp in {route.ltp for route in self.routes}}
        used = False
        for route in self.routes:
            used |= route.feed.accept(self.number, route.size, route.copies, merged[route.ltp], source, gap, now)
        return used

    def _deliver_among_others(self, source: Source, gap: bool, now: float) -> bool:
        self.expire(now)
        winners = contenders(self.sources.values())
        if source in winners:
            return self.show_merged(winners, source, gap, now)
        # An outranked backup still counts as signal, so that the handover has no blackout.
        for route in self.routes:
            route.feed.heard = now
        return True
