"""Importing again, into a config that has been edited by hand."""

import tomllib

import pytest
import tomlkit

from bridge.cli import main
from bridge.config.load import load_config
from tests.consoles.shows import ddp, dmx, model, tag

ROOF = model("Roof", 1, 10, connection={"colorOrder": "GRB", "brightness": 40})
DOOR = model("Door", ">Roof:1", 5, connection={"colorOrder": "GRB"})
TREE = model("Tree", 301, 20, port=2)
BY_HAND = 'device = "/dev/spidev4.0"  # the blue wire\nchip = "sk9818"\ngain = 5\nmax_current_ma = 3000\n'
OWN = """
# Not from the show.
[[output]]
name = "bar"
device = "virtual"
chip = "apa102"
pixels = 3
sacn.universe = 9
"""


@pytest.fixture
def path(tmp_path):
    return tmp_path / "bridge.toml"


@pytest.fixture
def update(imported, path):
    def run(models, *options, **keys):
        result = imported(models, "--update" if path.exists() else "-o", str(path), *options, **keys)
        assert result.status == 0, result.messages
        result.config, result.text = load_config(path), path.read_text()
        return result

    return run


def edit(path, *pairs):
    text = path.read_text()
    for old, new in pairs:
        assert old in text
        text = text.replace(old, new, 1)
    path.write_text(text)
    return text


def test_what_was_set_by_hand_stays_and_the_rest_follows_the_show(update, path):
    update([ROOF, DOOR, TREE], "--board", "pi4")
    before = edit(
        path,
        ('device = "/dev/spidev0.0"  # check it against your wiring\nchip = "ws2811"\n', BY_HAND),
        ("# Imported", "# My house.\n# Imported"),
        ('\nname = "port-1"', '\nname = "house"'),
        ('order = "GRB"', 'order = "BGR"'),
        ("\n[[output]]", '\n[http]\ntoken = "mine"  # keep it safe\n\n[[output]]'),
        ('[[output.segment]]\nname = "Door"\n', '# Above the door.\n[[output.segment]]\nname = "Door"\ngamma = 2.2\n'),
    )
    path.write_text(before + OWN)
    path.chmod(0o640)
    models = [model("Door", 1, 7, connection={"colorOrder": "GRB"}), model("Roof", 31, 12), model("Star", 601, port=3)]
    result = update(models)
    assert [[(s.name, s.pixels, s.fseq_start) for s in o.segments] for o in result.config.outputs] == [
        [("Door", 7, 0), ("Roof", 12, 30)],
        [("bar", 3, 66)],
        [("Star", 10, 600)],
    ]
    house, _, star = result.config.outputs
    assert (house.name, house.gains, house.max_current_ma) == ("house", (5, 5, 5), 3000) and BY_HAND in result.text
    assert [(s.order, s.gamma, s.brightness) for s in house.segments] == [("BGR", 2.2, 1), ("BGR", 1, 1)]
    assert star.device == "/dev/spidev0.0" and result.config.board.name == "pi4"
    for lines in (OWN, '# Above the door.\n[[output.segment]]\nname = "Door"', 'token = "mine"  # keep it safe'):
        assert lines in result.text
    assert result.text.count("Imported from") == 1 and '"port-2": removed' in result.messages
    assert "its order is kept" in result.messages and result.text.startswith("# My house.\n# Imported")
    assert path.with_suffix(".toml.bak").read_text() == before + OWN and path.stat().st_mode & 0o777 == 0o640
    again = update(models)
    assert again.text == result.text and "is up to date" in again.messages


def test_an_order_set_on_every_segment_reaches_a_new_one(update, path):
    update([model("Roof"), model("Door", 31)])
    edit(path, *((f'name = "{name}"\n', f'name = "{name}"\norder = "BRG"\n') for name in ("Roof", "Door")))
    result = update([model("Roof"), model("Gate", 31)])
    assert {name: segment.order for name, segment in result.segments.items()} == {"Roof": "BRG", "Gate": "BRG"}
    assert 'the show has no "Door"' in result.messages


def test_a_width_stays_and_a_move_to_a_lane_drops_the_keys_of_a_bus(update, path):
    update([ROOF], "--board", "pi4")
    edit(
        path,
        ('name = "Roof"\n', 'name = "Roof"\nwidth = 5\n'),
        ('chip = "ws2811"\n', 'chip = "ws2811"\nspi_mode = 0\n'),
    )
    result = update([ROOF], "--dpi")
    assert result.config.outputs[0].lane and result.segments["Roof"].width == 5 and "lost" not in result.messages


