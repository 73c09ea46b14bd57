"""Every night's use, on a phone: pairing, the master, the schedule and a desk's control channels."""

import datetime as dt
import json
import re

import pytest
from playwright.sync_api import expect

from tests.browser.chromium import PHONE
from tests.browser.desk import sending
from tests.browser.steps import (
    EDITING,
    LINK,
    TOKEN,
    apply,
    field,
    go,
    named,
    notes,
    press,
    row,
    saved,
    shoot,
    unlock,
)
from tests.support.fseq import fseq
from tests.support.packets import sacn
from tests.support.process import Bridge, wait_for
from tests.support.rig import output

ROOF = output(name="roof", device="spidev0.0", sacn={"universe": 1})
WARM_WHITE = [0xFF, 0x93, 0x29]


@pytest.fixture
def bridge(tmp_path):
    with Bridge(tmp_path, ROOF, name="Porch", http=EDITING) as bridge:
        yield bridge


def master(bridge):
    return json.loads(bridge.get("/api/master")[1])


def power(page):
    return page.get_by_role("switch", name="Power")


def restart_at(bridge, hour, minute):
    """Moves the bridge to the longitude and time zone where it is that time now. On the equator, dusk is near 18:30."""
    now = dt.datetime.now(dt.UTC)
    west = (now.hour * 60 + now.minute - hour * 60 - minute + 720) % 1440 - 720  # in minutes
    bridge.stop()
    bridge.config.write_text(re.sub(r"longitude = \S+", f"longitude = {-west / 4}", bridge.config.read_text()))
    bridge.env["TZ"] = f"LMT{'-' if west < 0 else '+'}{abs(west) // 60}:{abs(west) % 60:02}"
    bridge.__enter__()


def test_from_the_link_to_warm_white_from_dusk_dimmed_after_ten_and_off_in_one_tap(visit, bridge):
    page = visit(PHONE, LINK)
    page.get_by_role("link", name="Set a schedule").tap()
    expect(named(page, "Add lights")).to_be_visible()
    shoot(page, "schedule-empty")
    named(page, "Add lights").tap()
    expect(row(page, "schedule", 0)).to_contain_text("Dusk to 23:00Warm white")
    expect(page.locator("#schedule .bad")).to_contain_text("need the place")
    expect(field(page, "latitude")).to_be_focused()
    shoot(page, "schedule-no-place")
    field(page, "latitude").press_sequentially("-0,18")
    field(page, "longitude").press_sequentially("78.47 W")
    named(page, "Add dimming").tap()
    field(page, "schedule", 1, "brightness").fill("30")
    expect(row(page, "schedule", 1)).to_contain_text("22:00 to 23:0030% brightness")
    shoot(page, "schedule")
    press(page, "Review and apply")
    expect(page.locator("#apply")).to_be_enabled()
    shoot(page, "schedule-review")
    apply(page, review=False)
    assert (saved(bridge)["latitude"], saved(bridge)["longitude"]) == (-0.18, -78.47)
    assert saved(bridge)["schedule"] == [
        {"from": "dusk", "until": "23:00", "colour": "#ff9329", "power": True},
        {"from": "22:00", "until": "23:00", "brightness": 0.3},
    ]

    go(page, "Status")
    restart_at(bridge, 21, 0)
    bridge.wait_for_frame(WARM_WHITE)
    expect(page.locator("#clock")).to_contain_text("LMT")
    expect(page.locator("#next li").first).to_contain_text(re.compile("22:00.*30%"))
    expect(page.locator("#showing")).to_contain_text("schedule")
    shoot(page, "remote")
    restart_at(bridge, 22, 30)
    wait_for(lambda: list(bridge.frames()[-1]) == pytest.approx([level * 0.3 for level in WARM_WHITE], abs=1))
    expect(page.locator("#percent")).to_have_text("30%")
    shoot(page, "remote-dimmed")

    power(page).tap()
    bridge.wait_for_frame([0, 0, 0])
    expect(page.locator("#power-why")).to_contain_text("by hand")
    shoot(page, "remote-off")
    named(page, "Back to the schedule").tap()
    expect(power(page)).to_be_checked()


