"""deploy/install.sh, run for real in a scratch root."""

import json
import os
import pty
import re
import subprocess
import tomllib
from xml.etree import ElementTree

import pytest

from tests.doctor.machines import CMDLINE_TXT, CONFIG_TXT
from tests.support.process import wait_for
from tests.system.scratch_root import CONFIG, PROJECT, ScratchRoot

INSTALL = "/src/deploy/install.sh"
EXAMPLE = "/src/deploy/examples/no-hardware.toml"
FIRST_RELEASE, RELEASE_WITH_TIMERS = "8521279", "6bcef28"
AVAHI = "/etc/avahi/services/pixelbridge.service"
INSTALLED = (
    AVAHI,
    "/opt/pixelbridge",
    "/usr/local/bin/pixelbridge",
    "/etc/systemd/system/pixelbridge.service",
    "/etc/systemd/system/multi-user.target.wants/pixelbridge.service",
    "/etc/udev/rules.d/99-pixelbridge.rules",
    "/etc/sysctl.d/60-pixelbridge.conf",
)


@pytest.fixture
def pi(tmp_path):
    with ScratchRoot(tmp_path) as scratch:
        yield scratch


def at_terminal(pi, command, typed):
    keyboard, terminal = pty.openpty()
    try:
        os.write(keyboard, typed.encode())
        done = pi.run(command, stdin=terminal)
        return done.stdout + done.stderr
    finally:
        os.close(keyboard)
        os.close(terminal)


def boot_files(pi):
    return tuple(pi.run(f"cat /boot/firmware/{name}.txt").stdout for name in ("config", "cmdline"))


def edit(pi, token, old, new):
    """As the page does."""
    _, tag, text = pi.request("GET", "/api/config", token)
    assert old in text
    status, _, said = pi.request("PUT", "/api/config", token, text.replace(old, new), **{"If-Match": tag})
    assert status == 200, said


def leds(pi):
    return int(re.findall(r'output "strip": (\d+) x', pi.log())[-1])


def test_a_new_pi_from_questions_to_a_running_service(pi):
    said = at_terminal(pi, f"umask 077; {INSTALL}", "ws2812b\n900\n\nsacn\n1\n5000\nn\n")
    assert "+dtparam=spi=on" in said and "cannot start yet" in said
    assert "/dev/spidev0.0 is not switched on yet" in said.partition("Its log says")[2], said
    assert boot_files(pi) == (CONFIG_TXT, CMDLINE_TXT)
    assert all(map(pi.exists, INSTALLED))
    assert pi.output("cat /proc/sys/net/core/rmem_max") == "4194304"
    assert set(pi.output("id -nG pixelbridge").split()) == {"pixelbridge", "spi"}
    assert pi.run(f"setpriv --reuid nobody --regid nogroup --clear-groups cat {CONFIG}", check=False).returncode == 1

    assert "Reboot to finish" in pi.output(f"{INSTALL} --yes")
    config_txt, cmdline_txt = boot_files(pi)
    assert config_txt.endswith("[all]\n# For pixelbridge\ndtparam=spi=on\ncore_freq=500\ncore_freq_min=500\n")
    assert cmdline_txt == CMDLINE_TXT + " spidev.bufsiz=65536"

    # What a reboot would bring. The service has kept trying.
    pi.write("/sys/module/spidev/parameters/bufsiz", "65536\n")
    pi.run("rm /run/pixelbridge-needs-reboot")
    pi.plug_in_device()
    wait_for(lambda: pi.get("/healthz") == "ok", 60)
    findings = json.loads(pi.output("pixelbridge doctor --json"))["findings"]
    # The scratch root does live in memory.
    assert {finding["check"] for finding in findings if finding["level"] in ("problem", "warning")} == {"storage"}


