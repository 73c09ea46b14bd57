"""What the wiring must provide. Software cannot see whether it does, so these are notes."""

import math
from collections.abc import Iterator

from bridge.config.buses import selects_needed
from bridge.doctor.finding import Finding
from bridge.model import VIRTUAL, Config, Output
from bridge.pixels.power import idle_ma, worst_case_ma

_BOARD_VOLTS = 3.3
_FIT_A_SHIFTER = "Fit a level shifter, powered from 5 V:"


def check_wiring(config: Config) -> Iterator[Finding]:
    yield from _lane_shifters([output for output in config.outputs if output.lane is not None])
    for output in config.outputs:
        if output.on_spi:
            yield _level_shifter(output)
        if output.on_spi and output.shared_bus:
            yield _gate(output)
        if output.device != VIRTUAL:
            yield _power(output)


def _lane_shifters(lanes: list[Output]) -> Iterator[Finding]:
    """One note for all that need the same, since there may be 24."""
    inverted = [lane for lane in lanes if lane.inverter]
    plain = [lane for lane in lanes if not lane.inverter and (lane.profile.logic_high_volts or 5) > _BOARD_VOLTS]
    if plain:
        text = f"the chips on {', '.join(lane.device for lane in plain)} need more than the board's 3.3 V for a high"
        line = "each GPIO -> an A pin of a 74AHCT245; its B pin -> DIN; pin 1 -> 5 V; pin 19 -> ground"
        yield Finding("note", "shifter", text, _FIT_A_SHIFTER, (line,))
    if inverted:
        text = f"with inverter = true, {', '.join(lane.device for lane in inverted)} must pass one inverting gate"
        line = "each GPIO -> an input of a 74AHCT14; its output -> DIN"
        yield Finding("note", "shifter", text, _FIT_A_SHIFTER, (line,))


def _level_shifter(output: Output) -> Finding:
    profile = output.profile
    subject, volts = f'output "{output.name}": {profile.name}', profile.logic_high_volts
    if output.inverter:
        text = f"{subject} has inverter = true, so the data must pass one inverting gate"
        return Finding("note", "shifter", text, _FIT_A_SHIFTER, ("MOSI -> 74AHCT14 pin 1; pin 2 -> DIN",))
    if getattr(profile.wire, "inverted", False):
        text = f"{subject} needs a line that idles high, and MOSI usually idles low"
        remedy = "Fit an inverting level shifter such as a 74AHCT14, and set in the output:"
        return Finding("warning", "shifter", text, remedy, ("inverter = true",))
    if volts is not None and volts <= _BOARD_VOLTS:
        return Finding("ok", "shifter", f"{subject} takes {volts:g} V as high, so the board's 3.3 V will do")
    need = f"needs {volts:g} V for a high" if volts else "probably needs 3.5 V for a high (its profile does not say)"
    if output.shared_bus:
        return Finding("ok", "shifter", f"{subject} {need}, which its gate gives if that is a 74AHCT125")
    lines = ["MOSI -> 74AHCT125 pin 2; pin 3 -> DIN; pin 1 -> ground"]
    if not output.timing.symbols:
        lines.append("SCLK -> 74AHCT125 pin 5; pin 6 -> CIN; pin 4 -> ground")
    return Finding("note", "shifter", f"{subject} {need}, and the board gives 3.3 V", _FIT_A_SHIFTER, tuple(lines))


def _gate(output: Output) -> Finding:
    text = f'output "{output.name}" has shared_bus = true, so it needs a gate; this wiring is unproven'
    lines = ["MOSI -> a 74AHCT125 input; its output -> DIN, and through 10k to ground"]
    if not output.timing.symbols:
        lines.append("SCLK -> a second input; its output -> CIN, and through 10k to ground")
    lines.append(f"chip select {selects_needed(output) - 1} -> each of these gates' enable pin")
    return Finding("note", "gate", text, "Wire it like this:", tuple(lines))


def _power(output: Output) -> Finding:
    worst = worst_case_ma(output)
    text = f'output "{output.name}": full white draws about {worst / 1000:.2f} A'
    if output.max_current_ma:
        return Finding("ok", "power", f"{text}, and the limit is {output.max_current_ma / 1000:.2f} A")
    remedy = "If the supply or the wires carry less, set their rating in the output. For half the light:"
    half = (worst + idle_ma(output)) / 2
    return Finding("note", "power", f"{text}, with no limit set", remedy, (f"max_current_ma = {math.ceil(half)}",))
