"""Plays a test pattern as a console would."""

import asyncio
import contextlib
import functools
import itertools
import socket
import time
import uuid
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import asyncio_dgram
import numpy as np
from numpy.typing import NDArray
from sacn.messages.data_packet import DataPacket

from bridge.model import Address, Config
from bridge.pixels.layout import to_channels
from bridge.pixels.patterns import PATTERNS, Pixels, Rgb
from bridge.protocols import SLOTS, Protocol, artnet, ddp, sacn

MULTICAST = "multicast"

Packets = list[tuple[int, bytes]]  # each with its universe
Places = NDArray[np.int64]  # of channels: the DDP offset, or 512 for each universe and then the channel from 0


class Part(NamedTuple):
    """Some neighbouring pixels of a strip, as the receiver expects them."""

    places: Places
    input_order: str
    input_bits: int
    first: int  # the number of its first pixel in the strip
    strip: int  # the whole strip's pixels, over which a pattern runs

    @property
    def rows(self) -> slice:
        return slice(self.first, self.first + len(self.places) * 8 // self.input_bits // len(self.input_order))


class Patch:
    """Lays a pattern into the universes, or DDP blocks, of one protocol. Dimmers are at full."""

    def __init__(self, protocol: Protocol, parts: Sequence[Part], dimmers: Sequence[int] = ()) -> None:
        self._parts, self._full = parts, b"\xff" * len(dimmers)
        places = np.concatenate([*(part.places for part in parts), np.array(dimmers, np.int64)])
        used = np.unique(places)
        if protocol == "ddp":
            runs = np.split(used, np.flatnonzero(np.diff(used) > 1) + 1)
            spans = [(int(run[0]), int(run[-1]) + 1) for run in runs]
            self.blocks = [
                range(at, min(at + ddp.MAX_BLOCK, end))
                for start, end in spans
                for at in range(start, end, ddp.MAX_BLOCK)
            ]
        else:
            runs = np.split(used, np.flatnonzero(np.diff(used // SLOTS)) + 1)
            self.blocks = [range(int(run[0]) // SLOTS * SLOTS, int(run[-1]) + 1) for run in runs]
        # The blocks lie end to end in one buffer.
        self._edges = np.cumsum([0, *map(len, self.blocks)])
        starts = np.array([block.start for block in self.blocks])
        block_of = np.searchsorted(starts, places, "right") - 1
        self._targets = self._edges[block_of] + places - starts[block_of]

    def fill(self, picture: Callable[[int], Pixels]) -> list[bytes]:
        """Each block's channels. `picture` gives the RGB rows of a strip of some length."""
        strips = {length: picture(length) for length in {part.strip for part in self._parts}}
        levels = [to_channels(strips[p.strip][p.rows], p.input_order, p.input_bits) for p in self._parts]
        buffer = np.zeros(self._edges[-1], np.uint8)
        buffer[self._targets] = np.frombuffer(b"".join([*levels, self._full]), np.uint8)
        return [buffer[start:stop].tobytes() for start, stop in itertools.pairwise(self._edges)]


def patch_outputs(config: Config, protocols: Sequence[Protocol]) -> dict[Protocol, Patch]:
    """Each segment gets one of `protocols`: the first that reaches its whole output, else the first that it has."""
    parts: dict[Protocol, list[Part]] = defaultdict(list)
    dimmers: dict[Protocol, list[int]] = defaultdict(list)
    for output in config.outputs:
        whole = [each for each in protocols if all(each in segment.addresses for segment in output.segments)]
        *firsts, strip = itertools.accumulate((segment.input_pixels for segment in output.segments), initial=0)
        for segment, first in zip(output.segments, firsts, strict=True):
            if protocol := next((each for each in (*whole, *protocols) if each in segment.addresses), None):
                address = segment.addresses[protocol]
                places = _places(protocol, address, segment.channels, segment.universe_size)
                parts[protocol].append(Part(places, segment.input_order, segment.input_bits, first, strip))
                if address.dimmer:
                    dimmers[protocol].append(address.dimmer[0] * SLOTS + address.dimmer[1])
    # A universe goes out whole, and a zero on the desk's dimmer would darken everything, also afterwards.
    for protocol, address in config.control.addresses.items() if config.control else ():
        sent = [*(part.places for part in parts.get(protocol, ())), np.array(dimmers[protocol], np.int64)]
        if any(address.universe in places // SLOTS for places in sent):
            dimmers[protocol].append(address.universe * SLOTS + address.start)
    return {protocol: Patch(protocol, own, dimmers[protocol]) for protocol, own in parts.items()}


def _places(protocol: Protocol, address: Address, channels: int, universe_size: int) -> Places:
    stream = address.start + np.arange(channels, dtype=np.int64)
    if protocol == "ddp":
        return stream
    return (address.universe + stream // universe_size) * SLOTS + stream % universe_size


@dataclass(frozen=True)
class Show:
    """A pattern on one protocol: for one plain strip, or else for `patched`."""

    protocol: Protocol
    pattern: str
    pixels: int = 1
    start: int = 0  # the first universe, or the DDP offset
    colour: Rgb = (255, 0, 0)
    brightness: float = 1.0
    channel: int = 1
    universe_size: int = 510
    input_order: str = "RGB"
    input_bits: int = 8
    priority: int = 100
    fps: float = 40
    patched: Patch | None = None

    @functools.cached_property
    def patch(self) -> Patch:
        if self.patched:
            return self.patched
        address = Address(0, self.start) if self.protocol == "ddp" else Address(self.start, self.channel - 1)
        channels = self.pixels * len(self.input_order) * self.input_bits // 8
        places = _places(self.protocol, address, channels, self.universe_size)
        return Patch(self.protocol, [Part(places, self.input_order, self.input_bits, 0, self.pixels)])

    def packets(self, frame: int, cid: bytes, last: bool = False) -> Packets:
        def picture(pixels: int) -> Pixels:
            rgb = PATTERNS[self.pattern](pixels, frame / self.fps, self.colour)
            return (rgb * self.brightness).round().astype(rgb.dtype)

        blocks = list(zip(self.patch.blocks, self.patch.fill(picture), strict=True))
        if self.protocol == "ddp":
            return [
                (0, ddp.build_block(block.start, frame % 15 + 1, data, block is blocks[-1][0]))
                for block, data in blocks
            ]
        universes = [(block.start // SLOTS, slots) for block, slots in blocks]
        if self.protocol == "artnet":
            return [(number, artnet.build_dmx(number, frame % 255 + 1, slots)) for number, slots in universes]
        options = {"priority": self.priority, "sequence": frame % 256, "streamTerminated": last}
        return [
            (number, bytes(DataPacket(tuple(cid), "pixelbridge send", number, tuple(slots), **options).getBytes()))
            for number, slots in universes
        ]


async def play(show: Show, host: str, port: int, seconds: float | None, via: str | None = None) -> int:
    """Returns the number of frames sent. `host` is an address, or MULTICAST for sACN's groups,
    which go out from our address `via`.
    """
    cid = uuid.uuid4().bytes
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as udp:
        udp.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
        udp.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_TTL, 8)
        if via:
            udp.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_IF, socket.inet_aton(via))
            udp.bind((via, 0))
        else:
            udp.connect((host, port))  # so that we hear of a port where nothing listens
        stream = await asyncio_dgram.from_socket(udp)

        async def send(packets: Packets) -> None:
            for universe, packet in packets:
                await (stream.send(packet, (sacn.group_of(universe), port)) if via else stream.send(packet))

        started, frame = time.monotonic(), 0
        try:
            for frame in itertools.count():
                await send(show.packets(frame, cid))
                await asyncio.sleep(started + (frame + 1) / show.fps - time.monotonic())
                if seconds is not None and max(time.monotonic() - started, (frame + 1) / show.fps) >= seconds:
                    break
        finally:
            with contextlib.suppress(OSError):
                for extra in range(1, 4) if show.protocol == "sacn" else ():
                    await send(show.packets(frame + extra, cid, last=True))
            stream.close()
    return frame + 1
