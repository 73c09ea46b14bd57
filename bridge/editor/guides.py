"""The light for the page's guides, and for a tap on a segment.

A guide must reach LEDs past the configured length, and each colour on the wire, whatever the config maps. So it is a
picture that goes straight to the output's writer. Beneath it the engine runs on, and knows nothing of it.
"""

import asyncio
import time
from collections.abc import Callable
from http import HTTPStatus
from typing import Annotated, NamedTuple

import msgspec
import numpy as np
from aiohttp import web
from numpy.typing import NDArray

from bridge.common.errors import UserError
from bridge.common.threads import to_its_end
from bridge.config.schema import MAX_LEDS
from bridge.model import VIRTUAL, Config, Output
from bridge.outputs.bank import Bank
from bridge.pixels.power import idle_ma
from bridge.web.routes import Access, RefusedError, Route, json_response, parse_json, read_body

SECONDS = 60.0  # after the latest request; the page repeats it while a guide is open
LIT_LEDS = 10  # by the colour guide
_BRIGHTEST, _DIMMEST = 0.25, 0.05
_TRAIL = 24 / 255  # before the brightness: for each LED, less than a dark one draws

Led = Annotated[int, msgspec.Meta(ge=1, le=MAX_LEDS)]
Picture = NDArray[np.float64]  # a row for each LED, and a column for each place on the wire


class Marker(msgspec.Struct, forbid_unknown_fields=True):
    """A marker on LED `led`; or, with `slot`, that colour of the wire's order on some LEDs from `led` on."""

    output: str
    led: Led = 1
    slot: Annotated[int, msgspec.Meta(ge=0)] | None = None

    def paint(self, output: Output) -> Picture:
        if (self.slot or 0) >= len(output.order):
            raise UserError(f"slot counts from 0, and this chip has {len(output.order)}")
        leds = max(output.leds, self.led)
        if output.max_current_ma and idle_ma(output) / output.leds * leds >= output.max_current_ma:
            raise UserError(f"{leds:,} LEDs would use up max_current_ma even when dark; raise it first")
        picture = np.zeros((leds, len(output.order)))
        if self.slot is None:
            picture[: self.led, 0] = _TRAIL
            picture[self.led - 1, :3] = 1
        else:
            picture[self.led - 1 :][:LIT_LEDS, self.slot] = 1
        return picture


class Stretch(msgspec.Struct, forbid_unknown_fields=True):
    """White on `count` LEDs from `led` on, or on all the rest."""

    output: str
    led: Led = 1
    count: Led | None = None
    seconds: Annotated[float, msgspec.Meta(gt=0, le=SECONDS)] = 5

    def paint(self, output: Output) -> Picture:
        if self.led + (self.count or 1) - 1 > output.leds:
            raise UserError(f'output "{output.name}" ends at LED {output.leds:,}')
        picture = np.zeros((output.leds, len(output.order)))
        picture[self.led - 1 :][: self.count, :3] = 1
        return picture


class _Showing(NamedTuple):
    wish: Marker | Stretch
    output: Output
    until: float
    timer: asyncio.TimerHandle


class Guide:
    """The one guide's picture that can show at a time."""

    def __init__(self, config: Callable[[], Config], bank: Callable[[], Bank]) -> None:
        self._config, self._bank = config, bank
        self._showing: _Showing | None = None
        self._drawing: asyncio.Task[None] | None = None
        self._turn = asyncio.Lock()

    @property
    def showing(self) -> tuple[str, float] | None:
        """On which output, and until when."""
        return (self._showing.output.name, self._showing.until) if self._showing else None

    async def show(self, wish: Marker | Stretch, seconds: float) -> None:
        """If it is refused, the picture before it stays."""
        async with self._turn:
            output = next((each for each in self._config().outputs if each.name == wish.output), None)
            if not output:
                raise RefusedError(HTTPStatus.NOT_FOUND, f'no output is named "{wish.output}"')
            await self._draw(wish, output, time.monotonic() + seconds)

    async def follow_reload(self) -> None:
        """The guide goes on, within the new config's limits, for as long as its LEDs are driven."""
        async with self._turn:
            if not (showing := self._showing):
                return
            output = _successor(showing.output, self._config())
            if not output:
                self.end()
            elif output != showing.output:
                try:
                    await self._draw(showing.wish, output, showing.until)
                except UserError:
                    self.end()

    def end(self, output: str | None = None) -> None:
        """With `output`, only a guide on that one."""
        if output and self._showing and self._showing.output.name != output:
            return
        if self._showing or self._drawing:
            self._forget()
            self._bank().end_guide()

    def close(self) -> None:
        """Leaves the picture for the bank's stop to blank, so that the show does not flash in between."""
        self._forget()

    def _forget(self) -> None:
        if self._drawing:
            self._drawing.cancel()
        if self._showing:
            self._showing.timer.cancel()
        self._showing = None

    async def _draw(self, wish: Marker | Stretch, output: Output, until: float) -> None:
        async def draw() -> None:
            brightness = min(_BRIGHTEST, max(_DIMMEST, *(segment.brightness for segment in output.segments)))
            await self._bank().show_guide(output.name, wish.paint(output) * brightness)
            if self._showing:
                self._showing.timer.cancel()
            timer = asyncio.get_running_loop().call_later(until - time.monotonic(), self.end)
            self._showing = _Showing(wish, output, until, timer)

        # A task of its own, so that `end` can stop a picture that is still on its way.
        drawing = self._drawing = asyncio.create_task(draw())
        await asyncio.wait([drawing])
        self._drawing = None
        if not drawing.cancelled():
            drawing.result()


def routes(guide: Guide) -> list[Route]:
    async def mark(request: web.Request) -> web.Response:
        return await show(parse_json(await read_body(request), Marker, '{"output": "roof", "led": 60}'), SECONDS)

    async def light(request: web.Request) -> web.Response:
        stretch = parse_json(await read_body(request), Stretch, '{"output": "roof", "led": 51, "count": 50}')
        return await show(stretch, stretch.seconds)

    async def show(wish: Marker | Stretch, seconds: float) -> web.Response:
        await to_its_end(guide.show(wish, seconds))
        return json_response({"done": f"showing for {seconds:g} s"})

    async def end(request: web.Request) -> web.Response:
        guide.end()
        return json_response({"done": "handed back"})

    return [
        Route("POST", "/api/guide", Access.EDIT, mark),
        Route("DELETE", "/api/guide", Access.EDIT, end),
        Route("POST", "/api/light", Access.TOKEN, light),
    ]


def _successor(old: Output, config: Config) -> Output | None:
    """The output that drives the same LEDs. A virtual strip is known by its name."""
    same = (each for each in config.outputs if each.device == old.device)
    return next((each for each in same if each.name == old.name or each.device != VIRTUAL), None)
