"""Real programs and real network stacks against the bridge. lab.py has the hosts and switches.

def test_something(console, board):
    bridge = board.bridge({"name": "roof", "device": "spidev0.0", ...})
    console.qlcplus(workspace_file)
    bridge.wait_for_frame(...)
"""

import getpass
import os
import shutil
import subprocess
import sys

import pytest

from tests.interop.lab import Lab

_PACKAGES = {
    "ip": "iproute2",
    "unshare": "util-linux",
    "nsenter": "util-linux",
    "setpriv": "util-linux",
    "sysctl": "procps",
    "qlcplus": "qlcplus",
    "olad": "ola",
    "tshark": "tshark",
}
_WAYS_TO_BE_ROOT = [["unshare", "--user", "--map-root-user", "--net"], ["sudo", "-n"]]


def pytest_configure():
    os.environ["PATH"] += ":/usr/sbin:/sbin"
    if missing := sorted({package for program, package in _PACKAGES.items() if not shutil.which(program)}):
        raise pytest.UsageError(f"the interop tests need: apt-get install --no-install-recommends {' '.join(missing)}")
    if os.geteuid() != 0:
        _start_again_as_root()


def _start_again_as_root():
    os.environ["LOGNAME"] = getpass.getuser()  # or pytest would want the real root's temporary folder
    for way in _WAYS_TO_BE_ROOT:
        trial = [*way, "unshare", "--net", "ip", "link", "set", "lo", "up"]
        if shutil.which(way[0]) and subprocess.run(trial, capture_output=True, check=False).returncode == 0:
            os.execvp(way[0], [*way, sys.executable, "-B", *sys.orig_argv[1:], "-p", "no:cacheprovider"])
    raise pytest.UsageError("the interop tests make network namespaces: run them as root, or allow user namespaces")


@pytest.fixture
def lab(tmp_path):
    lab = Lab(tmp_path)
    with lab.cleanup:
        yield lab


@pytest.fixture
def switch(lab):
    return lab.switch()


@pytest.fixture
def console(lab, switch):
    return lab.host(switch, "10.77.0.1/24")


@pytest.fixture
def board(lab, switch):
    return lab.host(switch, "10.77.0.2/24")
