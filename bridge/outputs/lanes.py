"""The display card as a device. It takes the frames of all its lanes, and shows them as one picture."""

from collections.abc import Sequence

from bridge.boards import LANE_GPIOS
from bridge.model import Output
from bridge.outputs.card import Card
from bridge.outputs.device import Sent
from bridge.outputs.planes import Lane, draw
from bridge.outputs.strip import Wire


class LanesDevice:
    """The card repeats a picture until the next one. A lane that is left out of it stays low."""

    def __init__(self, output: Output) -> None:
        assert output.lane_mode
        self._clocks_per_bit = output.lane_mode.clocks_per_bit
        self._card = Card(output.lane_mode, output.lane_connector)

    def write(self, wires: Sequence[Wire]) -> Sent:
        lanes = tuple(_lane(wire) for wire in wires)
        draw(self._card.canvas(), self._clocks_per_bit, lanes)
        return Sent(self._card.flip(), self._card.measured_period)

    def write_command(self, data: bytes) -> None:
        raise AssertionError("the config refuses a chip's parameters on a lane")

    def try_out(self, output: Output, latest: Wire) -> None:
        """The mode has room for every lane that was planned with it."""

    def connects(self, output: Output) -> bool:
        return self._card.pins is None or output.lane in self._card.pins

    def restore_settings(self) -> str:
        return ""

    def close(self) -> None:
        self._card.close()


def _lane(wire: Wire) -> Lane:
    strip = wire.shown.strip
    gpio, symbols = strip.output.lane, strip.output.timing.symbols
    assert symbols and gpio is not None
    return Lane(gpio - LANE_GPIOS[0], wire.data, strip.encoder.data_bits, symbols.zero_high, symbols.one_high)
