"""Mistakes that people type, and what they are told."""

from pathlib import Path

import pytest

from bridge.config.review import review

OUTPUT = {"name": '"a"', "device": '"virtual"', "chip": '"ws2801"', "pixels": "300", "sacn": "{ universe = 1 }"}
TOP = "at the top of the file"


def output(more="", **keys):
    lines = [f"{key} = {value}" for key, value in (OUTPUT | keys).items() if value]
    return "\n".join(["[[output]]", *lines, more, ""])


def problem(text):
    (only,) = review(text, Path("a.toml")).problems
    return only


def warnings(*outputs):
    return tuple(notice.text for notice in review("".join(outputs), Path("a.toml")).config.notices)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (output("universe = 1"), "it belongs inside sacn = { universe = 1 } or inside artnet = { universe = 0 }"),
        (output("univers = 1"), "did you mean universe? It belongs inside"),
        (output("offset = 0"), "it belongs inside ddp = { offset = 0 }"),
        (output("dimmer_channel = 1"), "inside sacn"),
        (output(sacn="{ universe = 1, universe_size = 512 }"), "it belongs directly under [[output]]"),
        (output(sacn="{ universe = 1, offset = 3 }"), "did you mean channel?"),
        (output(ddp="{ channel = 1 }"), "did you mean offset?"),
        (output('board = "pi4"'), TOP),
        (output('token = "t"'), "directly under [http]"),
        (output('interface = "eth0"'), "directly under [network]"),
        ('[http]\nboard = "pi4"\n' + output(), TOP),
        ("[http]\nport = 80\n" + output(), "did you mean listen?"),
        ("[network]\nport = 80\n" + output(), "artnet_port, sacn_port or ddp_port?"),
        ("gamma = 2.2\n" + output(), "it belongs directly under [[output]]"),
        ("leds = 3\n" + output(), "did you mean pixels? It belongs directly under [[output]]"),
        (output("[[segment]]\npixels = 1"), "write [[output.segment]]"),
        (output("[[strip]]\npixels = 1"), "did you mean output?"),
        (output("[[output.segment]]\npixels = 1\ngain = 1", pixels=""), "it belongs directly under [[output]]"),
        *[(output(f"{key} = 1"), "did you mean pixels?") for key in ("leds", "count", "length", "NUM_LEDS", "Pixels")],
        *[(output(f'{key} = "x"'), "did you mean chip?") for key in ("type", "ledType", "chipset")],
        *[(output(f"{key} = 18"), "did you mean device?") for key in ("gpio", "pin", "data-pin")],
        (output('colorOrder = "GRB"'), "did you mean order?"),
        (output("e131 = { universe = 1 }"), "did you mean sacn?"),
        (output("e131 = 1"), "write sacn = { universe = 1 }"),
        (output('protocol = "e131"'), "sacn = { universe = 1 }, artnet = { universe = 0 } or ddp = { offset = 0 }"),
        (output("xyzzy = 1"), "the usual keys here are"),
    ],
)
def test_an_unknown_key_leads_to_the_right_one(text, words):
    said = problem(text)
    assert words in said and said.count(",") < 15


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (output().replace("[[output]]", "[output]"), "write [[output]]"),
        (output("[output.segment]\npixels = 1", pixels=""), "write [[output.segment]]"),
        ("[[network]]\n" + output(), "write [network]"),
        (output() * 65, "65 outputs are more than the limit of 64"),
        (output(pixels='"300"'), "remove the quotes: pixels = 300"),
        (output(pixels="300.0"), "write 300"),
        (output(pixels='"300 LEDs"'), "write 300"),
        (output(pixels="300.5"), "use a whole number"),
        (output(pixels='"1,000"'), "use a whole number"),
        (output(sacn='{ universe = "7" }'), "remove the quotes"),
        (output(sacn="{ universe = 0 }"), "only Art-Net has a universe 0"),
        (output(sacn="7"), "write sacn = { universe = 7 }"),
        (output(brightness="50"), "for 50%, write 0.5"),
        (output(brightness='"5%"'), "for 5%, write 0.05"),
        (output(brightness="128"), "for 128 of 255, write 0.5"),
        (output(brightness="50%"), "0.5 for 50%"),
        (output(brightness=".5"), "a digit on each side"),
        (output(white_balance="{ g = 80 }"), "for 80%, write 0.8"),
        (output(gamma='"2,2"'), "write 2.2"),
        (output(max_current_ma='"4.5 A"'), "write 4500"),
        (output(max_current_ma="4A"), "a number with a unit"),
        (output(speed_hz='"2MHz"'), "write 2000000"),
        (output(speed_hz="8"), "for 8 MHz, write 8000000"),
        (output(loss_timeout='"500ms"'), "write 0.5"),
        (output(reverse='"true"'), "remove the quotes"),
        (output(reverse='"no"'), "write false"),
        (output(reverse="1"), "write true"),
        (output(input_bits='"16"'), "remove the quotes"),
        (output(name="1"), 'put it in "quotes"'),
        (output(sacn="{ universe: 1 }"), "a colon inside"),
        (output(sacn="{ universe = 1 channel = 4 }"), "a comma is missing"),
        ('[network]\nallow = "10.0.0.1"\n' + output(), "put it in [brackets]"),
    ],
)
def test_a_wrong_value_leads_to_the_right_one(text, words):
    assert words in problem(text)


