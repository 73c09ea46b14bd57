"""Whether each single-wire strip's bus has DMA."""

from collections.abc import Iterator

from bridge.boards import Board
from bridge.config.buses import interrupt_risk
from bridge.doctor.finding import Finding
from bridge.doctor.machine import Machine, spi_outputs
from bridge.doctor.spi import bus_of
from bridge.model import Config


def check_dma(config: Config, machine: Machine, board: Board) -> Iterator[Finding]:
    used = {bus_of(output, machine) for output in spi_outputs(config) if output.timing.symbols}
    for output in spi_outputs(config):
        number = bus_of(output, machine)
        if number is None or board.lacks(number) or not output.timing.symbols:
            continue
        bus, subject = board.bus(number), f'output "{output.name}": SPI bus {number}'
        if output.bus and output.bus.dma != bus.dma and bus.gap and config.board.name == board.name:
            text = f"{subject} has {'gained' if bus.dma else 'lost'} DMA since its pulses were planned"
            yield Finding("warning", "dma", text, "Have them planned again:", ("sudo systemctl reload pixelbridge",))
        elif not bus.dma:
            yield Finding("warning", "dma", f"{subject} has no DMA, so {interrupt_risk(output)}", *_remedy(board, used))
        elif number in board.running.dma:
            yield Finding("ok", "dma", f"{subject} has DMA")


def _remedy(board: Board, used: set[int | None]) -> tuple[str, tuple[str, ...]]:
    steady = [bus for bus in board.usable_buses() if bus.dma]
    if free := next((bus for bus in steady if bus.data and bus.number not in used), None):
        return f"Move the strip to {free.data}, and set in the output:", (f'device = "{free.device}"',)
    if board.other_buses and board.controller.dma:
        remedy = "Give it DMA channels in the device tree, or use another bus. This lists those that have some:"
        return remedy, ("ls /sys/class/spi_master/*/of_node/dmas",)
    chain = f"chain it to the strip on {steady[0].device} as a segment, or " if steady else ""
    return f"If it does glitch, {chain}use a clocked chip. This lists them:", ("pixelbridge chips",)
