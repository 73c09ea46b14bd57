"""Boards, against what their Linux drivers and device trees say."""

import random

import pytest

from bridge.boards import BOARDS, bufsiz_for, detect_board, read_bufsiz, spi_bus
from bridge.common.errors import UserError
from bridge.config.load import load_config
from tests.chips.wire import MHZ, even_clock, send, strip_of
from tests.support.rig import make_config, output

# Parent clocks in MHz, the shortest transfer that uses DMA, and the longest without a pause.
FACTS = {
    "generic": ((200, 250, 400, 500), 160, None),
    "pi0": ((250, 400), 96, 65532),
    "pi1": ((250,), 96, 65532),
    "pi2": ((250,), 96, 65532),
    "pi3": ((250, 400), 96, 65532),
    "pi4": ((500,), 96, 65532),
    "pi5": ((200,), 65, None),
    "rockchip": ((200,), 128, 65535),
    "allwinner": ((24,), 65, 0xFFFFFF),
    "beaglebone": ((48,), 160, None),
    "beaglebone-am6": ((50,), 160, None),
}

TREES = [
    ("raspberrypi,model-zero brcm,bcm2835", "pi0"),
    ("raspberrypi,model-zero-w brcm,bcm2835", "pi0"),
    ("raspberrypi,model-zero-2-w brcm,bcm2837", "pi0"),
    ("raspberrypi,model-b-plus brcm,bcm2835", "pi1"),
    ("raspberrypi,2-model-b brcm,bcm2836", "pi2"),
    ("brcm,bcm2709", "pi2"),
    ("raspberrypi,3-model-b-plus brcm,bcm2837", "pi3"),
    ("raspberrypi,4-model-b brcm,bcm2711", "pi4"),
    ("raspberrypi,400 brcm,bcm2711", "pi4"),
    ("raspberrypi,5-model-b brcm,bcm2712", "pi5"),
    ("radxa,rock-5b rockchip,rk3588", "rockchip"),
    ("radxa,zero-3w rockchip,rk3566", "rockchip"),
    ("xunlong,orangepi-zero allwinner,sun8i-h2-plus", "allwinner"),
    ("ti,am335x-bone-black ti,am335x-bone ti,am33xx", "beaglebone"),
    ("beagle,am5729-beagleboneai ti,am5728 ti,dra742 ti,dra7", "beaglebone"),
    ("beagle,am625-beagleplay ti,am625", "beaglebone-am6"),
    ("beagle,j721e-beagleboneai64 ti,j721e", "beaglebone-am6"),
    ("radxa,zero amlogic,g12a", "amlogic"),
    ("libretech,aml-s905x-cc amlogic,s905x amlogic,meson-gxl", "amlogic-gx"),
    ("amlogic,s400 amlogic,a113d amlogic,meson-axg", "amlogic-axg"),
    ("starfive,visionfive-2-v1.3b starfive,jh7110", "generic"),
    ("", "generic"),
]


def plant(root, path, content):
    (root / path).parent.mkdir(parents=True)
    (root / path).write_bytes(content)


def test_every_board_has_its_facts_and_a_tree_here():
    assert {*FACTS, "amlogic", "amlogic-axg", "amlogic-gx"} == set(BOARDS) == {name for _, name in TREES}


@pytest.mark.parametrize("tree", ["sys/firmware/devicetree/base", "proc/device-tree"])
@pytest.mark.parametrize(("compatible", "name"), TREES)
def test_detection(tmp_path, tree, compatible, name):
    plant(tmp_path, f"{tree}/compatible", compatible.replace(" ", "\0").encode() + b"\0")
    assert detect_board(tmp_path).name == name


def test_no_tree_or_a_garbled_one_is_an_unknown_board(tmp_path):
    assert detect_board(tmp_path).name == "generic"
    plant(tmp_path, "proc/device-tree/compatible", b"\xff\xfe\x80\0")
    (tmp_path / "sys/firmware/devicetree/base/compatible").mkdir(parents=True)
    assert detect_board(tmp_path).name == "generic"


@pytest.mark.parametrize(
    ("top", "name", "parents"),
    [
        ("", "pi4", (500 * MHZ,)),
        ('board = "Pi5"', "pi5", (200 * MHZ,)),
        ("spi_parent_hz = 550_000_000", "pi4", (550 * MHZ,)),
    ],
)
def test_a_config_overrides_what_was_detected(tmp_path, top, name, parents):
    plant(tmp_path, "proc/device-tree/compatible", b"brcm,bcm2711\0")
    path = tmp_path / "bridge.toml"
    path.write_text(f'{top}\n[[output]]\nname = "a"\ndevice = "virtual"\nchip = "sk9818"\npixels = 1\nddp = {{}}')
    config = load_config(path, tmp_path)
    assert (config.board.name, config.board.clock.parents_hz) == (name, parents)
    timing = config.outputs[0].timing
    assert timing.actual_hz == (float(even_clock(parents[0], timing.request_hz)),)


