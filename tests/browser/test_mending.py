"""The page finds what is wrong and mends it, and loses neither typing nor the focus on the way."""

import pytest
from playwright.sync_api import expect

from tests.browser.chromium import DESKTOP, PHONE
from tests.browser.desk import sending
from tests.browser.steps import (
    EDITING,
    LINK,
    TOKEN,
    apply,
    card,
    choose_show,
    field,
    go,
    named,
    notes,
    press,
    row,
    saved,
    shoot,
)
from tests.consoles import shows
from tests.support.fseq import fseq
from tests.support.packets import artdmx, artsync, ddp, sacn
from tests.support.process import Bridge
from tests.support.rig import output

ROOF = output(name="roof", device="spidev0.0", pixels=256, artnet={"universe": 0})


@pytest.fixture
def bridge(tmp_path):
    with Bridge(tmp_path, ROOF, http=EDITING) as bridge:
        yield bridge


@pytest.fixture
def page(visit):
    return visit(PHONE, LINK)


def run(bridge, *outputs, **top):
    bridge.write_config(*outputs, http=EDITING, **top)
    bridge.reload()


def segmented(*segments, **keys):
    return {"name": "roof", "device": "virtual", "chip": "ws2801", **keys, "segment": list(segments)}


def artnet(*universes):
    """Each is (number, channels)."""
    return lambda frame: [("artnet", "127.0.0.9", artdmx(number, bytes([9]) * size)) for number, size in universes]


def test_a_hint_s_button_moves_the_universes_once_and_only_after_the_review(page, bridge):
    run(bridge, segmented({"pixels": 170}, {"pixels": 86, "artnet": {"universe": 1}}, artnet={"universe": 0}))
    with sending(bridge, artnet((1, 510), (2, 258))):
        for _ in range(2):
            press(page, "Move the Art-Net universes up by 1")
            expect(page.locator("#review-changes li")).to_have_count(2)
            shoot(page, "mend-review")
            press(page, "Back")
        shoot(page, "mend")
        assert saved(bridge)["output"][0]["artnet"] == {"universe": 0}
        apply(page)
        expect(page.locator("#verdict")).to_have_text("All live")
    (roof,) = saved(bridge)["output"]
    assert (roof["artnet"], roof["segment"][1]["artnet"]) == ({"universe": 1}, {"universe": 2})


def test_a_hint_s_button_sets_the_universe_size(page, bridge):
    tree = segmented({"pixels": 200, "universe_size": 510}, name="tree", sacn={"universe": 1})
    run(bridge, ROOF, tree)
    with sending(bridge, artnet((0, 512), (1, 256))):
        press(page, "Use 512 channels per universe")
        apply(page, review=False)
        expect(page.locator("#verdict")).to_have_text("1 of 2 live")
    assert saved(bridge)["output"] == [ROOF | {"universe_size": 512}, tree]


def test_a_hint_s_button_ignores_a_sync_that_comes_late(page, bridge):
    run(bridge, output(name="roof", artnet={"universe": 0}))

    def bunched(frame):
        yield "artnet", "127.0.0.9", artdmx(0, [frame % 256] * 3)
        if frame % 8 == 7:
            yield from [("artnet", "127.0.0.9", artsync())] * 8

    with sending(bridge, bunched):
        press(page, "Ignore sync packets")
        apply(page, review=False)
        expect(page.locator("#verdict")).to_have_text("All live")
    assert saved(bridge)["network"]["sync"] is False


def test_a_hint_s_button_moves_a_ddp_offset(page, bridge):
    run(bridge, output(name="roof", pixels=10, ddp={}))
    with sending(bridge, lambda frame: [("ddp", "127.0.0.9", ddp(3000, bytes([9]) * 30))]):
        press(page, "Move the DDP offsets up by 3000")
        apply(page, review=False)
        expect(page.locator("#verdict")).to_have_text("All live")
    assert saved(bridge)["output"][0]["ddp"] == {"offset": 3000}


