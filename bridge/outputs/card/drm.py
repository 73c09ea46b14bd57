"""The few calls of the kernel's mode-setting interface that lanes need, as drm.h and drm_mode.h define them.

The structures hold addresses as 64-bit numbers, so they are the same on a 32-bit board.
"""

import ctypes
import errno
import fcntl
import mmap
import os
import select
import struct
from ctypes import c_char, c_uint16, c_uint32, c_uint64
from pathlib import Path
from typing import Any, NamedTuple

from bridge.chips.lanes import LaneMode

# By DRM_MODE_CONNECTOR_*, as /sys/class/drm spells them.
_CONNECTOR_TYPES = (
    *("Unknown", "VGA", "DVI-I", "DVI-D", "DVI-A", "Composite", "SVIDEO", "LVDS", "Component", "DIN", "DP"),
    *("HDMI-A", "HDMI-B", "TV", "eDP", "Virtual", "DSI", "DPI", "Writeback", "SPI", "USB"),
)
_XRGB8888 = int.from_bytes(b"XR24", "little")
_FLIP_WITH_EVENT = 1
_MAX_OBJECTS = 32  # of each kind on a card, since the kernel keeps sets of them in 32 bits
_ROW_PIXELS = 16  # a Pi 5 may need its rows aligned
_FLIP_EVENT = struct.Struct("=16xIII4x")  # seconds, microseconds, and the count of refreshes

SET_MASTER, DROP_MASTER = 0x641E, 0x641F


def _fields(kind: Any, names: str) -> list[tuple[str, Any]]:
    return [(name, kind) for name in names.split()]


class ModeInfo(ctypes.Structure):
    _fields_ = (
        ("clock", c_uint32),
        *_fields(c_uint16, "hdisplay hsync_start hsync_end htotal hskew vdisplay vsync_start vsync_end vtotal vscan"),
        *_fields(c_uint32, "vrefresh flags type"),
        ("name", c_char * 32),
    )


class Request(ctypes.Structure):
    """The argument of one ioctl, which the kernel both reads and fills in."""

    number: int

    @classmethod
    def code(cls) -> int:
        return 3 << 30 | ctypes.sizeof(cls) << 16 | ord("d") << 8 | cls.number


class GetResources(Request):
    number = 0xA0
    _fields_ = (
        *_fields(c_uint64, "fb_id_ptr crtc_id_ptr connector_id_ptr encoder_id_ptr"),
        *_fields(c_uint32, "count_fbs count_crtcs count_connectors count_encoders"),
        *_fields(c_uint32, "min_width max_width min_height max_height"),
    )


class SetCrtc(Request):
    number = 0xA2
    _fields_ = (
        ("set_connectors_ptr", c_uint64),
        *_fields(c_uint32, "count_connectors crtc_id fb_id x y gamma_size mode_valid"),
        ("mode", ModeInfo),
    )


class GetEncoder(Request):
    number = 0xA6
    _fields_ = _fields(c_uint32, "encoder_id encoder_type crtc_id possible_crtcs possible_clones")


class GetConnector(Request):
    number = 0xA7
    _fields_ = (
        *_fields(c_uint64, "encoders_ptr modes_ptr props_ptr prop_values_ptr"),
        *_fields(c_uint32, "count_modes count_props count_encoders encoder_id connector_id"),
        *_fields(c_uint32, "connector_type connector_type_id connection mm_width mm_height subpixel pad"),
    )


class PageFlip(Request):
    number = 0xB0
    _fields_ = (*_fields(c_uint32, "crtc_id fb_id flags reserved"), ("user_data", c_uint64))


class CreateDumb(Request):
    number = 0xB2
    _fields_ = (*_fields(c_uint32, "height width bpp flags handle pitch"), ("size", c_uint64))


class MapDumb(Request):
    number = 0xB3
    _fields_ = (*_fields(c_uint32, "handle pad"), ("offset", c_uint64))


class AddFb2(Request):
    number = 0xB8
    _fields_ = (
        *_fields(c_uint32, "fb_id width height pixel_format flags"),
        *_fields(c_uint32 * 4, "handles pitches offsets"),
        ("modifier", c_uint64 * 4),
    )


class Buffer(NamedTuple):
    id: int
    memory: mmap.mmap
    pitch: int  # bytes from one row to the next


class Refresh(NamedTuple):
    """When a flip took effect."""

    time: float  # on the monotonic clock
    number: int  # stays the same on a card that counts no refreshes


