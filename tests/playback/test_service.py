"""The real process: routes, commands, threads and files."""

import itertools
import socket
import time
import tomllib
from urllib.parse import unquote

import pytest

from bridge.cli import main
from tests.playback.asking import EDITING, TOKEN, ask, hints, status
from tests.playback.show import numbered
from tests.support.fseq import fseq, read_plain, zstd
from tests.support.packets import ddp, sacn
from tests.support.process import Bridge, wait_for
from tests.support.rig import output

ROOF = output(name="roof", device="spidev0.0", sacn={"universe": 1}, on_loss="blackout", loss_timeout=0.3)
A, B = numbered(1, 8), numbered(2, 8)


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    with Bridge(tmp_path_factory.mktemp("bridge"), ROOF, http=EDITING, playback={"folder": "shows"}) as bridge:
        bridge.shows = bridge.folder / "shows"
        yield bridge


@pytest.fixture
def bridge(running):
    yield running
    ask(running, "POST", "/api/stop")
    for path in running.shows.glob("*"):
        path.unlink()


def put(bridge, name, data):
    return ask(bridge, "PUT", f"/api/sequences/{name}", data)


def test_upload_list_download_and_delete(bridge):
    data = fseq([bytes([number]) * 40_000 for number in range(8)], step=50)
    assert put(bridge, "F%C3%AAte%20%231.fseq", data)[0] == 200
    (bridge.shows / "bad.fseq").write_bytes(b"text")
    code, listing = ask(bridge, "GET", "/api/sequences", token=None)
    bad, good = listing["files"]
    assert code == 200 and listing["free_bytes"] > 0 and "not an FSEQ" in bad["problem"]
    assert (good["name"], good["bytes"], good["seconds"]) == ("Fête #1.fseq", len(data), 0.4)
    assert (good["channels"], good["outputs"]) == ("1-40000", {"roof": "all"})
    assert ask(bridge, "GET", "/api/sequences/Fe%CC%82te%20%231.fseq") == (200, data)
    assert [ask(bridge, "DELETE", "/api/sequences/F%C3%AAte%20%231.fseq")[0] for _ in range(2)] == [200, 404]


def test_a_bad_or_cut_upload_leaves_the_old_file_playing(bridge):
    put(bridge, "a.fseq", fseq(A))
    assert ask(bridge, "POST", "/api/play", {"file": "a.fseq", "loop": True})[0] == 200
    for data, cause in [
        (fseq(B, packing="zlib")[:-1], "cut short"),
        (fseq(B, packing="zstd", pack=lambda data: zstd(data + b"!")), "more than it states"),
        (b"", "empty"),
    ]:
        code, reply = put(bridge, "a.fseq", data)
        assert code == 400 and cause in reply["error"]
    with socket.create_connection(("127.0.0.1", bridge.http_port)) as client:
        head = f"PUT /api/sequences/a.fseq HTTP/1.1\r\nHost: 127.0.0.1\r\nAuthorization: Bearer {TOKEN}\r\n"
        client.sendall(f"{head}Content-Length: 999\r\n\r\n".encode() + fseq(B))
        wait_for(lambda: len(list(bridge.shows.iterdir())) == 2)
    wait_for(lambda: len(list(bridge.shows.iterdir())) == 1)
    assert (bridge.shows / "a.fseq").read_bytes() == fseq(A)
    assert ask(bridge, "POST", "/api/play", {"file": "gone.fseq"})[0] == 404
    assert status(bridge)["playback"]["manual"]["file"] == "a.fseq"
    assert bridge.metrics("playback_playing")["a.fseq", "manual"] == 1
    put(bridge, "a.fseq", fseq(B))
    wait_for(lambda: bytes(B[0]) in bridge.frames())


@pytest.mark.parametrize("name", ["..%2Fout.fseq", "%2Ftmp%2Fout.fseq", "..%5Cout.fseq", "bridge.toml", "a%00.fseq"])
def test_a_name_never_leaves_the_folder(bridge, name):
    for method in ("PUT", "GET", "DELETE"):
        assert ask(bridge, method, f"/api/sequences/{name}", fseq(A) if method == "PUT" else None)[0] == 400
    for route in ("play", "record"):
        assert ask(bridge, "POST", f"/api/{route}", {"file": unquote(name)})[0] == 400
    assert ask(bridge, "PUT", "/api/idle", {"files": [unquote(name)]})[0] == 400
    assert not (bridge.folder / "out.fseq").exists() and not list(bridge.shows.glob("*"))


