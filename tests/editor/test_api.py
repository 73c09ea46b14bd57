"""The editor's routes, on the real process. The tests share one, and each starts from the same config."""

import json
import resource
import shutil
import socket
import tomllib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import psutil
import pytest

from bridge.common.reloading import reload_service
from bridge.editor import jobs
from tests.consoles import shows
from tests.support.packets import artdmx, ddp
from tests.support.process import Bridge, wait_for
from tests.support.rig import output

STRIP = output(name="roof", device="spidev0.0", pixels=2, ddp={})
TOKEN = "secret"
HTTP = {"token": TOKEN, "allow_edit": True}


def form(parts):
    head = '--cut\r\nContent-Disposition: form-data; name="{}"\r\n\r\n'.format
    return "".join(f"{head(name)}{text}\r\n" for name, text in parts.items()) + "--cut--\r\n"


class Client:
    def __init__(self, bridge):
        self.bridge = bridge

    def ask(self, method, path, body=None, **headers):
        response = self.bridge.request(method, f"/api/{path}", body, TOKEN, **headers)
        if response.headers["Content-Type"] == "application/json":
            response.json = json.loads(response.body)
        return response

    def put(self, old, new):
        file = self.ask("GET", "config")
        return self.ask("PUT", "config", file.body.decode().replace(old, new), If_Match=file.headers["ETag"])

    def import_show(self, *models, **choices):
        parts = {
            "networks": shows.tag("Networks", shows.ddp()),
            "models": shows.tag("xrgb", shows.tag("models", *models)),
        }
        body = form(parts | {"controller": "Bridge"} | choices)
        return self.ask("POST", "config/xlights", body, Content_Type="multipart/form-data; boundary=cut")

    def files(self):
        paths = self.bridge.folder.rglob("*")
        return {path: path.is_file() and path.read_bytes() for path in paths if "bridge.toml" in str(path)}

    def run(self, *outputs, **top):
        self.bridge.write_config(*outputs, **{"http": HTTP} | top)
        assert not reload_service(self.bridge.config).problems


@pytest.fixture(scope="module")
def bridge(tmp_path_factory):
    with Bridge(tmp_path_factory.mktemp("editor"), STRIP, http=HTTP, spi={"BUFSIZ": 4096}) as bridge:
        yield bridge


@pytest.fixture
def client(bridge):
    client = Client(bridge)
    shutil.rmtree(bridge.folder / ".bridge.toml.versions", ignore_errors=True)
    client.run(STRIP)
    client.ask("POST", "release")
    bridge.send("ddp", ddp(0, b"abcdef"))
    bridge.wait_for_frame(b"abcdef")
    return client


def test_a_change_runs_with_no_black_frame_is_saved_as_sent_and_is_undone(client, bridge):
    before, shown = bridge.config.read_bytes(), len(bridge.frames())
    assert client.ask("GET", "config").body == before
    answer = client.put("pixels = 2\n", "pixels = 2 # é\r\nreverse = true\n")
    assert answer.status == 200 and answer.headers["ETag"] == client.ask("GET", "config").headers["ETag"]
    assert bridge.config.read_bytes() == before.replace(b"= 2\n", "= 2 # é\r\nreverse = true\n".encode())
    bridge.wait_for_frame(b"defabc")
    (version,) = client.ask("GET", "config/versions").json["versions"]
    change = {"place": 'output "roof"', "key": "reverse", "old": None, "new": "true"}
    assert (version["name"], version["changes"], version["change_count"]) == ("1", [change], 1)
    assert client.ask("GET", "config/versions/1").body == before
    assert client.ask("POST", "config/undo", If_Match='"stale"').status == 412
    assert client.ask("POST", "config/undo").status == 200
    bridge.wait_for_frame(b"abcdef")
    assert bridge.config.read_bytes() == before and set(bridge.frames()[shown:]) == {b"defabc", b"abcdef"}
    assert client.ask("POST", "config/undo").status == 409


