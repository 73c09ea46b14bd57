"""Board files, the `boards` command, and the manual's tables."""

import copy
import re
import tomllib
from pathlib import Path

import pytest

from bridge.boards import BOARDS, detect_board, load_board, schema
from bridge.cli import main
from bridge.common.errors import UserError
from bridge.config.load import load_config
from tests.chips.test_docs import DOCS, rows
from tests.chips.wire import toml_of
from tests.support.rig import make_config, output

OWN = re.search(r"```toml\n(# my-board.*?)```", (DOCS / "boards.md").read_text(), re.DOTALL)[1]


def refusal(tmp_path, text):
    (tmp_path / "own.toml").write_text(text)
    with pytest.raises(UserError) as caught:
        load_board("own.toml", tmp_path)
    return str(caught.value)


@pytest.mark.parametrize(
    ("name", "with_dma", "without"),
    [
        ("pi0", {0}, {1}),
        ("pi3", {0}, {1}),
        ("pi4", {0}, {3, 4, 5, 6}),
        ("pi5", {0, 1, 2, 3}, {5}),
        ("amlogic", set(), {0}),
    ],
)
def test_usable_buses_come_with_dma_first(name, with_dma, without):
    numbers, dma = zip(*((bus.number, bus.dma) for bus in BOARDS[name].usable_buses()), strict=True)
    assert (set(numbers[: len(with_dma)]), set(numbers[len(with_dma) :])) == (with_dma, without)
    assert dma == (True,) * len(with_dma) + (False,) * len(without)


def test_every_figure_has_a_source():
    assert all(len(board.sources) == 2 and all(bus.source for bus in board.listed) for board in BOARDS.values())


def test_the_manuals_wiring_table():
    listed = {
        (name, *facts[:5])
        for names, *facts in rows("boards.md", "Buses and pins")
        for name in re.findall(r"\w+", names)
    }
    assert listed == {
        (
            board.name,
            f"`{bus.device}`",
            str(bus.data.header),
            str(bus.clock.header),
            "yes" if bus.dma else "no",
            f"`{bus.switch or bus.overlays[0]}`",
        )
        for board in BOARDS.values()
        for bus in board.buses
        if board.config_txt
    }


def test_the_manuals_diagrams():
    bus = BOARDS["pi4"].bus(0)
    pins = dict(zip(("MOSI", "SCLK", "CE0", "CE1"), (bus.data, bus.clock, *bus.selects), strict=True))
    drawn = re.findall(r"pin (\d+) \((MOSI|SCLK|CE\d)\)", "".join(page.read_text() for page in DOCS.rglob("*.md")))
    assert set(drawn) == {(str(pin.header), name) for name, pin in pins.items()}


@pytest.mark.parametrize(
    ("heading", "table"),
    [
        ("Keys", schema._BoardTable),
        ("`[clock]`", schema._ClockTable),
        ("`[controller]`", schema._ControllerTable),
        ("`[bus.N]`", schema._BusTable),
    ],
)
def test_every_key_is_described(heading, table):
    own_section = {"clock", "controller", "bus"} if heading == "Keys" else set()
    described = {key for row in rows("boards.md", heading) for key in re.findall(r"\w+", row[0])}
    assert described == set(table.__struct_fields__) - own_section


def test_a_config_names_a_board_file_beside_it(tmp_path):
    (tmp_path / "My.toml").write_text(OWN, "utf-16")
    output = '[[output]]\nname = "{0}"\ndevice = "/dev/spidev{0}.0"\nchip = "sk9818"\npixels = 1\nsacn.universe = {0}\n'
    (tmp_path / "bridge.toml").write_text('board = "My.toml"\n' + "".join(map(output.format, (3, 1, 2))))
    config = load_config(tmp_path / "bridge.toml", tmp_path)
    assert (config.board.name, config.board.max_transfer_bytes) == ("My", 65535)
    assert (198e6 / config.outputs[0].timing.actual_hz[0]) % 2 == pytest.approx(0)
    first, second = (notice.text for notice in config.notices)
    assert "spidev1.0 has no DMA" in first and "has no SPI bus 2; it has /dev/spidev3.0, /dev/spidev1.0" in second


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('extends = "pi4"', "starts with format = 1"),
        ("format = 2\nnew_key = 1", "upgrade pixelbridge"),
        ("format = 1", "buses is missing"),
        ("format = 1\nbuses = [0]\nbus.0 = {}", "parents_hz is missing"),
        ('format = 1\nextends = "pi44"', 'did you mean "pi4"?'),
        ('format = 1\nextends = "own.toml"', "is not known"),
        ('format = 1\nextends = "pi4"\nbuses = [9]', "no [bus.9] table"),
        ('format = 1\nextends = "pi4"\nclock.parent_hz = [1]', "parents_hz"),
        ('format = 1\nextends = "pi4"\nbus.0.switch = "dtparam=spi=on\\ninit=/x"', "not a line for config.txt"),
        ('format = 1\nextends = "pi4"\nbus.6.selects = []', "differ in length"),
        ('format = 1\nextends = "pi4"\nheader.GPIO10 = "19"', "the pin's number"),
    ],
)
def test_a_faulty_file(tmp_path, text, message):
    assert message in refusal(tmp_path, text)


