"""A bounded record of data that no output reads."""

from typing import NamedTuple

from bridge.protocols import Protocol

RECENT_SECONDS = 10.0
MAX_SENDERS = 16
MAX_NUMBERS = 1024  # per sender


class Unpatched(NamedTuple):
    protocol: Protocol
    sender: str
    channels: dict[int, int]  # how many, by universe or DDP offset


class UnpatchedLog:
    """Remembers for a while who sent what."""

    def __init__(self) -> None:
        self._seen: dict[tuple[Protocol, str], dict[int, tuple[int, float]]] = {}

    def note(self, protocol: Protocol, sender: str, number: int, channels: int, now: float) -> None:
        if (protocol, sender) not in self._seen and len(self._seen) >= MAX_SENDERS:
            return
        numbers = self._seen.setdefault((protocol, sender), {})
        if len(numbers) < MAX_NUMBERS or number in numbers:
            numbers[number] = channels, now

    def recent(self, now: float) -> list[Unpatched]:
        """Also makes room, by forgetting the rest."""
        kept = {
            key: {number: seen for number, seen in numbers.items() if now - seen[1] <= RECENT_SECONDS}
            for key, numbers in self._seen.items()
        }
        self._seen = {key: numbers for key, numbers in kept.items() if numbers}
        return [
            Unpatched(protocol, sender, {number: channels for number, (channels, _) in sorted(numbers.items())})
            for (protocol, sender), numbers in self._seen.items()
        ]

    def clear(self) -> None:
        self._seen.clear()
