"""The mounts are those of Debian's overlayroot, which raspi-config uses."""

OVERLAY = (
    "25 29 0:22 / /media/root-rw rw,relatime - tmpfs tmpfs-root rw\n"
    "29 1 0:23 / / rw,relatime - overlay overlayroot rw,lowerdir=/media/root-ro,upperdir=/media/root-rw/overlay\n"
)


def test_a_root_in_ram_is_pointed_out(pi4):
    assert pi4.findings("storage") == []
    pi4.write("/proc/self/mountinfo", OVERLAY)
    assert "/etc/pixelbridge is on a RAM overlay" in pi4.findings("storage")[0].text


def test_only_the_sequences_may_be_in_ram(pi4):
    pi4.write("/proc/self/mountinfo", OVERLAY + "31 29 179:3 / /etc/pixelbridge rw - ext4 /dev/mmcblk0p3 rw\n")
    assert pi4.finding("storage", {"playback": {"folder": "/srv/shows"}}).text.startswith("/srv/shows ")
