"""The rates are those in Raspberry Pi's table of overclocking defaults."""

import pytest

AT_250, AT_500 = ("core_freq=250", "core_freq_min=250"), ("core_freq=500", "core_freq_min=500")


@pytest.mark.parametrize(
    ("board", "span", "lines"),
    [
        ("zero", "250 and 400", AT_250),
        ("zero2", "250 and 400", AT_250),
        ("pi3", "250 and 400", AT_250),
        ("pi3+", "250 and 400", AT_250),
        ("pi4", "200 and 500", AT_500),
        ("cm4", "200 and 500", AT_500),
    ],
)
def test_a_scaling_core_clock_and_the_lines_that_fix_it(made_up, board, span, lines):
    pi = made_up(board).spidev()
    finding = pi.finding("clock")
    assert (finding.level, finding.lines) == ("warning", lines)
    assert span in finding.text and "/boot/firmware/config.txt" in finding.remedy
    pi.write("/boot/firmware/config.txt", "\n".join(["[all]", *lines]), "a")
    assert pi.finding("clock").level == "ok"


@pytest.mark.parametrize("board", ["pi1", "pi2", "pi5", "beaglebone"])
def test_a_steady_clock(made_up, board):
    assert made_up(board).finding("clock").level == "ok"


@pytest.mark.parametrize(
    ("board", "text", "lines"),
    [
        ("pi3", "core_freq=250", ()),
        ("pi3", "force_turbo=1", ()),
        ("zero2", "core_freq_fixed=1", ()),
        ("pi4", "core_freq_min=500\r\n", ()),
        ("pi4", "core_freq=500", AT_500),
        ("pi4", "#core_freq_min=500", AT_500),
        ("pi4", "core_freq_min=500\ncore_freq_min=300", AT_500),
        ("pi4", "core_freq_min=fast", AT_500),
        ("pi4", "[pi3]\ncore_freq_min=500", AT_500),
        ("pi4", "[pi3]\n[pi4]\ncore_freq_min=500", ()),
        ("pi4", "[cm4]\ncore_freq_min=500", AT_500),
        ("cm4", "[cm4]\ncore_freq_min=500", ()),
        ("cm4", "[pi4]\ncore_freq_min=500", ()),
        ("pi3", "[pi3+]\ncore_freq=250", AT_250),
        ("pi3+", "[pi3+]\ncore_freq=250", ()),
        ("zero", "[pi02]\ncore_freq=250", AT_250),
        ("zero2", "[pi02]\ncore_freq=250", ()),
        ("pi4", "[none]\n[pi4]\ncore_freq_min=500", AT_500),
        ("pi4", "[gpio4=1]\n[all]\ncore_freq_min=500", ()),
        ("pi4", "include extra.txt", ()),
        ("pi4", "include config.txt", AT_500),
        ("pi4", "core_freq_min=500\nhdmi_enable_4kp60=1", (*AT_500, "hdmi_enable_4kp60=0")),
        ("pi2", "core_freq=500", AT_250),
        ("pi4", "core_freq=333\ncore_freq_min=333", ("spi_parent_hz = 333000000",)),
    ],
)
def test_config_txt_is_read_as_the_firmware_reads_it(made_up, board, text, lines):
    pi = made_up(board)
    pi.write("/boot/firmware/config.txt", text)
    pi.write("/boot/firmware/extra.txt", "core_freq_min=500\n")
    assert pi.finding("clock").lines == lines


def test_spi_parent_hz_is_followed_but_never_into_an_overclock(pi4):
    assert pi4.finding("clock", {"spi_parent_hz": 250_000_000}).lines == AT_250
    assert pi4.finding("clock", {"spi_parent_hz": 800_000_000}).lines == AT_500


def test_the_boot_files_before_bookworm(pi4):
    pi4.path("/boot/firmware/config.txt").rename(pi4.path("/boot/config.txt"))
    assert "Add to /boot/config.txt" in pi4.finding("clock").remedy


def test_clocked_chips_and_virtual_strips_do_not_mind(pi4):
    assert not pi4.findings("clock", chip="sk9822") + pi4.findings("clock", device="virtual")


@pytest.mark.parametrize("board", ["rockchip", "allwinner"])
def test_an_assumed_parent_clock_is_reported_once(made_up, board):
    machine = made_up(board).spidev()
    assert [finding.check for finding in machine.examine() if finding.level == "warning"] == ["clock"]
    assert machine.finding("clock", {"spi_parent_hz": 200_000_000}).level == "ok"


def test_a_config_for_another_board(pi4):
    assert pi4.finding("config", {"board": "pi5"}).lines == ('board = "pi4"',)
