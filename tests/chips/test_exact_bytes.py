"""Two known pixels on every chip. The expected bits are worked out from each profile's source."""

import pytest

from bridge.chips.catalogue import chip_names, load_profile
from tests.chips.wire import PARENTS, bytes_of, even_clock, flipped, modulated, send, spelled, strip_of

# Red, green, blue, white and second white, as the sender gives them.
PIXELS = {8: ("12 34 56 78 9a", "ff 00 81 01 c0"), 16: ("1234 5678 9abc def0 0f1e", "ffff 0000 8001 0100 00c0")}

RGB, GRB, RGBW = "123456 ff0081", "341256 00ff81", "12345678 ff008101"
RGB16, GRB16 = "1234 5678 9abc ffff 0000 8001", "5678 1234 9abc 0000 ffff 8001"
APA102 = "00000000 ff563412 ff8100ff 00000000 00"

# The chip's bits, the SPI bits of a 0 and a 1, and the reset in microseconds.
SINGLE_WIRE = {
    "sk9814": (GRB16 + " %01000 %01000 %01000", "100/110", 80),
    "sk9818": (GRB16 + " %10111 %10111 %10111 %0", "1000/1110", 200),
    "sk6803rg": (RGB, "1000/1110", 200),
    "sk6112mini-rg": (GRB, "1000/1110", 250),
    "gs8208": (RGB, "1000/1110", 300),
    "sk6812": (GRB, "1000/1100", 200),
    "sk6812-rgbw": ("34125678 00ff8101", "1000/1100", 200),
    "sm16703": (RGB, "1000/1110", 300),
    "sm16825": (" ".join(PIXELS[16]) + " %00000" * 5 + " %00 %11111", "1000/1110", 300),
    # 22.5 mA is (22.5 - 6.5) / 0.5 = 0x20.
    "tm1814": ("20202020 dfdfdfdf 78123456 01ff0081", "1000/1100", 200),
    "tm1914": ("ffffff 000000 " + RGB, "1000/1100", 200),
    "ucs1903": (RGB, "1000/1110", 300),
    "ucs1903b": (RGB, "1000/1110", 300),
    "ucs8903": (RGB16, "1000/1110", 300),
    "ucs8904": ("1234 5678 9abc def0 ffff 0000 8001 0100", "1000/1100", 48),
    "ws2805": ("341256789a 00ff8101c0", "1000/1100", 280),
    "ws2811": (RGB, "1000/1110", 280),
    "ws2811-400k": (RGB, "1000/1100", 280),
    "ws2812b": (GRB, "1000/1110", 280),
    "ws2812b-v5": (GRB, "1000/1100", 280),
    "ws2813": (GRB, "1000/1110", 300),
    "ws2814": (RGBW, "1000/1100", 280),
    "ws2815": (GRB, "1000/1110", 280),
    "ws2816": (GRB16, "1000/1100", 300),
}
INVERTED = {"tm1814", "tm1914"}

CLOCKED = {
    "sk9822-ec20": "00000000 e9341256 e900ff81 00000000 00",
    "apa102": APA102,
    "sk9822": APA102,
    "hd107s": APA102,
    "hd108": "00" * 16 + " ffff 1234 5678 9abc ffff ffff 0000 8001 00000000 00",
    # In 5 bits, the pixels are 2, 6, 10 and 31, 0, 16.
    "lpd6803": "00000000 %1 %00010 %00110 %01010 %1 %11111 %00000 %10000 00",
    # In 7 bits, they are 0x09, 0x1a, 0x2b and 0x7f, 0, 0x40.
    "lpd8806": "9a89ab 80ffc0 00",
    "p9813": "00000000 %11 %10 %11 %11 563412 %11 %01 %11 %00 8100ff 00000000",
    "sm16716": "%" + "0" * 50 + " %1 123456 %1 ff0081 " + "00" * 7,
    "ws2801": RGB,
}


def two_pixels(chip, **keys):
    profile = load_profile(chip)
    bits, colours = 16 if profile.bits == 16 else 8, len(profile.order)
    strip = strip_of(chip, 2, input_bits=bits, input_order="RGBWC"[:colours], **keys)
    channels = bytes.fromhex("".join(word for pixel in PIXELS[bits] for word in pixel.split()[:colours]))
    return send(strip, channels), strip.output


def test_every_profile_has_its_bytes_here():
    assert sorted(SINGLE_WIRE | CLOCKED) == chip_names()