def test_upgrades_keep_the_config_and_a_failed_one_keeps_the_show(pi):
    assert "Installed and running" in pi.output(INSTALL)
    pi.run(f"echo '# mine' >> {CONFIG}")
    stamp, pid = f"stat -c '%i %y %a %U' {CONFIG}; cat {CONFIG}", pi.unit("MainPID")
    before = pi.output(stamp)
    pi.run("sed -i 's/^__version__.*/__version__ = \"99.0\"/' /src/bridge/__init__.py")

    def refused(command):
        done = pi.run(command, check=False)
        assert done.returncode == 1
        assert (pi.unit("MainPID"), pi.get("/healthz")) == (pid, "ok")
        assert "99.0" not in pi.output("pixelbridge --version")
        assert len(pi.output("ls -d /opt/pixelbridge/venv-*").split()) == 1
        return done.stderr

    assert "the build failed" in refused(f"PIP_FIND_LINKS=/tmp {INSTALL}")
    pi.run("sed -i.good 's/^MAX_LEDS = .*/MAX_LEDS = 5/' /src/bridge/config/schema.py")
    assert "pixels = 60 is not valid" in refused(INSTALL)
    pi.run("mv /src/bridge/config/schema.py{.good,}")

    assert "differs and was not used" in pi.run(f"{INSTALL} --config {EXAMPLE}").stderr
    assert 'version="99.0"' in pi.get("/metrics")
    assert pi.output(stamp) == before
    assert len(pi.output("ls -d /opt/pixelbridge/venv-*").split()) == 1

    for _ in range(2):
        pi.run(f"{INSTALL} --uninstall")
        assert not any(map(pi.exists, INSTALLED))
        assert pi.output("find /etc/systemd/system -name 'pixelbridge-*'") == ""
        assert (pi.output(stamp), pi.get("/healthz")) == (before, "")
    pi.run(f"{INSTALL} --purge")
    assert not pi.exists("/etc/pixelbridge") and not pi.exists("/var/lib/pixelbridge")
    assert "pixelbridge" not in pi.output("cat /etc/passwd /etc/group")


def test_building_an_image_with_a_package_missing_and_a_config_given(pi):
    pi.write("/usr/local/bin/apt-get", '#!/bin/sh\necho "$*" >> /var/apt.log\n')
    pi.run("chmod +x /usr/local/bin/apt-get; echo 8388608 > /var/rmem_max")
    pi.run("sed -i '/^Package: python3-dev$/,/^$/d' /var/lib/dpkg/status")
    pi.write("/root/bad.toml", "[[output]]\n")
    assert "chip is missing" in pi.run(f"{INSTALL} --config /root/bad.toml", check=False).stderr
    assert not pi.exists(CONFIG)
    assert pi.output("cat /var/apt.log").split("\n") == ["update", "install --yes --no-install-recommends python3-dev"]

    # With /run hidden there is no sign of systemd, as when an image is built in a chroot.
    install = "mount -t tmpfs none /run && ../install.sh --config=one-strip.toml --no-boot"
    assert "starts at the next boot" in pi.output(f"cd /src/deploy/examples; unshare --mount sh -c '{install}'")
    pi.run(f"cmp /src/deploy/examples/one-strip.toml {CONFIG}; systemctl is-enabled pixelbridge")
    assert boot_files(pi) == (CONFIG_TXT, CMDLINE_TXT)
    assert pi.output("cat /proc/sys/net/core/rmem_max") == "8388608"
    assert not pi.exists("/etc/sysctl.d/60-pixelbridge.conf")


def test_the_link_is_all_that_is_needed_and_what_it_saves_outlives_a_restart_and_an_upgrade(pi):
    said = pi.output(INSTALL)
    token = re.search(r"http://[\w.-]+\.local:9454/#token=([\w-]{16,})\n", said)[1]
    assert f"http://10.77.0.1:9454/#token={token}\n" in said
    assert pi.output("pixelbridge link") in said and "█" in said
    assert tomllib.loads(pi.output(f"cat {CONFIG}"))["http"].items() >= {"token": token, "allow_edit": True}.items()
    service = ElementTree.fromstring(pi.output(f"cat {AVAHI}")).find("service")
    assert (service.findtext("type"), service.findtext("port")) == ("_http._tcp", "9454")

    edit(pi, token, "pixels = 60", "pixels = 61")
    edit(pi, token, "pixels = 61", "pixels = 62")
    pi.run("pixelbridge record mine.fseq </dev/null; pixelbridge send 127.0.0.1 --seconds 1; pixelbridge stop")
    for step in ("systemctl restart pixelbridge", INSTALL, f"{INSTALL} --uninstall; {INSTALL}"):
        pid = pi.unit("MainPID")
        pi.run(step)
        assert pi.unit("MainPID") != pid and leds(pi) == 62
        assert "mine.fseq" in pi.get("/api/sequences") and pi.exists("/var/lib/pixelbridge/mine.fseq")
    assert pi.request("POST", "/api/config/undo", token)[0] == 200
    assert leds(pi) == 61 and "pixels = 61" in pi.output(f"cat {CONFIG}")

    assert token not in pi.log()
    search = f"setpriv --reuid nobody --regid nogroup --clear-groups grep -rsl -e {token} /etc /var/l[io]? /opt /tmp"
    assert pi.run(search, check=False).stdout == ""
    assert pi.output("find /etc/pixelbridge /var/lib/pixelbridge -perm /o=rwx") == ""


