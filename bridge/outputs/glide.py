"""The master's level over time."""

from math import inf
from typing import NamedTuple

GLIDE_FPS = 100


class Glide(NamedTuple):
    """A straight line from `start` to `goal`, which then holds."""

    start: float
    goal: float
    since: float = -inf
    until: float = -inf

    def level(self, now: float) -> float:
        if now >= self.until:
            return self.goal
        return self.start + (self.goal - self.start) * max(0, now - self.since) / (self.until - self.since)

    def towards(self, goal: float, seconds: float, now: float) -> "Glide":
        """Goes on from the level of the moment. Being told the same goal again does not put off the end."""
        if seconds <= 0:
            return Glide(goal, goal)
        return self if goal == self.goal else Glide(self.level(now), goal, now, now + seconds)
