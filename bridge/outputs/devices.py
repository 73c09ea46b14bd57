"""Earlier names, until their users have moved."""

from bridge.outputs.faults import explain
from bridge.outputs.spi import open_spi
from bridge.outputs.virtual import VirtualDevice

__all__ = ["VirtualDevice", "explain", "open_spi"]
