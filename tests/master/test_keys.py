"""The [[schedule]] tables of a config, and what `check` makes of them."""

import json

import pytest

from bridge.cli import main
from bridge.common.errors import UserError
from bridge.model import TimeOfDay
from tests.master.plans import config_of, entry
from tests.support.rig import make_config, output


@pytest.mark.parametrize(
    ("text", "time"),
    [
        ("7:05", TimeOfDay(425)),
        ("24:00", TimeOfDay(1440)),
        ("Sunset - 30 m", TimeOfDay(-30, "sunset")),
        ("dawn+1.5h", TimeOfDay(90, "dawn")),
        ("dusk-1h15min", TimeOfDay(-75, "dusk")),
    ],
)
def test_times(text, time):
    assert config_of(entry("00:00", text)).schedule[0].end == time


@pytest.mark.parametrize(
    ("key", "value", "advice"),
    [
        ("from", "24:00", '"00:00" to "23:59"'),
        ("until", "25:00", '"00:00" to "23:59"'),
        ("until", "17:60", '"00:00" to "23:59"'),
        ("from", "17.30", '"00:00" to "23:59"'),
        ("from", "\u0661\u0667:00", '"00:00" to "23:59"'),
        ("from", 17, "quotes"),
        ("from", " ", "empty"),
        ("until", "11:30 pm", '"23:30"'),
        ("until", "12am", '"00:00"'),
        ("until", "midnight", '"00:00"'),
        ("from", "sunet", 'did you mean "sunset"'),
        ("from", "sunset-30", "a sign and a unit"),
        ("from", "sunset30m", "a sign and a unit"),
        ("from", "sunset-", "a sign and a unit"),
        ("from", "sunset+13h", "within 12h"),
        ("days", ["fr"], '"fri"'),
        ("days", ["mon-fri"], "list each day"),
        ("days", [], "never"),
        ("days", "fri", "[brackets]"),
        ("dates", "02-30..03-01", "month and day"),
        ("dates", "2025-12-01..2026-01-06", "without a year"),
        ("dates", "12-01..", "month and day"),
        ("dates", "", "month and day"),
        ("colour", "orange", "#ff9329"),
        ("colour", "#ff932", "#ff9329"),
        ("brightness", 40, "0"),
        ("brightness", float("nan"), "0 to 1"),
        ("play", [], "#000000"),
    ],
)
def test_a_bad_value_is_named_with_its_entry_and_key(key, value, advice):
    with pytest.raises(UserError) as refusal:
        config_of(entry("17:00", "23:00"), entry("17:00", "23:00") | {key: value})
    (problem,) = refusal.value.problems
    assert problem.startswith(f"test.toml: schedule entry 2: {key}") and advice in problem


def test_the_sun_needs_the_place():
    with pytest.raises(UserError, match=r'until = "dawn" needs the place; put latitude and longitude'):
        make_config(output(sacn={"universe": 1}), schedule=[entry("22:00", "dawn")])


def test_an_entry_shows_one_thing_and_has_both_its_times():
    with pytest.raises(UserError, match=r"(?s)until is missing.*play and colour are both given"):
        config_of({"from": "17:00", "play": ["a.fseq"], "colour": "#ffffff"})


def test_an_entry_that_changes_nothing_draws_a_warning():
    assert "changes nothing" in config_of({"from": "17:00", "until": "18:00"}).notices[0].text


def test_check_shows_the_next_changes(tmp_path, capsys):
    path = tmp_path / "bridge.toml"
    path.write_text(
        '[[schedule]]\nfrom = "17:00"\nuntil = "23:00"\nbrightness = 0.4\n'
        '[[output]]\nname = "roof"\ndevice = "virtual"\nchip = "ws2811"\npixels = 1\nsacn = { universe = 1 }\n'
    )
    assert main(["check", str(path)]) == 0
    text = " ".join(capsys.readouterr().out.split())
    assert "tomorrow 17:00 brightness 40%" in text and "tomorrow 23:00 brightness back to 100%" in text
    assert main(["check", str(path), "--json"]) == 0
    changes = json.loads(capsys.readouterr().out)["schedule"]["next"]
    assert {(change["at"][11:16], change["brightness"]) for change in changes} == {("17:00", 0.4), ("23:00", 1)}
