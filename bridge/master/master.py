"""Runs the master on the event loop: hears the hand, the clock and the desk, and tells the writers and playback."""

import asyncio
import time
from collections.abc import Callable
from math import inf
from typing import Literal, Protocol

from bridge.common.hint import Hint
from bridge.common.threads import in_thread
from bridge.engine.events import Desk
from bridge.engine.show.ownership import TIMEOUTS
from bridge.master import clock
from bridge.master.settings import Key, Settings, Show
from bridge.master.store import Store, state_path
from bridge.master.timetable import Timetable
from bridge.model import VALUES_PER_LOOK, Config

FADE_SECONDS = 0.5

_TICK_SECONDS = 0.25  # the clock can be set at any moment, so no timer is aimed at a change
_CLOCK_CHECK_SECONDS = 5.0

DeskState = Literal["waiting", "live", "lost", "released"]


class Player(Protocol):
    """What the master needs of playback."""

    def set_look(self, name: str | None) -> None: ...

    def set_scheduled(self, play: tuple[str, ...] | None, colour: tuple[int, int, int] | None) -> None: ...


class Master:
    """Call `load`, start the writers at `level`, and then `apply` each config. No method blocks."""

    def __init__(
        self,
        config: Config,
        player: Player,
        glide: Callable[[float, float], None],
        desk_heard: Callable[[], float],
    ) -> None:
        """`glide` takes all light to a level in so many seconds. `desk_heard` is on time.monotonic()."""
        self.config = config
        self.settings = Settings(Timetable((), None), {})
        self.store = Store(state_path(config.path))
        self.desk: Desk | None = None  # its values, while they count
        self.clock_synchronised: bool | None = None
        self._player, self._glide, self._desk_heard = player, glide, desk_heard
        self._level, self._show = 1.0, Show()  # as last passed on, like the next
        self._look: str | None = None
        self._glides_until = self._falls_until = self._clock_checked = -inf
        self._waits_for_look = False
        self._timer: asyncio.TimerHandle | None = None

    @property
    def running(self) -> bool:
        return self._timer is not None

    @property
    def level(self) -> float:
        """What all light is multiplied by, once any fade is over."""
        return self.settings.level * (self.dimmer / 255)

    @property
    def dimmer(self) -> int:
        """The desk's, which is full while its values do not count."""
        return self.desk.dimmer if self.desk else 255

    @property
    def look_number(self) -> int:
        """From 1. It is 0 for none, and may be beyond the config's looks."""
        return self.desk.look // VALUES_PER_LOOK if self.desk else 0

    @property
    def look(self) -> str | None:
        looks = self.config.control.looks if self.config.control else ()
        return looks[self.look_number - 1] if 0 < self.look_number <= len(looks) else None

    def desk_state(self, now: float) -> DeskState | None:
        if not self.config.control:
            return None
        if not self.desk:
            return "waiting" if self._desk_heard() == -inf else "released"
        patience = max(TIMEOUTS[protocol] for protocol in self.config.control.addresses)
        return "live" if now - self._desk_heard() < patience else "lost"

    async def load(self) -> None:
        self.settings = Settings(await self.prepare(self.config), await self.store.load())
        self.settings.advance(time.time())
        self._level = self.level

    async def prepare(self, config: Config) -> Timetable:
        """In a thread, since the sun's library may have to be loaded."""
        return await in_thread(Timetable, config.schedule, config.place)

    def apply(self, config: Config, timetable: Timetable) -> None:
        self.config = config
        self.settings.follow(timetable)
        if not config.control:
            self.desk = None
        self.tick()

    def tick(self) -> None:
        """Looks at the clock, now and from now on."""
        self.stop()
        self._timer = asyncio.get_running_loop().call_later(_TICK_SECONDS, self.tick)
        if time.monotonic() - self._clock_checked >= _CLOCK_CHECK_SECONDS:
            self._clock_checked, self.clock_synchronised = time.monotonic(), clock.is_synchronised()
            time.tzset()  # the board's time zone may have been changed
        self.settings.advance(time.time())
        self._act(FADE_SECONDS)

    async def close(self) -> None:
        """Saves what is still due."""
        self.stop()
        await self.store.close()

    def stop(self) -> None:
        """From here on the writers and playback are left alone."""
        if self._timer:
            self._timer.cancel()
        self._timer = None

    def set_by_hand(self, values: dict[Key, float], address: str) -> None:
        for key, value in values.items():
            self.settings.set_by_hand(key, value, address, time.time())
        self._act(FADE_SECONDS)

    def resume(self) -> None:
        self.settings.resume()
        self._act(FADE_SECONDS)

    def on_desk(self, desk: Desk) -> None:
        """A desk makes its own fades, so its dimmer acts at once."""
        self.desk = desk if self.config.control else None
        self._act(0)

    def release_desk(self) -> None:
        """Until its channels change, or it returns after a loss."""
        self.desk = None
        self._act(FADE_SECONDS)

    def hints(self) -> list[Hint]:
        store, hints = self.store, []
        if store.unread:
            text = (
                f"{store.path} {store.unread}, so the master has forgotten how it was set by hand; "
                "set it again, which writes the file anew"
            )
            hints.append(Hint(("master", "unread"), text))
        if store.unsaved:
            text = (
                f"{store.path} cannot be written ({store.unsaved}), so the master will forget its setting at a "
                "restart; check that the disk has room, and that the service may write in that folder"
            )
            hints.append(Hint(("master", "unsaved"), text))
        hints += clock.doubts(self.settings.timetable, self.settings.now, self.clock_synchronised)
        if self.desk and self.look_number and not self.look and self.config.control and self.config.control.looks:
            last = (len(self.config.control.looks) + 1) * VALUES_PER_LOOK - 1
            text = f"the desk's look channel is at {self.desk.look}, which is no look; those of [control] end at {last}"
            hints.append(Hint(("desk", "no-look"), text, harmless=True))
        return hints

    def _act(self, seconds: float) -> None:
        self.store.save(self.settings.hand)
        if not self.running or self._waits_for_look:
            return
        now = time.monotonic()
        if self.look != self._look:
            self._look = self.look
            self._player.set_look(self.look)
            if self.level > self._level:
                # The new picture reaches the writers at the end of this step. The old one must not flare up first.
                self._waits_for_look = True
                asyncio.get_running_loop().call_soon(self._after_look, seconds)
                return
        if self.level != self._level:
            # A fade that is under way keeps its end, or a touch of the desk would make it jump.
            self._glides_until = max(self._glides_until, now + seconds)
            if self.level < self._level or now < self._falls_until:
                self._falls_until = self._glides_until
            self._level = self.level
            self._glide(self._level, self._glides_until - now)
        # The light falls before the show changes, or a show that is meant to be dim would begin with a flash.
        if self.settings.show() != self._show and now >= self._falls_until:
            self._show = self.settings.show()
            self._player.set_scheduled(*self._show)

    def _after_look(self, seconds: float) -> None:
        self._waits_for_look = False
        self._act(seconds)
