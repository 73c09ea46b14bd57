"""The exported workspace. tests/interop/test_qlcplus_export.py plays it in real QLC+."""

import pytest
from defusedxml import ElementTree

from bridge.cli import main

HEAD = '[[output]]\nname = "roof"\ndevice = "virtual"\nchip = "ws2811"\n'


@pytest.fixture
def export(tmp_path, capsys):
    def run(keys, *options, head=HEAD, host="192.0.2.7"):
        path = tmp_path / "bridge.toml"
        path.write_text(head + keys, "utf-8")
        status = main(["export", "qlcplus", str(path), "--host", host, *options])
        text, messages = capsys.readouterr()
        assert bool(status) == messages.startswith("error: ")
        return ElementTree.fromstring(text).find("{*}Engine") if text else None, messages

    return run


def fixtures(engine):
    tags = ("Mode", "Universe", "Address", "Channels")
    return [" ".join(f.findtext(f"{{*}}{tag}") for tag in tags) for f in engine.findall("{*}Fixture")]


def outputs(engine):
    return [output.attrib | output[0].attrib for output in engine.findall(".//{*}Output")]


def heads(engine, group=0):
    cells = engine.findall("{*}FixtureGroup")[group].findall("{*}Head")
    return {(int(h.get("X")), int(h.get("Y"))): (int(h.get("Fixture")), int(h.text)) for h in cells}


def test_a_panel_for_each_universe(export):
    engine, messages = export('pixels = 200\ninput_order = "GRB"\nartnet = { universe = 300, channel = 4 }')
    assert fixtures(engine) == ["GRB 0 3 507", "GRB 1 0 93"]
    assert [(o["Plugin"], o["outputIP"], o["outputUni"]) for o in outputs(engine)] == [
        ("ArtNet", "192.0.2.7", "300"),
        ("ArtNet", "192.0.2.7", "301"),
    ]
    assert heads(engine) == {(n, 0): (0, n) if n < 169 else (1, n - 169) for n in range(200)}
    assert not messages


def test_sacn_is_unicast_to_the_configured_port(export):
    keys = "pixels = 1\nartnet = { universe = 0 }\nsacn = { universe = 9 }\n[network]\nsacn_port = 6000"
    (output,) = outputs(export(keys, "--protocol", "sacn", "--console", "192.0.2.1")[0])
    wanted = {"UID": "192.0.2.1", "multicast": "0", "ucastIP": "192.0.2.7", "ucastPort": "6000", "universe": "9"}
    assert wanted.items() <= output.items()


@pytest.mark.parametrize(("host", "line"), [("10.0.0.2", "0"), ("192.168.1.2", "1"), ("2.0.0.2", "1")])
def test_the_line_is_not_loopback(export, host, line):
    engine, messages = export("pixels = 1\nsacn = { universe = 1 }", host=host)
    assert outputs(engine)[0]["Line"] == line
    assert "--console" in messages


@pytest.mark.parametrize("key", ["zigzag", "width"])
def test_a_matrix_has_its_rows(export, key):
    engine, _ = export(f"pixels = 12\n{key} = 6\ngroup = 2\nartnet = {{ universe = 0 }}")
    assert engine.find(".//{*}Size").attrib == {"X": "3", "Y": "2"}
    assert heads(engine) == {(n % 3, n // 3): (0, n) for n in range(6)}


def test_the_test_scene_shows_each_colour_and_opens_the_dimmer(export):
    engine, _ = export('pixels = 3\ninput_order = "GRB"\nartnet = { universe = 0, dimmer_channel = 20 }')
    scene = engine.find(f"{{*}}Function[@ID='{engine.get('Autostart')}']")
    values = [[int(n) for n in value.text.split(",")[1::2]] for value in scene.findall("{*}FixtureVal")]
    assert values == [[0, 128, 0, 80, 0, 0, 0, 0, 32], [255]]
    assert fixtures(engine)[1] == "Generic 0 19 1"
    assert [function.get("ID") for function in engine.findall("{*}Function")] == ["0", "1", "2"]


def test_a_pixel_split_between_universes_is_plain_channels(export):
    engine, messages = export("pixels = 172\nuniverse_size = 512\nartnet = { universe = 0 }")
    assert fixtures(engine) == ["RGB 0 0 510", "Generic 0 510 2", "Generic 1 0 1", "RGB 1 1 3"]
    assert (170, 0) not in heads(engine)
    assert "1 pixel split" in messages


def test_16_bit_input_is_plain_channels(export):
    engine, messages = export("pixels = 100\ninput_bits = 16\nartnet = { universe = 0 }")
    assert fixtures(engine) == ["Generic 0 0 510", "Generic 1 0 90"]
    assert "no 16-bit RGB mode" in messages


def test_segments_on_the_same_channels_share_fixtures(export):
    places = [(4, 1), (3, 10), (1, 2)]
    keys = "".join(f"[[output.segment]]\npixels = {p}\nartnet = {{ universe = 0, channel = {c} }}\n" for p, c in places)
    engine, messages = export(keys)
    assert fixtures(engine) == ["RGB 0 0 12", "RGB 0 12 6"]
    assert heads(engine, 1) == {(0, 0): (0, 3), (1, 0): (1, 0), (2, 0): (1, 1)}
    assert '"roof: 3": 1 pixel cannot be in the matrix' in messages


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ("ddp = { offset = 0 }", "no Art-Net or sACN address"),
        ("artnet = { universe = 0 }\n[network]\nartnet_port = 7000", "only to port 6454"),
    ],
)
def test_outputs_that_qlcplus_cannot_reach(export, keys, words):
    engine, messages = export(f"pixels = 1\n{keys}")
    assert engine is None
    assert words in messages


