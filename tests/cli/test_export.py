"""The exported folders' text. tests/system gives them to systemd, Prometheus and Compose."""

import os
from pathlib import Path

import pytest
import yaml

from bridge.boards import BOARDS
from bridge.common.errors import UserError
from bridge.config.load import build_config
from bridge.deploy import LANES_DROP_IN, shipped
from bridge.deploy.systemd import Installation, unit_files
from tests.support.rig import output

INSTALLER = Installation(("/opt/pixelbridge/current/bin/pixelbridge",), ())


def files_for(path, installation=INSTALLER, device="virtual", **top):
    table = top | {"output": [output(device=device, chip="ws2812b", ddp={})]}
    return unit_files(installation, build_config(table, Path(path), BOARDS["pi4"]))


def unit_for(*arguments, **top):
    lines = files_for(*arguments, **top)["pixelbridge.service"].splitlines()
    return dict(line.split("=", 1) for line in lines if "=" in line)


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def test_the_installers_layout_gets_the_shipped_files():
    files = files_for("/etc/pixelbridge/bridge.toml")
    assert files.pop(LANES_DROP_IN) is None and "drm" not in "".join(files.values())
    assert files == {name: shipped(name) for name in files}
    assert "char-drm" in files_for("/etc/pixelbridge/bridge.toml", device="dpi:18")[LANES_DROP_IN]


@pytest.mark.parametrize("folder", ["/", "/etc", "/root", "/home/pi", "/tmp", "/var/lib", "/boot/firmware"])
def test_the_service_is_never_given_a_shared_folder(folder):
    unit = unit_for(f"{folder}/show.toml")
    assert unit["ExecStart"].endswith(" run /etc/pixelbridge/bridge.toml")
    assert unit["ReadWritePaths"] == "-/etc/pixelbridge"


def test_the_unit_follows_the_config():
    top = {"http": {"listen": "0.0.0.0:80"}, "playback": {"folder": "/media/stick"}}
    unit = unit_for("/srv/100% show/a.toml", **top)
    assert unit["ExecReload"].endswith(' reload "/srv/100%% show/a.toml"')
    assert unit["ReadWritePaths"] == '"-/srv/100%% show" -/media/stick'
    assert unit["AmbientCapabilities"] == unit["CapabilityBoundingSet"] == "CAP_NET_BIND_SERVICE"
    assert "<port>80<" in files_for("/srv/a/a.toml", **top)["avahi/pixelbridge.service"]
    assert files_for("/srv/a/a.toml", http={"listen": "127.0.0.1:9454"})["avahi/pixelbridge.service"] is None


@pytest.mark.parametrize(
    ("config", "folder", "writable", "bound"),
    [
        ("/home/pi/bridge.toml", "/home/pi/shows", "-/etc/pixelbridge -/home/pi/shows", "-/home/pi/shows"),
        ("/home/pi/bridge.toml", "shows", "-/etc/pixelbridge", None),
        ("/srv/porch/bridge.toml", "../shows", "-/srv/porch -/srv/shows", None),
        ("/srv/porch/bridge.toml", "/srv/porch/shows", "-/srv/porch", None),
    ],
)
def test_the_service_may_write_where_it_will_look_for_sequences(config, folder, writable, bound):
    unit = unit_for(config, playback={"folder": folder})
    assert (unit["ReadWritePaths"], unit.get("BindPaths")) == (writable, bound)


def test_sequences_that_the_service_will_not_find_are_named(cli, tmp_path, monkeypatch):
    assert cli("init", "--chip", "ws2812b", "--pixels", "5").returncode == 0
    Path("bridge.toml").write_text(Path("bridge.toml").read_text() + '[playback]\nfolder = "sequences"\n')
    Path("sequences").mkdir()
    assert cli("export", "systemd", "-o", "unit").stderr == ""
    monkeypatch.setenv("HOME", str(tmp_path))
    assert "sequences in /etc/pixelbridge/sequences; copy" in cli("export", "systemd", "-o", "other").stderr


def test_a_path_that_a_unit_cannot_hold_is_refused():
    with pytest.raises(UserError, match="rename it"):
        files_for("/srv/a\nUser=root/a.toml")
    with pytest.raises(UserError, match="install it elsewhere"):
        files_for("/srv/a/a.toml", Installation(("/srv/it's/bin/pixelbridge",), ()))


