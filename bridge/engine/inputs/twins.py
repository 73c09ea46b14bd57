"""One sACN sender that arrives from two addresses, as a laptop on cable and Wi-Fi does.

Every xLights has the same CID, so the CID alone proves nothing. Two addresses are one sender once the very same packet
has come from both, and until they disagree about a sequence number. A counter that is stuck proves nothing either.
"""

from typing import NamedTuple

from bridge.engine.inputs.sequence import LATE_SECONDS
from bridge.engine.merge.universe import Universe
from bridge.protocols import sacn

_MAX_TWINS = 64


class _Link(NamedTuple):
    main: str
    since: float


class Twins:
    """Maps a sender's second address to its first."""

    def __init__(self) -> None:
        self._links: dict[tuple[bytes, str], _Link] = {}

    def main_address(self, cid: bytes, address: str) -> str:
        return link.main if (link := self._links.get((cid, address))) else address

    def involves(self, cid: bytes) -> bool:
        return any(known == cid for known, _ in self._links)

    def resolve(self, universe: Universe, packet: sacn.Data, data: bytes, address: str, now: float) -> str:
        """The address under which the packet's source is known."""
        cid = packet.cid
        if not self._links and len(universe.sources) == 1 and (cid, address) in universe.sources:
            return address
        for key, link in list(self._links.items()):
            if key[0] == cid and address in (key[1], link.main) and _disagrees(universe, link, packet, data):
                del self._links[key]
        if (cid, address) not in self._links:
            self._find_twin(universe, cid, data, address, now)
        if (main := self.main_address(cid, address)) != address:
            universe.remove((cid, address))
        return main

    def _find_twin(self, universe: Universe, cid: bytes, data: bytes, address: str, now: float) -> None:
        since = now - LATE_SECONDS
        for other in universe.sources.values():
            is_candidate = other.cid == cid and other.address != address and other.sequence.step
            if is_candidate and other.sequence.has_seen(data, since):
                if (cid, other.address) in self._links:  # left over from before they were joined
                    universe.remove((cid, other.address))
                    return
                if len(self._links) >= _MAX_TWINS:
                    del self._links[next(iter(self._links))]
                self._links[cid, address] = _Link(other.address, since)
                return


def _disagrees(universe: Universe, link: _Link, packet: sacn.Data, data: bytes) -> bool:
    source = universe.sources.get((packet.cid, link.main))
    if source is None or packet.start_code or packet.options & sacn.PREVIEW:
        return False
    return not source.sequence.could_be_own(packet.sequence, data, link.since)
