"""From packets, through the service under its unit and a real DRM driver, to what is scanned out."""

import contextlib
import json

import numpy as np
import pytest

from tests.arm.debian import run
from tests.arm.software import CONFIG
from tests.card.fake import levels
from tests.kms.guest import PACED, UNPACED, Guest
from tests.kms.show import BLACK, LANES, Desk, Lane, Show

SHOW = Show(LANES)
DESK = Desk()


@contextlib.contextmanager
def booted(built, kernel, arguments=""):
    with contextlib.closing(Guest(built, kernel, arguments)) as guest:
        guest.boot()
        guest.write(CONFIG, SHOW.config)
        yield guest


def light(guest, look):
    if guest.output(f"cat {CONFIG}") != SHOW.config.strip():
        guest.write(CONFIG, SHOW.config)
        guest.run("systemctl try-reload-or-restart pixelbridge")
    guest.run("systemctl start pixelbridge")
    DESK.send(guest, look)
    return SHOW.wait_for(guest, look)


def install_unit(guest):
    guest.run(f"pixelbridge export systemd {CONFIG} -o /run/unit; /run/unit/enable.sh --no-start")
    guest.run("systemctl daemon-reload")


def read_by_sigrok(pin, folder):
    """Red, green and blue of each LED."""
    pin.tofile(folder / "pin")
    source = ("-i", folder / "pin", "-I", f"binary:numchannels=1:samplerate={SHOW.mode.clock_hz:.0f}")
    lines = run("sigrok-cli", *source, "-P", "rgb_led_ws281x", "-A", "rgb_led_ws281x=rgb").splitlines()
    return np.array([list(bytes.fromhex(line.rpartition("#")[2])) for line in lines])


class TestOnACardThatKeepsItsRate:
    """The first three follow a new installation, in order."""

    @pytest.fixture(scope="class")
    @classmethod
    def guest(cls, built):
        with booted(built, PACED, "drm_kms_helper.fbdev_emulation=0") as guest:
            yield guest

    def test_nothing_is_scanned_out_at_boot(self, guest):
        guest.run("echo 'a login prompt' >/dev/tty1")
        assert guest.buffer_owner() is None

    def test_the_unit_has_no_card_without_the_lanes_drop_in(self, guest, service):
        assert service.start(SHOW.config, check=False) != 0
        assert "--fix-boot" in service.wait_for_log("/dev/dri/card0 may not be opened")
        guest.run("systemctl stop pixelbridge")
        assert guest.buffer_owner() is None

    def test_a_start_shows_only_silence_and_black(self, guest, service):
        install_unit(guest)
        screens = guest.screens_during("systemctl restart pixelbridge")
        assert all(not screen.any() or SHOW.shows(screen, BLACK) for screen in screens)
        SHOW.wait_for(guest, BLACK)
        assert guest.buffer_owner() not in (None, "[fbcon]")
        service.wait_for_log("frames take the native path")

    def test_all_lanes_change_in_the_same_picture(self, guest, service):
        light(guest, 1)
        # The look that shows comes first, so that the source and its sync are known when the changes come.
        screens = guest.screens_during(DESK.script(guest, 1, 1, 2, 3, 4))
        assert all(any(SHOW.shows(screen, look) for look in (1, 2, 3, 4)) for screen in screens)
        SHOW.wait_for(guest, 4)

    def test_sigrok_reads_a_lane(self, guest, service, tmp_path):
        lane = next(lane for lane in reversed(LANES) if lane.chip == "ws2812b")
        screen, sent = light(guest, 5), lane.channels(5)
        assert np.array_equal(read_by_sigrok(levels(screen, SHOW.mode, lane.gpio, gap=0), tmp_path), sent)
        # It goes by the duty cycle, and a chip by the high alone. So a line's gap can spoil a byte's last bit for it.
        assert np.array_equal(read_by_sigrok(levels(screen, SHOW.mode, lane.gpio), tmp_path) >> 1, sent >> 1)

    def test_the_doctor_finds_the_card_and_no_problem(self, guest, service):
        light(guest, 6)
        findings = json.loads(guest.output(f"pixelbridge doctor {CONFIG} --json"))["findings"]
        assert any("the lanes have Virtual-1 of /dev/dri/card0" in finding["text"] for finding in findings)
        SHOW.wait_for(guest, 6)

    def test_a_reload_in_the_same_mode_changes_no_picture(self, guest, service):
        light(guest, 7)
        guest.write(CONFIG, SHOW.config.replace('"lane 18"', '"roof"'))
        assert len(guest.screens_during("systemctl reload pixelbridge; sleep 0.5")) == 1

    def test_a_reload_to_another_mode_shows_only_the_old_the_new_or_silence(self, guest, service):
        other = Show([*LANES[:5], Lane(27, LANES[-1].chip, 60)])
        assert other.mode != SHOW.mode
        light(guest, 8)
        guest.write(CONFIG, other.config)
        kept = {lane.gpio: lane.pixels for lane in other.lanes}
        for screen in filter(np.any, guest.screens_during("systemctl reload pixelbridge; sleep 0.5")):
            show = SHOW if SHOW.fits(screen) else other
            for lane in LANES:
                codes, old, pixels = show.latched(screen, lane), lane.codes(8), kept.get(lane.gpio, 0)
                new = old * (np.arange(lane.pixels) < pixels)[:, None]
                assert any(np.array_equal(codes, each[: len(codes)]) for each in (old, new))
        other.wait_for(guest, 8)

    def test_a_stop_shows_only_black_and_switches_off(self, guest, service):
        light(guest, 9)
        for screen in filter(np.any, guest.screens_during("systemctl stop pixelbridge")):
            assert SHOW.shows(screen, 9) or SHOW.shows(screen, BLACK)
        assert guest.buffer_owner() is None

    def test_after_a_kill_nothing_is_scanned_out_until_the_restart(self, guest, service):
        light(guest, 10)
        # Held back from its restart, so that there is time to look.
        guest.write("/run/systemd/system/pixelbridge.service.d/held.conf", "[Service]\nRestartSec=1h\n")
        guest.run(f"systemctl daemon-reload; kill -9 {service.pid()}")
        guest.wait_until("! systemctl is-active pixelbridge")
        guest.run("echo 'a login prompt' >/dev/tty1")
        assert guest.buffer_owner() is None
        guest.run("systemctl restart pixelbridge")
        SHOW.wait_for(guest, BLACK)


class TestOnACardWithAConsoleWhoseFlipsEndAtOnce:
    @pytest.fixture(scope="class")
    @classmethod
    def guest(cls, built):
        with booted(built, UNPACED) as guest:
            install_unit(guest)
            yield guest

    def test_the_console_is_refused(self, guest, service):
        assert guest.buffer_owner() == "[fbcon]"
        assert service.start(SHOW.config, check=False) != 0
        assert "fbdev_emulation=0" in service.wait_for_log("has a console")
        guest.run("systemctl stop pixelbridge")

    def test_without_it_the_lanes_light_and_draw_no_hint(self, guest, service):
        guest.run("echo 0 >/sys/class/vtconsole/vtcon1/bind; rmmod bochs")
        guest.run("echo 0 >/sys/module/drm_kms_helper/parameters/fbdev_emulation; modprobe bochs; udevadm settle")
        light(guest, 1)
        assert guest.output("journalctl --quiet --priority warning _PID=" + service.pid()) == ""

    def test_the_last_picture_before_a_stop_is_black(self, guest, service):
        light(guest, 2)
        guest.run("systemctl stop pixelbridge")
        assert SHOW.shows(guest.screen(), BLACK) and guest.buffer_owner() is None
