"""Whether the board's clock has been set from the network."""

import ctypes
from pathlib import Path

_TIMESYNCD = Path("/run/systemd/timesync")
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
