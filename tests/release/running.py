"""What users rely on in a service that may be edited, and what such a service stores."""

import itertools
import json
import re
import shutil
import tempfile
import time
from pathlib import Path

from tests.consoles import shows
from tests.release.surface import FILES, fields, metric_names, outcome
from tests.support import packets
from tests.support.fseq import fseq, variable
from tests.support.process import Bridge, wait_for
from tests.support.rig import output

TOKEN = "the secret of the release tests"
EDITING = {"token": TOKEN, "allow_edit": True}
STORED = FILES / "service"
ROOF = output(name="roof", device="spidev0.0", pixels=2, sacn={"universe": 1}, fseq={"channel": 101})
TREE = output(name="tree", device="spidev1.0", ddp={})
RECORDED = [([n, 1, 2, 3, 4, 255 - n], [9, n, 9]) for n in range(1, 13)]  # each frame of the roof and of the tree
SEQUENCE = fseq([bytes([n]) * 200 for n in range(200)], packing="zstd", variables=variable(b"sp", b"xLights\0"))


class Asker:
    """Collects each answer's status, type and fields."""

    def __init__(self, bridge):
        self.bridge, self.found = bridge, set()

    def __call__(self, method, route, body=None, case="", token=TOKEN, **headers):
        response = self.bridge.request(method, route, body, token, **headers)
        kind = response.headers.get_content_type()
        title = f"{method} {route}{case and f' ({case})'}: {response.status}"
        self.found.add(f"{title} {kind}{' with ETag' * ('ETag' in response.headers)}")
        if kind == "application/json" and not route.endswith("schema"):
            self.found |= fields(json.loads(response.body), f"{title} ")
        return response

    def status_once(self, condition):
        self.found |= fields(wait_for(lambda: condition(status := self._status()) and status), "status")
        self.found |= metric_names(self.bridge)

    def _status(self):
        return json.loads(self.bridge.get("/api/status")[1])


def editing():
    """The routes and commands of the editor and of playback."""
    with (
        tempfile.TemporaryDirectory() as folder,
        Bridge(folder, ROOF, TREE, http=EDITING, playback={"idle": []}) as bridge,
    ):
        ask = Asker(bridge)
        _edit(ask)
        _play(ask)
        for words in [
            "status CONFIG",
            "status --config CONFIG --json",
            "reload CONFIG",
            "reload --config CONFIG",
            "record b.fseq --config CONFIG",
            "play a.fseq --loop --config CONFIG",
            "play gone.fseq --config CONFIG",
            "check CONFIG",
            "export qlcplus CONFIG --host 192.0.2.7 --protocol sacn",
            "export --host 192.0.2.7 --console 192.0.2.8 qlcplus CONFIG",
            "import xlights SHOW --board pi4 --chip ws2811 --ports 1 --chain --verbose",
            "import --controller Bridge xlights SHOW",
            "boards pi4 --chip sk6812",
            "send 127.0.0.1 -c CONFIG --seconds 0.1",
            "stop --config CONFIG",
        ]:
            paths = {"CONFIG": bridge.config, "SHOW": bridge.folder / "show"}
            ask.found.add(f"{words}: exit {outcome(*(paths.get(word, word) for word in words.split()))[0]}")
    return ask.found


