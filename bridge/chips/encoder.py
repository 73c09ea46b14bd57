"""LED codes to the bytes of one SPI transfer, or to a lane's bits. What can be worked out beforehand is, once."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bridge.chips.profile import RESET_MARGIN, Clocked, Field, Fields, Profile, SingleWire, width_of
from bridge.chips.timing import Timing

Bytes = NDArray[np.uint8]
Codes = NDArray[np.unsignedinteger[Any]]  # one row per LED, one column per colour in wire order
Stretches = Sequence[tuple[int, Sequence[int]]]  # along the chain: a number of LEDs, and their setting per colour


class _Piece(NamedTuple):
    """The part of a changing field that falls into one byte of an LED's data."""

    field: Field
    byte: int
    shift_down: int
    mask: int
    shift_up: int


class Lookup(NamedTuple):
    """A byte of each LED's data that follows from eight bits of one code."""

    slot: int
    shift: int  # brings those bits to the bottom
    table: bytes  # the wire's bytes for each of their 256 values
    at: int  # the first LED's place in the transfer


class Encoder:
    """Knows one chain's wire format."""

    def __init__(
        self,
        profile: Profile,
        timing: Timing,
        leds: int,
        gains: Sequence[int],
        *,
        inverter: bool = False,
        min_bytes: int = 0,
        led_gains: Stretches = (),
        bare: bool = False,
    ) -> None:
        """`gains` is in wire order, and `led_gains` replaces it in the LEDs' own data.

        `inverter` says that the hardware flips the data line. `bare` gives the LEDs' bits alone, for a device that
        makes the pulses and the reset itself.
        """
        self._profile, self._timing, self._leds = profile, timing, leds
        wire, symbols = profile.wire, None if bare else timing.symbols
        self._flip = 0xFF * (inverter != (isinstance(wire, SingleWire) and wire.inverted))
        self.idle_byte = bytes([self._flip])
        patterns = [symbols.pattern(0), symbols.pattern(1)] if symbols else ["0", "1"]
        self._symbols = np.array([[int(bit) for bit in pattern] for pattern in patterns], np.uint8)

        settings = {"gain": gains}
        self._header, self._trailer = _bits(profile.header, settings), _bits(profile.trailer, settings)
        self._rows = np.packbits(_bits_along(profile.pixel, "gain", led_gains or [(leds, gains)]), axis=1)
        self.bytes_per_led = self._rows.shape[1] * len(patterns[0])
        self._pieces = _pieces(profile)
        plain = tuple(Field("colour", profile.bits, slot) for slot in range(len(profile.order)))
        self._plain_type = {8: "u1", 16: ">u2"}.get(profile.bits) if profile.pixel == plain else None
        self._aligned = width_of(profile.header) % 8 == 0 and width_of(profile.pixel) % 8 == 0

        every_byte = np.unpackbits(np.arange(256, dtype=np.uint8))
        self._table = self._to_wire(every_byte).reshape(256, -1) if symbols or self._flip else None
        self._sends_codes = self._plain_type == "u1" and self._aligned and self._table is None
        self._indexes = np.empty(self._rows.shape, np.intp)
        self._body = np.empty((*self._rows.shape, len(patterns[0])), np.uint8)
        self.data_bits = profile.frame_bits(leds)
        data_bytes = math.ceil(self.data_bits * len(patterns[0]) / 8)
        before, after = (0, 0) if bare else self._idle_bytes(data_bytes, min_bytes)
        self._before, self._after = self.idle_byte * before, self.idle_byte * after
        self._prefix = self._before + self._to_wire(self._header).tobytes()
        self._suffix = self._to_wire(self._trailer).tobytes() + self._after
        self.frame_bytes = before + data_bytes + after

    def encode(self, codes: Codes | bytes, levels: Bytes | None = None) -> bytes:
        """8-bit codes may come as bytes. `levels` replaces the gain of each LED, on chips that carry one per LED."""
        if isinstance(codes, bytes):
            if self._sends_codes:
                return self._prefix + codes + self._suffix
            codes = np.frombuffer(codes, np.uint8).reshape(self._leds, -1)
        rows = self._pack(codes, levels)
        if not self._aligned:
            pixels = np.unpackbits(rows, axis=1, count=width_of(self._profile.pixel))
            body = self._to_wire(np.concatenate([self._header, pixels.ravel(), self._trailer]))
            return b"".join((self._before, body.data, self._after))
        body = rows if self._table is None else self._look_up(rows)
        return b"".join((self._prefix, body.data, self._suffix))

    def lookups(self) -> list[Lookup]:
        """What encode() does, as look-ups. Empty if a byte mixes colours or differs in more than its colour."""
        pieces = [piece for piece in self._pieces if piece.field.kind == "colour"]
        if not self._aligned or len({piece.byte for piece in pieces}) < len(pieces):
            return []
        lookups, values = [], np.arange(256, dtype=np.uint8)
        symbol = self._symbols.shape[1]
        for field, byte, shift_down, mask, shift_up in pieces:
            assert field.slot is not None
            rest = self._rows[:, byte] & (0xFF ^ mask << shift_up)
            if (rest != rest[0]).any():
                return []
            data = rest[0] | ((~values if field.inverted else values) & mask) << shift_up
            table = data if self._table is None else self._table[data]
            lookups.append(Lookup(field.slot, shift_down, table.tobytes(), len(self._prefix) + byte * symbol))
        return lookups

    def encode_parameters(self, pwm_code: int, trims: Sequence[int]) -> bytes:
        """The transfer that loads the same settings word into every LED."""
        return self.encode_led_parameters(pwm_code, [(self._leds, trims)])

    def encode_led_parameters(self, pwm_code: int, trims: Stretches) -> bytes:
        mode = self._profile.parameters
        assert mode
        per_us = self._timing.actual_hz[-1] / 1e6
        opening = np.repeat(np.array([1, 0], np.uint8), [round(mode.high_us * per_us), round(mode.low_us * per_us)])
        words = _bits_along(mode.word, "trim", trims, pwm=[pwm_code]).ravel()
        body = np.packbits(np.concatenate([opening, self._symbols[words].ravel()])) ^ np.uint8(self._flip)
        return b"".join((self._before, body.data, self._after))

    def _look_up(self, rows: Bytes) -> Bytes:
        """Into arrays that are kept: large new ones come from the kernel, page by page, on every frame."""
        assert self._table is not None
        self._indexes[:] = rows
        return self._table.take(self._indexes, axis=0, out=self._body, mode="clip")

    def _pack(self, codes: Codes, levels: Bytes | None) -> Bytes:
        if self._plain_type:
            return np.ascontiguousarray(codes, self._plain_type).view(np.uint8)
        rows = self._rows.copy()
        for field, byte, shift_down, mask, shift_up in self._pieces:
            source = levels if field.slot is None else codes[:, field.slot]
            if source is None:
                continue
            if mask == 0xFF and not shift_down and not field.inverted:
                rows[:, byte] = source
                continue
            part = ((~source if field.inverted else source) >> shift_down) & mask
            rows[:, byte] = (rows[:, byte] & (0xFF ^ mask << shift_up)) | (part << shift_up)
        return rows

    def _to_wire(self, bits: Bytes) -> Bytes:
        return np.packbits(self._symbols[bits].ravel()) ^ np.uint8(self._flip)

    def _idle_bytes(self, data_bytes: int, min_bytes: int) -> tuple[int, int]:
        wire = self._profile.wire
        if isinstance(wire, Clocked):
            per_led = math.ceil(self._leds / wire.leds_per_end_byte) if wire.leds_per_end_byte else 0
            return 0, wire.end_bytes + per_led
        # A reset goes first too, because some controllers idle MOSI high between transfers.
        reset = math.ceil(wire.reset_us * RESET_MARGIN * self._timing.actual_hz[-1] / 8e6)
        # The data starts where a gap ends, so that later gaps fall between bits.
        before = reset + -reset % (self._timing.gap.every_bytes if self._timing.gap else 1)
        return before, max(reset, min_bytes - before - data_bytes)


