import functools
import itertools
import random

import pytest

from bridge.playback.clock import Clock
from tests.playback.show import BLACK, MASTER, Show, numbered
from tests.support.fseq import OPEN, START, STOP, SYNC, blank, ping, sync
from tests.support.packets import sacn

STEP = 0.025
A, B, IDLE = numbered(1, 400), numbered(2, 40), numbered(3, 8)


@pytest.fixture
def show(tmp_path):
    return Show(tmp_path, files={"a.fseq": A, "b.fseq": B, "idle.fseq": IDLE}, multisync=True)


def sync_frames(count, every=10):
    return [frame for frame in range(count) if frame % (4 if frame <= 32 else every) == 0]


def lead(show, name, frames, *, speed=1.0, lost=0.0, jitter=0.0, sender=MASTER):
    """Sends sync as FPP does for these frames, and returns when they are over."""
    chance, began = random.Random(7), show.now
    for frame in sync_frames(frames.stop):
        if frame in frames and (frame == frames.start or chance.random() >= lost):
            packet = sync(SYNC, name, frame, frame * STEP)
            at = began + (frame - frames.start) * STEP / speed + chance.random() * jitter
            show.at(at, functools.partial(show.hear, packet, sender=sender))
    show.wait(len(frames) * STEP / speed - 1e-3)


@pytest.mark.parametrize(("speed", "every", "seed"), [(1.01, 10, 1), (0.99, 16, 2)])
def test_an_hour_within_one_frame_with_clocks_apart_and_a_third_of_the_packets_lost(speed, every, seed):
    """The error changes in straight lines, so it is largest just before a packet or when its correction ends."""
    chance, clock, worst = random.Random(seed), Clock(0, 0), 0
    for frame in sync_frames(round(3600 / STEP), every)[1:]:
        now = frame * STEP / speed + min(0.2, chance.expovariate(1 / 0.003))
        before = clock.position(now)
        if chance.random() > 1 / 3:
            assert not clock.hear(frame * STEP, now)
        assert clock.position(now) == before
        worst = max(worst, *(abs(clock.position(at) - at * speed) for at in (now, now + 0.05, now + 0.1)))
    assert worst < STEP


@pytest.mark.parametrize("speed", [0.99, 1.01])
def test_every_frame_plays_once_and_in_step_on_bad_wifi(show, speed):
    frames = numbered(1, 2400)
    show.store("long.fseq", frames)
    show.hear(sync(OPEN, "long.fseq"))
    show.wait(0.1)
    began = show.now
    show.hear(sync(START, "long.fseq"))
    lead(show, "long.fseq", range(2400), speed=speed, lost=1 / 3, jitter=0.01)
    show.wait(0.02)
    assert show.frames == frames[1:]  # during frame 0, FPP may yet say that the song resumes elsewhere
    assert max(abs((at - began) * speed / STEP - number) for number, at in enumerate(show.times, 1)) < 1
    assert show.status["late_frames"]["multisync"] == 0


def test_a_master_that_slips_is_caught_up_with_no_frame_skipped_or_repeated(show):
    lead(show, "a.fseq", range(100))
    lead(show, "a.fseq", range(110, 400))
    assert show.frames == A
    assert all(0.02 < later - earlier < 0.03 for earlier, later in itertools.pairwise(show.times))


@pytest.mark.parametrize(
    "packet", [sync(SYNC, "a.fseq", 0, 5.0), sync(SYNC, "a.fseq", 200), sync(START, "a.fseq", 200)]
)
def test_joining_late_by_seconds_or_by_frame(show, packet):
    show.hear(packet)
    show.wait(0.09)
    assert show.frames == A[200:204]
    assert show.status["summary"] == [f"Playing a.fseq with the master {MASTER}, 0:05 of 0:10"]


def test_seconds_win_over_the_frame_of_a_master_with_another_step(show):
    show.hear(sync(START, "a.fseq"), sync(SYNC, "a.fseq", 100, 5.0))
    show.wait(0.02)
    assert show.frames == [A[200]]


def test_the_master_seeks_forwards_and_back(show):
    lead(show, "a.fseq", range(40))
    lead(show, "a.fseq", range(300, 340))
    lead(show, "a.fseq", range(100, 140))
    assert [frame for frame in show.frames if frame in A[:40] + A[300:340] + A[110:140]] == (
        A[:40] + A[300:340] + A[110:140]
    )
    assert show.status["late_frames"]["multisync"] == 0


def test_held_up_packets_and_a_second_start_do_not_rewind(show):
    lead(show, "a.fseq", range(200))
    late = [sync(SYNC, "a.fseq", frame, frame * STEP) for frame in (100, 100, 110, 120)]
    show.hear(*[sync(START, "a.fseq")] * 2)
    for packet in late:
        show.hear(packet)
    lead(show, "a.fseq", range(200, 300))
    assert show.frames == A[:300]


def test_a_stop_in_mid_song_goes_dark_and_a_late_sync_does_not_restart_it(show):
    lead(show, "a.fseq", range(100))
    show.hear(sync(STOP, "b.fseq"), sync(STOP, "a.fseq", media=True))
    assert show.status["multisync"]
    show.hear(sync(STOP, "a.fseq"), sync(SYNC, "a.fseq", 90, 2.25))
    show.wait(5)
    assert show.changes == [*A[:100], BLACK]