def test_listen_offers_the_sender_s_whole_run(page, bridge):
    with sending(bridge, artnet((1, 510), (2, 258))):
        go(page, "Guides")
        press(page, "Start: listen")
        expect(page.locator("#guide-controls")).to_contain_text("Art-Net universes 1\u20132")
        press(page, "Use this")
        expect(page.locator("#notice")).to_contain_text("Saved")
    assert saved(bridge)["output"][0]["artnet"] == {"universe": 1}


def test_long_names_and_lines_fit_a_narrow_phone(visit, bridge):
    run(bridge, ROOF | {"name": "Mega tree, left-hand side, upper half", "chip": "sk9822-ec20"})
    page = visit(PHONE | {"viewport": {"width": 340, "height": 700}}, LINK)
    go(page, "Doctor")
    expect(page.locator("#findings")).to_contain_text("74AHCT125")
    shoot(page, "narrow-doctor")
    go(page, "Guides")
    press(page, "Start: length")
    assert named(page, "Close").bounding_box()["height"] < 50


def test_a_loss_names_only_what_was_heard(page, bridge):
    run(bridge, output(name="roof", sacn={"universe": 1}, artnet={"universe": 0}, ddp={"offset": 0}))
    bridge.send("sacn", sacn(1, [1, 2, 3]))
    remark = card(page, "roof").locator(".remark")
    expect(remark).to_contain_text("Data has stopped on sACN")
    assert "Art-Net" not in remark.inner_text() and "DDP" not in remark.inner_text()


def test_what_is_typed_while_the_service_is_down_is_kept_and_checked(page, bridge):
    go(page, "Settings")
    pixels = field(page, "output", 0, "pixels")
    expect(pixels).to_have_value("256")
    bridge.stop()
    pixels.fill("77")
    expect(page.locator("#pending")).to_contain_text("Not checked")
    shoot(page, "down")
    go(page, "Status", "Settings")
    bridge.launch()
    expect(notes(page, "output", 0, "pixels")).to_contain_text("231 channels")
    expect(pixels).to_have_value("77")
    expect(page.locator("#trouble")).to_be_hidden()

    bridge.stop()
    press(page, "Add an output")
    expect(page.locator("#pending")).to_contain_text("Not checked")
    bridge.launch()
    expect(field(page, "output", 1, "name")).to_be_editable()
    apply(page)
    assert [each["pixels"] for each in saved(bridge)["output"]] == [77, 60]


def test_the_form_shows_what_segments_inherit_and_overrule(page, bridge):
    parts = {"name": "eave", "pixels": 5, "brightness": 0.8}, {"pixels": 5, "ddp": {"offset": 0}}, {"pixels": 5}
    run(bridge, segmented(*parts, sacn={"universe": 1}))
    go(page, "Settings")
    field(page, "output", 0, "brightness").fill("0.1")
    expect(notes(page, "output", 0, "brightness")).to_contain_text("eave")
    for index in (0, 2):
        row(page, "output", 0, "segment", index).click()
    expect(page.locator("label", has_text="(inherited)")).to_have_text(["sACN (inherited)", "DDP (inherited)"])
    expect(field(page, "output", 0, "segment", 0, "sacn")).to_have_js_property("indeterminate", True)
    expect(field(page, "output", 0, "segment", 2, "brightness")).to_have_attribute("placeholder", "0.1")
    shoot(page, "inherited")
    field(page, "output", 0, "segment", 0, "sacn").click()
    expect(field(page, "output", 0, "segment", 0, "sacn", "universe")).to_be_visible()


def test_a_tab_shows_no_control_until_its_script_has_come(page):
    held = []
    page.route("**/xlights.js", lambda route: held.append(route))
    with page.expect_request("**/xlights.js"):
        go(page, "Settings", "xLights")
    assert page.locator("#choose-show").is_hidden()
    while not held:
        page.wait_for_timeout(10)
    held[0].continue_()
    expect(page.locator("#choose-show")).to_be_visible()


