"""Live QLC+ with its default output settings: Art-Net by broadcast, sACN by multicast."""

import json

import pytest

from tests.interop.show import look, parts, strip
from tests.support.process import wait_for

PIXELS = 600  # four universes
LOOKS = [look(number, 3 * PIXELS) for number in range(3)]
CHASE = len(LOOKS)  # its function ID
DEFAULTS = [("ArtNet", {"artnet": {"universe": 0}}), ("E1.31", {"sacn": {"universe": 1}})]


def workspace(folder, plugin, address, startup, settings=""):
    """A scene for each look, and a chaser that steps through them. `settings` are the output's XML attributes.

    No test waits for a single scene, because QLC+ may have left one of its channels at 0: see Host.qlcplus.
    """
    universes, body = [], []
    for index, slots in parts(LOOKS[0], first=0):
        parameters = f"<PluginParameters {settings}/>" if settings else ""
        line = int(address == "127.0.0.1")  # QLC+ sorts the addresses as text, and 4.12 goes by the line
        output = f'<Output Plugin="{plugin}" UID="{address}" Line="{line}">{parameters}</Output>'
        universes.append(f'<Universe Name="U{index}" ID="{index}">{output}</Universe>')
        body.append(
            f"<Fixture><Manufacturer>Generic</Manufacturer><Model>Generic</Model><ID>{index}</ID><Name>F{index}</Name>"
            f"<Universe>{index}</Universe><Address>0</Address><Channels>{len(slots)}</Channels></Fixture>"
        )
    for number, levels in enumerate(LOOKS):
        body.append(f'<Function ID="{number}" Type="Scene" Name="Look {number}">')
        for index, slots in parts(levels, first=0):
            values = ",".join(f"{channel},{level}" for channel, level in enumerate(slots))
            body.append(f'<FixtureVal ID="{index}">{values}</FixtureVal>')
        body.append("</Function>")
    steps = "".join(f'<Step Number="{number}">{number}</Step>' for number in range(len(LOOKS)))
    body.append(
        f'<Function ID="{CHASE}" Type="Chaser" Name="Chase"><Speed FadeIn="0" FadeOut="0" Duration="200"/>'
        f'<SpeedModes FadeIn="Default" FadeOut="Default" Duration="Common"/>{steps}</Function>'
    )
    path = folder / "show.qxw"
    path.write_text(
        '<?xml version="1.0" encoding="UTF-8"?><!DOCTYPE Workspace>'
        f'<Workspace xmlns="http://www.qlcplus.org/Workspace"><Engine Autostart="{startup}">'
        f"<InputOutputMap>{''.join(universes)}</InputOutputMap>{''.join(body)}</Engine></Workspace>"
    )
    return path


@pytest.mark.parametrize(("plugin", "patch"), DEFAULTS)
def test_a_chase_shows_every_look_exactly(console, board, tmp_path, plugin, patch):
    bridge = board.bridge(strip(PIXELS, **patch))
    console.qlcplus(workspace(tmp_path, plugin, console.address, CHASE))
    wait_for(lambda: set(LOOKS) <= set(bridge.frames()), seconds=60)
    assert not any(bridge.metrics("packets_dropped_total").values())
    assert list(bridge.metrics("universe_sources").values()) == [1] * 4


@pytest.mark.parametrize(("plugin", "patch"), DEFAULTS)
def test_a_bridge_that_starts_during_the_show_lights_and_blacks_out_after_it(console, board, tmp_path, plugin, patch):
    qlcplus = console.qlcplus(workspace(tmp_path, plugin, console.address, CHASE))
    bridge = board.bridge(strip(PIXELS, on_loss="blackout", **patch))
    wait_for(lambda: LOOKS[0] in bridge.frames(), seconds=60)
    qlcplus.kill()
    wait_for(lambda: bridge.frames()[-1] == bytes(3 * PIXELS), seconds=60)
    wait_for(lambda: "signal lost" in bridge.log)


def test_listen_finds_multicast_for_universes_that_no_output_has(console, board, tmp_path):
    bridge = board.bridge(strip(PIXELS, sacn={"universe": 200}), http={"token": "secret", "allow_edit": True})
    console.qlcplus(workspace(tmp_path, "E1.31", console.address, CHASE))

    def heard():
        response = board.call(bridge.request, "GET", "/api/unpatched", token="secret")
        return [
            (run["protocol"], run["sender"], run["first"], run["last"])
            for run in json.loads(response.body)["unpatched"]
        ]

    wait_for(lambda: heard() == [("sacn", console.address, 1, 4)], seconds=60)
