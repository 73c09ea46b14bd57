"""Matrices, segments, and many outputs."""

import pytest
from playwright.sync_api import expect

from tests.browser.chromium import DESKTOP, PHONE
from tests.browser.desk import sending
from tests.browser.steps import EDITING, LINK, apply, field, go, named, press, row, saved, shoot
from tests.support.packets import ddp
from tests.support.process import Bridge, wait_for
from tests.support.rig import output

# The boxes around all pure red and all pure green in a canvas, as [left, top, right, bottom] in CSS pixels.
BOXES = """canvas => {
    const copy = new OffscreenCanvas(canvas.width, canvas.height).getContext("2d");
    copy.drawImage(canvas, 0, 0);
    const { data, width } = copy.getImageData(0, 0, canvas.width, canvas.height);
    return [0, 1].map((colour) => {
        const box = [Infinity, Infinity, 0, 0];
        for (let at = 0; at < data.length; at += 4) {
            if (data[at + colour] < 255 || data[at + 3] < 255) continue;
            const [x, y] = [(at / 4) % width, Math.floor(at / 4 / width)].map((each) => each / devicePixelRatio);
            box.splice(0, 4, Math.min(box[0], x), Math.min(box[1], y), Math.max(box[2], x), Math.max(box[3], y));
        }
        return box;
    });
}"""
RED, GREEN = [255, 0, 0], [0, 255, 0]


@pytest.fixture
def bridge(tmp_path):
    with Bridge(tmp_path, output(name="panel", device="spidev0.0", pixels=60, ddp={}), http=EDITING) as bridge:
        yield bridge


def boxes(canvas):
    return wait_for(lambda: (found := canvas.evaluate(BOXES)) and all(box[2] for box in found) and found)


def lit(bridge, device):
    frame = bridge.frames(device)[-1]
    return [led for led in range(len(frame) // 3) if any(frame[led * 3 : led * 3 + 3])]


@pytest.mark.parametrize("snakes", [True, False])
def test_a_matrix_is_entered_as_width_and_height_and_drawn_in_its_shape(visit, bridge, snakes):
    page = visit(PHONE, LINK)
    go(page, "Settings")
    field(page, "output", 0, "shape").select_option(label="Matrix")
    field(page, "output", 0, "width").fill("")
    expect(page.locator("#pending")).to_contain_text("problem")
    field(page, "output", 0, "width").fill("8")
    field(page, "output", 0, "height").fill("4")
    field(page, "output", 0, "zigzag").set_checked(snakes)
    expect(row(page, "output", 0)).to_contain_text("8 \u00d7 4")
    shoot(page, "matrix-form")
    apply(page)
    shape = {key: value for key, value in saved(bridge)["output"][0].items() if key in ("pixels", "zigzag", "width")}
    assert shape == {"pixels": 32, "zigzag" if snakes else "width": 8}

    go(page, "Status")
    with sending(bridge, lambda frame: [("ddp", "127.0.0.9", ddp(0, bytes((RED + GREEN * 7) * 4)))]):
        red, green = boxes(page.locator(".leds"))
        shoot(page, "matrix")
    assert red[2] < green[0] and (red[1], red[3]) == (green[1], green[3])
    assert (green[2] - red[0]) / (red[3] - red[1]) == pytest.approx(2, abs=0.15)


def test_a_tap_on_a_segment_s_row_or_preview_lights_it(visit, bridge):
    segments = [{"name": "eave", "pixels": 4}, {"name": "gable", "pixels": 3, "null_start": 2}, {"pixels": 5}]
    roof = {"name": "roof", "device": "spidev0.0", "chip": "ws2801", "ddp": {}, "segment": segments}
    bridge.write_config(roof, http=EDITING)
    bridge.reload()
    page = visit(PHONE, LINK)
    page.get_by_text("3 segments").tap()
    expect(page.locator(".segments tbody tr").nth(1).locator("td")).to_have_text(
        ["gable", "7\u20139", "DDP 12", "Light"]
    )
    named(page, "Light gable of roof").tap()
    wait_for(lambda: lit(bridge, "spidev0.0") == [6, 7, 8])
    shoot(page, "segment-lit")
    wait_for(lambda: lit(bridge, "spidev0.0") == [])

    bridge.send("ddp", ddp(0, bytes(RED * 7 + GREEN * 5)))
    _, green = boxes(page.locator(".leds"))
    page.locator(".leds").tap(position={"x": green[0] + 5, "y": green[1] + 5})
    wait_for(lambda: lit(bridge, "spidev0.0") == [9, 10, 11, 12, 13])


def test_a_moving_matrix_does_not_take_a_segment_s_button_from_under_a_press(visit, bridge):
    segments = [{"name": "sign", "pixels": 4, "zigzag": 2}, {"pixels": 2}]
    roof = {"name": "roof", "device": "spidev0.0", "chip": "ws2801", "ddp": {}, "segment": segments}
    bridge.write_config(roof, http=EDITING)
    bridge.reload()
    page = visit(DESKTOP, LINK)
    page.get_by_text("2 segments").click()
    button = named(page, "Light sign of roof").element_handle()
    bridge.send("ddp", ddp(0, bytes(RED * 4 + GREEN * 2)))
    boxes(page.locator(".leds"))
    button.click()
    wait_for(lambda: lit(bridge, "spidev0.0") == [0, 1, 2, 3])


@pytest.mark.parametrize("size", [PHONE, DESKTOP], ids=["phone", "desktop"])
def test_twenty_four_outputs_are_a_table_of_two_screens_at_most(visit, bridge, size):
    strips = [output(name=f"port {n + 1}", pixels=100, ddp={"offset": 300 * n}) for n in range(24)]
    strips[17]["device"] = "spidev1.0"
    bridge.write_config(*strips, http=EDITING)
    bridge.reload()
    page = visit(size, LINK)
    expect(page.locator("article")).to_have_count(24)
    assert page.locator("#outputs").bounding_box()["height"] < 2 * size["viewport"]["height"]
    press(page, "Light port 18")
    wait_for(lambda: len(lit(bridge, "spidev1.0")) == 100)
    port = page.locator("article").nth(17)
    port.locator(".unfold").click()
    expect(port.locator(".leds")).to_be_visible()
    shoot(page, "many")

    go(page, "Settings")
    expect(row(page, "output", 23)).to_contain_text("DDP 6900")
    assert page.locator("#form .list").bounding_box()["height"] < 2 * size["viewport"]["height"]
    shoot(page, "many-form")
    row(page, "output", 23).click()
    field(page, "output", 23, "pixels").fill("90")
    apply(page)
    assert saved(bridge)["output"][23]["pixels"] == 90
