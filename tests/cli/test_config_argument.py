"""Every command that has a config takes it the same ways."""

from pathlib import Path
from unittest.mock import Mock

import pytest

WITH_ARGUMENT = ["run", "check", "status", "reload", "link", "stop", "init", "doctor"]
WITH_ARGUMENT += ["export qlcplus --host 10.0.0.1", "export systemd -o unit"]
WITH_FLAG_ONLY = ["play a.fseq", "record a.fseq", "master on", "send 127.0.0.1"]
CONFIG = '[[output]]\nname = "{}"\ndevice = "virtual"\nchip = "ws2801"\npixels = 1\nddp = {{}}\n'


@pytest.mark.parametrize("command", WITH_ARGUMENT + WITH_FLAG_ONLY)
def test_each_spelling_names_the_config(cli, monkeypatch, command):
    run = Mock(return_value=0)
    monkeypatch.setattr(f"bridge.cli.{command.split()[0]}.run", run)
    for spelling in ["-c a.toml", "--config a.toml", "--config=a.toml"] + ["a.toml"] * (command in WITH_ARGUMENT):
        assert cli(*command.split(), *spelling.split()).returncode == 0
        assert run.call_args.args[0].config == Path("a.toml")


def test_the_installed_config_comes_before_the_one_in_this_folder(cli, installed):
    Path("bridge.toml").write_text(CONFIG.format("local"))
    assert "local: 1 x" in cli("check").stdout
    installed.parent.mkdir()
    installed.write_text(CONFIG.format("installed"))
    assert "installed: 1 x" in cli("check").stdout and "local: 1 x" in cli("check", "bridge.toml").stdout


@pytest.mark.parametrize("command", ["check", "doctor", "run", "link", "status", "stop", "reload", "master"])
def test_a_command_falls_back_on_this_folders_config(cli, command):
    Path("bridge.toml").write_text(CONFIG.format("a") + '[http]\nlisten = "nowhere"')
    done = cli(command)
    assert done.returncode == 1 and "bridge.toml" in done.stderr


@pytest.mark.parametrize(
    "words",
    [
        "qlcplus a.toml --host 127.0.0.1 -o qlcplus",
        "qlcplus --host 127.0.0.1 -o qlcplus a.toml",
        "--host 127.0.0.1 qlcplus -o qlcplus a.toml",
        "-o qlcplus --host 127.0.0.1 qlcplus a.toml",
    ],
)
def test_export_takes_its_words_in_any_order(cli, words):
    Path("a.toml").write_text(CONFIG.format("a").replace("ddp = {}", "artnet = { universe = 0 }"))
    assert cli("export", *words.split()).returncode == 0 and "<Workspace" in Path("qlcplus").read_text()
