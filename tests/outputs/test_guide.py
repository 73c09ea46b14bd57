"""A guide's picture goes past the mapping, and leaves nothing behind."""

import pytest

from bridge.common.errors import UserError
from bridge.outputs import writer
from bridge.outputs.guide import compile_guide
from tests.support.process import wait_for
from tests.support.strips import on_the_chips

RED, DARK = [1, 0, 0], [0, 0, 0]


def test_it_passes_mapping_colour_and_master_and_the_newest_frame_returns(board):
    board.load({"pixels": 2, "reverse": True, "order": "BGR", "gamma": 2})
    board.bank.set_master(0, 0)
    board.guide([[0.2, 0, 0]])
    board.spi.wait_for([51, 0, 0, 0, 0, 0])
    board.show([255, 0, 0, 0, 255, 0])
    board.bank.set_master(1, 0)
    board.bank.end_guide()
    board.spi.wait_for(last := [0, 255, 0, 0, 0, 255])
    assert set(board.spi.frames) == {bytes(6), bytes([51, 0, 0, 0, 0, 0]), bytes(last)}


def test_its_end_uncovers_no_frame_that_was_replaced_while_the_writer_was_busy(board, monkeypatch):
    def compile_during_a_takeover(output, picture):
        board.show(b"def")
        board.bank.end_guide()
        return compile_guide(output, picture)

    board.load({})
    board.show(b"abc")
    board.spi.wait_for(b"abc")
    board.guide([RED])
    board.spi.wait_for([255, 0, 0])
    monkeypatch.setattr(writer, "compile_guide", compile_during_a_takeover)
    board.guide([RED])
    board.spi.wait_for(b"def")
    assert board.spi.frames == [bytes(3), b"abc", bytes([255, 0, 0]), b"def"]


def test_a_frame_that_is_replaced_between_two_jobs_is_counted_as_skipped(board, monkeypatch):
    def compile_during_a_show(output, picture):
        board.show(waiting.pop(0))
        if waiting:
            seat.writer.show_guide(seat.strand, picture)
        else:
            board.bank.end_guide()
        return compile_guide(output, picture)

    board.load({})
    seat, waiting = board.bank._seats["strip"], [b"abc", b"def"]
    monkeypatch.setattr(writer, "compile_guide", compile_during_a_show)
    board.guide([RED])
    board.spi.wait_for(b"def")
    assert board.spi.frames == [bytes(3), b"def"] and board.strand.skipped == 1


@pytest.mark.parametrize("ending", ["end", "shorter", "stop"])
def test_leds_past_the_strip_go_dark_after_it(board, ending):
    board.load({})
    board.guide([DARK, DARK, RED])
    board.spi.wait_for([*DARK, *DARK, 255, 0, 0])
    {"end": board.bank.end_guide, "shorter": lambda: board.guide([DARK]), "stop": board.stop}[ending]()
    wait_for(lambda: bytes(9) in board.spi.frames)


def test_it_keeps_the_current_limit_also_a_new_one_and_outlasts_a_reload(board):
    board.load({"max_current_ma": 2 + 20.1})
    board.show([1, 2, 3])
    board.guide([RED, RED])
    board.spi.wait_for([128, 0, 0] * 2)
    first = len(board.spi.frames)
    board.load({"max_current_ma": 2 + 10.1})
    board.spi.wait_for([64, 0, 0] * 2)
    assert set(board.spi.frames[first:]) == {bytes([64, 0, 0] * 2)}


def test_a_guide_on_another_output_replaces_it(board):
    board.load({}, {"name": "other", "device": "/dev/spidev1.0"})
    board.show(b"abc")
    board.guide([RED])
    board.spi.wait_for([255, 0, 0])
    board.guide([RED], "other")
    board.spi.wait_for(b"abc")
    board["spidev1.0"].wait_for([255, 0, 0])


@pytest.mark.parametrize(
    ("keys", "picture", "words"),
    [
        ({}, [RED] * 2000, "cannot take a frame of 6000 bytes"),
        ({"max_current_ma": 10}, [RED] * 10, "use up max_current_ma"),
        ({}, [[1, 0, 0, 0]], "has 3 colours"),
    ],
)
def test_one_that_cannot_be_shown_is_refused_and_the_show_goes_on(board, keys, picture, words):
    board.spi.bufsiz = 5000
    board.load(keys)
    with pytest.raises(UserError, match=words):
        board.guide(picture)
    board.show([1, 2, 3])
    board.spi.wait_for([1, 2, 3])
    assert board.strand.errors == 0


def test_it_moves_no_trim_and_counts_each_where_it_is(board):
    """Red is the second colour of the first LED and the first of the second. Trimmed, it draws 24 mA, and not 12."""
    keys = {"chip": "sk6112mini-rg", "allow_overcurrent": True, "max_current_ma": 2 * 1.2 + 18.05}
    keys |= {"unverified_parameters": {"pwm_hz": 1180, "trim": {"r": 31}}}
    board.load(keys | {"segment": [{"pixels": 1}, {"pixels": 1, "order": "RGB"}]})
    board.guide([RED, RED])
    wait_for(lambda: len(board.spi.frames) == 3)
    board.bank.end_guide()
    wait_for(lambda: len(board.spi.frames) == 4)
    _command, black, guide, after = board.spi.frames
    assert on_the_chips(board.strand.strip.output, guide).codes.tolist() == [[127, 0, 0]] * 2 and after == black
