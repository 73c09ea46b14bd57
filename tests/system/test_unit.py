"""The unit, judged by systemd's own tools and then run by systemd itself."""

import json
import re
import subprocess

import pytest

from tests.support.process import wait_for
from tests.system.scratch_root import CONFIG, DEVICE, PROJECT, ScratchRoot

SHOW = """\
[network]
interface = "eth0"

[[output]]
name = "roof"
device = "/dev/spidev0.0"
chip = "ws2801"
pixels = 2
sacn = { universe = 1 }
artnet = { universe = 0 }
"""
EDITABLE = '[http]\ntoken = "secret"\nallow_edit = true\n'
OVERRIDE = "/etc/systemd/system/pixelbridge.service.d/override.conf"
SEND = "pixelbridge send multicast --pattern solid --colour 1,2,3 --pixels 2 --seconds 0.3"


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    with ScratchRoot(tmp_path_factory.mktemp("unit")) as pi:
        pi.write("/root/show.toml", SHOW)
        pi.run("/src/deploy/install.sh --config /root/show.toml --no-boot")
        yield pi


@pytest.fixture
def pi(installed):
    installed.run(f"systemctl stop pixelbridge; rm -f {DEVICE}.hang {OVERRIDE} /var/lib/pixelbridge/*.master.json")
    installed.write(CONFIG, SHOW)
    installed.plug_in_device()
    installed.run("systemctl daemon-reload; systemctl start pixelbridge")
    return installed


def restart_with(pi, settings):
    pi.write(OVERRIDE, f"[Service]\n{settings}\n")
    pi.run("systemctl daemon-reload; systemctl restart pixelbridge")


def restart_strictly(pi):
    """A call outside the filter now ends the process, where it would otherwise fail unseen.

    The one exception is a memory hint from numpy's OpenBLAS, which the other tests do without.
    """
    restart_with(pi, "SystemCallErrorNumber=kill\nSystemCallFilter=mbind")


def stop_cleanly(pi):
    pi.run("systemctl stop pixelbridge")
    assert (pi.unit("Result"), pi.unit("NRestarts")) == ("success", "0")


def metric(pi, name):
    return float(re.search(rf"^{re.escape(name)} (\S+)$", pi.get("/metrics"), re.MULTILINE)[1])


def test_the_scripts_pass_shellcheck():
    scripts = [*PROJECT.glob("deploy/*.sh"), PROJECT / "tests/system/scratch_root.sh", PROJECT / ".ci/run"]
    subprocess.run(["shellcheck", *scripts], check=True)


def test_exposure_is_at_most_2_5():
    unit = PROJECT / "deploy/pixelbridge.service"
    subprocess.run(["systemd-analyze", "security", "--offline=true", "--threshold=25", unit], check=True)


def test_systemd_knows_every_key(installed):
    done = installed.run("systemd-analyze verify --recursive-errors=no /etc/systemd/system/pixelbridge.service")
    assert done.stdout + done.stderr == ""


def test_the_sandbox_is_in_force(pi):
    pid = pi.unit("MainPID")
    status = dict(line.split(":\t", 1) for line in pi.output(f"cat /proc/{pid}/status").split("\n"))
    assert status["Uid"].split() == [pi.output("id -u pixelbridge")] * 4
    assert (status["Seccomp"], status["NoNewPrivs"], int(status["CapBnd"], 16)) == ("2", "1", 0)
    assert pi.output(f"findmnt --task {pid} --noheadings --output VFS-OPTIONS --target /opt").startswith("ro")


