"""DDP's rules: blocks at byte offsets, shown on push, or without one if it never comes."""

from collections import defaultdict

from bridge.engine.feed import Copies, Feed
from bridge.engine.sources import Source
from bridge.engine.strays import Strays
from bridge.pixels.layout import DDP_PAGE, Span
from bridge.protocols import Drop, DropError, ddp

TIMEOUT = 2.5
PUSH_WAIT = 0.4


class DdpInput:
    def __init__(self, strays: Strays) -> None:
        self.feeds: list[Feed] = []
        self._pages: dict[int, list[tuple[Feed, Span]]] = {}
        self._strays = strays

    def patch(self, feeds: list[Feed]) -> None:
        self.feeds, self._pages = feeds, {}
        for feed in feeds:
            for span in feed.spans:
                self._pages.setdefault(span.universe, []).append((feed, span))

    def receive(self, data: bytes, sender: str, now: float) -> ddp.Query | None:
        block = ddp.parse(data)
        if isinstance(block, ddp.Query):
            return block
        touched = self._copies(block)
        used = [self._give(feed, copies, block, sender, now) for feed, copies in touched.items()]
        # The push may ride on a block that lies beyond every output.
        if block.push:
            for feed in self.feeds:
                if feed.sync_key == sender:
                    feed.sync(now, 0)
        if block.data and not touched:
            self._strays.note("ddp", sender, block.offset, now)
            raise DropError(Drop.UNPATCHED)
        if touched and not any(used):
            raise DropError(Drop.OUTPUT_BUSY)
        return None

    def _copies(self, block: ddp.Block) -> dict[Feed, Copies]:
        touched: dict[Feed, Copies] = defaultdict(list)
        end = block.offset + len(block.data)
        for page in range(block.offset // DDP_PAGE, (end - 1) // DDP_PAGE + 1):
            shift = page * DDP_PAGE - block.offset  # from a place in the page to one in the block
            for feed, span in self._pages.get(page, ()):
                start, stop = max(span.start + shift, 0), min(span.stop + shift, len(block.data))
                if start < stop:
                    target = span.target + start - shift - span.start
                    touched[feed].append((slice(target, target + stop - start), slice(start, stop)))
        return touched

    def _give(self, feed: Feed, copies: Copies, block: ddp.Block, sender: str, now: float) -> bool:
        source = feed.source
        if source is None or source.address != sender:
            if now - feed.heard < feed.timeout:
                return False
            source = Source(sender, now, sync_key=sender)
            feed.expect_sync(sender)
            feed.latched = True
        if not feed.pending and (feed.latched or block.push):
            feed.held_until = now + PUSH_WAIT
        source.heard = now
        size = sum(origin.stop - origin.start for _, origin in copies)
        return feed.accept(block.offset, size, copies, block.data, source, False, now)
