"""The place, the desk's channels, sync, the connector, and names."""

from datetime import time

import pytest

from bridge.common.errors import UserError
from bridge.config.review import json_schema
from bridge.model import Address, Control
from tests.support.rig import make_config, output

STRIP = output(pixels=200, sacn={"universe": 1})
AT_DUSK = [{"from": "dusk", "until": "23:00", "power": True}]


def test_the_keys_reach_the_model():
    control = {"artnet": {"universe": 9, "channel": 5}, "looks": ["warm.fseq"]}
    top = {"latitude": -33, "longitude": 151.2, "network": {"sync": False}, "dpi": {"connector": "Virtual-1"}}
    config = make_config(STRIP, control=control, **top)
    assert (config.place, config.network.sync, config.dpi_connector) == ((-33, 151.2), False, "Virtual-1")
    assert config.control == Control({"artnet": Address(9, 4)}, ("warm.fseq",))
    assert config.protocols == {"artnet", "sacn"} and not config.notices


@pytest.mark.parametrize(
    ("top", "words"),
    [
        ({"latitude": 52, "schedule": AT_DUSK}, "longitude is missing"),
        ({"latitude": "52 N", "longitude": 0, "schedule": AT_DUSK}, 'latitude = "52 N" is not valid'),
        ({"latitude": 91, "longitude": 0}, "latitude = 91 is not valid; use a number from -90 to 90, with south"),
        ({"latitude": 0, "longitude": float("nan")}, "longitude = NaN is not valid"),
        ({"latitude": "52,52", "longitude": 0}, "write 52.52"),
        ({"latitude": "52.520008", "longitude": 0}, "remove the quotes"),
        ({"schedule": [{"from": time(17), "until": "23:00", "power": True}]}, "from = 17:00:00 is not valid"),
        ({"network": {"latitude": 52}}, "it belongs at the top"),
        ({"network": {"sync": "off"}}, "write false"),
        ({"dpi": {"connector": "/dev/dri/card1"}}, 'like "DPI-1"'),
        ({"control": {"looks": ["a.fseq"]}}, "[control]: no address"),
        ({"control": {"sacn": {"universe": 0}}}, "only Art-Net has a universe 0"),
        ({"control": {"sacn": {"channel": 3}}}, "universe is missing"),
        ({"control": {"sacn": {"universe": 9, "channel": 512}}}, "the look takes the next channel"),
        ({"control": {"sacn": {"universe": 9}, "looks": ["a"] * 26}}, "limit of 25"),
        ({"control": {"sacn": {"universe": 9}, "looks": "a.fseq"}}, "[brackets]"),
    ],
)
def test_a_fault_names_its_key(top, words):
    with pytest.raises(UserError) as caught:
        make_config(STRIP, **top)
    (problem,) = caught.value.problems
    assert words in problem


@pytest.mark.parametrize(
    ("universe", "channel", "effect"),
    [(2, 90, "dim the whole show"), (2, 91, None), (1, 511, None), (3, 1, None)],
)
def test_control_channels_among_the_pixels_are_warned_of(universe, channel, effect):
    control = {"sacn": {"universe": universe, "channel": channel}, "looks": ["a.fseq"]}
    notices = make_config(STRIP, control=control).notices
    assert [(each.topic, effect in each.text) for each in notices] == [("address", True)] * bool(effect)


def test_a_control_character_in_a_name_becomes_text():
    strip = output(name="a\x1b[2J", ddp={}, segment=[{"name": "b\nc\x9b", "pixels": 1}])
    config = make_config(strip, name="d\u202e")
    names = config.outputs[0].name, config.outputs[0].segments[0].name, config.name
    assert names == (r"a\x1b[2J", r"b\nc\x9b", r"d\u202e")
    assert [(each.topic, each.text.isprintable()) for each in config.notices] == [("name", True)] * 3


def test_peoples_own_spelling_of_a_name_is_kept():
    name = "Baum\u00a01 \U0001f9d1\u200d\U0001f384"
    assert make_config(STRIP | {"name": name}).outputs[0].name == name


def test_the_schema_requires_what_the_loader_requires():
    schema = json_schema()["properties"]
    assert schema["schedule"]["items"]["required"] == ["from", "until"]
    required = schema["output"]["items"]["required"]
    assert sorted(required) == ["chip", "device", "name"]
    for key in required:
        with pytest.raises(UserError, match=f"{key} is missing"):
            make_config({each: value for each, value in STRIP.items() if each != key})
