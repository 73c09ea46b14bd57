"""What the schedule wants at a given time. It is worked out from that time alone, whatever was asked before.

- An entry begins on each day that its `days` and `dates` allow. An `until` that is earlier is on the next day.
- The sun may overtake a clock time in the course of the year, as in dusk to 22:00. The entry is then left out.
- Nothing begins at a sunset in the polar day, or at a sunrise in the polar night. Other such times are as in sun.py.
- A clock time that summer time skips comes when the clock jumps. One that comes twice counts the first time.
- Where entries overlap the later one wins, key by key. `play` and `colour` are one key.
"""

from collections.abc import Iterator, Sequence
from datetime import date, datetime, time, timedelta, tzinfo
from math import inf
from typing import NamedTuple

from bridge.master.sun import MORNING, Crossing, Place, crossing
from bridge.model import Entry, TimeOfDay

_DAY = timedelta(days=1)
# How far an entry can lie from its day, with offsets, a night's length and a time zone that is far from the place.
_DAYS_BEFORE, _DAYS_AFTER = 2, 3
_DAYS_AHEAD = 370


class Span(NamedTuple):
    """One run of an entry."""

    begin: float
    end: float
    entry: int


class Wants(NamedTuple):
    """The entries that hold, by their places in the config, and for each key the one that wins."""

    active: tuple[int, ...] = ()
    power: int | None = None
    brightness: int | None = None
    show: int | None = None


class Change(NamedTuple):
    """A time at which entries begin or end."""

    at: float
    begins: tuple[int, ...]
    ends: tuple[int, ...]
    wants: Wants  # from then on


class Timetable:
    def __init__(self, entries: Sequence[Entry], place: Place | None, zone: tzinfo | None = None) -> None:
        """Without a `zone`, times are in the board's."""
        self.entries, self._place, self._zone = entries, place, zone
        self.read_zone()

    def read_zone(self) -> None:
        """Call it when the board's time zone may have changed: that decides whether dusk comes before 23:00."""
        self._overnight = [self._is_overnight(entry) for entry in self.entries]

    def local(self, at: float) -> datetime:
        return datetime.fromtimestamp(at, self._zone).astimezone(self._zone)

    def hours_from_the_sun(self, now: float) -> float:
        """How far the clock is from the sun's time at the place."""
        offset = self.local(now).utcoffset()
        if not self._place or offset is None:
            return 0
        return abs((offset.total_seconds() / 3600 - self._place[1] / 15 + 12) % 24 - 12)

    def wants(self, now: float) -> Wants:
        return self._wants(self._spans_around(now), now)

    def last_change(self, now: float) -> float:
        """When an entry last began or ended. While none holds, one that is days ago may be missed."""
        edges = (edge for span in self._spans_around(now) for edge in (span.begin, span.end))
        return max((edge for edge in edges if edge <= now), default=-inf)

    def changes(self, now: float) -> Iterator[Change]:
        """Those of the coming year."""
        today, spans = self.local(now).date(), list[Span]()
        for ahead in range(-_DAYS_AFTER, _DAYS_AHEAD):
            day = today + ahead * _DAY
            spans = [span for span in (*spans, *self.spans(day)) if span.end > now]
            # Later days can add nothing before this.
            settled = self._clock(day - _DAYS_BEFORE * _DAY, 0) if spans else now
            for edge in sorted({edge for span in spans for edge in (span.begin, span.end) if now < edge <= settled}):
                begins = tuple(span.entry for span in spans if span.begin == edge)
                ends = tuple(span.entry for span in spans if span.end == edge)
                yield Change(edge, begins, ends, self._wants(spans, edge))
            now = max(now, settled)

    def spans(self, day: date) -> Iterator[Span]:
        """The runs that belong to this day."""
        for index, entry in enumerate(self.entries):
            if not _runs_on(entry, day):
                continue
            begin, end = self._time(entry.begin, day), self._time(entry.end, day + self._overnight[index] * _DAY)
            if begin.stays_below if entry.begin.sun in MORNING else begin.stays_above:
                continue
            span = Span(begin.at + _offset(entry.begin), end.at + _offset(entry.end), index)
            all_day = (begin.stays_above and end.stays_above) or (begin.stays_below and end.stays_below)
            if all_day and begin.at < end.at:
                # Offsets would leave a gap in the middle of a polar night.
                span = Span(begin.at, end.at, index)
            if span.begin < span.end:
                yield span

    def _spans_around(self, now: float) -> list[Span]:
        today = self.local(now).date()
        return [span for ahead in range(-_DAYS_AFTER, _DAYS_BEFORE + 1) for span in self.spans(today + ahead * _DAY)]

    def _wants(self, spans: list[Span], now: float) -> Wants:
        active = sorted({span.entry for span in spans if span.begin <= now < span.end})

        def last_with(*keys: str) -> int | None:
            having = [n for n in active if any(getattr(self.entries[n], key) is not None for key in keys)]
            return having[-1] if having else None

        return Wants(tuple(active), last_with("power"), last_with("brightness"), last_with("play", "colour"))

    def _is_overnight(self, entry: Entry) -> bool:
        """Whether `until` is the earlier time all year round."""
        begin, end = entry.begin, entry.end
        if not (begin.sun or end.sun) or begin.sun == end.sun:
            return end.minutes <= begin.minutes
        if begin.sun and end.sun and (begin.sun in MORNING) != (end.sun in MORNING):
            return end.sun in MORNING
        days = [date(2025, month, 21) for month in range(1, 13)]
        return all(self._time(end, day).at + _offset(end) <= self._time(begin, day).at + _offset(begin) for day in days)

    def _time(self, when: TimeOfDay, day: date) -> Crossing:
        """Without the offset from the sun's event."""
        if when.sun and self._place:
            return crossing(self._place, when.sun, self._clock(day, 12 * 60))
        return Crossing(self._clock(day, when.minutes))

    def _clock(self, day: date, minutes: int) -> float:
        """When the clock first reads this time, or a later one."""
        reading = datetime.combine(day, time(), self._zone) + timedelta(minutes=minutes)
        # Only in an hour that is skipped does the second reading of a time come before the first.
        while reading.replace(fold=1).timestamp() < reading.timestamp():
            reading += timedelta(minutes=1)
        return reading.timestamp()


def _offset(when: TimeOfDay) -> float:
    return when.minutes * 60 if when.sun else 0


def _runs_on(entry: Entry, day: date) -> bool:
    if entry.days is not None and day.weekday() not in entry.days:
        return False
    if entry.dates is None:
        return True
    (first, last), today = entry.dates, (day.month, day.day)
    return first <= today <= last if first <= last else today >= first or today <= last
