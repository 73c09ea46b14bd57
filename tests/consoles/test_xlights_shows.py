"""The untidy parts of real shows, and controllers that are larger than a board."""

import zlib

import pytest
import zstandard

from bridge.consoles.xlights.importer import list_controllers
from tests.consoles.shows import MODELS, NETWORKS, ddp, ddp_packets, dmx, model, nodes_at, numbered, play, write_show
from tests.support.fseq import fseq

NEIGHBOURS = [ddp("A", 9, address="192.0.2.1"), ddp("B", 150)]


def ports(count, **keys):
    return [model(f"Line {port}", (port - 1) * 30 + 1, port=port, **keys) for port in range(1, count + 1)]


def devices(result):
    return [output.device for output in result.config.outputs]


@pytest.mark.parametrize("name", [MODELS, NETWORKS])
@pytest.mark.parametrize(
    "prologue",
    ["{}<!DOCTYPE html>", "<!doctype html>\n{}", '{}<!-- saved -->\n<!DOCTYPE html PUBLIC "-//W3C//DTD" "a.dtd">'],
)
def test_a_doctype_that_defines_nothing_is_passed_over(tmp_path, import_folder, name, prologue):
    show = write_show(tmp_path / "show", [ddp()], [model("Line", nodes=50)])
    declaration, rest = (show / name).read_text().split("\n", 1)
    (show / name).write_text(prologue.format(declaration) + rest)
    assert import_folder(show).strips == {"port-1": [(50, 0)]}


@pytest.mark.parametrize(
    "spill",
    [
        model("Spill", "!A:1", DisplayAs="Custom", CustomModel="3,4,5", Controller="A"),
        model("Spill", "!A:1", 5),
        model("Spill", "!A:1", 3, parm1=3, Controller="A"),
        model("Spill", "!A:1", 200, port=None, Controller="A"),
    ],
)
@pytest.mark.parametrize("port", [None, 1, 2])
def test_a_neighbours_model_that_spills_over_is_left_out(imported, spill, port):
    result = imported([spill, model("Panel", "!B:1", 50, port)], "--controller", "B", controllers=NEIGHBOURS)
    assert list(result.strips.values()) == [[(50, 9)]]
    assert "hangs on another controller" in result.about("Spill") and "pixels imported" not in result.messages


def test_of_models_with_one_name_the_last_counts(imported):
    stale, moved = (
        model("Stake", None, 3, port=3, connection={"gamma": "2,2"}),
        model("Stake", "!B:1", 5, port=7, Controller="B"),
    )
    models = [model("Line", "!A:1", 3), stale, moved, model("After", ">Stake:1", port=8)]
    first, second = (imported(models, "--controller", name, controllers=NEIGHBOURS) for name in "AB")
    assert first.strips == {"port-1": [(3, 0)]} and "same name" in first.about("Stake")
    assert second.strips == {"port-7": [(5, 9)], "port-8": [(10, 24)]}


@pytest.mark.parametrize(
    "noise",
    [
        lambda n: model(f"Spare {n}", port=None, Controller="No Controller"),
        lambda n: model(f"Spare {n}", f">Gone {n}:1"),
        lambda n: model(f"Spare {n}", 100 + n * (40 + n), nodes=2),
        lambda n: model(f"Spare {n}", 40_000 + n),
    ],
)
def test_one_counted_line_for_each_cause(imported, noise):
    models = [model("Line"), *map(noise, range(30))]
    (line,) = [line for line in imported(models).messages.splitlines() if "Spare" in line]
    assert line.startswith('warning: 30 models ("Spare 0", ') and "and 24 more" in line
    assert imported(models, "--verbose").messages.count('warning: model "Spare') == 30


@pytest.mark.parametrize(
    ("models", "options", "last"),
    [
        ([model("A", 1, 50, None), model("B", ">A:1", 50, None), model("C", ">B:1", 50, 3)], [], "50 of 150"),
        ([model("A", 1, 50), model("B", ">Gone:1", 20)], [], "50 of 70"),
        ([model("A", 29_971, 30, Controller="Bridge")], [], "10 of 30"),
        (ports(4), ["--ports", "2"], "10 of 40"),
        (ports(2, connection={"groupCount": 3}), [], "20 of 20"),
    ],
)
def test_it_ends_with_how_much_was_imported(imported, tmp_path, models, options, last):
    assert imported(models, *options, "-o", str(tmp_path / "a.toml")).messages.endswith(f"{last} pixels imported\n")


