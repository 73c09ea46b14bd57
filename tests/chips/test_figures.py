"""The profiles' figures and the pulses on the wire, against tables copied from their sources."""

from math import inf

import pytest

from bridge.chips.catalogue import chip_names, load_profile
from bridge.chips.profile import SingleWire
from bridge.common.errors import UserError
from tests.chips.wire import MHZ, PARENTS, even_clock, flipped, pulses_ns, send, strip_of


def around(*nominal_ns):
    return [(ns - 150, ns + 150) for ns in nominal_ns]


# T0H, T0L, T1H and T1L in nanoseconds, then the shortest period.
OPSCO = {
    "sk9814": ((210, 270), (430, 530), (430, 530), (210, 270), 1e9 / 1.3e6),
    "sk9818": ((200, 400), (800, inf), (800, 1000), (200, inf), 0),
    "sk6803rg": ((200, 400), (800, 20000), (650, 1000), (200, 20000), 1200),
    "sk6112mini-rg": ((200, 400), (800, inf), (650, 1000), (200, inf), 1200),
}
RESET_US = {"sk9814": 80, "sk9818": 200, "sk6803rg": 200, "sk6112mini-rg": 250}
WS2813 = ((220, 380), (580, 1600), (580, 1600), (220, 420), 1250)
WS2814 = ((220, 380), (580, 1000), (580, 1000), (580, 1000), 1250)
TM1814 = ((310, 410), (740, 1040), (650, 1000), (380, 680), 0)
WINDOWS = OPSCO | {
    "gs8208": ((250, 375), (750, 1125), (750, 1125), (250, 375), 1000),
    "sk6812": (*around(300, 900, 600, 600), 650),
    "sk6812-rgbw": (*around(300, 900, 600, 600), 650),
    "sm16703": (*around(300, 900, 900, 300), 0),
    "sm16825": (*around(400, 850, 800, 450), 0),
    "tm1814": TM1814,
    "tm1914": TM1814,
    "ucs1903": (*around(500, 2000, 2000, 500), 0),
    "ucs1903b": (*around(400, 900, 850, 450), 0),
    "ucs8903": (*around(400, 850, 800, 450), 0),
    "ucs8904": ((250, 550), (850, inf), (700, 1000), (400, inf), 0),
    "ws2805": WS2814,
    "ws2811": WS2813,
    "ws2811-400k": (*around(500, 2000, 1200, 1300), 0),
    "ws2812b": (*around(400, 850, 800, 450), 650),
    "ws2812b-v5": WS2814,
    "ws2813": WS2813,
    "ws2814": WS2814,
    "ws2815": WS2813,
    "ws2816": ((200, 320), (800, 1200), (520, 800), (480, 1000), 0),
}


def assert_inside(chip, data, clock_hz):
    t0h, t0l, t1h, t1l, shortest_period = WINDOWS[chip]
    pulses = set(pulses_ns(flipped(data) if chip.startswith("tm") else data, clock_hz)[:-1])
    zero, one = sorted(pulses)
    for width, (low, high) in zip((*zero, *one), (t0h, t0l, t1h, t1l), strict=True):
        assert low <= width <= high
    assert min(sum(zero), sum(one)) >= shortest_period


def test_every_single_wire_profile_has_its_windows_here():
    assert sorted(WINDOWS) == [name for name in chip_names() if isinstance(load_profile(name).wire, SingleWire)]


@pytest.mark.parametrize("chip", WINDOWS)
def test_the_profile_states_its_sources_windows(chip):
    wire = load_profile(chip).wire
    assert (wire.t0h, wire.t0l, wire.t1h, wire.t1l, wire.period.min) == WINDOWS[chip]


@pytest.mark.parametrize("parent", PARENTS)
@pytest.mark.parametrize("chip", WINDOWS)
def test_one_request_holds_on_every_common_parent(chip, parent):
    strip = strip_of(chip, 4)
    data, clock_hz = send(strip, range(0, 240, 20)), even_clock(parent, strip.output.timing.request_hz)
    assert_inside(chip, data, clock_hz)
    if chip in OPSCO:
        assert data[0] == 0
        assert pulses_ns(data, clock_hz)[-1][1] > RESET_US[chip] * 1000


@pytest.mark.parametrize(
    ("board", "parent_mhz"),
    [("pi0", 250), ("pi0", 400), ("pi1", 250), ("pi2", 250), ("pi3", 250), ("pi3", 400), ("pi4", 500), ("pi5", 200)],
)
def test_a_known_board_gets_a_request_for_its_own_parent(board, parent_mhz):
    for chip in WINDOWS:
        strip = strip_of(chip, 2, board)
        assert_inside(chip, send(strip, [0x5A] * 6), even_clock(parent_mhz * MHZ, strip.output.timing.request_hz))


@pytest.mark.parametrize("chip", sorted(set(WINDOWS) - {"sk9814"}))
def test_a_beaglebone_divides_48_mhz_by_any_number(chip):
    strip = strip_of(chip, 2, "beaglebone")
    divisor = next(n for n in range(1, 100) if 48 * MHZ / n <= strip.output.timing.request_hz)
    assert_inside(chip, send(strip, [0x5A] * 6), 48 * MHZ / divisor)


def test_sk9814_currents():
    levels_1_to_16 = [0.71, 1.07, 1.46, 1.81, 2.18, 2.55, 2.94, 3.3, 3.63, 3.98, 4.36, 4.74, 5.11, 5.48, 5.87, 6.24]
    levels_17_to_32 = [6.47, 6.83, 7.22, 7.6, 7.96, 8.34, 8.73, 9.08, 9.4, 9.77, 10.15, 10.54, 10.9, 11.27, 11.67, 12]
    assert load_profile("sk9814").gain.ma == levels_1_to_16 + levels_17_to_32


@pytest.mark.parametrize(
    ("chip", "ma"),
    [
        ("sk9818", [0.2 * (code + 1) for code in range(31)] + [6.5]),
        ("sk9822-ec20", [0.581 * code for code in range(31)] + [18]),
        ("tm1814", [6.5 + 0.5 * code for code in range(64)]),
    ],
)
def test_linear_currents(chip, ma):
    assert load_profile(chip).gain.ma == pytest.approx(ma)


@pytest.mark.parametrize(("chip", "default", "advised"), [("sk9814", 8, 11), ("sk9818", 23, 23), ("sk9822-ec20", 9, 9)])
def test_gain_stops_at_the_makers_advice(chip, default, advised):
    assert strip_of(chip, 1).output.gains == (default,) * 3
    assert strip_of(chip, 1, gain=advised).output.gains == (advised,) * 3
    with pytest.raises(UserError, match="above the advised maximum"):
        strip_of(chip, 1, gain=advised + 1)


def test_tm1814_is_refreshed_before_its_demo_starts():
    assert load_profile("tm1814").keep_alive_ms < 450


def test_ws2801_pauses_between_frames_and_never_within_one():
    output = strip_of("ws2801", 1).output
    assert output.latch_seconds >= 500e-6
    assert not output.profile.splittable


def test_only_the_five_opsco_parts_claim_a_datasheet():
    bases = {name: load_profile(name).basis for name in chip_names()}
    assert {name for name, basis in bases.items() if basis == "datasheet"} == {*OPSCO, "sk9822-ec20"}
    assert "user" not in bases.values()
    assert all(load_profile(name).source for name in bases)
