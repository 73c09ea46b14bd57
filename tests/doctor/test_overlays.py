"""Switching buses on. The pins are those in Raspberry Pi's manual and in rp1.dtsi."""

import os

import pytest

from bridge.cli import main
from bridge.config.load import load_config
from bridge.doctor.changes import REBOOT_MARK
from bridge.doctor.examine import examine_as_service
from bridge.doctor.machine import Machine
from tests.consoles.shows import ddp, model, write_show
from tests.doctor.machines import STRIP

CONFIG_TXT = "/boot/firmware/config.txt"
PINMUX = "/sys/kernel/debug/pinctrl/fe200000.gpio-pinctrl-bcm2711/pinmux-pins"


def strips(devices, **keys):
    table = STRIP | {"chip": "apa102", "shared_bus": True} | keys
    return {"output": [table | {"name": each, "device": f"/dev/spidev{each}"} for each in devices.split()]}


def fix(pi, devices, **keys):
    """The lines that --fix-boot adds."""
    before = pi.path(CONFIG_TXT).read_text()
    assert main(["doctor", str(pi.config(strips(devices, **keys))), "--root", str(pi.root), "--fix-boot", "--yes"]) == 0
    return pi.path(CONFIG_TXT).read_text().removeprefix(before).partition("# For pixelbridge")[2].split()


def problems(pi, devices):
    return [finding for finding in pi.findings("spi", strips(devices)) if finding.level == "problem"]


@pytest.mark.parametrize(
    ("board", "has", "devices", "added"),
    [
        ("zero2", "", "0.0 2.0", "dtparam=spi=on"),
        ("pi3+", "", "2.0", ""),
        ("pi4", "", "2.0", ""),
        ("cm4", "", "2.0", ""),
        ("cm3", "", "2.0", "dtoverlay=spi2-1cs"),
        ("pi1-26", "", "1.0", ""),
        ("pi5", "", "4.0 0.2", ""),
        # GPIO 7 is bus 0's second chip select, and the clock of a Pi 4's bus 4 and a Pi 5's bus 3.
        ("pi4", "", "0.0 4.0", "dtoverlay=spi0-1cs dtoverlay=spi4-1cs"),
        ("pi4", "", "4.0 0.0", "dtoverlay=spi4-1cs dtoverlay=spi0-1cs"),
        ("pi4", "", "4.0", "dtoverlay=spi4-1cs"),
        ("pi5", "dtparam=spi", "3.0", "dtoverlay=spi3-1cs-pi5 dtoverlay=spi0-1cs"),
        ("pi4", "dtparam=spi=on\ndtoverlay=spi4-1cs", "0.0 4.0", "dtoverlay=spi0-1cs"),
        ("pi4", "dtoverlay=spi4-1cs", "0.0", "dtoverlay=spi0-1cs"),
        ("pi4", "dtoverlay=spi0-2cs,cs1_pin=22", "0.1 4.0", "dtoverlay=spi4-1cs"),
        ("pi4", "", "0.0 0.1 4.0", "dtparam=spi=on"),
        ("pi4", "dtoverlay=spi0-1cs", "0.1", ""),
        ("pi4", "", "6.0 1.0", "dtoverlay=spi6-1cs"),
        ("pi4", "dtoverlay=spi1-3cs", "6.0", ""),
        ("pi4", "", "6.0 6.1", "dtoverlay=spi6-2cs"),
        ("pi4", "dtparam=i2c_arm=on", "3.0 6.0", "dtoverlay=spi6-1cs"),
        ("pi4", "dtparam=i2c_arm=on\ndtparam=i2c_arm=off", "3.0", "dtoverlay=spi3-1cs"),
        ("pi4", "enable_uart=1", "5.0", ""),
        ("pi4", "[pi5]\nenable_uart=1", "5.0", "dtoverlay=spi5-1cs"),
        ("pi4", "dtoverlay=disable-bt", "5.0", ""),
        ("pi5", "dtoverlay=disable-bt", "5.0", "dtoverlay=spi5-1cs-pi5"),  # its variant of that overlay takes no pin
        ("pi5", "dtoverlay=hifiberry-dac", "1.0", ""),
        ("pi4", "dtoverlay=w1-gpio", "0.0 4.0", "dtparam=spi=on"),
        ("pi4", "dtoverlay=w1-gpio,gpiopin=17", "4.0", "dtoverlay=spi4-1cs"),
        ("pi4", "dtoverlay=gpio-poweroff,gpiopin=20", "6.0", ""),
        ("pi4", "dtoverlay=gpio-fan,gpiopin=7", "0.0", "dtoverlay=spi0-1cs"),
    ],
)
def test_what_is_switched_on(made_up, board, has, devices, added):
    pi = made_up(board)
    pi.write(CONFIG_TXT, has + "\n")
    assert fix(pi, devices) == added.split()
    assert fix(pi, devices) == []


@pytest.mark.parametrize(("board", "devices"), [("pi4", "0.0 6.0 4.0 3.0 5.0"), ("pi5", "0.0 1.0 3.0 2.0 5.0")])
def test_every_usable_bus_at_once(made_up, board, devices):
    added = fix(made_up(board), devices)
    assert [line.partition("-1cs")[0] for line in added] == [f"dtoverlay=spi{each[0]}" for each in devices.split()]


def test_a_refusal_names_the_pin_and_its_user(pi4, capsys):
    pi4.write(CONFIG_TXT, "dtparam=i2c_arm=on\n")
    assert fix(pi4, "3.0") == []
    assert "needs GPIO2, which dtparam=i2c_arm=on in /boot/firmware/config.txt takes" in capsys.readouterr().out


