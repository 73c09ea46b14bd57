"""`send`, from its flags over loopback to the LEDs of a config."""

import contextlib
import re
import shlex
import socket
from pathlib import Path

import pytest
import tomlkit

from bridge.config.load import load_config
from tests.support.process import free_ports
from tests.support.rig import Rig, output

ONCE = ("--seconds", "0.001", "--fps", "1000")
U1 = {"sacn": {"universe": 1}}
DARK = [0, 0, 0]


@pytest.fixture
def listeners():
    with contextlib.ExitStack() as stack:
        sockets = {
            name: stack.enter_context(socket.socket(type=socket.SOCK_DGRAM)) for name in ("sacn", "artnet", "ddp")
        }
        for each in sockets.values():
            each.bind(("127.0.0.1", 0))
            each.setblocking(False)
        yield sockets


@pytest.fixture
def lights(cli, listeners, tmp_path):
    """Writes a config, sends one frame, and gives each output's codes in wire order."""

    def run(outputs, *arguments, path=tmp_path / "bridge.toml"):
        ports = {f"{name}_port": each.getsockname()[1] for name, each in listeners.items()}
        path.parent.mkdir(exist_ok=True)
        path.write_text(tomlkit.dumps({"network": ports, "output": outputs}))
        run.done = cli("send", *arguments, *ONCE)
        assert run.done.returncode == 0, run.done.stderr
        rig = Rig(config=load_config(path))
        for name, each in listeners.items():
            with contextlib.suppress(BlockingIOError):
                while True:
                    rig.send(name, each.recv(2048))
        rig.wait(0.2)
        assert rig.dropped() == {}
        return {name: frames[-1] for name, frames in rig.shown.items() if any(frames[-1])}

    return run


def test_a_config_is_lit_whole_whatever_its_addresses(lights):
    dimmed = {"universe": 7, "channel": 500, "dimmer_universe": 3, "dimmer_channel": 9}
    segments = [
        {"pixels": 200, "null_start": 1, "artnet": {"universe": 300, "channel": 2, "dimmer_channel": 1}},
        {"pixels": 4, "group": 2, "input_order": "BGR"},
        {"pixels": 5, "solid": True, "ddp": {"offset": 90_000}},
        {"map": [3, -1, 0], "sacn": {"universe": 20}},
    ]
    outputs = [
        output(name="wide", chip="sk9818", order="RGB", pixels=100, input_bits=16, universe_size=512, sacn=dimmed),
        output(name="white", chip="sk6812-rgbw", order="RGBW", pixels=500, ddp={"offset": 12}),
        output(name="parts", segment=segments),
        output(name="any", pixels=171, artnet={"universe": 0}, ddp={"offset": 3000}, **U1),
        output(name="mirror", pixels=171, reverse=True, **U1),
    ]
    lit = [10, 20, 30]
    assert lights(outputs, "127.0.0.1", "--config", "bridge.toml", "--colour", "10,20,30") == {
        "wide": [10 * 257, 20 * 257, 30 * 257] * 100,
        "white": [*lit, 0] * 500,
        "parts": DARK + lit * 210 + DARK + lit,
        "any": lit * 171,
        "mirror": lit * 171,
    }


def test_a_pattern_runs_on_through_the_segments(lights):
    segments = [{"pixels": 2, **U1}, {"pixels": 3, "ddp": {"offset": 0}}]
    shown = lights([output(segment=segments)], "-c", "bridge.toml", "--pattern", "order")
    assert shown == {"strip": [255, 0, 0] + [0, 255, 0] * 2 + [0, 0, 255] * 2}


def test_one_protocol_of_a_config(lights):
    outputs = [output(ddp={"offset": 0}, **U1), output(name="b", sacn={"universe": 2})]
    assert lights(outputs, "-c", "bridge.toml", "--protocol", "DDP", "--colour", "blue") == {"strip": [0, 0, 255]}
    assert 'output "b" has LEDs without an address for DDP' in lights.done.stderr


def test_the_installed_config_is_the_default(lights, installed):
    shown = lights([output(pixels=300, artnet={"universe": 5})], "localhost", "--pattern", "white", path=installed)
    assert shown == {"strip": [255] * 900}


@pytest.mark.parametrize(
    ("arguments", "colour"),
    [
        ("--colour red", [255, 0, 0]),
        ("--color #00FF00", [0, 255, 0]),
        ("--pattern White", [255, 255, 255]),
        ("--pattern blue --protocol e131", [0, 0, 255]),
        ("--pattern solid --protocol E1.31 --brightness 0.2", [51, 0, 0]),
    ],
)
def test_flags_as_people_type_them(lights, listeners, installed, arguments, colour):
    strip = ["--pixels", 2, "--port", listeners["sacn"].getsockname()[1]]
    assert lights([output(pixels=3, **U1)], *strip, *arguments.split(), path=installed) == {"strip": colour * 2 + DARK}


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("--seconds 1", "nothing listens on 127.0.0.1"),
        ("--universe 0", "add --protocol artnet"),
        ("--universe 63999 --pixels 171", "sACN has 1-63999"),
        ("--colour puce", "is not a colour"),
        ("--pattern plaid", "is not a pattern"),
        ("--pattern red --colour blue", "different colours"),
        ("--brightness 50", "for 50%, write 0.5"),
        ("--protocol dmx", "use sacn, artnet or ddp"),
        ("--fps nan", "is not valid"),
        ("--config bridge.toml --pixels 3", "leave out --pixels"),
        ("--config bridge.toml --protocol ddp", "no output listens to DDP"),
        ("--config none.toml", "no such file"),
    ],
)
def test_send_says_what_is_wrong(cli, tmp_path, arguments, words):
    (tmp_path / "bridge.toml").write_text(tomlkit.dumps({"output": [output(**U1)]}))
    done = cli("send", "127.0.0.1", "--port", free_ports(1)[0], *arguments.split())
    assert done.returncode and words in done.stderr


def test_the_readmes_first_light_lights_every_led_of_its_example(lights, installed, tmp_path):
    readme = (Path(__file__).parents[2] / "README.md").read_text()
    outputs = tomlkit.loads(re.search(r"```toml\n(.*?)```", readme, re.DOTALL)[1]).unwrap()["output"]
    commands = re.findall(r"^ +(?:sudo )?pixelbridge send (.*)", readme, re.MULTILINE)
    assert commands
    for command in commands:
        path = tmp_path / "bridge.toml" if "--config" in command else installed
        (codes,) = lights(outputs, *shlex.split(command, comments=True), path=path).values()
        assert [any(codes[at : at + 3]) for at in range(0, len(codes), 3)] == [True] * outputs[0]["pixels"]


@pytest.mark.parametrize(("protocol", "pixels_from", "dimmer"), [("sacn", 1, 511), ("artnet", 3, 1)])
def test_a_desks_dimmer_in_the_pixels_universe_is_not_sent_to_zero(cli, listeners, protocol, pixels_from, dimmer):
    table = {
        "network": {f"{protocol}_port": listeners[protocol].getsockname()[1]},
        "control": {protocol: {"universe": 1, "channel": dimmer}},
        "output": [output(**{protocol: {"universe": 1, "channel": pixels_from}})],
    }
    Path("bridge.toml").write_text(tomlkit.dumps(table))
    assert cli("send", *ONCE).returncode == 0
    header_bytes = {"sacn": 126, "artnet": 18}[protocol]
    assert listeners[protocol].recv(2048)[header_bytes + dimmer - 1] == 255
