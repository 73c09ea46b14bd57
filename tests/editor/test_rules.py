"""What HTTP may not change."""

import os
import random

import pytest
import tomlkit

from bridge.config.load import load_config
from bridge.editor.jobs import judge

HTTP = {"token": "secret", "allow_edit": True}
PLAIN = {"name": "plain", "device": "/dev/spidev0.0", "chip": "sk9822-ec20", "pixels": 1, "ddp": {}}
HOT = {"name": "hot", "device": "/dev/spidev1.0", "chip": "both.toml", "pixels": 1, "sacn": {"universe": 1}}
HOT |= {"allow_overcurrent": True, "gain": {"r": 3, "g": 2, "b": 1}}
HOT |= {"unverified_parameters": {"pwm_hz": 1180, "trim": 5}}
BOTH = """extends = "sk6112mini-rg"
trailer = "gain1:4 gain2:4 gain3:4 0000"
[gain]
ma = [1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16]
default = 4
advised_max = 8
"""
EVENING = {"from": "17:00", "until": "23:00"}
PROFILE = 'extends = "ws2801"\n'


def text(plain=None, hot=None, **top):
    outputs = [PLAIN | (plain or {}), HOT | (hot or {})]
    outputs = [{key: value for key, value in output.items() if value is not None} for output in outputs]
    return tomlkit.dumps({"http": HTTP, "output": outputs} | top).encode()


@pytest.fixture
def folder(tmp_path):
    folder = tmp_path / "config"
    folder.mkdir()
    (tmp_path / "outside.toml").write_text(PROFILE)
    (folder / "both.toml").write_text(BOTH)
    (folder / "inside.toml").write_text(PROFILE)
    (folder / "link.toml").symlink_to("../outside.toml")
    (folder / "up").symlink_to(tmp_path)
    (folder / "spidev9.0").symlink_to("../outside.toml")
    return folder


def verdict(folder, new, running=None, on_disk=None):
    (folder / "bridge.toml").write_bytes(running := running or text())
    return judge(new, on_disk or running, load_config(folder / "bridge.toml"))


FORBIDDEN = [
    (text(http=HTTP | {"token": "mine"}), "http"),
    (text(http=HTTP | {"listen": "0.0.0.0:80"}), "http"),
    (text(http=HTTP | {"listen": 5}), "http"),
    (text(http={}), "http"),
    (text(http="x"), "http"),
    (text({"allow_overcurrent": True}), "allow_overcurrent"),
    (text({"allow_overcurrent": True, "pixels": "many"}), "allow_overcurrent"),
    (
        text({"name": "hot", "allow_overcurrent": True}, {"name": "other", "allow_overcurrent": None}),
        "allow_overcurrent",
    ),
    (text(hot={"device": "/dev/spidev3.0"}), "allow_overcurrent"),
    (text(hot={"gain": {"r": 3, "g": 2, "b": 2}}), "gain"),
    (text(hot={"gain": None}), "gain"),
    (text(hot={"inverter": True}), "inverter"),
    (text(hot={"spi_mode": 2}), "spi_mode"),
    (text(hot={"order": "RBG"}), "gain"),
    (text(hot={"unverified_parameters": {"pwm_hz": 1180, "trim": {"g": 6}}}), "unverified_parameters"),
    (text(hot={"chip": "sk9822-ec20", "gain": 1, "unverified_parameters": None}), "chip"),
    *[
        (text({"device": device}), "device")
        for device in ("/dev/null", "bridge.toml", "/dev/spidev0.0/../null", "../spidev0.0", "spidev9.0", "\0", "/dev")
    ],
    *[(text({"chip": chip}), "chip") for chip in ("../outside.toml", " ../outside.TOML ", "link.toml", "up/a.toml")],
    (text(board="../outside.toml"), "board"),
    (text(playback={"folder": ".."}), "folder"),
    (text(playback={"folder": "up"}), "folder"),
    (text(playback={"idle": ["../../a.fseq"]}), "idle"),
    (text(dpi={"connector": "HDMI-A-1"}), "connector"),
]


@pytest.mark.parametrize(("new", "key"), FORBIDDEN, ids=[key for _, key in FORBIDDEN])
def test_forbidden(folder, new, key):
    assert [remark.path[-1] for remark in verdict(folder, new).forbidden] == [key]


