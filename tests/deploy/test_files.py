"""What can be said of the installer and its files without root. tests/system runs them."""

import os
import subprocess
from pathlib import Path

import pytest

from bridge.config.load import load_config
from bridge.doctor.changes import REBOOT_MARK
from bridge.doctor.machine import SERVICE_CONFIG, SERVICE_UNIT
from bridge.net.sockets import RECEIVE_BUFFER_BYTES
from tests.doctor.machines import MadeUp
from tests.support.packets import ddp
from tests.support.process import Bridge
from tests.support.rig import output

DEPLOY = Path(__file__).parents[2] / "deploy"
SCRIPT = (DEPLOY / "install.sh").read_text()


def install(*arguments):
    """Never as root, so that no slip can install anything here."""
    nobody = {"user": 65534, "group": 65534, "extra_groups": []} if os.geteuid() == 0 else {}
    command = ["bash", "-c", SCRIPT.replace("${BASH_SOURCE[0]}", "."), "install.sh", *arguments]
    return subprocess.run(command, cwd="/", capture_output=True, text=True, timeout=60, **nobody)


@pytest.mark.parametrize("example", sorted(DEPLOY.glob("examples/*.toml")), ids=lambda path: path.stem)
def test_an_example_is_valid_on_a_pi_4(tmp_path, example):
    notices = load_config(example, MadeUp(tmp_path, "pi4").root).notices
    assert [notice for notice in notices if notice.topic != "experimental"] == []


def test_the_files_agree_with_the_program():
    assert f"\nnet.core.rmem_max = {RECEIVE_BUFFER_BYTES}\n" in (DEPLOY / "60-pixelbridge.conf").read_text()
    assert f" run {SERVICE_CONFIG}\n" in (DEPLOY / "pixelbridge.service").read_text()
    assert all(f"={place}\n" in SCRIPT for place in (SERVICE_CONFIG, SERVICE_UNIT, REBOOT_MARK))
    assert os.access(DEPLOY / "install.sh", os.X_OK)


def test_the_service_runs_without_uvloop(tmp_path):
    (tmp_path / "uvloop.py").write_text(f"open({str(tmp_path / 'tried')!r}, 'w').close()\nraise ImportError")
    strip = output(device="spidev0.0", chip="ws2801", pixels=1, ddp={})
    with Bridge(tmp_path, strip, env={"PYTHONPATH": str(tmp_path)}) as bridge:
        bridge.send("ddp", ddp(0, [1, 2, 3]))
        bridge.wait_for_frame(bytes([1, 2, 3]))
    assert (tmp_path / "tried").exists()


def test_help_needs_no_root():
    done = install("--help")
    assert done.returncode == 0 and "--uninstall" in done.stdout


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ((), "run it with sudo"),
        (("--purge",), "run it with sudo"),
        (("--unistall",), "unknown option '--unistall'"),
        (("--config",), "needs a path"),
        (("--config=/no/such.toml",), "is not a file"),
    ],
)
def test_refusals(arguments, words):
    done = install(*arguments)
    assert (done.returncode, done.stdout) == (1, "") and words in done.stderr
