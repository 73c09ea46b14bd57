"""Node counts, strings and ports. The expected values follow xLights' source."""

import pytest

from tests.consoles.shows import ddp, model, tag

GRID = "1,,2;,7,;3,,4|,5,;,,;6,,"


@pytest.mark.parametrize(
    ("kind", "attributes", "nodes_per_port"),
    [
        ("Single Line", {"parm1": 2, "parm2": 30, "parm3": 4}, [30, 30]),
        ("Single Line", {"NumStrings": 1, "NodesPerString": 12, "parm1": 9, "parm2": 9}, [12]),
        ("Single Line", {"parm1": 2, "parm2": 30, "StringType": "3 Channel RGB"}, [1, 1]),
        ("Horiz Matrix", {"parm1": 3, "parm2": 40, "parm3": 2}, [40, 40, 40]),
        ("Matrix", {"NumStrings": 1, "NodesPerString": 64, "StrandsPerString": 8}, [64]),
        ("Tree Flat", {"parm1": 2, "parm2": 50, "parm3": 5}, [50, 50]),
        ("Sphere", {"parm1": 2, "parm2": 24, "parm3": 1}, [24, 24]),
        ("Circle", {"parm1": 1, "parm2": 36, "parm3": 50}, [36]),
        ("Star", {"parm1": 1, "parm2": 20, "parm3": 5}, [20]),
        ("Wreath", {"parm1": 2, "parm2": 25}, [25, 25]),
        ("Icicles", {"parm1": 2, "parm2": 80, "DropPattern": "3,4,5"}, [80, 80]),
        ("Arches", {"parm1": 4, "parm2": 25, "parm3": 2}, [100]),
        ("Arches", {"NumArches": 4, "NodesPerArch": 60, "LayerSizes": "10,20,30"}, [60]),
        ("Candy Canes", {"NumCanes": 3, "NodesPerCane": 18}, [54]),
        ("Spinner", {"parm1": 2, "parm2": 10, "parm3": 3}, [30, 30]),
        ("Window Frame", {"parm1": 10, "parm2": 20, "parm3": 5}, [55]),
        ("Cube", {"parm1": 2, "parm2": 3, "parm3": 4, "Strings": 2}, [12, 12]),
        ("MultiPoint", {"NumPoints": 9, "MultiStrings": 2, "MultiNode1": 1, "MultiNode2": 4}, [3, 6]),
        ("Poly Line", {"parm2": 90, "NumPoints": 3}, [90]),
        ("Poly Line", {"parm2": 90, "NumPoints": 3, "Seg1": 10, "Seg2": 5, "Seg3": 99}, [15]),
        ("Poly Line", {"NumPoints": 3, "Seg1": 2, "Seg2": 3, "DropPattern": "3,-4"}, [17]),
        ("Poly Line", {"parm2": 8, "DropPattern": "3,4"}, [10]),
        ("Poly Line", {"parm2": 90, "PolyStrings": 2, "PolyNode1": 1, "PolyNode2": 31}, [30, 60]),
        ("Poly Line", {"parm2": 90, "PolyStrings": 3}, [30, 30, 30]),
        ("Custom", {"parm1": 3, "parm2": 3, "CustomModel": GRID}, [7]),
        ("Custom", {"CustomModel": GRID, "CustomModelCompressed": "2,0,50;4,70,1,3"}, [4]),
        ("Custom", {"CustomModel": GRID, "CustomStrings": 2, "NodeStart1": 1, "NodeStart2": 3}, [2, 5]),
        ("Custom", {"CustomModel": GRID, "CustomStrings": 2, "String1": 1, "String2": 6}, [5, 2]),
        ("Image", {}, [1]),
    ],
)
def test_nodes_per_port(imported, kind, attributes, nodes_per_port):
    models = [model("Prop", DisplayAs=kind, **attributes), model("After", ">Prop:1", 1, port=9)]
    expected, offset = {}, 0
    for port, nodes in enumerate(nodes_per_port, 1):
        expected[f"port-{port}"] = [(nodes, offset)]
        offset += nodes * 3
    assert imported(models).strips == expected | {"port-9": [(1, offset)]}