def second(**keys):
    return output(name='"b"', **keys)


def ddp(offset, **keys):
    return output(name=f'"at {offset}"', sacn="", ddp=f"{{ offset = {offset} }}", **keys)


HALVES = "[[output.segment]]\npixels = 150\n" * 2


@pytest.mark.parametrize(
    ("outputs", "words"),
    [
        ([output(), second(sacn="{ universe = 2 }")], 'output "a", which run up to universe 2 channel 390'),
        ([output(), second(sacn="{ universe = 2, channel = 390 }")], "start it at universe = 3"),
        ([output(), second(pixels="299")], "overlap"),
        ([output(), second(sacn="{ universe = 5, dimmer_universe = 1, dimmer_channel = 9 }")], "move the dimmer"),
        ([output(HALVES + "sacn = { universe = 1, channel = 151 }", pixels="")], "segment 2: its sACN channels"),
        ([ddp(0), ddp(300)], "start it at offset = 900"),
        ([ddp(1)], "write offset = 0"),
        ([ddp(1501)], "write offset = 1500"),
        ([ddp(0, pixels="7"), ddp(22)], "write offset = 21"),
        ([output(universe_size="170")], "write 510"),
        ([output(universe_size="100")], "write 300"),
        ([output(universe_size="128", chip='"sk6812-rgbw"')], "write 512"),
        ([output(HALVES, pixels="", universe_size="170", artnet="{ universe = 0 }")], "write 510"),
    ],
)
def test_a_doubtful_patch_draws_one_warning(outputs, words):
    (warning,) = warnings(*outputs)
    assert words in warning


@pytest.mark.parametrize(
    "outputs",
    [
        [output(), second(reverse="true")],
        [output(), second(pixels="600", group="2")],
        [output(), output(HALVES, name='"b"', pixels="")],
        [output(), second(sacn="{ universe = 2, channel = 391 }")],
        [output(), second(sacn="", artnet="{ universe = 2 }")],
        [
            output(sacn="{ universe = 1, dimmer_channel = 512 }"),
            second(sacn="{ universe = 3, dimmer_universe = 1, dimmer_channel = 512 }"),
        ],
        [output(universe_size="512"), second(sacn="{ universe = 9 }", universe_size="150")],
        [ddp(0), ddp(900), ddp(2048)],
        [ddp(0, pixels="1", input_order='"W"'), ddp(1)],
    ],
)
def test_mirrors_and_neighbours_draw_none(outputs):
    assert warnings(*outputs) == ()
