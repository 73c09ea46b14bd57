"""Whether each output's SPI device exists, and takes a frame in one transfer."""

import os
import stat
from collections.abc import Iterator
from pathlib import PurePosixPath

from bridge.boards import DEFAULT_BUFSIZ, Board, bufsiz_for, read_bufsiz, spi_bus
from bridge.config.devices import likely_device
from bridge.doctor.boot import booted_with
from bridge.doctor.finding import BootFile, Finding
from bridge.doctor.firmware import read_firmware
from bridge.doctor.machine import Machine, spi_outputs, whole_number
from bridge.doctor.overlays import SPI_DEVICE, Overlays, has_line
from bridge.model import Config, Output

_SPIDEV_MAJOR = 153


def check_devices(config: Config, machine: Machine, board: Board) -> Iterator[Finding]:
    overlays = Overlays(config, machine, board) if board.config_txt else None
    for output in spi_outputs(config):
        subject = f'output "{output.name}": {output.device}'
        if not machine.stat(output.device):
            yield _missing(output, f"{subject} does not exist", machine, board, overlays)
        elif not is_spidev(output.device, machine):
            yield Finding("problem", "spi", f"{subject} is not an SPI device", *_another_device(machine, board))
        else:
            yield Finding("ok", "spi", f"{subject} exists")
    if overlays:
        yield from overlays.strays()


def is_spidev(device: str, machine: Machine) -> bool:
    node = machine.stat(device)
    if node and stat.S_ISCHR(node.st_mode) and os.major(node.st_rdev) == _SPIDEV_MAJOR:
        return True
    return bool(node) and machine.resolve(device).name in machine.names("/sys/class/spidev")


def bus_of(output: Output, machine: Machine) -> int | None:
    return spi_bus(machine.resolve(output.device).name)


def _another_device(machine: Machine, board: Board) -> tuple[str, tuple[str, ...]]:
    names = [name for name in machine.names("/sys/class/spidev") if spi_bus(name) != board.eeprom_bus]
    if not names:
        return "Set in the output:", (f'device = "{board.buses[0].device}"',)
    return f"This machine has {', '.join(names)}. Set in the output, for example:", (f'device = "/dev/{names[0]}"',)


def _missing(output: Output, text: str, machine: Machine, board: Board, overlays: Overlays | None) -> Finding:
    match = SPI_DEVICE.fullmatch(output.device)
    if not match:
        advice = likely_device(output.device, board) or likely_device(PurePosixPath(output.device).name, board)
        return Finding("problem", "spi", f"{text}; {advice}" if advice else text, *_another_device(machine, board))
    bus, select = int(match[1]), int(match[2])
    slot = f"/sys/bus/spi/devices/spi{bus}.{select}"
    if machine.stat(slot):
        driver = machine.link(f"{slot}/driver").rpartition("/")[2]
        if driver and driver != "spidev":
            remedy = "Remove that device's overlay from the boot settings and reboot. This shows which device it is:"
            return Finding("problem", "spi", f"{text}: the {driver} driver has it", remedy, (f"cat {slot}/modalias",))
        return Finding("problem", "spi", f"{text}: the spidev driver is not loaded", "Run:", ("sudo modprobe spidev",))
    if overlays and has_line(board, bus, select):
        return overlays.finding(text, bus)
    selects = board.bus(bus).selects
    if board.lacks(bus) or bus == board.eeprom_bus or (selects and select >= len(selects)):
        text += f": a {board.title} has no such device"
        return Finding("problem", "spi", text, *_another_device(machine, board))
    text += ": the bus is switched off"
    if machine.names("/sys/class/spidev") or board.name == "generic":
        remedy, lines = _another_device(machine, board)
        if not machine.names("/sys/class/spidev"):
            remedy, lines = "To run without LEDs, set in the output:", ('device = "virtual"',)
        return Finding("problem", "spi", text, f"Enable its spidev overlay as the board's manual says. {remedy}", lines)
    return Finding("problem", "spi", text, *_overlay_elsewhere(bus, board))


