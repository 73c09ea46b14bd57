"""Buses without DMA. spi-bcm2835 idles one clock after each byte, and spi-bcm2835aux two after every three."""

import random
import re
from dataclasses import replace
from pathlib import Path

import pytest

from bridge.boards import BOARDS
from bridge.boards.board import Running
from bridge.chips.catalogue import chip_names, load_profile
from bridge.chips.profile import SingleWire
from bridge.chips.simulator import ViolationError, simulate
from bridge.common.errors import UserError
from bridge.config.load import build_config
from bridge.outputs.strip import Strip
from tests.chips.wire import MHZ, bits_of, even_clock, send, strip_of
from tests.support.rig import output

SINGLE_WIRE = [name for name in chip_names() if isinstance(load_profile(name).wire, SingleWire)]
GAPS = {6: (1, 1), 1: (2, 3)}  # by a Pi 4's bus


def load(chip, bus, pixels=4, board="pi4", running=None, **keys):
    table = output(chip=chip, device=f"/dev/spidev{bus}.0", pixels=pixels, ddp={}, **keys)
    return build_config({"output": [table]}, Path("test.toml"), replace(BOARDS[board], running=running or Running()))


def patterns(config):
    symbols = config.outputs[0].timing.symbols
    return f"{symbols.pattern(0)}/{symbols.pattern(1)}"


def with_gaps(data, clocks, every_bytes, mosi):
    chunks = (bits_of(data[start : start + every_bytes]) for start in range(0, len(data), every_bytes))
    return "".join(chunk + (chunk[-1] if mosi == "held" else "0") * clocks for chunk in chunks)


@pytest.mark.parametrize("mosi", ["held", "low"])
def test_an_sk9814_gets_one_bit_per_byte_and_keeps_to_its_datasheet(mosi):
    config = load("sk9814", 6)
    strip = Strip(config.outputs[0])
    assert patterns(config) == "11100000/11111100"
    assert even_clock(500 * MHZ, strip.output.timing.request_hz) * 44 == 500 * MHZ  # so a clock lasts 88 ns
    line = with_gaps(send(strip, range(0, 240, 20)), 1, 1, mosi)
    pulses = [(88 * len(high), 88 * len(low)) for high, low in re.findall("(1+)(0*)", line)]
    assert len(pulses) == 4 * 48 + 15
    assert set(pulses[:-1]) == {(264, 528), (528, 264)}
    assert "an interrupt more than 13 us late" in config.notices[0].text  # 16 bytes of 9 clocks


@pytest.mark.parametrize(("mosi", "fault"), [("held", "T[01][HL] of bit"), ("low", "bits arrived|T[01][HL] of bit")])
def test_the_simulator_sees_what_gaps_do_to_the_usual_pattern(mosi, fault):
    strip = strip_of("sk9814", 4, "pi4")
    arguments = (strip.output.profile, send(strip, range(0, 240, 20)), strip.output.timing.actual_hz[0], 4)
    assert simulate(*arguments).codes.any()
    with pytest.raises(ViolationError, match=fault):
        simulate(*arguments, gap=(1, 1), mosi=mosi)


def test_the_simulator_tells_a_held_line_from_a_dropped_one():
    """Behind an inverter MOSI rests high, so a drop is a pulse."""
    config = load("sk9818", 6, inverter=True)
    strip = Strip(config.outputs[0])
    arguments = (strip.output.profile, send(strip, [9] * 12), strip.output.timing.actual_hz[0], 4)
    assert simulate(*arguments, inverter=True, gap=(1, 1), mosi="held").codes.any()
    with pytest.raises(ViolationError):
        simulate(*arguments, inverter=True, gap=(1, 1), mosi="low")
    assert "if MOSI drops" in config.notices[-1].text


@pytest.mark.parametrize("bus", GAPS)
@pytest.mark.parametrize("chip", SINGLE_WIRE)
def test_every_chip_loads_and_either_fits_both_ways_or_says_so(chip, bus):
    inverted = load_profile(chip).wire.inverted
    config = load(chip, bus, inverter=inverted)
    strip = Strip(config.outputs[0])
    channels = random.Random(1).randbytes(12)
    profile, (hz,), data = strip.output.profile, strip.output.timing.actual_hz, send(strip, channels)
    steady = strip_of(chip, 4, "pi4", inverter=inverted)
    expected = simulate(profile, send(steady, channels), steady.output.timing.actual_hz[0], 4, inverter=inverted)
    if any("leave" in each.text for each in config.notices):
        with pytest.raises(ViolationError, match=r"T[01]L|period"):
            simulate(profile, data, hz, 4, inverter=inverted, gap=GAPS[bus])
        lows = {name: getattr(profile.wire, name)._replace(max=5000) for name in ("t0l", "t1l", "period")}
        profile = replace(profile, wire=replace(profile.wire, **lows))
    for mosi in ("held", "low"):
        latched = simulate(profile, data, hz, 4, inverter=inverted, gap=GAPS[bus], mosi=mosi)
        assert latched.codes.tolist() == expected.codes.tolist()


