import itertools

import pytest

from tests.playback.show import BLACK, LIVE, STRIP, Show, numbered
from tests.support.fseq import fseq, zstd
from tests.support.packets import sacn
from tests.support.rig import output

A, B, C = numbered(1, 40), numbered(2, 7), numbered(3, 200)
FILES = {"a.fseq": A, "b.fseq": B, "c.fseq": C}


def test_the_idle_list_loops_in_order_with_no_black_frame_and_keeps_its_beat(tmp_path):
    show = Show(tmp_path, files=FILES, idle=list(FILES))
    show.wait(20)
    assert show.frames == ((A + B + C) * 4)[:800]
    assert all(b - a == pytest.approx(0.025, abs=1e-4) for a, b in itertools.pairwise(show.times))
    assert show.status["late_frames"]["idle"] == 0 and not show.hints()


def test_each_file_plays_at_its_own_step(tmp_path):
    show = Show(tmp_path, files={"a.fseq": A, "slow.fseq": fseq(B, step=200)}, idle=["slow.fseq", "a.fseq"])
    show.wait(2.39)
    assert show.frames == B + A


def test_a_file_of_a_thousand_frames_a_second_is_thinned_out_and_keeps_its_length(tmp_path):
    show = Show(tmp_path, files={"a.fseq": fseq(numbered(1, 500), step=1)})
    show.play("a.fseq")
    show.wait(1)
    assert 95 < len(show.frames) < 105 and show.times[-1] - show.times[0] == pytest.approx(0.5, abs=0.01)
    assert show.status["late_frames"]["manual"] == 0 and not show.hints()


def test_a_lone_picture_stays_and_is_seldom_read(tmp_path):
    show = Show(tmp_path, files={"look.fseq": [LIVE]}, idle=["look.fseq"])
    show.wait(10)
    assert show.changes == [LIVE] and show.status["frames"]["idle"] <= 10


def test_live_data_takes_over_at_once_and_hands_back_without_black(tmp_path):
    show = Show(tmp_path, files=FILES, idle=["c.fseq"])
    show.wait(1)
    began = show.now
    show.send_live(30)
    assert show.times[show.frames.index(LIVE)] - began < 0.02
    assert show.status["summary"] == ["The idle list waits at c.fseq"]
    show.wait(4)
    before, after = show.changes[: show.changes.index(LIVE)], show.changes[show.changes.index(LIVE) + 1 :]
    assert len(after) > 40 and before == C[:40] and after == C[after[0][2] :][: len(after)]
    assert 39 <= after[0][2] <= 42 and show.status["late_frames"]["idle"] == 0


def test_idle_goes_on_in_the_segment_that_no_console_drives(tmp_path):
    halves = output(segment=[{"pixels": 1, "sacn": {"universe": 1}}, {"pixels": 1, "sacn": {"universe": 2}}])
    show = Show(tmp_path, halves, files={"a.fseq": [frame * 2 for frame in A]}, idle=["a.fseq"])
    show.send_live(2, universe=2)
    assert show.changes[-20:] == [frame + LIVE for frame in A[-20:]]


def test_a_file_played_by_hand_beats_live_data_and_then_hands_back(tmp_path):
    show = Show(tmp_path, files=FILES, idle=["c.fseq"])
    show.send_live(0.5)
    show.play("a.fseq")
    show.send_live(0.5)
    assert show.status["summary"][0] == "Playing a.fseq, 0:00 of 0:01"
    show.send_live(1)
    assert show.changes[-42:] == [LIVE, *A, LIVE] and show.status["manual"] is None


def test_a_loop_plays_until_it_is_stopped_and_a_new_file_replaces_it_without_black(tmp_path):
    show = Show(tmp_path, files=FILES)
    show.play("b.fseq", loops=True)
    show.wait(0.52)
    show.play("a.fseq", loops=True)
    show.wait(1.99)
    show.deck.stop(show.now)
    show.wait(1)
    assert show.changes == [*B * 3, *A * 2, BLACK]


