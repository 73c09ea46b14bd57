"""The writer on a fake device, in Python and with the native module."""

import errno
import itertools
import threading
import time
from unittest import mock

import numpy as np
import pytest

from bridge import native
from bridge.common.errors import UserError
from bridge.outputs import strip as strip_module
from bridge.outputs.bus import Turns, turns_on
from bridge.outputs.spi import SpiDevice
from bridge.outputs.virtual import MAX_SIMULATED_LEDS
from tests.support.process import wait_for
from tests.support.strips import on_the_chips

HOLD_SECONDS = strip_module.HOLD_SECONDS


def latched(output, data):
    return on_the_chips(output, data).codes.ravel().tolist()


def test_black_comes_first_and_last_and_each_frame_is_counted(board):
    board.load({"reverse": True, "pixels": 2})
    for channels in (b"abcdef", b"ghijkl"):
        board.show(channels)
        board.spi.wait_for(channels[3:] + channels[:3])
    strand = board.strand
    wait_for(lambda: strand.frames == 3)
    board.wait_until_idle()
    assert strand.shown.frame.channels == b"ghijkl\0" and strand.shown.rendered.codes.ravel().tolist() == [*b"jklghi"]
    assert (strand.skipped, strand.refreshes, sum(strand.latency_counts)) == (0, 0, 2) and strand.latency_sum > 0
    board.stop()
    assert board.spi.frames == [bytes(6), b"defabc", b"jklghi", bytes(6)]


@pytest.mark.parametrize(
    ("level", "master", "budget", "expected"),
    [
        (1.0, 1.0, 40, [255, 10, 0]),
        (0.4, 1.0, 40, [102, 4, 0]),
        (np.array([0.4, 1, 1, 1]), 1.0, 40, [102, 10, 0]),
        (1.0, 0.2, 40, [51, 2, 0]),
        (1.0, 1.0, 11.4, [127, 5, 0]),
    ],
)
def test_the_native_path_needs_no_python_for_a_frame(board, monkeypatch, level, master, budget, expected):
    board.bank.set_master(master, 0)
    board.load({"gamma": 2, "max_current_ma": budget})
    board.show(bytes(3))  # a config's first frame settles the writer
    wait_for(lambda: board.strand.frames == 2)
    written, write = [], SpiDevice.write
    monkeypatch.setattr(SpiDevice, "write", lambda self, wires: written.append(wires) or write(self, wires))
    board.show([255, 51, 0], level=level)
    board.spi.wait_for(expected)
    assert len(written) == (native.PATH == "python")


def test_fading_dimmed_and_ordinary_frames_follow_each_other(board):
    board.load({"max_current_ma": 31})  # 1 mA idle, and 20 mA for each colour
    steps = [
        ([200, 100, 0], 1.0, [200, 100, 0]),
        ([200, 100, 0], 0.5, [100, 50, 0]),
        ([255, 255, 255], 1.0, [127, 127, 127]),
        ([8, 8, 8], 1.0, [8, 8, 8]),
        ([200, 100, 40], np.array([1, 0.5, 0, 1]), [200, 50, 0]),
        ([200, 100, 0], 0.0, [0, 0, 0]),
    ]
    for channels, level, expected in steps:
        board.show(channels, level=level)
        board.spi.wait_for(expected)
        wait_for(lambda expected=expected: board.strand.shown.rendered.codes.ravel().tolist() == expected)
    assert len(board.spi.frames) == 1 + len(steps)


@pytest.mark.parametrize("levels", [(1.0, 0.5), (0.5, 1.0)])
def test_a_slow_strip_skips_to_the_newest_frame_and_delays_no_other(board, levels):
    board.load({}, {"name": "well", "device": "/dev/spidev1.0"})
    board.show(b"123")  # after which the writer has nothing left of the load to do
    board.spi.wait_for(b"123")
    board.wait_until_idle()
    stalls = board.strand.stalls
    with board.spi.hanging():
        board.show(b"abc")
        board.wait_until_busy()
        for n, level in enumerate(levels * 3, 1):
            board.show([10 * n] * 3, level=level)
            board.show([n] * 3, "well")
            board["spidev1.0"].wait_for([n] * 3)
        board.wait_until_idle("well")
        later = time.monotonic() + 2
        assert list(board.bank.faults(later)) == ["strip"] and "hangs in a transfer" in board.strand.fault(later)
    board.spi.wait_for(last := bytes([int(60 * levels[1])] * 3))
    assert board.spi.frames == [bytes(3), b"123", b"abc", last]
    assert (board.strand.skipped, board.strand.stalls) == (5, stalls + 1)
    wait_for(lambda: not board.bank.faults(time.monotonic() + 100))


def test_a_held_picture_is_written_again_every_second(board, monkeypatch):
    monkeypatch.setattr(strip_module, "HOLD_SECONDS", HOLD_SECONDS)
    board.load({})
    before = time.monotonic()
    board.show(b"abc")
    wait_for(lambda: board.spi.frames[-2:] == [b"abc", b"abc"] and board.strand.refreshes)
    assert time.monotonic() - before >= HOLD_SECONDS == 1 and board.strand.frames == 2


def test_a_chip_that_needs_it_is_kept_alive_sooner(board):
    board.load({"chip": "tm1814"})
    board.show(b"abcd")
    wait_for(lambda: board.strand.refreshes and len(board.spi.frames) > 2)
    assert latched(board.strand.strip.output, board.spi.frames[-1]) == list(b"dabc")


