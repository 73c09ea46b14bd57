"""Whether the display card is there for the lanes, and for nothing else: whatever it shows is LED data."""

import re
import shlex
from collections.abc import Iterator

from bridge.boards import Board
from bridge.doctor.boot import KMS_LINE, OVERLAY_LINE, booted_with, lanes_are_filed
from bridge.doctor.finding import Finding
from bridge.doctor.firmware import Firmware, read_firmware
from bridge.doctor.machine import Machine, lane_gpios
from bridge.doctor.overlays import Overlays
from bridge.model import Config
from bridge.outputs.card.sysfs import NO_CONSOLE, connected_pins, find_connector, is_dpi, kernel_fault, list_connectors

# Settings with which the firmware, or another panel's driver, would have the display interface.
_RIVAL_SETTING = re.compile(r"enable_dpi_lcd=(?!0$).*|dtoverlay=[\w-]*(dpi|vga666|kippah|hyperpixel|vc4-fkms).*")
_LOOK = ("sudo dmesg | grep -i -E 'dpi|vc4|pinctrl'", "sudo vclog --msg | grep -i -E 'overlay|cmdline'")
_HAVE_IT_MENDED = "Have the boot files changed, and reboot:"


def check_lanes(config: Config, machine: Machine, board: Board) -> Iterator[Finding]:
    firmware = read_firmware(machine, board)
    if not config.lanes:
        if OVERLAY_LINE in firmware.lines:
            text = "the config has no lanes, but their overlay still takes pins, and HDMI has no console"
            yield Finding("warning", "lanes", text, _HAVE_IT_MENDED, _fix_boot(config, machine), "lanes")
        return
    yield Finding("note", "lanes", "lanes are experimental: check one with a logic analyser before connecting LEDs")
    if is_dpi(config.dpi_connector):
        yield from _check_boot(config, machine, board, firmware)
    else:
        yield _card_fault(config, machine) or _card_is_ready(config, machine)
    yield from _check_unit(config, machine)
    yield from _check_desktop(machine, firmware)


def _check_boot(config: Config, machine: Machine, board: Board, firmware: Firmware) -> Iterator[Finding]:
    """The boot files first, and then what the kernel made of them."""
    gpios = lane_gpios(config)
    overlays = Overlays(config, machine, board)
    if refusals := [*_unsafe_kernel(machine), *_rival_settings(machine, firmware), *_pin_clashes(gpios, overlays)]:
        yield from refusals
        return
    if lines := overlays.lines_that_free_lanes():
        text = "a lane shares its pin with a chip select that nothing uses"
        remedy = f"Add to {firmware.config_txt}, under [all], and reboot:"
        yield Finding("problem", "lanes", text, remedy, lines, "firmware")
    fault = _overlay_fault(gpios, machine) or _card_fault(config, machine)
    if not firmware.found:
        missing = Finding("problem", "lanes", f"{firmware.config_txt} does not exist", "Is its partition mounted?")
        yield missing if fault else _card_is_ready(config, machine)
    elif not lanes_are_filed(gpios, machine, firmware):
        text = fault.text if fault else "the boot files do not match the lanes in the config"
        level = fault.level if fault else "warning"
        yield Finding(level, "lanes", text, _HAVE_IT_MENDED, _fix_boot(config, machine), "lanes")
    elif not fault:
        yield _card_is_ready(config, machine)
    elif all(booted_with(place, machine) for place in (firmware.config_txt, firmware.cmdline_txt)):
        remedy = (
            f"Booting again will not help. Look for a HAT or an overlay that takes a lane's pin, and for {KMS_LINE} "
            "failing. These name a clash or a failure:"
        )
        yield Finding("problem", "lanes", f"{fault.text}, although the boot files are right", remedy, _LOOK)
    else:
        remedy = "The boot files are right, and count from the next boot. Run:"
        yield Finding("problem", "reboot", fault.text, remedy, ("sudo reboot",))


