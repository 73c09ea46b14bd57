"""The short way for a frame: the native module takes it from the inbox, renders it and writes it, without Python."""

from collections import deque

from bridge.outputs.device import Device
from bridge.outputs.mailbox import Inbox, frame_from_native
from bridge.outputs.spi import SpiDevice
from bridge.outputs.strip import Shown, Strip
from bridge.outputs.tally import LATENCY_BUCKETS, Tally

GUARD_SECONDS = 0.25  # between looks at the settings of a device that is being written


class Relay:
    """Stands in for a writer while nothing changes but the frames. Any thread may read what it has done."""

    def __init__(
        self, strip: Strip, inbox: Inbox, device: SpiDevice, master: float, due: float, guard_at: float
    ) -> None:
        from bridge.native import _native

        assert strip.recipe and isinstance(inbox, _native.Inbox)
        self._strip, self._device, self._master = strip, device, master
        self._latest: Shown | None = None
        self._relay = _native.Relay(
            inbox=inbox,
            recipe=strip.recipe,
            master=master,
            fd=device.fd,
            piece=device.piece,
            pause=device.pause,
            ready_at=device.ready_at,
            hold=strip.hold_seconds,
            guards=device.guards,
            guard_seconds=GUARD_SECONDS,
            guard_at=guard_at,
            due=due,
            latency_bounds=LATENCY_BUCKETS,
        )

    @classmethod
    def if_possible(
        cls, strip: Strip, inbox: Inbox, device: Device | None, *, master: float, due: float, guard_at: float
    ) -> "Relay | None":
        if strip.recipe and isinstance(device, SpiDevice) and device.has_bus_to_itself:
            return cls(strip, inbox, device, master, due, guard_at)
        return None

    def run(self) -> float:
        """Returns once the writer is needed, with the time at which the picture is due again."""
        self._relay.run()
        self._device.wait_until(self._relay.ready_at)
        return self._relay.due

    @property
    def busy_since(self) -> float:
        return self._relay.busy_since()

    @property
    def shown(self) -> Shown | None:
        """The same object for as long as the frame is the same, so that its codes are worked out once."""
        if not (fields := self._relay.shown()):
            return None
        frame = frame_from_native(*fields)
        if not self._latest or frame.fading or self._latest.frame.fading or frame != self._latest.frame:
            self._latest = Shown(self._strip, frame, None, self._master)
        return self._latest

    @property
    def tally(self) -> Tally:
        frames, latency_sum, counts, durations = self._relay.tally()
        return Tally(frames, latency_sum, list(memoryview(counts).cast("Q")), deque(memoryview(durations).cast("d")))
