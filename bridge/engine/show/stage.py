"""All outputs together: which share a device, whose frames may go straight to their writer, and the events."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, replace
from math import inf

from bridge.engine.events import Desk, Event, Inbox, Received, Show
from bridge.engine.show.arbiter import Arbiter
from bridge.engine.show.ownership import Signal
from bridge.model import VIRTUAL, Config, Output
from bridge.protocols import PROTOCOLS, SLOTS, Drop, Protocol

# The desk's control channels are read like an output of two pixels, under a name that no real one can have.
DESK = "\0desk"


@dataclass(slots=True)
class Dropped:
    count: int = 0
    sender: str = ""  # of the latest
    at: float = -inf


class Stage:
    def __init__(self) -> None:
        self.arbiters: dict[str, Arbiter] = {}  # with the desk's
        self.dropped = {(protocol, reason): Dropped() for protocol in PROTOCOLS for reason in Drop}
        self.events: list[Event] = []
        self.tapped = False
        self._devices: dict[str, list[Arbiter]] = {}
        self._touched: set[str] = set()
        self._desk: Desk | None = None

    def set_arbiters(self, arbiters: dict[str, Arbiter]) -> None:
        self.arbiters, self._touched, self._devices = arbiters, set(), defaultdict(list)
        self.events = [event for event in self.events if isinstance(event, Desk)]
        for arbiter in arbiters.values():
            self._devices[self.device_of(arbiter)].append(arbiter)

    @staticmethod
    def device_of(arbiter: Arbiter) -> str:
        """All lanes change in one picture, and so share their frames."""
        return arbiter.output.name if arbiter.output.lane is None else "\0card"

    def size(self, device: str, protocol: Protocol) -> int:
        return sum(arbiter.patch.size(protocol) for arbiter in self._devices[device])

    def count_drop(self, protocol: Protocol, reason: Drop, sender: str, now: float) -> None:
        dropped = self.dropped[protocol, reason]
        dropped.count, dropped.sender, dropped.at = dropped.count + 1, sender, now

    def touch(self, arbiter: Arbiter) -> None:
        """Its device's frames pass through here until the events have been taken, so that none overtakes another."""
        if (device := self.device_of(arbiter)) not in self._touched:
            self._touched.add(device)
            for each in self._devices[device]:
                for canvas in each.canvases.values():
                    canvas.inbox = None

    def show(self, arbiter: Arbiter, now: float, arrived: float | None = None) -> None:
        self.touch(arbiter)
        if arbiter.output.name != DESK:
            self.events.append(Show(arbiter.output.name, arbiter.frame(now, arrived)))
        elif arbiter.state is not Signal.LIVE:
            self._desk = None
        elif (desk := Desk(*arbiter.live_channels()[:2])) != self._desk:
            self._desk = desk
            self.events.append(desk)

    def show_live(self, arbiter: Arbiter, arrived: float, now: float) -> None:
        if self.tapped and arbiter.output.name != DESK:
            self.events.append(Received(arbiter.output.name, arbiter.live_channels(), now))
        if arbiter.shows_live:
            self.show(arbiter, now, arrived)

    def take_events(self, inbox_of: Callable[[str], Inbox | None]) -> list[Event]:
        for device in self._touched if not self.tapped else ():
            fed = {each.output.name: each.plain_canvas for each in self._devices[device] if _is_fed(each)}
            if DESK not in fed and all(fed.values()):
                for name, canvas in fed.items():
                    if canvas:
                        canvas.inbox = inbox_of(name)
        events, self.events, self._touched = self.events, [], set()
        return events


def outputs_of(config: Config) -> list[Output]:
    """With the desk's, if there is one."""
    if not config.control:
        return list(config.outputs)
    model = config.outputs[0]
    channels = replace(model.segments[0], addresses=config.control.addresses, universe_size=SLOTS, input_bits=8)
    channels = replace(channels, pixels=2, input_order="W", group=1, solid=False, map=None, null_start=0, null_end=0)
    desk = replace(model, name=DESK, device=VIRTUAL, lane=None, segments=(channels,))
    return [*config.outputs, replace(desk, on_loss="hold", loss_timeout=None, merge="htp")]


def _is_fed(arbiter: Arbiter) -> bool:
    return any(inlet.parts for canvas in arbiter.canvases.values() for inlet in canvas.inlets.values())
