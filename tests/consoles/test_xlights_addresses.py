"""One box that a show lists as several controllers, and models that are not plainly pixels on a port."""

import pytest

from bridge.consoles.xlights.importer import list_controllers
from tests.consoles.shows import (
    MODELS,
    NETWORKS,
    ddp,
    ddp_packets,
    dmx,
    dmx_packets,
    model,
    nodes_at,
    numbered,
    play,
    write_show,
)

BOX = [dmx({1: 30}, "Left"), ddp("Far", 30, address="192.0.2.9"), ddp("Right", 60)]
ON_BOX = [
    model("A", "!Left:1", Controller="Left"),
    model("Elsewhere", "!Far:1", Controller="Far"),
    model("B", "!Right:1", port=2, Controller="Right"),
    model("C", "!Right:31", Controller="Right"),
]


def test_two_controllers_at_one_address_are_one_bridge(imported):
    result = imported(ON_BOX, "--controller", "192.0.2.7", controllers=BOX)
    data = numbered(120)
    shown = play(result.config, [*dmx_packets(data[:30], {1: 30}), *ddp_packets(data[60:], 60)])
    assert shown == {"port-1": nodes_at(data, 1, 10) + nodes_at(data, 91, 10), "port-2": nodes_at(data, 61, 10)}
    assert '"Left", "Right" share this address' in result.messages and "of 30 pixels" not in result.messages


def test_an_update_remembers_the_address(tmp_path, imported):
    path = tmp_path / "bridge.toml"
    imported(ON_BOX, "--controller", "192.0.2.7", "-o", str(path), controllers=BOX)
    assert "is up to date" in imported(ON_BOX, "--update", str(path), controllers=BOX).messages


def test_one_of_them_can_still_be_taken_by_name(imported):
    result = imported(ON_BOX, "--controller", "Left", controllers=BOX)
    assert list(result.segments) == ["A"] and "for one bridge with both, choose 192.0.2.7" in result.messages


def test_the_page_is_offered_the_address(tmp_path):
    show = write_show(tmp_path / "show", BOX, ON_BOX)
    offers = list_controllers((show / NETWORKS).read_bytes(), (show / MODELS).read_bytes())
    assert [offer.name for offer in offers] == ["192.0.2.7", "Left", "Far", "Right"]
    assert "30 pixels on 2 ports" in offers[0].description


@pytest.mark.parametrize(
    ("controllers", "words"),
    [
        ([ddp("A", 30, keep=0), ddp("B", 30, keep=0)], "their DDP offsets overlap"),
        ([dmx({1: 30}, "A"), dmx({1: 30}, "B")], "sACN universe 1 would be sent twice"),
    ],
)
def test_what_one_box_cannot_tell_apart_is_warned_of(imported, controllers, words):
    assert words in imported([model("One"), model("Two", 31, port=2)], controllers=controllers).messages


@pytest.mark.parametrize("string_type", ["3 Channel RGB", "4 Channel RGBW"])
def test_each_node_of_a_custom_model_is_a_pixel(imported, string_type):
    star = model("Star", port=None, DisplayAs="Custom", CustomModel="1,,2;,3,;4,,5", StringType=string_type)
    assert imported([star]).strips == {"strip": [(5, 0)]}


@pytest.mark.parametrize("protocol", ["dmx", "LOR", "Renard"])
def test_pixels_on_a_serial_protocol_are_told_to_change_it(imported, protocol):
    said = imported([model("Line", connection={"Protocol": protocol})]).messages
    assert "change the protocol to ws2811" in said and "assign some" not in said


def test_models_without_a_port_get_plain_sentences(imported):
    overlapping = imported([model("One", port=None), model("Two", 4, port=None)])
    assert 'shares channels with "One"; if it has LEDs of its own' in overlapping.messages
    long = imported([model("Long", nodes=100_001, port=None)], controllers=[ddp(channels=400_000)])
    assert "no model has a port, so all lie on one strip, which has 100,001 LEDs" in long.messages
