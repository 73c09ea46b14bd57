"""Imports onto lanes and HATs, and what an import says of dark and slow strips."""

import re

import pytest

from bridge.boards import BOARDS
from bridge.boards.hats import known_hats
from bridge.common.errors import UserError
from bridge.config.load import load_config
from bridge.consoles.xlights.importer import Options, import_show
from tests.consoles.shows import MODELS, NETWORKS, ddp, model, write_show


def strings(numbers, nodes=50):
    return [model(f"Line {port}", (port - 1) * nodes * 3 + 1, nodes, port) for port in numbers]


def devices(config):
    return [output.device for output in config.outputs]


def test_dark_pixels_are_counted_apart_and_lanes_are_offered(imported):
    said = imported(strings(range(1, 17)), "--board", "pi5").messages
    assert "250 of 800 pixels imported to a bus or lane; 550 went to virtual outputs" in said and "--dpi" in said
    assert "--dpi" not in imported(strings(range(1, 17)), "--board", "rockchip").messages


def test_each_port_gets_a_lane(imported):
    result = imported(strings(range(1, 27)), "--board", "pi4", "--dpi")
    assert sorted(output.lane for output in result.config.outputs[:24]) == list(range(4, 28))
    assert devices(result.config)[24:] == ["virtual"] * 2
    assert "1,200 of 1,300 pixels" in result.messages and "experimental" in result.messages
    assert "port-24 to pin 10 (GPIO15)" in result.messages


@pytest.mark.parametrize(
    ("ports", "options", "expected"),
    [
        # Header pins 12, 35, 23 and 19.
        ([1, 2, 3, 4], ["--hat", "rPi-28D"], ["dpi:18", "dpi:19", "dpi:11", "dpi:10"]),
        ([2, 4, 5], ["--hat", "rpi28d"], ["dpi:19", "dpi:10", "virtual"]),
        ([1, 5, 6], ["--hat", "pihat", "--ports", "5-6"], ["dpi:18", "dpi:19"]),
        ([1, 2, 3, 4], ["--hat", "picap", "--chain", "1-2", "--chain", "3-4"], ["dpi:18", "dpi:19"]),
        ([1, 2], ["--hat", "40, 7"], ["dpi:21", "dpi:4"]),
    ],
)
def test_a_hats_ports_go_by_number(imported, ports, options, expected):
    assert devices(imported(strings(ports), "--board", "pi3", *options).config) == expected


def test_every_hat_has_a_lane_for_each_port():
    for hat in known_hats().values():
        assert len(set(hat.gpios(BOARDS["pi5"]))) == len(hat.pins)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--dpi"], "name yours with --board"),
        (["--dpi", "--board", "allwinner"], "has no DPI pins"),
        (["--dpi", "--board", "pi4", "--chip", "sk9814"], "sk9814 needs exact lows"),
        (["--hat", "pihta", "--board", "pi4"], 'did you mean "pihat"?'),
        (["--hat", "12,6", "--board", "pi4"], "pin 6 of a Raspberry Pi 4 is no lane"),
        (["--hat", "12,12", "--board", "pi4"], "names a pin twice"),
    ],
)
def test_lanes_that_cannot_be_had_are_refused(imported, options, words):
    result = imported(strings([1]), *options)
    assert result.status == 1 and words in result.messages


@pytest.mark.parametrize("protocol", ["apa102", "ws2811 slow"])
def test_a_port_that_cannot_be_a_lane_gets_a_bus_whose_pins_the_lanes_leave(imported, protocol):
    models = [*strings(range(1, 22)), model("Odd", 9001, port=22, connection={"Protocol": protocol})]
    result = imported(models, "--board", "pi4", "--dpi")
    assert devices(result.config)[20:] == ["virtual", "/dev/spidev0.0"]
    assert "port-22 cannot be on a lane, because" in result.messages


def test_an_update_moves_to_lanes_when_asked_and_then_stays_there(tmp_path, imported):
    def update(ports, *options):
        assert imported(strings(ports), "--update", str(path), *options).status == 0
        return devices(load_config(path))

    path = tmp_path / "bridge.toml"
    imported(strings([1, 2, 3]), "--board", "pi3", "-o", str(path))
    assert update([1, 2, 3], "--dpi") == ["dpi:18", "dpi:19", "dpi:20"]
    path.write_text(path.read_text().replace("dpi:18", "dpi:4"))
    assert update([1, 2, 3], "--dpi") == ["dpi:4", "dpi:19", "dpi:20"]
    assert update([1, 2, 3, 4]) == ["dpi:4", "dpi:19", "dpi:20", "dpi:18"]
    assert update([1, 2], "--hat", "rpi-28d") == ["dpi:18", "dpi:19"]
    assert update([1, 2, 4]) == ["dpi:18", "dpi:19", "dpi:10"]


@pytest.mark.parametrize(
    ("models", "options", "words"),
    [
        # At 30 to 33 us for each LED.
        (strings(range(1, 17), 150), ["--chain"], r"port-1 reaches 13 frames/s with 2,400 LEDs.*--dpi"),
        (strings([1, 2], 150), ["--chain"], r"the chain on port-1 reaches (9|10)\d frames/s"),
        (strings([1], 1300), [], r"port-1 reaches 2[3-5] frames/s with 1,300 LEDs"),
        (strings([1], 1300), ["--dpi"], r"all lanes reach 2[2-5] frames/s.*skips frames"),
    ],
)
def test_the_rate_is_stated(imported, models, options, words):
    assert re.search(words, imported(models, "--board", "pi5", *options).messages)


def test_the_page_is_told_of_its_controls_and_of_no_flag(tmp_path):
    show = write_show(tmp_path / "show", [ddp(), ddp("Other", address="192.0.2.8")], strings(range(1, 67), 100))
    files = (show / NETWORKS).read_bytes(), (show / MODELS).read_bytes()

    def said(controller="Bridge", **options):
        try:
            return "\n".join(import_show(*files, controller, options=Options(on_page=True, **options)).notes)
        except UserError as error:
            return str(error)

    assert all(f'"{control}"' in said() for control in ("Chip", "Ports", "Chain", "Lanes"))
    faulty = [{"controller": None}, {"ports": "x"}, {"ports": "99"}, {"chain": ("1-2", "2-3")}, {"dpi": True}]
    for options in [{}, {"chain": ("1-20",)}, {"dpi": True, "board": "pi4"}, *faulty]:
        assert "--" not in said(**options)


def test_pixels_on_an_output_that_stays_virtual_are_dark_too(tmp_path, imported):
    path = tmp_path / "bridge.toml"
    path.write_text('[[output]]\nname = "demo"\ndevice = "virtual"\nchip = "ws2811"\npixels = 3\nddp = {}\n')
    said = imported(strings([1, 2]), "--update", str(path)).messages
    assert "50 of 100 pixels imported to a bus or lane; 50 went" in said
    assert "wire demo to pin 12" in imported(strings([1]), "--update", str(path), "--dpi", "--board", "pi4").messages


def test_a_slow_chain_on_a_lane_is_told_to_be_shorter(imported):
    said = imported(strings(range(1, 4), nodes=400), "--board", "pi4", "--dpi", "--chain").messages
    assert "skips frames; make shorter chains with --chain" in said
