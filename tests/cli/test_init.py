import re
import shlex
import tomllib

import pytest

from bridge.chips.catalogue import chip_names
from bridge.cli import main
from bridge.config.load import load_config

STRIP = ("--chip", "ws2812b", "--pixels", "60")


@pytest.fixture
def init(cli):
    return lambda *arguments, typed="": cli("init", *arguments, typed=typed)


def written(folder):
    return tomllib.loads((folder / "bridge.toml").read_text())


def test_two_flags_give_a_strip_that_takes_every_protocol(init, tmp_path):
    assert "3.66 A" in init(*STRIP).stdout  # 60 x (3 x 20 mA + 1 mA)
    addresses = {"sacn": {"universe": 1}, "artnet": {"universe": 0}, "ddp": {"offset": 0}}
    strip = {"name": "strip", "device": "/dev/spidev0.0", "chip": "ws2812b", "pixels": 60}
    assert written(tmp_path)["output"] == [strip | addresses]


def test_each_config_gets_a_secret_of_its_own_and_a_link_that_carries_it(init, tmp_path):
    said, http = init(*STRIP).stdout, written(tmp_path)["http"]
    assert len(http["token"]) >= 22 and http["allow_edit"] is True
    assert re.search(rf"http://[\w.-]+:9454/#token={http['token']}\n", said)
    assert (tmp_path / "bridge.toml").stat().st_mode & 0o077 == 0
    assert "token" not in init(*STRIP, "other.toml", "--no-link").stdout
    assert load_config(tmp_path / "other.toml").http.token != http["token"]


def test_the_boards_buses_are_offered_with_their_pins(init, tmp_path):
    said = init("--board", "Pi3", typed="apa102\n10\n/dev/spidev1.0\n\n\n").stdout
    assert "/dev/spidev0.0  data on pin 19" in said and "/dev/spidev1.0  data on pin 38" in said
    assert "spidev2" not in said and written(tmp_path)["board"] == "pi3"


def test_a_lane_is_offered_to_a_chip_that_fits_one(init, tmp_path):
    said = init("--board", "pi4", typed="ws2812b\n10\ndpi:3\ndpi:18\n\n\n").stdout
    assert "dpi:18  data on pin 12" in said and "is not a lane" in said and "wire on pin 12" in said
    assert "Next: sudo pixelbridge doctor --fix-boot" in said
    assert written(tmp_path)["output"][0]["device"] == "dpi:18"
    said = init("other.toml", "--board", "pi4", typed="apa102\n10\ndpi:18\n\n\n\n").stdout
    assert "data on pin 12 (GPIO18);" not in said and "needs a clock wire" in said


@pytest.mark.parametrize("name", ["bridge.toml", "my show.toml"])
def test_the_next_commands_work_as_they_are_printed(cli, init, name):
    commands = re.findall(
        r"(?:Next|Then): pixelbridge (.*?) +#", init(*STRIP, "-c", name, "--device", "virtual").stdout
    )
    run, export = map(shlex.split, commands)
    assert run[0] == "run" and cli("check", *run[1:]).returncode == 0
    assert cli(*export).returncode == 0


def test_wrong_answers_are_explained_and_asked_again(init, tmp_path):
    typed = ["?", "sk9881", "SK 9818", "", "0", "300", "spi0", "", "dmx", "E1.31", "0", "7", "5", "5000"]
    said = init(typed="\n".join(typed) + "\n").stdout
    for words in (
        "apa102 ",
        "did you mean",
        "from 1 to 100000",
        'did you mean "/dev/spidev0.0"',
        "1 to 63999",
        "milliamps",
    ):
        assert words in said
    (output,) = written(tmp_path)["output"]
    assert (output["chip"], output["pixels"], output["max_current_ma"]) == ("sk9818", 300, 5000)
    assert output["sacn"] == {"universe": 7} and "artnet" not in output


def test_flags_are_not_asked_for_again(init, tmp_path):
    done = init("--chip", "apa102", "--protocol", "ddp", "--order", "rgb", typed="10\nvirtual\n\n")
    assert "LED chip" not in done.stdout and "universe" not in done.stdout
    assert written(tmp_path)["output"][0]["order"] == "RGB"


@pytest.mark.parametrize("chip", chip_names())
def test_every_chip_and_every_commented_key_is_valid(tmp_path, chip):
    path = tmp_path / "new.toml"
    assert main(["init", "-o", str(path), "--chip", chip, "--pixels", "10", "--protocol", "artnet"]) == 0
    path.write_text(re.sub(r"(?m)^# (\w+ = )", r"\1", path.read_text()))
    config = load_config(path)
    assert (config.outputs[0].profile.name, config.name, len(config.protocols)) == (chip, "porch", 3)


def test_a_file_or_a_link_is_never_replaced(init, tmp_path):
    (tmp_path / "bridge.toml").write_text("mine")
    (tmp_path / "link.toml").symlink_to("nowhere.toml")
    for name in ("bridge.toml", "link.toml"):
        done = init(name)
        assert (done.returncode, done.stdout) == (1, "") and "exists already" in done.stderr
    assert (tmp_path / "bridge.toml").read_text() == "mine" and not (tmp_path / "nowhere.toml").exists()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ((), "give --chip and --pixels"),
        (("--chip", "ws2812x"), "unknown chip"),
        ((*STRIP, "--universe", "0"), "--protocol artnet"),
        ((*STRIP, "--device", "GPIO18"), "/dev/spidev0.0"),
        ((*STRIP, "--board", "pi44"), "did you mean"),
        ((*STRIP, "--protocol", "ddp", "--universe", "1"), "DDP has no universes"),
        ((*STRIP, "--order", "RGBW"), "does not fit"),
        ((*STRIP, "--name", "a\n[http]"), "cannot be shown"),
        ((*STRIP, "nowhere/new.toml"), "folder exists"),
    ],
)
def test_bad_input_writes_nothing(init, tmp_path, arguments, words):
    done = init(*arguments)
    assert done.returncode == 1 and words in done.stderr and "Traceback" not in done.stderr
    assert not list(tmp_path.iterdir())


def test_a_name_stays_text(init, tmp_path):
    init(*STRIP, "--name", 'Bühne "A" \\ {chip} # 1')
    assert written(tmp_path)["name"] == 'Bühne "A" \\ {chip} # 1'


def test_a_profile_file_is_found_from_another_folder(init, tmp_path):
    (tmp_path / "mine.toml").write_text('extends = "ws2812b"\n')
    (tmp_path / "etc").mkdir()
    init("etc/bridge.toml", "--chip", "mine.toml", "--pixels", "5")
    assert load_config(tmp_path / "etc/bridge.toml").outputs[0].profile.name == "mine"


def test_it_gives_the_path_that_sudo_would_not_find(cli, monkeypatch, tmp_path):
    def said(name):
        return cli("init", name, "--chip", "ws2812b", "--pixels", "5", "--board", "pi4", "--device", "dpi:18").stdout

    monkeypatch.setattr("sys.argv", ["/home/pi/my venv/bin/pixelbridge"])
    monkeypatch.setattr("bridge.cli.options._SUDO_PATH", str(tmp_path))
    assert "sudo '/home/pi/my venv/bin/pixelbridge'" in said("a.toml")
    (tmp_path / "pixelbridge").touch(0o755)
    assert "my venv" not in said("b.toml")