@pytest.mark.parametrize(
    ("old", "new", "status", "words"),
    [
        ("pixels = 2", "pixels = 2,5", 400, "a comma in a number"),
        ("pixels = 2", "pixles = 2", 400, "pixels"),
        ("spidev0.0", "spidev7.0", 400, "does not exist"),
        ("pixels = 2", "pixels = 2000", 400, "bufsiz"),
        ("pixels = 2", "pixels = 2\n#" + "x" * 2**21, 413, "limit"),
        ("spidev0.0", "/dev/null", 403, "cannot be named"),
        (TOKEN, "mine", 403, "[http]"),
    ],
    ids=range(7),
)
def test_a_refused_change_leaves_file_and_show_as_they_were(client, bridge, old, new, status, words):
    files, shown = client.files(), len(bridge.frames())
    answer = client.put(old, new)
    assert answer.status == status and words in answer.json["error"]
    bridge.send("ddp", ddp(0, b"ghijkl"))
    bridge.wait_for_frame(b"ghijkl")
    assert client.files() == files and set(bridge.frames()[shown:]) <= {b"abcdef", b"ghijkl"}
    assert bridge.metrics("config_last_reload_successful") == {(): 1}


def test_a_port_that_is_taken_refuses_the_change(client, bridge):
    files = client.files()
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as neighbour:
        neighbour.bind(("127.0.0.1", 0))
        answer = client.put(f"ddp_port = {bridge.ports['ddp']}", f"ddp_port = {neighbour.getsockname()[1]}")
    assert answer.status == 400 and "in use" in answer.json["problems"][0] and client.files() == files


def test_a_disk_without_room_changes_nothing(client, bridge):
    files, limit = client.files(), resource.prlimit(bridge.process.pid, resource.RLIMIT_FSIZE)
    resource.prlimit(bridge.process.pid, resource.RLIMIT_FSIZE, (500_000, limit[1]))
    try:
        answer = client.put("pixels = 2", "pixels = 1\n#" + "x" * 600_000)
    finally:
        resource.prlimit(bridge.process.pid, resource.RLIMIT_FSIZE, limit)
    assert answer.status == 507 and client.files() == files and bridge.frames()[-1] == b"abcdef"


def test_of_two_editors_at_once_one_wins(client, bridge):
    file = client.ask("GET", "config")
    texts = [file.body + b"# %d\n" % number for number in range(2)]
    assert client.ask("PUT", "config", texts[0]).status == 428
    with ThreadPoolExecutor() as pool:
        put = pool.map(lambda text: client.ask("PUT", "config", text, If_Match=file.headers["ETag"]).status, texts)
        statuses = list(put)
    assert sorted(statuses) == [200, 412] and bridge.config.read_bytes() == texts[statuses.index(200)]


def test_a_file_that_was_broken_by_hand_can_be_mended(client, bridge):
    bridge.config.write_bytes(bridge.config.read_text().replace("= 2\n", "= two\n").encode("utf-16"))
    assert reload_service(bridge.config).problems
    assert client.put("= two", "= 1").status == 200
    assert bridge.metrics("config_last_reload_successful") == {(): 1}


def test_every_route_needs_the_token_allow_edit_and_the_own_site(client, bridge):
    routes = [("GET", f"config{rest}") for rest in ("", "/versions", "/versions/1", "/schema", "/menus")]
    routes += [("PUT", "config"), ("GET", "doctor"), ("GET", "unpatched"), ("POST", "guide"), ("DELETE", "guide")]
    routes += [("POST", f"config/{rest}") for rest in ("undo", "check", "xlights")]
    assert {bridge.request(method, f"/api/{path}").status for method, path in routes} == {401}
    assert {client.ask(*route, Origin="http://other.example").status for route in routes} == {403}
    assert client.ask("GET", "config", Origin=f"http://127.0.0.1:{bridge.http_port}").status == 200
    assert "Access-Control" not in str(client.ask("OPTIONS", "config", Origin="http://other.example").headers)
    client.run(STRIP, http={"token": TOKEN})
    assert {client.ask(*route).status for route in routes} == {403}


