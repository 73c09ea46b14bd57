"""Senders, and how the levels of several become one."""

from collections.abc import Iterable
from dataclasses import dataclass
from math import inf

import numpy as np
from numpy.typing import NDArray

from bridge.protocols import SLOTS


@dataclass(eq=False, slots=True)
class Source:
    address: str
    heard: float
    cid: bytes = b""
    name: bytes = b""
    priority: int = 100
    sequence: int = 0
    steady_steps: int = 0  # how far an Art-Net sender's sequence numbers can be trusted
    sync_key: int | str | None = None
    names_sync: bool = False  # its data carries the sync address itself
    levels: bytes = b""  # empty until it has sent some
    slot_count: int = 0  # in its latest packet
    changed_at: float = -inf
    slot_priorities: bytes | None = None
    slot_priorities_heard: float = -inf


def contenders(sources: Iterable[Source]) -> list[Source]:
    """The sources that may have a say in the result."""
    sending = [source for source in sources if source.levels]
    if any(source.slot_priorities is not None for source in sending):
        return [sending[row] for row in np.flatnonzero(_winning_slots(sending).any(axis=1))] or sending
    top = max((source.priority for source in sending), default=0)
    return [source for source in sending if source.priority == top]


def merge(sources: list[Source], ltp: bool) -> bytes:
    """Of `contenders`: the highest level of each slot, or with `ltp` that of the source that changed last."""
    by_slot = any(source.slot_priorities is not None for source in sources)
    sources = sorted(sources, key=lambda source: -source.changed_at)
    if not by_slot and (ltp or len(sources) == 1):
        return sources[0].levels.ljust(SLOTS, b"\0")
    levels = np.frombuffer(b"".join(source.levels.ljust(SLOTS, b"\0") for source in sources), np.uint8).reshape(
        -1, SLOTS
    )
    if by_slot:
        winning = _winning_slots(sources)
        levels = levels * winning
        if ltp:
            return bytes(levels[winning.argmax(axis=0), np.arange(SLOTS)])
    return bytes(levels.max(axis=0))


def _winning_slots(sources: list[Source]) -> NDArray[np.bool_]:
    # A slot priority of 0 means "not driven", so a packet priority of 0 counts as 1 here.
    rows = [source.slot_priorities or bytes([max(source.priority, 1)]) * SLOTS for source in sources]
    priorities = np.frombuffer(b"".join(rows), np.uint8).reshape(-1, SLOTS)
    return np.asarray(priorities == np.maximum(priorities.max(axis=0), 1))