def test_the_commands_record_and_play(bridge, capsys):
    def command(*words):
        return main([*words, "--config", str(bridge.config)]), "".join(capsys.readouterr())

    assert command("record", "take.fseq") == (0, 'recording "take.fseq"; end it with `pixelbridge stop`\n')
    assert [ask(bridge, "POST", "/api/record", {"file": "b.fseq"})[0], put(bridge, "take.fseq", b"")[0]] == [409, 409]
    sent = numbered(7, 6)
    for number, frame in enumerate(sent):
        bridge.send("sacn", sacn(1, frame, number))
        wait_for(lambda frame=frame: bytes(frame) in bridge.frames())
        time.sleep(0.04)
    assert 'saved "take.fseq"' in command("stop")[1]
    saved = read_plain((bridge.shows / "take.fseq").read_bytes())[2]
    assert [list(frame) for frame, _ in itertools.groupby(saved)] == sent
    bridge.wait_for_frame(bytes(3))
    assert command("play", "take.fseq", "--loop")[0] == 0
    bridge.wait_for_frame(sent[-1])
    assert command("stop") == (0, 'stopped "take.fseq"\n')
    code, said = command("play", "gone.fseq")
    assert code == 1 and f'"gone.fseq" is not in {bridge.shows}' in said
    wait_for(lambda: "gone.fseq" in hints(bridge))


def test_keep_this_look_outlives_the_console_and_a_restart_and_a_recording_is_saved_at_exit(tmp_path):
    dimmed = ROOF | {"sacn": {"universe": 1, "channel": 2, "dimmer_channel": 1}, "on_loss": "hold"}
    tree = output(name="tree", device="spidev1.0", ddp={"offset": 30})
    with Bridge(tmp_path, dimmed, tree, http=EDITING) as bridge:
        assert ask(bridge, "POST", "/api/look")[0] == 409
        ask(bridge, "POST", "/api/record", {"file": "take.fseq"})
        bridge.send("sacn", sacn(1, [51, 200, 100, 5]))
        bridge.send("ddp", ddp(30, [1, 2, 3]))
        wait_for(lambda: bytes([40, 20, 1]) in bridge.frames() and bytes([1, 2, 3]) in bridge.frames("spidev1.0"))
        assert ask(bridge, "POST", "/api/look")[1]["name"] == "look-1.fseq"
        assert tomllib.loads(bridge.config.read_text())["playback"] == {"idle": ["look-1.fseq"]}
    _, ranges, frames = read_plain((tmp_path / "sequences/take.fseq").read_bytes())
    assert (ranges, list(frames[-1])) == ([(0, 3), (30, 3)], [40, 20, 1, 1, 2, 3])
    (tmp_path / "spi.log").write_text("")
    for device in ("spidev0.0", "spidev1.0"):
        (tmp_path / device).write_bytes(b"")
    bridge.config.write_text(bridge.config.read_text().replace("allow_edit = true", ""))
    with bridge:
        bridge.wait_for_frame([40, 20, 1])
        bridge.wait_for_frame([1, 2, 3], "spidev1.0")
        edits = [(method, "/api/sequences/take.fseq") for method in ("GET", "PUT", "DELETE")]
        edits += [("POST", "/api/record"), ("POST", "/api/look"), ("PUT", "/api/idle")]
        assert {ask(bridge, *edit)[0] for edit in edits} == {403}
        assert [ask(bridge, "POST", f"/api/{route}", token=None)[0] for route in ("play", "stop")] == [401, 401]
        assert ask(bridge, "POST", "/api/play", {"file": "take.fseq"})[0] == 200


def test_a_stop_of_the_service_leaves_no_draft_and_replaces_no_file(tmp_path):
    shows = tmp_path / "sequences"
    with socket.socket() as client, Bridge(tmp_path, ROOF, http=EDITING) as bridge:
        put(bridge, "evening.fseq", fseq(A))
        ask(bridge, "POST", "/api/record", {"file": "evening.fseq"})
        bridge.send("sacn", sacn(1, B[0]))
        wait_for(lambda: bytes(B[0]) in bridge.frames())
        client.connect(("127.0.0.1", bridge.http_port))
        head = f"PUT /api/sequences/b.fseq HTTP/1.1\r\nHost: 127.0.0.1\r\nAuthorization: Bearer {TOKEN}\r\n"
        client.sendall(f"{head}Content-Length: 999\r\n\r\n".encode() + fseq(B))
        wait_for(lambda: len(list(shows.iterdir())) == 3)
    assert sorted(path.name for path in shows.iterdir()) == ["evening-unfinished-1.fseq", "evening.fseq"]
    assert (shows / "evening.fseq").read_bytes() == fseq(A) and 'saved as "evening-unfinished-1.fseq"' in bridge.log