def test_a_boards_buses_are_given_out_best_first(imported):
    result = imported(ports(16), "--board", "PI3")
    # A Pi 3's header has bus 0 with DMA, and bus 1 without.
    assert devices(result) == ["/dev/spidev0.0", "/dev/spidev1.0"] + ["virtual"] * 14
    assert result.config.board.name == "pi3" and "pin 19" in result.messages and "port-2 has no DMA" in result.messages
    (line,) = [line for line in result.messages.splitlines() if "device virtual" in line]
    assert all(words in line for words in ("14 of the outputs", "--dpi", "--chain", "--ports", "shared_bus"))


def test_a_clocked_chip_leaves_the_bus_with_dma_to_a_single_wire_one(imported):
    models = [model("Clocked", connection={"Protocol": "apa102"}), model("Plain", 31, port=2)]
    assert devices(imported(models, "--board", "pi3")) == ["/dev/spidev1.0", "/dev/spidev0.0"]


def test_a_strip_that_no_bus_can_drive_leaves_its_bus_to_the_next(imported):
    result = imported([model("Long", nodes=9000), model("Short", ">Long:1", port=2)], "--board", "pi4")
    assert devices(result) == ["virtual", "/dev/spidev0.0"] and "no free bus can drive it" in result.messages


def test_an_unknown_board_gets_no_bus_that_no_board_has(imported):
    result = imported(ports(16))
    assert devices(result)[6:8] == ["/dev/spidev6.0", "virtual"] and "--board" in result.messages


@pytest.mark.parametrize(
    ("options", "strips"),
    [
        ("--ports 2-3,5", {"port-2": [2], "port-3": [3], "port-5": [5]}),
        ("--chain", {"port-1": [1, 2, 3, 4, 5]}),
        ("--ports 4-9 --chain", {"port-4": [4, 5]}),
        ("--chain 1-2 --chain 5,3", {"port-1": [1, 2], "port-4": [4], "port-5": [5, 3]}),
    ],
)
def test_ports_are_picked_and_chained(imported, options, strips):
    data, result = numbered(150), imported(ports(5), *options.split())
    expected = {
        name: [node for port in own for node in nodes_at(data, port * 30 - 29, 10)] for name, own in strips.items()
    }
    assert play(result.config, ddp_packets(data, 0)) == expected


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--ports 7-9", "the ports with models are 1-5"),
        ("--ports a", "such as 1-4,7"),
        ("--chain 1-2 --chain 2-3", "a port twice"),
        ("--board pi44", "did you mean"),
    ],
)
def test_wrong_choices_are_refused(imported, options, words):
    result = imported(ports(5), *options.split())
    assert result.status == 1 and words in result.messages


@pytest.mark.parametrize("bridge", [ddp(keep=0), dmx({5: 510, 9: 510}), dmx({0: 512, 1: 512}, kind="ArtNet")])
def test_sequences_are_read_at_the_shows_absolute_channels(imported, bridge):
    models = [model("Late", "!Bridge:601", port=1), model("Early", "!Bridge:4", port=2)]
    result = imported(models, "--controller", "Bridge", controllers=[ddp("Shed", 1000, address="192.0.2.9"), bridge])
    assert {name: segment.fseq_start + 1 for name, segment in result.segments.items()} == {"Late": 1601, "Early": 1004}


def test_a_sequence_that_embeds_its_layout(tmp_path, import_folder):
    show, path = write_show(tmp_path / "show", [ddp()], ports(2)), tmp_path / "song.FSEQ"
    layout = {
        code: zstandard.compress((show / name).read_bytes()) for code, name in ((b"XN", NETWORKS), (b"XR", MODELS))
    }
    path.write_bytes(fseq([bytes(60)], packing="zstd", minor=2, extended=layout))
    assert import_folder(path).text == import_folder(show).text
    for content, words in [
        (fseq([bytes(60)]), "holds no layout"),
        (fseq([bytes(60)], minor=2, extended=layout | {b"XR": zlib.compress(b"<xrgb/>")}), "song.FSEQ"),
        (b"text", "song.FSEQ"),
    ]:
        path.write_bytes(content)
        result = import_folder(path)
        assert result.status == 1 and words in result.messages


def test_controllers_are_listed_with_their_load(tmp_path):
    show = write_show(tmp_path, NEIGHBOURS, [model("Panel", "!B:1", 50)])
    assert list_controllers((show / NETWORKS).read_bytes(), (show / MODELS).read_bytes()) == [
        ("A", "DDP, 192.0.2.1, 9 channels: no pixel model is on it", False),
        ("B", "DDP, 192.0.2.7, 150 channels: 50 pixels on 1 port", True),
    ]