def test_check_edits_the_text_and_says_what_check_would(client, bridge):
    text = bridge.config.read_text()

    def check(key, value):
        edits = [{"path": ["output", 0, key], "value": value}]
        return client.ask("POST", "config/check", {"text": text, "edits": edits}).json

    report = check("pixels", 100)
    assert report["ok"] and report["text"] == text.replace("pixels = 2", "pixels = 100")
    assert report["changes"] == [{"place": 'output "roof"', "key": "pixels", "old": "2", "new": "100"}]
    assert {"path": ["output", 0, "ddp"], "text": "bytes 0-299"} in report["facts"]
    for key, value in (("brightness", 50), ("allow_overcurrent", True)):
        report = check(key, value)
        assert not report["ok"] and report["remarks"][0]["path"] == ["output", 0, key]
    assert bridge.config.read_text() == text


@pytest.mark.parametrize("path", [["output", 5, "pixels"], ["output", 0, "pixels", "x"], ["output", "x"], [0], []])
def test_an_edit_that_makes_no_sense_is_refused(client, bridge, path):
    draft = {"text": bridge.config.read_text(), "edits": [{"path": path, "value": 1}]}
    answer = client.ask("POST", "config/check", draft)
    assert answer.status == 400 or not answer.json["ok"]


def test_the_menus_follow_the_board_and_the_doctor_does_not_find_the_service_in_its_own_way(client):
    devices = client.ask("GET", "config/menus?board=pi4").json["choices"]["device"]
    assert devices[0]["value"] == "/dev/spidev0.0" and "pin 19" in devices[0]["label"]
    assert "dpi:18" in [each["value"] for each in devices]
    findings = client.ask("GET", "doctor").json["findings"]
    assert findings and not [each for each in findings if each["level"] != "ok" and "in use" in each["text"]]


def test_the_shipped_schema_is_the_served_one(client):
    shipped = Path(__file__).parents[2] / "deploy" / "pixelbridge.schema.json"
    renew = "renew it: python -m bridge.editor > deploy/pixelbridge.schema.json"
    assert client.ask("GET", "config/schema").body == jobs.schema() == shipped.read_bytes(), renew


def test_the_helper_process_comes_back_if_it_dies(client, bridge):
    assert client.ask("GET", "config/schema").status == 200
    (helper,) = psutil.Process(bridge.process.pid).children()
    assert helper.nice() == 19
    helper.kill()
    wait_for(lambda: helper.status() == psutil.STATUS_ZOMBIE)
    assert client.ask("GET", "config/schema").status == 200


def test_the_marker_passes_the_configured_end_and_the_show_returns(client, bridge):
    files = client.files()
    assert client.ask("POST", "guide", {"output": "roof", "led": 4}).status == 200
    bridge.wait_for_frame([6, 0, 0] * 3 + [64] * 3)
    client.ask("POST", "guide", {"output": "roof", "led": 1})
    wait_for(lambda: bridge.frames()[-1].rstrip(b"\0") == bytes([64] * 3))
    assert client.ask("DELETE", "guide").status == 200
    bridge.wait_for_frame(b"abcdef")
    assert client.files() == files


def test_a_guide_lights_the_wire_s_colours_whatever_is_mapped_and_outlasts_a_save(client, bridge):
    client.run(STRIP | {"order": "BGR", "gamma": 5, "solid": True, "input_order": "W"})
    client.ask("POST", "guide", {"output": "roof", "led": 2, "slot": 0})
    bridge.wait_for_frame([0, 0, 0, 64, 0, 0])
    assert client.put("gamma = 5", "gamma = 1").status == 200
    bridge.send("ddp", ddp(0, b"z"))
    assert client.ask("GET", "status").json["outputs"][0]["takeover"]["pattern"] == "guide"
    assert bridge.frames()[-1] == bytes([0, 0, 0, 64, 0, 0])
    client.ask("DELETE", "guide")
    bridge.wait_for_frame(b"z" * 6)


def test_a_guide_keeps_the_current_limit_and_says_what_it_cannot_do(client, bridge):
    client.run(STRIP | {"pixels": 10, "max_current_ma": 30})
    client.ask("POST", "guide", {"output": "roof", "slot": 1})
    frame = wait_for(lambda: (last := bridge.frames()[-1])[-2] and last)
    assert 10 + sum(frame) / 255 * 20 <= 30  # the profile's 1 mA for each dark LED, and 20 mA for a full colour
    for wish, status in (({"led": 30}, 400), ({"slot": 3}, 400), ({"led": 0}, 400), ({"output": "x"}, 404)):
        assert client.ask("POST", "guide", {"output": "roof"} | wish).status == status
    assert bridge.frames()[-1] == frame


