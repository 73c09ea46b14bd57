"""What the page shows around the fields: `check`'s figures, and the menus."""

import socket
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from bridge.boards import BOARDS, Board, Bus, detect_board, lane_device
from bridge.boards.hats import known_hats
from bridge.chips.catalogue import chip_names, load_profile
from bridge.common.tables import KeyPath, Remark, Table
from bridge.common.text import counted, some_of
from bridge.config.buses import on_this_machine
from bridge.config.plan import bufsiz_fault, output_facts, shared_facts
from bridge.config.schema import MAPPING_KEYS, ColourKeys
from bridge.master.report import next_run
from bridge.model import VIRTUAL, Config, Output
from bridge.protocols import PROTOCOLS, TITLES, UNIVERSES, Protocol

Json = dict[str, Any]

# The key beside which each of `check`'s lines is shown. Those of a segment are followed by its addresses.
_OUTPUT_KEYS = {
    "wiring": "device",
    "no DMA": "device",
    "gap": "device",
    "clock": "speed_hz",
    "gain": "gain",
    "current": "max_current_ma",
    "note": "chip",
    "caution": "chip",
}
_ADDRESS_KEYS = {"fseq": "fseq"} | {title: protocol for protocol, title in TITLES.items()}


def describe(config: Config | None, table: Table) -> Json:
    """`table` is what the config was loaded from."""
    outputs = config.outputs if config else ()
    facts = [
        {"path": ("output", index, *path), "text": text}
        for index, output in enumerate(outputs)
        for path, text in _facts(output, table["output"][index])
    ]
    facts += [{"path": path, "text": text} for path, text in (_shared_facts(config) if config else ())]
    free = {protocol: _first_free(outputs, protocol) for protocol in PROTOCOLS if config}
    return {"facts": facts, "free": free, "strips": [_strip(output) for output in outputs]}


def start_faults(config: Config) -> Iterator[Remark]:
    """Not faults of the text, but the service would refuse it here."""
    for index, output in enumerate(config.outputs):
        if fault := bufsiz_fault(output, config.board.running.bufsiz):
            yield Remark(False, ("output", index, "pixels"), fault)


def overruled(table: Table) -> Iterator[Remark]:
    """An output's key does nothing for a segment that has its own, as an imported one often has."""
    for index, output in enumerate(table["output"]):
        segments = list(enumerate(output.get("segment", []), 1))
        for key in (key for key in ColourKeys.__struct_fields__ if key in output):
            own = [
                str(each.get("name", number)) for number, each in segments if each.get(key, output[key]) != output[key]
            ]
            if own:
                text = f"{key} is overruled by {counted(len(own), 'segment')}: {some_of(own)}; clear it there to follow"
                yield Remark(False, ("output", index, key), text)


def menus(board_name: str, running: Config) -> Json:
    detected = detect_board(Path("/"))
    board = running.board if board_name else detected
    if board_name.lower() in BOARDS:
        board = on_this_machine(BOARDS[board_name.lower()], detected)
    choices = {
        "chip": {name: f"{name}: {load_profile(name).title}" for name in chip_names()},
        "board": {name: each.title for name, each in BOARDS.items()},
        "device": _devices(board),
        "hat": {name: hat.title for name, hat in known_hats().items() if board.lanes},
        "interface": {name: name for _, name in socket.if_nameindex()},
    }
    return {
        "choices": {key: [{"value": v, "label": text} for v, text in menu.items()] for key, menu in choices.items()},
        "has_lanes": bool(board.lanes),
        "segment_keys": MAPPING_KEYS,
        "inherited_keys": ColourKeys.__struct_fields__,
    }


def _facts(output: Output, table: Table) -> Iterator[tuple[KeyPath, str]]:
    segmented, number = bool(table.get("segment")), -1
    for label, text in output_facts(output):
        number += label in ("input", "segment")
        segment: KeyPath = ("segment", number) if segmented else ()
        if label in ("input", "segment"):
            yield (*segment, "pixels"), text.rpartition(": ")[2]  # without the segment's name
        elif label in _ADDRESS_KEYS:
            yield (*segment, _ADDRESS_KEYS[label]), text
        elif output.lane_mode and label in ("clock", "note"):
            yield ("device",), text  # a lane has no speed_hz
        elif label in _OUTPUT_KEYS:
            yield (_OUTPUT_KEYS[label],), text
    yield ("chip",) if segmented else ("pixels",), f"up to {output.max_fps:.0f} frames/s"
    yield ("order",), f"in use: {output.order}"


def _shared_facts(config: Config) -> Iterator[tuple[KeyPath, str]]:
    for index, entry in enumerate(config.schedule):
        when = next_run(entry, config.place, time.time())
        yield ("schedule", index), f"runs {when}" if when.startswith("now") else f"next: {when}"
    for heading, rows in shared_facts(config).items():
        for label, text in rows:
            yield ("control",) if heading == "control" else ("dpi",), f"{label}: {text}"


def _first_free(outputs: tuple[Output, ...], protocol: Protocol) -> int:
    """The universe, or DDP offset, after all that are used."""
    segments = [segment for output in outputs for segment in output.segments if protocol in segment.addresses]
    ends = [segment.locate(protocol, segment.channels - 1) for segment in segments]
    if protocol == "ddp":
        return max((place + 1 for _, place in ends), default=0)
    return min(max((universe + 1 for universe, _ in ends), default=UNIVERSES[protocol][0]), UNIVERSES[protocol][-1])


def _strip(output: Output) -> Json:
    """What the guides need to know."""
    first_leds, before = [], 0
    for segment in output.segments:
        first_leds.append(before + segment.null_start + 1)
        before += segment.leds
    return {
        "name": output.name,
        "colours": output.profile.colours,
        "leds": output.leds,
        "first_leds": first_leds,
        "last_pixels": output.segments[-1].pixels,
    }


def _devices(board: Board) -> dict[str, str]:
    present = sorted(map(str, Path("/dev").glob("spidev*")))
    devices = {bus.device: _bus_label(bus, bus.device in present) for bus in board.buses}
    others = {device: device for device in present or ["/dev/spidev0.0"] if device not in devices}
    lanes = {lane_device(gpio): f"lane: data {pin} (experimental)" for gpio, pin in board.lanes.items()}
    return devices | others | lanes | {VIRTUAL: "virtual: a simulated strip"}


def _bus_label(bus: Bus, is_on: bool) -> str:
    pins = [f"{use} {pin}" for use, pin in (("data", bus.data), ("clock", bus.clock)) if pin]
    notes = [*pins, *["no DMA"] * (not bus.dma), *["not switched on"] * (not is_on)]
    return ": ".join(filter(None, [bus.device.removeprefix("/dev/"), ", ".join(notes)]))
