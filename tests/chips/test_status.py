"""The status request and its answer, on a simulated chain."""

import random

import pytest

from bridge.boards import BOARDS
from bridge.chips.catalogue import load_profile
from bridge.chips.status import Chain, StatusQuery
from bridge.common.errors import UserError
from tests.chips.chain import answer, is_request, on_miso
from tests.chips.wire import MHZ, bits_of, bytes_of

SK6112 = load_profile("sk6112mini-rg")
QUERY = StatusQuery(SK6112, BOARDS["generic"].clock, 4096)


def heard(pulses, **options):
    return on_miso(QUERY.request, MHZ, pulses, **options)


def complaint(data):
    with pytest.raises(UserError) as caught:
        QUERY.decode(data)
    return str(caught.value)


def test_the_request():
    assert bits_of(QUERY.request).strip("0") == "1" * 20 + "0" * 10 + "1" * 50
    assert len(QUERY.request) == 4096


@pytest.mark.parametrize("board", BOARDS)
def test_the_request_holds_on_every_board(board):
    query = StatusQuery(SK6112, BOARDS[board].clock, 4096)
    assert all(is_request(query.request, hz) for hz in BOARDS[board].clock.actual_hz(query.speed_hz))


@pytest.mark.parametrize("pace", [0.8, 0.83, 0.9, 1, 1.1, 1.17, 1.2])
@pytest.mark.parametrize("ma", [5, 12])
def test_a_slow_or_fast_chain(ma, pace):
    for leds in (1, 2, 60, 330):
        for phase in (0, 0.5, 0.99):
            assert QUERY.decode(heard(answer([ma] * leds, lambda: pace), phase=phase)) == Chain((ma,) * leds, True)


def test_a_mixed_chain_in_which_every_time_is_off_by_its_own_share():
    rng = random.Random(4)
    for _ in range(50):
        classes = tuple(rng.choices([5, 12], k=rng.randint(1, 300)))
        pulses = answer(classes, lambda: rng.choice([0.8, 1.2, rng.uniform(0.8, 1.2)]))
        assert QUERY.decode(heard(pulses, echo=rng.random() < 0.5, phase=rng.random())) == Chain(classes, True)


def test_the_later_answer_that_was_seen_on_a_related_chip():
    assert QUERY.decode(heard([(20, 20), (100, 20)])) == Chain((12, 12), True)


def test_an_echo_that_lags_and_a_line_that_idles_high():
    late = "1" * 3 + bits_of(heard(answer([12] * 3)))[1:-2]
    assert QUERY.decode(bytes_of(late)) == Chain((12,) * 3, True)


def test_a_count_is_never_called_complete_unless_it_is():
    query, verdicts = StatusQuery(SK6112, BOARDS["generic"].clock, 256), set()
    for leds in range(14, 30):
        for percent in range(80, 121):
            pulses = answer([12] * leds, lambda percent=percent: percent / 100)
            chain = query.decode(on_miso(query.request, MHZ, pulses))
            assert set(chain.classes_ma) == {12}, "a pulse that was cut short is no 5 mA LED"
            assert len(chain.classes_ma) == leds if chain.complete else len(chain.classes_ma) <= leds
            verdicts.add(chain.complete)
    assert verdicts == {True, False}


def test_a_silent_line():
    assert complaint(bytes(4096)).startswith("no answer: MISO stayed low")


def test_an_echo_is_no_answer():
    assert complaint(QUERY.request).startswith("no answer: MISO heard only the request itself")
    assert complaint(bytes_of("00" + bits_of(QUERY.request)[:-2])).startswith("no answer")


@pytest.mark.parametrize("good_bytes", [0, 44, 2000])
def test_a_line_that_sticks_high(good_bytes):
    data = heard(answer([12] * 10))[:good_bytes].ljust(4096, b"\xff")
    assert complaint(data).startswith("MISO is stuck high")


@pytest.mark.parametrize(
    ("pulses", "message"),
    [
        ([(-200, 5), (10, 20)], "MISO went high before the request"),
        ([(-5, 25)], "the first pulse starts -50 us after the request"),
        ([(150, 20)], "the first pulse starts 150 us after the request"),
        ([(10, 20), (50, 1), (90, 20)], "pulse 2 starts 40 us after the one before, not about 80 us"),
        ([(10, 20), (170, 20)], "pulse 2 starts 160 us after the one before"),
        ([(10, 20), (20_000, 20)], "pulse 2 starts 19990 us after the one before"),
        ([(10, 20), (90, 2)], "pulse 2 lasts 2 us, not about 10 or 20 us"),
        ([(10, 14)], "pulse 1 lasts 14 us"),
        ([(10, 40)], "pulse 1 lasts 40 us"),
    ],
)
def test_a_pulse_that_no_led_sent(pulses, message):
    assert complaint(heard(pulses)).startswith(message)


def test_noise_is_never_counted():
    rng, clean = random.Random(5), bits_of(heard(answer([12] * 50)))
    for _ in range(30):
        assert "noisy" in complaint(rng.randbytes(4095) + b"\0")
    for _ in range(200):
        place = rng.randrange(5000)
        glitched = clean[:place] + "10"[int(clean[place])] + clean[place + 1 :]
        try:
            assert QUERY.decode(bytes_of(glitched)) == Chain((12,) * 50, True)
        except UserError as error:
            assert "noisy" in str(error)


def test_everything_comes_from_the_profile(tmp_path):
    (tmp_path / "other.toml").write_text(
        'extends = "sk6112mini-rg"\n[status]\nrequest_us = [40]\nreply_us = [20, 40, 80]\nreply_ma = [1, 2, 3]\n'
        "slot_us = 200\nsilence_us = 400\n"
    )
    query = StatusQuery(load_profile("other.toml", tmp_path), BOARDS["pi4"].clock, 128)
    assert query.speed_hz == 500_000
    request = bits_of(query.request).rstrip("0")
    assert request.lstrip("0") == "1" * 20
    line = request + "".join(("0" * 5 + "1" * samples).ljust(100, "0") for samples in (40, 10, 20))
    assert query.decode(bytes_of(line.ljust(1024, "0"))) == Chain((3, 1, 2), True)


def test_a_transfer_too_short_for_one_answer():
    with pytest.raises(UserError, match=r"asking one sk6112mini-rg takes \d+ bytes, but a transfer holds 64"):
        StatusQuery(SK6112, BOARDS["generic"].clock, 64)