def test_everything_works_inside_the_sandbox_with_no_call_refused(pi):
    restart_strictly(pi)
    pid = pi.unit("MainPID")
    pi.run(SEND)
    wait_for(lambda: pi.last_bytes(6) == bytes([1, 2, 3] * 2))
    assert "%eth0:5568" in pi.output("ss -uln")
    assert pi.run(f"flock --nonblock {DEVICE} true", check=False).returncode == 1
    assert "10.77.0.1" in pi.output("pixelbridge discover 10.77.0.1")
    assert metric(pi, "pixelbridge_board_temperature_celsius") == 48.5
    assert metric(pi, "process_resident_memory_bytes") > 0
    # Netlink: a socket that hears of link and address changes.
    assert re.search(rf" {pid} +00000011 ", pi.output("cat /proc/net/netlink"))
    pi.write(CONFIG, SHOW + '[http]\nlisten = "[::1]:9455"\n')
    pi.run("systemctl reload pixelbridge")
    wait_for(lambda: "[::1]:9455" in pi.output("ss -tln"))
    assert pi.unit("MainPID") == pid
    stop_cleanly(pi)
    assert pi.last_bytes(6) == bytes(6)


def test_saving_and_recording_need_no_call_that_is_refused(pi):
    pi.write(CONFIG, SHOW + EDITABLE)
    restart_strictly(pi)
    _, tag, text = pi.request("GET", "/api/config", "secret")
    assert pi.request("PUT", "/api/config", "secret", text.replace("roof", "porch"), **{"If-Match": tag})[0] == 200
    assert pi.request("POST", "/api/config/undo", "secret")[0] == 200
    for _ in range(2):  # the second replaces the first
        assert 'saved "take.fseq"' in pi.output(f"pixelbridge record take.fseq; {SEND}; pixelbridge stop")
    pi.run("pixelbridge play take.fseq")
    assert pi.request("DELETE", "/api/sequences/take.fseq", "secret")[0] == 200
    stop_cleanly(pi)


def test_the_editors_helper_runs_below_the_show(pi):
    pi.write(CONFIG, SHOW + EDITABLE)
    pi.run("systemctl reload pixelbridge")
    assert pi.request("GET", "/api/config/schema", "secret")[0] == 200
    assert pi.output(f"ps -o nice= --ppid {pi.unit('MainPID')}") == "19"


def test_the_master_outlasts_a_restart_and_the_schedule_may_ask_the_clock(pi):
    pi.write(CONFIG, SHOW + EDITABLE + '[[schedule]]\nfrom = "17:00"\nuntil = "23:00"\ncolour = "#ff9329"\n')
    restart_strictly(pi)
    assert metric(pi, "pixelbridge_clock_synchronised") in (0, 1)
    for brightness in (0.4, 0.7):  # the second replaces the saved file
        pi.run(f"pixelbridge master {brightness}")
        stop_cleanly(pi)
        pi.run("systemctl start pixelbridge")
        assert json.loads(pi.get("/api/master"))["brightness"] == brightness


def test_the_unit_gets_the_card_only_while_there_are_lanes(pi):
    def enable(config):
        pi.write(CONFIG, config)
        pi.run("pixelbridge export systemd -o /root/unit --force; /root/unit/enable.sh --no-start")
        pi.run("systemctl daemon-reload")
        return "char-drm" in pi.unit("DeviceAllow"), "video" in pi.unit("SupplementaryGroups")

    assert enable(SHOW.replace("/dev/spidev0.0", "dpi:18").replace("ws2801", "ws2812b")) == (True, True)
    assert enable(SHOW) == (False, False)


def test_reloading_a_broken_file_fails_and_the_show_goes_on(pi):
    pid = pi.unit("MainPID")
    pi.write(CONFIG, SHOW.replace("pixels", "pixles"))
    assert pi.run("systemctl reload pixelbridge", check=False).returncode == 1
    wait_for(lambda: metric(pi, "pixelbridge_config_last_reload_successful") == 0)
    wait_for(lambda: "did you mean pixels?" in pi.log())
    pi.write(CONFIG, SHOW)
    pi.run("systemctl reload pixelbridge")
    wait_for(lambda: metric(pi, "pixelbridge_config_last_reload_successful") == 1)
    assert (pi.unit("MainPID"), pi.unit("ActiveState")) == (pid, "active")


