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
        step, taken = recorder.step_ms, recorder.take(at) if number % 10 == 0 else []
        held = extended(held, step, recorder.step_ms, taken)
    step, rest = recorder.step_ms, recorder.finish(times[-1] + stop_after)
    return recorder.step_ms, extended(held, step, recorder.step_ms, rest)


def extended(numbers, former_step, step, pictures):
    if numbers and step != former_step:
        numbers = [numbers[ms // former_step] for ms in range(0, len(numbers) * former_step, step)]
    return numbers + [int.from_bytes(buffers["a"]) for buffers, steps in pictures for _ in range(steps)]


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


@pytest.mark.parametrize("jitter", [0, 0.003])
@pytest.mark.parametrize(
    "gaps", [(60, 20), (100, 20), (50, 25), (40, 20), (25, 20), (25, 22.7), (25, 24.4), (100, 50, 16.7)]
)
def test_a_console_that_speeds_up_loses_no_frame_and_keeps_its_times(gaps, jitter):
    chance = random.Random(1)
    due = list(itertools.accumulate((gap / 1000 for gap in gaps for _ in range(round(6000 / gap))), initial=0))
    step, shown = recorded([at + chance.random() * jitter for at in due])
    assert gaps[-1] - 2 <= step <= gaps[-1] and sorted(set(shown)) == list(range(len(due))) and shown == sorted(shown)
    assert max(abs(shown.index(number) * step / 1000 - at) for number, at in enumerate(due)) < 0.1


@pytest.mark.parametrize("bunch", [[1e-4] * 40, [1e-4] * 28 + [0.01] * 12])
def test_a_long_stall_of_the_network_does_not_change_the_step(bunch):
    times = [number * 0.025 for number in range(400)]
    times[120:160] = [times[160] - sum(bunch[number:]) for number in range(40)]
    step, shown = recorded(times)
    assert step == 25 and shown[-200:] == list(range(200, 400)) and len(shown) < 405


def send(show, frames):
    for frame in frames:
        if show.deck.recording:
            show.deck.recording.hear("strip", bytes([*frame, 0]), show.now)
        show.wait(0.025)


def frames_in(path):
    return [list(frame) for frame in read_plain(path.read_bytes())[2]]


def test_a_recording_plays_back_as_it_was_sent(tmp_path):
    show = Show(tmp_path)
    show.record("take.fseq")
    show.wait(5)
    assert "waits for its first live frame" in show.hints()
    send(show, FRAMES)
    assert show.stop() == ("take.fseq", 400, 25, None)
    assert read_plain((tmp_path / "take.fseq").read_bytes()) == (25, [], list(map(bytes, FRAMES)))
    show.play("take.fseq")
    show.wait(9.99)
    assert show.frames == FRAMES and not show.hints()


def test_two_outputs_share_their_steps_and_dimmers_are_worked_in(tmp_path):
    dimmed = {"universe": 1, "channel": 2, "dimmer_channel": 1}
    wide = output(name="wide", input_bits=16, sacn=dimmed | {"universe": 2}, fseq={"channel": 1001})
    show = Show(tmp_path, output(sacn=dimmed), wide)
    show.record("take.fseq")
    for dimmer in (255, 51, 0):
        show.deck.recording.hear("strip", bytes([200, 100, 5, dimmer, 0]), show.now)
        show.wait(0.008)
        show.deck.recording.hear("wide", bytes([255, 255, 1, 4, 0, 0, dimmer, 0]), show.now)
        show.wait(0.042)
    show.stop()
    step, ranges, frames = read_plain((tmp_path / "take.fseq").read_bytes())
    assert (step, ranges) == (50, [(0, 3), (1000, 6)])
    assert list(map(list, frames)) == [[200, 100, 5, 255, 255, 1, 4, 0, 0], [40, 20, 1, 51, 51, 0, 52, 0, 0], [0] * 9]


def test_more_ranges_than_the_format_has_are_joined(tmp_path):
    segments = [{"pixels": 1, "ddp": {"offset": 10 * number}} for number in range(300)]
    show, levels = Show(tmp_path, output(segment=segments)), [number % 250 + 1 for number in range(900)]
    show.record("take.fseq")
    send(show, [levels])
    show.stop()
    show.play("take.fseq")
    show.wait(0.01)
    assert len(read_plain((tmp_path / "take.fseq").read_bytes())[1]) == 255 and show.frames == [levels]


def test_at_any_moment_the_disk_has_all_but_the_last_seconds_and_the_older_file(tmp_path):
    show = Show(tmp_path, files={"take.fseq": numbered(2, 5)})
    older = (tmp_path / "take.fseq").read_bytes()
    show.record("take.fseq")
    send(show, FRAMES[:125])
    for sent in range(150, 401, 25):
        send(show, FRAMES[sent - 25 : sent])
        saved = frames_in(tmp_path / "take-unfinished-1.fseq")
        assert saved == FRAMES[: len(saved)] and sent - len(saved) < 50
        assert (tmp_path / "take.fseq").read_bytes() == older
    show.stop()
    assert [path.name for path in tmp_path.iterdir()] == ["take.fseq"] and frames_in(tmp_path / "take.fseq") == FRAMES


def test_a_recording_of_nothing_says_so_and_replaces_nothing(tmp_path):
    show = Show(tmp_path, files={"take.fseq": b"older"})
    show.record("take.fseq")
    assert "no live frame arrived" in show.stop().problem
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"older"]


def test_a_full_card_keeps_what_fitted_and_the_older_file(tmp_path, monkeypatch):
    show = Show(tmp_path, files={"take.fseq": b"older"})
    monkeypatch.setattr(folder.Folder, "free_bytes", lambda _: 500 - sum(p.stat().st_size for p in tmp_path.iterdir()))
    show.record("take.fseq")
    send(show, FRAMES)
    show.wait(3600)
    saved = frames_in(tmp_path / "take-unfinished-1.fseq")
    assert len(saved) > 130 and saved == FRAMES[: len(saved)] and (tmp_path / "take.fseq").read_bytes() == b"older"
    assert 's are saved as "take-unfinished-1.fseq"' in show.hints() and "is full" in show.hints()
    assert "is full" in show.stop().problem and show.deck.stop(show.now) is None
    show.wait(61)
    assert not show.hints()


def test_a_card_that_falls_behind_ends_the_recording_before_memory_runs_out(tmp_path, monkeypatch):
    monkeypatch.setattr(recording, "MAX_WAITING_BYTES", 800)
    show = Show(tmp_path)
    show.record("take.fseq")
    show.disk_seconds = 20
    send(show, FRAMES)
    show.wait(60)
    assert "too slow" in show.hints() and 200 < len(frames_in(tmp_path / "take.fseq")) < 400


def send_live(show, frames, gap):
    for frame in frames:
        show.send(frame)
        show.wait(gap)


def distinct(frames):
    return [frame for frame, _ in itertools.groupby(frames)]


def test_a_chase_and_then_a_faster_fade_are_both_in_the_file_at_their_times(tmp_path):
    show = Show(tmp_path)
    show.record("take.fseq")
    send_live(show, FRAMES[:40], 0.06)
    send_live(show, FRAMES[40:140], 0.02)
    assert show.stop() == ("take.fseq", 220, 20, None)
    assert frames_in(tmp_path / "take.fseq") == [frame for frame in FRAMES[:40] for _ in range(3)] + FRAMES[40:140]
    assert [path.name for path in tmp_path.iterdir()] == ["take.fseq"]


@pytest.mark.parametrize("fade", [1, 30, 200])
def test_a_held_look_is_on_the_disk_within_a_second_and_lasts_until_the_stop(tmp_path, fade):
    show = Show(tmp_path)
    show.record("take.fseq")
    began = show.now
    send_live(show, FRAMES[:fade], 0.02)
    show.wait(3)
    for _ in range(20):
        show.wait(0.13)
        saved = frames_in(tmp_path / "take.fseq")
        assert distinct(saved) == FRAMES[:fade] and 0 <= show.now - began - len(saved) * 0.02 < 1
    seconds = show.now - began
    assert show.stop().frames == len(frames_in(tmp_path / "take.fseq")) == round(seconds / 0.02)


@pytest.mark.parametrize("frames", [20, 200])
def test_the_end_of_the_service_keeps_both_the_older_file_and_the_recording(tmp_path, frames):
    show = Show(tmp_path, files={"take.fseq": b"older"})
    show.record("take.fseq")
    send(show, FRAMES[:frames])
    show.deck.close(show.now)
    show.wait(1)
    assert (tmp_path / "take.fseq").read_bytes() == b"older"
    assert frames_in(tmp_path / "take-unfinished-1.fseq") == FRAMES[:frames]


@pytest.mark.parametrize("frames_after", [0, 100])
@pytest.mark.parametrize("older", [{}, {"take.fseq": b"older"}])
@pytest.mark.parametrize("deed", ["removed", "renamed", "replaced", "written over"])
def test_a_file_that_is_taken_from_under_a_recording_is_not_called_saved(tmp_path, deed, older, frames_after):
    show = Show(tmp_path, files=older)
    show.record("take.fseq")
    send(show, FRAMES[:150])
    path = tmp_path / ("take-unfinished-1.fseq" if older else "take.fseq")
    {
        "removed": path.unlink,
        "renamed": lambda: path.rename(tmp_path / "other.fseq"),
        "replaced": lambda: show.store(path.name, b"mine" * 999),
        "written over": lambda: path.write_bytes(b"mine" * 999),
    }[deed]()
    left = {each.name: each.read_bytes() for each in tmp_path.iterdir()}
    send(show, FRAMES[150:][:frames_after])
    outcome = show.stop()
    assert outcome.saved_as is None and "was not saved" in outcome.problem and deed in outcome.problem
    assert {each.name: each.read_bytes() for each in tmp_path.iterdir()} == left


def test_a_recording_outlasts_reloads_and_gains_the_channels_that_they_add(tmp_path):
    late = STRIP | {"fseq": {"channel": 7}}
    show = Show(tmp_path, late)
    show.record("take.fseq")
    for number, strip in enumerate([late | {"name": "roof"}, late | {"pixels": 2}, STRIP, STRIP | {"gamma": 2}]):
        send_live(show, [frame * 2 for frame in FRAMES[number * 100 :][:100]], 0.025)
        show.reload(strip)
    assert show.stop() == ("take.fseq", 400, 25, None) and not show.hints()
    _, ranges, frames = read_plain((tmp_path / "take.fseq").read_bytes())
    dark = [0] * 3
    expected = [dark + frame + dark for frame in FRAMES[:200]] + [dark + frame * 2 for frame in FRAMES[200:300]]
    assert ranges == [(0, 3), (6, 6)] and list(map(list, frames)) == expected + [f + dark * 2 for f in FRAMES[300:]]


def test_a_recording_can_be_played_while_it_grows(tmp_path):
    show = Show(tmp_path)
    show.record("take.fseq")
    send(show, FRAMES[:250])
    show.play("take.fseq")
    send(show, FRAMES[250:])
    assert show.frames[:150] == FRAMES[:150] and not show.hints()