def divided(name, parent, request):
    """The fastest clock that the controller offers and that is not above the request."""
    divisors = range(1, 4097) if name.startswith("beaglebone") else range(2, 65537, 2)
    if name == "allwinner":
        divisors = [*range(2, 513, 2), *(2**power for power in range(10, 16))]
    return next(parent / divisor for divisor in divisors if parent <= request * divisor)


@pytest.mark.parametrize("name", FACTS)
def test_divider(name):
    rng = random.Random(6)
    for request in (3_125_000, 3_124_999, 100 * MHZ, *(round(10 ** rng.uniform(5, 7.6)) for _ in range(100))):
        expected = {divided(name, mhz * MHZ, request) for mhz in FACTS[name][0]}
        assert BOARDS[name].clock.actual_hz(request) == tuple(sorted(expected))


@pytest.mark.parametrize(
    ("name", "mhz"),
    [
        ("pi5", [2.381, 3.125, 3.846, 6.25]),
        ("pi2", [2.358, 3.125, 3.788, 6.25]),
        ("pi4", [2.381, 3.165, 3.846, 6.25]),
        ("beaglebone", [2.4, 3.2, 3.692, 6.0]),
    ],
)
def test_the_usual_requests(name, mhz):
    actual = [BOARDS[name].clock.actual_hz(request) for request in (2_400_000, 3_200_000, 3_850_000, 6_400_000)]
    assert [round(hz / MHZ, 3) for (hz,) in actual] == mhz


@pytest.mark.parametrize("name", FACTS)
def test_a_short_frame_is_padded_until_dma_takes_it(tmp_path, name):
    profile = tmp_path / "brief.toml"
    profile.write_text('extends = "ws2811"\nsingle_wire.reset_us = 20')
    data = send(strip_of(str(profile), 1, name), [255] * 3)
    assert len(data) == FACTS[name][1]
    assert data.strip(b"\0") == b"\xee" * 12


@pytest.mark.parametrize("name", FACTS)
def test_a_frame_that_the_driver_would_split_is_refused(name):
    limit = FACTS[name][2]
    assert BOARDS[name].max_transfer_bytes == limit
    if limit and limit < 65536:
        make_config(output(device="/dev/spidev0.0", pixels=limit // 3, ddp={}), board=name)
        with pytest.raises(UserError, match=f"pauses after {limit:,}"):
            make_config(output(device="/dev/spidev0.0", pixels=limit // 3 + 1, ddp={}), board=name)
        make_config(output(device="/dev/spidev0.0", chip="apa102", pixels=limit, ddp={}), board=name)


@pytest.mark.parametrize(
    ("name", "device", "warning"),
    [
        ("pi4", "/dev/spidev1.0", "has no DMA"),
        ("pi0", "/dev/spidev2.1", "has no SPI bus 2"),
        ("pi4", "/dev/spidev3.0", "has no DMA"),
        ("pi4", "/dev/spidev0.0", None),
        ("pi5", "/dev/spidev1.0", None),
        ("rockchip", "/dev/spidev0.0", "set spi_parent_hz"),
        ("allwinner", "/dev/spidev0.0", "set spi_parent_hz"),
    ],
)
def test_warnings(name, device, warning):
    warnings = [each.text for each in make_config(output(device=device, chip="sk9818", ddp={}), board=name).notices]
    assert [warning in text for text in warnings] == [True] * bool(warning)


@pytest.mark.parametrize(("content", "size"), [(b"65536\n", 65536), (b"", None), (b"\xff", None)])
def test_bufsiz(tmp_path, content, size):
    assert read_bufsiz(tmp_path) is None
    plant(tmp_path, "sys/module/spidev/parameters/bufsiz", content)
    assert read_bufsiz(tmp_path) == size


def test_the_advised_bufsiz_is_a_power_of_two():
    assert [bufsiz_for(size) for size in (4097, 65536, 65537, 300_000)] == [65536, 65536, 131072, 524288]


def test_the_bus_of_a_device():
    assert [spi_bus(path) for path in ("/dev/spidev10.1", "spidev0.0", "/dev/leds", "virtual")] == [10, 0, None, None]