@pytest.mark.parametrize("name", ["a.fseq", "b.fseq"])
@pytest.mark.parametrize("between", [[STOP, START], [STOP, OPEN, None, START], [START], [STOP], []])
def test_back_to_back_files_do_not_blink_whichever_packets_are_lost(tmp_path, name, between):
    show = Show(tmp_path, files={"a.fseq": A, "b.fseq": B, "i.fseq": IDLE}, multisync=True, idle=["i.fseq"])
    lead(show, "b.fseq", range(40))
    for action in between:
        show.wait(1) if action is None else show.hear(sync(action, "b.fseq" if action == STOP else name))
    lead(show, name, range(40))
    played = show.changes[show.changes.index(B[0]) :]
    following = {"a.fseq": A, "b.fseq": B}[name][:40]
    assert played[:40] == B and len(played) >= 76 and played[40:] == following[80 - len(played) :]


def test_blank_is_dark_at_once_and_the_idle_list_waits_for_the_next_song(tmp_path):
    show = Show(tmp_path, files={"a.fseq": A, "i.fseq": IDLE}, multisync=True, idle=["i.fseq"])
    lead(show, "a.fseq", range(40))
    show.hear(blank())
    assert show.frames[-1] == BLACK
    show.wait(0.9)
    assert show.frames[-1] == BLACK
    show.wait(0.2)
    assert show.frames[-1] in IDLE


def test_when_the_master_vanishes_the_song_ends_idle_loops_and_the_next_sync_takes_over(tmp_path):
    show = Show(tmp_path, files={"a.fseq": A, "b.fseq": B, "i.fseq": IDLE}, multisync=True, idle=["i.fseq"])
    lead(show, "a.fseq", range(100))
    show.wait(12)
    played = show.changes[show.changes.index(A[0]) :]
    assert played[:400] == A and len(played) > 500 and all(frame in IDLE for frame in played[400:])
    lead(show, "b.fseq", range(20, 40))
    assert show.frames[-20:] == B[20:]


@pytest.mark.parametrize("silence", [4, 12])
def test_one_sync_is_enough_when_the_master_returns_to_the_same_song(show, silence):
    lead(show, "a.fseq", range(40))
    show.wait(silence)
    show.hear(sync(SYNC, "a.fseq", 20, 0.5))
    show.wait(0.09)
    assert show.frames[-4:] == A[20:24]


def test_live_data_wins_and_the_song_is_still_in_step_afterwards(show):
    lead(show, "a.fseq", range(40))
    show.rig.send("sacn", sacn(1, [9, 9, 9]))
    lead(show, "a.fseq", range(40, 80))
    assert show.frames[-1] == [9, 9, 9]
    lead(show, "a.fseq", range(80, 300))
    assert show.frames[-100:] == A[200:300] and BLACK not in show.frames


def test_a_missing_file_is_named_with_its_master_and_joined_once_it_is_there(show):
    lead(show, "new.fseq", range(100))
    assert MASTER in show.hints() and '"new.fseq" is not in' in show.hints() and not show.frames
    show.store("new.fseq", A)
    lead(show, "new.fseq", range(100, 300))
    assert show.frames[-100:] == A[200:300] and not show.hints()


def test_a_file_that_is_shorter_than_the_masters_is_named(show):
    lead(show, "b.fseq", range(200))
    assert show.changes == [*B, BLACK] and 'past the end of our "b.fseq"' in show.hints()


def test_a_file_made_for_this_host_is_preferred(show):
    show.store("a-porch.fseq", B)
    lead(show, "a.fseq", range(20))
    assert show.frames == B[:20]


@pytest.mark.parametrize("name", ["../a.fseq", "{}/a.fseq", "..\\a.fseq", "link.fseq", "", "\x1b[2J.fseq", "x" * 900])
def test_a_name_never_leaves_the_folder_or_steers_a_terminal(tmp_path, name):
    Show(tmp_path, files={"a.fseq": A})
    (tmp_path / "shows").mkdir()
    (tmp_path / "shows/link.fseq").symlink_to(tmp_path / "a.fseq")
    show = Show(tmp_path / "shows", multisync=True)
    lead(show, name.format(tmp_path), range(20))
    assert not show.frames and MASTER in show.hints() and show.hints().isprintable()


def test_a_second_master_waits_until_the_first_is_silent(show):
    lead(show, "a.fseq", range(40))
    show.hear(sync(START, "b.fseq"), sync(STOP, "a.fseq"), blank(), sender="10.0.0.8")
    show.wait(3)
    assert show.frames == A[:160] and f"from 10.0.0.8 is ignored while {MASTER} is followed" in show.hints()
    lead(show, "b.fseq", range(40), sender="10.0.0.8")
    assert show.frames[-40:] == B


def test_a_master_that_pings_but_never_syncs_is_explained(show):
    show.hear(ping(host=b"garage"))
    show.hear(ping(kind=0xC2, mode=8), sender="10.0.0.8")
    show.wait(5)
    assert f'"garage" at {MASTER} pings, but has sent no sync' in show.hints() and "FPP 10" in show.hints()
    assert "10.0.0.8" not in show.hints()
    show.hear(sync(START, "a.fseq"), sync(STOP, "a.fseq"))
    assert not show.hints()


def test_a_reload_keeps_the_song_unless_it_switches_multisync_off(show):
    lead(show, "a.fseq", range(40))
    show.reload(multisync=True, idle=["gone.fseq"])
    lead(show, "a.fseq", range(40, 80))
    show.reload()
    assert show.changes == [*A[:80], BLACK]
