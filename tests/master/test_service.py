"""The master in the real service: its routes, its command, and what reaches the wire."""

import json

import pytest

from bridge.cli import main
from tests.master.plans import entry
from tests.support.packets import ddp
from tests.support.process import Bridge, wait_for

TOKEN = "secret"
STRIP = {"name": "roof", "device": "spidev0.0", "chip": "ws2801", "pixels": 1, "ddp": {"offset": 0}, "loss_timeout": 60}
ALWAYS_ORANGE = entry("00:00", "24:00", colour="#c86400")


def put(bridge, body, token=TOKEN):
    response = bridge.request("PUT", "/api/master", body, token)
    return response.status, json.loads(response.body)


def test_it_fades_a_still_picture_and_says_who_did_it(tmp_path, capsys):
    def command(*words):
        assert main([*words, "-c", str(bridge.config)]) == 0
        return capsys.readouterr().out

    with Bridge(tmp_path, STRIP, http={"token": TOKEN}) as bridge:
        bridge.send("ddp", ddp(0, [200, 100, 0]))
        bridge.wait_for_frame([200, 100, 0])
        assert "master: on, brightness 50%. Dimmed to 50% by hand from 127.0.0.1" in command("master", "0.5")
        bridge.wait_for_frame([100, 50, 0])
        reds = [frame[0] for frame in bridge.frames()[1:]]
        assert reds == sorted(reds, reverse=True) and len(set(reds)) > 2
        command("master", "off")
        bridge.wait_for_frame([0, 0, 0])
        assert command("status").count("Switched off by hand from 127.0.0.1") == 1
        assert (bridge.metrics("master_power"), bridge.metrics("master_brightness")) == ({(): 0}, {(): 0.5})
        assert bridge.metrics("master_set_by")["hand", "power"] == 1
        wait_for(lambda: "master: off by hand from 127.0.0.1" in bridge.log)
        bridge.request("POST", "/api/takeover", {"pattern": "red"}, TOKEN)
        bridge.wait_for_frame([63, 0, 0])


def test_it_outlasts_a_power_cut_without_a_flash(tmp_path):
    bridge = Bridge(tmp_path, STRIP, http={"token": TOKEN}, schedule=[ALWAYS_ORANGE])
    with bridge:
        put(bridge, {"brightness": 0.25})
        wait_for((tmp_path / "bridge.master.json").exists)
        bridge.process.kill()
        bridge.process.wait()
        seen = len(bridge.frames())
        bridge.__enter__()
        wait_for(lambda: bytes([50, 25, 0]) in bridge.frames()[seen:])
        assert set(bridge.frames()[seen:]) == {bytes(3), bytes([50, 25, 0])}


def test_bad_requests_change_nothing(tmp_path):
    bodies = ["", "{}", "[]", '{"power": 1}', '{"power": null}', '{"level": 1}', '{"power": false, "brightness": 2}']
    bodies += [f'{{"brightness": {value}}}' for value in ("-0.1", "1.01", "NaN", "1e999", '"0.5"', "true")]
    with Bridge(tmp_path, STRIP, http={"token": TOKEN}) as bridge:
        for body in bodies:
            status, answer = put(bridge, body)
            assert status == 400 and "from 0 to 1" in answer["error"], body
        assert put(bridge, {"power": False}, token=None)[0] == 401
        assert [bridge.request("POST", f"/api/master/{route}").status for route in ("release", "resume")] == [401] * 2
        master = json.loads(bridge.get("/api/master")[1])
    assert (master["power"], master["brightness"], master["set_by"]["power"]) == (True, 1, "default")
    assert not (tmp_path / "bridge.master.json").exists()


@pytest.mark.parametrize(("word", "advice"), [("40", "for 40%, write 0.4"), ("of", "use on, off"), ("nan", "0 to 1")])
def test_the_command_explains_a_bad_setting(capsys, word, advice):
    with pytest.raises(SystemExit):
        main(["master", word])
    assert advice in capsys.readouterr().err
