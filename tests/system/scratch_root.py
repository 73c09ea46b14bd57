"""A made-up Raspberry Pi 4 under the real systemd, in namespaces of its own. Nothing in it reaches the machine.

Not real in it: the control groups (so no device filter), udev, sysfs, and the SPI device, which is the stand-in.
"""

import atexit
import functools
import json
import os
import shutil
import subprocess
import tempfile
from pathlib import Path

from tests.doctor.machines import MadeUp
from tests.support.checkout import PROJECT, copy_checkout
from tests.support.process import fakespi_library, wait_for

SYSTEM_PYTHON = "/usr/bin/python3"
CONFIG = "/etc/pixelbridge/bridge.toml"
DEVICE = "/var/fakespi/spidev0.0"

_ENVIRONMENT = {"PATH": "/usr/local/bin:/usr/sbin:/usr/bin", "PIP_NO_INDEX": "1", "PIP_FIND_LINKS": "/wheels"}
_STAND_IN = """\
[Service]
Environment=LD_PRELOAD=/var/fakespi.so FAKESPI_DIR=/var/fakespi FAKESPI_DATA=1 FAKESPI_FAULTS=1 FAKESPI_BUFSIZ=65536
ReadWritePaths=/var/fakespi
"""
_REQUEST = """\
import http.client, json, sys
connection = http.client.HTTPConnection("127.0.0.1", 9454, timeout=120)
connection.request(*json.load(sys.stdin))
reply = connection.getresponse()
print(json.dumps([reply.status, reply.getheader("ETag"), reply.read().decode()]))
"""


@functools.cache
def wheels():
    """The scratch root has no network, so it installs as docs/install.md says for a board without one."""
    folder = Path(tempfile.mkdtemp(prefix="wheels-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    subprocess.run([SYSTEM_PYTHON, "-m", "venv", folder / "venv"], check=True)
    download = [folder / "venv/bin/pip", "download", "--quiet", "--dest", folder / "wheels"]
    subprocess.run([*download, PROJECT, "hatchling", "setuptools", "wheel"], check=True)
    return folder / "wheels"


class ScratchRoot:
    def __init__(self, folder):
        assert os.geteuid() == 0, "these tests need root, to make namespaces"
        self._mount = folder / "scratch"
        self._mount.mkdir()
        files = MadeUp(folder / "scratch.files", "pi4")
        files.write("/sys/class/thermal/thermal_zone0/temp", "48500\n")
        files.write("/etc/systemd/system/pixelbridge.service.d/stand-in.conf", _STAND_IN)
        files.path("/var/fakespi").mkdir(parents=True)
        shutil.copy(fakespi_library(), files.path("/var/fakespi.so"))
        shutil.copytree(wheels(), files.path("/wheels"))
        copy_checkout(files.path("/src"))
        self.files = files

    def __enter__(self):
        script = Path(__file__).with_suffix(".sh")
        command = ["unshare", "--mount", "--propagation", "private", "bash", script, "build", self._mount]
        self._outer = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, start_new_session=True)
        try:
            assert self._outer.stdout.readline() == b"ready\n"
            outer = Path(f"/proc/{self._outer.pid}")
            for name in ("uid_map", "gid_map"):
                (outer / name).write_text("0 0 65536")
            self._outer.stdin.write(b"go\n")
            self._outer.stdin.close()
            self._init = int(wait_for((outer / f"task/{self._outer.pid}/children").read_text))
            # Only now is the root the scratch one, so no command may run before.
            wait_for(lambda: Path(f"/proc/{self._init}/comm").read_text() == "systemd\n")
            wait_for(lambda: self.run("systemctl is-active multi-user.target", check=False).returncode == 0, 60)
        except BaseException:
            self._outer.kill()
            raise
        return self

    def __exit__(self, *_):
        self._outer.kill()  # unshare then kills systemd, and the kernel everything else inside
        self._outer.wait(30)
        self._outer.stdout.close()

    def command(self, script):
        namespaces = ["--user", "--mount", "--pid", "--net", "--uts", "--ipc", "--root", "--wd"]
        return ["nsenter", f"--target={self._init}", *namespaces, "bash", "-ec", script]

    def run(self, script, *, check=True, answers="", stdin=None):
        feed = {"input": answers} if stdin is None else {"stdin": stdin}
        done = subprocess.run(
            self.command(script), env=_ENVIRONMENT, capture_output=True, text=True, timeout=600, **feed
        )
        assert not check or done.returncode == 0, done.stdout + done.stderr
        return done

    def output(self, script):
        return self.run(script).stdout.strip()

    def exists(self, place):
        return self.run(f"test -e {place} -o -L {place}", check=False).returncode == 0

    def write(self, place, text):
        self.run(f"mkdir -p $(dirname {place}); cat > {place}", answers=text)

    def plug_in_device(self):
        self.run(
            f"install -m 660 -g spi /dev/null {DEVICE}; ln -sf {DEVICE} /dev/; mkdir -p /sys/class/spidev/spidev0.0"
        )

    def last_bytes(self, count):
        """Of those that the device got."""
        return bytes.fromhex(self.output(f"tail --bytes {count} {DEVICE} | od -An -v -tx1"))

    def unit(self, name):
        return self.output(f"systemctl show --value --property {name} pixelbridge")

    def log(self):
        return self.output("journalctl --output cat --identifier pixelbridge --identifier systemd")

    def get(self, path):
        fetch = f"import urllib.request as u; print(u.urlopen('http://127.0.0.1:9454{path}').read().decode())"
        return self.run(f'python3 -c "{fetch}"', check=False).stdout.strip()

    def request(self, method, path, token, body="", **headers):
        """The reply's status, ETag and text."""
        headers |= {"Authorization": f"Bearer {token}"}
        self.write("/root/request.py", _REQUEST)
        return json.loads(
            self.run("python3 /root/request.py", answers=json.dumps([method, path, body, headers])).stdout
        )
