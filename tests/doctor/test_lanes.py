"""Lanes and their boot settings. The pins are those in Raspberry Pi's manual."""

import shutil

import pytest

from bridge.cli import main
from bridge.doctor.changes import REBOOT_MARK
from tests.doctor.machines import CMDLINE_TXT, CONFIG_TXT, STRIP
from tests.doctor.test_command import pixelbridge

CONFIG, CMDLINE = "/boot/firmware/config.txt", "/boot/firmware/cmdline.txt"
OVERLAY = "/boot/firmware/overlays/pixelbridge-lanes.dtbo"
DROP_IN = "/etc/systemd/system/pixelbridge.service.d/lanes.conf"
NO_CONSOLE = "drm_kms_helper.fbdev_emulation=0"


def lanes(*gpios, spi=()):
    devices = [*(f"dpi:{gpio}" for gpio in gpios), *(f"/dev/spidev{bus}.0" for bus in spi)]
    tables = [{"name": device, "device": device, "sacn": {"universe": n}} for n, device in enumerate(devices, 1)]
    return {"output": [STRIP | table for table in tables]}


def fix(pi, config, *options):
    return pixelbridge("doctor", pi.config(config), "--root", pi.root, "--fix-boot", "--yes", *options)


def troubles(pi, config):
    findings = (each for each in pi.examine(config) if each.level in ("warning", "problem"))
    return [each for each in findings if each.check in ("lanes", "desktop", "reboot")]


def files(pi):
    found = (*pi.path("/boot").rglob("*"), *pi.path("/etc/systemd").rglob("*"))
    return {path: path.read_bytes() for path in found if path.is_file() and "before-pixelbridge" not in path.name}


@pytest.fixture
def pi(made_up):
    pi = made_up("pi4").connector("card1", "HDMI-A-1", console=True)
    pi.service()
    return pi


def test_from_a_new_card_to_lanes_that_are_ready(pi):
    assert [each.boot_file for each in troubles(pi, lanes(18, 21))] == ["lanes", "unit"]
    done = fix(pi, lanes(18, 21))
    assert done.returncode == 0 and "HDMI loses its console" in done.stdout and "GPIO 18, 21" in done.stdout
    assert pi.path(CONFIG).read_text().endswith("[all]\n# For pixelbridge's lanes\ndtoverlay=pixelbridge-lanes\n")
    assert pi.path(CMDLINE).read_text() == f"{CMDLINE_TXT} {NO_CONSOLE}"
    assert "DeviceAllow=char-drm rw" in pi.path(DROP_IN).read_text()
    assert "Nothing to add" in fix(pi, lanes(18, 21)).stdout
    assert [each.lines for each in troubles(pi, lanes(18, 21))] == [("sudo reboot",)]

    pi.path(REBOOT_MARK).unlink()
    assert "Booting again will not help" in troubles(pi, lanes(18, 21))[0].remedy
    pi.booted_with_lanes(18, 21)
    assert "has a console" in troubles(pi, lanes(18, 21))[0].text
    shutil.rmtree(pi.path("/sys/class/drm/card1/device/graphics"))
    assert troubles(pi, lanes(18, 21)) == []


@pytest.mark.parametrize(("gpios", "level"), [((18, 21, 4), "problem"), ((18,), "warning")])
def test_other_pins_change_only_the_overlay(made_up, gpios, level):
    pi = made_up("pi5").booted_with_lanes(18, 21)
    fix(pi, lanes(18, 21))
    before = files(pi)
    assert [each.level for each in troubles(pi, lanes(*gpios))] == [level]
    assert "HDMI" not in fix(pi, lanes(*gpios)).stdout
    assert [path for path, content in files(pi).items() if content != before[path]] == [pi.path(OVERLAY)]


@pytest.mark.parametrize("has", [CONFIG_TXT, "arm_boost=1\r\n", "[pi5]\ndtoverlay=vc4-kms-v3d\n"])
@pytest.mark.parametrize("how", ["undo", "no lanes"])
def test_all_is_taken_out_again(pi, has, how):
    pi.write(CONFIG, has)
    before = files(pi)
    fix(pi, lanes(18))
    assert pi.path(CONFIG).read_text().count("vc4-kms-v3d") == 1 + has.startswith("[pi5]")
    done = fix(pi, lanes(18), "--undo") if how == "undo" else fix(pi, {"output": [STRIP | {"device": "virtual"}]})
    assert done.returncode == 0 and files(pi) == before


def test_a_broken_config_does_not_keep_the_console_off(pi):
    fix(pi, lanes(18))
    assert fix(pi, lanes(99), "--undo").returncode == 0 and pi.path(CMDLINE).read_text() == CMDLINE_TXT


def test_nor_does_a_config_that_is_gone(pi, monkeypatch):
    fix(pi, lanes(18))
    monkeypatch.setattr("bridge.cli.options.default_config", lambda: None)
    assert main(["doctor", "--root", str(pi.root), "--fix-boot", "--undo", "--yes"]) == 0
    assert pi.path(CMDLINE).read_text() == CMDLINE_TXT


@pytest.mark.parametrize(("runs", "gets_card"), [('"/srv/my show/bridge.toml"', True), ("/srv/other.toml", False)])
def test_the_unit_gets_the_card_only_for_the_config_that_it_runs(pi, runs, gets_card):
    pi.write("/etc/systemd/system/pixelbridge.service", f"[Service]\nExecStart=/srv/bin/pixelbridge run {runs}\n")
    config = pi.write("/srv/my show/bridge.toml", pi.config(lanes(18)).read_text())
    pixelbridge("doctor", config, "--root", pi.root, "--fix-boot", "--yes")
    assert pi.path(DROP_IN).exists() == gets_card


