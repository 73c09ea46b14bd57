"""The sun's times, for every day at every place. Times are seconds since 1970, as time.time() gives them."""

import functools
from datetime import date, datetime, timedelta, timezone
from typing import NamedTuple

from bridge.model import SunEvent

MORNING: tuple[SunEvent, ...] = ("dawn", "sunrise")

_DAY = timedelta(days=1)
_DEGREES = {"dawn": -6.0, "sunrise": -0.83, "sunset": -0.83, "dusk": -6.0}  # the height of the sun's centre

Place = tuple[float, float]


class Crossing(NamedTuple):
    """Near the poles the sun may stay above or below an event's height all day.

    `at` is then where the event was last seen: at the sun's midnight if it stays above, and at its noon if below.
    """

    at: float
    stays_above: bool = False
    stays_below: bool = False


def crossing(place: Place, event: SunEvent, midday: float) -> Crossing:
    """The event around the sun's noon that is nearest to `midday`. A sunset may thus come after midnight."""
    days = round((midday + place[1] / 360 * 86_400) / 86_400 - 0.5)
    return _crossing(place, event, date(1970, 1, 1) + days * _DAY)


@functools.lru_cache(maxsize=256)
def _crossing(place: Place, event: SunEvent, day: date) -> Crossing:
    from astral import Observer, sun

    observer = Observer(*place)
    noon = sun.noon(observer, day)
    # astral looks for an event within one date. By the sun's own time, a date holds exactly one of each.
    sundial = timezone(datetime(day.year, day.month, day.day, 12, tzinfo=noon.tzinfo) - noon)
    try:
        return Crossing(getattr(sun, event)(observer, day, tzinfo=sundial).timestamp())
    except ValueError:
        other_noon = sun.noon(observer, day - _DAY if event in MORNING else day + _DAY)
        midnight = noon + (other_noon - noon) / 2
        highest, lowest = (sun.elevation(observer, at, with_refraction=False) for at in (noon, midnight))
        if (highest + lowest) / 2 > _DEGREES[event]:
            return Crossing(midnight.timestamp(), stays_above=True)
        return Crossing(noon.timestamp(), stays_below=True)
