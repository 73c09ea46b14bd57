"""Whether the board's clock can be trusted with a schedule."""

import ctypes
from collections.abc import Iterator
from pathlib import Path

from bridge.common.hint import Hint
from bridge.master.timetable import Timetable

_TIMESYNCD = Path("/run/systemd/timesync")
_MOST_HOURS_FROM_THE_SUN = 3.5  # western China and Alaska keep a time that is 3 hours off
_UNSET_ERROR_US = 16_000_000  # the kernel's ceiling on the clock's error, where it stays until a time server answers


class _Timex(ctypes.Structure):
    _fields_ = (
        ("modes", ctypes.c_uint),
        ("offset", ctypes.c_long),
        ("freq", ctypes.c_long),
        ("maxerror", ctypes.c_long),
        ("rest", ctypes.c_byte * 512),
    )


def is_synchronised() -> bool | None:
    """As `timedatectl` judges it. None if there is no telling."""
    timex = _Timex()  # with no modes, the call only reads
    adjtimex = getattr(ctypes.CDLL(None), "adjtimex", None)
    if adjtimex and adjtimex(ctypes.byref(timex)) >= 0:
        return bool(timex.maxerror < _UNSET_ERROR_US)
    # A unit with ProtectClock may not even read.
    try:
        return (_TIMESYNCD / "synchronized").exists() if _TIMESYNCD.is_dir() else None
    except OSError:
        return None


def doubts(timetable: Timetable, now: float, synchronised: bool | None) -> Iterator[Hint]:
    if not timetable.entries:
        return
    if synchronised is False:
        text = (
            "the board's clock is not synchronised, so the schedule may run at the wrong time; "
            "give the board a network with a time server, or check `date`"
        )
        yield Hint(("clock", "unsynchronised"), text)
    if (hours := timetable.hours_from_the_sun(now)) > _MOST_HOURS_FROM_THE_SUN:
        text = (
            f"the board's time zone, {timetable.local(now).tzname()}, is {hours:.0f} hours from the sun's time at this "
            "longitude; check its sign (west is negative), and set the zone with `timedatectl set-timezone`"
        )
        yield Hint(("clock", "zone"), text, harmless=True)
