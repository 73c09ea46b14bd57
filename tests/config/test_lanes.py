"""Planning lanes. The simulator, which shares nothing with the solver, reads each plan back."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from bridge.boards import BOARDS
from bridge.boards.board import Running
from bridge.chips.simulator import ViolationError, simulate
from bridge.cli import main
from bridge.common.errors import UserError
from bridge.config.load import build_config
from bridge.config.plan import make_plan
from tests.support.rig import make_config, output

PIS = ("pi0", "pi1", "pi2", "pi3", "pi4", "pi5")
FAMILY = "ws2811 ws2811-400k ws2812b ws2812b-v5 ws2813 ws2814 ws2815 ws2816 sk6803rg sk6112mini-rg sk9818".split()  # noqa: SIM905


def lane(gpio=18, chip="ws2812b", pixels=10, **keys):
    return output(name=f"on {gpio}", device=f"dpi:{gpio}", chip=chip, pixels=pixels, ddp={}) | keys


def refusal(*outputs, board="pi4"):
    with pytest.raises(UserError) as caught:
        make_config(*outputs, board=board)
    (problem,) = caught.value.problems
    return problem


def scanned_out(plan, mode, bits, gap):
    """One lane's pin, clock by clock, from the blank lines before a picture to those after it."""
    patterns = np.array([[int(level) for level in pattern] for pattern in plan["patterns"]], np.uint8)
    picture = np.zeros(mode.width * mode.height, np.uint8)
    picture[: len(bits) * mode.clocks_per_bit] = patterns[bits].ravel()
    blank = mode.vfront + mode.vsync + mode.vback
    return np.packbits(np.pad(picture.reshape(mode.height, -1), ((blank, blank), (0, gap)))).tobytes()


def read_back(config, number, gap, allowed_ns, leds=None):
    """Random codes through one lane, to a chip whose lows may last `allowed_ns` longer than its windows."""
    strip, plan = config.outputs[number], make_plan(config, None)["outputs"][number]
    chip, leds = strip.profile, leds or strip.leds
    codes = np.random.default_rng(number).integers(0, 1 << chip.bits, (leds, len(chip.order)))
    bits = (codes[..., None] >> np.arange(chip.bits)[::-1] & 1).ravel()
    bits = np.append(bits, np.zeros(sum(field.width for field in chip.trailer), int))
    longer = {name: getattr(chip.wire, name) for name in ("t0l", "t1l", "period")}
    longer = {name: window._replace(max=window.max + allowed_ns) for name, window in longer.items()}
    patient = replace(chip, wire=replace(chip.wire, **longer))
    latched = simulate(patient, scanned_out(plan, config.lanes, bits, gap), config.lanes.clock_hz, leds)
    assert (latched.codes == codes).all()


def check_with_every_gap(config):
    for number, plan in enumerate(make_plan(config, None)["outputs"]):
        read_back(config, number, 0, 0)
        read_back(config, number, 1, plan["lane"]["gap_ns"] + 0.5)
        read_back(config, number, 2, plan["lane"]["longest_gap_ns"] + 0.5)


@pytest.mark.parametrize("board", ["pi3", "pi4", "pi5"])
@pytest.mark.parametrize("chip", FAMILY)
def test_a_gap_lengthens_only_a_low_and_by_no_more_than_is_stated(board, chip):
    config = make_config(lane(chip=chip, pixels=40), board=board)
    check_with_every_gap(config)
    assert not config.notices


def test_the_simulator_does_see_a_gap():
    with pytest.raises(ViolationError, match=r"T[01]L"):
        read_back(make_config(lane(pixels=40), board="pi3"), 0, 2, 0)


@pytest.mark.parametrize("board", ["pi3", "pi4", "pi5"])
def test_different_chips_share_one_clock(board):
    chips = ["ws2812b", "ws2811", "sk6803rg", "sk6112mini-rg", "sk9818", "ws2815"]
    config = make_config(*(lane(4 + n, chip, 20 + n) for n, chip in enumerate(chips)), board=board)
    assert {each.lane_mode for each in config.outputs} == {config.lanes}
    assert {each.timing.actual_hz for each in config.outputs} == {(config.lanes.clock_hz,)}
    check_with_every_gap(config)