class Display:
    """One connector of an open card, which no other program can use meanwhile. Every method may block."""

    def __init__(self, device: Path, connector: str) -> None:
        self._fd = os.open(device, os.O_RDWR)
        try:
            fcntl.ioctl(self._fd, SET_MASTER)
            crtcs, connectors = self._resources()
            self._connector = self._connector_named(connector, connectors)
            self._crtc = self._crtc_of(self._probe(), crtcs)
        except BaseException:
            os.close(self._fd)
            raise

    def new_buffer(self, width: int, height: int) -> Buffer:
        dumb = CreateDumb(width=width + -width % _ROW_PIXELS, height=height, bpp=32)
        self._call(dumb)
        place = MapDumb(handle=dumb.handle)
        self._call(place)
        frame = AddFb2(
            width=width, height=height, pixel_format=_XRGB8888, handles=(dumb.handle,), pitches=(dumb.pitch,)
        )
        self._call(frame)
        return Buffer(frame.fb_id, mmap.mmap(self._fd, dumb.size, offset=place.offset), dumb.pitch)

    def switch_on(self, mode: LaneMode, buffer: Buffer) -> None:
        connector = c_uint32(self._connector)
        request = SetCrtc(crtc_id=self._crtc, fb_id=buffer.id, mode_valid=1, mode=_mode_info(mode))
        request.set_connectors_ptr, request.count_connectors = ctypes.addressof(connector), 1
        self._call(request)

    def flip(self, buffer: Buffer, timeout: float) -> Refresh:
        self._call(PageFlip(crtc_id=self._crtc, fb_id=buffer.id, flags=_FLIP_WITH_EVENT))
        waiting = select.poll()
        waiting.register(self._fd, select.POLLIN)
        if not waiting.poll(timeout * 1000):
            raise OSError(errno.ETIMEDOUT, os.strerror(errno.ETIMEDOUT))
        seconds, microseconds, number = _FLIP_EVENT.unpack(os.read(self._fd, _FLIP_EVENT.size))
        return Refresh(seconds + microseconds / 1e6, number)

    def switch_off(self) -> None:
        self._call(SetCrtc(crtc_id=self._crtc))

    def close(self) -> None:
        try:
            # A buffer that is still mapped keeps the file open, which would lock out the next to open the card.
            fcntl.ioctl(self._fd, DROP_MASTER)
        finally:
            os.close(self._fd)

    def _call(self, request: Request) -> None:
        fcntl.ioctl(self._fd, request.code(), request)

    def _resources(self) -> tuple[list[int], list[int]]:
        crtcs, connectors = (c_uint32 * _MAX_OBJECTS)(), (c_uint32 * _MAX_OBJECTS)()
        request = GetResources(count_crtcs=_MAX_OBJECTS, count_connectors=_MAX_OBJECTS)
        request.crtc_id_ptr, request.connector_id_ptr = ctypes.addressof(crtcs), ctypes.addressof(connectors)
        self._call(request)
        return crtcs[: request.count_crtcs], connectors[: request.count_connectors]

    def _connector_named(self, name: str, connectors: list[int]) -> int:
        types = dict(enumerate(_CONNECTOR_TYPES))
        room = ModeInfo()  # with room for a mode there is no probe, which would disturb HDMI
        for connector in connectors:
            request = GetConnector(connector_id=connector, count_modes=1, modes_ptr=ctypes.addressof(room))
            self._call(request)
            if name == f"{types.get(request.connector_type)}-{request.connector_type_id}":
                return connector
        raise OSError(errno.ENODEV, os.strerror(errno.ENODEV))

    def _probe(self) -> list[int]:
        """Returns the connector's encoders. Only a probe tells a Pi's driver that the bus has 24 bits, and not 18."""
        encoders = (c_uint32 * _MAX_OBJECTS)()
        request = GetConnector(connector_id=self._connector, count_modes=0)
        request.encoders_ptr, request.count_encoders = ctypes.addressof(encoders), _MAX_OBJECTS
        self._call(request)
        return encoders[: request.count_encoders]

    def _crtc_of(self, encoders: list[int], crtcs: list[int]) -> int:
        for encoder in encoders:
            request = GetEncoder(encoder_id=encoder)
            self._call(request)
            for place, crtc in enumerate(crtcs):
                if request.possible_crtcs >> place & 1:
                    return crtc
        raise OSError(errno.ENODEV, os.strerror(errno.ENODEV))


def _mode_info(mode: LaneMode) -> ModeInfo:
    return ModeInfo(
        clock=mode.clock_khz,
        hdisplay=mode.width,
        hsync_start=mode.width + mode.hfront,
        hsync_end=mode.width + mode.hfront + mode.hsync,
        htotal=mode.htotal,
        vdisplay=mode.height,
        vsync_start=mode.height + mode.vfront,
        vsync_end=mode.height + mode.vfront + mode.vsync,
        vtotal=mode.vtotal,
        name=b"lanes",
    )
