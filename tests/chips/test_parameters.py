"""SK6112's parameter mode, as cpldcpu/Gen2-Addressable-RGB describes it."""

import random

import pytest

from bridge.boards import BOARDS
from bridge.common.errors import UserError
from tests.chips.wire import bits_of, bytes_of, flipped, modulated, pulses_ns, send, spelled, strip_of
from tests.support.packets import ddp
from tests.support.process import Bridge, wait_for
from tests.support.rig import output

CHIP = "sk6112mini-rg"


def command(board="generic", inverter=False, **wanted):
    strip = strip_of(CHIP, 2, board, unverified_parameters=wanted, allow_overcurrent=True, inverter=inverter)
    parameters = strip.output.parameters
    return strip.encoder.encode_parameters(parameters.pwm_code, parameters.trims), strip.output.timing


@pytest.mark.parametrize(
    ("wanted", "word"),
    [
        ({"pwm_hz": 1180}, "000000"),
        ({"pwm_hz": 2350}, "400000"),
        ({"pwm_hz": 9430, "trim": {"r": 1, "g": 2, "b": 31}}, "82011f"),
        ({"pwm_hz": 18900, "trim": 31}, "df1f1f"),
    ],
)
def test_exact_bytes(wanted, word):
    data, timing = command(**wanted)
    assert timing.actual_hz == (3_125_000,)  # so 20 us are 62 bits, and 300 us are 938
    words = bits_of(modulated(spelled(word) * 2, "1000/1110"))
    assert data.strip(b"\0") == bytes_of("1" * 62 + "0" * 938 + words)


@pytest.mark.parametrize("board", BOARDS)
def test_the_opening_pulse_lies_between_resets(board):
    data, timing = command(board, pwm_hz=2350)
    for clock_hz in timing.actual_hz:
        (high, low), *words = pulses_ns(data, clock_hz)
        assert bits_of(data).index("1") / clock_hz > 250e-6
        assert 15_000 < high < 25_000
        assert low == pytest.approx(300_000, rel=0.05)
        assert len(words) == 48
        assert words[-1][1] > 250_000


def test_an_inverter_flips_the_command_too():
    assert command(inverter=True, pwm_hz=2350)[0] == flipped(command(pwm_hz=2350)[0])


def test_trim_needs_allow_overcurrent():
    with pytest.raises(UserError, match="trim raises the current"):
        strip_of(CHIP, 1, unverified_parameters={"pwm_hz": 1180, "trim": {"b": 1}})


@pytest.mark.parametrize("board", BOARDS)
def test_no_frame_resembles_a_command(board):
    """Both commands open with a high of 15 us or more. A frame starts and ends low, so two cannot join into one."""
    rng, strip = random.Random(3), strip_of(CHIP, 30, board)
    for channels in (bytes(90), b"\xff" * 90, *(rng.randbytes(90) for _ in range(5))):
        data = send(strip, channels)
        assert data[0] == data[-1] == 0
        assert max(high for high, _ in pulses_ns(data, strip.output.timing.actual_hz[0])) <= 1000


@pytest.mark.parametrize(("keys", "commands"), [({}, 0), ({"unverified_parameters": {"pwm_hz": 18900}}, 1)])
def test_the_service_sends_the_command_only_when_asked(tmp_path, keys, commands):
    with Bridge(tmp_path, output(chip=CHIP, device="spidev0.0", ddp={}, **keys), board="generic") as bridge:
        bridge.send("ddp", ddp(0, b"abc"))
        wait_for(lambda: len(bridge.frames()) == commands + 2)
    has_long_pulse = [b"\xff" * 5 in frame for frame in bridge.frames()]
    # Black, the frame, black again, and then the parameters are taken back.
    assert has_long_pulse == [True] * commands + [False] * 3 + [True] * commands
