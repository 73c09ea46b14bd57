"""The hand, the schedule and the desk together, on a made-up clock, with a real file for the state."""

import asyncio
import dataclasses
import functools
import json
import time
from math import inf
from types import SimpleNamespace

import pytest

from bridge.engine.events import Desk
from bridge.master import clock, store
from bridge.master.master import Master
from bridge.master.report import describe
from tests.master.plans import BERLIN, at, config_of, entry

EVENING = entry("17:00", "23:00", power=True, brightness=0.8, colour="#ff9329")
LATE = entry("22:00", "23:00", brightness=0.3)
CONTROL = {"sacn": {"universe": 9}, "looks": ["warm.fseq", "chase.fseq"]}
WARM = None, (255, 147, 41)


class Board:
    """Stands in for the clocks, the writers and playback."""

    def __init__(self, folder):
        self.path, self.state = folder / "bridge.toml", folder / "bridge.master.json"
        self.wall, self.uptime, self.desk_heard = at("2025-12-24 12:00"), 100.0, -inf
        self.calls, self.master = [], None

    def config(self, *entries, **top):
        return dataclasses.replace(config_of(*entries, **top), path=self.path)

    async def start(self, *entries, now=None, **top):
        """Returns the level at which the writers start."""
        if self.master:
            await self.master.close()
        self.wall = at(now) if now else self.wall
        player = SimpleNamespace(set_look=self.calls.append, set_scheduled=lambda *show: self.calls.append(show))
        self.master = Master(self.config(*entries, **top), player, self.glide, lambda: self.desk_heard)
        await self.master.load()
        level = self.master.level
        await self.reload(*entries, **top)
        return level

    async def reload(self, *entries, **top):
        config = self.config(*entries, **top)
        self.master.apply(config, await self.master.prepare(config))

    def glide(self, level, seconds):
        self.calls.append((round(level, 3), round(seconds, 3)))

    def wait(self, seconds):
        self.wall, self.uptime = self.wall + seconds, self.uptime + seconds
        self.master.tick()

    def set_clock(self, text):
        """Returns the level."""
        self.wall = at(text)
        self.wait(0)
        return self.master.level

    def hand(self, **values):
        self.master.set_by_hand({key: float(value) for key, value in values.items()}, "10.0.0.7")

    def desk(self, dimmer, look):
        self.desk_heard = self.uptime
        self.master.on_desk(Desk(dimmer, look))

    def take(self):
        calls, self.calls[:] = self.calls[:], []
        return calls

    @property
    def json(self):
        return describe(self.master, self.uptime)

    @property
    def hints(self):
        return " ".join(hint.text for hint in self.master.hints())


@pytest.fixture
def board(tmp_path, monkeypatch):
    board = Board(tmp_path)
    made_up = SimpleNamespace(time=lambda: board.wall, monotonic=lambda: board.uptime, tzset=time.tzset)
    monkeypatch.setattr("bridge.master.master.time", made_up)
    monkeypatch.setattr(clock, "is_synchronised", lambda: True)
    monkeypatch.setattr(store, "QUIET_SECONDS", 0.005)
    monkeypatch.delenv("STATE_DIRECTORY", raising=False)
    monkeypatch.setenv("TZ", BERLIN[0])
    time.tzset()
    yield board
    monkeypatch.undo()
    time.tzset()


def on_a_loop(test):
    @functools.wraps(test)
    def run(*arguments, **options):
        asyncio.run(test(*arguments, **options))

    return run


async def until(condition):
    async with asyncio.timeout(15):
        while not condition():  # noqa: ASYNC110
            await asyncio.sleep(0.005)


@on_a_loop
async def test_a_start_in_mid_evening_begins_at_the_schedule_s_level(board):
    assert await board.start(EVENING, LATE, now="2025-12-24 22:30") == 0.3
    assert board.take() == [WARM]
    assert board.json["summary"] == "Dimmed to 30% by schedule entry 2"
    assert [(change["when"], change["text"]) for change in board.json["schedule"]["next"][:3]] == [
        ("today 23:00", "warm white ends, brightness back to 100%"),
        ("tomorrow 17:00", "warm white, brightness 80%"),
        ("tomorrow 22:00", "brightness 30%"),
    ]


@on_a_loop
async def test_the_light_falls_before_a_show_changes_and_rises_after(board):
    await board.start(EVENING)
    board.set_clock("2025-12-24 17:00")
    board.wait(0.25)
    assert board.take() == [(0.8, 0.5)]
    board.wait(0.5)
    assert board.take() == [WARM]
    board.set_clock("2025-12-24 23:00")
    assert board.take() == [(1, 0.5), (None, None)]


