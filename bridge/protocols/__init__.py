"""Packets to values and back. No I/O and no state."""

from enum import StrEnum
from typing import Literal

Protocol = Literal["artnet", "sacn", "ddp"]

PORTS: dict[Protocol, int] = {"artnet": 6454, "sacn": 5568, "ddp": 4048}
PROTOCOLS = tuple(PORTS)
TITLES: dict[Protocol, str] = {"artnet": "Art-Net", "sacn": "sACN", "ddp": "DDP"}
UNIVERSES: dict[Protocol, range] = {"artnet": range(32768), "sacn": range(1, 64000)}
SLOTS = 512


class Drop(StrEnum):
    """Why a packet was not used. These are metric labels, so the list is fixed."""

    FOREIGN = "foreign"
    TRUNCATED = "truncated"
    MALFORMED = "malformed"
    BAD_VERSION = "bad_version"
    UNSUPPORTED = "unsupported"
    UNPATCHED = "unpatched"
    OUT_OF_ORDER = "out_of_order"
    PREVIEW = "preview"
    START_CODE = "start_code"
    TOO_MANY_SOURCES = "too_many_sources"
    OUTPUT_BUSY = "output_busy"
    NOT_ALLOWED = "not_allowed"
    NOT_NEARBY = "not_nearby"
    REFUSED = "refused"
    RATE_LIMITED = "rate_limited"
    INTERNAL_ERROR = "internal_error"


class DropError(Exception):
    """The packet is of no use to us. The sender's doing, never a bug of ours."""

    def __init__(self, reason: Drop) -> None:
        self.reason = reason
