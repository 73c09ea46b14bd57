"""What `check` says of a config's buses, devices, chips and gains."""

import pytest

from bridge.common.errors import UserError
from bridge.config.plan import make_plan, output_facts
from tests.support.rig import make_config, output


def strip(device, **keys):
    return output(**{"name": device, "device": f"/dev/spidev{device}", "chip": "apa102", "ddp": {}} | keys)


def warnings(*outputs, board="pi4"):
    return "\n".join(notice.text for notice in make_config(*outputs, board=board).notices)


def refusal(*outputs, board="pi4"):
    with pytest.raises(UserError) as caught:
        make_config(*outputs, board=board)
    (problem,) = caught.value.problems
    return problem


@pytest.mark.parametrize(
    ("board", "devices", "warning"),
    [
        ("pi0", "2.0", "has no SPI bus 2; it has /dev/spidev0.0, /dev/spidev1.0"),
        ("pi3", "6.0", "has no SPI bus 6"),
        ("pi5", "4.0", "has no SPI bus 4"),
        ("pi4", "0.2", "has no such device"),
        ("pi4", "1.0 6.0", "both need pin 38 (GPIO20)"),
        ("pi4", "0.1 4.0", "both need pin 26 (GPIO7)"),
        ("pi5", "3.0 0.1", "both need pin 26 (GPIO7)"),
        ("pi4", "0.0 3.0 4.0 5.0 6.0", ""),
        ("rockchip", "4.0", ""),
        ("generic", "7.3", ""),
    ],
)
def test_missing_and_clashing_buses(board, devices, warning):
    said = warnings(*map(strip, devices.split()), board=board)
    assert warning in said and said.count("test.toml") == bool(warning)


def test_a_pi_5_has_dma_for_any_four_buses():
    strips = [strip(f"{bus}.0", chip="ws2812b") for bus in (0, 1, 2, 3, 5)]
    assert warnings(*strips[1:], board="pi5") == ""
    assert "one of these 5 has no DMA" in warnings(*strips, board="pi5")


def test_strips_on_a_shared_bus_wait_for_each_other():
    # At 1 MHz an APA102's 4 bytes take 32 us. Its frame has 8 more bytes, and one for every 16 LEDs.
    keys = {"shared_bus": True, "speed_hz": 1_000_000, "dither": True}
    config = make_config(strip("0.0", pixels=160, **keys), strip("0.1", pixels=320, **keys), board="pi4")
    assert [each.max_fps for each in config.outputs] == [pytest.approx(1e6 / 8 / (658 + 1308))] * 2
    assert not config.outputs[0].dither and make_config(strip("0.0", pixels=160, **keys)).outputs[0].dither
    facts = dict(output_facts(config.outputs[1]))
    assert "gate on pin 26 (GPIO7)" in facts["wiring"] and "counting 5.26 ms for the other" in facts["frame"]


@pytest.mark.parametrize(
    ("first", "second", "device", "fault"),
    [
        (False, False, "0.1", "set shared_bus = true on both"),
        (True, False, "0.1", "only one has shared_bus"),
        (False, True, "0.1", "only one has shared_bus"),
        (True, True, "0.0", "the same chip select"),
    ],
)
def test_sharing_takes_both_keys_and_two_chip_selects(first, second, device, fault):
    assert fault in refusal(strip("0.0", shared_bus=first), strip(device, name="b", shared_bus=second))


def test_a_line_that_rests_high_needs_a_pull_up():
    assert "pull-up" in warnings(strip("0.0", shared_bus=True, spi_mode=3))
    assert "pull-up" in warnings(strip("0.0", shared_bus=True, chip="tm1814"))
    assert warnings(strip("0.0", shared_bus=True, chip="tm1814", inverter=True)) == ""


@pytest.mark.parametrize(
    ("chip", "mode", "warning"),
    [("ws2812b", 1, ""), ("apa102", 3, ""), ("apa102", 1, "rising"), ("apa102", 2, "rising"), ("ws2801", 3, "latches")],
)
def test_spi_mode(chip, mode, warning):
    said = warnings(strip("0.0", chip=chip, spi_mode=mode))
    assert warning in said and bool(said) == bool(warning)


def test_a_mode_that_the_driver_lacks():
    assert "use 0 or 2" in refusal(strip("1.0", spi_mode=3))


