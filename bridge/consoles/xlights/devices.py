"""Which SPI bus or lane each imported output gets, and how fast it then is."""

import math
from collections.abc import Iterable, Mapping
from pathlib import Path

from bridge.boards import Board, Bus, lane_device, spi_bus, spi_select
from bridge.chips.catalogue import load_profile
from bridge.chips.profile import SingleWire
from bridge.common.errors import UserError
from bridge.common.tables import Report, Table, show
from bridge.common.text import some_of
from bridge.config.buses import longest_lane
from bridge.config.lanes import lane_of
from bridge.config.load import build_config
from bridge.consoles.xlights.lanes import free_lanes, lane_refusals
from bridge.consoles.xlights.wording import Wording
from bridge.model import VIRTUAL, Config

_BUSES_ASSUMED = 7  # of an unknown board: 0 to 6, as far as any known one counts
_SHOW_FPS = 40  # the faster of xLights' two usual rates


class Devices:
    """Hands out what the board has free, by setting `device` in each output's table."""

    def __init__(self, board: Board, folder: Path, names: Mapping[str, str], report: Report, words: Wording) -> None:
        """`names` holds what each imported output is called in the config, where it may have an older name."""
        self._names = names
        self._board, self._folder, self._report, self._words = board, folder, report, words

    def assign_buses(self, outputs: list[Table], in_use: list[str]) -> None:
        if left_over := self._take_buses(outputs, in_use):
            board, words = self._board, self._words
            limit = (
                f"the {board.title} has no more SPI buses" if _is_known(board) else "no more SPI buses can be assumed"
            )
            remedy = self._or_lanes(f"lay ports end to end with {words.chain}")
            self._warn_of_dark(limit, left_over, f"{remedy}, or put two strips on a bus with shared_bus")

    def assign_lanes(self, outputs: list[Table], in_use: list[str], hat: Mapping[str, int] | None) -> None:
        """`hat` holds the GPIO of each output that the HAT has a port for. What cannot be a lane gets a bus."""
        refusals = self.lane_refusals(outputs)
        for reason in dict.fromkeys(refusals.values()):
            refused = self._listed(name for name, each in refusals.items() if each == reason)
            self._report.warn(f"{refused} cannot be on a lane, because {reason}")
        names = [output["name"] for output in outputs if output["name"] not in refusals]
        reserved = [lane_device(hat[name]) for name in names if name in hat] if hat else []
        others = [output for output in outputs if output["name"] in refusals]
        no_bus = self._take_buses(others, in_use + reserved)
        taken = _gpios_in_use(in_use + [output["device"] for output in others], self._board)
        if hat is None:
            lanes = free_lanes(names, taken)
        else:
            lanes = {name: hat[name] for name in names if name in hat and hat[name] not in taken}
        for output in outputs:
            if output["name"] in names:
                output["device"] = lane_device(lanes[output["name"]]) if output["name"] in lanes else VIRTUAL
        if lanes:
            places = "; ".join(f"{self._names[name]} to {self._board.lanes[gpio]}" for name, gpio in lanes.items())
            self._report.warn(f"on the {self._board.title}, wire {places}")
            self._report.warn(
                "lanes are experimental; check one with a logic analyser before you connect LEDs. "
                "`pixelbridge doctor` tells how to switch their pins on"
            )
        chain = f"lay ports end to end with {self._words.chain}"
        if no_bus:
            self._warn_of_dark("no SPI bus is free beside the lanes", no_bus, chain)
        if no_lane := [name for name in names if name not in lanes]:
            limit = "no more lanes are free" if hat is None else "the HAT has no free port of that number"
            self._warn_of_dark(limit, no_lane, chain)

    def lane_refusals(self, outputs: list[Table]) -> dict[str, str]:
        return lane_refusals({each["name"]: load_profile(each["chip"], self._folder) for each in outputs}, self._board)

    def state_rates(self, config: Config, chained: set[str]) -> None:
        """Of the outputs that are slower than a show, and of those whose length was chosen here."""
        words, outputs = self._words, [each for each in config.outputs if each.name in self._names.values()]
        slow = sorted((each for each in outputs if each.on_spi and each.max_fps < _SHOW_FPS), key=lambda o: o.max_fps)
        skips = f"so a sequence of {_SHOW_FPS} frames/s skips frames"
        shorter = f"make shorter chains with {words.chain}"
        if slow:
            rates = some_of(f"{each.name} reaches {_rate(each.max_fps)} with {each.leds:,} LEDs" for each in slow)
            if any(each.name in chained for each in slow):
                remedy = self._or_lanes(shorter)
            else:
                remedy = "spread the models over more ports in xLights"
            self._report.warn(f"{rates}, {skips}; {remedy}")
        if fast := [each for each in outputs if each.name in chained and each.on_spi and each.max_fps >= _SHOW_FPS]:
            self._report.warn(some_of(f"the chain on {each.name} reaches {_rate(each.max_fps)}" for each in fast))
        if any(each.lane for each in outputs):
            longest = longest_lane(config.outputs)
            rate = f"all lanes reach {_rate(longest.max_fps)}, set by the {longest.leds:,} LEDs of {longest.name}"
            remedy = shorter if longest.name in chained else "divide them among more ports"
            self._report.warn(rate if longest.max_fps >= _SHOW_FPS else f"{rate}, {skips}; {remedy}")

    def _take_buses(self, outputs: list[Table], in_use: list[str]) -> list[str]:
        """The first ports get the buses, and of those, single-wire chips the best. Returns who came too late."""
        board, free = self._board, _free_buses(self._board, in_use)
        single_wire = {o["name"] for o in outputs if isinstance(load_profile(o["chip"], self._folder).wire, SingleWire)}
        first = sorted(outputs[: len(free)], key=lambda output: _is_known(board) and output["name"] not in single_wire)
        buses: dict[str, Bus] = {}
        left_over = []
        for output in first + outputs[len(first) :]:
            if bus := next((bus for bus in free if not self._refusal(output, bus)), None):
                buses[output["name"]] = bus
                free.remove(bus)
            elif free:
                cause = f"no free bus can drive it: {self._refusal(output, free[0])}"
                self._report.warn(f"output {show(self._names[output['name']])} is {VIRTUAL}, because {cause}")
            else:
                left_over.append(output["name"])
            output["device"] = buses[output["name"]].device if output["name"] in buses else VIRTUAL
        if buses:
            self._report.warn(self._wiring(buses))
        if shaky := [name for name, bus in buses.items() if name in single_wire and not bus.dma]:
            self._report.warn(f"the bus of {self._listed(shaky)} has no DMA, so single-wire LEDs may glitch")
        return left_over

    def _refusal(self, output: Table, bus: Bus) -> str | None:
        """Why the loader would not take this strip on that bus."""
        leds = sum(part.get(key, 0) for part in output["segment"] for key in ("pixels", "null_start", "null_end"))
        trial = {"name": "trial", "device": bus.device, "chip": output["chip"], "pixels": leds, "ddp": {}}
        try:
            build_config({"output": [trial]}, self._folder / "trial", self._board)
        except UserError as error:
            return error.problems[0].rpartition('output "trial": ')[2]
        return None

    def _wiring(self, buses: dict[str, Bus]) -> str:
        if not _is_known(self._board):
            first, *others = (bus.device for bus in buses.values())
            return (
                f"devices are assigned in port order, {first}{f' to {others[-1]}' if others else ''}, because the "
                f"board's buses are not known; name the board with {self._words.board}, or check them against "
                "`ls /dev/spidev*`"
            )
        places = [
            f"{self._names[name]} to {bus.device}" + (f", {bus.data}" if bus.data else "")
            for name, bus in buses.items()
        ]
        switch = "`pixelbridge doctor` tells how to switch the buses on"
        return f"on the {self._board.title}, wire {'; '.join(places)}. {switch}"

    def _listed(self, outputs: Iterable[str]) -> str:
        return some_of(self._names[output] for output in outputs)

    def _or_lanes(self, remedy: str) -> str:
        if _is_known(self._board) and not self._board.lanes:
            return remedy
        return f"give up to 24 ports a pin each with {self._words.lanes} (Raspberry Pi, experimental), or {remedy}"

    def _warn_of_dark(self, limit: str, names: list[str], remedy: str) -> None:
        self._report.warn(
            f"{limit}, so {len(names)} of the outputs ({self._listed(names)}) got the device {VIRTUAL} and light "
            f"nothing; {remedy}, or share them among several boards with {self._words.ports}"
        )