def places(table, path=()):
    for key, value in table.items():
        yield (*path, key)
        if isinstance(value, dict):
            yield from places(value, (*path, key))


@pytest.mark.parametrize("wrong", [-1, "", [], [[]], {}, True])
def test_any_wrong_value_is_refused_or_usable(tmp_path, wrong):
    base = tomllib.loads(OWN) | {"claims": {"x": ["y"]}, "enable": {"lines": ["z"]}, "pins_from": "pi1"}
    base["controller"] = {"gap": {"clocks": 1, "every_bytes": 1}}
    for path in places(base):
        table = inner = copy.deepcopy(base)
        for key in path[:-1]:
            inner = inner[key]
        inner[path[-1]] = wrong
        (tmp_path / "own.toml").write_text(toml_of(table))
        try:
            assert load_board("own.toml", tmp_path).usable_buses()
        except UserError as error:
            assert "own.toml" in str(error)


@pytest.mark.parametrize(
    ("typed", "meant"),
    [("Raspberry Pi 4B", "pi4"), ("rpi5", "pi5"), ("cm4", "pi4"), ("Pi Zero 2 W", "pi0"), ("RK3588", "rockchip")],
)
def test_other_names_lead_to_the_board(typed, meant):
    with pytest.raises(UserError, match=f'did you mean "{meant}"'):
        load_board(typed)


@pytest.mark.parametrize(
    ("files", "release", "dma"),
    [
        (["device/dma:tx", "of_node/dmas"], "6.6.51", {3: True}),
        (["device/dma:tx0"], "6.6.51", {3: True}),
        (["device/uevent", "of_node/dmas"], "6.6.51", {3: False}),  # the channels ran out
        (["device/uevent", "of_node/dmas"], "4.19.94-ti", {3: True}),  # a kernel from before the links
        (["device/uevent", "of_node/status"], "4.19.94-ti", {3: False}),
        (["uevent"], "6.6.51", {}),
    ],
)
def test_what_the_kernel_shows_of_dma(tmp_path, files, release, dma):
    for name in [*(f"sys/class/spi_master/spi3/{file}" for file in files), "proc/sys/kernel/osrelease"]:
        Path(tmp_path, name).parent.mkdir(parents=True, exist_ok=True)
        Path(tmp_path, name).write_text(release)
    assert detect_board(tmp_path).running.dma == dma


def test_the_command(capsys):
    assert main(["boards"]) == 0
    assert [line.split()[0] for line in capsys.readouterr().out.splitlines()[1 : len(BOARDS) + 1]] == list(BOARDS)
    assert main(["boards", "pi5", "--chip", "ws2801"]) == 0
    # 25 ms, less the latch of 1 ms, at 24 us for each pixel.
    pixels = re.search(r"/dev/spidev3.0 +pin 31 \(GPIO6\) +pin 26 \(GPIO7\) +yes +([\d,]+)", capsys.readouterr().out)[1]
    assert 999 <= int(pixels.replace(",", "")) <= 1020
    assert main(["boards", "beaglebone", "--chip", "sk9814"]) == 0
    assert "no clock that suits sk9814" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('format = 1\nextends = "pi44"', 'own.toml: extends = "pi44" is not known; did you mean "pi4"?'),
        ('format = 1\nextends = "pi4.toml"', 'extends = "pi4.toml" is not known; did you mean "pi4"?'),
        ('format = 1\nextends = "pi5"\npins_from = 1', "pins_from = 1 is not known"),
        ('format = "1"\nextends = "pi4"', 'format = "1" is not valid; write format = 1, without quotes'),
        ('format = 1.0\nextends = "pi4"', "format = 1.0 is not valid; write format = 1"),
        ('format = 1\nextends = "rockchip"\n[dpi]\nmax_size = 2048\ndividers = [6]', "crystal_hz and dividers"),
    ],
)
def test_a_fault_in_a_file_names_its_own_key(tmp_path, text, words):
    assert words in refusal(tmp_path, text)


def test_an_am6_has_50_mhz_and_no_dma_and_a_speed_set_for_48_still_opens():
    def load(**keys):
        return make_config(output(device="/dev/spidev0.0", chip="ws2812b", ddp={}, **keys), board="beaglebone-am6")

    assert [notice.topic for notice in load().notices] == ["dma"]
    assert load(pixels=319).outputs[0].leds == 319  # the most that fitted at 48 MHz
    config = load(speed_hz=3_200_000)
    assert config.outputs[0].timing.actual_hz == (50e6 / 16,) and "T1H 960 ns" in config.notices[0].text
