"""The overlay that the doctor writes, applied by libfdt to the device trees of Debian's kernel."""

import pytest

from tests.arm.debian import Archive, run
from tests.doctor.machines import MadeUp
from tests.doctor.test_lanes import OVERLAY, fix, lanes


@pytest.fixture(scope="module")
def kernel(tmp_path_factory):
    work = tmp_path_factory.mktemp("trees")
    archive = Archive(work, "trixie", "arm64")
    (deb,) = archive.download([archive.field("linux-image-arm64", "Depends").split()[0]])
    run("bash", "-c", 'dpkg-deb --fsys-tarfile "$0" | tar --extract --wildcards "*-rpi-*.dtb"', deb, cwd=work)
    return work


# Debian's tree for a Pi 5 has no DPI.
@pytest.mark.parametrize(
    ("board", "tree", "gpios"),
    [
        ("pi4", "bcm2711-rpi-4-b", list(range(4, 28))),
        ("pi3", "bcm2837-rpi-3-b", [4, 18, 27]),
        ("zero2", "bcm2837-rpi-zero-2-w", [18]),
    ],
)
def test_the_overlay_gives_dpi_the_lanes_and_a_harmless_panel(kernel, tmp_path, board, tree, gpios):
    pi, merged = MadeUp(tmp_path, board), tmp_path / "merged.dtb"
    assert fix(pi, lanes(*reversed(gpios))).returncode == 0
    run("fdtoverlay", "--input", next(kernel.rglob(f"{tree}.dtb")), "--output", merged, pi.path(OVERLAY))

    def text(node, key):
        return run("fdtget", merged, node, key).strip()

    def cells(node, key):
        return [int(cell) for cell in run("fdtget", "--type=u", merged, node, key).split()]

    dpi, panel = text("/__symbols__", "dpi"), "/pixelbridge-lanes"
    pins = f"{text('/__symbols__', 'gpio')}/pixelbridge-lanes-pins"
    assert (text(dpi, "status"), text(panel, "compatible")) == ("okay", "panel-dpi")
    assert cells(dpi, "pinctrl-0") == cells(pins, "phandle")
    assert cells(pins, "brcm,pins") == cells(panel, "pixelbridge,pins") == gpios
    assert cells(pins, "brcm,function") == [6]  # BCM2835_FSEL_ALT2
    assert cells(panel, "bus-format") == [0x100A]  # MEDIA_BUS_FMT_RGB888_1X24
    for near, far in ((dpi, panel), (panel, dpi)):
        assert cells(f"{near}/port/endpoint", "remote-endpoint") == cells(f"{far}/port/endpoint", "phandle")
    run("dtc", "--in-format=dtb", "--out=/dev/null", merged)  # it fails if two nodes have one phandle

    keys = ("clock-frequency", "hactive", "hfront-porch", "hsync-len", "hback-porch")
    hz, width, *blank = (cells(f"{panel}/panel-timing", key)[0] for key in keys)
    # Less than one LED's 24 bits, and then a WS2812B's reset.
    assert width / 2 < 24 and sum(blank) / hz > 280e-6