def test_the_mapping_the_colour_and_the_current_limit_are_those_of_live_data(tmp_path):
    keys = {"chip": "ws2812b", "pixels": 6, "zigzag": 3, "reverse": True, "gamma": 2.2, "max_current_ma": 100}
    strip, levels = output(sacn={"universe": 1}, **keys), list(range(238, 256))
    played, live, unlimited = (
        Show(tmp_path, strip, files={"a.fseq": [levels]}),
        Show(tmp_path, strip),
        Show(tmp_path, strip | {"max_current_ma": 10_000}),
    )
    played.play("a.fseq", loops=True)
    played.wait(0.1)
    for show in (live, unlimited):
        show.rig.send("sacn", sacn(1, levels))
        show.wait(0.1)
    assert played.frames[-1] == live.frames[-1] and 0 < sum(played.frames[-1]) < sum(unlimited.frames[-1]) / 2


def test_outputs_take_their_channels_from_sparse_ranges_and_dimmers_are_at_full(tmp_path):
    dimmed = output(name="a", sacn={"universe": 1, "channel": 2, "dimmer_channel": 1}, fseq={"channel": 9001})
    across = output(name="b", pixels=2, ddp={"offset": 99})
    file = fseq([[7, 8, 9, *bytes(5000), 4, 5, 6, 1, 2, 3]], packing="zlib", ranges=[(9000, 5003), (102, 3), (99, 3)])
    show = Show(tmp_path, dimmed, across, files={"a.fseq": file}, idle=["a.fseq"])
    show.wait(0.1)
    assert show.rig.shown == {"a": [[7, 8, 9]], "b": [[1, 2, 3, 4, 5, 6]]} and not show.hints()


@pytest.mark.parametrize("shift", [-1, 0, 1])
def test_a_file_that_is_one_channel_off_gives_a_warning_and_no_shifted_colours(tmp_path, shift):
    strip = output(pixels=304, ddp={}, fseq={"channel": 136_006})
    file = fseq([[255, 0, 0] * 304], ranges=[(136_005 + shift, 912)])
    show = Show(tmp_path, strip, files={"a.fseq": file}, idle=["a.fseq"])
    show.wait(1)
    assert show.changes == ([] if shift else [[255, 0, 0] * 304])
    facts = f'has channels {136_006 + shift}-{136_917 + shift}, but output "strip" needs 136006-136917'
    assert ("one channel off" in show.hints() and facts in show.hints()) if shift else not show.hints()


def test_a_file_with_too_few_channels_says_what_it_has_and_what_is_needed(tmp_path):
    near, far = output(name="near", pixels=4, ddp={}), output(name="far", ddp={"offset": 600})
    show = Show(tmp_path, near, far, files={"a.fseq": fseq([range(1, 9)], ranges=[(0, 8)])})
    show.play("a.fseq")
    show.wait(5)
    assert show.frames[0] == [*range(1, 9), 0, 0, 0, 0] and not show.rig.shown["far"]
    assert '"a.fseq" has channels 1-8, but outputs "near", "far" need 1-12, 601-603' in show.hints()


def test_missing_and_bad_files_are_named_and_skipped_until_they_are_mended(tmp_path):
    idle = ["gone.fseq", "a.fseq", "cut.fseq", "../a.fseq", "far.fseq"]
    files = {"a.fseq": A, "cut.fseq": fseq(B)[:-1], "far.fseq": fseq(B, ranges=[(50, 3)])}
    show = Show(tmp_path, files=files, idle=idle)
    show.wait(2.99)
    assert show.frames == A * 3
    for cause in (f'"gone.fseq" is not in {tmp_path}', '"cut.fseq" is cut short', "not a plain file name", "51-53"):
        assert cause in show.hints()
    show.store("gone.fseq", B)
    show.wait(3)
    assert B[0] in show.frames and "gone.fseq" not in show.hints()


def test_an_idle_file_that_appears_later_is_found(tmp_path):
    show = Show(tmp_path, idle=["a.fseq"])
    show.wait(10)
    show.store("a.fseq", A)
    show.wait(3.1)
    assert show.frames[:40] == A and not show.hints()