def test_handing_back_ends_a_guide(client, bridge):
    client.ask("POST", "guide", {"output": "roof", "led": 4})
    client.ask("POST", "release")
    bridge.wait_for_frame(b"abcdef")


def test_a_blackout_ends_a_guide_and_outlasts_it(client, bridge):
    client.ask("POST", "guide", {"output": "roof", "led": 2})
    bridge.wait_for_frame([6, 0, 0, 64, 64, 64])
    shown = len(bridge.frames())
    client.ask("POST", "takeover", {"pattern": "blackout", "seconds": 3600})
    bridge.wait_for_frame(bytes(6))
    client.ask("POST", "guide", {"output": "roof", "led": 1})
    bridge.wait_for_frame([64, 64, 64, 0, 0, 0])
    client.ask("DELETE", "guide")
    bridge.wait_for_frame(bytes(6))
    assert b"abcdef" not in bridge.frames()[shown:]


def test_a_tap_lights_a_stretch_for_a_while_and_needs_only_the_token(client, bridge):
    client.run(STRIP, http={"token": TOKEN})
    assert bridge.request("POST", "/api/light", {"output": "roof"}).status == 401
    assert client.ask("POST", "light", {"output": "roof", "led": 2, "count": 2}).status == 400
    shown = len(bridge.frames())
    assert client.ask("POST", "light", {"output": "roof", "led": 2, "seconds": 0.3}).status == 200
    wait_for(lambda: bridge.frames()[shown:][-2:] == [bytes([0, 0, 0, 64, 64, 64]), b"abcdef"])


def test_listen_offers_the_whole_run_of_a_console_that_is_off_by_one(client, bridge):
    client.run(output(name="roof", device="spidev0.0", pixels=256, artnet={"universe": 0}))
    bridge.send("artnet", artdmx(1, bytes(510)), artdmx(2, bytes(258)))
    bridge.send("artnet", artdmx(0, bytes(510)), sender="127.0.0.2")
    (run,) = wait_for(lambda: client.ask("GET", "unpatched").json["unpatched"])
    assert (run["first"], run["last"], run["channels"], run["patched"]) == (1, 2, 768, 1)


def test_listen_offers_the_whole_run_of_a_ddp_sender_that_starts_inside_an_output(client, bridge):
    def runs():
        bridge.send("ddp", ddp(3, bytes(30), push=False), ddp(33, bytes(30)), sender="127.0.0.3")
        return [(run["first"], run["last"], run["patched"]) for run in client.ask("GET", "unpatched").json["unpatched"]]

    wait_for(lambda: runs() == [(3, 62, 1)])


def test_check_tells_of_a_schedule_of_lanes_and_of_segments_that_overrule(client, bridge):
    edits = {
        ("board",): "pi4",
        ("schedule", 0): {"from": "17:00", "until": "23:00", "brightness": 0.5},
        ("output", 1): output(name="tree", device="dpi:18", chip="ws2812b", brightness=0.1, ddp={"offset": 6}),
        ("output", 1, "pixels"): None,
        ("output", 1, "segment"): [{"name": "star", "pixels": 1, "brightness": 0.4}, {"pixels": 1}],
    }
    draft = {"text": bridge.config.read_text(), "edits": [{"path": path, "value": edits[path]} for path in edits]}
    report = client.ask("POST", "config/check", draft).json
    facts = [(fact["path"], fact["text"]) for fact in report["facts"]]
    assert report["ok"] and (["output", 1, "device"], "data on pin 12 (GPIO18)") in facts
    assert any(path == ["schedule", 0] and text.endswith("23:00") for path, text in facts)
    assert "schedule 1" in [change["key"] for change in report["changes"]]
    (remark,) = [each for each in report["remarks"] if each["path"] == ["output", 1, "brightness"]]
    assert "overruled by 1 segment: star" in remark["text"]


