"""The master's level in the writers."""

import itertools

import pytest

from bridge.outputs.bank import Bank
from bridge.outputs.glide import Glide
from tests.support.process import wait_for
from tests.support.strips import on_the_chips


def test_a_glide_goes_on_from_where_it_is_and_the_same_goal_does_not_put_it_off():
    down = Glide(1, 1).towards(0, 2, now=10)
    assert [down.level(now) for now in (9, 10, 11, 12, 13)] == [1, 1, 0.5, 0, 0]
    assert down.towards(0, 2, now=11) == down and down.towards(0, 0, now=11).level(11) == 0
    assert [down.towards(1, 2, now=11).level(now) for now in (11, 12, 13)] == [0.5, 0.75, 1]


def test_it_comes_after_gamma_and_before_the_current_limit(board):
    """20 mA for each colour. At 0.2, the 40 mA of full yellow are 8, which the budget allows."""
    board.bank = Bank.empty(0.2)
    board.load({"gamma": 2, "max_current_ma": 1 + 10.1})
    board.show([255, 255, 0])
    board.spi.wait_for([51, 51, 0])
    board.show([255, 153, 0])
    board.spi.wait_for([51, 18, 0])
    board.bank.set_master(0.9, 0)
    board.show([255, 255, 0])
    board.spi.wait_for([64, 64, 0])
    assert max(map(max, board.spi.frames[:3])) == 51


def test_it_uses_a_16_bit_chips_whole_depth(board):
    board.load({"chip": "sk9818", "order": "RGB"})
    board.bank.set_master(0.01, 0)
    board.show([255, 1, 2])
    wait_for(lambda: board.strand.frames == 2 and any(board.strand.shown.frame.channels))
    assert board.strand.shown.rendered.codes.tolist() == [[655, 3, 5]]
    wait_for(lambda: board.spi.frames)
    wait_for(lambda: on_the_chips(board.strand.strip.output, board.spi.frames[-1]).codes.tolist() == [[655, 3, 5]])


@pytest.mark.parametrize("keys", [{}, {"smooth_ms": 20}], ids=str)
def test_a_still_picture_glides_down_and_up(board, keys):
    board.load(keys)
    board.show([200, 0, 0])
    board.spi.wait_for([200, 0, 0])
    for level, end in ((0, 0), (0.5, 100)):
        first = len(board.spi.frames)
        board.bank.set_master(level, 0.75)
        board.spi.wait_for([end, 0, 0])
        reds = [frame[0] for frame in board.spi.frames[first:]]
        assert reds == sorted(reds, reverse=not level) and len(set(reds)) > 1


def test_a_test_pattern_ignores_it(board):
    board.bank = Bank.empty(0)
    board.load({})
    for channels in (b"abc", b"def"):
        board.show(channels, past_master=True)
        board.spi.wait_for(channels)
    board.show(b"def")
    board.spi.wait_for(bytes(3))


def test_no_reload_flashes_even_if_the_level_changes_while_it_is_prepared(board):
    board.load({})
    added = {"name": "added", "device": "/dev/spidev1.0"}
    prepared = board.prepare({"reverse": True}, added)
    board.bank.set_master(0.5, 0)
    board.bank = prepared
    for name, device in (("strip", "spidev0.0"), ("added", "spidev1.0")):
        board.show([200] * 3, name)
        board[device].wait_for([100] * 3)
    assert set(itertools.chain(*(data for _, data in board.log))) == {0, 100}
