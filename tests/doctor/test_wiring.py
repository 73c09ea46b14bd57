import pytest


@pytest.mark.parametrize(
    ("keys", "level", "words"),
    [
        ({"chip": "sk6803rg"}, "note", "needs 3.5 V"),  # 0.7 VDD in its datasheet
        ({"chip": "sk9818"}, "ok", "takes 2.5 V"),  # 0.5 VDD
        ({"chip": "sk9822"}, "note", "SCLK -> 74AHCT125"),
        ({"chip": "tm1814"}, "warning", "inverter = true"),
        ({"chip": "tm1814", "inverter": True}, "note", "74AHCT14"),
    ],
)
def test_the_need_for_a_level_shifter(pi4, keys, level, words):
    finding = pi4.finding("shifter", **keys)
    assert finding.level == level and words in " ".join([finding.text, *finding.lines])


def test_the_current(pi4):
    assert "6.10 A, with no limit" in pi4.finding("power").text  # 100 x (3 x 20 mA + 1 mA)
    assert pi4.finding("power", max_current_ma=2000).level == "ok"
