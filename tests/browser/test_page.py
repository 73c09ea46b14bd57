import itertools
import re
import signal

import pytest
from playwright.sync_api import expect

from tests.browser.chromium import PHONE
from tests.browser.desk import sending
from tests.browser.steps import card, press, unlock
from tests.support.packets import artdmx, sacn
from tests.support.process import Bridge
from tests.support.rig import output

TOKEN = "sésame ☀"
ROOF = output(name="roof", device="spidev0.0", sacn={"universe": 1})
TREE = output(name="tree", device="spidev1.0", artnet={"universe": 1})
SHOW = [255, 0, 255]
FIRST_LED = """canvas => {
    const centre = 20 * devicePixelRatio;
    return [...canvas.getContext("2d").getImageData(centre, centre, 1, 1).data].slice(0, 3);
}"""


@pytest.fixture
def bridge(tmp_path):
    with Bridge(tmp_path, ROOF, TREE, name="porch", http={"token": TOKEN}) as bridge:
        yield bridge


@pytest.fixture
def page(visit):
    page = visit(PHONE)
    expect(page).to_have_title("porch: Waiting for data")
    return page


def desk(bridge, slots=SHOW, name=b"desk"):
    return sending(bridge, lambda frame: [("sacn", "127.0.0.9", sacn(1, slots, frame, priority=150, name=name))])


def test_it_follows_a_sender_from_start_to_loss(page, bridge):
    roof = card(page, "roof")
    expect(roof).to_contain_text("No data yet on sACN universe 1.")
    with desk(bridge):
        expect(page.locator("#verdict")).to_have_text("1 of 2 live")
        expect(roof.locator(".rate")).to_have_text(re.compile(r"^[1-9]\d$"))
        assert roof.locator(".leds").evaluate(FIRST_LED) == [255, 32, 255]
        expect(page.locator("#inputs tr").first.locator("td")).to_have_text(["sACN 1", "desk127.0.0.9", "150"])
    expect(roof.locator(".badge")).to_have_text("Signal lost")
    expect(page.locator("#messages")).to_contain_text("Signal lost on roof.")
    expect(page.locator("#inputs tr").first).to_contain_text("nobody")


def test_it_says_why_an_output_is_dark(page, bridge):
    with sending(bridge, lambda frame: [("artnet", "127.0.0.9", artdmx(0, [1, 2]))]):
        expect(page.locator("#messages")).to_contain_text("off by one")
        expect(page.locator("#packets")).to_contain_text("unpatched")
    with desk(bridge, [0, 0, 0]):
        expect(card(page, "roof")).to_contain_text("Showing sACN universe 1: all black.")
        (bridge.folder / "spidev0.0.fail").touch()
        expect(page.locator("#verdict")).to_have_text("Needs attention")
        expect(page.locator("#messages li").first).to_contain_text("Input/output error")
        (bridge.folder / "spidev0.0.fail").unlink()
        expect(card(page, "roof").locator(".badge")).to_have_text("Live")


def test_no_badge_says_that_all_is_well_while_leds_get_no_data(page, bridge):
    bridge.write_config(ROOF | {"pixels": 300})
    bridge.reload()
    with desk(bridge, bytes(510)):
        expect(page.locator("#messages")).to_contain_text("universe 2")
        expect(page.locator("#verdict")).to_have_text("See the hints")
        expect(card(page, "roof").locator(".badge")).to_have_text("Live, with a hint")


@pytest.mark.parametrize("name", ["<img src=x onerror=alert(1)></td><script>alert(2)</script>", "W" * 63])
def test_names_stay_text_and_fit_a_small_phone(page, bridge, name):
    page.set_viewport_size({"width": 320, "height": 600})
    bridge.write_config(ROOF, TREE | {"name": name[:30].replace(" ", "_")}, name=name, http={"token": TOKEN})
    bridge.reload()
    with desk(bridge, name=name.encode()):
        expect(page.locator("#inputs bdi")).to_have_text(name)
        expect(page.locator("h1")).to_have_text(name)
        assert page.locator("img, main script").count() == 0
        assert page.evaluate("document.documentElement.scrollWidth") == 320


def test_the_buttons_ask_for_the_token_once_and_reach_the_wire(page, bridge):
    roof = card(page, "roof")
    with desk(bridge):
        roof.locator(".controls summary").click()
        press(roof, "Red")
        unlock(page, "a guess")
        expect(page.locator("#wrong-token")).to_be_visible()
        assert bytes([63, 0, 0]) not in bridge.frames()
        unlock(page, TOKEN)
        expect(roof.locator(".badge")).to_contain_text("Test: red")
        bridge.wait_for_frame([63, 0, 0])
        assert bridge.frames("spidev1.0") == [bytes(3)]

        page.reload()
        press(roof, "Hand back now")
        expect(roof.locator(".badge")).to_have_text("Live")
        bridge.wait_for_frame(SHOW)

        press(page, "Forget the token")
        roof.locator(".controls summary").click()
        press(roof, "Green")
        press(page, "Cancel")
        expect(page.locator("#unlock")).to_be_hidden()
        assert bytes([0, 63, 0]) not in bridge.frames()


def test_all_outputs_black_out_and_come_back_by_themselves(page, bridge):
    everything = page.locator("#everything")
    with desk(bridge):
        bridge.wait_for_frame(SHOW)
        everything.locator("summary").click()
        everything.locator("select").select_option("10")
        press(everything, "Blackout")
        unlock(page, TOKEN)
        expect(page.locator("article .badge")).to_contain_text(["Blackout", "Blackout"])
        expect(page.locator("article .badge")).to_have_text(["Live", "Waiting"])
        looks = [list(frame) for frame, _ in itertools.groupby(bridge.frames())]
        assert looks == [[0, 0, 0], SHOW, [0, 0, 0], SHOW]


def test_a_reload_changes_the_cards_and_can_take_the_buttons_away(page, bridge):
    bridge.write_config(TREE)
    bridge.reload()
    expect(page.locator("article h3")).to_have_text(["tree"])
    expect(page.locator("#read-only")).to_be_visible()
    expect(page.locator("summary:visible, :enabled:visible")).to_have_count(0)


def test_it_says_when_the_bridge_is_silent_or_gone_and_recovers(page, bridge):
    banner = page.locator("#offline")
    bridge.process.send_signal(signal.SIGSTOP)  # like a lost Wi-Fi link, this refuses nothing
    try:
        expect(banner).to_contain_text("What you see is")
        expect(page).to_have_title("porch: No contact")
        expect(page.locator(".patterns button").first).to_be_disabled()
    finally:
        bridge.process.send_signal(signal.SIGCONT)
    expect(banner).to_be_hidden()
    bridge.stop()
    expect(banner).to_be_visible()
    bridge.launch()
    expect(page.locator("#verdict")).to_have_text("Waiting for data")
    expect(page.locator(".patterns button").first).to_be_enabled()


def test_a_hidden_tab_asks_for_nothing(page):
    page.evaluate("Object.defineProperty(document, 'hidden', { value: true })")
    page.wait_for_timeout(1000)
    requests = []
    page.on("request", lambda request: requests.append(request.url))
    page.wait_for_timeout(1000)
    assert not requests