@pytest.mark.parametrize("board", PIS[:-1])
def test_the_clock_is_the_crystal_divided_whole_and_asked_for_rounded_down(board):
    crystal, dividers = (54e6, range(4, 16)) if board == "pi4" else (19.2e6, range(4, 11))
    for chip in FAMILY:
        mode = make_config(lane(chip=chip), board=board).lanes
        assert mode.clock_hz in [crystal / divider for divider in dividers]
        assert 0 <= mode.clock_hz - mode.clock_khz * 1000 < 1000


@pytest.mark.parametrize("board", PIS)
def test_24_lanes_of_700_reach_40_frames(board):
    config = make_config(*(lane(gpio, pixels=700) for gpio in range(4, 28)), board=board)
    assert all(40 <= each.max_fps < 1e6 / (700 * 24 * 1.15) for each in config.outputs)


@pytest.mark.parametrize("board", ["pi3", "pi4"])
@pytest.mark.parametrize("pixels", [1, 50, 333, 780, 1500, 9000])
def test_the_mode_is_hardly_longer_than_the_longest_lane(board, pixels):
    config = make_config(lane(4, pixels=1), lane(5, pixels=pixels), board=board)
    mode, chip = config.lanes, config.outputs[1].profile
    assert min(mode.width, mode.height) >= 65 and mode.width % mode.clocks_per_bit == 0
    assert min(mode.vfront, mode.vsync, mode.vback) >= 1 and mode.most_leds(chip) >= pixels
    data_seconds = pixels * 24 * mode.clocks_per_bit / mode.clock_hz
    assert mode.refresh_seconds < max(1.08 * data_seconds + 0.001, 0.003)
    if pixels < 1000:
        # A guide may fill the picture, so the blank lines alone must make the reset.
        read_back(config, 1, 0, 0, mode.most_leds(chip))


def test_room_for_a_guide_costs_no_needed_rate():
    roomy, tight = (make_config(lane(pixels=pixels), board="pi3").outputs[0] for pixels in (300, 800))
    assert roomy.lane_mode.most_leds(roomy.profile) >= 316
    assert tight.max_fps >= 40


def test_each_pi_has_its_own_largest_picture():
    assert "2048 x 2048; divide them" in refusal(lane(pixels=50_000), board="pi3")
    (notice,) = make_config(lane(4, pixels=50_000), lane(5, ddp={"offset": 150_000}), board="pi4").notices
    assert notice.topic == "rate" and '"on 4"' in notice.text and "several lanes" in notice.text


@pytest.mark.parametrize(
    ("outputs", "words"),
    [
        ([lane(chip="apa102")], "needs a clock wire, and a lane is a single wire; use an SPI bus"),
        ([lane(chip="tm1814")], "idles high, and a lane idles low; fit an inverting level shifter"),
        ([lane(inverter=True)], "would idle high"),
        ([lane(chip="sk9814")], "sk9814 needs exact lows"),
        ([lane(), lane(name="twin")], 'pin 12 (GPIO18) is already the lane of output "on 18"; use a free lane'),
        ([lane(9), output(device="/dev/spidev0.0", ddp={})], "pin 21 (GPIO9) belongs to /dev/spidev0.0"),
        ([output(device="/dev/spidev0.1", ddp={}), lane(7)], "pin 26 (GPIO7) belongs to /dev/spidev0.1"),
        ([lane(), lane(19, "ws2811-400k")], "suits both ws2811-400k and ws2812b; move one kind"),
        ([lane(speed_hz=2_400_000)], "speed_hz is for SPI only"),
        ([lane(chip="sk6112mini-rg", unverified_parameters={"pwm_hz": 1180})], "would cut its long pulse"),
        ([lane(3)], '"dpi:4" to "dpi:27"'),
        ([lane("")], '"dpi:4" to "dpi:27"'),
        ([lane(35)], 'for pin 35 of the header, write "dpi:19"'),
        ([lane(4), lane(28)], '"dpi:4" to "dpi:27"'),
    ],
)
def test_a_refusal_gives_the_reason_and_the_way_out(outputs, words):
    assert words in refusal(*outputs)


