"""The master and the schedule as plain data and sentences, for the page, the log and the command line."""

from collections.abc import Iterator, Sequence
from datetime import datetime
from typing import Any

from bridge.common.text import hex_colour, printable, some_of
from bridge.master import clock
from bridge.master.master import Master
from bridge.master.settings import KEYS, Key, Settings, Show
from bridge.master.timetable import Change, Timetable, Wants
from bridge.model import Config, Entry

_COLOURS = {
    "#ff9329": "warm white",
    "#ffffff": "white",
    "#ff0000": "red",
    "#00ff00": "green",
    "#0000ff": "blue",
    "#000000": "black",
}

Json = dict[str, Any]


def describe(master: Master, now: float) -> Json:
    """The JSON of /api/master. `now` is on time.monotonic()."""
    settings = master.settings
    power, brightness = settings.setting("power"), settings.setting("brightness")
    return {
        "power": bool(power.value),
        "brightness": brightness.value,
        "level": master.level,
        "set_by": {"power": power.by, "brightness": brightness.by},
        "summary": summary(master, now),
        "overrides_schedule": any(each.by == "hand" and each.entry is not None for each in (power, brightness)),
        "desk": _desk(master, now),
        "schedule": _schedule(settings, master.clock_synchronised) if master.config.schedule else None,
    }


def summary(master: Master, now: float) -> str:
    """Why the light is off or dim, and by whom. Empty at full."""
    settings = master.settings
    if not settings.setting("power").value:
        return f"Switched off {setter(settings, 'power')}"
    reasons = []
    if (brightness := settings.setting("brightness").value) < 1:
        reasons.append(f"to {percent(brightness)} {setter(settings, 'brightness')}")
    if master.dimmer < 255:
        lost = ", which is lost" if master.desk_state(now) == "lost" else ""
        reasons.append(f"to {percent(master.dimmer / 255)}{' of that' if reasons else ''} by the desk{lost}")
    return f"Dimmed {', and '.join(reasons)}" if reasons else ""


def setter(settings: Settings, key: Key) -> str:
    _, by, entry = settings.setting(key)
    if by == "hand":
        change = settings.hand[key]
        return f"by hand from {printable(change.address)} ({_when(settings, change.at)})"
    return "by default" if entry is None else f"by schedule entry {entry + 1}"


def desk_summary(master: Master, now: float) -> str:
    state = master.desk_state(now)
    if not master.desk:
        return "The desk's values are released" if state == "released" else "Waiting for the desk's control channels"
    values = f"dimmer {percent(master.dimmer / 255)}, {printable(master.look or 'no look')}"
    return f"The desk is lost, and its values hold: {values}" if state == "lost" else f"The desk is live: {values}"


def show_in_words(show: Show) -> str:
    if show.play:
        return f"play {some_of(map(printable, show.play), 3)}"
    return colour_in_words(show.colour) if show.colour else "back to the idle list"


def colour_in_words(colour: tuple[int, int, int]) -> str:
    return _COLOURS.get(hex_colour(colour), f"colour {hex_colour(colour)}")


def percent(share: float) -> str:
    """Never 0% or 100% for what is not."""
    return f"{share * 100:.1g}%" if 0 < share < 0.01 else f"{min(share, 0.99) if share < 1 else 1:.0%}"


def local_clock(settings: Settings) -> Json:
    local = settings.timetable.local(settings.now)
    return {"now": _iso(local), "zone": local.tzname()}


def schedule_plan(config: Config, now: float) -> Json | None:
    """For a config that is not running, and so without any change by hand. `now` is on time.time()."""
    if not config.schedule:
        return None
    return _schedule(_without_hand(config.schedule, config.place, now), clock.is_synchronised())


