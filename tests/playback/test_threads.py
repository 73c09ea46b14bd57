"""The real threads, with a disk that hangs or is full."""

import asyncio
import threading
import time

import pytest

from bridge.playback.folder import Folder
from bridge.playback.playback import Playback, PlaybackError
from tests.playback.show import STRIP, numbered
from tests.support.fseq import fseq
from tests.support.packets import sacn
from tests.support.rig import Rig


async def chunks(data):
    yield data


def run(folder, scenario, **keys):
    async def main():
        rig = Rig(STRIP, playback={"folder": str(folder)} | keys)
        rig.now = time.monotonic()
        playback = Playback(rig.config, rig.engine, lambda _: None)
        playback.apply(rig.config)
        try:
            await scenario(playback, rig)
        finally:
            playback.close()

    asyncio.run(main())


def test_a_card_that_hangs_is_named_and_holds_up_neither_live_frames_nor_the_exit(tmp_path, monkeypatch):
    released = threading.Event()
    monkeypatch.setattr("bridge.playback.playback._DISK_SECONDS", 0.05)
    monkeypatch.setattr(Folder, "read", lambda *_: released.wait(30) and 1 / 0)

    async def scenario(playback, rig):
        with pytest.raises(PlaybackError, match="has not answered"):
            await playback.play("a.fseq", loops=False)
        rig.send("sacn", sacn(1, [9, 9, 9]))
        rig.wait(0.1)
        assert rig.frames[-1] == [9, 9, 9] and "check the card" in playback.hints(time.monotonic())[0].text

    run(tmp_path, scenario, idle=["a.fseq"])
    released.set()


def test_a_full_card_refuses_uploads_and_recordings_and_loses_nothing(tmp_path, monkeypatch):
    (tmp_path / "a.fseq").write_bytes(b"older")
    monkeypatch.setattr(Folder, "free_bytes", lambda _: 2)

    async def scenario(playback, rig):
        for command in (playback.upload("a.fseq", None, chunks(fseq(numbered(1, 9)))), playback.record("a.fseq")):
            with pytest.raises(PlaybackError, match="is full"):
                await command
        assert "is full" in playback.hints(time.monotonic())[0].text
        await playback.stop()
        await playback.listing()

    run(tmp_path, scenario)
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"older"]