def test_strands_that_do_not_divide_leave_nodes_out_but_keep_their_channels(imported):
    models = [model("Grid", DisplayAs="Vert Matrix", parm1=2, parm2=50, parm3=4), model("After", ">Grid:1", port=3)]
    result = imported(models)
    assert result.strips == {"port-1": [(48, 0)], "port-2": [(48, 150)], "port-3": [(10, 294)]}
    assert "uses only 48" in result.about("Grid")


def test_custom_strings_may_be_numbered_in_any_order(imported):
    prop = model("Prop", DisplayAs="Custom", CustomModel=GRID, CustomStrings=2, NodeStart1=5, NodeStart2=1)
    assert imported([prop]).strips == {"port-1": [(3, 12)], "port-2": [(4, 0)]}


def test_custom_strings_with_start_channels_of_their_own(imported):
    prop = model("Prop", DisplayAs="Custom", CustomModel=GRID, CustomStrings=2, Advanced=1, String1=31, String2=37)
    assert imported([prop]).strips == {"port-1": [(2, 30)], "port-2": [(5, 36)]}


def test_a_string_with_no_room_for_a_node_is_left_out(imported):
    prop = model("Prop", DisplayAs="Custom", CustomModel=GRID, CustomStrings=2, Advanced=1, String1=1, String2=2)
    result = imported([prop])
    assert list(result.strips) == ["port-2"]
    assert "left out: 1 string" in result.about("Prop")


@pytest.mark.parametrize(
    ("connection", "ports"),
    [
        ({}, ["3a", "4a", "5a", "6a", "7a"]),
        ({"SRMaxCascade": 2}, ["3a", "4a", "1b", "2b", "3b"]),
        ({"SRMaxCascade": 2, "SRCascadeOnPort": "TRUE"}, ["3a", "3b", "4a", "4b", "5a"]),
    ],
)
def test_each_smart_receivers_port_is_an_output(imported, connection, ports):
    result = imported([model("Tree", port=3, parm1=5, connection={"SmartRemote": 1} | connection)])
    assert result.strips == {f"port-{port}": [(10, 30 * string)] for string, port in enumerate(ports)}
    assert "smart receivers" in result.about("Tree")


def test_strings_on_another_controller_are_left_to_it(imported):
    controllers = [ddp("Left", 60, address="192.0.2.8"), ddp("Right", 60)]
    result = imported([model("Tree", parm1=4)], "--controller", "Right", controllers=controllers)
    assert result.strips == {"port-3": [(10, 60)], "port-4": [(10, 90)]}
    assert "2 strings" in result.about("Tree")


def test_without_any_port_the_models_form_one_strip(imported):
    result = imported([model("Second", 61, port=None), model("First", 1, port=None, parm1=2)])
    assert result.strips == {"strip": [(20, 0), (10, 60)]}
    assert "no model has a port" in result.about("First")


def test_a_model_without_a_port_is_shared_out_by_channel(imported):
    controllers = [ddp("Left", 31, address="192.0.2.8"), ddp("Middle", 30)]
    result = imported([model("Wall", port=None, parm1=4)], "--controller", "Middle", controllers=controllers)
    assert result.strips == {"strip": [(9, 33)]}
    assert result.config.outputs[0].leds == 9
    assert "left out: 31 nodes" in result.about("Wall")


def test_the_connection_attribute_of_old_files(imported):
    old = tag("model", name="Old", DisplayAs="Single Line", parm2=5, ControllerConnection="WS2801:2:nullNodes=3")
    (output,) = imported([old]).config.outputs
    assert (output.name, output.profile.name, output.leds) == ("port-2", "ws2801", 8)


