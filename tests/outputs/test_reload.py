"""What a reload does to the LEDs: no black frame, and none left lit that the new config no longer drives."""

import asyncio
import contextlib
import errno
import random

import pytest

from bridge.common.errors import StoppingError, UserError
from tests.chips.wire import bits_of
from tests.support.process import wait_for
from tests.support.strips import on_the_chips

WHITE = b"\xff" * 64
UNTRIMMED = {"chip": "sk6112mini-rg", "allow_overcurrent": True}
TRIMMED = UNTRIMMED | {"unverified_parameters": {"pwm_hz": 1180, "trim": 31}}
OTHER = {"name": "other", "device": "virtual"}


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
    old = board.strand.strip.output
    board.show(WHITE)
    wait_for(lambda: len(board.spi.frames) == 2)
    board.load({"chip": after[0], "pixels": after[1]})
    wait_for(lambda: board.strand.frames == 3)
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


def sk6112_story(board):
    """Each transfer as a word, and its LEDs. A command opens with a 20 us pulse, and a 1 is the longer of two."""
    story = []
    for data in board.spi.frames:
        highs = [len(run) for run in bits_of(data).split("0") if run]
        is_command = highs[0] > 20
        highs = highs[is_command:]
        has_ones = max(highs) > 1
        story.append(([["black", "lit"], ["no trim", "trim"]][is_command][has_ones], len(highs) // 24))
    return story


def light(board):
    board.show(WHITE)
    wait_for(lambda: board.strand.shown.frame.channels[0] and board.spi.frames and sk6112_story(board)[-1][0] == "lit")


def fail(board):
    board.spi.unplug()
    board.show(WHITE)
    wait_for(lambda: board.strand.error)


def test_a_stop_blanks_first_and_then_takes_the_trim_back(board):
    board.load(TRIMMED)
    light(board)
    board.stop()
    assert [word for word, _ in sk6112_story(board)] == ["trim", "black", "lit", "black", "no trim"]


@pytest.mark.parametrize(
    ("trim", "story"),
    [
        ({"r": 31, "g": 31}, ["lit", "trim", "lit"]),
        ({"r": 10}, ["trim", "lit"]),
        ({"g": 31}, ["no trim", "lit", "trim", "lit"]),
    ],
)
def test_no_picture_stands_at_a_trim_that_its_budget_did_not_count(board, trim, story):
    limited = UNTRIMMED | {"max_current_ma": 20}
    board.load(limited | {"unverified_parameters": {"pwm_hz": 1180, "trim": {"r": 31}}})
    light(board)
    board.load(limited | {"unverified_parameters": {"pwm_hz": 1180, "trim": trim}})
    wait_for(lambda: [word for word, _ in sk6112_story(board)[3:]] == story)


def test_leds_that_a_reload_cuts_off_lose_their_trim(board):
    board.load(TRIMMED | {"pixels": 5})
    light(board)
    board.load(TRIMMED | {"pixels": 2})
    wait_for(lambda: sk6112_story(board)[3:] == [("lit", 5), ("no trim", 5), ("trim", 2), ("lit", 2)])


@pytest.mark.parametrize("is_added_again", [False, True])
def test_an_output_that_is_removed_while_its_device_fails_is_blanked_and_untrimmed_later(
    board, monkeypatch, is_added_again
):
    board.load(TRIMMED | {"pixels": 5}, OTHER)
    light(board)
    fail(board)
    if is_added_again:
        monkeypatch.setattr("bridge.outputs.writer.RETRY_SECONDS", 60)
    board.load(OTHER)
    board.spi.refusal = None
    if is_added_again:
        board.load(UNTRIMMED, OTHER)
    wait_for(lambda: ("no trim", 5) in sk6112_story(board))
    assert sk6112_story(board)[3][1] == 5 and "trim" not in dict(sk6112_story(board)[3:])


def test_a_reload_that_is_abandoned_has_sent_no_trim(board):
    board.load(OTHER)
    asyncio.run(board.prepare(OTHER, TRIMMED).stop(keep=board.bank))
    assert sk6112_story(board) == [("black", 1)] * 2


def test_a_strip_that_is_shortened_twice_while_its_device_fails_is_blanked_once_it_works(board):
    board.load({"pixels": 4})
    board.show(WHITE)
    board.spi.wait_for(WHITE[:12])
    fail(board)
    board.load({"pixels": 3})
    board.load({"pixels": 1})
    board.spi.refusal = None
    board.spi.wait_for(WHITE[:3])
    assert board.spi.frames[-2] == WHITE[:3] + bytes(9)


def test_a_frame_for_a_strip_that_has_left_is_dropped(board):
    board.load({"pixels": 2})
    stale = board.bank.inbox("strip")
    board.load({"pixels": 2, "reverse": True})
    board.show(b"abcdef")
    stale.stage(b"ghijkl\0", 0.0)
    stale.commit()
    board.spi.wait_for(b"defabc")
    board.stop()
    assert set(board.spi.frames) == {bytes(6), b"defabc"}


def test_an_output_whose_bus_is_off_waits_and_lights_once_it_is_there(board):
    board["spidev4.0"].refusal = errno.ENOENT
    waiting = {"name": "waiting", "device": "/dev/spidev4.0"}
    with pytest.raises(UserError, match="adds dtoverlay=spi4"):
        board.load(waiting, board="pi4")
    board.load({}, waiting, board="pi4")
    assert board.bank.waiting() == [board.bank.faults(0)["waiting"]] and "not switched on" in board.bank.waiting()[0]
    board.show(b"abc", "waiting")
    board["spidev4.0"].refusal = None
    board["spidev4.0"].wait_for(b"abc")
    wait_for(lambda: not board.bank.waiting())


def test_a_lit_strip_is_not_given_up_for_a_missing_device_of_its_own_bus(board):
    board["spidev0.1"].refusal = errno.ENOENT
    board.load({}, board="pi4")
    with pytest.raises(UserError, match=r"spidev0\.1"):
        board.load({"device": "/dev/spidev0.1"}, board="pi4")
    board.show(b"abc")
    board.spi.wait_for(b"abc")


def test_a_stop_reaches_the_writers_of_a_prepared_reload_and_nothing_relights(board):
    board.load({})
    bank, prepared = board.bank, board.prepare({"gamma": 2}, {"name": "new", "device": "/dev/spidev1.0"})
    board.stop()
    board.bank = prepared
    board.show(WHITE)
    board.show(WHITE, "new")
    asyncio.run(bank.stop(keep=prepared))
    with pytest.raises(StoppingError):
        board.load({})
    board.stop()
    assert {data for _, data in board.log} == {bytes(3)} and len(board.log) == 4


@pytest.mark.parametrize("seed", range(4))
def test_reloads_guides_faults_and_the_master_in_any_order_keep_the_budget_and_end_dark(board, seed):
    """A WS2801 keeps its colour until a transfer reaches it. 255 codes are 20 mA, and the budget leaves under 40."""
    rng, leds = random.Random(seed), bytearray(3 * 12)

    def load():
        board.load({"pixels": rng.randint(1, 8), "max_current_ma": 40, "reverse": rng.random() < 0.5})

    def unplug():
        with contextlib.suppress(OSError):
            board.spi.unplug()

    steps = [
        load,
        unplug,
        lambda: setattr(board.spi, "refusal", None),
        lambda: board.show(rng.randbytes(24), level=rng.choice([1.0, 0.5])),
        lambda: board.bank.set_master(rng.random(), rng.choice([0, 0.02])),
        lambda: board.guide([[1, 1, 1]] * rng.randint(1, 12)),
        lambda: board.bank.end_guide(),
    ]
    load()
    for step in rng.choices(steps, [2, 1, 3, 4, 1, 1, 2], k=60):
        step()
    board.spi.refusal = None
    board.bank.end_guide()
    board.bank.set_master(1, 0)
    board.show([1] * 24)
    wait_for(lambda: [set(data) for data in board.spi.frames[-1:]] == [{1}] and not board.strand.error)
    board.stop()
    for data in board.spi.frames:
        leds[: len(data)] = data
        assert sum(leds) <= 510
    assert not any(leds)