def _overlay_elsewhere(bus: int, board: Board) -> tuple[str, tuple[str, ...]]:
    if board.enable_lines:
        lines = tuple(line.replace("{bus}", str(bus)) for line in board.enable_lines)
        return f"{board.enable_where or 'Add to the boot settings'}, and reboot:", lines
    remedy = "Enable the bus's spidev overlay as the board's manual says, and reboot. This lists the candidates:"
    return remedy, ("find /boot -iname '*spi*.dtbo*'",)


def check_bufsiz(config: Config, machine: Machine, board: Board) -> Iterator[Finding]:
    whole = [output for output in spi_outputs(config) if not output.profile.splittable]
    if not whole:
        return
    # Until the module is loaded, only the command line tells.
    bufsiz = read_bufsiz(machine.root) or _bufsiz_in(machine.read("/proc/cmdline")) or DEFAULT_BUFSIZ
    output = max(whole, key=lambda output: output.transfer_bytes)
    needed = max(max(each.transfer_bytes, each.wanted_bytes) for each in whole)
    text = f'output "{output.name}": a frame takes {output.transfer_bytes} bytes in one transfer'
    if output.transfer_bytes > bufsiz:
        yield Finding("problem", "bufsiz", f"{text}, but spidev's bufsiz is {bufsiz}", *_raise(needed, machine, board))
    elif needed > bufsiz:
        name = max(whole, key=lambda output: output.wanted_bytes).name
        text = f'output "{name}": a safer bit pattern takes {needed} bytes, but spidev\'s bufsiz is {bufsiz}'
        yield Finding("warning", "bufsiz", text, *_raise(needed, machine, board))
    else:
        yield Finding("ok", "bufsiz", f"{text}, and spidev's bufsiz is {bufsiz}")


def _raise(needed: int, machine: Machine, board: Board) -> tuple[str, tuple[str, ...], BootFile | None]:
    word = f"spidev.bufsiz={bufsiz_for(needed)}"
    if not board.config_txt:
        return f"Add to {_command_line_elsewhere(machine)}, and reboot:", (word,), None
    firmware = read_firmware(machine, board)
    cmdline_txt, planned = firmware.cmdline_txt, _bufsiz_in(" ".join(firmware.arguments(machine))) or 0
    if planned < needed:
        return f"Add to the end of the one line in {cmdline_txt}, and reboot:", (word,), "kernel"
    has = f"{cmdline_txt} has spidev.bufsiz={planned}"
    if _bufsiz_in(machine.read("/proc/cmdline")) == planned:
        remedy = f"{has}, and the kernel got it. Booting again will not help; look for another setting that wins:"
        return remedy, ("grep -r spidev /etc/modprobe.d /etc/modules",), None
    if booted_with(cmdline_txt, machine):
        remedy = f"{has}, but the kernel did not get it. Booting again will not help; see which file it was given:"
        return remedy, ("cat /proc/cmdline", "sudo vclog --msg | grep -i -E 'cmdline|command line'"), None
    return f"{has}, which counts from the next boot. Run:", ("sudo reboot",), None


def _bufsiz_in(command_line: str) -> int | None:
    values = [word.partition("=")[2] for word in command_line.split() if word.startswith("spidev.bufsiz=")]
    return whole_number(values[-1]) if values else None


def _command_line_elsewhere(machine: Machine) -> str:
    for place, key in (
        ("/boot/armbianEnv.txt", "extraargs="),
        ("/boot/firmware/extlinux/extlinux.conf", "append"),
        ("/boot/extlinux/extlinux.conf", "append"),
        ("/boot/uEnv.txt", "cmdline="),
    ):
        if machine.stat(place):
            return f"the {key} line of {place}"
    return "the kernel command line"
