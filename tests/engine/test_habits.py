"""What real senders and networks do. Each kind was first seen in a report or a recording."""

import random

import pytest

from bridge.common.hint import Mend
from bridge.hints.find import find_hints
from tests.support.packets import artdmx, ddp, sacn, sacn_discovery, sacn_sync
from tests.support.rig import DESK, Inbox, Rig, output
from tests.support.streams import PROTOCOLS, Timed, changes, later, moving, play, rig_for, seen, stream, strip

OTHER = "10.0.0.2"
DMX = [("sacn", sacn), ("artnet", artdmx)]


def bunched(protocol):
    """Wi-Fi holds broadcasts back until every second beacon."""
    packets = stream(protocol, moving(160, 2), sync=protocol != "ddp")
    if protocol == "ddp":
        packets += [Timed(n * 0.025 + 0.001, "ddp", ddp(0, b""), DESK, n, None) for n in range(160)]
    return [each._replace(at=(each.at // 0.205 + 1) * 0.205 + 0.003) if each.part is None else each for each in packets]


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_sync_that_comes_in_bunches_draws_a_hint_whose_mend_shows_every_frame(protocol):
    rig = rig_for(protocol, 2)
    play(rig, bunched(protocol))
    (hint,) = find_hints(rig.engine, rig.now)
    assert "[network] sync = false" in hint.text and hint.mend == Mend("sync", False)
    rig.reload(strip(protocol, 2), network={"sync": False})
    rig.wait(0.6)
    rig.shown.clear()
    assert not play(rig, bunched(protocol))
    assert seen(rig) == moving(160, 2)


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_switching_sync_off_frees_the_next_frame_though_one_is_held(protocol):
    rig, packets = rig_for(protocol, 2), stream(protocol, moving(4, 2), sync=True)
    play(rig, [each for each in packets if each.frame < 2 or (each.frame, each.part) == (2, 0)])
    rig.reload(strip(protocol, 2), network={"sync": False})
    play(rig, [each for each in packets if each.frame == 3 and each.part is not None])
    assert seen(rig)[-1] == (4, 4)


@pytest.mark.parametrize("protocol", PROTOCOLS)
@pytest.mark.parametrize("parts", [2, 3])
@pytest.mark.parametrize("whole_frames_first", [0, 40])
def test_universes_that_take_turns_each_show_at_their_sync(protocol, parts, whole_frames_first):
    turns = [tuple(100 + n if n % parts == part else None for part in range(parts)) for n in range(90)]
    rig, packets = rig_for(protocol, parts), stream(protocol, moving(whole_frames_first, parts) + turns, sync=True)
    play(rig, packets, until=4)
    assert len(rig.frames) == 90 + whole_frames_first
    assert rig.times["strip"][-80:] == pytest.approx([100 + (whole_frames_first + n) * 0.025 for n in range(10, 90)])


@pytest.mark.parametrize("blocks", [2, 3, 7])
@pytest.mark.parametrize("gap", [0, 0.0005, 0.002])
def test_a_push_on_every_block_tears_only_the_first_frame(blocks, gap):
    rig = rig_for("ddp", blocks)
    packets = stream("ddp", moving(40, blocks), gap=gap)
    assert not play(rig, [each._replace(data=b"\x41" + each.data[1:]) for each in packets])
    assert seen(rig)[-38:] == moving(40, blocks)[2:] and len(rig.frames) <= 41


@pytest.mark.parametrize("named", [0, 1])
def test_a_strip_waits_for_both_universes_when_only_one_names_a_sync_address(named):
    rig = rig_for("sacn", 2)
    for n in range(1, 41):
        rig.send("sacn", *(sacn(1 + part, [n] * 3, n, sync=7 * (part == named)) for part in range(2)), sacn_sync(7, n))
        rig.wait(0.025)
    assert seen(rig) == moving(40, 2)


@pytest.mark.parametrize("protocol", ["sacn", "artnet"])
@pytest.mark.parametrize("sync", [False, True])
@pytest.mark.parametrize("shared", [0, 3])
def test_a_desk_that_sends_zeros_on_one_universe_tears_nothing(protocol, sync, shared):
    rig, keys = rig_for(protocol, 4), {"cid": b"d" * 16} if protocol == "sacn" else {}
    zeros = [tuple(0 if part == shared else None for part in range(4))] * 4
    desk = stream(protocol, zeros, interval=1, start=0.30005, sender=OTHER, **keys)
    play(rig, stream(protocol, moving(160, 4), sync=sync), desk)
    assert changes(seen(rig)) == moving(160, 4)


@pytest.mark.parametrize("protocol", PROTOCOLS)
@pytest.mark.parametrize("numbers", [lambda n: (0, 0), lambda n: (n + 1, n + 101), lambda n: (n + 9, n + 1)])
def test_two_programs_on_one_computer_draw_a_hint(protocol, numbers):
    rig = rig_for(protocol, 1)
    for n in range(60):
        for program, number in enumerate(numbers(n)):
            number %= 16 if protocol == "ddp" else 256
            (packet,) = stream(protocol, [(50 + 100 * program,)], counter=lambda *_, own=number: own)
            rig.send(protocol, packet.data if protocol != "ddp" else b"\x41" + packet.data[1:], port=5000 + program)
            rig.wait(0.02)
    assert any("Two programs on 10.0.0.1" in hint for hint in rig.hints())


def send_as_program(rig, protocol, level, number, port):
    (packet,) = stream(protocol, [(level,)], counter=lambda *_: number)
    rig.send(protocol, packet.data, port=port)
    rig.wait(0.02)


@pytest.mark.parametrize("protocol", ["artnet", "sacn"])
@pytest.mark.parametrize("is_numbered", [False, True])
def test_an_idle_program_that_blinks_into_a_running_show_draws_a_hint(protocol, is_numbered):
    rig = rig_for(protocol, 1)
    for n in range(1, 200):
        send_as_program(rig, protocol, n, n * is_numbered, 5000)
        if n % 80 == 0:
            send_as_program(rig, protocol, 0, n // 80 * is_numbered, 5001)
    assert any("Two programs on 10.0.0.1" in hint for hint in rig.hints())


@pytest.mark.parametrize("protocol", ["artnet", "sacn"])
def test_two_programs_with_a_port_for_each_packet_draw_a_hint(protocol):
    rig = rig_for(protocol, 1)
    for n in range(1, 60):
        send_as_program(rig, protocol, 50, n, 5000 + n)
        send_as_program(rig, protocol, 150, n + 100, 6000 + n)
    assert any("Two programs on 10.0.0.1" in hint for hint in rig.hints())


@pytest.mark.parametrize("protocol", PROTOCOLS)
@pytest.mark.parametrize(
    "port_of", [lambda n: 5000 + n, lambda n: 5000 + n % 2, lambda n: 5000 + n // 2 % 5, lambda n: 5000 + (n % 22 == 0)]
)
def test_one_program_with_many_ports_draws_none(protocol, port_of):
    rig = rig_for(protocol, 2)
    for n, packet in enumerate(stream(protocol, [(0, 0), (255, 255)] * 30, sync=protocol == "ddp")):
        rig.wait(100 + packet.at - rig.now)
        rig.send(protocol, packet.data, port=port_of(n))
    assert not rig.hints() and len(rig.frames) == 60


@pytest.mark.parametrize("sync", [False, True])
@pytest.mark.parametrize("missing", [0, 1, 40])
def test_a_sender_that_changes_its_address_stays_one_source(missing, sync):
    rig, pictures = rig_for("sacn", 2), [(200 - n, 200 - n) for n in range(120)]
    packets = stream("sacn", pictures, sync=sync)
    moved = later([each for each in packets if each.frame >= 30 + missing], 0, sender=OTHER)
    assert not play(rig, [each for each in packets if each.frame < 30], moved)
    assert seen(rig) == pictures[:30] + pictures[30 + missing :]
    (source,) = rig.engine.sacn.universes[1].sources.values()
    assert source.address == OTHER and source.placed > 100 - missing


@pytest.mark.parametrize(("on_loss", "left"), [("hold", 200), ("blackout", 0), ("fade", 0)])
@pytest.mark.parametrize(
    ("layout", "priorities", "lost"),
    [
        ({"pixels": 2}, [0] * 6, (True, True)),
        ({"segment": [{"pixels": 1}, {"pixels": 1}]}, [100] * 3 + [0] * 3, (False, True)),
    ],
    ids=["all", "one segment"],
)
def test_on_loss_applies_where_the_only_source_gives_its_addresses_up(on_loss, left, layout, priorities, lost):
    rig = Rig(output(sacn={"universe": 1}, on_loss=on_loss, fade_seconds=0.2, **layout))
    rig.send("sacn", sacn(1, [200] * 6, 1), sacn(1, priorities, 2, start_code=0xDD))
    for n in range(3, 23):
        rig.wait(0.025)
        rig.send("sacn", sacn(1, [200 * (priority > 0) for priority in priorities], n))
    assert seen(rig)[-1] == tuple(left if each else 200 for each in lost)
    rig.send("sacn", sacn(1, [9] * 6, 23), sacn(1, [100] * 6, 24, start_code=0xDD))
    rig.wait(0.02)
    assert seen(rig)[-1] == (9, 9) and rig.engine.showing("strip") == {"live"}


@pytest.mark.parametrize("by", ["0xdd", "packet priority"])
def test_a_change_of_priority_acts_without_waiting_for_the_new_winners_levels(by):
    rig = rig_for("sacn", 1)
    rig.send("sacn", sacn(1, [1] * 3, 1, priority=150), sacn(1, [2] * 3, 1, cid=b"b" * 16))
    rig.send("sacn", sacn(1, [50] * 3, 2, start_code=0xDD) if by == "0xdd" else sacn(1, [1] * 3, 2, priority=50))
    rig.wait(0.02)
    assert changes(seen(rig)) == [(1,), (2,)]


@pytest.mark.parametrize(("on_loss", "left"), [("hold", 200), ("blackout", 0), ("fade", 0)])
@pytest.mark.parametrize(
    ("protocol", "ending", "seconds"), [("sacn", True, 0.5), ("sacn", False, 3), ("artnet", False, 10.5)]
)
def test_a_universe_that_ends_inside_a_live_segment_is_lost_alone(on_loss, left, protocol, ending, seconds):
    rig = rig_for(protocol, 2, on_loss=on_loss, fade_seconds=0.2)
    packets = stream(protocol, [(200, 200)] + [(200, None)] * round(seconds / 0.1), interval=0.1)
    play(rig, packets, [Timed(0.05, "sacn", sacn(2, [], 2, options=0x40), DESK, 0, 1)] * ending)
    assert seen(rig)[-1] == (200, left) and {first for first, _ in seen(rig)} == {200}


def test_a_console_that_dies_takes_its_idle_universes_dark_together_with_the_others():
    rig = rig_for("sacn", 2, on_loss="blackout")
    play(rig, stream("sacn", [(200, 200)] + [(200, None)] * 9, interval=0.1), until=10)
    assert changes(seen(rig)) == [(200, 200), (0, 0)]


@pytest.mark.parametrize(("protocol", "build"), DMX)
@pytest.mark.parametrize("silent_for", range(236, 258, 3))
def test_nothing_is_late_after_seconds_of_silence(protocol, build, silent_for):
    rig = rig_for(protocol, 3)
    rig.send(protocol, *(build(3, [255] * 3, number) for number in (1, 2, 3)))
    for number in range(4, 4 + silent_for):
        rig.send(protocol, build(1 + number % 2, [9] * 3, number))
        rig.wait(0.005)
    rig.send(protocol, build(3, [0] * 3, 4 + silent_for))
    rig.wait(0.1)
    assert seen(rig)[-1] == (9, 9, 0)


@pytest.mark.parametrize(("protocol", "build"), DMX)
def test_packets_that_end_at_the_last_changed_channel_draw_no_hint(protocol, build):
    rig = Rig(output(pixels=3, **{protocol: {"universe": 1}}))
    rig.send(protocol, build(1, [7] * 512, 1), build(1, [1, 2], 2), build(1, [1, 2, 3, 4], 3))
    assert rig.frames[-1] == [1, 2, 3, 4, 7, 7, 7, 7, 7] and not rig.hints()


@pytest.mark.parametrize("offered", [{}, {"artnet": {"universe": 1}}, {"ddp": {}}])
def test_another_controllers_data_draws_no_hint_while_ours_is_live(offered):
    rig = Rig(output(sacn={"universe": 1}, **offered))
    rig.send("artnet", artdmx(7, b"abc"), sender=OTHER)
    rig.send("ddp", ddp(900, b"abc"), sender=OTHER)
    assert len(rig.hints()) == 2
    rig.send("sacn", sacn(1, b"abc"))
    assert not rig.hints()


@pytest.mark.parametrize("protocol", PROTOCOLS)
@pytest.mark.parametrize("still", [0, 1, 2])
def test_a_frame_that_leaves_universes_out_ends_with_the_last_of_the_order(protocol, still):
    pictures = [tuple(None if part == still and n % 40 else n for part in range(4)) for n in range(100)]
    rig = rig_for(protocol, 4)
    play(rig, stream(protocol, pictures))
    ends = [100 + n * 0.025 + (3 if n % 40 == 0 else 2) * 0.0001 for n in range(30, 100)]
    assert rig.times["strip"][-70:] == pytest.approx(ends, abs=1e-9)


HABITS = {
    "loss": lambda packets, chance: [each for each in packets if chance.random() > 0.01],
    "changes": lambda packets, chance: [each for each in packets if each.part != 3 or each.frame % 40 == 0],
    "backup": lambda packets, chance: packets + stream("sacn", moving(200, 8), start=0.01, priority=90, sender=OTHER),
    "merge": lambda packets, chance: packets + stream("sacn", moving(200, 8), start=0.01, cid=b"b" * 16, sender=OTHER),
    "0xdd": lambda packets, chance: (
        packets
        + [
            Timed(n + 0.01, "sacn", sacn(1 + u, [100] * 3, n, start_code=0xDD), DESK, 0, u)
            for n in range(5)
            for u in range(8)
        ]
    ),
}


@pytest.mark.parametrize("habit", HABITS)
@pytest.mark.parametrize("sync", [False, True])
def test_no_habit_keeps_packets_from_the_table_or_frames_from_the_inbox(habit, sync):
    rig, inbox = rig_for("sacn", 8), Inbox([])
    rig.engine.inbox_of = lambda _: inbox
    play(rig, HABITS[habit](stream("sacn", moving(200, 8), sync=sync), random.Random(1)))
    universes = rig.engine.universes.values()
    placed = sum(source.placed for universe in universes for source in universe.sources.values())
    assert placed > 0.96 * sum(universe.packets for universe in universes)
    assert inbox.commits >= 195 and len(rig.frames) <= 4 and inbox.frames[-1][0] == 200


def test_a_survey_joins_the_low_universes_and_those_that_sources_announce_until_nobody_looks():
    rig = rig_for("sacn", 1)
    rig.send("sacn", sacn_discovery([700]))
    assert rig.engine.groups() == {1}
    rig.engine.survey(rig.now)
    rig.send("sacn", sacn_discovery([5, 900, 64000]), sacn_discovery([])[:-3], sacn_discovery([901]) + b"\1")
    assert rig.engine.groups() == {*range(1, 65), 900, 901, 64214}
    rig.send("sacn", sacn_discovery(range(1000, 1512)))
    assert len(rig.engine.groups()) == 65 + 256
    rig.events.clear()
    rig.wait(20)
    assert rig.engine.groups() == {1} and rig.events


@pytest.mark.parametrize(
    ("table", "protocol", "packets", "mend"),
    [
        (strip("artnet", 2), "artnet", [artdmx(u, b"abc") for u in (2, 3)], Mend("artnet", 1)),
        (strip("artnet", 2), "artnet", [artdmx(u, b"abc") for u in (0, 1)], Mend("artnet", -1)),
        (output(ddp={"offset": 30}), "ddp", [ddp(3000, b"abc")], Mend("ddp", 2970)),
        (output(pixels=200, sacn={"universe": 1}), "sacn", [sacn(1, [9] * 512)], Mend("universe_size", 512, "sacn")),
    ],
)
def test_a_hint_carries_the_edit_that_would_mend_it(table, protocol, packets, mend):
    rig = Rig(table)
    rig.send(protocol, *packets)
    assert [hint.mend for hint in find_hints(rig.engine, rig.now)] == [mend]


def test_the_advice_on_a_ddp_offset_fits_an_fpp():
    rig = Rig(output(ddp={}))
    rig.send("ddp", ddp(3000, b"abc"))
    (hint,) = find_hints(rig.engine, rig.now, fpps={DESK})
    assert '"DDP - One Based"' in hint.text and "xLights" not in hint.text
