"""Schedules as a user writes them, and times as a clock on the wall shows them."""

from datetime import datetime
from zoneinfo import ZoneInfo

from bridge.master.timetable import Timetable
from tests.support.rig import make_config, output

BERLIN = "Europe/Berlin", (52.52, 13.40)
TROMSO = "Europe/Oslo", (69.65, 18.96)


def entry(begin, end, **keys):
    return {"from": begin, "until": end} | (keys or {"power": True})


def config_of(*entries, place=BERLIN[1], **top):
    return make_config(
        output(sacn={"universe": 1}), schedule=list(entries), latitude=place[0], longitude=place[1], **top
    )


def timetable(*entries, where=BERLIN):
    zone, place = where
    return Timetable(config_of(*entries, place=place).schedule, place, ZoneInfo(zone))


def at(text, zone=BERLIN[0]):
    """Such as "2025-12-24 17:00", with "+01:00" where the hour comes twice."""
    time = datetime.fromisoformat(text)
    return (time if time.tzinfo else time.replace(tzinfo=ZoneInfo(zone))).timestamp()
