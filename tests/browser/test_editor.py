"""Setting a bridge up in the browser."""

import re
import tomllib

import pytest
from playwright.sync_api import expect

from bridge.chips.catalogue import load_profile
from bridge.common.edits import edit
from bridge.config.load import load_config
from tests.browser.chromium import DESKTOP, PHONE
from tests.browser.desk import sending
from tests.browser.steps import MARKUP, apply, choose_show, field, go, notes, press, saved, shoot
from tests.consoles import shows
from tests.support.packets import artdmx, ddp
from tests.support.process import Bridge, pixelbridge, wait_for


@pytest.fixture
def bridge(tmp_path):
    """What `init` writes for an installer that had no terminal, moved to free ports on loopback."""
    bridge = Bridge(tmp_path, spi={"LISTDEV": 1})
    moved = tomllib.loads(bridge.config.read_text())
    bridge.config.unlink()
    made = pixelbridge("init", bridge.config, "--chip", "ws2812b", "--pixels", 60, "--device", "virtual")
    bridge.link = re.search(r"#token=\S+", made.stdout + made.stderr)[0]
    text = edit(bridge.config.read_text(), ("board",), "pi4")
    for table in ("network", "http"):
        for key, value in moved[table].items():
            text = edit(text, (table, key), value)
    bridge.config.write_text(text)
    for bus in (0, 3, 4, 6):
        (tmp_path / f"spidev{bus}.0").touch()
    with bridge:
        yield bridge


@pytest.fixture(params=["phone", "desktop"])
def page(request, visit, bridge):
    return visit({"phone": PHONE, "desktop": DESKTOP}[request.param], bridge.link)


def outputs(bridge):
    return saved(bridge)["output"]


def comments(text):
    return re.findall(r"#.*", text)


class Strip:
    """73 WS2812B that take their colours as blue, red, green, and what a person sees on them."""

    LEDS, ORDER = 73, "BRG"

    def __init__(self, bridge):
        self._bridge, self._output = bridge, load_config(bridge.config).outputs[0]

    def seen(self):
        """For each LED, the colours that are lit."""
        wire = "".join(f"{byte:08b}" for byte in self._bridge.frames()[-1])
        clock_ns = 1e9 / self._output.timing.actual_hz[0]
        # A 0 is high for 400 ns and a 1 for 800.
        bits = "".join("01"[len(pulse) * clock_ns > 600] for pulse in re.findall("1+", wire))
        codes = [[int(bits[at + c : at + c + 8], 2) for c in (0, 8, 16)] for at in range(0, len(bits), 24)]
        self.brightest = max(map(max, codes))
        codes = (codes + [[0, 0, 0]] * self.LEDS)[: self.LEDS]
        return ["".join(c for c in "RGB" if led[self.ORDER.index(c)]) for led in codes]


def test_from_the_installer_s_link_to_a_strip_that_is_lit_right(page, bridge):
    before = bridge.config.read_text()
    expect(page.locator("#tabs")).to_be_visible()
    assert "token" not in page.url
    expect(page.locator("#welcome")).to_be_visible()
    shoot(page, "status")
    go(page, "Guides")
    expect(page.locator("#guide-virtual")).to_be_visible()
    shoot(page, "guides")
    go(page, "Settings")
    bus = field(page, "output", 0, "device").locator("option", has_text="spidev0.0")
    expect(bus).to_contain_text("pin 19")
    field(page, "output", 0, "device").select_option(bus.get_attribute("value"))
    expect(notes(page, "output", 0, "device")).to_contain_text("data on pin 19")
    shoot(page, "form")
    apply(page)
    strip = Strip(bridge)

    go(page, "Guides")
    press(page, "Start: colour order")
    for step in (1, 2):
        expect(page.locator("#guide-text")).to_contain_text(f"Step {step} of 2")
        expected = Strip.ORDER[step - 1]
        wait_for(lambda expected=expected: strip.seen()[0] == expected)
        assert strip.brightest <= 64
        shoot(page, f"order-{step}")
        press(page, {"R": "Red", "G": "Green", "B": "Blue"}[strip.seen()[0]])
    expect(page.locator("#notice")).to_contain_text("is BRG")

    press(page, "Start: length")
    wait_for(lambda: strip.seen()[59] == "RGB")
    for button, marker in (("+10", 70), ("+10", None), ("\u221210", 70), ("+1", 71), ("+1", 72), ("+1", 73)):
        press(page, button)
        lit = [marker] if marker else []
        wait_for(lambda lit=lit: [n for n, led in enumerate(strip.seen(), 1) if led == "RGB"] == lit)
        assert strip.brightest <= 64
    shoot(page, "length")
    press(page, "It is on the last LED")
    expect(page.locator("#notice")).to_contain_text("has 73 LEDs")

    rainbow = [255, 0, 0, 0, 255, 0, 0, 0, 255] * 26
    with sending(bridge, lambda frame: [("artnet", "127.0.0.9", artdmx(7, rainbow))]):
        press(page, "Start: listen")
        expect(page.locator("#guide-controls")).to_contain_text("Art-Net universe 7")
        shoot(page, "listen")
        press(page, "Use this")
        wait_for(lambda: strip.seen() == list("RGB" * 25)[:73])
    assert comments(bridge.config.read_text()) == comments(before)