def test_lines_added_later_keep_their_section(pi):
    fix(pi, lanes(18))
    pi.write(CONFIG, "dtparam=i2c_arm=on\n", "a")
    fix(pi, lanes(18), "--undo")
    assert pi.path(CONFIG).read_text() == CONFIG_TXT + "\n[all]\ndtparam=i2c_arm=on\n"


def test_a_console_that_the_user_switched_off_stays_off(pi):
    pi.write(CMDLINE, f"{CMDLINE_TXT} {NO_CONSOLE}")
    assert "nothing for lanes" in fix(pi, lanes(18), "--undo").stdout


def test_the_overlay_is_not_switched_on_if_the_console_cannot_be_switched_off(pi):
    pi.path(f"{CMDLINE}.before-pixelbridge").symlink_to("missing/folder")
    assert fix(pi, lanes(18)).returncode == 1
    assert pi.path(CONFIG).read_text() == CONFIG_TXT


@pytest.mark.parametrize(
    ("board", "place", "has", "gpio", "words"),
    [
        ("pi4", CONFIG, "enable_dpi_lcd=1", 18, "enable_dpi_lcd=1"),
        ("pi4", CONFIG, "dtoverlay=dpi24", 18, "dtoverlay=dpi24"),
        ("pi5", CONFIG, "dtoverlay=vc4-kms-dpi-generic,rgb888", 18, "vc4-kms-dpi-generic,rgb888"),
        ("pi3", CONFIG, "dtoverlay=vc4-fkms-v3d", 18, "vc4-fkms-v3d"),
        ("pi4", CMDLINE, "quiet video=DPI-1:d", 18, "video=DPI-1:d"),
        ("pi4", CONFIG, "dtparam=spi=on", 10, "dtparam=spi=on in /boot/firmware/config.txt takes it"),
        ("pi4", CONFIG, "dtoverlay=spi1-3cs", 16, "spi1-3cs"),
        ("pi4", CONFIG, "enable_uart=1", 14, "enable_uart=1"),
        ("pi5", CONFIG, "dtoverlay=hifiberry-dac", 18, "hifiberry-dac"),
        ("pi4", CONFIG, "dtoverlay=w1-gpio,gpiopin=17", 17, "w1-gpio"),
        ("pi2", CONFIG, "", 15, "enable_uart=0"),
        ("pi4", "/sys/kernel/debug/pinctrl/fe200000.gpio/pinmux-pins", "pin 20 (gpio20): fe203000.i2s", 20, "i2s"),
        ("pi4", "/proc/sys/kernel/osrelease", "6.1.21-v8+", 18, "apt full-upgrade"),
    ],
)
def test_what_is_refused(made_up, board, place, has, gpio, words):
    pi = made_up(board)
    pi.write(place, has + "\n")
    before = files(pi)
    done = fix(pi, lanes(gpio))
    assert done.returncode == 1 and words in done.stdout and files(pi) == before


@pytest.mark.parametrize(
    ("board", "has", "gpio"),
    [
        ("pi4", "enable_dpi_lcd=0", 18),
        ("pi4", "[pi3]\ndtoverlay=dpi24", 18),
        ("pi4", "dtparam=spi=on", 18),
        ("pi2", "enable_uart=0", 15),
        ("pi5", "dtoverlay=disable-bt", 14),
    ],
)
def test_what_is_not_in_the_way(made_up, board, has, gpio):
    pi = made_up(board)
    pi.write(CONFIG, has + "\n")
    assert fix(pi, lanes(gpio)).returncode == 0 and pi.path(OVERLAY).exists()


@pytest.mark.parametrize("has", ["", "dtparam=spi=on\n"])
def test_a_lane_gets_the_pin_of_a_spare_chip_select(pi, has):
    pi.write(CONFIG, has)
    assert fix(pi, lanes(7, spi=[0])).returncode == 0
    assert pi.path(CONFIG).read_text().count("dtoverlay=spi0-1cs") == 1
    assert "Nothing to add" in fix(pi, lanes(7, spi=[0])).stdout


def test_the_overlay_goes_where_the_firmware_looks(pi):
    pi.write(CONFIG, "os_prefix=new/\n")
    pi.write("/boot/firmware/new/cmdline.txt", "quiet")
    fix(pi, lanes(18))
    assert pi.path(OVERLAY).exists()
    pi.write("/boot/firmware/new/overlays/README", "")
    fix(pi, lanes(18))
    assert pi.path("/boot/firmware/new/overlays/pixelbridge-lanes.dtbo").exists()


def test_whoever_else_wants_the_card_is_named(made_up):
    pi = made_up("pi4").booted_with_lanes(18)
    fix(pi, lanes(18))
    pi.link("/etc/systemd/system/display-manager.service", "/lib/systemd/system/lightdm.service")
    pi.process(1, "/lib/systemd/systemd", files=["/dev/dri/card1"])
    pi.process(700, "/usr/bin/labwc", files=["/dev/dri/card1"])
    remedies = [("sudo systemctl set-default multi-user.target",), ("sudo kill 700",)]
    assert [each.lines for each in troubles(pi, lanes(18))] == remedies


def test_lanes_draw_no_advice_about_spi(pi):
    checks = [each.check for each in pi.examine(lanes(*range(4, 28)))]
    assert not {"spi", "bufsiz", "clock", "dma"} & set(checks) and checks.count("shifter") == 1
