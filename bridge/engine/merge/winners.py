"""Which levels win in a universe? The highest priority, per slot where 0xDD says so, and among equals HTP or LTP."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from math import inf

import numpy as np
from numpy.typing import NDArray

from bridge.engine.frames.feed import Sender
from bridge.engine.inputs.sequence import SequenceTracker
from bridge.protocols import SLOTS


@dataclass(eq=False, slots=True)
class Source:
    """One sender's stream in one universe. Only its Universe changes it."""

    address: str
    sequence: SequenceTracker
    heard: float
    since: float
    cid: bytes = b""
    name: bytes = b""
    priority: int = 100
    sender: Sender | None = None
    packet: bytes = b""  # the latest with levels
    levels: bytes = b""  # empty until it has sent some
    slot_count: int = 0  # in that packet
    released: dict[str, bytes] = field(default_factory=dict)  # by output: its levels in its latest frame there
    changed_at: float = -inf
    slot_priorities: bytes | None = None
    slot_priorities_heard: float = -inf
    slot_priorities_number: int = -1
    waiting: bool = False  # new, and has no say until it is clear whether it sends 0xDD
    trouble: int = 0  # rises with each packet that is lost or refused, and falls with each that is used


def contenders(sources: Iterable[Source]) -> list[Source]:
    """The sources that have a say in the result."""
    sending = [source for source in sources if source.levels]
    sending = [source for source in sending if not source.waiting] or sending
    if any(source.slot_priorities is not None for source in sending):
        return [sending[row] for row in np.flatnonzero(_winning_slots(sending).any(axis=1))] or sending
    top = max((source.priority for source in sending), default=0)
    return [source for source in sending if source.priority == top]


def merge(levels_of: dict[Source, bytes], ltp: bool) -> bytes:
    """Of `contenders`: the highest level of each slot, or with `ltp` that of the source that changed last."""
    sources = sorted(levels_of, key=lambda source: -source.changed_at)
    rows = [levels_of[source].ljust(SLOTS, b"\0") for source in sources]
    by_slot = any(source.slot_priorities is not None for source in sources)
    if not by_slot and (ltp or len(rows) == 1):
        return rows[0]
    levels = np.frombuffer(b"".join(rows), np.uint8).reshape(-1, SLOTS)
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
