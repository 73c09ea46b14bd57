"""The real threads, with a disk that hangs or is full, or with no thread to be had."""

import asyncio
import fcntl
import re
import threading
import time

import pytest

from bridge.playback.folder import Folder
from bridge.playback.playback import Playback, PlaybackError
from bridge.protocols import multisync
from tests.playback.show import STRIP, numbered
from tests.support.fseq import SYNC, fseq, sync, variable
from tests.support.packets import sacn
from tests.support.process import wait_for
from tests.support.rig import Rig, output


async def chunks(data):
    yield data


def run(folder, scenario, strip=STRIP, **keys):
    async def main():
        rig = Rig(strip, playback={"folder": str(folder)} | keys)
        rig.now = time.monotonic()
        playback = Playback(rig.config, rig.engine, lambda _: None)
        playback.apply(rig.config)
        try:
            await scenario(playback, rig)
        finally:
            playback.close()
            await playback.wait_closed()

    asyncio.run(main())


def test_a_card_that_hangs_is_named_and_holds_up_neither_live_frames_nor_the_exit(tmp_path, monkeypatch):
    released = threading.Event()
    monkeypatch.setattr("bridge.playback.playback._DISK_SECONDS", 0.05)
    monkeypatch.setattr(Folder, "open", lambda *_: released.wait(30) and 1 / 0)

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


def test_what_a_kill_left_of_an_upload_is_cleared_away_at_the_start_but_not_another_bridges(tmp_path):
    for name in (".pixelbridge-0badf00d-0", ".pixelbridge-600df00d-0", ".notes"):
        (tmp_path / name).touch()
    with (tmp_path / ".pixelbridge-600df00d-0").open() as in_use:
        fcntl.flock(in_use, fcntl.LOCK_EX)

        async def scenario(playback, rig):
            wait_for(lambda: len(list(tmp_path.iterdir())) < 3)
            await asyncio.sleep(0.05)
            assert sorted(path.name for path in tmp_path.iterdir()) == [".notes", ".pixelbridge-600df00d-0"]

        run(tmp_path, scenario)


@pytest.mark.parametrize("refused", ["files", "uploads", "checks", "record", "manual", "look", "multisync", "idle"])
def test_without_a_thread_only_its_own_work_is_refused_and_later_it_works(tmp_path, monkeypatch, refused):
    (tmp_path / "a.fseq").write_bytes(data := fseq(numbered(1, 9)))
    start, lacking = threading.Thread.start, {refused}

    def start_unless_refused(thread):
        if thread.name in lacking:
            raise RuntimeError("can't start new thread")
        start(thread)

    monkeypatch.setattr(threading.Thread, "start", start_unless_refused)

    async def scenario(playback, rig):
        async def failures():
            commands = [playback.upload("b.fseq", None, chunks(data)), playback.record("c.fseq")]
            results = await asyncio.gather(*commands, playback.play("a.fseq", True), return_exceptions=True)
            await playback.stop()
            return [result for result in results if isinstance(result, Exception)]

        playback.set_look("a.fseq")
        playback.hear([(multisync.parse(sync(SYNC, "a.fseq", 1)), "10.0.0.7")], time.monotonic())
        for error in (errors := await failures()):
            assert isinstance(error, PlaybackError) and "no thread can be started" in str(error)
        in_hints = any("no thread can be started" in hint.text for hint in playback.hints(time.monotonic()))
        assert len(errors) == 1 or (not errors and in_hints)
        lacking.clear()
        assert not await failures()

    run(tmp_path, scenario, idle=["a.fseq"], multisync=True)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.fseq", "b.fseq"]


def test_the_list_warns_of_a_file_that_is_too_fast_and_says_that_audio_is_not_played(tmp_path):
    """1,300 WS2811 take 1.25 us for each of their 31,200 bits, so they reach 25 frames/s at best."""
    frames, media = [bytes(3900)] * 2, variable(b"mf", b"C:\\Shows\\Audio\\Carol.mp3\0")
    (tmp_path / "fast.fseq").write_bytes(fseq(frames, step=25))
    (tmp_path / "song.fseq").write_bytes(fseq(frames, step=50, variables=media))

    async def scenario(playback, rig):
        fast, song = (await playback.listing())["files"]
        assert re.match(r'"fast.fseq" has 40 frames/s, but "strip" can show only 2[2-5]', fast["warning"])
        assert (fast["audio"], fast["note"], song["warning"], song["audio"]) == (None, None, None, "Carol.mp3")
        assert "plays no audio" in song["note"] and "master" in song["note"]

    run(tmp_path, scenario, output(chip="ws2811", pixels=1300, ddp={}))
