from pathlib import Path

import pytest

from bridge.doctor.access import User
from bridge.doctor.machine import Machine

SERVICE = ("/opt/pixelbridge/venv-a/bin/python3", "/opt/pixelbridge/current/bin/pixelbridge", "run")


def sacn_port(machine):
    return machine.findings("ports")[0]


def test_another_program_is_named_with_the_line_that_stops_it(pi4):
    assert sacn_port(pi4).text == "UDP port 5568 (sACN) is free"
    pi4.listener("udp", "0.0.0.0", 5568)
    assert (sacn_port(pi4).level, sacn_port(pi4).lines) == (
        "problem",
        ("sudo pixelbridge doctor /etc/pixelbridge/bridge.toml",),
    )
    pi4.process(400, "/usr/bin/olad", files=["socket:[77]"], unit="olad.service")
    assert "olad (process 400)" in sacn_port(pi4).text
    assert sacn_port(pi4).lines == ("sudo systemctl disable --now olad.service",)


@pytest.mark.parametrize("files", [["socket:[77]", "/dev/spidev0.0"], []], ids=["as root", "without root"])
def test_the_service_is_no_rival(pi4, files):
    uid = pi4.service()
    assert pi4.finding("service").level == "warning"
    pi4.listener("udp", "0.0.0.0", 5568, uid=uid)
    pi4.process(500, *SERVICE, "/etc/pixelbridge/bridge.toml", uid=uid, files=files)
    assert sacn_port(pi4).text.endswith("pixelbridge running this config (process 500)")
    assert pi4.finding("spi").level == "ok" and not pi4.findings("service")


def test_a_rival_beside_a_service_that_is_trying_to_start(pi4):
    pi4.process(500, *SERVICE, "/etc/pixelbridge/bridge.toml", uid=pi4.service())
    pi4.listener("udp", "0.0.0.0", 5568, uid=0)
    assert "in use by a program of user root" in sacn_port(pi4).text


def test_a_pixelbridge_with_another_config_is_a_rival(pi4):
    pi4.listener("udp", "0.0.0.0", 5568)
    pi4.process(500, *SERVICE, "/etc/other.toml", files=["socket:[77]"], unit="pixelbridge.service")
    assert "another pixelbridge, running /etc/other.toml" in sacn_port(pi4).text
    assert sacn_port(pi4).lines == ("sudo systemctl stop pixelbridge.service",)


def test_a_port_may_be_shared_with_a_console_but_not_with_another_bridge(pi4):
    shared = {"network": {"share_ports": True}}
    pi4.listener("udp", "0.0.0.0", 5568)
    pi4.process(400, "/usr/bin/olad", files=["socket:[77]"])
    assert {each.level for each in pi4.findings("ports", shared)} == {"ok"}
    assert pi4.findings("ports", shared)[0].text == "UDP port 5568 (sACN) is shared with olad (process 400)"
    pi4.listener("udp", "0.0.0.0", 5568, inode=78)
    pi4.process(500, *SERVICE, "/etc/other.toml", files=["socket:[78]"])
    assert pi4.findings("ports", shared)[0].lines == ("sudo kill 500",)


def test_a_bridge_that_only_watches_the_port_is_no_rival(pi4):
    pi4.listener("udp6", "::ffff:0.0.0.0", 5568)
    assert sacn_port(pi4).text == "UDP port 5568 (sACN) is free"


def test_the_multisync_port_counts_only_for_a_remote(pi4):
    pi4.listener("udp", "0.0.0.0", 32320)
    pi4.process(400, "/opt/fpp/src/fppd", files=["socket:[77]"], unit="fppd.service")
    assert {each.level for each in pi4.findings("ports")} == {"ok"}
    (problem,) = [each for each in pi4.findings("ports", {"playback": {"multisync": True}}) if each.level != "ok"]
    assert problem.text == "UDP port 32320 (MultiSync) is in use by fppd (process 400)"
    assert problem.lines == ("sudo systemctl disable --now fppd.service",) and "Choose another port" not in str(problem)