def test_a_console_that_the_bridge_would_ignore(export):
    keys = 'pixels = 1\nartnet = { universe = 0 }\n[network]\nallow = ["192.0.2.2"]'
    assert "will ignore 192.0.2.1" in export(keys, "--console", "192.0.2.1")[1]


def test_names_stay_text(export):
    head = HEAD.replace('"roof"', r'"<b>Tür & \u0001\uFFFF\"</Name>"')
    engine, _ = export("pixels = 1\nartnet = { universe = 0 }", head=head)
    assert engine.findtext("{*}FixtureGroup/{*}Name") == r'(b)Tür & \x01\uffff"(/Name)'


def test_an_existing_file_is_never_replaced(export, tmp_path):
    target = tmp_path / "show.qxw"
    target.write_text("mine")
    assert "exists already" in export("pixels = 1\nartnet = { universe = 0 }", "-o", str(target))[1]
    assert target.read_text() == "mine"


@pytest.mark.parametrize("host", ["bridge.local", "0.0.0.0", "239.255.0.1", "::1"])
def test_the_host_must_be_an_address(export, capsys, host):
    with pytest.raises(SystemExit):
        export("pixels = 1\nartnet = { universe = 0 }", host=host)
    assert "like 192.168.1.50" in capsys.readouterr().err


CONTROL = 'pixels = 1\nartnet = { universe = 0 }\n[control]\nlooks = ["warm.fseq", "<b>.fseq"]\n'


@pytest.mark.parametrize("options", [[], ["--protocol", "artnet"]])
def test_the_control_channels_are_a_fixture_with_a_scene_for_each_look(export, options):
    engine, _ = export(CONTROL + "sacn = { universe = 9, channel = 5 }", *options)
    assert fixtures(engine) == ["RGB 0 0 3", "Generic 1 4 2"]
    assert outputs(engine)[1]["universe"] == "9"
    functions = engine.findall("{*}Function")
    assert [function.get("ID") for function in functions] == list("012345")
    assert {each.get("Name"): each.findtext("{*}FixtureVal[@ID='1']") for each in functions} == {
        "Test pixels": "0,255",
        "Dimmers at full": "0,255",
        "Sweep roof": None,
        "Look: none": "1,5",
        "Look: warm.fseq": "1,15",
        "Look: (b).fseq": "1,25",
    }


def test_control_channels_among_the_pixels_are_left_out(export):
    engine, messages = export(CONTROL + "artnet = { universe = 0, channel = 3 }")
    assert fixtures(engine) == ["RGB 0 0 3"]
    assert "[control]: left out" in messages


def test_without_looks_the_master_may_stand_right_before_the_pixels(export):
    keys = "pixels = 1\nartnet = { universe = 0, channel = 2 }\n[control]\nartnet = { universe = 0, channel = 1 }"
    engine, messages = export(keys)
    assert fixtures(engine) == ["RGB 0 1 3", "Generic 0 0 1"] and not messages
