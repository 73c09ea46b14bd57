"""All outputs together, as the event loop sees them: started, changed by a reload, and stopped."""

import asyncio
import errno
import logging
import os
import time
from collections.abc import Mapping
from concurrent.futures import Future

from bridge import native
from bridge.boards import read_bufsiz, spi_bus
from bridge.common.errors import UserError
from bridge.engine.events import Inbox
from bridge.model import VIRTUAL, Config, Output
from bridge.outputs.devices import explain, hangs, open_device
from bridge.outputs.strip import Strip
from bridge.outputs.writer import STUCK_SECONDS, Writer
from bridge.pixels.layout import Frame

log = logging.getLogger(__name__)


class Bank:
    """The strips and writers of one config."""

    def __init__(self, strips: dict[str, Strip], writers: dict[str, Writer], devices: dict[str, str]) -> None:
        """All three are keyed by output name."""
        self.strips, self.writers, self._devices = strips, writers, devices

    @classmethod
    def empty(cls) -> "Bank":
        return cls({}, {}, {})

    def submit(self, name: str, frame: Frame) -> None:
        self.writers[name].submit(self.strips[name], frame)

    def show(self, frames: Mapping[str, Frame]) -> None:
        for name, frame in frames.items():
            self.submit(name, frame)

    def inbox(self, name: str) -> Inbox | None:
        """Takes any full-level frame of this output while this bank is current."""
        return None

    def faults(self, now: float) -> dict[str, str]:
        return {name: fault for name, writer in self.writers.items() if (fault := writer.fault(now))}

    def warnings(self, now: float) -> list[str]:
        return [warning for writer in self.writers.values() if (warning := writer.warning(now))]

    async def prepare(self, config: Config) -> "Bank":
        """The bank for a new config. It shares this one's writers where they drive the same LEDs.

        Raises UserError if a device cannot work, and this bank then runs on undisturbed.
        """
        strips, devices = await asyncio.to_thread(self._compile, config)
        writers, trials = {}, []
        for name, strip in strips.items():
            output = strip.output
            old = self._same_leds(output, devices[name])
            writer = writers[name] = Writer(strip) if old is None else self.writers[old]
            if old is None:
                trials.append(_await_device(writer.start(), output))
                continue
            if devices[name] != self._devices[old]:
                trials.append(_try_device(output))
            if output.transfer_bytes > writer.strip.output.transfer_bytes and output.device != VIRTUAL:
                trials.append(_await_device(writer.try_length(output.transfer_bytes), output))
        bank = Bank(strips, writers, devices)
        try:
            if problems := [f"{config.path}: {problem}" for problem in await asyncio.gather(*trials) if problem]:
                raise UserError(*problems)
        except BaseException:
            await bank.stop(keep=self)
            raise
        return bank

    async def stop(self, keep: "Bank | None" = None) -> None:
        """Blanks and closes every device that `keep` does not use."""
        kept = list(keep.writers.values()) if keep else []
        leaving = [writer for writer in self.writers.values() if writer not in kept]
        for problem in await asyncio.gather(*(_await_device(w.stop(), w.strip.output) for w in leaving)):
            if problem:
                log.error("could not blank the LEDs: %s", problem)

    def _same_leds(self, output: Output, device: str) -> str | None:
        """Our output that drives them. LEDs ignore chip select, so without gates any device of a bus reaches them."""
        bus = None if output.shared_bus or output.device == VIRTUAL else spi_bus(device)
        for name, ours in self._devices.items():
            old = self.strips[name].output
            ungated = bus is not None and old.device != VIRTUAL and not old.shared_bus
            if ours == device or (ungated and spi_bus(ours) == bus):
                return name
        return None

    def _compile(self, config: Config) -> tuple[dict[str, Strip], dict[str, str]]:
        """Runs in a thread, beside the show."""
        real = [output for output in config.outputs if output.device != VIRTUAL]
        if bufsiz := read_bufsiz():
            too_long = [output for output in real if output.transfer_bytes > bufsiz and not output.profile.splittable]
            if too_long:
                raise UserError(*(f"{config.path}: {explain(OSError(errno.EMSGSIZE, ''), each)}" for each in too_long))
        devices = {output.name: f"{VIRTUAL} {output.name}" for output in config.outputs}
        devices |= {output.name: os.path.realpath(output.device) for output in real}
        strips = {}
        for output in config.outputs:
            name = output.name
            if self._devices.get(name) == devices[name] and self.strips[name].output == output:
                strips[name] = self.strips[name]
                continue
            strips[name] = Strip(output)
            if native.PATH == "native" and output.device != VIRTUAL:
                _ = strips[name].recipe  # now, so that the writer need not stop for it
            if self.writers:
                time.sleep(0.001)  # lets the event loop and the writers have the GIL
        return strips, devices


async def _try_device(output: Output) -> str | None:
    """The problem with opening it, if there is one."""
    try:
        await asyncio.to_thread(lambda: open_device(output).close())
    except OSError as error:
        return explain(error, output)
    return None


async def _await_device(job: Future[None], output: Output) -> str | None:
    """The problem, if there was one."""
    patience = STUCK_SECONDS + 3 / output.max_fps + 0.5
    done, _ = await asyncio.wait([waiter := asyncio.wrap_future(job)], timeout=patience)
    if not done:
        waiter.cancel()
        return hangs(output)
    try:
        waiter.result()
    except OSError as error:
        return explain(error, output)
    return None
