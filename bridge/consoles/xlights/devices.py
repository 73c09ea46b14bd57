"""Which SPI bus each imported output gets."""

from pathlib import Path

from bridge.boards import Board, Bus, spi_bus
from bridge.chips.catalogue import load_profile
from bridge.chips.profile import SingleWire
from bridge.common.errors import UserError
from bridge.common.tables import Report, Table
from bridge.common.text import some_of
from bridge.config.load import build_config
from bridge.model import VIRTUAL

_BUSES_ASSUMED = 7  # of an unknown board: 0 to 6, as far as any known one counts


def assign_devices(outputs: list[Table], in_use: list[str], board: Board, folder: Path, report: Report) -> None:
    """Sets `device` in each table. The first ports get the buses, and of those, single-wire chips the best."""
    free = _free_buses(board, in_use)
    single_wire = {o["name"] for o in outputs if isinstance(load_profile(o["chip"], folder).wire, SingleWire)}
    first = sorted(outputs[: len(free)], key=lambda output: _is_known(board) and output["name"] not in single_wire)
    buses: dict[str, Bus] = {}
    left_over = []
    for output in first + outputs[len(first) :]:
        if bus := next((bus for bus in free if not _refusal(output, bus, board, folder)), None):
            buses[output["name"]] = bus
            free.remove(bus)
        elif free:
            refusal = _refusal(output, free[0], board, folder)
            report.warn(f'output "{output["name"]}" is {VIRTUAL}, because no free bus can drive it: {refusal}')
        else:
            left_over.append(output["name"])
        output["device"] = buses[output["name"]].device if output["name"] in buses else VIRTUAL
    if buses:
        report.warn(_wiring(buses, board))
    if shaky := [name for name, bus in buses.items() if name in single_wire and not bus.dma]:
        report.warn(f"the bus of {some_of(shaky)} has no DMA, so single-wire LEDs may glitch; `check` says how likely")
    if left_over:
        limit = f"the {board.title} has no more SPI buses" if _is_known(board) else "no more SPI buses can be assumed"
        report.warn(
            f"{limit}, so {len(left_over)} of the outputs ({some_of(left_over)}) got the device {VIRTUAL} and light "
            "nothing; lay ports end to end on one strip with --chain, share them among several boards with --ports, "
            "or put two strips on a bus with shared_bus"
        )


def _is_known(board: Board) -> bool:
    return board.name != "generic"


def _free_buses(board: Board, in_use: list[str]) -> list[Bus]:
    guessed = map(board.bus, sorted(board.running.dma) or range(_BUSES_ASSUMED))
    buses = board.usable_buses() if _is_known(board) else tuple(guessed)
    taken = [board.bus(number) for device in in_use if (number := spi_bus(device)) is not None]
    return [bus for bus in buses if not any(bus.number == other.number or bus.shared_pins(other) for other in taken)]


def _refusal(output: Table, bus: Bus, board: Board, folder: Path) -> str | None:
    """Why the loader would not take this strip on that bus."""
    leds = sum(segment.get(key, 0) for segment in output["segment"] for key in ("pixels", "null_start", "null_end"))
    trial = {"name": "trial", "device": bus.device, "chip": output["chip"], "pixels": leds, "ddp": {}}
    try:
        build_config({"output": [trial]}, folder / "trial", board)
    except UserError as error:
        return error.problems[0].rpartition('output "trial": ')[2]
    return None


def _wiring(buses: dict[str, Bus], board: Board) -> str:
    if not _is_known(board):
        first, *others = (bus.device for bus in buses.values())
        return (
            f"devices are assigned in port order, {first}{f' to {others[-1]}' if others else ''}, because the "
            "board's buses are not known; name the board with --board, or check them against `ls /dev/spidev*`"
        )
    places = [f"{name} to {bus.device}" + (f", {bus.data}" if bus.data else "") for name, bus in buses.items()]
    return f"on the {board.title}, wire {'; '.join(places)}. `pixelbridge doctor` tells how to switch the buses on"
