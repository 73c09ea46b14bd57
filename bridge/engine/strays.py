"""A bounded record of data that no output wants."""

from bridge.protocols import Protocol

RECENT_SECONDS = 10.0
MAX_SENDERS = 16
MAX_NUMBERS = 1024  # per sender


class Strays:
    def __init__(self) -> None:
        # Per protocol and sender: when each universe or DDP offset was last seen.
        self.seen: dict[tuple[Protocol, str], dict[int, float]] = {}

    def note(self, protocol: Protocol, sender: str, number: int, now: float) -> None:
        numbers = self.seen.get((protocol, sender))
        if numbers is None:
            if len(self.seen) >= MAX_SENDERS:
                return
            numbers = self.seen[protocol, sender] = {}
        if len(numbers) < MAX_NUMBERS or number in numbers:
            numbers[number] = now

    def forget_before(self, time: float) -> None:
        recent = {key: {n: at for n, at in numbers.items() if at >= time} for key, numbers in self.seen.items()}
        self.seen = {key: numbers for key, numbers in recent.items() if numbers}
