"""DDP's rules: blocks at byte offsets, shown on push, or without one if it never comes or marks no frame's end."""

from collections.abc import Iterable, Mapping
from math import inf

from bridge.engine.frames.rhythm import PartKey
from bridge.engine.inputs.host import Block, Host
from bridge.engine.inputs.unpatched import RECENT_SECONDS, UnpatchedLog
from bridge.engine.merge.router import Datagram, Reader, Router, Shape
from bridge.engine.show.canvas import Inlet
from bridge.engine.show.stage import Stage
from bridge.model import Network
from bridge.protocols import Drop, DropError, ddp

MAX_HOSTS = 64
MAX_BLOCKS = 4096  # of one host, which can cut its data anywhere
MAX_BYTES = 8_000_000  # in those: the most LEDs, in RGBW at 16 bits
_MAX_KEPT_OUT = 4  # hosts that have no segment
_SAME_FRAME_SECONDS = 0.005
_UNNUMBERED = bytes(256)


class DdpInput:
    def __init__(self, stage: Stage, unpatched: UnpatchedLog, network: Network) -> None:
        self.router = Router("ddp", ddp.OFFSET, stage)
        self.hosts: dict[str, Host] = {}
        self.due = inf  # no block is forgotten before this
        self._stage, self._unpatched, self._network = stage, unpatched, network

    def patch(self, network: Network, names: Mapping[str, str], now: float) -> None:
        """Connects the blocks to the stage's new outputs."""
        self._network = network
        self.router.unlist_all()
        for host in self.hosts.values():
            host.feeds = {}
            for key, block in host.blocks.items():
                self.router.connect(block, host, key, self._readers(host, block), names)
            self.router.resize(host)

    def receive(self, packet: ddp.Block, datagram: Datagram) -> None:
        key, (_, address, _, now) = (packet.offset, len(packet.data)), datagram
        host = self.hosts.get(address)
        if not host and any(each.patch.runs_of("ddp", key) for each in self._stage.arbiters.values()):
            host = self._admit(address, now)
        if not packet.data:
            return self._push(host, datagram) if host and packet.push else None
        if host:
            block = host.blocks.get(key) or self._new_block(host, key, now)
            self._data(host, block, packet, datagram)
            if block.parts:
                return None
            self.router.unlist(block)  # the rules must go on counting it, and its push still holds
        self._unpatched.note("ddp", address, *key, now)
        raise DropError(Drop.UNPATCHED)

    def tick(self, now: float) -> None:
        if now >= self.due:
            for host in self.hosts.values():
                self._drop(host, [key for key, block in host.blocks.items() if now >= block.heard + RECENT_SECONDS])
            heard = (block.heard for host in self.hosts.values() for block in host.blocks.values())
            self.due = min(heard, default=inf) + RECENT_SECONDS

    def _data(self, host: Host, block: Block, packet: ddp.Block, datagram: Datagram) -> None:
        verdict = host.judge(block, packet, datagram.port, datagram.at)
        if not verdict.usable:
            raise DropError(Drop.OUT_OF_ORDER)
        self._watch_pushes(host, block, packet, datagram.at)
        obeys = self._network.sync and not host.pushes_all
        block.gate = host.gate if obeys and block.parts else None
        block.opens = (host.gate,) if obeys else ()
        flags = 0xFF if host.pushes_all else 0xFF ^ ddp.PUSH
        mask = bytes([flags, 0xF0]).ljust(ddp.DATA_AT, b"\xff") + bytes(4 * ddp.has_timecode(datagram.data))
        self.router.put(block, Shape(mask, ddp.SEQUENCE_AT, 0x0F), datagram, block.length, verdict.lost)

    def _watch_pushes(self, host: Host, block: Block, packet: ddp.Block, now: float) -> None:
        before, last = host.pushes_all, host.latest
        if not packet.push:
            host.pushes_all = False
        elif before is None and last and now - last.heard < _SAME_FRAME_SECONDS:
            is_apart = last.offset + last.length <= block.offset or block.offset + block.length <= last.offset
            host.pushes_all = is_apart or None
        if bool(before) != bool(host.pushes_all):
            for each in host.blocks.values():
                self.router.unlist(each)

    def _push(self, host: Host, datagram: Datagram) -> None:
        stream = host.lone_push
        stream.opens, stream.successors = (host.gate,) if self._network.sync else (), _UNNUMBERED
        self.router.put(stream, Shape(b"\xff\0".ljust(ddp.DATA_AT, b"\xff")), datagram)

    def _admit(self, address: str, now: float) -> Host:
        arbiters = self._stage.arbiters.values()
        idle = [host for host in self.hosts.values() if not any(a.ownership.owned_by(host.owner) for a in arbiters)]
        if len(idle) >= _MAX_KEPT_OUT or len(self.hosts) >= MAX_HOSTS:
            oldest = min(idle or self.hosts.values(), key=lambda host: host.heard)
            self._drop(oldest, list(oldest.blocks))
            self.router.unlist(self.hosts.pop(oldest.address).lone_push)
        return self.hosts.setdefault(address, Host(address, now))

    def _new_block(self, host: Host, key: PartKey, now: float) -> Block:
        if len(host.blocks) >= MAX_BLOCKS or host.bytes + key[1] > MAX_BYTES:
            oldest = sorted(host.blocks, key=lambda each: host.blocks[each].serial)
            self._drop(host, oldest[: len(oldest) // 4 + 1])
        block = host.new_block(key)
        self.router.connect(block, host, key, self._readers(host, block), {})
        self.due = min(self.due, now + RECENT_SECONDS)
        return block

    def _readers(self, host: Host, block: Block) -> list[Reader]:
        readers, key = [], (block.offset, block.length)
        for arbiter in self._stage.arbiters.values():
            if runs := arbiter.patch.runs_of("ddp", key):
                canvas = arbiter.canvas(host.owner)
                readers.append(Reader(arbiter, canvas, canvas.inlets.setdefault(key, Inlet(block, runs))))
        return readers

    def _drop(self, host: Host, keys: Iterable[PartKey]) -> None:
        if keys := list(keys):
            for arbiter in self._stage.arbiters.values():
                if canvas := arbiter.canvases.get(host.owner):
                    arbiter.ownership.look()  # while the blocks can still say when they were heard
                    for key in keys:
                        canvas.inlets.pop(key, None)
        for key in keys:
            for part in host.blocks[key].parts:
                if part.is_pending:
                    part.write()  # for the frame that is under way
            self.router.disconnect(host.blocks[key])
            host.drop_block(key)