@pytest.mark.parametrize("chip", SINGLE_WIRE)
def test_single_wire(chip):
    bits, patterns, reset_us = SINGLE_WIRE[chip]
    data, output = two_pixels(chip)
    line = flipped(data) if chip in INVERTED else data
    body = modulated(spelled(bits), patterns)
    before = len(line) - len(line.lstrip(b"\0"))
    after = len(line) - before - len(body)
    assert line == bytes(before) + body + bytes(after)
    assert len(data) == output.frame_bytes
    fastest = max(even_clock(parent, output.timing.request_hz) for parent in PARENTS)
    assert min(before, after) * 8e6 / fastest > reset_us


@pytest.mark.parametrize("chip", CLOCKED)
def test_clocked(chip):
    data, output = two_pixels(chip)
    assert data == bytes_of(spelled(CLOCKED[chip]))
    assert len(data) == output.frame_bytes


@pytest.mark.parametrize(
    ("chip", "keys", "expected"),
    [
        ("sk6803rg", {}, "e8888888 8888888e eeeeeeee"),
        ("sk6112mini-rg", {}, "8888888e e8888888 eeeeeeee"),
        (
            "sk9818",
            {"gain": {"r": 1, "g": 16, "b": 23}},
            "8888888e8888888e e8888888e8888888 eeeeeeeeeeeeeeee e8888888 8ee8eee8",
        ),
        # 15 gain bits are 45 SPI bits, so the last byte ends in three that stay low.
        ("sk9814", {"gain": {"r": 1, "g": 8, "b": 11}}, "924926924926 d24924d24924 db6db6db6db6 9a49249a69b0"),
    ],
)
def test_one_opsco_pixel_byte_for_byte(chip, keys, expected):
    assert send(strip_of(chip, 1, **keys), [0x80, 0x01, 0xFF]).strip(b"\0") == bytes.fromhex(expected)


@pytest.mark.parametrize(
    ("chip", "keys", "bits"),
    [
        ("sk9814", {"order": "BRG", "gain": {"r": 1, "g": 2, "b": 3}}, "%00011 %00001 %00010"),
        ("sk9818", {"gain": 31, "allow_overcurrent": True}, "%11111 %11111 %11111 %0"),
        (
            "sm16825",
            {"gain": {"r": 1, "g": 2, "b": 4, "w": 8, "c": 16}, "allow_overcurrent": True},
            "%00001 %00010 %00100 %01000 %10000 %00 %11111",
        ),
    ],
)
def test_a_trailer_carries_each_colours_gain(chip, keys, bits):
    strip = strip_of(chip, 1, **keys)
    black = "0" * 16 * len(strip.output.order)
    assert send(strip, []).strip(b"\0") == modulated(black + spelled(bits), SINGLE_WIRE[chip][1])


def test_a_header_carries_each_colours_gain():
    data = send(strip_of("tm1814", 1, gain={"w": 0, "r": 1, "g": 2, "b": 31}), [])
    assert flipped(data).strip(b"\0") == modulated(spelled("0001021f fffefde0 00000000"), "1000/1100")


def test_a_pixel_carries_each_colours_gain():
    data = send(strip_of("hd108", 1, gain={"r": 1, "g": 2, "b": 4}), [])
    assert data[16:18] == bytes_of("1" + "00001" + "00010" + "00100")


@pytest.mark.parametrize("chip", ["tm1814", "tm1914", "sk9814", "ws2812b", "apa102", "sm16716"])
def test_an_inverter_flips_every_bit(chip):
    assert two_pixels(chip, inverter=True)[0] == flipped(two_pixels(chip)[0])


@pytest.mark.parametrize("chip", sorted(INVERTED))
def test_an_inverted_chip_rests_high_unless_an_inverter_does_that(chip):
    plain, through_inverter = two_pixels(chip)[0], two_pixels(chip, inverter=True)[0]
    assert (plain[0], plain[-1], through_inverter[0], through_inverter[-1]) == (0xFF, 0xFF, 0, 0)
    assert "inverter = true" in load_profile(chip).caution


@pytest.mark.parametrize(
    ("chip", "pixels", "zeros"),
    [
        ("sk9822-ec20", 16, 5),
        ("sk9822-ec20", 17, 6),
        ("sk9822-ec20", 1024, 68),
        ("hd108", 100, 54),
        ("lpd6803", 17, 3),
        ("lpd8806", 1000, 48),
        ("p9813", 1000, 4),
    ],
)
def test_the_end_frame_grows_with_the_strip(chip, pixels, zeros):
    data = send(strip_of(chip, pixels), b"\xff" * 3 * pixels)
    assert data.endswith(b"\xff" + bytes(zeros))
