"""Who has the say over the master. No I/O, and the time of day is an argument.

- Power and brightness each come from the last entry that holds and has the key, or else from the hand.
- A change by hand wins over the schedule, for that key, until an entry begins or ends.
- The desk's dimmer multiplies the result.
"""

from datetime import timedelta
from itertools import islice
from math import inf
from typing import Annotated, Literal, NamedTuple

from msgspec import Meta, Struct
from msgspec.structs import replace

from bridge.master.timetable import Change, Timetable, Wants

KEYS: tuple["Key", ...] = ("power", "brightness")
COMING_CHANGES = 6

_STEP_SECONDS = 60.0  # a clock that moves further between two looks was set
_YEAR_3000 = 32_503_680_000

Key = Literal["power", "brightness"]
Setter = Literal["default", "hand", "schedule"]


class ByHand(Struct, frozen=True):
    """The last change by hand of one key. Power is 0 or 1."""

    value: Annotated[float, Meta(ge=0, le=1)]
    at: Annotated[float, Meta(ge=0, le=_YEAR_3000)]
    address: Annotated[str, Meta(max_length=100)]
    wins: bool = True  # no entry has begun or ended since


Hand = dict[Key, ByHand]


class Setting(NamedTuple):
    value: float
    by: Setter
    entry: int | None = None  # the one that holds and has this key, even if the hand wins over it


class Show(NamedTuple):
    """What the schedule puts in the idle list's place."""

    play: tuple[str, ...] | None = None
    colour: tuple[int, int, int] | None = None


class Settings:
    """The hand and the schedule. Call `advance` with the time before reading."""

    def __init__(self, timetable: Timetable, hand: Hand) -> None:
        self.hand = hand  # replaced, never changed
        self.now = -inf
        self.follow(timetable)

    def follow(self, timetable: Timetable) -> None:
        self.timetable, self.wants, self.coming = timetable, Wants(), list[Change]()
        self._last_change = -inf
        self._good_from, self._good_until = inf, -inf  # the times for which all this holds
        self._utc_offset: timedelta | None = None

    def advance(self, now: float) -> None:
        before, self.now = self.now, now
        utc_offset = self.timetable.local(now).utcoffset()
        if self._utc_offset not in (None, utc_offset):
            self.timetable.read_zone()
        if not self._good_from <= now < self._good_until or utc_offset != self._utc_offset:
            self._look_up(now)
            self._utc_offset = utc_offset
        # A change by hand seems to lie ahead while the clock is behind, as it is after a power cut. It then goes on
        # winning, but only until the clock runs over a change: it may be its own time that was wrong.
        ran_over = before < self._last_change <= now < before + _STEP_SECONDS
        self.hand = {
            key: replace(change, wins=False) if ran_over or change.at < self._last_change else change
            for key, change in self.hand.items()
        }

    def set_by_hand(self, key: Key, value: float, address: str, now: float) -> None:
        self.advance(now)
        old = self.hand.get(key)
        if not (old and old.wins and old.value == value):  # a script that repeats itself changes nothing
            self.hand = self.hand | {key: ByHand(value, max(now, 0), address)}

    def resume(self) -> None:
        """Gives the schedule its say at once."""
        self.hand = {key: replace(change, wins=False) for key, change in self.hand.items()}

    def setting(self, key: Key, wants: Wants | None = None) -> Setting:
        """With `wants`, as it will be after that change."""
        change, entry = self.hand.get(key), getattr(wants or self.wants, key)
        if change and (entry is None or (change.wins and not wants)):
            return Setting(change.value, "hand", entry)
        if entry is None:
            return Setting(1.0, "default")
        return Setting(float(getattr(self.timetable.entries[entry], key)), "schedule", entry)

    def show(self, wants: Wants | None = None) -> Show:
        index = (wants or self.wants).show
        if index is None:
            return Show()
        entry = self.timetable.entries[index]
        return Show(entry.play, entry.colour)

    @property
    def level(self) -> float:
        return self.setting("power").value * self.setting("brightness").value

    @property
    def off_by_schedule(self) -> bool:
        """Dark because an entry says so, or between the entries that switch on."""
        for key in KEYS:
            value, by, entry = self.setting(key)
            comes_on = entry is None and any(getattr(each, key) for each in self.timetable.entries)
            if value == 0 and (by == "schedule" or comes_on):
                return True
        return False

    def _look_up(self, now: float) -> None:
        timetable = self.timetable
        self.wants = timetable.wants(now)
        self.coming = list(islice(timetable.changes(now), COMING_CHANGES))
        self._last_change = timetable.last_change(now)
        self._good_from, self._good_until = now, self.coming[0].at if self.coming else now + 86_400