def test_a_chip_that_latches_on_a_pause_gets_one_between_frames(board, tmp_path):
    profile = tmp_path / "slow.toml"
    profile.write_text('order = "RGB"\nbits = 8\n[clocked]\nspeed_hz = 1000000\nlatch_us = 30000\n')
    board.load({"chip": str(profile)})
    board.show(b"abc")
    board.spi.wait_for(b"abc")
    before = time.monotonic()
    for n, level in enumerate([1.0, 1.0, 0.5, 1.0], 1):
        board.show([10 * n] * 3, level=level)
        board.spi.wait_for([int(10 * n * level)] * 3)
    assert time.monotonic() - before >= 3 * 0.03


def test_a_clocked_strip_goes_in_pieces_that_spidev_takes(board):
    board.spi.bufsiz = 5000
    board.load({"chip": "apa102", "pixels": 2000, "order": "RGB"})
    size = board.strand.strip.output.frame_bytes
    board.show(b"abc" * 2000)
    wait_for(lambda: len(b"".join(board.spi.frames)) == 2 * size)
    assert b"".join(board.spi.frames)[size:].strip(b"\0") == b"\xffabc" * 2000 and len(board.spi.frames) == 4


def test_a_device_that_vanishes_is_named_so_and_gets_its_picture_back(board):
    board.load({})
    board.spi.unplug()
    board.show(b"abc")
    wait_for(lambda: "was working and has vanished" in (board.strand.error or ""))
    assert "enable SPI" not in board.strand.error and board.strand.errors >= 1
    board.spi.refusal = None
    board.spi.wait_for(b"abc")
    wait_for(lambda: not board.strand.error)
    board.show(b"def")
    board.spi.wait_for(b"def")


@pytest.mark.parametrize(
    ("refusal", "words", "not_words"),
    [
        (errno.ENOENT, "does not exist", "vanished"),
        (errno.EACCES, "group", "DeviceAllow"),
        (errno.EPERM, "DeviceAllow=char-spi rw", "group"),
    ],
)
def test_a_device_that_cannot_be_opened_gets_the_right_remedy(board, refusal, words, not_words):
    board.spi.refusal = refusal
    with pytest.raises(UserError, match=words) as caught:
        board.load({})
    assert not_words not in str(caught.value)


def test_a_lack_of_memory_or_threads_is_a_message(board, monkeypatch):
    def refuse(thread, start=threading.Thread.start):
        if thread.name.startswith("output"):
            raise RuntimeError("can't start new thread")
        start(thread)

    with monkeypatch.context() as patch, pytest.raises(UserError, match='"strip": no thread can be started'):
        patch.setattr(threading.Thread, "start", refuse)
        board.load({})
    board.load({"shared_bus": True})  # which keeps its frames in Python
    with monkeypatch.context() as patch:
        patch.setattr(strip_module.Strip, "wire", mock.Mock(side_effect=MemoryError))
        board.show(b"bdf", level=0.5)
        wait_for(lambda: "out of memory" in (board.strand.error or ""))
    board.spi.wait_for(b"123")


def test_dither_keeps_writing_until_the_codes_are_whole(board):
    board.load({"dither": True, "brightness": 0.5})
    board.show([1, 0, 0])
    wait_for(lambda: len(board.spi.frames) > 8)
    assert sum(frame[0] for frame in board.spi.frames[1:9]) == 4


def test_smoothing_climbs_to_the_exact_value_and_a_stop_does_not_wait_for_it(board):
    board.load({"chip": "sk9818", "order": "RGB", "smooth_ms": 150})
    output = board.strand.strip.output
    board.show([1, 0, 255])
    wait_for(lambda: [latched(output, frame) for frame in board.spi.frames[-1:]] == [[257, 0, 65535]])
    board.stop()
    blues = [latched(output, frame)[2] for frame in board.spi.frames]
    assert blues[:-1] == sorted(blues[:-1]) and 0 < blues[1] < 65535 and blues[-2:] == [65535, 0]


def test_turns_go_in_the_order_of_asking():
    turns, order = Turns(), []

    def greedy(name):
        for count in range(5):
            turns.take()
            order.append(name)
            if count < 4:
                wait_for(lambda: turns._asked - turns._served == 2)  # until the other strip waits
            turns.pass_on()

    threads = [threading.Thread(target=greedy, args=[name]) for name in "ab"]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert [len(list(run)) for _, run in itertools.groupby(order)] == [1] * 10


def test_strips_on_a_shared_bus_wait_their_turn_and_the_stall_limit_counts_both(board):
    slow = {"name": "slow", "device": "/dev/spidev0.1", "shared_bus": True, "pixels": 2000, "speed_hz": 10_000}
    board.load({"shared_bus": True}, slow)  # whose frame takes 4.8 s
    with board["spidev0.1"].hanging():
        board.show(b"abc", "slow")
        wait_for(lambda: turns_on(0)._asked > turns_on(0)._served)
        board.show(b"def")
        board.wait_until_busy()
        now = time.monotonic()
        assert not board.strand.fault(now + 4.8) and "shared bus" in board.strand.fault(now + 7)
        assert board.spi.frames == [bytes(3)]
    board.spi.wait_for(b"def")


@pytest.mark.parametrize("pixels", [1, MAX_SIMULATED_LEDS + 1])
def test_a_virtual_strip_latches_its_frames(board, pixels):
    board.load({"device": "virtual", "chip": "ws2812b", "pixels": pixels})
    board.show(b"abc")
    wait_for(lambda: board.strand.frames == 2)
    assert board.strand.device.latched.codes[0].tolist() == list(b"bac")
