"""What the solver chooses, and what it says when nothing fits."""

import random
from dataclasses import replace
from fractions import Fraction

import pytest

from bridge.boards import BOARDS
from bridge.chips.catalogue import load_profile
from bridge.chips.profile import Window
from bridge.chips.timing import SpiClock, solve
from bridge.common.errors import UserError
from tests.chips.wire import MHZ, PARENTS, even_clock, strip_of

GENERIC = BOARDS["generic"].clock


def refusal(chip, clock, speed_hz=None):
    with pytest.raises(UserError) as caught:
        solve(load_profile(chip), clock, speed_hz)
    return str(caught.value)


def test_sk9814_misses_on_a_beaglebone():
    # 48 MHz / 13 makes an SPI bit 270.8 ns. The next step, 48 MHz / 12, passes the rate cap by 2.6%.
    with pytest.raises(UserError) as caught:
        strip_of("sk9814", 1, "beaglebone")
    message = str(caught.value)
    assert "on beaglebone, no SPI clock of this board meets the timing of sk9814" in message
    assert "Nearest miss: 100/110 at 3692308 Hz gives T0H 271 ns (allowed: 210-270 ns, off by 0.3%)" in message
    assert "T1H 542 ns (allowed: 430-530 ns, off by 2.2%)" in message
    assert "Use another board" in message


def test_the_rate_cap_alone_can_refuse_a_clock():
    message = refusal("sk9814", SpiClock((200 * MHZ,)), 4 * MHZ)
    assert "gives period 750 ns (allowed: at least 769.231 ns" in message
    assert "T0H" not in message


@pytest.mark.parametrize("chip", ["sk9814", "sk9818", "sk6803rg", "sk6112mini-rg"])
def test_the_usual_2_4_mhz_is_refused(chip):
    message = refusal(chip, GENERIC, 2_400_000)
    assert "speed_hz = 2400000 breaks" in message
    assert "T0H 420-424 ns" in message
    assert "Remove speed_hz" in message


def test_a_given_speed_is_kept_and_gets_its_own_pattern():
    timing = solve(load_profile("sk6803rg"), GENERIC, 6_250_000)
    assert (timing.request_hz, timing.actual_hz) == (6_250_000, (6_250_000,))
    assert timing.symbols.pattern(0) == "11000000"


def test_a_clocked_chip_keeps_to_its_fastest_clock():
    assert solve(load_profile("sk9822-ec20"), GENERIC, 30 * MHZ).request_hz == 30 * MHZ
    assert "above sk9822-ec20's 30000000; lower it" in refusal("sk9822-ec20", GENERIC, 30 * MHZ + 1)


def test_a_pulse_on_the_border_of_0_and_1_is_avoided():
    # SK6812's T0H ends at 450 ns, where T1H starts. Two SPI bits of 400 MHz / 90 last just that.
    timing = solve(load_profile("sk6812"), SpiClock((400 * MHZ,)), 4_444_445)
    assert (timing.symbols.pattern(0), timing.symbols.pattern(1)) == ("10000", "11100")


def some_clock_fits(wire, parents):
    requests = {-(-parent // n) for parent in parents for n in range(parent // (25 * MHZ), parent // MHZ, 2)}
    for request in requests:
        samples = [float(10**9 / even_clock(parent, request)) for parent in parents]
        fit = [
            {n for n in range(1, 12) if window.min <= n * min(samples) and n * max(samples) <= window.max}
            for window in (wire.t0h, wire.t0l, wire.t1h, wire.t1l)
        ]
        if {a + b for a in fit[0] for b in fit[1]} & {a + b for a in fit[2] for b in fit[3]} & {*range(13)}:
            return True
    return False


def test_the_solver_fails_only_where_a_full_search_does():
    rng, base, outcomes = random.Random(1), load_profile("sk9818"), set()
    for _ in range(60):
        period = rng.uniform(800, 2500)
        zero, one, slack = period * rng.uniform(0.15, 0.35), period * rng.uniform(0.55, 0.8), rng.uniform(5, 70)
        widths = {"t0h": zero, "t0l": period - zero, "t1h": one, "t1l": period - one}
        wire = replace(base.wire, **{name: Window(ns - slack, ns + slack) for name, ns in widths.items()})
        parents = tuple(rng.sample(PARENTS, rng.choice([1, 4])))
        try:
            timing = solve(replace(base, wire=wire), SpiClock(parents))
        except UserError:
            assert not some_clock_fits(wire, parents)
            outcomes.add("missed")
            continue
        outcomes.add("solved")
        length, zeros, ones = timing.symbols
        for parent in parents:
            sample = Fraction(10**9) / even_clock(parent, timing.request_hz)
            for count, ns in zip((zeros, length - zeros, ones, length - ones), widths.values(), strict=True):
                assert abs(count * sample - ns) <= slack
    assert outcomes == {"solved", "missed"}
