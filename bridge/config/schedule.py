"""The [[schedule]] tables of a config."""

import re
from datetime import date
from typing import cast, get_args

from bridge.common.tables import Report, Table, read_table, show
from bridge.common.text import either, nearest
from bridge.config.schema import ScheduleKeys
from bridge.model import Entry, SunEvent, TimeOfDay

MAX_OFFSET_HOURS = 12

_DAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_LEAP_YEAR = 2024
_CLOCK = re.compile(r"([0-9]{1,2}):([0-5][0-9])")
_SUN = re.compile(r"([a-z]+)(.*)", re.DOTALL)
_OFFSET = re.compile(r"([-+])(?=[0-9])(?:([0-9]{1,4}(?:\.[0-9]{1,2})?)h)?(?:([0-9]{1,4})m(?:in)?)?")
_TWELVE_HOURS = re.compile(r"(1[0-2]|0?[1-9])(?::([0-5][0-9]))?([ap])\.?m\.?")
_MONTH_AND_DAY = re.compile(r"([0-9]{1,2})-([0-9]{1,2})")


def read_schedule(tables: list[Table], has_place: bool, report: Report) -> tuple[Entry, ...]:
    """`report` is the whole file's."""
    entries = (
        _entry(table, has_place, report.at(f"schedule entry {index + 1}", "schedule", index))
        for index, table in enumerate(tables)
    )
    return tuple(entry for entry in entries if entry)


def _entry(table: Table, has_place: bool, report: Report) -> Entry | None:
    keys = read_table(ScheduleKeys(), table, report)
    begin = _time("from", keys.from_, has_place, report) if keys.from_ is not None else None
    end = _time("until", keys.until, has_place, report) if keys.until is not None else None
    days = _days(keys.days, report) if keys.days is not None else None
    dates = _dates(keys.dates, report) if keys.dates is not None else None
    colour = _colour(keys.colour, report) if keys.colour is not None else None
    if keys.play == []:
        report.error('play = [] has nothing to play; name a sequence, or use colour = "#000000" for darkness')
    if keys.play and keys.colour:
        report.error("play and colour are both given; keep one, or give each an entry of its own")
    if not table.keys() & {"play", "colour", "brightness", "power"}:
        report.warn("it changes nothing; add play, colour, brightness or power")
    if not (begin and end):
        return None
    return Entry(begin, end, days, dates, tuple(keys.play) if keys.play else None, colour, keys.brightness, keys.power)


def _time(key: str, typed: str, has_place: bool, report: Report) -> TimeOfDay | None:
    text = typed.lower().replace(" ", "")
    try:
        sun = _SUN.fullmatch(text)
        time = _sun_time(sun[1], sun[2]) if sun else _clock_time(text, may_be_24=key == "until")
    except ValueError as advice:
        report.error(f"{key} = {show(typed)} is not valid; {advice}")
        return None
    if time.sun and not has_place:
        report.error(
            f"{key} = {show(typed)} needs the place; put latitude and longitude at the top of the file, "
            "such as latitude = 52.52 and longitude = 13.40"
        )
    return time


def _clock_time(text: str, may_be_24: bool) -> TimeOfDay:
    """Raises ValueError with advice."""
    if clock := _CLOCK.fullmatch(text):
        minutes = int(clock[1]) * 60 + int(clock[2])
        if minutes < 24 * 60 + may_be_24:
            return TimeOfDay(minutes)
    if twelve := _TWELVE_HOURS.fullmatch(text):
        hour = int(twelve[1]) % 12 + 12 * (twelve[3] == "p")
        raise ValueError(f'use the 24-hour clock: "{hour:02}:{twelve[2] or "00"}"')
    raise ValueError('use hours and minutes from "00:00" to "23:59", or a time of the sun, such as "sunset-30m"')


def _sun_time(event: str, rest: str) -> TimeOfDay:
    """Raises ValueError with advice."""
    events = get_args(SunEvent)
    if event not in events:
        guess = {"noon": "12:00", "midnight": "00:00", "sundown": "sunset"}.get(event) or nearest(event, events)
        raise ValueError(f'did you mean "{guess}"?' if guess else f'use a time such as "17:00", or {either(events)}')
    minutes = 0
    if rest:
        offset = _OFFSET.fullmatch(rest)
        if not offset:
            raise ValueError(f'an offset has a sign and a unit, as in "{event}-30m" or "{event}+1h"')
        minutes = round(float(offset[2] or 0) * 60 + int(offset[3] or 0)) * (-1 if offset[1] == "-" else 1)
    if abs(minutes) > MAX_OFFSET_HOURS * 60:
        raise ValueError(f"keep the offset within {MAX_OFFSET_HOURS}h")
    return TimeOfDay(minutes, cast(SunEvent, event))


def _days(names: list[str], report: Report) -> frozenset[int]:
    if not names:
        report.error("days = [] would never begin; list some, or remove the key for every day")
    days = set()
    for name in names:
        text = name.strip().lower()
        found = {number for number, day in enumerate(_DAYS) if len(text) >= 3 and day.startswith(text)}
        if not found:
            report.error(f"days: {show(name)} is not valid; list each day, as {either(show(day[:3]) for day in _DAYS)}")
        days |= found
    return frozenset(days)


def _dates(typed: str, report: Report) -> tuple[tuple[int, int], tuple[int, int]] | None:
    first, dots, last = typed.replace(" ", "").partition("..")
    try:
        return _month_and_day(first), _month_and_day(last if dots else first)
    except ValueError:
        report.error(
            f'dates = {show(typed)} is not valid; use month and day without a year, as in "12-01..01-06" or "10-31"'
        )
        return None


def _month_and_day(text: str) -> tuple[int, int]:
    if not (match := _MONTH_AND_DAY.fullmatch(text)):
        raise ValueError(text)
    day = date(_LEAP_YEAR, int(match[1]), int(match[2]))
    return day.month, day.day


def _colour(typed: str, report: Report) -> tuple[int, int, int] | None:
    if not re.fullmatch(r"#?[0-9a-fA-F]{6}", typed):
        report.error(f'colour = {show(typed)} is not valid; use red, green and blue in hex, as "#ff9329" is warm white')
        return None
    red, green, blue = bytes.fromhex(typed.removeprefix("#"))
    return red, green, blue