@pytest.mark.parametrize(
    ("odd", "reason"),
    [
        (model("Odd", 31, port=None), "it has no port"),
        (model("Odd", 4, nodes=3), 'shares channels with "Line"'),
        (model("Odd", 1, ShadowModelFor="Line"), 'shares channels with "Line"'),
        (model("Odd", 31, connection={"Protocol": "DMX"}), '"DMX"'),
        (model("Odd", 31, connection={"Protocol": "LED Panel Matrix"}), '"LED Panel Matrix"'),
        (model("Odd", 31, port=None, StringType="Single Color White"), '"Single Color White"'),
        (model("Odd", 31, port=2, DisplayAs="DmxMovingHead", parm1=14), "not pixels"),
        (model("Odd", 31, DisplayAs="Hologram"), '"Hologram" is not known'),
        (model("Odd", 31, DisplayAs="Custom", CustomModel=",,;,,"), "no nodes"),
        (model("Odd", 31, Controller="No Controller"), "No Controller"),
        (model("Odd", 40_000), "does not send its channels"),
    ],
)
def test_what_is_left_out_is_named(imported, odd, reason):
    result = imported([odd, model("Line")])
    assert result.strips == {"port-1": [(10, 0)]}
    assert "left out" in result.about("Odd")
    assert reason in result.about("Odd")


def test_a_relay_board_on_a_pixel_port_keeps_its_place(imported):
    result = imported([model("Relays", DisplayAs="Channel Block", parm1=6), model("Line", ">Relays:1")])
    assert result.strips == {"port-1": [(10, 6)]}
    assert result.segments["Line"].null_start == 2
    assert "2 dark LEDs" in result.about("Relays")


@pytest.mark.parametrize(
    ("second", "words"),
    [
        (model("Second", 61), "gap of 30 channels"),
        (model("Second", 31), 'does not take the brightness of "First"'),
        (model("Second", 31, connection={"gamma": 9}), "gamma 9 is not carried over"),
        (model("Second", 31, connection={"brightness": 150}), "brightness 150% is not carried over"),
        (model("Second", 31, connection={"colorOrder": "RGBA"}), '"RGBA" is not carried over'),
        (model("Second", 31, connection={"ts": 2}), "smart Ts"),
        (model("Second", 31, connection={"Reverse": 1, "ZigZag": 5}), "reverse and zigzag"),
        (model("Second", 31, StringType="Node Single Color"), "one whole LED"),
    ],
)
def test_what_is_assumed_is_named(imported, second, words):
    result = imported([model("First", connection={"brightness": 50}), second])
    assert list(result.segments) == ["First", "Second"]
    assert words in result.about("Second")


@pytest.mark.parametrize(
    ("protocol", "colours", "option", "chip", "words"),
    [
        ("APA102", "RGB", None, "apa102", "follows the protocol"),
        ("sk6812rgbw", "RGBW", None, "sk6812-rgbw", "follows the protocol"),
        ("ucs8903 (16)", "RGB", None, "ucs8903", "follows the protocol"),
        ("tls3001", "RGB", None, "ws2811", "only a stand-in"),
        (None, "RGB", None, "ws2811", "only a stand-in"),
        ("ws2811", "RGBW", None, "sk6812-rgbw", "only a stand-in"),
        ("ws2811", "RGBWW", None, "ws2805", "only a stand-in"),
        ("ws2811", "RGBW", "sk9818", "sk6812-rgbw", "sk9818 lacks colours"),
        ("ws2811", "RGB", "ws2814", "ws2814", "makes the white"),
    ],
)
def test_a_chip_is_never_chosen_silently(imported, protocol, colours, option, chip, words):
    line = model("Line", StringType=f"{colours} Nodes", connection={"Protocol": protocol})
    result = imported([line], *(["--chip", option] if option else []))
    assert result.config.outputs[0].profile.name == chip
    assert words in result.messages


def test_ports_beyond_the_limit_of_outputs_are_named(imported):
    result = imported([model(f"Line {port}", port * 30, port=port) for port in range(1, 67)])
    assert list(result.strips) == [f"port-{port}" for port in range(1, 65)]
    assert "at most 64 outputs" in result.about("Line 65")
    assert "at most 64 outputs" in result.about("Line 66")
