"""A sender, and its frames on their way to one output: through the assembler, and then the gate."""

from dataclasses import dataclass, field
from functools import cached_property
from math import inf

from bridge.engine.frames.assembler import Assembler, Part, Parts
from bridge.engine.frames.gate import Gate, GateState
from bridge.engine.inputs.sequence import SharedCounter
from bridge.engine.show.ownership import Owner
from bridge.engine.show.patch import PartKey
from bridge.protocols import Protocol


class Feed:
    """What one sender has for one output. Its methods return the frames to show."""

    def __init__(self, gate: Gate, size: int) -> None:
        self.assembler = Assembler(size)
        self._gate = gate
        self._held: Parts = {}  # frames that have ended and wait for their sync
        self._grace_until = inf  # set while a sync waits for the rest of its frame

    @property
    def parts(self) -> list[Part]:
        """All that is not shown yet, oldest first."""
        return [*self._held.values(), *self.assembler.parts.values()]

    @property
    def due(self) -> float:
        lapse = self._gate.until if self._held and not self.assembler.parts else inf
        return min(self.assembler.due, self._grace_until, lapse)

    @property
    def idle(self) -> bool:
        return not self._held and not self.assembler.parts and self._grace_until == inf

    @property
    def steady(self) -> bool:
        return self.assembler.steady and self.idle

    def add(self, part: Part, size: int, now: float) -> list[Parts]:
        frames = []
        for ended in self.assembler.add(part, size):
            frames += self._through_gate(ended, now)
        if self._grace_until < inf:
            self._grace_until = now + self.assembler.grace
        return frames

    def repeat(self, parts: list[Part], now: float) -> list[Parts]:
        """Shows parts again because the merge has changed: with the open frame, if there is one."""
        self._hold({part.key: part for part in parts if not self.has(part.key)})
        return [] if self.assembler.parts else self._through_gate({}, now)

    def sync(self, now: float) -> list[Parts]:
        # A sync that lands inside a frame has overtaken its data, or is a late copy of the one before.
        if not self._held and (grace := self.assembler.grace):
            self._grace_until = min(self._grace_until, now + grace)
            return []
        return self.flush()

    def flush(self) -> list[Parts]:
        self._hold(self.assembler.close())
        return self._release()

    def tick(self, now: float) -> list[Parts]:
        if now >= self._grace_until:
            return self.flush()
        return self._through_gate(self.assembler.close() if now >= self.assembler.due else {}, now)

    def has(self, key: PartKey) -> bool:
        return key in self._held or key in self.assembler.parts

    def withdraw(self, key: PartKey) -> None:
        self._held.pop(key, None)
        self.assembler.withdraw(key)

    def _through_gate(self, ended: Parts, now: float) -> list[Parts]:
        self._hold(ended)
        synced = bool(ended) and self._grace_until < inf
        return self._release() if synced or self._gate.state(now) is GateState.FREE else []

    def _hold(self, ended: Parts) -> None:
        if not self._held:
            self._held = ended
            return
        for key, part in ended.items():
            self._held.pop(key, None)  # DDP blocks may overlap, so the newest must come last
            self._held[key] = part

    def _release(self) -> list[Parts]:
        frame, self._held, self._grace_until = self._held, {}, inf
        return [frame] if frame else []


@dataclass(eq=False)
class Sender:
    """A console, or those of its universes that share one sync address."""

    protocol: Protocol
    address: str
    gate: Gate
    feeds: dict[str, Feed] = field(default_factory=dict)  # by output
    parts: dict[PartKey, None] = field(default_factory=dict)  # its universes, in the order in which they last came
    counter: SharedCounter = field(default_factory=SharedCounter)
    sync_packet: bytes = b""  # the latest, if it was its own

    def on_part(self, key: PartKey) -> None:
        self.parts.pop(key, None)
        self.parts[key] = None

    def on_sync(self, packet: bytes, now: float, own: bool = True) -> bool:
        """Whether it is obeyed."""
        obeyed = self.gate.on_sync(now, own)
        if obeyed:
            self.sync_packet = packet if own else b""
        return obeyed

    def is_one_piece(self, now: float) -> bool:
        """Whether its frames on different outputs depend on each other: through sync, or one DDP counter."""
        return self.protocol == "ddp" or self.gate.state(now) is not GateState.FREE

    @cached_property
    def owner(self) -> Owner:
        """Sources of Art-Net or sACN are merged, and so own a segment together."""
        return Owner(self.protocol, self.address if self.protocol == "ddp" else "")
