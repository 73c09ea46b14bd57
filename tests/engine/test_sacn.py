import pytest

from tests.support.packets import sacn, sacn_sync
from tests.support.rig import Rig, output

RED, BLUE, BLACK = [255, 0, 0], [0, 0, 255], [0, 0, 0]
A, B = b"a" * 16, b"b" * 16
TERMINATED, PREVIEW = 0x40, 0x80


def one_pixel(network=None, **keys):
    return Rig(output(sacn={"universe": 1}, **keys), network=network or {})


def test_sequence_is_per_universe():
    rig = Rig(output(pixels=2, universe_size=3, sacn={"universe": 1}))
    rig.send("sacn", sacn(1, RED, 100), sacn(2, RED, 90), sacn(1, BLUE, 101), sacn(2, BLUE, 91))
    assert rig.frames == [RED + RED, BLUE + BLUE]


@pytest.mark.parametrize(
    ("last", "new", "used", "errors"),
    [
        (100, 101, 1, 0),
        (100, 100, 0, 1),
        (100, 81, 0, 1),
        (100, 80, 1, 1),
        (255, 0, 1, 0),
        (255, 1, 1, 0),
        (2, 250, 0, 1),
    ],
)
def test_sequence_window(last, new, used, errors):
    rig = one_pixel()
    rig.send("sacn", sacn(1, RED, last), sacn(1, BLUE, new))
    assert rig.frames == [RED, BLUE][: 1 + used]
    assert rig.engine.sacn.universes[1].sequence_errors == errors


def test_a_restarted_sender_loses_one_packet():
    rig = one_pixel()
    rig.send("sacn", sacn(1, RED, 19), *(sacn(1, BLUE, n) for n in range(21)))
    assert rig.frames == [RED] + [BLUE] * 20


def test_an_old_sequence_number_is_fine_after_the_timeout():
    rig = one_pixel()
    rig.send("sacn", sacn(1, RED, 10))
    rig.wait(2.6)
    rig.send("sacn", sacn(1, BLUE, 5))
    assert rig.frames == [RED, BLUE]


def test_higher_priority_is_steady_and_hands_back_on_termination():
    rig = one_pixel()
    for n in range(5):
        rig.send("sacn", sacn(1, BLUE, n, priority=150, cid=B), sacn(1, RED, n, cid=A))
        rig.wait(0.025)
    assert rig.frames == [BLUE] * 5
    rig.send("sacn", sacn(1, [9, 9, 9], 5, priority=150, cid=B, options=TERMINATED))
    rig.wait(0.06)
    assert rig.frames[5:] == [RED]


def test_the_backup_shows_with_its_next_packet_after_a_termination():
    rig = one_pixel()
    rig.send("sacn", sacn(1, BLUE, priority=150, cid=B), sacn(1, RED, cid=A))
    rig.send("sacn", sacn(1, [], 1, cid=B, options=TERMINATED), sacn(1, RED, 1, cid=A))
    rig.wait(1)
    assert rig.frames == [BLUE, RED]


def test_the_backup_takes_over_2_5_s_after_the_master_falls_silent_with_no_blackout():
    rig = one_pixel(on_loss="blackout")
    rig.send("sacn", sacn(1, BLUE, priority=150, cid=B))
    for n in range(3):
        rig.wait(0.9)
        rig.send("sacn", sacn(1, RED, n, cid=A))
    assert rig.frames == [BLUE, RED]
    assert rig.times["strip"][1] == pytest.approx(102.7)


@pytest.mark.parametrize("terminate", [False, True])
@pytest.mark.parametrize(("on_loss", "after"), [("hold", []), ("blackout", [BLACK])])
def test_a_backup_that_vanishes_with_its_master_never_flashes(on_loss, after, terminate):
    rig = one_pixel(on_loss=on_loss)
    rig.send("sacn", sacn(1, BLUE, priority=150, cid=B))
    rig.wait(0.02)
    rig.send("sacn", sacn(1, RED, cid=A))
    for cid in (B, A) if terminate else ():
        rig.send("sacn", sacn(1, [], 1, cid=cid, options=TERMINATED))
        rig.wait(0.02)
    rig.wait(10)
    assert rig.frames == [BLUE, *after]


def test_a_change_of_priority_in_a_steady_stream_counts():
    rig = one_pixel()
    rig.send(
        "sacn", sacn(1, BLUE, cid=B, priority=120), sacn(1, RED, 0), sacn(1, RED, 1), sacn(1, RED, 2, priority=130)
    )
    assert rig.frames == [BLUE, RED]


