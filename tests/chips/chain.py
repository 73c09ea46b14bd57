"""A chain of SK6112 as its datasheet describes it, seen from MISO."""

import numpy as np

from tests.chips.wire import bits_of, pulses_ns

PULSE_US = {5: 10, 12: 20}


def is_request(sent, clock_hz):
    """A reset of over 250 us, then 20 high, 10 low and 50 high, each +-20%, and nothing more."""
    times = [float(ns) / 1000 for pulse in pulses_ns(sent, clock_hz) for ns in pulse][:-1]
    fits = len(times) == 3 and all(
        abs(us / typical - 1) <= 0.2 for us, typical in zip(times, (20, 10, 50), strict=True)
    )
    return fits and bits_of(sent).index("1") / clock_hz > 250e-6


def answer(classes_ma, pace=lambda: 1.0):
    """Start and width in microseconds after the request. `pace` gives the factor by which each time is off."""
    pulses, start = [], 10 * pace()
    for ma in classes_ma:
        pulses.append((start, PULSE_US[ma] * pace()))
        start += 80 * pace()
    return pulses


def on_miso(sent, clock_hz, pulses, echo=True, phase=0.5):
    """`phase` is where in each clock the line is sampled."""
    assert is_request(sent, clock_hz)
    mosi = np.unpackbits(np.frombuffer(sent, np.uint8))
    times_us = (np.arange(len(mosi)) + phase - np.flatnonzero(mosi)[-1] - 1) * 1e6 / clock_hz
    line = mosi * echo
    for start, width in pulses:
        line[slice(*times_us.searchsorted([start, start + width]))] = 1
    return np.packbits(line).tobytes()