def test_a_board_without_dpi_is_refused():
    assert "has no DPI pins" in refusal(lane(), board="rockchip")
    assert 'board = "pi4"' in refusal(lane(), board="generic")
    first_pi = replace(BOARDS["pi1"], running=Running("Raspberry Pi Model B Rev 2"))
    with pytest.raises(UserError, match="40 pins"):
        build_config({"output": [lane()]}, Path("a.toml"), first_pi)


def test_no_inverter_is_advised_where_it_would_not_help():
    assert "no DPI clock of a Raspberry Pi 3" in refusal(lane(chip="tm1814"), board="pi3")


def test_an_inverting_shifter_lets_a_chip_idle_high():
    assert make_config(lane(chip="tm1914", inverter=True), board="pi4").lanes


@pytest.mark.parametrize("typed", ["DPI:18", " dpi: 18", "dpi:GPIO18", "dpi:018"])
def test_a_lane_has_one_spelling_in_the_model(typed):
    assert make_config(lane(device=typed), board="pi4").outputs[0].device == "dpi:18"


@pytest.mark.parametrize("typed", ["dpi18", "dpi-18", "/dev/dpi18", "lane 18", "gpio18", "pin12"])
def test_what_was_meant_as_a_lane_is_told_so(typed):
    (notice,) = make_config(lane(device=typed), board="pi4").notices
    assert notice.topic == "device" and '"dpi:18"' in notice.text


def test_each_device_knows_the_line_that_switches_it_on():
    def lines(*devices):
        strips = (lane(name=device, device=device) for device in devices)
        return [each.boot_line for each in make_config(*strips, board="pi4").outputs]

    assert lines("/dev/spidev0.0", "/dev/spidev6.0", "virtual") == ["dtparam=spi=on", "dtoverlay=spi6-1cs", None]
    # The plain switch would also take GPIO 7.
    assert lines("/dev/spidev0.0", "/dev/spidev4.0") == ["dtoverlay=spi0-1cs", "dtoverlay=spi4-1cs"]
    assert lines("/dev/spidev0.0", "dpi:7") == ["dtoverlay=spi0-1cs", "dtoverlay=pixelbridge-lanes"]


def test_check_describes_a_lane(tmp_path, capsys):
    path = tmp_path / "a.toml"
    path.write_text(
        'board = "pi3"\noutput = [{ name = "a", device = "dpi:22", chip = "ws2811", pixels = 700, ddp = {} }]'
    )
    assert main(["check", str(path), "--json"]) == 0
    whole = json.loads(capsys.readouterr().out)
    (plan,) = whole["outputs"]
    assert (plan["wiring"], plan["actual_hz"]) == ("data on pin 15 (GPIO22)", [3_200_000])
    assert plan["patterns"] == ["1000", "1110"] and 40 < plan["max_fps"] < 47.7
    assert whole["lanes"]["experimental"] and not whole["warnings"]
    assert main(["check", str(path)]) == 0
    text = capsys.readouterr().out
    # A 1's low of 312.5 ns, and two clocks more, against the datasheet's 420.
    assert "experimental" in text and "by 312 ns, and at worst by 625, 517 past its window" in text


def test_boards_shows_the_lanes(capsys):
    assert main(["boards", "pi5"]) == 0
    assert "dpi:23  pin 16 (GPIO23)" in capsys.readouterr().out
    assert main(["boards", "pi5", "--chip", "apa102"]) == 0
    assert "needs a clock wire" in capsys.readouterr().out
    assert main(["boards", "rockchip"]) == 0
    assert "dpi" not in capsys.readouterr().out
