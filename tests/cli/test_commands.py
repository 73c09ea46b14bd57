import json
import os
import pty
import re
import subprocess
from unittest.mock import Mock

import pytest

from bridge.cli import main
from tests.support.process import PIXELBRIDGE, pixelbridge

CONFIG = """
board = "pi4"

[[output]]
name = "roof"
device = "/dev/spidev9.0"
chip = "sk9818"
pixels = 300
speed_hz = 3125000
sacn = { universe = 1, channel = 4 }
"""


@pytest.fixture
def config(tmp_path):
    path = tmp_path / "show.toml"
    path.write_text(CONFIG)
    return path


def test_check_prints_the_plan_without_opening_the_device(config, capsys):
    assert main(["check", str(config)]) == 0
    out, err = capsys.readouterr()
    assert "universe 1 channel 4 to universe 2 channel 393" in out
    assert re.search(r"T1H +960 ns \(allowed: 800-1000\)", out)
    assert "4620 mA at worst" in out  # 300 x (3 x 4.8 + 1)
    assert "spidev.bufsiz=65536" in err


def test_check_json(config, capsys):
    assert main(["check", str(config), "--json"]) == 0
    (roof,) = json.loads(capsys.readouterr().out)["outputs"]
    data_bytes, reset_bytes = (300 * 48 + 16) * 4 // 8, 86  # 220 us at 3.125 MHz
    assert (roof["frame_bytes"], roof["max_fps"]) == (data_bytes + 2 * reset_bytes, 52.9)


@pytest.mark.parametrize("command", [["check"], ["check", "--json"], ["send", "--config"]])
def test_a_wrong_config_gives_a_message_and_no_traceback(cli, config, command):
    config.write_text(CONFIG + "gain = 24")
    result = cli(*command, config)
    (line,) = result.stderr.splitlines()
    assert result.returncode == 1 and line.startswith(f'error: {config}: output "roof": gain 24')
    if "--json" in command:
        assert json.loads(result.stdout) == {"ok": False, "errors": [line.removeprefix("error: ")]}


def test_demo_ends_by_itself_without_a_terminal_and_draws_the_decoded_colours():
    result = pixelbridge("demo")
    assert result.returncode == 0, result.stderr
    rows = {line.split()[0]: line for line in result.stdout.splitlines() if line.startswith("sk")}
    assert list(rows) == ["sk9814", "sk9818", "sk6803rg", "sk6112mini-rg", "sk9822-ec20"]
    assert re.findall(r"38;2;([\d;]+)m", rows["sk6803rg"])[:4] == ["255;36;36", "36;255;36", "36;255;36", "36;36;255"]


def test_demo_redraws_in_a_terminal_and_gives_the_cursor_back():
    ours, theirs = pty.openpty()
    with subprocess.Popen([*PIXELBRIDGE, "demo", "--seconds", "1"], stdout=theirs) as process:
        os.close(theirs)
        screen = b""
        with pytest.raises(OSError):  # how a terminal says that the other side has closed
            while True:
                screen += os.read(ours, 65536)
    os.close(ours)
    assert process.returncode == 0 and b"\x1b[9F" in screen and screen.endswith(b"\x1b[?25h")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("chek", "did you mean check?"),
        ("start", "did you mean run?"),
        ("send --leds 3", "did you mean --pixels?"),
        ("init --type ws2812b --pixels 3", "did you mean --chip?"),
        ("check a.toml --config b.toml", "two configs"),
        ("check", "pixelbridge init"),
    ],
)
def test_a_wrong_command_or_flag_leads_to_the_right_one(cli, arguments, words):
    done = cli(*arguments.split())
    assert done.returncode == 2 and words in done.stderr


@pytest.mark.parametrize(
    "error", [MemoryError(), RuntimeError("can't start new thread"), ExceptionGroup("tasks", [MemoryError()])]
)
def test_running_out_of_memory_gives_a_message(cli, config, monkeypatch, error):
    monkeypatch.setattr("bridge.cli.check.run", Mock(side_effect=error))
    done = cli("check", config)
    assert done.returncode == 1 and done.stderr.startswith("error: out of memory")


def test_a_reader_that_leaves_causes_no_traceback():
    env = os.environ | {"PYTHONUNBUFFERED": "1"}
    with subprocess.Popen([*PIXELBRIDGE, "chips"], env=env, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 141)
