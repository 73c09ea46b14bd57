"""What the schedule wants, on a made-up clock."""

import random
import time
from datetime import date, datetime, timedelta
from itertools import islice, pairwise, takewhile
from zoneinfo import ZoneInfo

import pytest

from bridge.master.timetable import Timetable
from tests.master import almanac
from tests.master.plans import BERLIN, TROMSO, at, config_of, entry, timetable

SUN_TABLES = [almanac.SAN_FRANCISCO, almanac.FREDONIA_ARIZONA, almanac.BUFORD_GEORGIA]
SLACK = 90  # the tables are in whole minutes


def holds(plan, text, zone=BERLIN[0]):
    return bool(plan.wants(at(text, zone)).active)


def runs(plan, day):
    return [f"{plan.local(s.begin):%d %H:%M}-{plan.local(s.end):%d %H:%M}" for s in plan.spans(date.fromisoformat(day))]


@pytest.mark.parametrize("table", [*SUN_TABLES, almanac.JUNEAU_TWILIGHT], ids=lambda table: table.zone)
def test_the_sun_keeps_the_published_times(table):
    events = ("dawn", "dusk") if table is almanac.JUNEAU_TWILIGHT else ("sunrise", "sunset")
    plan = timetable(entry(*events), where=(table.zone, table.place))
    mornings, evenings = table.events(evening=False), table.events(evening=True)
    for day in mornings:
        (span,) = plan.spans(date.fromordinal(day))
        assert (span.begin, span.end) == pytest.approx((mornings[day], evenings[day]), abs=SLACK, rel=0)


@pytest.mark.parametrize(
    ("day", "times"), [("2014-04-01", ["04:50", "18:49", "03:46", "19:53"]), ("2014-04-30", ["02:29", "20:58"])]
)
def test_the_arctic_sun_keeps_them_too(day, times):
    """From the same observatory's "Sun and Moon Data for One Day", which has no twilight times for 30 April."""
    plan = timetable(
        entry("sunrise", "sunset"), entry("dawn", "dusk"), entry("dusk", "dawn"), where=(TROMSO[0], (69.5, 19))
    )
    spans = list(plan.spans(date.fromisoformat(day)))
    edges = [edge for span in spans for edge in span[:2]][: len(times)]
    assert edges == pytest.approx([at(f"{day} {text}+01:00") for text in times], abs=SLACK, rel=0)
    assert len(spans) == (3 if len(times) == 4 else 2)


@pytest.mark.parametrize("table", SUN_TABLES, ids=lambda table: table.zone)
def test_every_change_of_a_whole_year(table):
    zone = ZoneInfo(table.zone)
    plan = timetable(
        entry("sunset-30m", "23:00", colour="#ff9329", brightness=1.0),
        entry("22:00", "01:30", brightness=0.3, days=["fri", "sat"]),
        entry("05:00", "sunrise+1h", play=["advent.fseq"], dates="12-01..01-06"),
        where=(table.zone, table.place),
    )
    first, expected = date(table.year, 1, 1), []  # when, and then who has the brightness and the show
    for day in (first + timedelta(days=n) for n in range((date(table.year, 12, 28) - first).days)):

        def clock(hours, day=day):
            return (datetime(day.year, day.month, day.day, tzinfo=zone) + timedelta(hours=hours)).timestamp()

        if day.month == 12 or (day.month == 1 and day.day <= 6):
            expected += [(clock(5), None, 2), (table.event(day, evening=False) + 3600, None, None)]
        expected.append((table.event(day, evening=True) - 1800, 0, 0))
        if day.isoweekday() in (5, 6):
            expected += [(clock(22), 1, 0), (clock(23), 1, None), (clock(25.5), None, None)]
        else:
            expected.append((clock(23), None, None))
    changes = list(islice(plan.changes(expected[0][0] - 600), len(expected)))
    assert [change.at for change in changes] == pytest.approx([each[0] for each in expected], abs=SLACK, rel=0)
    assert [(change.wants.brightness, change.wants.show) for change in changes] == [each[1:] for each in expected]
    # A start at any moment finds the same, in whatever order the moments come.
    for (begin, *keys), (end, *_) in random.Random(1).sample(list(pairwise(expected)), 300):
        wants = plan.wants((begin + end) / 2)
        assert [wants.brightness, wants.show] == keys


@pytest.mark.parametrize(
    "where",
    [
        TROMSO,
        ("Australia/Lord_Howe", (-31.55, 159.08)),
        ("Pacific/Kiritimati", (1.87, -157.43)),
        ("UTC", (-33.87, 151.21)),
        ("Antarctica/McMurdo", (-90.0, 180.0)),
    ],
    ids=lambda where: where[0],
)
def test_day_and_night_take_turns_all_year_anywhere(where):
    plan = timetable(entry("sunrise", "sunset"), entry("sunset", "sunrise"), where=where)
    start = at("2025-01-01")
    changes = list(takewhile(lambda change: change.at < at("2026-01-01"), plan.changes(start)))
    assert len(changes) >= 364 and max(b.at - a.at for a, b in pairwise(changes)) < 25 * 3600
    assert {change.wants.active for change in changes} == {(0,), (1,)}


