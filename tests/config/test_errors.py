import copy
import random

import pytest

from bridge.common.errors import UserError
from bridge.config.load import load_config
from bridge.engine.engine import Engine
from bridge.outputs.strip import Strip
from tests.support.rig import make_config, output

U1 = {"sacn": {"universe": 1}}


def problems(*outputs, **top):
    with pytest.raises(UserError) as caught:
        make_config(*outputs, **top)
    return caught.value.problems


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"pixles": 3}, 'unknown key "pixles"; did you mean pixels?'),
        ({"chip": "sk9819"}, 'unknown chip "sk9819"; did you mean "sk981'),
        ({"pixels": 0}, "pixels = 0 is not valid; use a whole number from 1 to 100000"),
        ({"pixels": 10**30}, "is not valid; use a whole number"),
        ({"pixels": "300"}, 'pixels = "300" is not valid'),
        ({"pixels": 100_000, "null_end": 1}, "more than the limit of 100,000"),
        ({"gamma": float("nan")}, "gamma = NaN is not valid"),
        ({"brightness": 80}, "brightness = 80 is not valid; use a number from 0 to 1"),
        ({"on_loss": "black"}, 'use "blackout" or "fade" or "hold"'),
        ({"order": "RGBW"}, "does not fit ws2801"),
        ({"input_order": "RRG"}, "each once"),
        ({"sacn": True}, "use a table, such as { universe = 1, channel = 1 }"),
        ({"sacn": {"universe": 0}}, "universe = 0 is not valid; use a whole number from 1 to 63999"),
        ({"sacn": {"channel": 4}}, "universe is missing"),
        ({"sacn": {"universe": 1, "channel": 511}}, "set universe_size = 512"),
        ({"sacn": {"universe": 1, "dimmer_channel": 2}}, "is also a pixel's channel"),
        ({"pixels": 171, "artnet": {"universe": 32767}}, "Art-Net ends at 32767"),
        ({"pixels": 2000, "universe_size": 1}, "limit of 4096 universes"),
        ({"gain": 3}, "gain cannot be set on ws2801"),
        ({"chip": "sk9814", "gain": 12}, "gain 12 (5.11 mA) is above the advised maximum for sk9814, 11 (4.74 mA)"),
        ({"chip": "sk9818", "gain": {"g": 24}}, "allow_overcurrent = true"),
        ({"chip": "sk9822-ec20", "gain": 10}, "allow_overcurrent = true"),
        ({"chip": "sk9818", "gain": 32, "allow_overcurrent": True}, "from 0 to 31"),
        ({"chip": "sk9818", "gain": {"w": 1}}, 'unknown colour "w"'),
        ({"chip": "sk9822-ec20", "gain": {"r": 1}}, "one gain for all colours"),
        ({"chip": "sk9814", "speed_hz": 2_400_000}, "speed_hz = 2400000 breaks the timing of sk9814"),
        ({"chip": "sk6112mini-rg", "unverified_parameters": {"pwm_hz": 1180, "trim": 1}}, "trim raises the current"),
        ({"fine_dimming": True}, "needs a level per LED"),
        ({"pixels": 100, "max_current_ma": 5}, "the unit is milliamps"),
        ({"pixels": 3, "map": [0, 1]}, "map has 2 entries but pixels = 3"),
        ({"map": [0], "reverse": True}, "remove reverse"),
        ({"white_balance": {"r": 2}}, "use a number from 0 to 1"),
        ({"reverse": True, "segment": [{"pixels": 1}]}, "move it into a segment"),
        ({"segment": [{"pixels": 1}, {"name": "eave"}]}, 'segment "eave": pixels is missing'),
    ],
)
def test_one_fault_gives_one_message_with_its_place(keys, words):
    (problem,) = problems(output(**U1 | keys))
    assert problem.startswith("test.toml: ") and words in problem


@pytest.mark.parametrize(
    ("top", "words"),
    [
        ({"board": "pi44"}, 'did you mean "pi4"?'),
        ({"network": {"allow": ["desk"]}}, '[network]: allow: "desk" is not valid'),
        ({"network": {"allow": []}}, "would shut out every sender"),
        ({"network": {"interface": "10.0.0.2"}}, "use a name from `ip link`"),
        ({"network": {"sacn_port": 4048}}, "share a port"),
        ({"http": {"listen": "0.0.0.0"}}, "use an address and port"),
        ({"netwrok": {}}, "did you mean network?"),
    ],
)
def test_faults_outside_outputs(top, words):
    (problem,) = problems(output(**U1), **top)
    assert words in problem


