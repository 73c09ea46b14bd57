"""What to tell the user about a device that does not work."""

import errno

from bridge.boards import bufsiz_remedy
from bridge.model import Output


def is_switched_off(error: OSError, output: Output) -> bool:
    """Whether a line in the boot config and a reboot would bring the device."""
    return bool(output.boot_line) and error.errno == (errno.ENOENT if output.lane is None else errno.ENODEV)


def switched_off(output: Output) -> str:
    return (
        f'output "{output.name}": device {output.device} is not switched on yet; run `sudo pixelbridge doctor '
        f"--fix-boot`, which adds {output.boot_line}, and reboot"
    )


def hangs(output: Output) -> str:
    shared = ", or waits for one on its shared bus" * output.shared_bus
    return f'output "{output.name}": device {output.device} hangs in a transfer{shared}; check `dmesg`'


def explain(error: OSError, output: Output, *, has_worked: bool = False) -> str:
    """The cause and the remedy."""
    if is_switched_off(error, output) and not has_worked:
        return switched_off(output)
    if output.lane is not None:  # the card words its own, and it is the same for all lanes
        return f"lanes: {error.strerror or error}"
    match error.errno:
        case errno.ENOENT | errno.ENODEV | errno.ENXIO | errno.ESHUTDOWN if has_worked:
            text = (
                "was working and has vanished: its driver was unbound, its overlay removed or its adapter unplugged; "
                "check `dmesg`. The picture returns when the device does"
            )
        case errno.ENOENT:
            text = (
                "does not exist; enable SPI (dtparam=spi=on in /boot/firmware/config.txt on a Raspberry Pi) and "
                "reboot, or correct the path"
            )
        case errno.EPERM:  # from a cgroup's device filter; a file's own permissions give EACCES
            text = (
                "may not be opened: a device policy forbids it, whatever the file's permissions. Under systemd the "
                "unit needs DeviceAllow=char-spi rw, and a restart if spidev was loaded after it started; a container "
                "needs the device passed in"
            )
        case errno.EACCES:
            text = "may not be opened: permission denied; add this user to the device's group (usually spi)"
        case errno.ENOTTY | errno.EISDIR:
            text = 'is not an SPI device; name one like /dev/spidev0.0, or "virtual"'
        case errno.EWOULDBLOCK:
            text = "is in use by another pixelbridge; stop that one first"
        case errno.ENOMEM:
            text = (
                f"cannot be driven: out of memory ({error.strerror}); use fewer outputs or pixels, or raise the "
                "process's limits on memory and threads"
            )
        case errno.EMSGSIZE:
            text = (
                f"cannot take a frame of {output.transfer_bytes} bytes in one transfer, and a split would latch the "
                f"strip; {bufsiz_remedy(output.transfer_bytes)}"
            )
        case _:
            text = f"failed: {error.strerror or error}; check `dmesg`, and run `pixelbridge doctor`"
    return f'output "{output.name}": device {output.device} {text}'