@on_a_loop
async def test_the_clock_may_step_either_way(board):
    await board.start(EVENING, LATE)
    times = ["2025-12-24 22:30", "2025-12-24 18:00", "2031-07-01 22:00", "1970-01-01 01:00", "2025-12-24 22:59:59"]
    assert [board.set_clock(text) for text in times] == [0.3, 0.8, 0.3, 1, 0.3]


@on_a_loop
async def test_the_hand_wins_for_its_key_until_any_entry_begins_or_ends(board):
    await board.start(EVENING, entry("20:00", "20:30", colour="#ffffff"), now="2025-12-24 18:00")
    board.hand(brightness=0.5)
    assert board.json["set_by"] == {"power": "schedule", "brightness": "hand"} and board.json["overrides_schedule"]
    assert board.json["summary"] == "Dimmed to 50% by hand from 10.0.0.7 (today 18:00)"
    assert [board.set_clock(f"2025-12-24 {text}") for text in ("19:59", "20:00", "19:59", "23:00")] == [
        0.5,
        0.8,
        0.8,
        0.5,
    ]


@on_a_loop
async def test_the_hand_can_give_way_at_once(board):
    await board.start(EVENING, now="2025-12-24 18:00")
    board.hand(power=False)
    board.master.resume()
    assert (board.master.level, board.set_clock("2025-12-24 23:00")) == (0.8, 0)


@pytest.mark.parametrize(
    ("now", "level"),
    [("2025-12-24 21:59", 0), ("2025-12-24 22:00", 0.3), ("2025-12-25 18:00", 0.8), ("2026-03-01 12:00", 0)],
)
@on_a_loop
async def test_the_hand_s_hold_outlasts_a_restart_and_a_reload_but_no_change(board, now, level):
    await board.start(EVENING, LATE, now="2025-12-24 18:00")
    board.hand(power=False)
    await board.reload(EVENING, LATE)
    assert board.master.level == 0
    assert await board.start(EVENING, LATE, now=now) == level


@on_a_loop
async def test_a_board_that_wakes_in_the_past_stays_off(board):
    await board.start(EVENING, LATE, now="2025-12-24 22:10")
    board.hand(power=False)
    assert await board.start(EVENING, LATE, now="2025-12-24 21:17") == 0
    assert (board.set_clock("2025-12-24 22:20"), board.set_clock("2025-12-25 17:00")) == (0, 0.8)


@on_a_loop
async def test_a_change_made_under_a_clock_that_was_ahead_does_not_win_for_years(board):
    await board.start(EVENING, now="2030-01-01 18:00")
    board.hand(power=False)
    assert board.set_clock("2025-12-24 16:59:59") == 0
    board.wait(1)
    assert board.master.level == 0.8


@on_a_loop
async def test_it_says_that_an_entry_without_power_will_stay_dark(board):
    await board.start(LATE)
    board.hand(power=False)
    assert board.json["schedule"]["next"][0]["text"].startswith("entry 1 begins, but the light stays off")


@on_a_loop
async def test_off_by_the_schedule(board):
    def off(text):
        board.set_clock(text)
        return board.json["schedule"]["off"]

    await board.start(EVENING, entry("01:00", "05:00", power=False))
    assert [off("2025-12-24 02:00"), off("2025-12-24 12:00"), off("2025-12-24 18:00")] == [True, False, False]
    board.hand(power=False)
    assert [off("2025-12-24 19:00"), off("2025-12-24 23:00"), off("2025-12-25 18:00")] == [False, True, False]


@on_a_loop
async def test_an_unsynchronised_clock_is_obeyed_and_named(board, monkeypatch):
    monkeypatch.setattr(clock, "is_synchronised", lambda: False)
    assert await board.start(EVENING, now="2025-12-24 18:00") == 0.8
    assert "not synchronised" in board.hints
    await board.reload()
    assert not board.hints


@on_a_loop
async def test_a_longitude_that_does_not_fit_the_time_zone_is_named(board):
    await board.start(EVENING, place=(42.9, -9.3), now="2025-06-21")  # Galicia keeps Berlin's time
    assert not board.hints
    await board.reload(EVENING, place=(40.7, -74.0))
    assert "CEST, is 7 hours from the sun's time" in board.hints


@on_a_loop
async def test_a_time_zone_that_is_put_right_while_running_gives_what_a_start_would(board, monkeypatch):
    # On Berlin's clock, dusk in Los Angeles comes after 23:00 all year, so the entry ends on the next day.
    await board.start(entry("dusk", "23:00", brightness=0.5), place=(34.05, -118.24))
    monkeypatch.setenv("TZ", "America/Los_Angeles")
    board.wait(10)
    assert [board.set_clock(f"2025-12-25 {time}-08:00") for time in ("12:00", "20:00", "23:30")] == [1, 0.5, 1]