def test_a_profile_that_the_service_will_not_find_is_named(cli, tmp_path, monkeypatch):
    Path("mine.toml").write_text('extends = "ws2812b"\n')
    assert cli("init", "--chip", "mine.toml", "--pixels", "5").returncode == 0
    assert cli("export", "systemd", "-o", "unit").stderr == ""
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setattr("bridge.deploy.systemd._HIDDEN", [tmp_path])
    done = cli("export", "systemd", "-o", "other")
    assert "a copy of the config" in done.stdout and "mine.toml; copy it to /etc/pixelbridge" in done.stderr


@pytest.mark.parametrize(
    ("host", "target"),
    [
        ("10.0.0.5", "10.0.0.5:9454"),
        (" Roof.Example.:80", "roof.example:80"),
        ("[fd00::1]:81", "[fd00::1]:81"),
        ("bühne.example", "xn--bhne-0ra.example:9454"),
        ("http://10.0.0.5:9455/#token=secret", "10.0.0.5:9455"),
    ],
)
def test_a_host_is_taken_however_it_is_written(cli, host, target):
    assert cli("export", "monitoring", "--host", host, host, "-o", "watch").returncode == 0
    (job,) = yaml.safe_load(Path("watch/prometheus.yml").read_text())["scrape_configs"]
    assert job["static_configs"] == [{"targets": [target]}]
    assert b"secret" not in b"".join(contents("watch").values())


@pytest.mark.parametrize(
    "host",
    [
        "",
        "a b",
        'a"]',
        "a\n- b",
        "${HOME}",
        "a#b",
        "a:0",
        "a:65536",
        "a:b",
        "10.0.0.256",
        "me@a",
        "fe80::1%a\nb",
        "a" * 64,
    ],
)
def test_text_that_is_no_host_writes_nothing(cli, host):
    done = cli("export", "monitoring", "--host", "10.0.0.5", host, "-o", "watch")
    assert done.returncode == 1 and "is not a host" in done.stderr and not Path("watch").exists()


def test_a_container_is_told_the_address_of_a_local_name(cli, monkeypatch):
    def look_up(name):
        if name != "porch.local":
            raise OSError
        return "10.0.0.5"

    monkeypatch.setattr("socket.gethostbyname", look_up)
    assert "garage is not found" in cli("export", "monitoring", "--host", "porch.local", "garage", "-o", ".").stderr
    services = yaml.safe_load(Path("compose.yaml").read_text())["services"]
    assert services["prometheus"]["extra_hosts"] == ["porch.local:10.0.0.5"]


def test_nothing_of_the_users_is_replaced_unasked_and_the_password_stays(cli):
    def export(*more):
        return cli("export", "monitoring", "-o", "watch", "--host", "10.0.0.5", *more)

    usual = os.umask(0o077)
    try:
        assert export().returncode == export().returncode == 0
    finally:
        os.umask(usual)
    assert [path.name for path in contents("watch") if not path.stat().st_mode & 0o004] == [".env"]
    Path("watch/pixelbridge.rules.yml").write_text("mine")
    Path("watch/README.txt").unlink()
    before = contents("watch")
    done = export("10.0.0.6")
    assert done.returncode == 1 and "prometheus.yml, pixelbridge.rules.yml" in done.stderr
    assert contents("watch") == before
    assert export("10.0.0.6", "--force").returncode == 0
    assert Path("watch/pixelbridge.rules.yml.bak").read_text() == "mine"
    assert "10.0.0.6" in Path("watch/prometheus.yml").read_text()
    assert Path("watch/.env").read_bytes() == before[Path("watch/.env")]


@pytest.mark.parametrize("blocked", ["unit", "unit/avahi"])
def test_a_file_in_a_folders_place_is_named(cli, blocked):
    Path(blocked).parent.mkdir(exist_ok=True)
    Path(blocked).write_text("mine")
    done = cli("export", "systemd", "-o", "unit")
    assert done.returncode == 1 and blocked in done.stderr and contents(".") == {Path(blocked): b"mine"}