def test_closing_a_guide_hands_the_output_back(page, bridge):
    go(page, "Guides")
    press(page, "Start: length")
    press(page, "+100")
    expect(page.locator("#verdict")).to_have_text("Taken over")
    page.keyboard.press("Escape")
    go(page, "Status")
    expect(page.locator("article .badge")).to_have_text("Waiting")
    expect(page.locator("article .hardware")).to_contain_text("60 LEDs")


def test_typing_shows_figures_and_faults_beside_the_field_and_undo_takes_it_back(page, bridge):
    before = bridge.config.read_text()
    go(page, "Settings")
    pixels = field(page, "output", 0, "pixels")
    pixels.fill("")
    expect(notes(page, "output", 0, "pixels")).to_contain_text("missing")
    pixels.press_sequentially("200")
    expect(notes(page, "output", 0, "pixels")).to_contain_text("600 channels")
    expect(notes(page, "output", 0, "sacn")).to_contain_text("to universe 2 channel 90")
    expect(pixels).to_be_focused()
    field(page, "output", 0, "brightness").fill("50")
    expect(notes(page, "output", 0, "brightness")).to_contain_text("0.5")
    shoot(page, "fault")
    press(page, "Review and apply")
    expect(page.locator("#apply")).to_be_disabled()
    press(page, "Back")
    field(page, "output", 0, "brightness").fill("0,5")
    press(page, "Review and apply")
    expect(page.locator("#review-changes")).to_contain_text("pixels 60 → 200")
    page.locator("#review summary").click()
    shoot(page, "review")
    apply(page, review=False)
    assert bridge.config.read_text().replace("brightness = 0.5\n", "") == before.replace("pixels = 60", "pixels = 200")

    after = bridge.config.read_text()
    go(page, "Versions")
    with page.expect_download() as download:
        press(page, "Download the config")
    assert download.value.path().read_text() == after
    press(page, "Undo the last change")
    expect(page.locator("#notice")).to_have_text("The last change is undone.")
    assert bridge.config.read_text() == before
    expect(page.locator("#versions")).to_contain_text("pixels 60 → 200")
    shoot(page, "versions")
    press(page, "Restore")
    apply(page, review=False)
    assert bridge.config.read_text() == after
    page.locator("#upload-file").set_input_files({"name": "a.toml", "mimeType": "", "buffer": before.encode()})
    apply(page, review=False)
    assert bridge.config.read_text() == before
    foreign = edit(after, ("http", "token"), "another board's")
    page.locator("#upload-file").set_input_files({"name": "a.toml", "mimeType": "", "buffer": foreign.encode()})
    apply(page, review=False)
    assert tomllib.loads(bridge.config.read_text()) == tomllib.loads(after)


def test_outputs_and_segments_come_and_go_and_their_names_stay_text(page, bridge):
    go(page, "Settings")
    press(page, "Add an output")
    field(page, "output", 1, "name").fill(MARKUP)
    press(page, "Add a segment")
    field(page, "output", 1, "segment", 0, "name").fill(MARKUP)
    press(page, "Add a segment")
    field(page, "output", 1, "segment", 1, "reverse").check()
    page.get_by_text("Name and board").click()
    field(page, "name").fill(MARKUP)
    expect(notes(page, "output", 1, "segment", 1, "pixels")).to_contain_text("3 channels")
    shoot(page, "segments")
    press(page, "Review and apply")
    expect(page.locator("#review-changes")).to_contain_text(MARKUP)
    apply(page, review=False)
    assert outputs(bridge)[1]["segment"] == [{"pixels": 60, "name": MARKUP}, {"pixels": 1, "reverse": True}]
    assert outputs(bridge)[1]["sacn"] == {"universe": 2}
    expect(page.locator("h1")).to_have_text(MARKUP)
    go(page, "Guides")
    page.locator("#guide-output").select_option(MARKUP)
    press(page, "Start: length")
    expect(page.locator("#guide-title")).to_contain_text(MARKUP)
    press(page, "+1")
    press(page, "It is on the last LED")
    expect(page.locator("#notice")).to_have_text(f"{MARKUP} has 62 LEDs. Saved.")
    assert outputs(bridge)[1]["segment"][1]["pixels"] == 2
    go(page, "Doctor")
    expect(page.locator("#findings strong").first).to_be_visible()
    shoot(page, "doctor")
    go(page, "Settings")
    page.locator("#form summary", has_text="strip").click()
    page.locator("#form .row").first.get_by_role("button", name="Remove this output").click()
    apply(page)
    assert [output["name"] for output in outputs(bridge)] == [MARKUP] and page.locator("img").count() == 0


