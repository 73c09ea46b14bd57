"""Our device tree overlay, which gives the lanes' pins to DPI. It is made here, so the board needs no compiler."""

import struct
from collections.abc import Iterable, Mapping

from bridge.boards import LANES_OVERLAY
from bridge.outputs.card.sysfs import PINS_PROPERTY

Node = Mapping[str, "Node | str | int | list[int]"]

_MAGIC, _VERSION, _COMPATIBLE_VERSION = 0xD00DFEED, 17, 16
_BEGIN_NODE, _END_NODE, _PROPERTY, _END = 1, 2, 3, 9
_HEADER_BYTES = 40
_UNRESOLVED = 0xFFFFFFFF

_RGB888 = 0x100A
_ALT2 = 6  # DPI; a Pi 5's driver translates it
_PULL_DOWN = 1

# Not the lanes' mode, which the service sets, but the one that a console, splash screen or desktop would take.
# A line has at most 16 pulses and then 500 us of low, so no picture reaches even the first LED.
_HARMLESS_MODE = {
    "clock-frequency": 4_800_000,
    "hactive": 32,
    "hfront-porch": 1200,
    "hsync-len": 8,
    "hback-porch": 1192,
    "vactive": 32,
    "vfront-porch": 2,
    "vsync-len": 2,
    "vback-porch": 4,
    "hsync-active": 1,
    "vsync-active": 1,
    "de-active": 1,
    "pixelclk-active": 1,
}


def lanes_overlay(gpios: Iterable[int]) -> bytes:
    pins = sorted(gpios)
    panel_end, pin_group, dpi_end = 1, 2, 3  # phandles
    panel: Node = {
        "compatible": "panel-dpi",
        "bus-format": _RGB888,
        PINS_PROPERTY: pins,
        "panel-timing": _HARMLESS_MODE,
        "port": {"endpoint": {"remote-endpoint": dpi_end, "phandle": panel_end}},
    }
    group: Node = {"brcm,pins": pins, "brcm,function": _ALT2, "brcm,pull": _PULL_DOWN, "phandle": pin_group}
    dpi: Node = {
        "status": "okay",
        "default_bus_fmt": _RGB888,  # for a Pi 5
        "pinctrl-names": "default",
        "pinctrl-0": pin_group,
        "port": {"endpoint": {"remote-endpoint": panel_end, "phandle": dpi_end}},
    }
    link: Node = {"endpoint": {"remote-endpoint": 0}}
    return _flatten(
        {
            "compatible": "brcm,bcm2835",
            "fragment@0": {"target-path": "/", "__overlay__": {LANES_OVERLAY: panel}},
            "fragment@1": {"target": _UNRESOLVED, "__overlay__": {f"{LANES_OVERLAY}-pins": group}},
            "fragment@2": {"target": _UNRESOLVED, "__overlay__": dpi},
            # Where the loader puts the phandles of the board's own nodes, and where it renumbers ours.
            "__fixups__": {"gpio": "/fragment@1:target:0", "dpi": "/fragment@2:target:0"},
            "__local_fixups__": {
                "fragment@0": {"__overlay__": {LANES_OVERLAY: {"port": link}}},
                "fragment@2": {"__overlay__": {"pinctrl-0": 0, "port": link}},
            },
        }
    )


def _flatten(root: Node) -> bytes:
    """As chapter 5 of the Devicetree Specification lays it out."""
    names = bytearray()
    reserved = bytes(16)  # an empty list of memory to leave alone
    nodes = _node("", root, names) + _cells(_END)
    nodes_at = _HEADER_BYTES + len(reserved)
    names_at = nodes_at + len(nodes)
    header = _cells(_MAGIC, names_at + len(names), nodes_at, names_at, _HEADER_BYTES)
    header += _cells(_VERSION, _COMPATIBLE_VERSION, 0, len(names), len(nodes))
    return header + reserved + nodes + names


def _node(name: str, node: Node, names: bytearray) -> bytes:
    """Adds the names of its properties to `names`."""
    properties = children = b""
    for key, value in node.items():
        if isinstance(value, Mapping):
            children += _node(key, value, names)
        else:
            data = _encoded(value)
            properties += _cells(_PROPERTY, len(data), len(names)) + _aligned(data)
            names += _encoded(key)
    return _cells(_BEGIN_NODE) + _aligned(_encoded(name)) + properties + children + _cells(_END_NODE)


def _encoded(value: str | int | list[int]) -> bytes:
    if isinstance(value, str):
        return value.encode() + b"\0"
    return _cells(value) if isinstance(value, int) else _cells(*value)


def _cells(*numbers: int) -> bytes:
    return struct.pack(f">{len(numbers)}I", *numbers)


def _aligned(data: bytes) -> bytes:
    return data + bytes(-len(data) % 4)
