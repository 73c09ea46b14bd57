"""What a config will do, as data: `check` prints it, and the editor shows it beside its fields."""

from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

from bridge import native
from bridge.boards import DEFAULT_BUFSIZ, bufsiz_remedy
from bridge.chips.lanes import MAX_GAP_CLOCKS
from bridge.common.tables import show
from bridge.common.text import counted
from bridge.config.buses import longest_lane, selects_needed
from bridge.model import VALUES_PER_LOOK, Config, Control, LaneMode, Output, Segment
from bridge.pixels.power import idle_ma, worst_case_ma
from bridge.protocols import TITLES, Protocol

Plan = dict[str, Any]

EXPERIMENTAL = "lanes are experimental: checked in simulation, and never yet on a Raspberry Pi"


def make_plan(config: Config, bufsiz: int | None) -> Plan:
    faults = [f'output "{each.name}": {fault}' for each in config.outputs if (fault := bufsiz_fault(each, bufsiz))]
    return {
        "ok": True,
        "name": config.name,
        "board": config.board.name,
        "frame_path": native.PATH,
        "outputs": [_output(output) for output in config.outputs],
        "lanes": _lanes(config.lanes, config.dpi_connector) if config.lanes else None,
        "control": _control(config.control) if config.control else None,
        "warnings": [*(notice.text for notice in config.notices), *faults],
    }


def output_facts(output: Output) -> list[tuple[str, str]]:
    """Labels and texts: the channels, the wiring, the pulses, the frame rate and the current."""
    return list(_rows(_output(output)))


def shared_facts(config: Config) -> dict[str, list[tuple[str, str]]]:
    """Labels and texts for what belongs to no single output, by heading."""
    facts = {}
    if config.lanes:
        facts["lanes (experimental)"] = list(_lane_rows(config, config.lanes))
    if config.control:
        facts["control"] = list(_control_rows(config.control))
    return facts


def bufsiz_fault(output: Output, bufsiz: int | None) -> str | None:
    """No fault of the config, which may be meant for another machine, but the service refuses it."""
    if output.transfer_bytes <= (bufsiz or DEFAULT_BUFSIZ) or not output.on_spi or output.profile.splittable:
        return None
    limit = f"{bufsiz} here" if bufsiz else f"{DEFAULT_BUFSIZ} by default"
    return (
        f"a frame takes {output.transfer_bytes} bytes in one transfer, and spidev's bufsiz is {limit}; "
        f"{bufsiz_remedy(output.transfer_bytes)}"
    )


def _lanes(mode: LaneMode, connector: str | None) -> Plan:
    rates = {"max_fps": round(1 / mode.refresh_seconds, 1), "clock_hz": round(mode.clock_hz)}
    return {"experimental": True, "connector": connector} | asdict(mode) | rates


def _lane_rows(config: Config, mode: LaneMode) -> Iterator[tuple[str, str]]:
    longest = longest_lane(config.outputs)
    yield "mode", f"{mode.width} x {mode.height} at {mode.clock_khz} kHz, {mode.clocks_per_bit} clocks per bit"
    yield "refresh", f"{1 / mode.refresh_seconds:.1f} frames/s on all lanes, set by {show(longest.name)}, the longest"
    yield "reset", f"{(mode.vtotal - mode.height) * mode.width / mode.clock_hz * 1e6:.0f} us or more"
    yield "boot", f"`sudo pixelbridge doctor --fix-boot` connects the pins; {longest.boot_line}"
    yield "note", "check one lane with a logic analyser before you connect LEDs, and fuse each strip"


def _control(control: Control) -> Plan:
    addresses = {
        protocol: {"universe": each.universe, "dimmer_channel": each.start + 1, "look_channel": each.start + 2}
        for protocol, each in control.addresses.items()
    }
    return {"addresses": addresses, "looks": list(control.looks)}


def _control_rows(control: Control) -> Iterator[tuple[str, str]]:
    for protocol, each in control.addresses.items():
        yield (
            TITLES[protocol],
            f"universe {each.universe}: dimmer on channel {each.start + 1}, look on {each.start + 2}",
        )
    for number, look in enumerate(control.looks, 1):
        first = number * VALUES_PER_LOOK
        yield "look", f"{first}-{min(first + VALUES_PER_LOOK - 1, 255)}: {look}"