def test_equals_merge_highest_first_until_one_expires():
    rig = one_pixel()
    rig.send("sacn", sacn(1, [200, 10, 0], cid=A), sacn(1, [100, 20], cid=B))
    assert rig.frames[-1] == [200, 20, 0]
    for n in (1, 2):
        rig.wait(1.5)
        rig.send("sacn", sacn(1, [100, 20], n, cid=B))
    assert rig.frames[-2:] == [[200, 20, 0], [100, 20, 0]]


def test_ltp_follows_the_source_that_changed_last_and_does_not_flicker():
    rig = one_pixel(merge="ltp")
    for n, (a, b) in enumerate([(RED, BLUE), (RED, BLUE), (BLACK, BLUE)]):
        for cid, colour in ((A, a), (B, b)):
            rig.send("sacn", sacn(1, colour, n, cid=cid))
            rig.wait(0.02)
    assert rig.frames == [RED, BLUE, BLUE, BLUE, BLACK, BLACK]


def test_one_cid_at_two_addresses_is_two_sources():
    rig = one_pixel()
    rig.send("sacn", sacn(1, RED, 50), sender="10.0.0.1")
    rig.send("sacn", sacn(1, BLUE, 51), sender="10.0.0.2")
    assert rig.frames[-1] == [255, 0, 255]


def test_beyond_8_sources_only_a_higher_priority_gets_in():
    rig = one_pixel()
    rig.send("sacn", *(sacn(1, [n, 0, 0], cid=bytes([n]) * 16) for n in range(1, 10)))
    assert (rig.frames[-1], rig.dropped()) == ([8, 0, 0], {("sacn", "too_many_sources"): 1})
    rig.send("sacn", sacn(1, BLUE, cid=B, priority=101))
    assert rig.frames[-1] == BLUE


def test_slot_priorities_are_not_levels():
    rig = one_pixel()
    rig.send("sacn", sacn(1, BLACK), sacn(1, [100] * 512, 1, start_code=0xDD), sacn(1, BLACK, 2))
    rig.wait(1)
    assert rig.frames == [BLACK, BLACK]


@pytest.mark.parametrize("merge", ["htp", "ltp"])
def test_slot_priorities_split_a_universe_and_expire(merge):
    rig = Rig(output(pixels=2, merge=merge, sacn={"universe": 1}))
    rig.send("sacn", sacn(1, [10] * 6, cid=A))
    rig.send("sacn", sacn(1, [200, 0, 50, 100], cid=B, start_code=0xDD), sacn(1, [5, 99, 99, 99, 99, 99], 1, cid=B))
    assert rig.frames[-1] == [5, 10, 10, 99, 10, 10]
    for n in (2, 3):
        rig.wait(1.5)
        rig.send("sacn", sacn(1, [10] * 6, n, cid=A), sacn(1, [5, 99, 99, 99, 99, 99], n, cid=B))
    assert rig.frames[-1] == [10 if merge == "htp" else 5, 99, 99, 99, 99, 99]


def test_slot_priorities_alone_keep_no_source_alive():
    rig = one_pixel(on_loss="blackout")
    rig.send("sacn", sacn(1, RED))
    for n in range(1, 4):
        rig.wait(1)
        rig.send("sacn", sacn(1, [100] * 3, n, start_code=0xDD))
    assert rig.frames == [RED, BLACK]


@pytest.mark.parametrize(("keys", "reason"), [({"options": PREVIEW}, "preview"), ({"start_code": 0xCC}, "start_code")])
def test_preview_and_other_start_codes_change_nothing(keys, reason):
    rig = one_pixel()
    rig.send("sacn", sacn(1, RED), sacn(1, [255] * 3, 1, **keys), sacn(1, [255] * 3, 2, **keys), sacn(1, RED, 3))
    assert (rig.frames, rig.dropped()) == ([RED, RED], {("sacn", reason): 2})
    assert rig.engine.sacn.universes[1].sequence_errors == 0


def test_a_cut_packet_in_a_steady_stream_is_still_dropped():
    rig = one_pixel()
    rig.send("sacn", sacn(1, RED), sacn(1, BLUE, 1)[:-1])
    assert (rig.frames, rig.dropped()) == ([RED], {("sacn", "truncated"): 1})