def test_overlapping_entries_win_key_by_key():
    plan = timetable(
        entry("17:00", "23:00", play=["a.fseq"], brightness=0.8, power=True),
        entry("20:00", "22:00", colour="#ff0000"),
        entry("21:00", "02:00", brightness=0.0),
    )
    wants = [plan.wants(at(f"2025-12-24 {hour}:00"))[1:] for hour in (16, 17, 20, 21, 22, 23)]
    assert wants == [(None, None, None), (0, 0, 0), (0, 0, 1), (0, 2, 1), (0, 2, 0), (None, 2, None)]


def test_days_and_dates_count_the_day_on_which_it_begins():
    plan = timetable(entry("22:00", "02:00", power=True, days=["tue"], dates="12-30..01-06"))
    nights = ["2025-12-23 23:00", "2025-12-30 01:00", "2025-12-31 01:00", "2026-01-07 01:00", "2026-01-13 23:00"]
    assert [holds(plan, night) for night in nights] == [False, False, True, True, False]


@pytest.mark.parametrize(("begin", "end"), [("00:00", "24:00"), ("06:00", "06:00"), ("sunset", "sunset")])
def test_an_entry_may_last_all_day(begin, end):
    plan = timetable(entry(begin, end))
    assert all(change.wants.active for change in islice(plan.changes(at("2025-03-28")), 5))


def test_the_skipped_hour_of_summer_time():
    plan = timetable(entry("22:00", "02:30"), entry("02:30", "05:00"), entry("02:10", "02:50"))
    assert runs(plan, "2025-03-29")[0] == "29 22:00-30 03:00"
    assert runs(plan, "2025-03-30")[1:] == ["30 03:00-30 05:00"]


def test_the_hour_that_comes_twice_does_not_relight():
    plan = timetable(entry("22:00", "02:30"))
    times = ["02:15+02:00", "02:45+02:00", "02:15+01:00"]
    assert [holds(plan, f"2025-10-26 {text}") for text in times] == [True, False, False]


def test_the_board_s_own_zone_serves_alike(monkeypatch):
    config = config_of(entry("22:00", "02:30"), entry("02:30", "sunrise"))
    named, own = (Timetable(config.schedule, config.place, zone) for zone in (ZoneInfo(BERLIN[0]), None))
    with monkeypatch.context() as patch:
        patch.setenv("TZ", BERLIN[0])
        time.tzset()
        found = [list(islice(own.changes(at(day)), 9)) for day in ("2025-03-29", "2025-10-25")]
    time.tzset()
    assert found == [list(islice(named.changes(at(day)), 9)) for day in ("2025-03-29", "2025-10-25")]


@pytest.mark.parametrize(("begin", "end"), [("dusk", "22:00"), ("06:00", "sunrise"), ("sunset+1h", "21:00")])
def test_an_entry_that_the_sun_overtakes_is_left_out_and_does_not_run_all_day(begin, end):
    plan = timetable(entry(begin, end))
    assert runs(plan, "2025-06-21") == []
    assert len(runs(plan, "2025-12-21")) == 1


@pytest.mark.parametrize(("begin", "end"), [("sunset", "01:00"), ("22:00", "sunrise"), ("dusk+1h", "dawn-1h")])
def test_an_earlier_time_is_on_the_next_day(begin, end):
    plan = timetable(entry(begin, end, power=True, days=["sat"]))
    assert [holds(plan, f"2025-{day} 00:30") for day in ("06-21", "06-22", "12-20", "12-21")] == [False, True] * 2


def test_a_sunset_after_midnight_belongs_to_its_evening():
    plan = timetable(entry("sunset", "02:00", power=True, days=["sat"]), where=("Atlantic/Reykjavik", (64.15, -21.94)))
    assert [run[:7] + run[8:] for run in runs(plan, "2025-06-21")] == ["22 00:0-22 02:00"]


@pytest.mark.parametrize(
    ("begin", "end", "polar_night", "polar_day"),
    [
        ("sunset", "23:00", range(12, 23), []),
        ("sunset-30m", "sunrise+30m", range(24), []),
        ("sunset+1h", "sunrise-1h", range(24), []),
        ("sunset", "02:00", [0, 1, *range(12, 24)], []),
        ("sunrise", "sunset", [], range(24)),
        ("sunrise+1h", "18:00", [], range(2, 18)),
        ("dusk", "23:00", range(14, 23), []),
    ],
)
def test_polar_night_and_day(begin, end, polar_night, polar_day):
    plan = timetable(entry(begin, end), where=TROMSO)
    for day, hours in (("2025-12-21", polar_night), ("2025-06-21", polar_day)):
        assert [hour for hour in range(24) if holds(plan, f"{day} {hour:02}:00", TROMSO[0])] == list(hours)


def test_the_next_change_may_be_months_away_or_never():
    plan = timetable(entry("17:00", "23:00", power=True, dates="12-24"))
    assert next(plan.changes(at("2025-12-25"))).at == at("2026-12-24 17:00")
    assert not list(timetable(entry("17:00", "23:00", power=True, dates="02-29")).changes(at("2025-01-01")))


def test_a_clock_that_was_never_set():
    assert timetable(entry("sunset", "sunrise")).wants(5.0).active == (0,)
