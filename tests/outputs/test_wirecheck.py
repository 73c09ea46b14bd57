"""The time that transfers take, against the plan."""

import time

import pytest

from bridge.outputs.wirecheck import wire_hint, wire_ratio
from tests.support.process import wait_for
from tests.support.rig import make_config, output


def hint_at(ratio, board="pi4", chip="ws2812b", pixels=300, device="/dev/spidev0.0", top=None, **keys):
    config = make_config(output(chip=chip, pixels=pixels, device=device, ddp={}, **keys), board=board, **top or {})
    (plan,) = config.outputs
    hint = wire_hint(plan, config.board, [ratio * plan.timing.seconds(plan.frame_bytes)] * 5)
    return hint and hint.text


def test_the_shortest_of_several_long_transfers_counts():
    """1,000 WS2801 take 24,000 clocks: 24 ms at 1 MHz."""
    long, short = (make_config(output(pixels=n, device="/dev/spidev0.0", ddp={})).outputs[0] for n in (1000, 10))
    assert wire_ratio(long, [0.5, 0.036, 0.04, 0.1, 0.037]) == pytest.approx(1.5)
    assert wire_ratio(long, [0.036]) is None and wire_ratio(short, [0.036] * 9) is None


def test_on_a_board_that_may_have_several_clocks_each_keeps_the_plan():
    """A request for 8 MHz gives 200 / 26 MHz from one parent, and 400 / 50 from another."""
    (plan,) = make_config(output(pixels=1000, speed_hz=8_000_000, device="/dev/spidev0.0", ddp={})).outputs
    assert [wire_ratio(plan, [24_000 / hz] * 5) for hz in (200e6 / 26, 8e6, 16e6)] == pytest.approx([1, 1, 0.5])


@pytest.mark.parametrize("ratio", [0.001, 0.49, 0.99, 1, 1.04])
def test_no_wire_and_a_wire_that_keeps_the_plan_draw_no_hint(ratio):
    assert hint_at(ratio) is None


def test_the_calls_own_time_is_not_held_against_a_short_strip():
    assert hint_at(1.15, pixels=50) is None


@pytest.mark.parametrize(
    ("ratio", "keys", "words"),
    [
        (500 / 200, {}, "core clock probably scales"),
        (400 / 250, {"board": "pi3"}, "core clock probably scales"),
        (4, {}, "Probably the clock that SPI is divided from is slower"),
        (2, {"board": "pi5"}, "spi_parent_hz, to about 10"),
        (0.625, {"board": "pi3", "top": {"spi_parent_hz": 250_000_000}}, "spi_parent_hz, to about 400000000"),
        (1.6, {"device": "/dev/spidev3.0"}, "Probably the controller leaves gaps"),
    ],
)
def test_pulses_outside_their_windows_draw_a_hint_with_the_likely_cause(ratio, keys, words):
    text = hint_at(ratio, **keys)
    assert words in text and f"{ratio:.2f} times" in text and "allowed: " in text


def test_a_clocked_chip_minds_only_a_clock_above_its_limit():
    assert hint_at(3, chip="ws2801", pixels=3000) is None and hint_at(0.6, chip="ws2801", pixels=3000) is None
    assert "30,000,000 at most" in hint_at(0.6, chip="sk9822-ec20", pixels=3000, speed_hz=25_000_000)


def test_a_new_strip_is_measured_anew(board):
    board.load({"pixels": 1000})
    for count in range(2, 7):
        board.show([count])
        wait_for(lambda count=count: board.strand.frames == count)
    assert board.bank.wire_ratio("strip") < 0.5 and not board.bank.hints(time.monotonic())
    board.load({"pixels": 2000})
    assert board.bank.wire_ratio("strip") is None