def test_the_text_tab_names_a_slip_and_what_is_forbidden(page, bridge):
    before = bridge.config.read_text()
    go(page, "Settings", "Text")
    expect(page.locator("#text")).to_have_value(before)
    page.locator("#text").fill(before + "gamma = 2,2\n")
    expect(page.locator("#text-notes")).to_contain_text("a comma in a number")
    press(page, "Show")
    assert page.locator("#text").evaluate("t => t.value.slice(t.selectionStart, t.selectionEnd)") == "gamma = 2,2"
    shoot(page, "text")
    go(page, "Form")
    expect(page.locator("#form")).to_contain_text("Mend it in the Text tab")
    go(page, "Text")
    page.locator("#text").fill(before + "allow_overcurrent = true\n")
    expect(page.locator("#text-notes")).to_contain_text("cannot be turned on")
    press(page, "Discard")
    expect(page.locator("#text")).to_have_value(before)
    expect(page.locator("#pending")).to_be_hidden()


def test_two_editors_at_once_lose_nothing(visit, bridge):
    first, second = visit(DESKTOP, bridge.link), visit(PHONE, bridge.link)
    for page, key, value in ((first, "pixels", "10"), (second, "order", "RGB")):
        go(page, "Settings")
        field(page, "output", 0, key).fill(value)
        press(page, "Review and apply")
        expect(page.locator("#apply")).to_be_enabled()
    apply(first, review=False)
    press(second, "Apply")
    expect(second.locator("#review-stale")).to_be_visible()
    assert "order" not in outputs(bridge)[0]
    shoot(second, "conflict")
    press(second, "Put my changes on top of theirs")
    apply(second, review=False)
    assert (outputs(bridge)[0]["pixels"], outputs(bridge)[0]["order"]) == (10, "RGB")


def test_a_second_import_keeps_what_was_set_by_hand(page, bridge, tmp_path):
    def drop(nodes):
        model = shows.model(MARKUP, "!Porch:1", nodes, Controller="Porch")
        show = shows.write_show(
            tmp_path / "show", [shows.ddp("Porch"), shows.ddp(MARKUP, address="192.0.2.8")], [model]
        )
        go(page, "Settings", "xLights")
        expect(page.locator("#show-files li")).to_have_count(2)
        texts = [file.read_text() for file in show.iterdir()]
        script = """texts => {
            const dataTransfer = new DataTransfer();
            for (const text of texts) dataTransfer.items.add(new File([text], "renamed.xml"));
            document.querySelector("#controllers").replaceChildren();
            document.querySelector("#drop").dispatchEvent(new DragEvent("drop", { dataTransfer, bubbles: true }));
        }"""
        page.evaluate(script, texts)
        expect(page.locator("#controllers")).to_contain_text(MARKUP)
        shoot(page, "xlights")
        page.get_by_role("button", name="Porch").click()
        expect(page.locator("#review-notes")).to_contain_text(f"of {nodes} pixels imported")
        shoot(page, f"import-{nodes}")
        apply(page, review=False)

    drop(50)
    go(page, "Form")
    field(page, "output", 0, "order").fill("BGR")
    field(page, "output", 0, "max_current_ma").fill("5000")
    field(page, "output", 0, "chip").select_option(label="ws2801: " + load_profile("ws2801").title)
    apply(page)
    by_hand = {key: outputs(bridge)[0][key] for key in ("device", "chip", "order", "max_current_ma")}
    drop(80)
    (output,) = outputs(bridge)
    assert output.items() >= by_hand.items() and output["segment"][0]["pixels"] == 80
    with sending(bridge, lambda frame: [("ddp", "127.0.0.9", ddp(0, bytes(240)))]):
        expect(page.locator("#verdict")).to_have_text("All live")
    assert page.locator("img").count() == 0


def test_an_import_onto_buses_that_are_off_is_saved_and_waits_for_the_reboot(visit, bridge, tmp_path):
    for bus in (3, 4, 6):
        (tmp_path / f"spidev{bus}.0").unlink()
    models = [shows.model(f"Arch {n}", f"!Porch:{n * 30 - 29}", port=n, Controller="Porch") for n in (1, 2, 3)]
    show = shows.write_show(tmp_path / "show", [shows.ddp("Porch")], models)
    page = visit(PHONE, bridge.link)
    go(page, "Settings", "xLights")
    choose_show(page, show)
    page.get_by_role("button", name="Porch").click()
    apply(page, review=False)
    bus = re.search(r"spidev([1-6])", page.locator("#notice").inner_text())[1]
    expect(page.locator("#notice")).to_contain_text(f"dtoverlay=spi{bus}-1cs")
    assert f"/dev/spidev{bus}.0" in [output["device"] for output in outputs(bridge)]
    go(page, "Status")
    expect(page.locator("article .badge").last).to_have_text("Needs a reboot")


def test_without_the_link_the_editor_asks_for_the_token(visit, bridge):
    page = visit(PHONE, "#settings")
    page.locator("#token").fill(bridge.link.removeprefix("#token="))
    page.keyboard.press("Enter")
    expect(field(page, "output", 0, "pixels")).to_have_value("60")
