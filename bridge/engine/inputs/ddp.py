"""DDP's rules: blocks at byte offsets, shown on push, or without one if it never comes."""

from collections import defaultdict
from math import inf

from bridge.engine.frames.assembler import Part
from bridge.engine.frames.router import Router
from bridge.engine.inputs.host import Host
from bridge.engine.inputs.unpatched import UnpatchedLog
from bridge.engine.show.ownership import TIMEOUTS
from bridge.engine.show.patch import PartKey
from bridge.model import Output
from bridge.pixels.layout import DDP_PAGE
from bridge.protocols import Drop, DropError, ddp

MAX_HOSTS = 64
_MAX_KEPT_OUT = 4  # of those, that have never had a segment


class DdpInput:
    """Turns blocks into parts, and a push into the sync of its sender."""

    def __init__(self, router: Router, unpatched: UnpatchedLog) -> None:
        self.hosts: dict[str, Host] = {}
        self._router, self._unpatched = router, unpatched
        self._pages: dict[int, list[tuple[Output, int, int]]] = {}  # who reads which bytes

    def repatch(self) -> None:
        pages = defaultdict(list)
        for arbiter in self._router.arbiters.values():
            for span in arbiter.layout.spans.get("ddp", ()):
                base = span.universe * DDP_PAGE
                pages[span.universe].append((arbiter.output, base + span.start, base + span.stop))
        self._pages = dict(pages)

    def readers(self, offset: int, length: int) -> tuple[list[Output], PartKey]:
        """The outputs that read some of a block, and the stretch of it that they read."""
        outputs, end = {}, offset + length
        first, last = end, offset
        for page in range(offset // DDP_PAGE, (end - 1) // DDP_PAGE + 1):
            for output, start, stop in self._pages.get(page, ()):
                if max(start, offset) < min(stop, end):
                    outputs[output.name] = output
                    first, last = min(first, max(start, offset)), max(last, min(stop, end))
        return list(outputs.values()), (first, last - first)

    def receive(self, block: ddp.Block, data: bytes, address: str, now: float) -> None:
        outputs, (offset, length) = self.readers(block.offset, len(block.data))
        host = self._host(address, now, wanted=bool(outputs))
        used = False
        if host and block.data:
            verdict = host.judge(block, data, now)
            if not verdict.usable:
                raise DropError(Drop.OUT_OF_ORDER)
            if outputs:
                host.sender.gate.on_data(now)
                levels = block.data[offset - block.offset :][:length]
                part = Part((offset, length), levels, now, block.sequence, verdict.lost > 0)
                if used := self._router.deliver(host.sender, outputs, part, now):
                    host.note_use(now)
        # The push may ride on a block that lies beyond every output.
        if host and block.push:
            if not block.data:
                host.note_push(data)
            host.sender.on_sync(data, now)
            self._router.sync([host.sender], now)
        if block.data and not outputs:
            self._unpatched.note("ddp", address, block.offset, len(block.data), now)
            raise DropError(Drop.UNPATCHED)
        if outputs and not used:
            raise DropError(Drop.OUTPUT_BUSY)

    def is_full(self, address: str) -> bool:
        return address not in self.hosts and len(self.hosts) >= MAX_HOSTS

    def _host(self, address: str, now: float, wanted: bool) -> Host | None:
        host = self.hosts.get(address)
        if host and now - host.heard < TIMEOUTS["ddp"]:
            return host
        if not wanted:
            return host
        if self.is_full(address):
            del self.hosts[min(self.hosts, key=lambda each: self.hosts[each].used)]
        kept_out = [other for other, each in self.hosts.items() if each.used == -inf and other != address]
        if len(kept_out) >= _MAX_KEPT_OUT:
            del self.hosts[kept_out[0]]
        self.hosts[address] = Host(address, now)
        # A sender that went without push does not have to prove that again after each pause.
        if host:
            self.hosts[address].sender = host.sender
        return self.hosts[address]
