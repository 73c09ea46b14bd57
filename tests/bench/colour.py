"""What dithering and fine dimming do for the darkest 10% of an 8-bit ramp at gamma 2.2."""

import numpy as np

from bridge.chips.simulator import simulate
from bridge.outputs.strip import Strip
from bridge.pixels.layout import Frame
from tests.support.rig import make_config, output

RAMP = np.arange(26)


def mean_light(frames=64, **keys):
    """Of each step, averaged over time, as a share of full; read back from the SPI bytes."""
    plan = make_config(output(pixels=len(RAMP), gamma=2.2, ddp={}, **keys)).outputs[0]
    strip, profile = Strip(plan), plan.profile
    frame = Frame(bytes(RAMP.repeat(3).tolist()) + b"\0")
    total = 0
    for _ in range(frames):
        latched = simulate(profile, strip.encode(strip.renderer.render(frame)), plan.timing.actual_hz[0], plan.leds)
        share = np.take(profile.gain.ma, latched.gains[:, 0]) / profile.gain.ma[plan.gains[0]] if profile.gain else 1
        total += latched.codes[:, 0] / (2**profile.bits - 1) * share
    return total / frames


def main():
    print("The 26 darkest inputs at gamma 2.2: distinct levels, and worst error as a share of full light")
    for chip, options in [
        ("sk6803rg", {}),
        ("sk6803rg", {"dither": True}),
        ("sk9822-ec20", {}),
        ("sk9822-ec20", {"fine_dimming": True}),
        ("sk9822-ec20", {"fine_dimming": True, "dither": True}),
        ("apa102", {"fine_dimming": True}),
        ("sk9818", {}),
    ]:
        light = mean_light(chip=chip, **options)
        error = np.abs(light - (RAMP / 255) ** 2.2).max()
        print(f"  {chip:<12} {' + '.join(options) or 'plain':<22} {len(set(light.round(9))):>3} {error:9.4%}")


if __name__ == "__main__":
    main()