def test_a_chip_select_that_a_driver_uses_is_not_freed(pi4):
    pi4.write(CONFIG_TXT, "dtparam=spi=on\n")
    pi4.link("/sys/bus/spi/devices/spi0.1/driver", "../../drivers/mcp251x")
    assert fix(pi4, "4.0") == []


@pytest.mark.parametrize(
    ("row", "added"),
    [
        ("pin 20 (gpio20): fe203000.i2s (GPIO UNCLAIMED) function alt0 group gpio20", []),
        ("pin 20 (gpio20): device fe203000.i2s function alt0 group gpio20", []),
        ("pin 20 (gpio20): (MUX UNCLAIMED) (GPIO UNCLAIMED)", ["dtoverlay=spi6-1cs"]),
        ("pin 20 (gpio20): UNCLAIMED", ["dtoverlay=spi6-1cs"]),
        ("pin 20 (gpio20): (MUX UNCLAIMED) pinctrl-bcm2711:532", []),
        ("pin 20 (gpio20): GPIO pinctrl-bcm2711:532", []),
    ],
)
def test_the_kernel_knows_users_that_config_txt_does_not(pi4, row, added):
    pi4.write(PINMUX, f"Pinmux settings per pin\n{row}\n")
    assert fix(pi4, "6.0") == added


def test_a_reboot_that_did_not_help_is_not_advised_again(made_up):
    pi = made_up("pi4")
    fix(pi, "6.0")
    assert problems(pi, "6.0")[0].lines == ("sudo reboot",)
    pi.path(REBOOT_MARK).unlink()
    (finding,) = problems(pi, "6.0")
    assert "GPIO18 or GPIO19 or GPIO20 or GPIO21" in finding.remedy and "dmesg" in finding.lines[0]
    assert "reboot" not in str(finding)


@pytest.mark.parametrize(("boot_time", "advice"), [(999, "sudo reboot"), (1001, "dmesg")])
def test_a_line_added_by_hand_is_dated_against_the_boot(pi4, boot_time, advice):
    os.utime(pi4.write(CONFIG_TXT, "dtoverlay=spi6-1cs\n"), (1000, 1000))
    pi4.write("/proc/stat", f"cpu 1 2 3\nbtime {boot_time}\n")
    assert advice in problems(pi4, "6.0")[0].lines[0]


def test_the_live_device_tree_shows_that_the_line_was_read(pi4):
    tree = "/sys/firmware/devicetree/base"
    pi4.write(CONFIG_TXT, "dtoverlay=spi6-1cs\n")
    pi4.write(f"{tree}/__symbols__/spi6", "/soc/spi@7e204c00\0")
    pi4.write(f"{tree}/soc/spi@7e204c00/status", "okay\0")
    pi4.write(f"{tree}/soc/spi@7e204c00/spidev@0/reg", "")
    assert "has booted with dtoverlay=spi6-1cs" in problems(pi4, "6.0")[0].text


def test_a_bufsiz_that_a_reboot_did_not_raise(pi4):
    fix(pi4, "0.0", chip="ws2812b", pixels=900)
    pi4.path(REBOOT_MARK).unlink()
    assert pi4.finding("bufsiz", pixels=900).lines[0] == "cat /proc/cmdline"
    pi4.write("/proc/cmdline", "quiet spidev.bufsiz=65536\n")
    assert "modprobe.d" in pi4.finding("bufsiz", pixels=900).lines[0]


def test_bufsiz_is_raised_for_the_pattern_that_fits(pi4):
    finding = pi4.spidev(6, dma=False).finding("bufsiz", device="/dev/spidev6.0", pixels=300)
    assert (finding.level, finding.lines, finding.boot_file) == ("warning", ("spidev.bufsiz=65536",), "kernel")


def test_an_overlay_for_the_wi_fis_pins_is_pointed_out(made_up):
    zero = made_up("zero2").spidev()
    zero.write(CONFIG_TXT, "dtparam=spi=on\ndtoverlay=spi2-1cs\n")
    assert [each.lines for each in zero.findings("spi") if each.level == "warning"] == [("dtoverlay=spi2-1cs",)]


def test_a_board_file_of_the_users_own_is_believed(made_up):
    pi = made_up("pi4")
    pi.write("/etc/pixelbridge/hat.toml", 'format = 1\nextends = "pi4"\nbuses = [6]')
    findings = pi.examine({"board": "hat.toml"}, chip="apa102")
    assert [each.lines for each in findings if each.level in ("warning", "problem")] == [('device = "/dev/spidev6.0"',)]


def test_the_service_sees_no_clash_with_itself_and_notices_lost_dma(pi4):
    pi4.listener("udp", "0.0.0.0", 5568)
    config = load_config(pi4.config(), pi4.root)
    findings = examine_as_service(config, Machine(pi4.root))
    assert [each.check for each in findings if each.level in ("warning", "problem")] == ["clock"]
    pi4.write("/sys/class/spi_master/spi0/device/uevent", "")
    assert any("has lost DMA" in each.text for each in examine_as_service(config, Machine(pi4.root)))


def test_the_buses_of_an_import_are_switched_on_by_the_lines_that_their_outputs_name(made_up, tmp_path):
    pi = made_up("pi4")
    write_show(tmp_path, [ddp()], [model(f"string {port}", 30 * port - 29, port=port) for port in range(1, 6)])
    config = pi.write("/etc/pixelbridge/bridge.toml", "")
    config.unlink()
    assert main(["import", "xlights", str(tmp_path), "--board", "pi4", "-o", str(config)]) == 0
    assert main(["doctor", str(config), "--root", str(pi.root), "--fix-boot", "--yes"]) == 0
    named = [output.boot_line for output in load_config(config, pi.root).outputs]
    assert len(named) == 5 and set(named) <= set(pi.path(CONFIG_TXT).read_text().split())