def test_every_key_of_an_entry_can_be_set_and_comes_back(visit, bridge):
    for name in ("a.fseq", "b.fseq"):
        assert bridge.request("PUT", f"/api/sequences/{name}", fseq([[1, 2, 3]] * 4), TOKEN).status == 200
    page = visit(PHONE, LINK)
    go(page, "Schedule")
    press(page, "Add lights")
    assert field(page, "latitude").get_attribute("inputmode") is None  # a number pad has no minus
    field(page, "latitude").fill("\u221233.87")
    field(page, "longitude").fill("151.21")
    field(page, "schedule", 0, "from").select_option(label="Sunset")
    page.get_by_label("From: offset").select_option(label="30 min before")
    page.get_by_label("Until: time").fill("01:15")
    field(page, "schedule", 0, "show").select_option(label="Sequences")
    page.get_by_label("b.fseq", exact=True).check()
    for day in ("Mon", "Tue", "Wed", "Thu", "Sun"):
        press(page, day)
    page.get_by_label("Only part of the year").check()
    page.get_by_label("Last day").select_option(label="2")
    field(page, "schedule", 0, "brightness").fill("140")
    expect(notes(page, "schedule", 0, "brightness")).to_contain_text("from 0 to 100")
    shoot(page, "entry-fault")
    field(page, "schedule", 0, "brightness").fill("12,5")
    apply(page)
    when = {"from": "sunset-30m", "until": "01:15", "days": ["fri", "sat"], "dates": "12-01..01-02"}
    assert saved(bridge)["schedule"] == [when | {"play": ["a.fseq", "b.fseq"], "brightness": 0.125, "power": True}]
    assert saved(bridge)["latitude"] == -33.87
    page.reload()
    expect(row(page, "schedule", 0)).to_contain_text("30 min before sunset to 01:15")
    expect(row(page, "schedule", 0)).to_contain_text("Fri Sat · 1 Dec to 2 Jan")
    shoot(page, "entry")
    press(page, "Add off time")
    press(page, "Move up")
    expect(row(page, "schedule", 0)).to_contain_text("01:15 to 06:00")
    row(page, "schedule", 1).click()
    press(page, "Remove this entry")
    apply(page)
    assert saved(bridge)["schedule"] == [{"from": "01:15", "until": "06:00", "power": False}]


def test_no_preset_holds_all_day_after_an_entry_that_ends_at_its_usual_start(visit, bridge):
    bridge.write_config(ROOF, http=EDITING, schedule=[{"from": "17:00", "until": "22:00", "colour": "#ffffff"}])
    bridge.reload()
    page = visit(PHONE, LINK)
    go(page, "Schedule")
    presets = [("dimming", "21:00 to 22:00"), ("off time", "22:00 to 06:00"), ("off time", "23:00 to 06:00")]
    for index, (name, times) in enumerate(presets, 1):
        press(page, f"Add {name}")
        expect(row(page, "schedule", index)).to_contain_text(times)


def test_the_slider_follows_a_drag_and_other_hands(visit, bridge):
    page = visit(PHONE, LINK)
    slider = page.get_by_role("slider", name="Brightness")
    expect(slider).to_have_value("100")
    with sending(bridge, lambda frame: [("sacn", "127.0.0.9", sacn(1, [200, 100, 0], frame))]):
        box = slider.bounding_box()
        page.mouse.move(box["x"] + box["width"] - 15, box["y"] + 22)
        page.mouse.down()
        page.mouse.move(box["x"] + box["width"] / 2, box["y"] + 22, steps=30)
        page.mouse.up()
        bridge.wait_for_frame([100, 50, 0])
    bridge.request("PUT", "/api/master", {"brightness": 0.2, "power": False}, TOKEN)
    expect(slider).to_have_value("20")
    expect(power(page)).not_to_be_checked()
    expect(page.locator("#verdict")).to_have_text("Off")


