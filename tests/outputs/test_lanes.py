"""Lanes on a stand-in card, read back by the simulator."""

import errno
import random
import time

import pytest

from bridge.common.errors import UserError
from tests.card.fake import levels, read_lane
from tests.support.process import wait_for


def lane(gpio, pixels=2, **keys):
    return {"name": f"L{gpio}", "device": f"dpi:{gpio}", "chip": "ws2812b", "order": "RGB", "pixels": pixels} | keys


def load(board, *tables):
    board.load(*tables, board="pi4")
    return {output.lane: output for output in (strip.output for strip in board.bank.strips.values())}


def read(picture, output, leds=None):
    """The codes in a row, or None if the lane is silent. What the line gap does to a low is the solver's affair."""
    if not levels(picture, output.lane_mode, output.lane).any():
        return None
    latched = read_lane(picture, output.lane_mode, output.lane, output.profile, leds or output.leds, gap=0)
    return latched.codes.ravel().tolist()


def show(board, **channels):
    """Returns the first picture that has them."""
    strands = board.bank.strands
    frames = {name: board.frame(each, name) for name, each in channels.items()}
    board.bank.show(frames)
    wait_for(lambda: all(strands[name].shown and strands[name].shown.frame == frames[name] for name in frames))
    return board.cards[-1].pictures[-1]


def test_24_lanes_of_different_lengths_and_chips_change_in_one_picture(board):
    rng, chips = random.Random(1), ["ws2812b", "sk6803rg", "ws2811", "sk9818"]
    outputs = load(board, *(lane(gpio, gpio, chip=chips[gpio % 4]) for gpio in range(4, 28)))
    sent = {output.name: rng.randbytes(3 * output.leds) for output in outputs.values()}
    show(board, **sent)
    board.stop()
    (card,) = board.cards
    first, lit, last = card.pictures
    for output in outputs.values():
        assert read(first, output) == read(last, output) == [0] * 3 * output.leds
        assert read(lit, output) == [value * (257 if output.profile.bits == 16 else 1) for value in sent[output.name]]
    assert card.closed and not (lit >> 24).any()


def test_each_lane_has_its_own_mapping_budget_and_counters_under_one_master(board):
    segments = [{"pixels": 2, "reverse": True}, {"pixels": 1, "order": "BGR", "gamma": 2}]
    mapped = {key: value for key, value in lane(4, segment=segments).items() if key != "pixels"}
    outputs = load(board, mapped, lane(5, 1, max_current_ma=5), lane(6, 1, chip="sk6812-rgbw", order="RGBW"))
    board.bank.set_master(0.5, 0)
    picture = show(board, L4=[2, 4, 6, 8, 10, 12, 102, 0, 0], L5=[255] * 3)
    assert read(picture, outputs[4]) == [4, 5, 6, 1, 2, 3, 0, 0, 20] and read(picture, outputs[6]) == [0] * 4
    limited = board.bank.strands["L5"].shown
    assert read(picture, outputs[5]) == limited.rendered.codes.ravel().tolist()
    assert 4.7 < limited.strip.renderer.current_ma(limited.rendered) <= 5
    assert read(show(board, L6=[2, 4, 6, 8]), outputs[4]) == read(picture, outputs[4])
    show(board, L6=[2, 4, 6, 10])
    wait_for(lambda: [strand.frames for strand in board.bank.strands.values()] == [2, 2, 3])


def test_one_lane_dithers_and_another_is_smoothed_while_a_third_stands_still(board):
    outputs = load(board, lane(4, 1, dither=True, brightness=0.5), lane(5, 1, smooth_ms=60), lane(6, 1))
    show(board, L6=[7, 8, 9], L4=[1, 0, 0], L5=[200, 0, 0])
    pictures = board.cards[0].pictures
    wait_for(lambda: len(pictures) > 9 and read(pictures[-1], outputs[5]) == [200, 0, 0])
    dithered, smoothed, still = ([read(each, outputs[gpio])[0] for each in pictures[1:9]] for gpio in (4, 5, 6))
    assert sum(dithered) == 4 and smoothed == sorted(smoothed) and 0 < smoothed[0] < 200 and set(still) == {7}