def _unsafe_kernel(machine: Machine) -> Iterator[Finding]:
    if fault := kernel_fault(machine.root):
        lines = ("sudo apt update && sudo apt full-upgrade", "sudo reboot")
        yield Finding("problem", "lanes", fault, "Use Raspberry Pi OS, and run this before the doctor:", lines)


def _rival_settings(machine: Machine, firmware: Firmware) -> Iterator[Finding]:
    if lines := tuple(filter(_RIVAL_SETTING.fullmatch, firmware.lines)):
        text = "the firmware or another panel would drive the lanes' pins, and its picture would reach the LEDs"
        yield Finding("problem", "lanes", text, f"Remove from {firmware.config_txt}, and run the doctor again:", lines)
    if words := tuple(word for word in firmware.arguments(machine) if word.startswith("video=DPI-")):
        text = "the kernel is told a mode for DPI, which can move the lanes to other pins"
        yield Finding("problem", "lanes", text, f"Remove from {firmware.cmdline_txt}, and run the doctor again:", words)


def _pin_clashes(gpios: frozenset[int], overlays: Overlays) -> Iterator[Finding]:
    taken: dict[str, list[int]] = {}
    for gpio in sorted(gpios):
        if holder := overlays.holder_of(f"GPIO{gpio}"):
            taken.setdefault(holder, []).append(gpio)
    for holder, lanes in taken.items():
        remedy = "Give up that use and run the doctor again, or move the strip to another lane."
        yield Finding("problem", "lanes", f"{_pin_list(lanes)} cannot be a lane: {holder}", remedy)


def _overlay_fault(gpios: frozenset[int], machine: Machine) -> Finding | None:
    connected = connected_pins(machine.root)
    if connected is None:
        return Finding("problem", "lanes", "the lanes are switched off")
    if missing := sorted(gpios - connected):
        return Finding("problem", "lanes", f"{_pin_list(missing)} is not switched on as a lane")
    return None


def _card_fault(config: Config, machine: Machine) -> Finding | None:
    connector = find_connector(config.dpi_connector, machine.root)
    if not connector:
        names = ", ".join(each.name for each in list_connectors(machine.root)) or "none"
        text = f"there is no connector {config.dpi_connector or 'for DPI'} (this machine has {names})"
        return Finding("problem", "lanes", text, "Correct `connector` under [dpi], or remove it.")
    if connector.has_console:
        text = f"{connector.device} has a console, whose text would reach the LEDs as data"
        return Finding("problem", "lanes", text, "Add to the kernel command line, and reboot:", (NO_CONSOLE,))
    return None


def _card_is_ready(config: Config, machine: Machine) -> Finding:
    connector = find_connector(config.dpi_connector, machine.root)
    assert connector
    return Finding("ok", "lanes", f"the lanes have {connector.name} of {connector.device}, which has no console")


def _check_unit(config: Config, machine: Machine) -> Iterator[Finding]:
    if machine.serves(config) and not re.search(r"^DeviceAllow=(char-drm|/dev/dri/)", machine.unit(), re.MULTILINE):
        text = "the service's unit does not let it open the display card"
        yield Finding("problem", "lanes", text, "Have that added, and reboot:", _fix_boot(config, machine), "unit")


def _check_desktop(machine: Machine, firmware: Firmware) -> Iterator[Finding]:
    target = machine.link("/etc/systemd/system/default.target")
    if machine.link("/etc/systemd/system/display-manager.service") and not target.endswith("multi-user.target"):
        text = "a desktop starts at boot, and would take the lanes' card"
        lines = ("sudo systemctl set-default multi-user.target",)
        yield Finding("problem", "desktop", text, "Run, and reboot:", lines)
    if "splash" in firmware.arguments(machine):
        text = "a splash screen would take the lanes' card during the boot"
        yield Finding("warning", "desktop", text, f"Remove from {firmware.cmdline_txt}:", ("splash",))


def _fix_boot(config: Config, machine: Machine) -> tuple[str]:
    return (f"sudo pixelbridge doctor {shlex.quote(str(machine.place_of(config.path)))} --fix-boot",)


def _pin_list(gpios: list[int]) -> str:
    return "GPIO " + ", ".join(map(str, gpios))