def _edit(ask):
    bridge, current = ask.bridge, ask("GET", "/api/config")
    text, etag = current.body.decode(), current.headers["ETag"]
    ask("GET", "/api/config", case="no token", token=None)
    ask("POST", "/api/config/undo", case="nothing to undo")
    ask("PUT", "/api/config", text, "no If-Match")
    ask("PUT", "/api/config", text, "stale", If_Match='"0"')
    ask("PUT", "/api/config", text + "wrong = 1\n", "bad", If_Match=etag)
    ask("PUT", "/api/config", text.replace(TOKEN, TOKEN * 2), "forbidden", If_Match=etag)
    ask("PUT", "/api/config", text.replace("pixels = 1", "pixels = 1\nbrightness = 0.5"), If_Match=etag)
    for route in ("versions", "versions/1", "versions/9", "menus"):
        ask("GET", f"/api/config/{route}")
    ask("POST", "/api/config/undo")
    ask.found |= {f"schema key {key}" for key in _keys_in(json.loads(ask("GET", "/api/config/schema").body))}
    for case, pixels in (("good", 3), ("bad", -1)):
        edits = [{"path": ["output", 0, "pixels"], "value": pixels}]
        ask("POST", "/api/config/check", {"text": text, "edits": edits}, case)
    ask("GET", "/api/doctor")
    show = shows.write_show(bridge.folder / "show", [shows.ddp()], [shows.model("Arch")])
    parts = {"networks": (show / shows.NETWORKS).read_text(), "models": (show / shows.MODELS).read_text()}
    for case, more in (("list", {}), ("import", {"controller": "Bridge"})):
        form = (f'--X\r\nContent-Disposition: form-data; name="{k}"\r\n\r\n{v}\r\n' for k, v in (parts | more).items())
        body = "".join(form) + "--X--\r\n"
        ask("POST", "/api/config/xlights", body, case, Content_Type="multipart/form-data; boundary=X")
    bridge.send("sacn", packets.sacn(9, bytes(30)))
    wait_for(lambda: json.loads(ask("GET", "/api/unpatched").body)["unpatched"])
    ask("POST", "/api/guide", {"output": "roof", "led": 3})
    ask("POST", "/api/guide", {"output": "roof", "slot": 0}, "a colour")
    ask("POST", "/api/guide", {"output": "none"}, "no such output")
    ask("DELETE", "/api/guide")


def _keys_in(schema):
    if isinstance(schema, dict):
        yield from schema.get("properties", ())
    for part in schema.values() if isinstance(schema, dict) else schema if isinstance(schema, list) else ():
        yield from _keys_in(part)


def _play(ask):
    bridge = ask.bridge
    ask("POST", "/api/look", case="no look")
    ask("PUT", "/api/sequences/a.fseq", SEQUENCE)
    ask("PUT", "/api/sequences/short.fseq", fseq([bytes(3)]))
    ask("PUT", "/api/sequences/a.fseq", b"text", "bad")
    (bridge.folder / "sequences/bad.fseq").write_text("text")
    ask("GET", "/api/sequences", token=None)
    for method, name in itertools.product(("GET", "DELETE"), ("short.fseq", "gone.fseq")):
        ask(method, f"/api/sequences/{name}")
    ask("PUT", "/api/idle", {"files": ["a.fseq"]})
    ask("POST", "/api/play", {"file": "gone.fseq"}, "missing")
    ask("POST", "/api/play", {"file": "a.fseq", "loop": True})
    ask("POST", "/api/record", {"file": "take.fseq"})
    ask("POST", "/api/record", {"file": "take.fseq"}, "busy")
    bridge.send("sacn", packets.sacn(1, [9] * 6))
    ask.status_once(lambda status: status["playback"]["recording"]["step_ms"] and status["playback"]["idle"])
    ask("POST", "/api/stop")
    ask("POST", "/api/look")


def store():
    """Has the service make STORED: a recording, a look, and a config with its versions."""
    with tempfile.TemporaryDirectory() as folder, Bridge(folder, ROOF, TREE, http=EDITING) as bridge:
        ask = Asker(bridge)
        ask("POST", "/api/record", {"file": "take.fseq"})
        for number, (roof, tree) in enumerate(RECORDED):
            bridge.send("sacn", packets.sacn(1, roof, number))
            bridge.send("ddp", packets.ddp(0, tree))
            time.sleep(0.05)
        ask("POST", "/api/stop")
        ask("POST", "/api/look")
        for line in ("# Für den Baum", "gamma = 2.2"):
            text = bridge.config.read_text().replace("pixels = 1", f"pixels = 1\n{line}")
            assert ask("PUT", "/api/config", text, If_Match="*").status == 200
        ask("POST", "/api/config/undo")
        for name in ("sequences", ".bridge.toml.versions"):
            shutil.copytree(bridge.folder / name, STORED / name)
        shutil.copy(bridge.config, STORED)


def reopened(folder):
    """A bridge that is not yet started, on a copy of STORED in which only the ports are others."""
    bridge = Bridge(folder, ROOF, TREE)
    shutil.copytree(STORED, folder, dirs_exist_ok=True)
    for path in Path(folder).rglob("*.toml"):
        text = re.sub(r"(\w+)_port = \d+", lambda key: f"{key[1]}_port = {bridge.ports[key[1]]}", path.read_text())
        path.write_text(re.sub(r"127\.0\.0\.1:\d+", f"127.0.0.1:{bridge.http_port}", text))
    return bridge