@pytest.mark.parametrize(
    ("typed", "advice"),
    [
        ("GPIO18", 'use "/dev/spidev0.0", with the data wire on pin 19 (GPIO10)'),
        ("D18", 'use "/dev/spidev0.0"'),
        ("18", 'use "/dev/spidev0.0"'),
        ("gpio 10", 'mean "/dev/spidev0.0"'),
        ("BCM20", 'mean "/dev/spidev6.0"'),
        ("pin 19", 'mean "/dev/spidev0.0"'),
        ("spidev0.0", 'mean "/dev/spidev0.0"'),
        ("dev/spidev4.1", 'mean "/dev/spidev4.1"'),
        ("/dev/spidev0", 'mean "/dev/spidev0.0"'),
        ("/dev/spidev6", 'mean "/dev/spidev6.0"'),
        ("/dev/spidev", 'mean "/dev/spidev0.0"'),
        ("/dev/spidev00", 'mean "/dev/spidev0.0"'),
        ("/dev/spidev0,1", 'mean "/dev/spidev0.1"'),
        ("/dev/SPIDEV0.0", 'mean "/dev/spidev0.0"'),
        ("/dev/spi0.0", 'mean "/dev/spidev0.0"'),
        ("/dev/spidv0.0", 'mean "/dev/spidev0.0"'),
        ("/spidev0.0", 'mean "/dev/spidev0.0"'),
        ("SPI1", 'mean "/dev/spidev1.0"'),
        ("spi2", "has no bus 2"),
        ("/dev/ttyUSB0", 'use "/dev/spidev0.0"'),
        ("none", '"virtual"'),
        ("virtaul", '"virtual"'),
        ("/dev/spidev0.0", ""),
        ("/dev/leds-roof", ""),
    ],
)
def test_the_likely_device(typed, advice):
    said = warnings(strip("0.0") | {"device": typed})
    assert advice in said and bool(said) == bool(advice)


def test_a_pin_on_an_unknown_board_is_taken_for_a_raspberry_pis():
    assert "pin 19 (GPIO10) on a Raspberry Pi" in warnings(strip("0.0") | {"device": "GPIO18"}, board="generic")


@pytest.mark.parametrize(
    ("typed", "first"),
    [
        ("WS281x", '"ws2812b", "ws2811", "ws2813" or "ws2815"?'),
        ("WS28xx", '"ws2812b"'),
        ("WS2812", '"ws2812b"'),
        ("2812B", '"ws2812b"'),
        ("WS2812B-ECO", '"ws2812b"'),
        ("WS2818", '"ws2812b"'),
        ("NeoPixel", '"ws2812b"'),
        ("Adafruit NeoPixels RGBW", '"sk6812-rgbw"'),
        ("DotStar", '"apa102", "sk9822"'),
        ("APA102C", '"apa102"'),
        ("WS2811 12V", '"ws2811"'),
        ("2801", '"ws2801"'),
        ("sk981x", '"sk9814" or "sk9818"'),
        ("SK9822-EC20 (2020)", '"sk9822-ec20"'),
        ("SK9822-EC", '"sk9822-ec20"'),
        ("sk6112", '"sk6112mini-rg"'),
    ],
)
def test_the_likely_chips(typed, first):
    assert f"did you mean {first}" in refusal(strip("0.0", chip=typed))


@pytest.mark.parametrize(
    ("gain", "advice"),
    [
        ("20mA", "within 20 mA is 11 (4.74 mA)"),
        ("3 mA", "is 6 (2.94 mA)"),
        ("0,003A", "is 6 (2.94 mA)"),
        (3.63, "is 8 (3.63 mA)"),
        ({"r": "3mA"}, "is 6 (2.94 mA)"),
        ("8", "write 8, with no quotes"),
        (8.0, "write 8"),
        (350, ""),
        (-1, ""),
        (True, ""),
        ([8, 8, 8], ""),
        (float("nan"), ""),
    ],
)
def test_gain_is_a_code(gain, advice):
    said = refusal(strip("0.0", chip="sk9814", gain=gain))
    assert "gain is a code" in said and "0.71 to 12 mA" in said and advice in said


def test_the_plan_gives_milliamps_and_fseq_channels():
    config = make_config(strip("0.0", chip="sk9814", gain={"r": 11}, pixels=10, fseq={"channel": 1501}))
    facts = dict(output_facts(config.outputs[0]))
    assert (facts["gain"], facts["fseq"]) == ("g 8 (3.63 mA), r 11 (4.74 mA), b 8 (3.63 mA)", "channels 1501-1530")
    assert make_plan(config, 4096)["outputs"][0]["gain"] == {"g": 8, "r": 11, "b": 8}


def test_a_chains_gain_does_not_follow_a_segments_order():
    table = strip("0.0", chip="sk9814", segment=[{"pixels": 1}, {"pixels": 1, "order": "BGR"}])
    assert warnings(table) == ""
    assert "order BGR gets it on other colours" in warnings(table | {"gain": {"r": 11}})


def test_a_strip_too_long_for_10_frames_a_second():
    # A WS2812B takes 30 us.
    assert warnings(strip("0.0", chip="ws2812b", pixels=3200)) == ""
    assert "4,000 LEDs reach only 8." in warnings(strip("0.0", chip="ws2812b", pixels=4000))
    halves = (strip(device, chip="ws2812b", pixels=2000, shared_bus=True) for device in ("0.0", "0.1"))
    assert "with the strips that share its bus" in warnings(*halves)
