"""A real FPP master's packets, replayed at their times. captures/README.md has the expected values."""

import functools
import itertools
import socket
import struct
from pathlib import Path

import pytest

from bridge.protocols import Drop, DropError, multisync
from tests.playback.show import BLACK, MASTER, Show, numbered
from tests.support.fseq import OPEN, START, SYNC, ping, sync
from tests.support.packets import ddp, sacn
from tests.support.rig import output

STEP = 0.025
A, B, C = numbered(1, 2800), numbered(2, 80), numbered(3, 80)


def captured(name):
    """Each packet's time from the first, its sender and its data."""
    data, at, packets = Path(__file__).with_name("captures").joinpath(f"multisync-{name}.pcap").read_bytes(), 24, []
    while at < len(data):
        seconds, microseconds, length, _ = struct.unpack_from("<IIII", data, at)
        frame, at = data[at + 16 : at + 16 + length], at + 16 + length
        packets.append((seconds + microseconds / 1e6, socket.inet_ntoa(frame[26:30]), frame[42:]))
    return [(time - packets[0][0], sender, packet) for time, sender, packet in packets]


@pytest.fixture
def show(tmp_path):
    return Show(tmp_path, files={"a.fseq": A, "b.fseq": B, "c.fseq": C}, multisync=True)


def replay(show, name):
    """Each change of the picture, with its time."""
    began = show.now
    for at, sender, packet in captured(name):
        show.at(began + at, functools.partial(show.hear, packet, sender=sender))
    show.wait(10)
    timed = zip(show.frames, show.times, strict=True)
    return [(frame, next(same)[1] - began) for frame, same in itertools.groupby(timed, lambda each: each[0])]


def test_each_song_of_a_playlist_keeps_time_from_its_first_sync(show):
    *lit, (last, dark_at) = replay(show, "playlist")
    assert last == BLACK and dark_at == pytest.approx(6.09, abs=0.01)
    songs = [list(song) for _, song in itertools.groupby(lit, lambda each: each[0][0])]
    for song, frames, first_sync in zip(songs, (B, C, B), (0.052, 2.077, 4.105), strict=True):
        assert len(song) >= 78 and [frame for frame, _ in song] == frames[1 : len(song) + 1]
        first, *errors = (at - first_sync - frame[2] * STEP for frame, at in song)
        assert 0 <= first < STEP / 2 and max(map(abs, errors)) < 0.006  # the master itself slips by 5 ms


def test_a_resume_flashes_nothing_of_the_beginning(show):
    shown = replay(show, "pause-resume")
    assert [frame for frame, _ in shown] == [*A[1:119], BLACK, *A[121:198], BLACK]
    assert [at for frame, at in shown if frame in (BLACK, A[121])] == pytest.approx([3.008, 5.087, 7.019], abs=0.005)


def test_a_seek_flashes_nothing_and_the_end_of_a_freeze_is_followed_at_once(show):
    shown = replay(show, "seek-freeze")
    before, after = ([frame for frame, at in shown if (at > 5.08) == is_after] for is_after in (False, True))
    assert before == A[1201 : 1201 + len(before)] and after[-77:] == [*A[1282:1358], BLACK] and A[1281] in after[:2]


@pytest.mark.parametrize("step", [20, 50, 100])
@pytest.mark.parametrize("lost", [None, OPEN, START, SYNC])
@pytest.mark.parametrize("place", [3, 200])
def test_a_seek_flashes_nothing_at_any_step_whichever_packet_is_lost(show, step, lost, place):
    show.store("a.fseq", A[:400], step=step)
    show.hear(sync(OPEN, "b.fseq"))
    for action, pause in ((OPEN, 0.001), (START, 0.05), (SYNC, step / 1000 + 0.004)):
        show.hear(*[sync(action, "a.fseq")] * (action != lost))
        show.wait(pause)
    show.hear(sync(SYNC, "a.fseq", place, place * step / 1000))
    show.wait(0.01)
    assert show.frames == [A[place]]


def test_a_start_that_no_sync_follows_plays_all_the_same(show):
    show.hear(sync(OPEN, "b.fseq"), sync(START, "b.fseq"))
    show.wait(0.99)
    assert show.frames[-20:] == B[20:40]


def test_a_master_that_opens_nothing_is_followed_from_its_start_or_from_where_it_says_next(show):
    show.hear(sync(START, "b.fseq"))
    show.wait(0.99)
    show.hear(sync(START, "a.fseq"))
    show.wait(0.004)
    show.hear(sync(SYNC, "a.fseq", 200, 5.0))
    show.wait(0.01)
    assert show.frames == [*B[:40], A[200]]


def test_pings_tell_a_master_from_a_remote_and_its_answer_to_a_discover_brings_the_hint(show):
    packets = captured("ping")
    pings = {sender: multisync.parse(packet) for _, sender, packet in packets}
    assert {sender: (each.host, each.sends_sync, each.is_fpp) for sender, each in pings.items()} == {
        "10.77.0.1": ("fppmaster", True, True),
        "10.77.0.2": ("porch", False, False),
        "10.77.0.4": ("fppremote", False, True),
    }
    _, master, answer = packets[-1]
    show.hear(answer, sender=master)
    show.wait(4)
    assert '"fppmaster" at 10.77.0.1 pings, but has sent no sync' in show.hints() and "FPP 10" in show.hints()
    assert show.deck.follower.fpps == {master}


def test_our_discover_has_the_form_of_fpps_own():
    theirs = next(packet for _, sender, packet in captured("ping") if sender == "10.77.0.4" and packet[8])
    ours = multisync.build_ping("10.77.0.4", "fppremote", "10.0", "0-2", discover=True)
    assert len(ours) == len(theirs) and ours[:9] + ours[10:84] == theirs[:9] + theirs[10:84]  # but for the maker's id


def test_a_command_is_not_carried_out():
    with pytest.raises(DropError) as caught:
        multisync.parse(captured("command")[0][2])
    assert caught.value.reason == Drop.UNSUPPORTED


@pytest.mark.parametrize("mode", [2, 6])
@pytest.mark.parametrize("data", [("ddp", ddp(0, [9] * 3)), ("ddp", ddp(9000, [9] * 3)), ("sacn", sacn(1, [9] * 3))])
def test_a_player_that_sends_live_data_is_not_told_to_send_sync(tmp_path, mode, data):
    show = Show(tmp_path, output(ddp={}, sacn={"universe": 1}), multisync=True)
    show.hear(ping(mode=mode))
    show.wait(4)
    assert "has sent no sync" in show.hints()
    show.rig.send(*data, sender=MASTER)
    show.wait(0.5)
    assert not show.hints()
    show.wait(600)
    assert not show.hints()