@pytest.mark.parametrize("longest", [3, 400], ids=["same mode", "smaller mode"])
def test_a_reload_blanks_a_lane_that_it_removes_and_the_tail_of_one_that_it_shortens(board, longest):
    old = load(board, lane(4), lane(5, longest), lane(6))
    show(board, L4=b"abcdef", L5=b"x" * 3 * longest, L6=b"ghijkl")
    first = len(board.cards[0].pictures)
    new = load(board, lane(5, 1), lane(6))
    assert len(board.cards) == 1 + (longest == 400)
    parting = board.cards[0].pictures[first]
    assert read(parting, old[4]) == [0] * 6 and read(parting, old[5]) == [*b"xxx"] + [0] * 3 * (longest - 1)
    assert read(parting, old[6]) is None
    picture = show(board, L6=b"GHIJKL")
    assert [read(picture, new[5]), read(picture, new[6])] == [[*b"xxx"], [*b"GHIJKL"]]
    assert not levels(picture, new[5].lane_mode, 4).any()


def test_a_larger_mode_is_set_once_and_shows_no_black(board):
    load(board, lane(4))
    show(board, L4=b"abcdef")
    outputs = load(board, lane(4), lane(5, 400))
    # Until its first frame a lane may be silent, and its LEDs then keep their picture.
    sent = wait_for(lambda: [codes for each in board.cards[-1].pictures if (codes := read(each, outputs[4]))])
    assert len(board.cards) == 2 and len(board.cards[0].pictures) == 2 and sent[0] == [*b"abcdef"]


def test_a_mode_that_the_card_refuses_fails_the_reload_and_the_show_goes_on(board):
    outputs = load(board, lane(4))
    board.card_refusal = lambda mode: mode != outputs[4].lane_mode and OSError(errno.EINVAL, "it refuses that picture")
    with pytest.raises(UserError, match="lanes: it refuses that picture"):
        load(board, lane(4, 400))
    assert read(show(board, L4=b"abcdef"), outputs[4]) == [*b"abcdef"]


def test_moving_an_output_from_a_lane_to_a_bus_blanks_the_lane_and_closes_the_card(board):
    outputs = load(board, lane(4))
    show(board, L4=b"abcdef")
    load(board, {"name": "L4", "pixels": 2})
    board.spi.wait_for(b"abcdef")
    assert board.cards[0].closed and read(board.cards[0].pictures[-1], outputs[4]) == [0] * 6


def test_a_guide_lights_one_lane_past_its_end_as_far_as_the_mode_has_room(board):
    outputs = load(board, lane(4, 1), lane(5, 1))
    show(board, L4=b"abc", L5=b"def")
    pictures = board.cards[0].pictures
    board.guide([[0, 0, 0], [1, 0, 0]], "L4")
    wait_for(lambda: len(pictures) == 3)
    assert read(pictures[2], outputs[4], 2) == [0, 0, 0, 255, 0, 0] and read(pictures[2], outputs[5]) == [*b"def"]
    board.bank.end_guide()
    wait_for(lambda: len(pictures) == 5)
    assert read(pictures[3], outputs[4], 2) == [0] * 6 and read(pictures[4], outputs[4]) == [*b"abc"]
    with pytest.raises(UserError, match="have room for"):
        board.guide([[1, 0, 0]] * 5000, "L4")


def test_a_card_that_fails_is_every_lanes_fault_until_the_picture_returns(board):
    outputs = load(board, lane(4, 1), lane(5, 1))
    board.cards[0].failure = error = OSError(errno.ETIMEDOUT, "it has stopped")
    board.card_refusal = lambda mode: error
    board.show(b"abc", "L4")
    wait_for(lambda: board.bank.faults(time.monotonic()) == dict.fromkeys(["L4", "L5"], "lanes: it has stopped"))
    board.card_refusal = lambda mode: None
    wait_for(lambda: not board.bank.faults(time.monotonic()))
    assert read(board.cards[-1].pictures[-1], outputs[4]) == [*b"abc"]


def test_a_lane_whose_pin_is_off_waits_for_a_reboot_and_the_others_are_lit(board):
    board.pins = {4}
    outputs = load(board, lane(4), lane(5))
    (text,) = board.bank.waiting()
    assert '"L5"' in text and "dtoverlay=pixelbridge-lanes" in text and list(board.bank.faults(0)) == ["L5"]
    assert read(show(board, L4=b"abcdef"), outputs[4]) == [*b"abcdef"]


def test_the_wire_ratio_is_the_cards_period_against_the_modes(board):
    load(board, lane(4))
    board.cards[0].measured_period *= 0.99
    for value in range(5):
        show(board, L4=[value] * 6)
    assert wait_for(lambda: board.bank.wire_ratio("L4")) == pytest.approx(0.99) and not board.bank.hints(0)
