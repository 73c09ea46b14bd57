"""Whether the clock that SPI is divided from stays at the rate that the pulses were planned for."""

from collections.abc import Iterator
from dataclasses import replace

from bridge.boards import Board
from bridge.chips.profile import SingleWire
from bridge.doctor.finding import Finding
from bridge.doctor.firmware import Firmware, read_firmware
from bridge.doctor.machine import Machine, spi_outputs
from bridge.model import Config, Output

_MHZ = 1_000_000
_4KP60_MHZ = 550


def check_clock(config: Config, machine: Machine, board: Board) -> Iterator[Finding]:
    outputs = [output for output in spi_outputs(config) if isinstance(output.profile.wire, SingleWire)]
    if not outputs:
        return
    if board.core_mhz:
        yield _core_clock(config, outputs, read_firmware(machine, board), board)
    elif not config.board.parent_verified:
        text = f"the SPI parent clock of {config.board.title} boards is assumed, and the pulse widths rest on it"
        remedy = "Read the bus's clock with this, and set spi_parent_hz to it at the top of the config:"
        yield Finding("warning", "clock", text, remedy, ("sudo grep spi /sys/kernel/debug/clk/clk_summary",))
    elif board.name != "generic":
        yield Finding("ok", "clock", f"the SPI clock of a {board.title} does not follow the load")


def _core_clock(config: Config, outputs: list[Output], firmware: Firmware, board: Board) -> Finding:
    idle, busy = _core_range(firmware, board)
    if idle != busy:
        planned = config.board.clock.parents_hz[0] // _MHZ
        # Never advise an overclock, whatever spi_parent_hz says.
        mhz = planned if board.core_mhz[0] <= planned <= board.core_mhz[1] else board.core_mhz[1]
        lines = [f"core_freq={mhz}", f"core_freq_min={mhz}"] + ["hdmi_enable_4kp60=0"] * _has_4kp60(firmware, board)
        text = (
            f"the core clock scales between {idle} and {busy} MHz and takes SPI with it, so pulses stretch up to "
            f"{busy / idle:.1f} times and the colours go wrong"
        )
        remedy = f"Add to {firmware.config_txt}, under [all], and reboot:"
        return Finding("warning", "clock", text, remedy, tuple(lines), "firmware")
    text = f"the core clock is fixed at {busy} MHz"
    real = replace(board.clock, parents_hz=(busy * _MHZ,))
    if all(set(real.actual_hz(output.timing.request_hz)) <= set(output.timing.actual_hz) for output in outputs):
        return Finding("ok", "clock", text)
    text += ", which is not the rate that the pulses were planned for"
    return Finding("warning", "clock", text, "Set at the top of the config:", (f"spi_parent_hz = {busy * _MHZ}",))


def _core_range(firmware: Firmware, board: Board) -> tuple[int, int]:
    idle, busy = board.core_mhz
    busy = firmware.number("core_freq") or firmware.number("gpu_freq") or busy
    idle = firmware.number("core_freq_min") or firmware.number("gpu_freq_min") or idle
    if _has_4kp60(firmware, board):
        busy = max(busy, _4KP60_MHZ)
    if firmware.number("force_turbo") or firmware.number("core_freq_fixed"):
        return busy, busy
    return min(idle, busy), busy


def _has_4kp60(firmware: Firmware, board: Board) -> bool:
    return board.config_txt == "pi4" and bool(firmware.number("hdmi_enable_4kp60"))
