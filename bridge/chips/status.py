"""Asks a chain of LEDs to report itself, and reads the answer, by the profile's [status] table.

One full-duplex transfer does both: MOSI sends a reset and the request and then stays low, while MISO samples
the data line. Each LED answers with one pulse, whose width tells its current class.
"""

import math
from dataclasses import dataclass

import numpy as np

from bridge.chips.profile import RESET_MARGIN, Profile, SingleWire
from bridge.chips.timing import SpiClock
from bridge.common.errors import UserError

_SAMPLES_PER_PULSE = 10
_SLOWEST_HZ = 100_000
_WIRING = "check the wiring, which `pixelbridge probe --help` gives"
_NOISE = f"The line is noisy, or these are other chips; shorten the wires, join the grounds, and {_WIRING}"


@dataclass(frozen=True)
class Chain:
    classes_ma: tuple[float, ...]  # of each LED that was heard, nearest first
    complete: bool  # False if the transfer ended before the chain fell silent


class StatusQuery:
    def __init__(self, profile: Profile, clock: SpiClock, transfer_bytes: int) -> None:
        assert profile.status and isinstance(profile.wire, SingleWire)
        self._status = status = profile.status
        shortest_us = min(status.request_us + status.reply_us)
        self.speed_hz = max(_SLOWEST_HZ, round(_SAMPLES_PER_PULSE * 1e6 / shortest_us))
        actual = clock.actual_hz(self.speed_hz)
        self._fewest_per_us, self._most_per_us = actual[0] / 1e6, actual[-1] / 1e6
        self._per_us = (self._fewest_per_us + self._most_per_us) / 2

        self._start = math.ceil(profile.wire.reset_us * RESET_MARGIN * self._most_per_us)
        lengths = [self._start] + [round(us * self._per_us) for us in status.request_us]
        self._end = sum(lengths)
        needed = math.ceil((self._end + self._samples(status.slot_us + status.silence_us)[1]) / 8)
        if needed > transfer_bytes:
            raise UserError(
                f"asking one {profile.name} takes {needed} bytes, but a transfer holds {transfer_bytes}; "
                "check the times in the profile's [status] table, and spidev's bufsiz"
            )
        levels = np.arange(len(lengths)) % 2
        self.request = np.packbits(np.repeat(levels, lengths)).tobytes().ljust(transfer_bytes, b"\0")

    def decode(self, heard: bytes) -> Chain:
        """Raises UserError unless everything after the request is a well-formed answer."""
        line = np.unpackbits(np.frombuffer(heard, np.uint8)).astype(np.int8)
        edges = np.flatnonzero(np.diff(line, prepend=0, append=0)).tolist()
        pulses = list(zip(edges[0::2], edges[1::2], strict=True))
        if not pulses:
            raise UserError(f"no answer: MISO stayed low, even during the request; {_WIRING}")
        if pulses[-1][1] == len(line) and len(line) - pulses[-1][0] > self._samples(self._status.slot_us)[1]:
            raise UserError(f"MISO is stuck high; it may be floating or tied to the supply, so {_WIRING}")
        # Some boards idle MOSI high, so the very start proves nothing. The request's echo may lag a little.
        if any(fall > self._start / 2 and rise < self._start - 1 for rise, fall in pulses):
            raise UserError(f"MISO went high before the request was sent. {_NOISE}")
        answers = [(rise, fall) for rise, fall in pulses if fall > self._end + _SAMPLES_PER_PULSE / 2]
        if not answers:
            raise UserError(
                "no answer: MISO heard only the request itself; check that the LEDs have power and are the chip "
                "named, and that MISO is on their side of the series resistor"
            )
        self._check_rhythm([rise for rise, _ in answers])
        whole = [fall - rise for rise, fall in answers if fall < len(line)]
        classes = tuple(self._class_ma(number, width) for number, width in enumerate(whole, 1))
        quiet = len(line) - answers[-1][1]
        return Chain(classes, complete=quiet >= self._status.silence_us * self._most_per_us)

    def _check_rhythm(self, rises: list[int]) -> None:
        fewest, most = self._samples(self._status.slot_us)
        if not 0 < rises[0] - self._end <= most:
            raise UserError(f"the first pulse starts {self._us(rises[0] - self._end)} after the request. {_NOISE}")
        for number, gap in enumerate(np.diff(rises).tolist(), 2):
            if not fewest <= gap <= most:
                raise UserError(
                    f"pulse {number} starts {self._us(gap)} after the one before, "
                    f"not about {self._status.slot_us:g} us. {_NOISE}"
                )

    def _class_ma(self, number: int, width: int) -> float:
        classes = zip(self._status.reply_us, self._status.reply_ma, strict=True)
        us, ma = min(classes, key=lambda each: abs(width / self._per_us / each[0] - 1))
        fewest, most = self._samples(us)
        if not fewest <= width <= most:
            known = " or ".join(f"{us:g}" for us in self._status.reply_us)
            raise UserError(f"pulse {number} lasts {self._us(width)}, not about {known} us. {_NOISE}")
        return ma

    def _samples(self, typical_us: float) -> tuple[float, float]:
        """How few and how many samples such a time may span. Each edge falls anywhere between two."""
        tolerance = self._status.tolerance
        return (
            typical_us * (1 - tolerance) * self._fewest_per_us - 1,
            typical_us * (1 + tolerance) * self._most_per_us + 1,
        )

    def _us(self, samples: int) -> str:
        return f"{samples / self._per_us:.0f} us"
