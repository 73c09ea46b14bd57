"""One sACN sender that arrives from two addresses: a laptop on cable and Wi-Fi, or one whose address has changed.

Every xLights has the same CID, so the CID alone proves nothing. Two addresses are one sender once the very same packet
has come from both, or the second goes on counting where the first left off, and until they disagree about a sequence
number. A counter that is stuck proves nothing.
"""

from math import inf
from typing import NamedTuple

from bridge.engine.frames.stream import LATE_SECONDS
from bridge.engine.merge.source import Source
from bridge.engine.merge.universe import Universe
from bridge.engine.show.ownership import TIMEOUTS
from bridge.protocols import sacn

_MAX_TWINS = 64
_SPARE_STEPS = 3


class _Link(NamedTuple):
    main: str
    since: float


class Twins:
    """Maps a sender's other addresses to its first."""

    def __init__(self) -> None:
        self._links: dict[tuple[bytes, str], _Link] = {}
        self._parted_at = -inf

    def main_address(self, cid: bytes, address: str) -> str:
        return link.main if (link := self._links.get((cid, address))) else address

    def review(self, universe: Universe, packet: sacn.Data, address: str, now: float) -> bool:
        """Joins or parts addresses by what this packet shows. Says whether it did."""
        if packet.start_code or packet.options & (sacn.PREVIEW | sacn.TERMINATED):
            return False
        cid, before = packet.cid, dict(self._links)
        for key, link in before.items():
            source = universe.sources.get((cid, link.main)) if key[0] == cid else None
            if source and address in (key[1], link.main) and _disagrees(source, packet, link.since, now):
                del self._links[key]
                self._parted_at = now
        if (cid, address) not in self._links:
            self._find_twin(universe, packet, address, now)
        return self._links != before

    def _find_twin(self, universe: Universe, packet: sacn.Data, address: str, now: float) -> None:
        since = now - LATE_SECONDS
        is_new = (packet.cid, address) not in universe.sources and now - self._parted_at > TIMEOUTS["sacn"]
        for other in universe.sources.values():
            main = other.sender.address
            is_alike = (other.cid, other.name, other.priority) == (packet.cid, packet.name, packet.priority)
            if not is_alike or main == address or not other.step or (packet.cid, main) in self._links:
                continue
            if other.times_seen(packet.sequence, packet.slots, since) or (is_new and _goes_on(other, packet, now)):
                if len(self._links) >= _MAX_TWINS:
                    del self._links[next(iter(self._links))]
                self._links[packet.cid, address] = _Link(main, since)
                return


def _disagrees(source: Source, packet: sacn.Data, since: float, now: float) -> bool:
    return not (source.could_be_own(packet.sequence, packet.slots, since) or _goes_on(source, packet, now))


def _goes_on(source: Source, packet: sacn.Data, now: float) -> bool:
    beat, silence = source.beat(-inf), now - source.heard
    if not beat or silence < beat / 2:
        return False
    return 0 < (packet.sequence - source.number) % 256 <= (silence / beat + _SPARE_STEPS) * (source.step or 1)
