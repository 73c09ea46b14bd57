"""The one durable write, the refusing threads, and what the service does when the disk or the threads give out."""

import asyncio
import errno
import json
import os
import signal
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from bridge.common.errors import ExhaustedError
from bridge.common.files import write_durably
from bridge.common.mounts import is_in_ram
from bridge.common.threads import JobThread
from bridge.editor import disk
from tests.service.bad_machine import STEPS_OF_A_SAVE, BadMachine
from tests.support.fseq import fseq
from tests.support.packets import ddp
from tests.support.process import wait_for
from tests.support.rig import output

ROOF = output(name="roof", device="spidev0.0", ddp={})


def test_a_file_is_synced_before_its_name_and_its_folder_after(tmp_path, monkeypatch):
    steps, fsync, replace = [], os.fsync, os.replace
    monkeypatch.setattr(os, "fsync", lambda fd: (steps.append(os.fstat(fd).st_ino), fsync(fd)))
    monkeypatch.setattr(os, "replace", lambda old, new: (steps.append("rename"), replace(old, new)))
    write_durably(tmp_path / "a", b"new")
    assert steps[-3:] == [(tmp_path / "a").stat().st_ino, "rename", tmp_path.stat().st_ino]


def test_a_write_keeps_links_and_modes_and_a_failed_one_changes_nothing(tmp_path, monkeypatch):
    (file := tmp_path / "a[1]").write_bytes(b"old")
    file.chmod(0o640)
    (link := tmp_path / "link").symlink_to(file)
    (tmp_path / ".a[1].draft-99999999").touch()  # of a process that is no more
    write_durably(link, b"new")
    with pytest.raises(FileExistsError):
        write_durably(file, b"other", replace=False)

    def fail(descriptor):
        raise OSError(errno.EIO, "")

    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(OSError):
        write_durably(file, b"other")
    assert sorted(tmp_path.iterdir()) == [file, link] and link.is_symlink()
    assert file.read_bytes() == b"new" and file.stat().st_mode & 0o777 == 0o640


def test_a_job_that_got_no_thread_never_runs_and_the_next_one_does(monkeypatch):
    def refuse(thread):
        raise RuntimeError("can't start new thread")

    jobs, done = JobThread("test"), []
    with monkeypatch.context() as patch, pytest.raises(ExhaustedError, match="thread"):
        patch.setattr(threading.Thread, "start", refuse)
        jobs.submit(lambda: done.append("refused")).result()
    with pytest.raises(ExhaustedError, match="memory"):
        jobs.submit(lambda: bytearray(2**62)).result()
    jobs.submit(lambda: done.append("next")).result()
    jobs.close()
    assert done == ["next"]


@pytest.mark.parametrize("stalls_before_the_rename", [True, False])
def test_a_save_that_is_refused_for_a_stalled_card_does_not_happen_later(
    tmp_path, monkeypatch, stalls_before_the_rename
):
    monkeypatch.setattr(disk, "PATIENCE_SECONDS", 0.2)
    card, renamed = threading.Event(), []

    def job(go_on):
        if stalls_before_the_rename:
            card.wait()
        go_on()
        card.wait()
        renamed.append(True)

    async def scenario():
        own = disk.Disk(tmp_path / "bridge.toml")
        asyncio.get_running_loop().call_later(0.3, card.set)
        (outcome,) = await asyncio.gather(own.commit(job), return_exceptions=True)
        monkeypatch.undo()
        await own.run(card.wait)
        return outcome

    outcome = asyncio.run(scenario())
    assert ("has not answered" in str(outcome), not renamed) == (stalls_before_the_rename,) * 2


@pytest.mark.parametrize("step", STEPS_OF_A_SAVE[1:])
def test_a_stop_blanks_and_takes_the_trim_back_while_a_save_waits_for_the_card(tmp_path, step):
    def hot(trim):
        mode = {"allow_overcurrent": True, "unverified_parameters": {"pwm_hz": 1180, "trim": trim}}
        return output(name="hot", device="spidev1.0", chip="sk6112mini-rg", ddp={}, **mode)

    with BadMachine(tmp_path / "untrimmed", hot(0)) as plain:
        plain.send("ddp", ddp(0, b"abc"))
        wait_for(lambda: len(set(plain.frames("spidev1.0"))) == 3)
        no_trim = max(plain.frames("spidev1.0"), key=len)
    with ThreadPoolExecutor() as pool, BadMachine(tmp_path, ROOF, hot(31)) as bridge:
        old = bridge.config.read_text()
        new = old.replace("pixels = 1", "pixels = 1\nreverse = true")
        bridge.send("ddp", ddp(0, b"abc"))
        bridge.wait_for_frame(b"abc")
        assert no_trim not in bridge.frames("spidev1.0")
        bridge.stall_at(step)
        save = pool.submit(bridge.ask, "PUT", "config", new)
        try:
            wait_for(bridge.is_stalled)
            bridge.process.terminate()
            bridge.wait_for_frame(bytes(3))
            wait_for(lambda: no_trim in bridge.frames("spidev1.0"))
            assert not save.done()
        finally:
            bridge.end_stall()
        assert bridge.config.read_text() in (old, new) and bridge.process.wait(15) == 0
        assert bridge.config.read_text() == {200: new, 503: old}[save.result().status]
    assert bridge.frames()[-1] == bytes(3) and "memory" not in bridge.log


