"""Plays a test pattern as a console would."""

import asyncio
import contextlib
import itertools
import socket
import time
import uuid
from dataclasses import dataclass

import asyncio_dgram
from sacn.messages.data_packet import DataPacket

from bridge.pixels.layout import to_channels
from bridge.pixels.patterns import PATTERNS, Rgb
from bridge.protocols import Protocol, artnet, ddp, sacn

MULTICAST = "multicast"

Packets = list[tuple[int, bytes]]  # each with its universe


@dataclass(frozen=True)
class Show:
    protocol: Protocol
    pattern: str
    pixels: int
    start: int  # the first universe, or the DDP offset
    colour: Rgb = (255, 0, 0)
    brightness: float = 1.0
    channel: int = 1
    universe_size: int = 510
    input_order: str = "RGB"
    input_bits: int = 8
    priority: int = 100
    fps: float = 40

    def packets(self, frame: int, cid: bytes, last: bool = False) -> Packets:
        rgb = PATTERNS[self.pattern](self.pixels, frame / self.fps, self.colour)
        channels = to_channels((rgb * self.brightness).round().astype(rgb.dtype), self.input_order, self.input_bits)
        if self.protocol == "ddp":
            blocks = _cut(channels, ddp.MAX_BLOCK)
            return [
                (0, ddp.build_block(self.start + n * ddp.MAX_BLOCK, frame % 15 + 1, block, n == len(blocks) - 1))
                for n, block in enumerate(blocks)
            ]
        universes = enumerate(_cut(bytes(self.channel - 1) + channels, self.universe_size), self.start)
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


def _cut(data: bytes, size: int) -> list[bytes]:
    return [data[start : start + size] for start in range(0, len(data), size)]