@pytest.mark.parametrize(
    "new",
    [
        text({"device": "Virtual", "chip": "inside.toml"}, playback={"folder": "shows", "idle": ["a.fseq"]}),
        text({"device": "/dev/spidev3.0", "gain": 2}),
        text({"device": "DPI: 4", "chip": "ws2812b"}, board="pi4"),
        text(hot={"pixels": 50}),
        text(control={"sacn": {"universe": 9}, "looks": ["a.fseq"]}, schedule=[EVENING | {"play": ["a.fseq"]}]),
        text(hot={"name": "renamed", "pixels": 9, "gain": 1, "unverified_parameters": None}),
        text(hot={"allow_overcurrent": None, "gain": 4, "unverified_parameters": None}),
        text(http={"allow_edit": True, "listen": "0.0.0.0:9454", "token": "secret"}),
    ],
    ids=range(8),
)
def test_allowed(folder, new):
    config, forbidden, problems, _ = verdict(folder, new)
    assert config and not forbidden and not problems


def test_what_the_file_names_already_may_stay(folder):
    own = {"device": "/dev/leds", "chip": "../outside.toml"}
    running = text(own, playback={"folder": "/srv"})
    config, forbidden, *_ = verdict(folder, text(own | {"pixels": 2}, playback={"folder": "/srv"}), running)
    assert config and not forbidden


@pytest.mark.parametrize("name", ["{folder}/a.fseq", "{folder}/sequences/a.fseq", " /a.fseq", "up/a.fseq"])
def test_a_sequence_is_never_named_by_a_path(folder, name):
    names = [name.format(folder=folder)]
    new = text(playback={"idle": names}, control={"looks": names}, schedule=[EVENING, EVENING | {"play": names}])
    paths = [remark.path for remark in verdict(folder, new).forbidden]
    assert paths == [("playback", "idle"), ("control", "looks"), ("schedule", 1, "play")]


def test_the_connector_may_stay_but_not_go(folder):
    running = text(dpi={"connector": "DPI-2"})
    assert not verdict(folder, text({"pixels": 2}, dpi={"connector": "DPI-2"}), running).forbidden
    assert verdict(folder, text(), running).forbidden


def trimmed(trim, order, segments):
    """An SK6112 strip's text. Each segment is its length, its order and its dark LEDs at the start."""
    tables = [{"pixels": pixels, "order": own, "null_start": nulls} for pixels, own, nulls in segments]
    hot = {"chip": "sk6112mini-rg", "pixels": None, "gain": None, "order": order, "segment": tables}
    return text(hot=hot | {"unverified_parameters": {"pwm_hz": 1180, "trim": trim}})


def test_a_segment_s_order_cannot_move_a_trim(folder):
    running = trimmed({"r": 31}, "RGB", [(4, "RGB", 0)])
    assert verdict(folder, trimmed({"r": 31}, "RGB", [(2, "RGB", 0), (2, "GRB", 0)]), running).forbidden
    assert verdict(folder, trimmed({"r": 31}, "RGB", [(4, "RGB", 0), (2, "GRB", 0)]), running).forbidden
    assert not verdict(folder, trimmed({"r": 31}, "RGB", [(2, "RGB", 0), (5, "RGB", 1)]), running).forbidden
    # Other keys, and the same codes.
    assert not verdict(folder, trimmed({"g": 31}, "BGR", [(4, "GRB", 0)]), running).forbidden


def test_no_run_of_saves_raises_the_trim_of_any_place_on_the_wire(folder):
    def codes(trim, _, segments):
        return [
            [trim.get(c, 0) for c in order.lower()] for pixels, order, nulls in segments for _ in range(pixels + nulls)
        ]

    dice, orders, saves = random.Random(1), ("RGB", "GRB"), 0
    by_hand = running = {"r": 31, "g": 9}, "RGB", [(2, "RGB", 0), (3, "GRB", 0)]
    for _ in range(60):
        segments = [(dice.randint(1, 2), dice.choice(orders), dice.randint(0, 1)) for _ in range(dice.randint(1, 2))]
        new = running[0], dice.choice(orders), segments
        if not verdict(folder, trimmed(*new), trimmed(*running)).forbidden:
            running, saves = new, saves + 1
            for led, allowed in zip(codes(*new), codes(*by_hand), strict=False):
                assert all(code <= most for code, most in zip(led, allowed, strict=True))
    assert saves


def test_a_new_token_in_the_file_is_neither_overwritten_nor_taken_up(folder):
    changed = text(http=HTTP | {"token": "new"})
    assert "reload first" in verdict(folder, text(), on_disk=changed).forbidden[0].text
    assert verdict(folder, changed, on_disk=changed).forbidden


@pytest.mark.parametrize("slip", [b"", b"gamma = 2,2\n"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_file_outside_is_not_even_opened(folder, slip, encoding):
    os.mkfifo(folder.parent / "pipe.toml")  # opening it would never return
    new = (text({"chip": "../pipe.toml"}) + slip).decode().encode(encoding)
    assert verdict(folder, new).forbidden
