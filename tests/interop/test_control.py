"""Real QLC+ works the control fixture that `pixelbridge export qlcplus` gave it."""

import json
import re

import pytest

from tests.support.fseq import fseq
from tests.support.process import wait_for

TOKEN = "secret"
LOOKS = {"warm.fseq": bytes([200, 100, 0]), "cold.fseq": bytes([0, 100, 200]), "green.fseq": bytes([0, 200, 0])}
STRIP = {"name": "roof", "device": "spidev0.0", "chip": "ws2801", "pixels": 1}
PIXEL, CONTROL = 0, 1  # the fixtures


def start(board, protocol):
    bridge = board.unstarted_bridge(
        STRIP | {protocol: {"universe": 1}},
        control={protocol: {"universe": 9, "channel": 5}, "looks": list(LOOKS)},
        http={"token": TOKEN},
    )
    (bridge.folder / "sequences").mkdir()
    for name, picture in LOOKS.items():
        (bridge.folder / "sequences" / name).write_bytes(fseq([picture] * 4))
    board.lab.cleanup.enter_context(bridge)
    wait_for(lambda: bridge.get("/healthz")[0] == 200)
    return bridge


def cue_list(bridge, cues, fade_ms=0):
    """The exported workspace, with a chaser through cues as an operator would make them.

    Each is the dimmer's level, one of the export's scenes for the looks, and a live pixel.
    """
    path = bridge.folder / "show.qxw"
    bridge.host.pixelbridge("export", "qlcplus", bridge.config, "--host", bridge.host.address, "-o", path)
    text, functions, steps = path.read_text("utf-8"), [], []
    for number, (dimmer, look) in enumerate(cues):
        scene, cue = 100 + 2 * number, 101 + 2 * number
        look_scene = re.search(rf'ID="(\d+)" Type="Scene" Name="Look: {look}"', text)[1]
        functions.append(
            f'<Function ID="{scene}" Type="Scene" Name="Levels"><FixtureVal ID="{PIXEL}">0,250</FixtureVal>'
            f'<FixtureVal ID="{CONTROL}">0,{dimmer}</FixtureVal></Function>'
            f'<Function ID="{cue}" Type="Collection" Name="Cue">'
            f'<Step Number="0">{scene}</Step><Step Number="1">{look_scene}</Step></Function>'
        )
        steps.append(f'<Step Number="{number}">{cue}</Step>')
    functions.append(
        f'<Function ID="99" Type="Chaser" Name="Show"><Speed FadeIn="{fade_ms}" FadeOut="{fade_ms}" Duration="700"/>'
        f'<SpeedModes FadeIn="Common" FadeOut="Common" Duration="Common"/>{"".join(steps)}</Function>'
    )
    text = text.replace('Autostart="0"', 'Autostart="99"').replace("</Engine>", "".join(functions) + "</Engine>")
    path.write_text(text, "utf-8")
    return path


def desk(bridge):
    return json.loads(bridge.get("/api/master")[1])["desk"]


@pytest.mark.parametrize("protocol", ["artnet", "sacn"])
def test_the_desk_dims_live_data_and_looks_alike(console, board, protocol):
    bridge = start(board, protocol)
    console.qlcplus(cue_list(bridge, [(255, "none"), (51, "none"), (255, "cold.fseq"), (102, "warm.fseq")]))
    wanted = {bytes([250, 0, 0]), bytes([50, 0, 0]), LOOKS["cold.fseq"], bytes([80, 40, 0])}
    wait_for(lambda: wanted <= set(bridge.frames()), seconds=60)
    assert desk(bridge)["state"] == "live"


def test_a_crossfade_does_not_run_through_the_looks_between(console, board):
    bridge = start(board, "sacn")
    console.qlcplus(cue_list(bridge, [(255, "warm.fseq"), (255, "green.fseq")], fade_ms=400))
    wait_for(lambda: bridge.frames().count(LOOKS["warm.fseq"]) and LOOKS["green.fseq"] in bridge.frames(), seconds=60)
    seen = len(bridge.frames())
    wait_for(lambda: {LOOKS["warm.fseq"], LOOKS["green.fseq"]} <= set(bridge.frames()[seen:]), seconds=60)
    assert not any(blue for _, _, blue in bridge.frames())


def test_a_lost_desk_holds_until_it_is_released(console, board):
    bridge = start(board, "sacn")
    qlcplus = console.qlcplus(cue_list(bridge, [(102, "warm.fseq")] * 2))
    wait_for(lambda: bridge.frames()[-1] == bytes([80, 40, 0]), seconds=60)
    qlcplus.kill()
    wait_for(lambda: desk(bridge)["state"] == "lost")
    assert (desk(bridge)["look"], bridge.metrics("desk_holding")) == ("warm.fseq", {(): 1})
    assert board.call(bridge.request, "POST", "/api/master/release", {}, TOKEN).status == 200
    bridge.wait_for_frame([250, 0, 0])