def _lane(output: Output) -> Plan | None:
    if not (mode := output.lane_mode):
        return None
    return {
        "gpio": output.lane,
        "experimental": True,
        "gap_every_bits": mode.width // mode.clocks_per_bit,
        "gap_ns": round(mode.hsync * 1e9 / mode.clock_hz),
        "longest_gap_ns": round(MAX_GAP_CLOCKS * 1e9 / mode.clock_hz),
    }


def _wiring(output: Output) -> str | None:
    if output.lane_pin:
        return f"data on {output.lane_pin}"
    if not (bus := output.bus):
        return None
    select = bus.selects[selects_needed(output) - 1 :][:1] if output.shared_bus else ()
    pins = {"data": bus.data, "clock": None if output.timing.symbols else bus.clock, "gate": next(iter(select), None)}
    return ", ".join(f"{use} on {pin}" for use, pin in pins.items() if pin) or None


def _output(output: Output) -> Plan:
    profile, timing = output.profile, output.timing
    gains = dict(zip(output.order.lower(), output.gains, strict=True))
    return {
        "name": output.name,
        "device": output.device,
        "chip": profile.name,
        "basis": profile.basis,
        "caution": profile.caution or None,
        "leds": output.leds,
        "order": output.order,
        "gain": gains if profile.gain else None,
        "gain_ma": {c: profile.colour_ma(code) for c, code in gains.items()} if profile.gain else None,
        "wiring": _wiring(output),
        "lane": _lane(output),
        "dma": output.bus.dma if output.bus else None,
        "gap": timing.gap._asdict() if timing.gap else None,
        "slack_us": None if output.slack_us is None else round(output.slack_us, 1),
        "spi_mode": output.spi_mode,
        "shared_bus": output.shared_bus,
        "wait_ms": round(output.wait_seconds * 1000, 2),
        "segments": [_segment(segment) for segment in output.segments],
        "speed_hz": timing.request_hz,
        "actual_hz": [round(hz) for hz in timing.actual_hz],
        "patterns": [timing.symbols.pattern(0), timing.symbols.pattern(1)] if timing.symbols else None,
        "pulses": [
            {
                "name": pulse.name,
                "shortest_ns": round(pulse.shortest_ns),
                "longest_ns": round(pulse.longest_ns),
                "min_ns": round(pulse.window.min),
                "max_ns": None if pulse.window.max == float("inf") else round(pulse.window.max),
            }
            for pulse in timing.pulses
        ],
        "frame_bytes": output.frame_bytes,
        "max_fps": round(output.max_fps, 1),
        "dither": output.dither,
        "idle_ma": round(idle_ma(output), 1),
        "worst_case_ma": round(worst_case_ma(output), 1),
        "current_assumed": profile.current.assumed,
        "max_current_ma": output.max_current_ma,
    }


def _segment(segment: Segment) -> Plan:
    return {
        "name": segment.name,
        "pixels": segment.pixels,
        "channels": segment.channels,
        "input_order": segment.input_order,
        "input_bits": segment.input_bits,
        "universe_size": segment.universe_size,
        "addresses": {protocol: _address(segment, protocol) for protocol in segment.addresses},
        "fseq": {"channel": segment.fseq_start + 1, "last_channel": segment.fseq_start + segment.channels},
    }


def _address(segment: Segment, protocol: Protocol) -> Plan:
    first, last = segment.locate(protocol, 0), segment.locate(protocol, segment.channels - 1)
    if protocol == "ddp":
        return {"offset": first[1], "last_offset": last[1]}
    plan = {
        "universe": first[0],
        "channel": first[1] + 1,
        "last_universe": last[0],
        "last_channel": last[1] + 1,
    }
    dimmer = segment.addresses[protocol].dimmer
    return plan | ({"dimmer_universe": dimmer[0], "dimmer_channel": dimmer[1] + 1} if dimmer else {})


