"""Multicast sACN is heard only in groups that are joined. So while somebody looks for consoles, more are."""

from math import inf

from bridge.protocols import sacn

SECONDS = 15.0  # after the latest look; sources announce their universes every 10 s
LOW_UNIVERSES = range(1, 65)
MAX_ANNOUNCED = 256


class Survey:
    def __init__(self) -> None:
        self.due = inf  # its end
        self.groups: set[int] = set()

    def prolong(self, now: float) -> bool:
        """Each of these methods says whether the groups have changed."""
        began, self.due = not self.groups, now + SECONDS
        self.groups |= {*LOW_UNIVERSES, sacn.DISCOVERY_UNIVERSE}
        return began

    def hear(self, discovery: sacn.Discovery) -> bool:
        room = len(LOW_UNIVERSES) + 1 + MAX_ANNOUNCED - len(self.groups) if self.groups else 0
        new = sorted(set(discovery.universes) - self.groups)[:room]
        self.groups.update(new)
        return bool(new)

    def tick(self, now: float) -> bool:
        if ended := now >= self.due:
            self.due, self.groups = inf, set()
        return ended