def test_data_is_held_only_while_sync_packets_arrive():
    rig = one_pixel()
    rig.send("sacn", sacn(1, [1] * 3, 1, sync=7))
    assert rig.frames == [[1] * 3] and rig.engine.groups() == {1, 7}
    rig.send("sacn", sacn_sync(7, 1), sacn(1, [2] * 3, 2, sync=7))
    rig.wait(1)
    assert len(rig.frames) == 1
    rig.send("sacn", sacn_sync(7, 2), sacn(1, [3] * 3, 3, sync=7))
    assert rig.frames[1:] == [[2] * 3]
    rig.wait(2.6)
    rig.send("sacn", sacn(1, [4] * 3, 4, sync=7))
    assert rig.frames[2:] == [[3] * 3, [4] * 3]


def test_sync_address_0_is_shown_despite_stray_sync_packets():
    rig = one_pixel()
    rig.send("sacn", sacn(1, RED, 0, sync=7), sacn_sync(7), sacn(1, BLUE, 1), sacn_sync(7, 1), sacn(1, RED, 2))
    assert rig.frames == [RED, BLUE, RED]


def test_sync_universe_gives_xlights_its_sync_and_leaves_other_senders_free():
    rig = one_pixel(network={"sync_universe": 999})
    assert rig.engine.groups() == {1, 999}
    rig.send("sacn", sacn(1, RED), sacn_sync(999, cid=B), sacn(1, BLUE, 1))
    assert rig.frames == [RED, BLUE]
    rig.send("sacn", sacn_sync(999), sacn(1, RED, 2))
    assert len(rig.frames) == 2
    rig.send("sacn", sacn_sync(999, 1))
    assert rig.frames[2:] == [RED]


def test_another_senders_sync_on_the_same_address_does_not_tear():
    rig = one_pixel()
    rig.send("sacn", sacn(1, RED, sync=63999), sacn_sync(63999), sacn(1, BLUE, 1, sync=63999), sacn_sync(63999, cid=B))
    assert rig.frames == [RED]


def test_a_separate_sync_master_is_obeyed():
    rig = one_pixel()
    rig.send("sacn", sacn(1, RED, sync=7), sacn_sync(7, cid=B), sacn(1, BLUE, 1, sync=7))
    assert rig.frames == [RED]
    rig.send("sacn", sacn_sync(7, 1, cid=B))
    assert rig.frames == [RED, BLUE]


def test_a_lone_new_source_shows_at_once_though_the_last_one_used_sync():
    rig = one_pixel()
    rig.send("sacn", sacn(1, RED, sync=7), sacn_sync(7), sacn(1, [], 1, options=TERMINATED), sacn(1, BLUE, cid=B))
    assert rig.frames == [RED, BLUE]


def test_a_slot_priority_above_200_counts_as_200():
    rig = one_pixel()
    for cid, priority, colour in ((A, 200, RED), (B, 255, BLUE)):
        rig.send("sacn", sacn(1, [priority] * 3, cid=cid, start_code=0xDD), sacn(1, colour, 1, cid=cid))
    assert rig.frames[-1] == [255, 0, 255]


def test_0xdd_with_its_own_counter_is_obeyed_though_that_is_just_behind_the_levels():
    rig = one_pixel()
    rig.send("sacn", sacn(1, RED, 50), *(sacn(1, [0, 0, 1], n, start_code=0xDD) for n in (40, 41)), sacn(1, RED, 51))
    assert rig.frames == [RED, BLACK] and rig.dropped() == {("sacn", "out_of_order"): 1}


def test_data_that_its_termination_overtook_starts_no_new_source():
    rig = one_pixel(on_loss="blackout")
    rig.send("sacn", sacn(1, RED, 5), sacn(1, [], 7, options=TERMINATED), sacn(1, BLUE, 6))
    rig.wait(0.1)
    assert rig.frames == [RED, BLACK]


def test_the_unfinished_frame_of_a_terminated_source_delays_nothing():
    rig = Rig(output(pixels=2, universe_size=3, sacn={"universe": 1}))
    rig.send("sacn", sacn(1, BLACK, cid=A), sacn(2, BLACK, cid=A), sacn(1, RED, cid=B))
    rig.send("sacn", sacn(1, [], 1, cid=B, options=TERMINATED))
    assert rig.engine.next_deadline() == pytest.approx(100.05)
