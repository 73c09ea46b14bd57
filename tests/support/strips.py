"""One output's way from channels to simulated LEDs, without an engine or a device."""

from bridge.chips.simulator import simulate
from bridge.outputs.bank import Bank
from bridge.outputs.strip import Strip
from bridge.pixels.layout import Frame
from tests.support.rig import make_config, output


def strip_of(**keys):
    return Strip(make_config(output(**{"ddp": {}} | keys)).outputs[0])


def idle_bank(config):
    """Its writers never start."""
    empty = Bank.empty()
    return empty._arrange(empty._compile(config), config.board)


def render(strip, channels):
    return strip.renderer.render(Frame(bytes(channels) + b"\0"))


def on_the_chips(plan, data):
    return simulate(plan.profile, data, plan.timing.actual_hz[0], plan.leds)
