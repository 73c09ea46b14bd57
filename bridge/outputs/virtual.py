"""A strip of simulated chips as a device."""

import errno
import time
from collections.abc import Sequence

from bridge.chips.simulator import Latched, ViolationError, simulate
from bridge.model import Output
from bridge.outputs.device import Sent
from bridge.outputs.strip import Wire

MAX_SIMULATED_LEDS = 2048  # the simulator takes over 1 kB of memory per LED


class VirtualDevice:
    """A long strip is simulated only when somebody looks at it."""

    def __init__(self) -> None:
        self._wire: Wire | None = None
        self._latched: Latched | None = None

    @property
    def latched(self) -> Latched | None:
        return self._latched or (_simulate(self._wire) if self._wire else None)

    def write(self, wires: Sequence[Wire]) -> Sent:
        began, wire = time.monotonic(), wires[0]
        if not self._wire or wire.data != self._wire.data or wire.shown.strip is not self._wire.shown.strip:
            self._latched = _simulate(wire) if wire.shown.strip.output.leds <= MAX_SIMULATED_LEDS else None
        self._wire = wire
        return Sent(began)

    def write_command(self, data: bytes) -> None:
        """The simulator models pixels only."""

    def try_out(self, output: Output, latest: Wire) -> None:
        pass

    def connects(self, output: Output) -> bool:
        return True

    def restore_settings(self) -> str:
        return ""

    def close(self) -> None:
        pass


def _simulate(wire: Wire) -> Latched:
    output = wire.shown.strip.output
    try:
        return simulate(output.profile, wire.data, output.timing.actual_hz[0], output.leds, inverter=output.inverter)
    except ViolationError as error:
        raise OSError(errno.EPROTO, f"the simulated chip rejects the frame: {error}") from None