def test_the_same_show_changes_nothing(update):
    assert update([ROOF, DOOR, TREE]).text == update([ROOF, DOOR, TREE]).text


def test_the_controller_and_ports_are_remembered(update):
    controllers = [ddp(), ddp("Shed", address="192.0.2.9")]
    models = [model(f"Line {port}", port * 30 + 1, port=port) for port in (1, 2, 3)]
    update(models, "--controller", "Bridge", "--ports", "2-4", "--chain", controllers=controllers)
    models.append(model("New", 301, port=4))
    assert update(models, controllers=controllers).strips == {"port-2": [(10, 60), (10, 90), (10, 300)]}
    assert list(update(models, "--chain", "none", controllers=controllers).strips) == ["port-2", "port-3", "port-4"]


def test_a_port_without_a_bus_gets_one_that_comes_free(update, path):
    models = [model(f"Line {port}", port * 30 + 1, port=port) for port in (1, 2, 3, 4)]
    update(models, "--board", "pi3")
    edit(path, ('"virtual"  # until a bus is free', '"virtual"'))
    devices = {output.name: output.device for output in update(models, "--chain", "1-2").config.outputs}
    assert devices == {"port-1": "/dev/spidev0.0", "port-3": "virtual", "port-4": "/dev/spidev1.0"}


def test_a_first_import_takes_over_the_strip_that_init_wrote(update, path, capsys):
    main(["init", str(path), "--chip", "sk9814", "--pixels", "60", "--order", "BRG", "--max-current-ma", "900"])
    capsys.readouterr()
    comments = [line for line in path.read_text().split("\n") if line.startswith("#")]
    token = load_config(path).http.token
    controllers = [dmx({3: 510}), tag("e131sync", universe=900)]
    for name in ("Roof", "Renamed"):
        result = update([model(name), TREE], controllers=controllers)
        strip, tree = result.config.outputs
        assert (strip.name, strip.profile.name, strip.order, strip.max_current_ma) == ("strip", "sk9814", "BRG", 900)
        assert (strip.leds, strip.protocols, tree.device) == (10, {"sacn"}, "/dev/spidev1.0")
        assert (result.config.http.token, result.config.network.sync_universe) == (token, 900)
        assert [line for line in result.text.split("\n") if line in comments] == comments


def on_one_line(table):
    (output,) = table["output"]
    segments = tomlkit.array()
    segments.extend(output.pop("segment"))
    return tomlkit.dumps(table).replace("[[output]]\n", f"[[output]]\nsegment = {segments.as_string()}\n")


@pytest.mark.parametrize(
    "respell",
    [
        tomlkit.dumps,
        on_one_line,
        lambda table: tomlkit.dumps(table).replace("\n", "\r\n").replace("[[output]]", '  [[ "output" ]] # one'),
    ],
)
def test_any_spelling_of_the_config_is_updated(update, path, respell):
    table = tomllib.loads(update([ROOF, DOOR], controllers=[dmx({1: 510})]).text)
    table["output"][0]["white_balance"] = {"r": 0.5}
    table["output"][0]["segment"][1]["sacn"]["dimmer_channel"] = 500
    path.write_text(respell(table))
    door = update([model("Roof", 1, 20), DOOR], controllers=[dmx({2: 510})]).segments["Door"]
    address = door.addresses["sacn"]
    assert (address.universe, address.start, address.dimmer, door.white_balance) == (2, 60, (2, 499), {"R": 0.5})


@pytest.mark.parametrize(
    ("change", "models", "words"),
    [
        (("pixels = 10", "pixels = 1,0"), [ROOF], "a comma in a number"),
        (
            ('chip = "ws2811"\n', 'chip = "ws2811"\nmax_current_ma = 50\n'),
            [model("Roof", nodes=500)],
            "nothing for light",
        ),
        (("", ""), [model("Roof", StringType="RGBW Nodes")], "lacks colours"),
        (('import: {"', "import: {"), [ROOF], "is damaged"),
    ],
)
def test_a_refused_update_leaves_the_file(update, imported, path, change, models, words):
    update([ROOF])
    text = edit(path, change)
    result = imported(models, "--update", str(path))
    assert result.status == 1 and words in result.messages and path.read_text() == text
