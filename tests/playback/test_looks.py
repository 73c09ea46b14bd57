"""A desk's looks, and what the schedule puts in the idle list's place."""

import pytest

from bridge.playback.deck import Scheduled
from bridge.playback.still import Colour
from tests.playback.show import BLACK, LIVE, STRIP, Show, numbered
from tests.support.rig import output

A, B, IDLE = numbered(1, 8), numbered(2, 200), numbered(3, 8)
FILES = {"a.fseq": A, "b.fseq": B, "idle.fseq": IDLE}
CONTROL = {"control": {"sacn": {"universe": 9}, "looks": ["a.fseq", "b.fseq"]}}
WARM = Colour(255, 147, 41)


def pick(show, name):
    show.deck.set_look(name)
    show.tick()


def schedule(show, *play, colour=None):
    show.deck.set_scheduled(Scheduled(play or None, colour) if play or colour else None)
    show.tick()


def test_a_look_shows_at_once_on_a_slow_card_loops_above_live_data_and_hands_back(tmp_path):
    show = Show(tmp_path, files=FILES, top=CONTROL)
    show.disk_seconds = 0.03
    show.send_live(0.5)
    for name, first in (("b.fseq", B[0]), ("a.fseq", A[0]), (None, LIVE), ("b.fseq", B[0])):
        pick(show, name)
        assert show.frames[-1] == first
        show.send_live(0.6)
    assert show.changes[:51] == [LIVE, *B[:25], *(A * 4)[:25]]
    assert show.status["summary"] == ["Playing b.fseq as the desk's look, 0:00 of 0:05"] and not show.hints()


def test_picking_the_same_look_again_restarts_nothing_and_a_file_played_by_hand_wins(tmp_path):
    show = Show(tmp_path, files=FILES, top=CONTROL)
    show.wait(0.1)
    for _ in range(10):
        pick(show, "b.fseq")
        show.wait(0.049)
    assert show.changes == B[:20]
    show.play("a.fseq", loops=True)
    show.wait(0.1)
    assert show.frames[-1] in A and not show.status["look"]["shown"]


def test_a_missing_look_is_named_before_it_is_picked_and_used_once_it_is_there(tmp_path):
    show = Show(tmp_path, files={"a.fseq": A}, top=CONTROL)
    show.send_live(0.1)
    assert show.hints().startswith(f'Among the desk\'s looks, "b.fseq" is not in {tmp_path}')
    pick(show, "a.fseq")
    pick(show, "b.fseq")
    assert show.frames[-2:] == [A[0], LIVE] and show.status["summary"][0].endswith("but no output shows it")
    show.store("b.fseq", B)
    show.send_live(3)
    assert show.frames[-1] in B and not show.hints()


def test_a_look_that_is_changed_by_hand_or_by_a_reload_is_ready_as_it_now_is(tmp_path):
    show = Show(tmp_path, files=FILES, top=CONTROL)
    show.wait(1)
    show.store("a.fseq", [[1, 2, 3, 4, 5, 6]])
    show.wait(3)
    show.reload(STRIP | {"fseq": {"channel": 4}})
    show.wait(0.1)
    pick(show, "a.fseq")
    assert show.frames[-1] == [4, 5, 6]


def test_the_schedule_takes_the_idle_lists_place_with_no_blink_at_a_loop_or_a_change(tmp_path):
    show = Show(tmp_path, files=FILES, idle=["idle.fseq"])
    show.disk_seconds = 0.01
    show.wait(0.1)
    for play, colour, sentence in [
        (["a.fseq"], None, "Playing a.fseq by the schedule"),
        ([], WARM, "Showing #ff9329 by the schedule"),
        (["a.fseq", "a.fseq"], None, "Playing a.fseq by the schedule"),
        ([], WARM, "Showing #ff9329 by the schedule"),
        ([], None, "Playing idle.fseq from the idle list"),
    ]:
        schedule(show, *play, colour=colour)
        show.wait(1)
        show.reload(idle=["idle.fseq"])
        assert show.frames[-1] in (A if play else [list(colour)] if colour else IDLE)
        assert show.status["summary"] == [sentence] and show.status["idle_list"] == ("idle.fseq",)
    assert BLACK not in show.frames


def test_a_scheduled_colour_gives_way_to_live_data(tmp_path):
    show = Show(tmp_path)
    schedule(show, colour=WARM)
    show.send_live(1)
    assert show.status["summary"] == ["The schedule's #ff9329 waits"]
    show.wait(5)
    schedule(show)
    assert show.changes == [list(WARM), LIVE, list(WARM), BLACK]


@pytest.mark.parametrize(
    "keys",
    [{"input_bits": 16}, {"input_order": "BGR"}, {"sacn": {"universe": 1, "channel": 2, "dimmer_channel": 1}}],
)
def test_a_colour_is_the_same_however_the_console_would_send_it(tmp_path, keys):
    show = Show(tmp_path)
    schedule(show, colour=WARM)
    show.reload(output(pixels=2, sacn={"universe": 1}) | keys)
    assert show.frames == [list(WARM), list(WARM) * 2]


def test_a_file_that_the_schedule_lacks_is_named_before_its_hour_and_once_in_it(tmp_path):
    entry = {"from": "17:00", "until": "23:00", "play": ["a.fseq", "gone.fseq"]}
    show = Show(tmp_path, files=FILES, top={"schedule": [entry]})
    show.wait(1)
    expected = f'In the schedule, "gone.fseq" is not in {tmp_path}; upload it, or check its name'
    assert show.hints() == expected
    schedule(show, *entry["play"])
    show.wait(0.99)
    assert show.hints() == expected and show.frames == A * 5
    show.store("gone.fseq", B)
    show.wait(3)
    assert not show.hints()
