"""Makes docs/status-page.png from a real bridge on stand-in devices: `python -m tests.browser.screenshots`.

With a folder as its argument, it saves every state there instead, at phone and desktop size and in both themes.
"""

import base64
import colorsys
import itertools
import math
import re
import sys
import tempfile
from pathlib import Path

from playwright.sync_api import expect

from tests.browser.chromium import DESKTOP, PHONE, chromium
from tests.browser.desk import sending
from tests.browser.steps import EDITING, LINK, TOKEN, go, named, row
from tests.support.fseq import fseq
from tests.support.packets import artdmx, ddp, sacn
from tests.support.process import Bridge

PICTURE = Path(__file__).parents[2] / "docs" / "status-page.png"
HEIGHT = 960
OUTPUTS = [
    {"name": "roof", "device": "/dev/spidev0.0", "chip": "sk9818", "pixels": 200, "sacn": {"universe": 1}}
    | {"max_current_ma": 8000},
    {"name": "tree", "device": "/dev/spidev3.0", "chip": "ws2801", "ddp": {"offset": 0}}
    | {"segment": [{"name": "crown", "pixels": 128, "zigzag": 16}, {"name": "trunk", "pixels": 72, "zigzag": 9}]},
    {"name": "arch", "device": "/dev/spidev4.0", "chip": "apa102", "pixels": 50, "artnet": {"universe": 1}},
    {"name": "steps", "device": "/dev/spidev5.0", "chip": "sk9822", "pixels": 50, "sacn": {"universe": 3}},
]
SCHEDULE = [
    {"from": "dusk", "until": "23:00", "colour": "#ff9329", "power": True},
    {"from": "22:00", "until": "23:00", "brightness": 0.3},
]


def _strip(count, hsv_of):
    return bytes(round(255 * level**2.2) for n in range(count) for level in colorsys.hsv_to_rgb(*hsv_of(n)))


ROOF = _strip(200, lambda n: ((n % 50 + n // 50 * 2) / 56 % 1, 0.85, 1))
TREE = _strip(200, lambda n: (0.11, 0.5, 1) if n * n % 23 == 3 else (0.4, 0.9, 0.5 + 0.3 * math.sin(n / 4)))
ARCH = _strip(50, lambda n: (0.55, 0.8, (n % 17 / 16) ** 1.5))
STEPS = _strip(50, lambda n: (0.08, 0.75, 0.65 + 0.3 * math.cos(n / 2)))


def show(arch_universe):
    def packets(frame):
        for universe, slots in ((1, ROOF[:510]), (2, ROOF[510:]), (3, STEPS)):
            yield "sacn", "127.0.0.10", sacn(universe, slots, frame, priority=120, name=b"Front of house")
            yield "sacn", "127.0.0.11", sacn(universe, slots, frame, cid=bytes(16), name=b"Backup desk")
        yield "artnet", "127.0.0.12", artdmx(arch_universe, ARCH)
        yield "ddp", "127.0.0.13", ddp(0, TREE)

    return packets


def states(browser, folder):
    """Yields each state's name, with a phone and a desktop page that show it."""
    for output in OUTPUTS:
        (folder / Path(output["device"]).name).touch()
    settings = {"name": "Garden stage", "board": "pi4", "latitude": 52.52, "longitude": 13.4, "schedule": SCHEDULE}
    with Bridge(folder, *OUTPUTS, http=EDITING, spi={"DATA": None}, env={"TZ": "Europe/Berlin"}, **settings) as bridge:
        pages = phone, desktop = [browser.new_page(**size, color_scheme="dark") for size in (PHONE, DESKTOP)]

        def settled(name, verdict):
            expect(phone.locator("#verdict")).to_have_text(verdict, timeout=30_000)
            phone.wait_for_timeout(3000)  # for the frame rate
            return name, phone, desktop

        for name, frames in (("carols.fseq", 7400), ("snowfall.fseq", 2400)):
            bridge.request("PUT", f"/api/sequences/{name}", fseq([bytes(1500)] * frames), TOKEN)
        for page in pages:
            page.goto(f"http://127.0.0.1:{bridge.http_port}/{LINK}")
        with sending(bridge, show(arch_universe=1)):
            yield settled("healthy", "All live")
            go(phone, "Schedule")
            go(desktop, "Schedule")
            for page in pages:
                row(page, "schedule", 0).click()
            yield "schedule", phone, desktop
            for page in pages:
                go(page, "Status")
            phone.locator(".controls summary").first.click()
            named(phone, "Chase").first.click()
            yield settled("test", "Taken over")
            named(phone, "Hand back now").click()
            phone.locator(".controls summary").first.click()
        with sending(bridge, show(arch_universe=0)):
            expect(phone.locator("#messages")).to_contain_text("off by one", timeout=30_000)
            yield settled("hint", re.compile("Signal lost|See the hints"))
            (folder / "spidev3.0.fail").touch()
            yield settled("fault", "Needs attention")
            (folder / "spidev3.0.fail").unlink()
    yield settled("offline", "No contact")


def side_by_side(browser, *pictures):
    images = "".join(f'<img src="data:image/png;base64,{base64.b64encode(png).decode()}">' for png in pictures)
    page = browser.new_page(viewport={"width": 100, "height": 100})
    page.set_content(
        "<!doctype html><style>img { border-radius: 12px } body { background: #2a2f3a; margin: 0; padding: 16px;"
        "display: flex; align-items: start; gap: 16px; width: max-content }</style>" + images
    )
    return page.screenshot(full_page=True)


def save_all(pages, folder, name):
    for page, scheme in itertools.product(pages, ("light", "dark")):
        page.emulate_media(color_scheme=scheme)
        page.screenshot(
            path=Path(folder, f"{name}-{page.viewport_size['width']}-{scheme}.png"), full_page=True, scale="css"
        )


def main(gallery=None):
    pictures = []
    with chromium() as browser, tempfile.TemporaryDirectory() as folder:
        for name, phone, desktop in states(browser, Path(folder)):
            if gallery:
                save_all((phone, desktop), gallery, name)
            elif name in ("healthy", "schedule", "hint"):
                if name == "healthy":
                    desktop.set_viewport_size(DESKTOP["viewport"] | {"height": HEIGHT})
                    phone.set_viewport_size(PHONE["viewport"] | {"height": HEIGHT})
                    pictures.append(desktop.screenshot())
                    continue
                phone.emulate_media(color_scheme="light" if name == "schedule" else "dark")
                phone.evaluate("scrollTo(0, 0)")
                pictures.append(phone.screenshot(scale="css"))
        if pictures:
            PICTURE.write_bytes(side_by_side(browser, *pictures))


if __name__ == "__main__":
    main(*sys.argv[1:])