def with_release(tmp_path, commit):
    scratch = ScratchRoot(tmp_path)
    archive = subprocess.run(["git", "archive", commit], cwd=PROJECT, stdout=subprocess.PIPE)
    if archive.returncode:
        pytest.skip("needs the repository's history")
    scratch.files.path("/release").mkdir()
    subprocess.run(["tar", "-xC", scratch.files.path("/release")], input=archive.stdout, check=True)
    return scratch


def test_an_upgrade_leaves_the_timers_working_and_a_removal_takes_them_away(tmp_path):
    with with_release(tmp_path, RELEASE_WITH_TIMERS) as pi:
        pi.run("/release/deploy/install.sh; systemctl enable --now pixelbridge-play.timer")
        pi.run("pixelbridge record show.fseq; pixelbridge send 127.0.0.1 --seconds 1; pixelbridge stop")
        pi.run(INSTALL)
        assert pi.output("systemctl is-active pixelbridge-play.timer") == "active"
        for name, playing in (("play", True), ("stop", False)):
            pi.run(f"systemctl start pixelbridge-{name}.service")
            wait_for(lambda playing=playing: ("show.fseq" in pi.output("pixelbridge status")) == playing)
        pi.run(f"{INSTALL} --uninstall")
        assert pi.output("find /etc/systemd/system -name 'pixelbridge-*'") == ""


def test_an_upgrade_from_the_first_release_gives_its_token_no_new_power(tmp_path):
    with with_release(tmp_path, FIRST_RELEASE) as pi:
        pi.run("/release/deploy/install.sh")
        pi.run(f"sed -i 's/^# token = .*/token = \"my old \\& long secret\"/' {CONFIG}; systemctl reload pixelbridge")
        before, token = pi.output(f"cat {CONFIG}"), "my old & long secret"
        said = pi.output(INSTALL)
        assert "Installed and running" in said and "/#token=my%20old%20%26%20long%20secret\n" in said
        assert "allow_edit = true" in said
        assert pi.output(f"cat {CONFIG}") == before
        assert pi.request("GET", "/api/config", token)[0] == 403

        pi.run(f"sed -i 's/^token = .*/&\\nallow_edti = true/' {CONFIG}")
        assert pi.run("systemctl reload pixelbridge", check=False).returncode == 1
        pi.run(f"sed -i s/allow_edti/allow_edit/ {CONFIG}; systemctl reload pixelbridge")
        edit(pi, token, "pixels = 60", "pixels = 61")
        pi.run("systemctl restart pixelbridge")
        assert leds(pi) == 61


def test_without_a_compiler_it_says_so_or_installs_from_wheels(pi):
    pi.run("python3 -m venv /tmp/pip; /tmp/pip/bin/pip wheel --no-cache-dir --wheel-dir /root/built spidev")
    pi.run("rm /usr/bin/*gcc* /usr/bin/cc")
    done = pi.run(f"PIP_NO_CACHE_DIR=1 {INSTALL}", check=False)
    assert done.returncode == 1 and "could not build spidev: a compiler is missing" in done.stderr
    assert "network" not in done.stderr
    said = pi.output(f"cp /root/built/*.whl /wheels; {INSTALL}")
    assert "The native path could not be compiled" in said and "Installed and running" in said
