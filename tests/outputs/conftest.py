"""Real writers and real descriptors in this process. Each device is a socket that keeps transfers apart."""

import asyncio
import contextlib
import errno
import os
import socket
import threading
import time
from collections import defaultdict
from pathlib import Path

import numpy as np
import pytest

from bridge import native
from bridge.outputs import lanes, spi, writer
from bridge.outputs.bank import Bank
from bridge.pixels.layout import Frame
from tests.card.fake import FakeCard
from tests.support.process import wait_for
from tests.support.rig import make_config, output

_PLUG = b"this fills the socket"


class FakeSpi:
    """One device node. `log` is shared by all, and gets (device, bytes) for each transfer."""

    def __init__(self, name, log):
        self.name, self._log = name, log
        self.opened = []  # the clock and mode of each time
        self.refusal = None  # the errno of opening it
        self.bufsiz = None
        self._flowing = threading.Event()
        self._flowing.set()

    @property
    def frames(self):
        return [data for name, data in self._log if name == self.name]

    def wait_for(self, data):
        wait_for(lambda: self.frames[-1:] == [bytes(data)])

    def open(self, speed_hz, mode):
        if self.refusal:
            raise OSError(self.refusal, os.strerror(self.refusal))
        self._near, far = socket.socketpair(type=socket.SOCK_SEQPACKET)
        if self.bufsiz:
            self._near.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, self.bufsiz // 2 + 16)
        self.opened.append((speed_hz, mode))
        self._reader = threading.Thread(target=self._read, args=[far], daemon=True)
        self._reader.start()
        return self

    def fileno(self):
        return self._near.fileno()

    def close(self):
        self._near.close()
        self._reader.join()

    def unplug(self):
        self.refusal = errno.ENOENT
        self._near.shutdown(socket.SHUT_WR)

    @contextlib.contextmanager
    def hanging(self):
        """Inside, the next transfer does not end."""
        self._flowing.clear()
        self._near.send(_PLUG)
        wait_for(lambda: self._stopped)
        with contextlib.suppress(BlockingIOError):
            while True:
                self._near.send(_PLUG, socket.MSG_DONTWAIT)
        try:
            yield
        finally:
            self._flowing.set()

    _stopped = False

    def _read(self, far):
        with far:
            while data := far.recv(100_000):
                if data != _PLUG:
                    self._log.append((self.name, data))
                    continue
                self._stopped = True
                self._flowing.wait()
                self._stopped = False


class Board:
    """A bank on fake devices, reloaded as the service does it."""

    def __init__(self):
        self.bank, self.log, self._devices = Bank.empty(), [], {}
        self._channels = defaultdict(bytes)
        self.cards = []  # one for each time that the card was opened
        self.card_refusal = lambda mode: None  # the OSError of opening it
        self.pins = None

    def __getitem__(self, name):
        return self._devices.setdefault(name, FakeSpi(name, self.log))

    @property
    def spi(self):
        return self["spidev0.0"]

    @property
    def strand(self):
        return self.bank.strands["strip"]

    def open_card(self, mode, connector):
        assert all(card.closed for card in self.cards)
        if error := self.card_refusal(mode):
            raise error
        card = FakeCard(mode, connector, paced=True)
        card.pins = self.pins
        self.cards.append(card)
        return card

    def prepare(self, *tables, **top):
        tables = [output(**{"device": "/dev/spidev0.0", "ddp": {}} | table) for table in tables]
        return asyncio.run(self.bank.prepare(make_config(*tables, **top)))

    def load(self, *tables, **top):
        old, self.bank = self.bank, self.prepare(*tables, **top)
        if old.strands:
            self.bank.show({name: self.frame(self._channels[name], name) for name in self.bank.strips})
        asyncio.run(old.stop(keep=self.bank))

    def frame(self, channels, name="strip", level=1.0, **keys):
        self._channels[name], size = bytes(channels), self.bank.strips[name].renderer.layout.size
        return Frame(bytes(channels)[: size - 1].ljust(size, b"\0"), level, time.monotonic(), **keys)

    def show(self, channels, name="strip", level=1.0, **keys):
        self.bank.show({name: self.frame(channels, name, level, **keys)})

    def guide(self, picture, name="strip"):
        asyncio.run(self.bank.show_guide(name, np.array(picture, float)))

    def wait_until_busy(self, name="strip"):
        wait_for(lambda: self.bank.strands[name].is_stuck(time.monotonic() + 100))

    def wait_until_idle(self, name="strip"):
        """A writer is still busy for a moment after its device has the frame."""
        wait_for(lambda: not self.bank.strands[name].is_stuck(time.monotonic() + 100))

    def stop(self):
        bank, self.bank = self.bank, Bank.empty()
        asyncio.run(bank.stop())


@pytest.fixture(params=["python", "native"])
def board(request, monkeypatch):
    if request.param == "native" and native.PATH != "native":
        pytest.skip("needs the native module")
    board = Board()
    monkeypatch.setattr(native, "PATH", request.param)
    monkeypatch.setattr(spi, "open_spi", lambda path, *settings: board[Path(path).name].open(*settings))
    monkeypatch.setattr(spi, "_SETTINGS", ())  # a socket has none; tests/service/test_faults.py covers them
    monkeypatch.setattr(lanes, "Card", board.open_card)
    monkeypatch.setattr(writer, "RETRY_SECONDS", 0.01)
    monkeypatch.setattr("bridge.outputs.strip.HOLD_SECONDS", 60)
    yield board
    board.stop()