def test_an_output_needs_an_address_and_a_file_needs_an_output():
    assert "no address" in problems(output())[0]
    assert "no outputs" in problems()[0]


def test_a_wrong_token_is_not_echoed():
    assert "123456" not in problems(output(**U1), http={"token": 123456})[0]


def test_two_outputs_on_one_bus_or_with_one_name():
    first = output(name="a", device="/dev/spidev0.0", **U1)
    assert "one SPI bus" in problems(first, first | {"name": "b", "device": "/dev/spidev0.1"})[0]
    assert "rename one" in problems(first, first | {"device": "/dev/spidev1.0"})[0]


def test_all_faults_are_reported_together():
    found = problems(output(chip="nope", gama=2, sacn={"universe": 0}), output(name="b", pixels=-1), board="toaster")
    assert len(found) == 6


def test_foreign_text_cannot_steer_the_terminal():
    (problem,) = problems(output(name="a\x1b[2J\n\x9b", pixels=0, **U1))
    assert problem.isprintable()


def test_a_frame_that_the_board_would_split_is_refused():
    table = output(device="/dev/spidev0.0", chip="sk9818", pixels=3000, **U1)
    assert "pauses after 65,532" in problems(table, board="pi4")[0]
    assert make_config(table, board="pi5").outputs[0].frame_bytes > 65532


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"chip": "sk6803rg", "pixels": 400, "dither": True}, "dither is off: this strip reaches 7"),
        ({"chip": "sk9818", "dither": True}, "has 16 bits and needs none"),
        ({"chip": "sk9818", "gain": 31, "allow_overcurrent": True}, "may overheat"),
        ({"chip": "sk9822-ec20", "gain": 0}, "stay dark"),
        ({"chip": "sk9818", "device": "/dev/spidev1.0"}, "no DMA"),
    ],
)
def test_warnings(keys, words):
    config = make_config(output(**U1 | keys), board="pi4")
    (warning,) = (notice.text for notice in config.notices)
    assert words in warning and not config.outputs[0].dither


def test_any_wrong_value_gives_a_user_error_or_a_config_that_works():
    good = {
        "board": "pi4",
        "network": {"allow": ["10.0.0.0/8"], "sync_universe": 5, "interface": "lo"},
        "http": {"listen": "127.0.0.1:1", "token": "t"},
        "output": [
            output(chip="sk9822-ec20", gain=3, fine_dimming=True, dither=True, max_current_ma=99, ddp={"offset": 0}),
            output(name="b", chip="sk6112mini-rg", unverified_parameters={"pwm_hz": 1180, "trim": {"r": 0}}, **U1)
            | {"order": "RGB", "input_order": "RGB", "speed_hz": 3125000, "zigzag": 2, "group": 2, "universe_size": 6},
            output(
                name="c", white_balance={"r": 1}, segment=[{"map": [1, 0], "artnet": {"universe": 0}}, {"pixels": 2}]
            ),
        ],
    }
    values = [
        0,
        -1,
        1,
        512,
        2**70,
        0.5,
        float("inf"),
        True,
        "",
        " ",
        "w",
        "\0",
        "é" * 300,
        [],
        [[]],
        [{}],
        {},
        {"r": []},
    ]
    chance, worked = random.Random(6), 0
    for _ in range(700):
        table = place = copy.deepcopy(good)
        while True:
            key = chance.choice(list(place)) if isinstance(place, dict) else chance.randrange(len(place))
            if not isinstance(place[key], dict | list) or chance.random() < 0.1:
                break
            place = place[key]
        place[key] = copy.deepcopy(chance.choice(values))
        try:
            config = make_config(**table)
        except UserError:
            continue
        Engine(config)
        for strip in map(Strip, config.outputs):
            assert len(strip.encode(strip.renderer.render(strip.black))) == strip.output.frame_bytes
        worked += 1
    assert worked > 20


def test_missing_file(tmp_path):
    with pytest.raises(UserError, match="no such file"):
        load_config(tmp_path / "none.toml")


def test_the_parameter_command_counts_towards_the_longest_transfer():
    keys = {"chip": "sk6112mini-rg", "pixels": 320, "unverified_parameters": {"pwm_hz": 2350}}
    plan = make_config(output(**U1 | keys)).outputs[0]
    assert plan.frame_bytes < 4096 < plan.transfer_bytes


def test_a_pi_5s_boot_eeprom_is_never_written_to():
    assert "boot EEPROM" in problems(output(device="/dev/spidev10.0", **U1), board="pi5")[0]