def test_a_file_that_is_corrupt_in_the_middle_gives_way_to_the_next_and_stays_named(tmp_path):
    lying = fseq(C, packing="zstd", pack=lambda data: zstd(data + b"!" * (data[2] == 150)))
    show = Show(tmp_path, files={"c.fseq": lying, "b.fseq": B}, idle=["c.fseq", "b.fseq"])
    show.wait(5)
    assert BLACK not in show.frames and B[-1] in show.frames and show.frames[-1] in C[:100]
    assert "frame 150 unpacks to more than it states" in show.hints()


def test_a_replaced_file_plays_to_its_end_and_a_deleted_one_stops(tmp_path):
    show = Show(tmp_path, files=FILES, idle=["a.fseq"])
    show.wait(0.5)
    show.store("a.fseq", C)
    show.deck.file_changed("a.fseq")
    show.wait(1)
    (tmp_path / "a.fseq").unlink()
    show.deck.file_changed("a.fseq", deleted=True)
    show.wait(1)
    assert show.changes == [*A, *C[:20], BLACK]


def test_a_reload_in_mid_play_loses_no_frame(tmp_path):
    show = Show(tmp_path, files=FILES, idle=["a.fseq"])
    show.wait(0.51)
    show.reload(STRIP | {"sacn": {"universe": 5}}, idle=["c.fseq", "a.fseq", "b.fseq"])
    show.wait(0.76)
    assert show.changes == A + B + C[:4]
    show.reload(idle=["b.fseq"])
    show.wait(0.17)
    show.reload()
    assert show.changes[51:] == [*B, BLACK]


def test_a_reload_that_changes_the_channels_goes_on_from_the_same_place(tmp_path):
    show = Show(tmp_path, files={"a.fseq": [a + c for a, c in zip(A, C, strict=False)]})
    show.play("a.fseq")
    show.wait(0.51)
    show.reload(STRIP | {"pixels": 2, "reverse": True})
    show.wait(0.48)
    assert show.changes[-19:] == [c + a for a, c in zip(A[21:], C[21:], strict=False)]
    assert show.status["late_frames"]["manual"] == 0


def test_a_reload_that_adds_an_output_does_not_blink_the_others(tmp_path):
    show = Show(tmp_path, files={"a.fseq": [a + c for a, c in zip(A, C, strict=False)]}, idle=["a.fseq"])
    show.wait(0.51)
    show.reload(STRIP, output(name="new", sacn={"universe": 2}), idle=["a.fseq"])
    show.wait(0.48)
    assert show.changes == A and show.rig.shown["new"][-20:] == C[20:40]


def test_a_loop_whose_file_is_gone_says_so_and_can_be_stopped(tmp_path):
    show = Show(tmp_path, files=FILES)
    show.play("b.fseq", loops=True)
    show.wait(0.1)
    (tmp_path / "b.fseq").unlink()
    show.wait(100)
    assert (
        show.status["summary"] == ["Playing b.fseq in a loop, but no output shows it"] and "is not in" in show.hints()
    )
    show.deck.stop(show.now)
    show.wait(61)
    assert not show.status["summary"] and not show.hints()


def test_a_card_that_stalls_for_two_seconds_costs_no_frame(tmp_path):
    show = Show(tmp_path, files=FILES, idle=["c.fseq"])
    show.wait(0.5)
    show.disk_seconds = 2
    show.wait(0.3)
    show.disk_seconds = 0.002
    show.wait(4.2)
    assert show.frames == C and not show.hints()


def test_a_card_that_is_too_slow_is_named_and_delays_no_live_frame(tmp_path):
    show = Show(tmp_path, files={"a.fseq": numbered(1, 1000)}, idle=["a.fseq"])
    show.disk_seconds = 0.6
    show.wait(10)
    assert show.status["late_frames"]["idle"] > 100 and show.frames[-1][1:] > [1, 80]
    assert '"a.fseq" cannot be read as fast as it plays' in show.hints()
    show.disk_seconds = 3600
    show.send_live(0.05)
    assert show.frames[-1] == LIVE