def test_an_import_has_controls_for_chip_ports_chain_and_lanes(page, bridge, tmp_path):
    run(bridge, segmented({"pixels": 1}, {"pixels": 1}, sacn={"universe": 1}), board="pi4")
    models = [
        shows.model(f"Arch {port}", f"!Porch:{port * 150 - 149}", 50, port=port, Controller="Porch")
        for port in range(1, 5)
    ]
    show = shows.write_show(tmp_path / "show", [shows.ddp("Porch")], models)
    go(page, "Settings", "xLights")
    choose_show(page, show)
    page.get_by_label("Chip", exact=True).select_option("ws2812b")
    page.get_by_label("Lanes", exact=True).select_option(label="Ports on lanes")
    page.get_by_label("Ports", exact=True).fill("1-3")
    page.get_by_label("Chain", exact=True).fill("1-2")
    shoot(page, "import-options")
    page.get_by_role("button", name="Porch").click()
    review = page.locator("#review")
    expect(review).to_contain_text("150 of 200 pixels")
    shoot(page, "import-lanes")
    assert '""' not in review.inner_text() and "--" not in review.locator("#review-notes").inner_text()
    apply(page, review=False)
    assert [each["device"][:4] for each in saved(bridge)["output"]] == ["dpi:"] * 2


@pytest.mark.parametrize("size", [PHONE, DESKTOP], ids=["phone", "desktop"])
def test_lanes_are_offered_as_experimental_and_wait_for_their_reboot(visit, bridge, size):
    lanes = [
        output(name=f"port {n + 1}", device=f"dpi:{n + 4}", chip="ws2812b", pixels=100, ddp={"offset": 300 * n})
        for n in range(23)
    ]
    run(bridge, *lanes, output(name="last", chip="ws2812b", sacn={"universe": 1}), board="pi4")
    page = visit(size, LINK)
    go(page, "Settings")
    row(page, "output", 23).click()
    lane = field(page, "output", 23, "device").locator("option", has_text="27")
    expect(lane).to_contain_text("experimental")
    field(page, "output", 23, "device").select_option(lane.get_attribute("value"))
    apply(page)
    expect(page.locator("#notice")).to_contain_text("reboot")
    shoot(page, "lanes-form")
    go(page, "Status")
    expect(page.locator("#lanes")).to_contain_text("experimental")
    expect(page.locator("article .badge")).to_have_text(["Needs a reboot"] * 24)
    expect(page.get_by_role("switch", name="Power")).to_be_in_viewport()
    shoot(page, "lanes")


def test_the_focus_moves_on_to_a_sensible_control(visit, bridge):
    assert bridge.request("PUT", "/api/sequences/a.fseq", fseq([[1, 2, 3]] * 400), TOKEN).status == 200
    page = visit(DESKTOP, LINK)

    def enter(name):
        expect(named(page, name)).to_be_enabled()
        named(page, name).press("Enter")

    enter("Loop a.fseq")
    enter("Stop")
    expect(page.locator("#sequences :focus")).to_be_visible()
    expect(named(page, "Stop")).to_be_hidden()
    expect(page.locator("#sequences :focus")).to_be_visible()

    card(page, "roof").locator(".controls summary").press("Enter")
    enter("Red")
    enter("Hand back now")
    expect(named(page, "Hand back now")).to_be_hidden()
    expect(card(page, "roof").locator(":focus")).to_be_visible()

    go(page, "Settings")
    pixels = field(page, "output", 0, "pixels")
    pixels.fill("5")
    enter("Discard")
    expect(pixels).to_have_value("256")
    expect(pixels).to_be_focused()
    pixels.fill("6")
    enter("Review and apply")
    enter("Apply")
    expect(page.locator("#pending")).to_be_hidden()
    expect(pixels).to_be_focused()

    field(page, "output", 0, "sacn").press("Space")
    expect(field(page, "output", 0, "sacn", "universe")).to_be_visible()
    expect(field(page, "output", 0, "sacn")).to_be_focused()
    enter("Add an output")
    expect(field(page, "output", 1, "name")).to_be_focused()
    named(page, "Remove this output").last.press("Enter")
    expect(named(page, "Add an output")).to_be_focused()