def _bits(fields: Fields, settings: Mapping[str, Sequence[int]]) -> Bytes:
    """The fields that stay the same from frame to frame. Colours are left as zeros."""
    bits = []
    for field in fields:
        value = settings[field.kind][field.slot or 0] if field.kind in settings else field.value
        bits += [((value >> place) & 1) ^ field.inverted for place in reversed(range(field.width))]
    return np.array(bits, np.uint8)


def _bits_along(fields: Fields, kind: str, stretches: Stretches, **others: Sequence[int]) -> Bytes:
    """One row for each LED."""
    rows = {each: _bits(fields, {kind: each} | others) for each in {tuple(setting) for _, setting in stretches}}
    return np.repeat([rows[tuple(setting)] for _, setting in stretches], [leds for leds, _ in stretches], axis=0)


def _pieces(profile: Profile) -> list[_Piece]:
    pieces = []
    start = 0
    for field in profile.pixel:
        end = start + field.width
        if field.kind == "colour" or (field.kind == "gain" and field.slot is None):
            dropped = profile.bits - field.width if field.kind == "colour" else 0
            for byte in range(start // 8, (end + 7) // 8):
                first, last = max(start, byte * 8), min(end, byte * 8 + 8)
                mask = (1 << (last - first)) - 1
                pieces.append(_Piece(field, byte, dropped + end - last, mask, byte * 8 + 8 - last))
        start = end
    return pieces