def test_a_program_on_the_other_chip_select(pi4):
    pi4.process(600, "display", files=["/dev/spidev0.1"])
    pi4.process(601, "radio", files=["/dev/spidev1.0"])
    assert [finding.lines for finding in pi4.findings("spi")] == [(), ("sudo kill 600",)]


@pytest.mark.parametrize(
    ("table", "theirs", "state", "ours", "level"),
    [
        ("tcp", "127.0.0.1", "0A", "0.0.0.0", "problem"),
        ("tcp", "127.0.0.1", "0A", "192.168.1.5", "ok"),
        ("tcp", "192.168.1.5", "0A", "192.168.1.5", "problem"),
        ("tcp", "127.0.0.1", "06", "0.0.0.0", "ok"),  # TIME_WAIT
        ("tcp6", "::", "0A", "0.0.0.0", "problem"),
        ("tcp6", "::1", "0A", "0.0.0.0", "ok"),
        ("tcp6", "::ffff:127.0.0.1", "0A", "127.0.0.1", "problem"),
        ("udp", "0.0.0.0", "07", "0.0.0.0", "ok"),
    ],
)
def test_which_sockets_block_the_status_page(pi4, table, theirs, state, ours, level):
    pi4.listener(table, theirs, 9454, state=state)
    assert pi4.findings("ports", {"http": {"listen": f"{ours}:9454"}})[-1].level == level


def test_a_port_for_root_only(pi4):
    pi4.write("/proc/sys/net/ipv4/ip_unprivileged_port_start", "1024\n")
    for uid, level in ((1000, "problem"), (0, "ok")):
        assert pi4.findings("ports", {"http": {"listen": ":80"}}, user=User("x", uid, frozenset()))[0].level == level


def test_the_socket_buffer_limit(pi4):
    pi4.write("/proc/sys/net/core/rmem_max", "212992\n")
    assert pi4.finding("buffer", chip="apa102", pixels=170 * 8).level == "ok"
    assert "sudo sysctl -w net.core.rmem_max=4194304" in pi4.finding("buffer", chip="apa102", pixels=170 * 128).lines
    pi4.write("/proc/sys/net/core/rmem_max", "4194304\n")
    assert pi4.finding("buffer", chip="apa102", pixels=170 * 128).level == "ok"
    huge = pi4.finding("buffer", chip="apa102", pixels=600, universe_size=3)  # 24 frames, and the kernel doubles it
    assert f"sudo sysctl -w net.core.rmem_max={24 * 600 * 2304 // 2}" in huge.lines


def test_the_interface(pi4):
    for name, flags, state in (("lo", "0x9", "unknown"), ("end0", "0x1003", "up"), ("wlan0", "0x1003", "down")):
        pi4.write(f"/sys/class/net/{name}/flags", flags + "\n")
        pi4.write(f"/sys/class/net/{name}/operstate", state + "\n")
    lines = {name: pi4.finding("network", {"network": {"interface": name}}).lines for name in ("eth0", "wlan0", "end0")}
    assert lines == {"eth0": ('interface = "end0"',), "wlan0": ("sudo ip link set wlan0 up",), "end0": ()}


def test_nobody_is_told_to_disable_ssh(pi4):
    pi4.listener("udp", "0.0.0.0", 5568)
    pi4.process(300, "/usr/sbin/sshd", unit="ssh.service")
    pi4.process(400, "/usr/bin/olad", files=["socket:[77]"], unit="ssh.service")
    assert sacn_port(pi4).lines == ("sudo kill 400",)


def test_the_real_kernels_settings_can_be_read():
    setting = Path("/proc/sys/net/ipv4/ip_unprivileged_port_start")
    assert Machine().number(str(setting)) == int(setting.read_text())


@pytest.mark.parametrize("words", ["", "bridge.toml", "-c bridge.toml", "--config=bridge.toml", "--config bridge.toml"])
def test_the_service_is_recognised_however_it_was_given_its_config(pi4, words):
    pi4.listener("udp", "0.0.0.0", 5568)
    pi4.process(400, *SERVICE, *words.split(), files=["socket:[77]"])
    pi4.link("/proc/400/cwd", "/etc/pixelbridge")
    assert "held by pixelbridge running this config" in sacn_port(pi4).text