def _rate(fps: float) -> str:
    return f"{math.floor(fps) or round(fps, 1)} frames/s"


def _is_known(board: Board) -> bool:
    return board.name != "generic"


def _buses_of(devices: list[str], board: Board) -> list[Bus]:
    return [board.bus(number) for device in devices if (number := spi_bus(device)) is not None]


def _gpios_in_use(devices: list[str], board: Board) -> set[int]:
    """With every chip select that is named, such as the second of spidev0.1."""
    pins = {
        pin
        for device in devices
        for bus in _buses_of([device], board)
        for pin in bus.pins((spi_select(device) or 0) + 1)
    }
    lanes = set(map(lane_of, devices))
    return {gpio for gpio, pin in board.lanes.items() if pin in pins or gpio in lanes}


def _free_buses(board: Board, in_use: list[str]) -> list[Bus]:
    guessed = map(board.bus, sorted(board.running.dma) or range(_BUSES_ASSUMED))
    buses = board.usable_buses() if _is_known(board) else tuple(guessed)
    taken, pins = _buses_of(in_use, board), {board.lanes[gpio] for gpio in _gpios_in_use(in_use, board)}
    return [
        bus
        for bus in buses
        if pins.isdisjoint(bus.pins()) and not any(bus.number == each.number or bus.shared_pins(each) for each in taken)
    ]