def _rows(output: Plan) -> Iterator[tuple[str, str]]:
    for number, segment in enumerate(output["segments"], 1):
        what = f"{counted(segment['pixels'], 'pixel')} from {counted(segment['channels'], 'channel')}"
        what += f", {segment['input_bits']}-bit {segment['input_order']}"
        several = len(output["segments"]) > 1
        yield ("segment", f"{segment['name'] or number}: {what}") if several else ("input", what)
        for protocol, address in segment["addresses"].items():
            yield TITLES[protocol], _describe_address(address, segment["universe_size"])
        yield "fseq", f"channels {_range(segment['fseq']['channel'], segment['fseq']['last_channel'])}"
    if output["wiring"]:
        yield "wiring", output["wiring"]
    real = _range(f"{output['actual_hz'][0] / 1e6:.3f}", f"{output['actual_hz'][-1] / 1e6:.3f}")
    patterns = "; a 0 is {}, a 1 is {}".format(*output["patterns"]) if output["patterns"] else ""
    mode = f", mode {output['spi_mode']}" if output["spi_mode"] else ""
    yield "clock", f"{output['speed_hz']} Hz requested, {real} MHz on the wire{mode}{patterns}"
    if output["patterns"] and output["dma"] is False:
        yield "no DMA", _describe_gaps(output["gap"], output["slack_us"])
    for pulse in output["pulses"]:
        window = _range(pulse["min_ns"], pulse["max_ns"]) if pulse["max_ns"] else f"at least {pulse['min_ns']}"
        yield pulse["name"], f"{_range(pulse['shortest_ns'], pulse['longest_ns'])} ns (allowed: {window})"
    if lane := output["lane"]:
        yield "gap", _describe_line_gap(lane, output["pulses"])
    sharing = f", counting {output['wait_ms']:g} ms for the other strips on its bus" if output["wait_ms"] else ""
    size = "" if lane else f"{output['frame_bytes']} bytes, "
    yield "frame", f"{size}up to {output['max_fps']:g} frames/s{sharing}"
    if output["gain"]:
        yield "gain", ", ".join(f"{c} {code} ({output['gain_ma'][c]:g} mA)" for c, code in output["gain"].items())
    current = f"{output['worst_case_ma']:.0f} mA at worst, {output['idle_ma']:.0f} mA dark"
    current += f", limited to {output['max_current_ma']:g} mA" if output["max_current_ma"] else ""
    yield "current", current + " (from assumed figures)" * output["current_assumed"]
    if lane:
        yield "note", EXPERIMENTAL
    if output["basis"] == "drivers":
        yield "note", "this profile rests on other drivers, not on a datasheet"
    if output["caution"]:
        yield "caution", output["caution"]


def _describe_line_gap(lane: Plan, pulses: list[Plan]) -> str:
    gap_ns = lane["longest_gap_ns"]
    text = f"lengthens one low in {lane['gap_every_bits']} by {lane['gap_ns']} ns, and at worst by {gap_ns}"
    lows = [pulse for pulse in pulses if pulse["name"].endswith("L") and pulse["max_ns"]]
    excess_ns = max((low["longest_ns"] + gap_ns - low["max_ns"] for low in lows), default=0)
    if excess_ns <= 0:
        return f"{text}, which is allowed"
    return f"{text}, {excess_ns} past its window; the highs, which carry the bits, hold"


def _describe_gaps(gap: Plan | None, slack_us: float | None) -> str:
    slack = "depends on interrupt timing" if slack_us is None else f"an interrupt may be {slack_us:.0f} us late"
    if not gap:
        return slack
    every = "each byte" if gap["every_bytes"] == 1 else f"every {gap['every_bytes']} bytes"
    if not gap["clocks"]:
        return f"a pause of unknown length follows {every}, which the lows below do not count"
    return f"the lows below count {counted(gap['clocks'], 'idle clock')} after {every}; {slack}"


def _describe_address(address: Plan, universe_size: int) -> str:
    if "offset" in address:
        return f"bytes {address['offset']}-{address['last_offset']}"
    if address["universe"] == address["last_universe"]:
        text = f"universe {address['universe']}, channels {_range(address['channel'], address['last_channel'])}"
    else:
        text = "universe {universe} channel {channel} to universe {last_universe} channel {last_channel}"
        text = f"{text.format(**address)}, {universe_size} channels each"
    if "dimmer_channel" in address:
        text += "; dimmer on universe {dimmer_universe} channel {dimmer_channel}".format(**address)
    return text


def _range(low: object, high: object) -> str:
    return str(low) if low == high else f"{low}-{high}"