def schedule_lines(config: Config, now: float) -> list[str]:
    if not config.schedule:
        return []
    settings = _without_hand(config.schedule, config.place, now)
    plan = _schedule(settings, clock.is_synchronised())
    entries = "1 entry" if len(config.schedule) == 1 else f"{len(config.schedule)} entries"
    doubts = clock.doubts(settings.timetable, now, plan["clock_synchronised"])
    lines = [*_timetable_lines(plan), *(doubt.text for doubt in doubts)]
    return [f"schedule: {entries}", *(f"  {line}" for line in lines)]


def _without_hand(entries: Sequence[Entry], place: tuple[float, float] | None, now: float) -> Settings:
    settings = Settings(Timetable(entries, place), {})
    settings.advance(now)
    return settings


def _timetable_lines(schedule: Json) -> Iterator[str]:
    holds = ", ".join(str(index + 1) for index in schedule["active"])
    yield f"it is {schedule['now'][11:16]} {schedule['zone']}; entries that hold: {holds or 'none'}"
    width = max((len(change["when"]) for change in schedule["next"]), default=0)
    for change in schedule["next"]:
        yield f"{change['when']:<{width}}  {change['text']}"
    if not schedule["next"]:
        yield "nothing begins or ends within a year; check the entries' times, days and dates"


def next_run(entry: Entry, place: tuple[float, float] | None, now: float) -> str:
    """Such as "Fri 18:42 to 23:00"."""
    settings = _without_hand([entry], place, now)
    end = next((change.at for change in settings.coming if change.ends), None)
    if end is None:
        return "not within a year"
    if settings.wants.active:
        return f"now, until {_when(settings, end)}"
    return f"{_when(settings, settings.coming[0].at)} to {settings.timetable.local(end):%H:%M}"


def _desk(master: Master, now: float) -> Json | None:
    if not (state := master.desk_state(now)):
        return None
    return {"state": state, "dimmer": master.dimmer, "look": master.look, "summary": desk_summary(master, now)}


def _schedule(settings: Settings, synchronised: bool | None) -> Json:
    show = settings.show()
    befores = [None, *(change.wants for change in settings.coming)]
    return local_clock(settings) | {
        "clock_synchronised": synchronised,
        "off": settings.off_by_schedule,
        "active": settings.wants.active,
        "play": show.play,
        "colour": show.colour and hex_colour(show.colour),
        "next": [_change(settings, before, change) for before, change in zip(befores, settings.coming, strict=False)],
    }


def _change(settings: Settings, before: Wants | None, change: Change) -> Json:
    """`before` is None for the present."""
    power, brightness = (settings.setting(key, change.wants).value for key in KEYS)
    show, words = settings.show(change.wants), []
    if power != settings.setting("power", before).value:
        words.append("on" if power else "off")
    if power and show != settings.show(before):
        colour = settings.show(before).colour
        ending = f"{colour_in_words(colour)} ends" if colour else "the sequences end"
        words.append(show_in_words(show) if any(show) else ending)
    if power and brightness != settings.setting("brightness", before).value:
        words.append(f"brightness {'back to ' * (change.wants.brightness is None)}{percent(brightness)}")
    if not words:
        verb, entries = ("begins", change.begins) if change.begins else ("ends", change.ends)
        words = [f"entry {entries[-1] + 1} {verb}"]
        if change.begins and not power and change.wants.power is None:
            words.append("but the light stays off, as no entry has power = true then")
    return {
        "at": _iso(settings.timetable.local(change.at)),
        "when": _when(settings, change.at),
        "text": ", ".join(words),
        "begins": change.begins,
        "ends": change.ends,
        "power": bool(power),
        "brightness": brightness,
        "play": show.play,
        "colour": show.colour and hex_colour(show.colour),
    }


def _when(settings: Settings, at: float) -> str:
    local = settings.timetable.local(at)
    days = (local.date() - settings.timetable.local(settings.now).date()).days
    day = {-1: "yesterday", 0: "today", 1: "tomorrow"}.get(days)
    return f"{day or (f'{local:%a}' if 0 < days < 7 else f'{local:%a} {local.day} {local:%b}')} {local:%H:%M}"


def _iso(local: datetime) -> str:
    return local.isoformat(timespec="seconds")
