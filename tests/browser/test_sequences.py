import tomllib

import pytest
from playwright.sync_api import expect

from tests.browser.chromium import PHONE
from tests.browser.steps import EDITING, TOKEN, shoot
from tests.support.fseq import fseq
from tests.support.packets import sacn
from tests.support.process import Bridge, wait_for
from tests.support.rig import output

ROOF = output(name="roof", device="spidev0.0", sacn={"universe": 1})
TREE = output(name="tree", pixels=2, sacn={"universe": 2})
ODD = "<img src=x onerror=alert(1)> #1.fseq"
FILES = {"a.fseq": fseq([[1, 2, 3] * 3] * 400), ODD: fseq([[4, 5, 6, 7]] * 80), "cut.fseq": fseq([[1] * 9] * 9)[:-1]}


@pytest.fixture
def bridge(tmp_path):
    with Bridge(tmp_path, ROOF, TREE, http=EDITING) as bridge:
        yield bridge


def test_upload_play_order_record_keep_download_and_delete(bridge, visit):
    page = visit(PHONE)
    page.on("dialog", lambda dialog: dialog.accept("take"))
    answer, files, idle = (page.locator(each) for each in ("#sequence-answer", "#sequence-files li", "#idle li"))

    def press(name):
        page.locator("#sequences").get_by_role("button", name=name, exact=True).click()

    with page.expect_file_chooser() as chooser:
        press("Upload")
    chooser.value.set_files([{"name": name, "mimeType": "", "buffer": data} for name, data in FILES.items()])
    page.fill("#token", TOKEN)
    page.keyboard.press("Enter")
    expect(answer).to_contain_text('"cut.fseq" is cut short')
    expect(files).to_contain_text(["covers roof, part of tree", "10 s at 40 frames/s, 4 kB, covers every output"])

    for name in ("a.fseq", ODD):
        page.locator("#sequence-files summary", has_text=name).click()
    shoot(page, "sequences")
    press("Loop a.fseq")
    bridge.wait_for_frame([1, 2, 3])
    expect(page.locator("#sequence-now")).to_contain_text("Playing a.fseq in a loop")
    press("Stop")
    bridge.wait_for_frame([0, 0, 0])

    for count, name in enumerate(("a.fseq", ODD), 1):
        press(f"To idle {name}")
        expect(idle).to_have_count(count)
    press("Down a.fseq")
    expect(idle).to_contain_text([ODD, "a.fseq"])
    assert tomllib.loads(bridge.config.read_text())["playback"]["idle"] == [ODD, "a.fseq"]
    assert page.evaluate("document.documentElement.scrollWidth") <= PHONE["viewport"]["width"]

    press("Record")
    expect(answer).to_contain_text('Recording "take.fseq"')
    bridge.send("sacn", sacn(1, [9, 8, 7]))
    wait_for(lambda: bytes([9, 8, 7]) in bridge.frames())
    press("Stop and save")
    expect(answer).to_contain_text('Saved "take.fseq"')
    press("Keep this look")
    expect(idle).to_contain_text(["look-1.fseq"])

    with page.expect_download() as download:
        press("Download a.fseq")
    assert download.value.path().read_bytes() == FILES["a.fseq"]
    page.locator("#sequence-files summary", has_text="look-1.fseq").click()
    press("Delete look-1.fseq")
    expect(idle).to_have_count(0)
    expect(files).to_have_count(3)