@on_a_loop
async def test_the_desk_acts_at_once_and_on_changes_only(board):
    await board.start(control=CONTROL)
    board.hand(brightness=0.5)
    board.wait(1)
    board.take()
    for values in [(51, 9), (51, 10), (51, 19), (102, 19), (102, 20), (102, 30)]:
        board.desk(*values)
    assert board.take() == [(0.1, 0), "warm.fseq", (0.2, 0), "chase.fseq", None]
    assert "is at 30, which is no look" in board.hints
    assert board.json["summary"].endswith("and to 40% of that by the desk")


@on_a_loop
async def test_a_dimmer_that_rises_with_a_new_look_waits_for_it_and_does_not_fade(board):
    await board.start(control=CONTROL)
    board.desk(0, 10)
    board.take()
    board.desk(255, 20)
    board.master.tick()
    assert board.take() == ["chase.fseq"]
    await asyncio.sleep(0)
    assert board.take() == [(1, 0)]


@on_a_loop
async def test_the_desk_does_not_cut_a_fade_short(board):
    await board.start(control=CONTROL)
    board.hand(brightness=0.5)
    board.wait(0.2)
    board.desk(102, 0)
    assert board.take() == [(0.5, 0.5), (0.2, 0.3)]


@on_a_loop
async def test_a_lost_desk_holds_until_it_is_released_and_counts_again_when_it_returns(board):
    await board.start(control=CONTROL)
    assert board.json["desk"]["state"] == "waiting"
    board.desk(0, 10)
    board.wait(3600)
    await board.reload(control=CONTROL)
    assert (board.take(), board.json["desk"]["state"]) == (["warm.fseq", (0, 0)], "lost")
    assert board.json["summary"] == "Dimmed to 0% by the desk, which is lost"
    board.master.release_desk()
    await asyncio.sleep(0)
    board.wait(1)
    assert (board.take(), board.json["desk"]["state"]) == ([None, (1, 0.5)], "released")
    board.desk(0, 10)
    assert (board.take(), board.json["desk"]["state"]) == (["warm.fseq", (0, 0)], "live")
    await board.reload(control=CONTROL | {"looks": ["other.fseq"]})
    await board.reload()
    await asyncio.sleep(0)
    assert (board.take(), board.json["desk"]) == (["other.fseq", None, (1, 0.5)], None)


@on_a_loop
async def test_only_the_hand_writes_and_a_restless_one_seldom(board, monkeypatch):
    writes = []
    monkeypatch.setattr(store, "write_durably", lambda path, data: writes.append(json.loads(data)))
    await board.start(EVENING, LATE, control=CONTROL)
    for hour in range(24):
        board.set_clock(f"2025-12-24 {hour:02}:00")
        board.desk(hour, hour)
    await asyncio.sleep(0.05)
    assert not writes
    for percent in range(31):
        board.hand(brightness=percent / 100)
        await asyncio.sleep(0.02)
    assert 1 <= len(writes) <= store.FREE_WRITES + 1
    await board.master.close()
    assert writes[-1]["hand"]["brightness"]["value"] == 0.3


@on_a_loop
async def test_a_state_file_of_format_1_opens(board):
    board.state.write_text(
        '{"format":1,"hand":{"power":{"value":1.0,"at":1766574000.0,"address":"10.0.0.7","wins":true},'
        '"brightness":{"value":0.25,"at":1766574000.0,"address":"10.0.0.7","wins":false}}}\n'
    )
    assert (await board.start(), board.hints) == (0.25, "")


@pytest.mark.parametrize(
    "content",
    [
        b"",
        b"\0\xff" * 50,
        b'{"format":1,"hand":{"power":{"val',
        b'{"format":2,"hand":{}}',
        b'{"format":1,"hand":{"brightness":{"value":7,"at":0,"address":""}}}',
        b'{"format":1,"hand":{"power":{"value":0,"at":1e30,"address":""}}}',
        b'{"format":1,"hand":{"power":{"value":0,"at":0,"address":"\xff"}}}',
        b'{"x":' + b"[" * 4000,
    ],
)
@on_a_loop
async def test_a_damaged_file_gets_a_hint_until_the_next_change_replaces_it(board, content):
    board.state.write_bytes(content)
    assert await board.start() == 1
    assert f"{board.state} is damaged" in board.hints and board.state.read_bytes() == content
    board.hand(brightness=0.5)
    await until(lambda: not board.hints)
    assert await board.start() == 0.5


@on_a_loop
async def test_a_file_that_cannot_be_written_gets_a_hint_and_another_try(board, monkeypatch):
    monkeypatch.setattr(store, "RETRY_SECONDS", 0.01)
    await board.start()
    board.state.mkdir()
    board.hand(power=False)
    await until(lambda: "cannot be written (Is a directory)" in board.hints)
    assert board.master.level == 0
    board.state.rmdir()
    await until(lambda: not board.hints)
    assert await board.start() == 0