def test_a_reload_fails_with_a_reason_that_only_the_service_can_know(pi):
    pid = pi.unit("MainPID")
    pi.write(CONFIG, SHOW.replace("spidev0.0", "spidev0.1"))
    pi.run(f"pixelbridge check {CONFIG}")
    assert pi.run("systemctl reload pixelbridge", check=False).returncode == 1
    wait_for(lambda: re.search(r"^error: .*/dev/spidev0\.1", pi.log(), re.MULTILINE))
    pi.run(SEND)
    wait_for(lambda: pi.last_bytes(6) == bytes([1, 2, 3] * 2))
    assert (pi.unit("MainPID"), pi.unit("ActiveState")) == (pid, "active")


def test_a_unit_that_was_changed_to_run_another_config_still_reloads(pi):
    pi.write("/etc/pixelbridge/other.toml", SHOW)
    restart_with(pi, "ExecStart=\nExecStart=/usr/local/bin/pixelbridge run /etc/pixelbridge/other.toml")
    pi.run("systemctl reload pixelbridge")
    wait_for(lambda: "reloaded /etc/pixelbridge/other.toml" in pi.log())


def test_it_keeps_trying_until_the_device_comes(pi):
    # At this pace, systemd's default limit of 5 starts in 10 seconds would end the attempts.
    restart_with(pi, "RestartSec=0.05")
    pi.run(f"rm {DEVICE}; systemctl restart pixelbridge", check=False)
    wait_for(lambda: int(pi.unit("NRestarts")) > 7, 120)
    pi.plug_in_device()
    wait_for(lambda: pi.get("/healthz") == "ok", 60)


def test_the_watchdog_restarts_a_stuck_writer(pi):
    pid = pi.unit("MainPID")
    first = pi.unit("WatchdogTimestampMonotonic")
    wait_for(lambda: pi.unit("WatchdogTimestampMonotonic") != first)
    pi.run(f"touch {DEVICE}.hang; {SEND}")
    wait_for(lambda: pi.unit("MainPID") != pid, 60)
    pi.run(f"rm {DEVICE}.hang")
    wait_for(lambda: pi.get("/healthz") == "ok", 60)
    assert "Watchdog timeout" in pi.log()
    assert re.search(r'writer\.py", line \d+ in ', pi.log())


def test_the_manuals_lines_allow_port_80(pi):
    pi.write(CONFIG, SHOW + '[http]\nlisten = "0.0.0.0:80"\n')
    assert "may not open port 80" in pi.run(f"pixelbridge doctor {CONFIG}", check=False).stdout
    restart_with(pi, "CapabilityBoundingSet=CAP_NET_BIND_SERVICE\nAmbientCapabilities=CAP_NET_BIND_SERVICE")
    assert "port 80 (status page) is held by pixelbridge" in pi.output(f"pixelbridge doctor {CONFIG}")


def test_the_doctor_knows_the_service_without_root(pi):
    pi.run(f"chmod o+x /etc/pixelbridge; chmod o+r {CONFIG}")
    doctor = f"setpriv --reuid nobody --regid nogroup --clear-groups pixelbridge doctor {CONFIG} --json"
    ports = [finding for finding in json.loads(pi.output(doctor))["findings"] if finding["check"] == "ports"]
    assert len(ports) == 3
    assert all(finding["text"].endswith(f"this config (process {pi.unit('MainPID')})") for finding in ports)


def test_the_doctors_lines_mend_the_permissions(pi):
    pi.run(f"chown root:root {CONFIG}; chmod 600 {CONFIG}; systemctl stop pixelbridge")
    assert pi.run("systemctl start pixelbridge", check=False).returncode == 1
    findings = json.loads(pi.run(f"pixelbridge doctor {CONFIG} --json", check=False).stdout)["findings"]
    ((line,),) = [finding["lines"] for finding in findings if finding["level"] == "problem"]
    pi.run(line.replace("sudo ", ""))
    wait_for(lambda: pi.get("/healthz") == "ok", 60)
