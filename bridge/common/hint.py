"""What the bridge tells its user about a trouble: in a config, on the network or on the wire."""

from typing import Literal, NamedTuple


class Mend(NamedTuple):
    """The edit of the config that would end a trouble.

    "artnet", "sacn" and "ddp" add `value` to every universe or offset of that protocol. The others set their key.
    """

    key: Literal["artnet", "sacn", "ddp", "universe_size", "sync"]
    value: int | bool
    protocol: str | None = None  # if only the outputs that read this one are to change


class Hint(NamedTuple):
    key: tuple[str, ...]  # the topic, and then whatever stays the same for as long as the trouble does
    text: str
    harmless: bool = False
    mend: Mend | None = None

    @property
    def topic(self) -> str:
        return self.key[0]