def test_a_lost_desk_s_values_are_shown_and_released(visit, bridge):
    bridge.write_config(ROOF, http=EDITING, control={"sacn": {"universe": 9, "channel": 1}})
    bridge.reload()
    page = visit(PHONE, LINK)
    with sending(bridge, lambda frame: [("sacn", "127.0.0.9", sacn(9, [51, 0], frame))]):
        expect(page.locator("#desk")).to_contain_text("20%")
        expect(named(page, "Release")).to_be_hidden()
    expect(named(page, "Release")).to_be_visible()
    assert master(bridge)["level"] == pytest.approx(0.2)
    shoot(page, "desk-lost")
    press(page, "Release")
    wait_for(lambda: master(bridge)["level"] == 1)


def test_a_clock_that_is_not_synchronised_is_called_so(visit, bridge):
    bridge.write_config(ROOF, http=EDITING, schedule=[{"from": "17:00", "until": "23:00", "brightness": 0.5}])
    bridge.reload()
    page = visit(PHONE, timezone_id="Asia/Tokyo")

    def unsynchronised(route):
        status = json.loads(bridge.get("/api/status")[1])
        status["master"]["schedule"]["clock_synchronised"] = False
        status["clock"] = {"now": "1970-01-01T00:04:00+01:00", "zone": "CET"}
        route.fulfill(json=status)

    page.route("**/api/status", unsynchronised)
    expect(page.locator("#clock")).to_contain_text("00:04 CET on 1970-01-01. It is not synchronised")
    page.unroute_all(behavior="ignoreErrors")


def test_a_time_zone_that_is_far_from_the_place_is_named(visit, bridge):
    bridge.stop()
    evening = {"from": "dusk", "until": "23:00", "brightness": 0.5}
    bridge.write_config(ROOF, http=EDITING, latitude=34.05, longitude=-118.24, schedule=[evening])
    bridge.env["TZ"] = "UTC"
    bridge.__enter__()
    page = visit(PHONE, LINK)
    expect(page.locator("#remarks")).to_contain_text("UTC, is 8 hours from the sun's time")
    go(page, "Schedule")
    expect(page.locator("#zone-doubt")).to_contain_text("timedatectl set-timezone")
    shoot(page, "zone")


def test_a_phone_stays_paired_until_it_is_told_to_forget(browser, bridge):
    home = f"http://127.0.0.1:{bridge.http_port}/"
    with browser.new_context(**PHONE) as phone:

        def new_tab(fragment=""):
            for tab in phone.pages:
                tab.close()
            page = phone.new_page()
            page.goto(home + fragment)
            expect(page.locator("#power-state")).to_be_visible()
            return page

        assert new_tab(LINK).url == home
        power(new_tab()).tap()
        wait_for(lambda: not master(bridge)["power"])

        page = new_tab("#token=last-year")
        expect(page.locator("#trouble")).to_contain_text("out of date")
        power(page).tap()
        wait_for(lambda: master(bridge)["power"])

        press(page, "Forget the token")
        page = new_tab()
        power(page).tap()
        expect(page.locator("#unlock")).to_be_visible()
        shoot(page, "pair")
        assert master(bridge)["power"]
        unlock(page, f" {home}{LINK} ")
        wait_for(lambda: not master(bridge)["power"])
        expect(named(page, "Forget the token")).to_be_visible()
        expect(named(new_tab(), "Forget the token")).to_be_visible()


@pytest.mark.parametrize("scheme", ["light", "dark"])
def test_the_theme_follows_the_system_and_its_text_is_legible(visit, scheme):
    page = visit(PHONE, color_scheme=scheme)

    def luminance(name):
        """As WCAG 2 defines it."""
        script = "name => getComputedStyle(document.body).getPropertyValue(name)"
        digits = page.evaluate(script, f"--{name}").removeprefix("#")
        levels = [
            level / 255 for level in bytes.fromhex(digits if len(digits) == 6 else re.sub("(.)", r"\1\1", digits))
        ]
        linear = [level / 12.92 if level <= 0.04045 else ((level + 0.055) / 1.055) ** 2.4 for level in levels]
        return 0.2126 * linear[0] + 0.7152 * linear[1] + 0.0722 * linear[2]

    assert (luminance("page") > 0.5) == (scheme == "light")
    for ground in map(luminance, ("page", "card", "control", "chosen")):
        for ink in map(luminance, ("text", "quiet", "good", "warn", "bad", "test")):
            assert (max(ink, ground) + 0.05) / (min(ink, ground) + 0.05) >= 4.5
