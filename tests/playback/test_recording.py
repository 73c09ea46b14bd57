import itertools
import random

import pytest

from bridge.playback import folder, recording
from bridge.playback.recorder import Recorder
from tests.playback.show import STRIP, Show, numbered
from tests.support.fseq import read_plain
from tests.support.rig import output

FRAMES = numbered(1, 400)


def recorded(times, stop_after=0.0):
    """The step, and for each step the number of the frame that it shows."""
    recorder, held = Recorder({"a": b""}), []
    for number, at in enumerate(times):
        recorder.hear("a", number.to_bytes(2), at)
        held += recorder.take(at) if number % 50 == 0 else []
    held += recorder.finish(times[-1] + stop_after)
    return recorder.step_ms, [int.from_bytes(buffers["a"]) for buffers, steps in held for _ in range(steps)]


@pytest.mark.parametrize(("fps", "step"), [(10, 100), (20, 50), (30, 33), (40, 25), (44, 22), (50, 20), (60, 16)])
def test_a_jittery_sender_loses_no_frame_and_keeps_its_times(fps, step):
    chance = random.Random(fps)
    found, shown = recorded([100 + number / fps + chance.random() * 0.004 for number in range(2000)])
    assert found == step and [number for number, _ in itertools.groupby(shown)] == list(range(2000))
    assert max(abs(place * step / 1000 - number / fps) for place, number in enumerate(shown)) < 2 * step / 1000
    assert len(shown) == 2000 or step * fps != 1000


def test_frames_that_bunch_after_a_stall_are_all_kept():
    times = [number * 0.025 for number in range(200)]
    times[120:126] = [times[126]] * 6
    assert recorded(times) == (25, list(range(200)))


def test_a_console_that_sends_only_changes_keeps_its_times():
    step, shown = recorded([0, 2, 2.2, 2.4, 2.42, 2.44, 3], stop_after=0.5)
    assert step == 20 and [shown.count(number) for number in range(7)] == [100, 10, 10, 1, 1, 28, 25]


def start(show, name="take.fseq"):
    show.deck.record(name, show.now)
    show.tick()


def send(show, frames):
    for frame in frames:
        if show.deck.recording:
            show.deck.recording.hear("strip", bytes([*frame, 0]), show.now)
        show.wait(0.025)


def stop(show):
    saving = show.deck.stop(show.now)
    show.wait(0.1)
    return saving.result(0)


def frames_in(path):
    return [list(frame) for frame in read_plain(path.read_bytes())[2]]


def test_a_recording_plays_back_as_it_was_sent(tmp_path):
    show = Show(tmp_path)
    start(show)
    show.wait(5)
    assert "waits for its first live frame" in show.hints()
    send(show, FRAMES)
    assert stop(show) == ("take.fseq", 400, 25, None)
    assert read_plain((tmp_path / "take.fseq").read_bytes()) == (25, [], list(map(bytes, FRAMES)))
    show.play("take.fseq")
    show.wait(9.99)
    assert show.frames == FRAMES and not show.hints()


def test_two_outputs_share_their_steps_and_dimmers_are_worked_in(tmp_path):
    dimmed = {"universe": 1, "channel": 2, "dimmer_channel": 1}
    wide = output(name="wide", input_bits=16, sacn=dimmed | {"universe": 2}, fseq={"channel": 1001})
    show = Show(tmp_path, output(sacn=dimmed), wide)
    start(show)
    for dimmer in (255, 51, 0):
        show.deck.recording.hear("strip", bytes([200, 100, 5, dimmer, 0]), show.now)
        show.wait(0.008)
        show.deck.recording.hear("wide", bytes([255, 255, 1, 4, 0, 0, dimmer, 0]), show.now)
        show.wait(0.042)
    stop(show)
    step, ranges, frames = read_plain((tmp_path / "take.fseq").read_bytes())
    assert (step, ranges) == (50, [(0, 3), (1000, 6)])
    assert list(map(list, frames)) == [[200, 100, 5, 255, 255, 1, 4, 0, 0], [40, 20, 1, 51, 51, 0, 52, 0, 0], [0] * 9]


def test_more_ranges_than_the_format_has_are_joined(tmp_path):
    segments = [{"pixels": 1, "ddp": {"offset": 10 * number}} for number in range(300)]
    show, levels = Show(tmp_path, output(segment=segments)), [number % 250 + 1 for number in range(900)]
    start(show)
    send(show, [levels])
    stop(show)
    show.play("take.fseq")
    show.wait(0.01)
    assert len(read_plain((tmp_path / "take.fseq").read_bytes())[1]) == 255 and show.frames == [levels]


def test_at_any_moment_the_disk_has_all_but_the_last_seconds_and_the_older_file(tmp_path):
    show = Show(tmp_path, files={"take.fseq": numbered(2, 5)})
    older = (tmp_path / "take.fseq").read_bytes()
    start(show)
    send(show, FRAMES[:125])
    for sent in range(150, 401, 25):
        send(show, FRAMES[sent - 25 : sent])
        saved = frames_in(tmp_path / "take-unfinished-1.fseq")
        assert saved == FRAMES[: len(saved)] and sent - len(saved) < 50
        assert (tmp_path / "take.fseq").read_bytes() == older
    stop(show)
    assert [path.name for path in tmp_path.iterdir()] == ["take.fseq"] and frames_in(tmp_path / "take.fseq") == FRAMES


def test_a_recording_of_nothing_says_so_and_replaces_nothing(tmp_path):
    show = Show(tmp_path, files={"take.fseq": b"older"})
    start(show)
    assert "no live frame arrived" in stop(show).problem
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"older"]


def test_a_full_card_keeps_what_fitted_and_the_older_file(tmp_path, monkeypatch):
    show = Show(tmp_path, files={"take.fseq": b"older"})
    monkeypatch.setattr(folder.Folder, "free_bytes", lambda _: 500 - sum(p.stat().st_size for p in tmp_path.iterdir()))
    start(show)
    send(show, FRAMES)
    show.wait(3600)
    saved = frames_in(tmp_path / "take-unfinished-1.fseq")
    assert len(saved) > 130 and saved == FRAMES[: len(saved)] and (tmp_path / "take.fseq").read_bytes() == b"older"
    assert 's are saved as "take-unfinished-1.fseq"' in show.hints() and "is full" in show.hints()
    assert "is full" in stop(show).problem and show.deck.stop(show.now) is None
    show.wait(61)
    assert not show.hints()


def test_a_card_that_falls_behind_ends_the_recording_before_memory_runs_out(tmp_path, monkeypatch):
    monkeypatch.setattr(recording, "MAX_WAITING_BYTES", 800)
    show = Show(tmp_path)
    start(show)
    show.disk_seconds = 20
    send(show, FRAMES)
    show.wait(60)
    assert "too slow" in show.hints() and 200 < len(frames_in(tmp_path / "take.fseq")) < 400
