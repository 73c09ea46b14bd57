"""The whole way from a wheel or a git URL, with the checkout gone, under real systemd."""

import json
import re
import shlex

import pytest

from tests.support.process import wait_for
from tests.system.scratch_root import CONFIG, ScratchRoot

ODD_NAME = """it's 100% "$HOME": a \\ show"""
SOURCES = {
    "wheel": ("python3 -m venv /tmp/build; /tmp/build/bin/pip wheel --no-deps -w /var/got /src", "/var/got/*.whl"),
    "git": (
        "cd /src; git init -q; git add .; git -c user.name=test -c user.email=test@localhost commit -qm test; "
        "git clone -q --bare /src /var/got; chown -R pi /var/got",
        "git+file:///var/got",
    ),
}


@pytest.mark.parametrize(
    ("source", "folder", "runs"),
    [("wheel", "/home/pi", CONFIG), ("git", f"/home/pi/{ODD_NAME}", f"/home/pi/{ODD_NAME}/bridge.toml")],
    ids=SOURCES,
)
def test_from_init_to_a_lit_strip_its_page_and_its_monitoring(tmp_path, source, folder, runs):
    def typed(command, user="pi"):
        """In the user's folder, with the environment in their closed home."""
        script = f"export HOME=/home/pi PATH=/home/pi/venv/bin:$PATH; cd {shlex.quote(folder)}; {command}"
        return pi.output(f"setpriv --reuid {user} --regid {user} --init-groups bash -ec {shlex.quote(script)}")

    with ScratchRoot(tmp_path) as pi:
        prepare, address = SOURCES[source]
        pi.run(f"useradd --create-home pi; chmod 700 /home/pi; install -d -m 700 -o pi {shlex.quote(folder)}")
        pi.run(f"{prepare}; cd /; rm -r /src; groupadd --force --system spi")
        pi.plug_in_device()
        typed(f"python3 -m venv ~/venv; ~/venv/bin/pip install {address}")

        said = typed("pixelbridge init --chip ws2801 --pixels 2")
        token = re.search(r"http://10\.77\.0\.1:9454/#token=(\S+)", said)[1]
        said = typed(re.search(r"Then: (pixelbridge export systemd .*)", said)[1])
        said = typed(re.search(r"Next, .*?: sudo (.*)", said)[1], "root")
        assert token in typed(re.search(r"For its page: sudo (.*)", said)[1], "root")
        verified = pi.run("systemd-analyze verify --recursive-errors=no /etc/systemd/system/pixelbridge.service")
        assert verified.stdout + verified.stderr == "" and pi.output("systemctl is-enabled pixelbridge") == "enabled"
        pi.run("systemd-analyze security --threshold=25 pixelbridge")

        typed("pixelbridge send 127.0.0.1 --pattern solid --colour 1,2,3 --seconds 0.3")
        wait_for(lambda: pi.last_bytes(6) == bytes([1, 2, 3] * 2))

        assert "<html" in pi.get("/")
        _, tag, text = pi.request("GET", "/api/config", token)
        longer = text.replace("pixels = 2", "pixels = 3")
        assert pi.request("PUT", "/api/config", token, longer, **{"If-Match": tag})[0] == 200
        assert "pixels = 3" in pi.output(f"cat {shlex.quote(runs)}")
        pi.run("systemctl reload pixelbridge; systemctl restart pixelbridge")
        assert json.loads(pi.get("/api/status"))["outputs"][0]["leds"] == 3
        in_home = pi.output(f"ls -A /proc/{pi.unit('MainPID')}/root/home/pi").split("\n")
        assert set(in_home) <= {"venv", ODD_NAME}

        assert "It watches 10.77.0.1:9454." in typed("pixelbridge export monitoring -o ~/watch")
        typed("cd ~/watch; promtool check config prometheus.yml; docker-compose config")
