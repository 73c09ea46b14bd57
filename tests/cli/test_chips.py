"""pixelbridge chips."""

import pytest

from bridge.chips.catalogue import chip_names
from bridge.cli import main


@pytest.fixture
def chips(capsys):
    def run(*arguments, status=0):
        assert main(["chips", *map(str, arguments)]) == status
        text, messages = capsys.readouterr()
        return [" ".join(line.split()) for line in text.splitlines()], messages

    return run


def test_the_list(chips):
    lines, _ = chips()
    assert [line.split()[0].rstrip("*") for line in lines[1 : lines.index("")]] == chip_names()
    assert "sk9814 single wire GRB 16 datasheet" in lines
    assert "ws2813 single wire GRB 8 datasheet, second hand" in lines
    assert "lpd6803 clocked RGB 5 other drivers only" in lines


@pytest.mark.parametrize("arguments", [(), ("sk9822-ec20",)])
def test_the_ec20s_order_is_pointed_out(chips, arguments):
    assert any("GRB, while common SK9822 are BGR" in line for line in chips(*arguments)[0])


@pytest.mark.parametrize(
    ("chip", "expected"),
    [
        ("sk9814", ["T0H 210-270 ns", "reset 80 us", "default 8 (3.63 mA)", "advised maximum 11 (4.74 mA)"]),
        ("sk9818", ["T0L at least 800 ns", "gain 0-31, for 0.2-6.5 mA per colour", "logic high 2.5 V or more"]),
        ("sk9822-ec20", ["wire clock and data, 4000000 Hz by default, at most 30000000 Hz"]),
        ("tm1814", ["wire single wire, inverted", "keep-alive the frame is repeated every 200 ms"]),
        ("ws2812b", ["current 20 mA per colour, 1 mA idle (assumed)"]),
        (
            "sk6112mini-rg",
            [
                "status answers `pixelbridge probe` (unproven on hardware)",
                "parameters pwm_hz 1180, 2350, 9430, 18900; trim 0-31 (unverified)",
            ],
        ),
    ],
)
def test_one_chip(chips, chip, expected):
    assert set(expected) <= set(chips(chip)[0])


@pytest.mark.parametrize("chip", chip_names())
def test_every_chip_can_be_shown_in_any_spelling(chips, chip):
    lines, messages = chips(chip.upper().replace("-", "_"))
    assert lines[0].startswith(f"{chip}: ")
    assert not messages


@pytest.mark.parametrize(
    ("typed", "message"),
    [
        ("sk6112", 'unknown chip "sk6112"; did you mean "sk6112mini-rg"?'),
        ("SK9814-EC15", 'did you mean "sk9814"?'),
        ("zzz", 'unknown chip "zzz"; `pixelbridge chips` lists them all'),
        ("../pyproject", "unknown chip"),
        ("missing.toml", "missing.toml: no such file"),
    ],
)
def test_an_unknown_chip(chips, typed, message):
    lines, messages = chips(typed, status=1)
    assert not lines
    assert message in messages


def test_a_users_text_stays_text(chips, tmp_path):
    path = tmp_path / "mine.toml"
    path.write_bytes(b'extends = "ws2801"\ntitle = "gr\xfcn\\u001b[2J\\nforged"')
    lines, messages = chips(path)
    assert lines[:2] == ["mine: grün\\x1b[2J\\nforged", "figures your own file: mine.toml"]
    assert "read as Windows-1252" in messages
