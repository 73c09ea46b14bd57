"""The native module against the Python pipeline, which is the reference, on strips and frames made from a seed."""

import random

import numpy as np

from bridge.chips.catalogue import chip_names
from bridge.outputs import planes
from bridge.outputs.strip import Strip
from bridge.pixels.layout import Frame
from bridge.pixels.power import idle_ma, worst_case_ma
from tests.support.rig import make_config, output
from tests.support.strips import strip_of

LEFT_TO_PYTHON = {"lpd6803", "p9813", "sm16716"}  # their colours share bytes


def reference(strip, frame, master=1.0):
    return strip.encode(strip.renderer.render(frame, master))


def random_strip(chip, rng):
    plain = strip_of(chip=chip).output
    order, gain = plain.order, plain.profile.gain
    segments = []
    for number in range(rng.randint(1, 3)):
        choices = {
            "reverse": True,
            "zigzag": 2,
            "group": 2,
            "null_start": 1,
            "input_bits": 16,
            "gamma": rng.choice([0.5, 2.2]),
            "brightness": rng.choice([0.5, rng.random()]),
            "white_balance": {"g": rng.random()},
            "order": "".join(rng.sample(order, len(order))),
        }
        address = {"universe": 10 * number + 1, "channel": 2} | rng.choice([{}, {"dimmer_channel": 1}])
        keys = {key: value for key, value in choices.items() if rng.random() < 0.4}
        segments.append({"pixels": rng.choice([2, 6, 40, 210]), "sacn": address} | keys)
    keys = {"chip": chip, "segment": segments, "inverter": rng.random() < 0.3}
    if plain.profile.has_gain_per_colour:
        keys["gain"] = {letter.lower(): rng.randint(0, gain.advised_max) for letter in order}
    free = make_config(output(**keys)).outputs[0]
    if rng.random() < 0.6:
        keys["max_current_ma"] = 1 + idle_ma(free) + (worst_case_ma(free) - idle_ma(free)) * rng.uniform(0.02, 0.8)
    return Strip(make_config(output(**keys)).outputs[0])


def random_frame(size, rng):
    channels = rng.choice([bytes(size), b"\xff" * size, rng.randbytes(1) * size, *[rng.randbytes(size)] * 5])
    levels = np.array(rng.choices([0, 1, 0.5, rng.random()], k=size), np.float64)
    return Frame(
        channels[:-1] + b"\0", rng.choice([1.0, 1.0, 0.5, rng.random(), levels]), past_master=rng.random() < 0.1
    )


def compare_rendering(chip, rng, frames=16):
    """Returns how many of the frames were over the budget."""
    strip, limited = random_strip(chip, rng), 0
    assert (strip.recipe is None) == (chip in LEFT_TO_PYTHON)
    for _ in range(frames):
        frame, master = random_frame(strip.renderer.layout.size, rng), rng.choice([1.0, 1.0, 0.5, 0.0, rng.random()])
        rendered = strip.renderer.render(frame, master)
        wire = strip.wire(frame, master)
        assert wire.data == strip.encode(rendered) == wire.shown.without_tail(strip.output.leds).data
        assert np.array_equal(wire.shown.rendered.codes, rendered.codes)
        assert wire.shown.rendered.limiter == rendered.limiter
        assert strip.renderer.current_ma(rendered) <= (strip.output.max_current_ma or np.inf) * (1 + 1e-12)
        limited += rendered.limiter < 1
    return limited


def compare_pictures(rng):
    clocks, width, height = rng.randint(3, 24), rng.randint(1, 4), rng.randint(1, 5)
    lanes = []
    for plane in rng.sample(range(24), rng.choice([0, 1, 5, 24])):
        bits = rng.choice([8 * width * height, rng.randint(0, 8 * width * height)])
        zero_high, one_high = sorted(rng.sample(range(1, clocks), 2))
        lanes.append(planes.Lane(plane, rng.randbytes(-(-bits // 8)), bits, zero_high, one_high))
    ours, theirs = np.full((2, height, 8 * clocks * width + 5), 0xDEADBEEF, np.uint32)
    planes.draw(ours[:, :-5], clocks, tuple(lanes))
    planes.draw_in_python(theirs[:, :-5], clocks, tuple(lanes))
    assert np.array_equal(ours, theirs)


def run(seed):
    """One round of each, for a fuzzer. Raises AssertionError where the two differ."""
    rng = random.Random(seed)
    compare_rendering(rng.choice(chip_names()), rng)
    compare_pictures(rng)
