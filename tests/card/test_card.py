"""The card's rules, on a made-up kernel. tests/kms runs it on real ones."""

import errno
import mmap
import time

import numpy as np
import pytest

from bridge.model import LaneMode
from bridge.outputs.card import Card, card
from bridge.outputs.card.drm import Buffer, Refresh
from tests.doctor.machines import MadeUp

MODE = LaneMode(3.2e6, 3200, 4, 72, 66, vfront=12)
PERIOD = 73 * 80 / 3.2e6


class Kernel:
    """Stands in for `Display`. Its memory comes dirty, and every third flip misses a refresh."""

    def __init__(self, period):
        self.period, self.refreshes, self.shown, self.calls, self.errors = period, 0, [], [], {}

    def __call__(self, device, connector):
        self._note("open")
        self.opened = device.name, connector
        return self

    def new_buffer(self, width, height):
        memory = mmap.mmap(-1, 4 * (width + 8) * height)
        memory[:] = b"\xff" * len(memory)
        return Buffer(id(memory), memory, 4 * (width + 8))

    def switch_on(self, mode, buffer):
        self._note("on")
        self._scan(buffer)

    def flip(self, buffer, timeout):
        self._note("flip")
        self._scan(buffer)
        self.refreshes += 1 + (len(self.shown) % 3 == 0)
        return Refresh(self.refreshes * self.period, self.refreshes) if self.period else Refresh(time.monotonic(), 0)

    def switch_off(self):
        self._note("off")

    def close(self):
        self._note("close")

    def _scan(self, buffer):
        self.shown.append(set(np.frombuffer(buffer.memory, np.uint32).reshape(MODE.height, -1)[:, : MODE.width].flat))

    def _note(self, call):
        self.calls.append(call)
        if call in self.errors:
            raise self.errors[call]


@pytest.fixture
def kernel(monkeypatch):
    monkeypatch.setattr(card, "Display", kernel := Kernel(PERIOD))
    return kernel


@pytest.fixture
def pi(tmp_path):
    return MadeUp(tmp_path, "pi4").booted_with_lanes(18, 21)


def refusal(pi, connector=None):
    with pytest.raises(OSError) as caught:
        Card(MODE, connector, pi.root)
    return caught.value


def test_the_mode_is_set_once_and_only_zeros_go_out_until_it_is_timed(pi, kernel):
    opened = Card(MODE, None, pi.root)
    assert (kernel.opened, opened.pins) == (("card1", "DPI-1"), {18, 21})
    assert kernel.calls.count("on") == 1 and len(kernel.shown) > 4 and all(shown == {0} for shown in kernel.shown)
    assert opened.measured_period == pytest.approx(PERIOD)


def test_neither_the_picture_on_show_nor_the_one_before_is_drawn_over(pi, kernel):
    opened, canvases = Card(MODE, None, pi.root), []
    for word in range(1, 8):
        canvases.append(opened.canvas())
        canvases[-1][:] = word
        assert [canvas[0, 0] for canvas in canvases[-3:]] == list(range(1, word + 1))[-3:]
        opened.flip()
        assert kernel.shown[-1] == {word}


def test_the_last_picture_goes_out_whole_before_the_card_is_switched_off(pi, kernel):
    opened = Card(MODE, None, pi.root)
    opened.canvas()[:] = 5
    opened.flip()
    kernel.calls.clear()
    opened.close()
    opened.close()
    assert kernel.calls == ["flip", "flip", "off", "close"] and kernel.shown[-2:] == [{5}, {5}]


@pytest.mark.parametrize("ratio", [72 / 73, 74 / 73])
def test_a_line_gap_of_no_clock_or_two_is_taken(pi, kernel, ratio):
    kernel.period *= ratio
    assert Card(MODE, None, pi.root).measured_period == pytest.approx(PERIOD * ratio)


@pytest.mark.parametrize("ratio", [0.51, 14 / 15, 15 / 14, 1 / 0.86, 3])
def test_a_wrong_clock_is_refused(pi, kernel, ratio):
    kernel.period *= ratio
    assert "its clock is not 3200 kHz" in refusal(pi).strerror
    assert kernel.calls[-2:] == ["off", "close"] and all(shown == {0} for shown in kernel.shown)


@pytest.mark.parametrize("period", [0, 0.49 * PERIOD])
def test_a_card_that_is_no_wire_is_taken_and_paced(pi, kernel, period):
    kernel.period = period
    opened = Card(MODE, None, pi.root)
    times = [opened.flip() for _ in range(4)]
    assert opened.measured_period is None and np.diff(times).min() >= PERIOD


@pytest.mark.parametrize(
    ("release", "words"),
    [
        ("6.6.31+rpt-rpi-v8", None),
        ("6.12.47+rpt-rpi-2712", None),
        ("6.18.34-v8-16k+", None),
        ("6.6.51+", None),
        ("6.8.0-1013-raspi", None),
        ("6.12.38-1-rpi", None),
        ("6.1.21-v8+", "older than 6.6.31"),
        ("6.6.20+rpt-rpi-v8", "older than 6.6.31"),
        ("6.12.43+deb13-arm64", "not Raspberry Pi's own"),
        ("6.12.43+deb13-rpi", "not Raspberry Pi's own"),
        ("6.11.4-301.fc41.aarch64", "not Raspberry Pi's own"),
    ],
)
def test_which_kernels_may_drive_dpi(pi, kernel, release, words):
    pi.write("/proc/sys/kernel/osrelease", release + "\n")
    if words:
        assert words in refusal(pi).strerror and not kernel.calls
    else:
        assert Card(MODE, None, pi.root).measured_period


def test_another_connector_needs_neither_the_overlay_nor_that_kernel(tmp_path, kernel):
    pc = MadeUp(tmp_path, "pc").connector("card0", "Virtual-1")
    pc.write("/proc/sys/kernel/osrelease", "6.1.0-50-amd64\n")
    assert Card(MODE, "Virtual-1", pc.root).pins is None
    assert "This machine has Virtual-1" in refusal(pc, "Virtual-2").strerror
    assert refusal(pc).errno == errno.ENODEV and "--fix-boot" in refusal(pc).strerror


def test_a_console_counts_only_on_the_lanes_card(pi, kernel):
    pi.connector("card10", "HDMI-A-2", console=True)
    Card(MODE, None, pi.root).close()
    kernel.calls.clear()
    pi.connector("card1", "HDMI-A-1", console=True)
    assert "/dev/dri/card1 has a console" in refusal(pi).strerror and not kernel.calls


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        ("open", OSError(errno.EPERM, "", "card1"), "DeviceAllow=char-drm"),
        ("open", OSError(errno.EACCES, "", "card1"), "group video"),
        ("open", OSError(errno.EACCES, ""), "held by another program"),
        ("on", OSError(errno.EINVAL, ""), "refuses a picture of 72 x 66 at 3200 kHz"),
        ("flip", OSError(errno.ETIMEDOUT, ""), "stopped taking pictures"),
    ],
)
def test_a_failure_is_explained_and_leaves_the_card_closed(pi, kernel, call, error, words):
    kernel.errors[call] = error
    assert words in refusal(pi).strerror
    assert kernel.calls[-1] == ("open" if call == "open" else "close")
