"""What a reload does to the LEDs: no black frame, and none left lit that the new config no longer drives."""

import errno

import pytest

from bridge.common.errors import UserError
from tests.support.process import wait_for
from tests.support.strips import on_the_chips

WHITE = b"\xff" * 64


def lit_leds(output, data):
    return on_the_chips(output, data).codes.any(axis=1).tolist()


@pytest.mark.parametrize(
    ("before", "after", "kept"),
    [
        (("sk6803rg", 8), ("ws2812b", 2), 2),
        (("ws2801", 8), ("ws2801", 7), 7),
        (("sk6812-rgbw", 8), ("sk6812", 8), 6),
        (("sk9818", 8), ("ws2812b", 12), 6),
        (("ws2812b", 8), ("sk9818", 5), 5),
        (("apa102", 8), ("ws2812b", 4), 3),
        (("ws2812b", 8), ("sk6803rg", 8), 8),
    ],
)
def test_leds_beyond_the_new_strips_reach_are_blanked_in_the_old_chips_format(board, before, after, kept):
    board.load({"chip": before[0], "pixels": before[1]})
    old = board.feed.strip.output
    board.show(WHITE)
    wait_for(lambda: len(board.spi.frames) == 2)
    board.load({"chip": after[0], "pixels": after[1]})
    wait_for(lambda: board.feed.frames == 3)
    new = board.bank.strips["strip"].output
    board.stop()
    *_, last_of_old, first_of_new, _ = board.spi.frames
    assert lit_leds(old, last_of_old[: old.frame_bytes]) == [True] * kept + [False] * (8 - kept)
    assert all(lit_leds(new, first_of_new))


@pytest.mark.parametrize("name", ["strip", "renamed"])
def test_a_move_to_another_chip_select_of_the_bus_never_darkens_the_strip(board, name):
    board.load({})
    board.show(b"abc")
    board.spi.wait_for(b"abc")
    board._channels[name] = b"abc"
    board.load({"name": name, "device": "/dev/spidev0.1"})
    board["spidev0.1"].wait_for(b"abc")
    board.stop()
    assert board.log[1:] == [("spidev0.0", b"abc"), ("spidev0.1", b"abc"), ("spidev0.1", bytes(3))]


def test_a_move_to_a_chip_select_that_is_missing_is_refused(board):
    board.load({})
    board["spidev0.1"].refusal = errno.ENOENT
    with pytest.raises(UserError, match=r"spidev0\.1 does not exist"):
        board.load({"device": "/dev/spidev0.1"})
    board.show(b"abc")
    board.spi.wait_for(b"abc")


@pytest.mark.parametrize(("device", "shared"), [("spidev1.0", False), ("spidev0.1", True)])
def test_a_move_to_other_leds_blanks_the_old_ones(board, device, shared):
    board.load({"shared_bus": shared})
    board.show(b"abc")
    board.spi.wait_for(b"abc")
    board.load({"device": f"/dev/{device}", "shared_bus": shared})
    board[device].wait_for(b"abc")
    assert board.spi.frames[-1] == bytes(3)


def test_a_new_clock_or_mode_opens_the_device_again_and_a_new_mapping_does_not(board):
    board.load({"pixels": 2})
    board.show(b"abcdef")
    board.spi.wait_for(b"abcdef")
    for count, keys in enumerate([{"reverse": True}, {"spi_mode": 3}, {"speed_hz": 2_000_000}], 3):
        board.load({"pixels": 2} | keys)
        wait_for(lambda count=count: len(board.spi.frames) == count)
    assert board.spi.opened == [(1_000_000, 0), (1_000_000, 3), (2_000_000, 0)]
    assert board.spi.frames[1:] == [b"abcdef", b"defabc", b"abcdef", b"abcdef"]


def test_each_frame_is_written_for_the_strip_that_it_was_meant_for(board):
    board.load({"pixels": 2})
    for reverse in [True, False] * 3:
        board.load({"pixels": 2, "reverse": reverse})
        for channels in (b"abcdef", b"ghijkl"):
            board.show(channels)
            board.spi.wait_for(channels[3:] + channels[:3] if reverse else channels)


def test_a_frame_too_long_for_spidev_is_refused_and_the_show_goes_on(board):
    board.spi.bufsiz = 5000
    board.load({})
    with pytest.raises(UserError, match="cannot take a frame of 6000 bytes"):
        board.load({"pixels": 2000})
    board.show(b"abc")
    board.spi.wait_for(b"abc")


def test_only_changed_outputs_are_compiled_again(board):
    other = {"name": "other", "device": "virtual"}
    board.load({}, other)
    strips = board.bank.strips
    board.load({}, other | {"gamma": 2})
    assert [board.bank.strips[name] is strips[name] for name in strips] == [True, False]


def test_a_reload_that_drops_the_trim_takes_the_extra_current_back(board):
    chip = {"chip": "sk6112mini-rg", "allow_overcurrent": True}
    board.load(chip | {"unverified_parameters": {"pwm_hz": 1180}})
    wait_for(lambda: len(board.spi.frames) == 2)
    for count, keys in [(4, {"unverified_parameters": {"pwm_hz": 1180, "trim": 31}}), (6, {})]:
        board.load(chip | keys)
        wait_for(lambda count=count: len(board.spi.frames) == count)
    untrimmed, trimmed, last = board.spi.frames[::2]
    assert last == untrimmed != trimmed
