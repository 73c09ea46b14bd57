"""One output's LEDs as their writer knows them: the newest frame, what they show, and their counters."""

import contextlib
from collections.abc import Iterator
from math import inf

from bridge.common.errors import UserError
from bridge.model import Output
from bridge.outputs.device import Device, Sent
from bridge.outputs.faults import hangs, switched_off
from bridge.outputs.guide import Guide, compile_guide
from bridge.outputs.mailbox import Inbox
from bridge.outputs.relay import Relay
from bridge.outputs.strip import Shown, Strip, Wire
from bridge.outputs.tally import Tally
from bridge.pixels.layout import Frame

_STUCK_SECONDS = 1.5  # beyond the time that the transfer itself needs
_CARD_REFRESHES = 40  # that the card may take to close, open in another mode, and time its flips


def patience(output: Output, transfers: int = 1) -> float:
    """The seconds after which a device that is still busy counts as hanging."""
    return _STUCK_SECONDS + (transfers if output.lane is None else _CARD_REFRESHES) / output.max_fps


class Strand:
    """It outlasts a reload that keeps its LEDs. The writer's thread changes it, and any thread may read it."""

    def __init__(self, strip: Strip, inbox: Inbox) -> None:
        self.strip, self.inbox = strip, inbox
        self.frame: Frame | None = strip.black  # None from a reload until the new strip's first frame
        self.guide: Guide | None = None
        self.device: Device | None = None
        self.error: str | None = None
        self.busy_since = inf
        self.refreshes = self.errors = self.stalls = 0
        self._ramp = strip.new_ramp()
        self._shown: Shown | None = None
        self._skipped = 0  # beside those that its present inbox counts
        self._stalled_since = inf
        self._books: tuple[Tally, Relay | None] = Tally(), None  # one value, so that no frame is counted twice

    @property
    def tally(self) -> Tally:
        own, relay = self._books
        return own + relay.tally if relay else own

    @property
    def frames(self) -> int:
        return self.tally.frames

    @property
    def latency_sum(self) -> float:
        return self.tally.latency_sum

    @property
    def latency_counts(self) -> list[int]:
        return self.tally.latency_counts

    @property
    def skipped(self) -> int:
        return self._skipped + self.inbox.skipped

    @property
    def shown(self) -> Shown | None:
        relay = self._books[1]
        return (relay and relay.shown) or self._shown

    @property
    def is_waiting(self) -> bool:
        """For a device that comes with the next boot."""
        return self.error == switched_off(self.strip.output)

    @property
    def driven(self) -> Strip:
        """The strip whose frames go out."""
        return self.guide.strip if self.guide else self.strip

    @property
    def shows_its_frames(self) -> bool:
        return self._shown is not None and self._shown.strip is self.strip and not self.guide

    @property
    def rest_seconds(self) -> float:
        """How long after a write the LEDs need another, if no frame comes."""
        rendered, dither = self._shown and self._shown.as_rendered, self.strip.renderer.dither
        if self._ramp and self._ramp.moving and not self.guide:
            return self._ramp.step_seconds
        return 1 / dither.fps if dither and rendered and rendered.dithering else self.strip.hold_seconds

    def fault(self, now: float) -> str | None:
        return hangs(self.strip.output) if self.is_stuck(now) else self.error

    def is_stuck(self, now: float) -> bool:
        relay = self._books[1]
        since = relay.busy_since if relay else self.busy_since
        if now - since < patience(self.driven.output):
            return False
        if since != self._stalled_since:
            self._stalled_since = since
            self.stalls += 1
        return True

    def switch(self, strip: Strip, inbox: Inbox) -> None:
        """The LEDs keep their picture until the new strip has a frame. A guide stays if that strip can show it."""
        if strip is self.strip:
            return
        guide = None
        if self.guide:
            with contextlib.suppress(UserError):
                guide = compile_guide(strip.output, self.guide.picture)
        self._skipped, self.inbox = self.skipped, inbox
        self.strip, self.frame, self.guide, self._ramp = strip, None, guide, strip.new_ramp()
        self._books[0].durations.clear()

    def wire(self, master: float, now: float) -> Wire | None:
        if self.guide:
            return self.guide.strip.wire(self.guide.frame)
        if not self.frame:
            return None
        if not self._ramp:
            return self.strip.wire(self.frame, master)
        rendered = self._ramp.render(self.frame, now, master)
        return Wire(self.strip.encode(rendered), Shown(self.strip, self.frame, rendered, master))

    def count(self, shown: Shown, sent: Sent, is_new: bool) -> None:
        self._shown, tally = shown, self._books[0]
        if is_new:
            tally.count(shown.frame.arrived, sent)
        if sent.seconds is not None and not self.guide:
            tally.durations.append(sent.seconds)

    def count_skip(self) -> None:
        self._skipped += 1

    @contextlib.contextmanager
    def relayed_by(self, relay: Relay) -> Iterator[None]:
        own = self._books[0]
        self._books = own, relay
        try:
            yield
        finally:
            if shown := relay.shown:
                self._shown, self.frame = shown, shown.frame
            self._books = own + relay.tally, None