def test_a_stop_blanks_while_a_reload_waits_for_the_file(tmp_path):
    with BadMachine(tmp_path, ROOF) as bridge:
        bridge.send("ddp", ddp(0, b"abc"))
        bridge.wait_for_frame(b"abc")
        text = bridge.config.read_text()
        bridge.config.unlink()
        os.mkfifo(bridge.config)
        bridge.process.send_signal(signal.SIGHUP)
        with bridge.config.open("w") as card:  # returns once the service reads
            bridge.process.terminate()
            bridge.wait_for_frame(bytes(3))
            card.write(text)
        assert bridge.process.wait(15) == 0
    assert bridge.frames()[-2:] == [b"abc", bytes(3)]


def test_without_threads_every_request_is_refused_or_served_and_all_works_once_there_are_some(tmp_path):
    (tmp_path / ".bridge.toml.new").write_text("left by a power cut")
    with BadMachine(tmp_path, ROOF) as bridge:
        assert not (tmp_path / ".bridge.toml.new").exists()
        requests = [
            ("PUT", "sequences/a.fseq", fseq([b"abc"])),
            ("POST", "play", {"file": "a.fseq"}),
            ("POST", "record", {"file": "b.fseq"}),
            ("PUT", "config", bridge.config.read_text() + "# new\n"),
            ("GET", "doctor"),
        ]
        bridge.refuse_threads(True)
        for request in requests:
            answer = bridge.ask(*request)
            assert answer.status == 503 and "thread" in json.loads(answer.body)["error"], (request, answer.body)
        assert bridge.get("/metrics")[0] in (200, 503) and bridge.ask("PUT", "master", {"brightness": 1}).status == 200
        bridge.send("ddp", ddp(0, b"xyz"))
        bridge.wait_for_frame(b"xyz")
        bridge.refuse_threads(False)
        assert [bridge.ask(*request).status for request in requests] == [200] * len(requests)


def test_health_holds_no_control_character(tmp_path):
    with BadMachine(tmp_path, ROOF | {"name": "a\x1b[2J"}) as bridge:
        (tmp_path / "spidev0.0.fail").touch()
        bridge.send("ddp", ddp(0, b"abc"))
        wait_for(lambda: bridge.get("/healthz")[0] == 503)
        assert "\x1b" not in bridge.get("/healthz")[1] + bridge.get("/metrics")[1]
        (tmp_path / "spidev0.0.fail").unlink()


OVERLAY = "20 1 0:20 / / rw shared:1 - overlay overlayroot rw,lowerdir=/ro,upperdir=/media/root-rw/overlay,workdir=/w\n"
RAM = "21 20 0:19 / /media/root-rw rw shared:2 - tmpfs tmpfs-root rw\n"


@pytest.mark.parametrize(
    ("mounts", "command_line", "expected"),
    [
        (OVERLAY + RAM, "", True),
        (OVERLAY, "quiet boot=overlay", True),
        (OVERLAY, "quiet", False),  # a container
        (OVERLAY + RAM + "22 20 8:3 / /my\\040card rw - ext4 /dev/sda3 rw\n", "overlayroot=tmpfs", False),
        ("20 1 8:2 / / rw - ext4 /dev/root rw\n", "", False),
        ("", "", False),
    ],
)
def test_a_ram_overlay_is_known(tmp_path, mounts, command_line, expected):
    (tmp_path / "proc/self").mkdir(parents=True)
    (tmp_path / "proc/self/mountinfo").write_text(mounts)
    (tmp_path / "proc/cmdline").write_text(command_line)
    assert is_in_ram(Path("/my card/bridge.toml"), tmp_path) is expected
