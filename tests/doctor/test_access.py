import os

import pytest

from bridge.doctor.access import User


@pytest.fixture
def device(pi4):
    """In the group spi, which is not root's."""
    node = pi4.path("/dev/spidev0.0")
    if node.stat().st_gid == 0:
        os.chown(node, -1, 989)
    pi4.write("/etc/group", f"spi:x:{node.stat().st_gid}:\n")
    return node


def stranger(*gids):
    return User("pi", os.geteuid() + 1, frozenset(gids))


def test_a_user_outside_the_devices_group(pi4, device):
    assert pi4.finding("access", user=stranger()).lines == ("sudo usermod --append --groups spi pi",)
    assert pi4.finding("access", user=stranger(device.stat().st_gid)).level == "ok"


def test_a_user_who_joined_the_group_after_logging_in(pi4, device):
    pi4.write("/etc/passwd", f"pi:x:{stranger().uid}:64000::/home/pi:/bin/sh\n")
    pi4.write("/etc/group", f"spi:x:{device.stat().st_gid}:other,pi\n")
    assert pi4.finding("access", user=stranger()).lines == ("newgrp spi",)


def test_a_device_that_no_group_may_use(pi4, device):
    device.chmod(0o600)
    finding = pi4.finding("access", user=stranger(device.stat().st_gid))
    assert finding.level == "problem"
    assert """echo 'SUBSYSTEM=="spidev", GROUP="spi", MODE="0660"' | sudo tee""" in finding.lines[1]


def test_the_services_config_is_judged_for_the_services_user(pi4, device):
    pi4.service()
    pi4.write("/etc/group", f"spi:x:{device.stat().st_gid}:\n")
    assert pi4.finding("access").lines == ("sudo usermod --append --groups spi pixelbridge",)
    pi4.write("/etc/group", f"spi:x:{device.stat().st_gid}:pixelbridge\n")
    assert pi4.finding("access").text == "user pixelbridge may open /dev/spidev0.0"