def test_what_arrives_unpatched_is_listed_in_runs(client, bridge):
    bridge.send("artnet", *(artdmx(universe, bytes(100)) for universe in (8, 7, 20)))
    bridge.send("ddp", ddp(3000, bytes(30), push=False), ddp(3030, bytes(30)))
    wait_for(lambda: sum(row["channels"] for row in client.ask("GET", "unpatched").json["unpatched"]) == 360)
    rows = [tuple(row.values()) for row in client.ask("GET", "unpatched").json["unpatched"]]
    assert sorted(rows) == [
        ("artnet", "127.0.0.1", 7, 8, 200, 0),
        ("artnet", "127.0.0.1", 20, 20, 100, 0),
        ("ddp", "127.0.0.1", 3000, 3059, 60, 0),
    ]


@pytest.mark.parametrize(
    ("parts", "words"),
    [
        ({"networks": "<Networks/>"}, "a file is missing"),
        ({"networks": "<html/>", "models": "<xrgb/>"}, "xlights_networks.xml"),
        ({"networks": "", "models": "", "other": ""}, "not valid"),
        ({"networks": "", "models": "", "controller": "a", "config": "board = '/a.toml'"}, "outside the config's"),
    ],
)
def test_a_bad_import_is_explained(client, parts, words):
    body = form(parts)
    answer = client.ask("POST", "config/xlights", body, Content_Type="multipart/form-data; boundary=cut")
    assert answer.status == 400 and words in answer.json["error"]
    assert (
        client.ask("POST", "config/xlights", body[:-12], Content_Type="multipart/form-data; boundary=cut").status == 400
    )
    assert client.ask("POST", "config/xlights", body).status == 400


PORTS = [shows.model(f"Line {port}", 30 * port - 29, port=port) for port in (1, 2, 3)]


def test_an_import_onto_buses_that_are_off_is_saved_and_those_outputs_wait(client, bridge):
    client.run(STRIP, board="pi4")
    text = client.import_show(*PORTS, ports="1-2", chip="ws2801").json["text"]
    assert [each["device"] for each in tomllib.loads(text)["output"]] == ["spidev0.0", "/dev/spidev6.0"]
    answer = client.ask("PUT", "config", text, If_Match="*")
    assert answer.status == 200 and bridge.config.read_text() == text
    (waiting,) = answer.json["waiting"]
    assert "dtoverlay=spi6-1cs" in waiting and waiting in answer.json["warnings"]
    bridge.send("ddp", ddp(0, b"a" * 30 + b"b" * 30))
    bridge.wait_for_frame(b"a" * 30)
    (bridge.folder / "spidev6.0").touch()
    bridge.wait_for_frame(b"b" * 30, "spidev6.0")


def test_an_import_takes_the_page_s_choices(client):
    def devices(**choices):
        return [each["device"] for each in tomllib.loads(client.import_show(*PORTS, **choices).json["text"])["output"]]

    client.run(output(chip="ws2812b", device="spidev0.0", ddp={}, spi_mode=0, segment=[{"pixels": 1}] * 3), board="pi4")
    assert devices(chain="all") == ["spidev0.0"] and len(devices(chain="1-2;3")) == 2
    assert devices(hat="12,35,7") == ["dpi:18", "dpi:19", "dpi:4"]
    assert [device[:4] for device in devices(dpi="1")] == ["dpi:"] * 3
    notes = " ".join(client.import_show(*PORTS).json["notes"])
    assert "3 segments without a name" in notes and '""' not in notes and "--" not in notes
    assert "built-in" in client.import_show(*PORTS, chip="/etc/a.toml").json["error"]


@pytest.mark.parametrize("padding", [0, 1_000_000])
@pytest.mark.parametrize(("missing", "status"), [(0, b"200"), (1, b"400")])
def test_a_client_may_close_its_half_but_a_text_that_is_cut_short_is_not_saved(
    client, bridge, padding, missing, status
):
    before = bridge.config.read_bytes()
    text = before + b"#" * padding + b"\n"
    head = f"PUT /api/config HTTP/1.1\r\nHost: a\r\nAuthorization: Bearer {TOKEN}\r\nIf-Match: *\r\n"
    with socket.create_connection(("127.0.0.1", bridge.http_port), 15) as connection:
        connection.sendall(f"{head}Content-Length: {len(text) + missing}\r\n\r\n".encode() + text)
        connection.shutdown(socket.SHUT_WR)
        assert connection.recv(100).split()[1] == status
    assert bridge.config.read_bytes() == (before if missing else text)