@pytest.mark.parametrize("chip", ["sk9814", "sk9818", "sk6803rg", "sk6112mini-rg", "ws2812b", "ws2811", "sk6812"])
def test_these_fit_with_the_gap(chip):
    assert ["has no DMA" in each.text for each in load(chip, 6).notices] == [True]


@pytest.mark.parametrize(("chip", "speed_hz"), [("sk9814", 3_850_000), ("ws2812b", 2_400_000)])
def test_a_speed_at_which_gaps_turn_zeros_into_ones_is_refused(chip, speed_hz):
    with pytest.raises(UserError, match="has no DMA and idles between bytes"):
        load(chip, 6, speed_hz=speed_hz)
    assert patterns(load(chip, 0, speed_hz=speed_hz)) == "100/110"


def test_a_speed_that_may_have_worked_still_loads():
    """At 2.4 MHz a held gap makes a UCS1903's 0 last 833 ns, and its 1 lasts 2000."""
    config = load("ucs1903", 6, speed_hz=2_400_000)
    assert len(patterns(config)) == 17 and "remove speed_hz" in config.notices[0].text
    assert "can only work if MOSI holds" in load("ucs1903", 6, speed_hz=3_850_000).notices[0].text


def test_a_speed_whose_gaps_only_lengthen_lows_loads_with_a_warning():
    config = load("ws2812b", 6, speed_hz=3_200_000)
    assert patterns(config) == "1000/1110"
    assert "T0L 948-1264 ns" in config.notices[0].text and "remove speed_hz" in config.notices[0].text


@pytest.mark.parametrize(
    ("pixels", "bufsiz", "length", "advice"),
    [
        (100, 4096, 8, None),
        (300, 4096, 4, "spidev.bufsiz=65536"),
        (300, 65536, 8, None),
        (300, None, 8, None),
        (600, 4096, 8, None),  # neither pattern fits, so the user may as well make room for the better
        (5000, 131072, 4, "move some pixels"),
    ],
)
def test_a_strip_that_fits_one_transfer_only_with_the_short_pattern_keeps_it(pixels, bufsiz, length, advice):
    config = load("ws2812b", 6, pixels, running=Running(bufsiz=bufsiz))
    assert config.outputs[0].timing.symbols.length == length
    assert [advice in each.text for each in config.notices if "leave" in each.text] == [True] * bool(advice)


def test_the_kernel_overrules_the_file():
    with_dma = load("sk9814", 6, running=Running(dma={6: True}))
    assert (patterns(with_dma), with_dma.notices) == ("100/110", ())
    assert patterns(load("sk9814", 0, running=Running(dma={0: False}))) == "11100000/11111100"


def test_the_frame_rate_counts_the_idle_clocks():
    with_dma, without = (load("apa102", bus, 1000).outputs[0] for bus in (0, 6))
    assert without.max_fps == pytest.approx(with_dma.max_fps * 8 / 9)


@pytest.mark.parametrize("board", [name for name in BOARDS if name != "amlogic-gx"])
def test_a_ws2812bs_zero_stays_under_380_ns(board):
    strip = strip_of("ws2812b", 1, board)
    highs = {len(high) for high in re.findall("1+", bits_of(send(strip, [0, 0, 0])))}
    assert max(highs) * 1e9 / strip.output.timing.actual_hz[0] <= 380


def test_a_longer_zero_loads_with_a_warning():
    assert "a 0 is high for 420 ns" in load("ws2812b", 0, speed_hz=2_400_000).notices[0].text


@pytest.mark.parametrize("board", ["allwinner", "amlogic", "amlogic-gx"])
@pytest.mark.parametrize("chip", ["sk9814", "ws2812b", "ws2816", "sk6812"])
def test_an_assumed_clock_refuses_no_chip(board, chip):
    config = load(chip, 0, board=board)
    assert config.outputs[0].timing.fits != any("leave" in each.text for each in config.notices)


def test_sm16825_currents_are_not_a_line():
    ma = load_profile("sm16825").gain.ma
    assert (len(ma), ma[0], ma[11], ma[16], ma[31]) == (32, 10.2, 121.3, 170, 310)
