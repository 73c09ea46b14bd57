"""Recordings of real senders, replayed with their own timing. The values are in tests/captures/README.md."""

import bisect

import pytest

from tests.support.pcap import FOLDER, read_capture, recorded_values
from tests.support.rig import Rig, output
from tests.support.streams import changes

HARMLESS = {"unsupported", "unpatched"}


def replay(name, *outputs):
    rig, packets = Rig(*outputs), read_capture(name)
    for packet in packets:
        rig.wait(max(0, 100 + packet.at - packets[0].at - rig.now))
        rig.send(packet.protocol, packet.data, sender=packet.sender)
    assert {reason for _, reason in rig.dropped()} <= HARMLESS
    return rig


def one_segment_each(protocol, pixels):
    return output(segment=[{"pixels": count, protocol: {"universe": n}} for n, count in pixels.items()])


OLA, SACN = {1: 170, 2: 170, 3: 100}, {1: 170, 2: 170, 300: 170}
SEQUENCES = {
    "ola_artnet_broadcast.pcap": ("artnet", OLA, 40),
    "ola_artnet_poll_unicast.pcap": ("artnet", {1: 170, 2: 170}, 40),
    "ola_e131.pcap": ("sacn", OLA, 40),
    "ola_e131_draft02.pcap": ("sacn", OLA, 40),
    "sacn_multicast_terminate.pcap": ("sacn", SACN, 20),
    "sacn_multicast_sync.pcap": ("sacn", SACN, 20),
    "sacn_multicast_0xdd.pcap": ("sacn", SACN, 20),
}
QLCPLUS = {"qlcplus_artnet_broadcast.pcap": ("artnet", 0), "qlcplus_e131_multicast.pcap": ("sacn", 1)}


def test_every_recording_is_replayed():
    others = {"ledfx_ddp_1000px.pcap", "qlcplus_poll_ola_reply.pcap"}
    assert {path.name for path in FOLDER.glob("*.pcap")} == {*SEQUENCES, *QLCPLUS, *others}


@pytest.mark.parametrize("name", SEQUENCES)
def test_every_frame_arrives_whole(name):
    protocol, pixels, frames = SEQUENCES[name]

    def values(universe, frame):
        slots = recorded_values(universe, frame, 3 * pixels[universe])
        if "0xdd" in name:
            slots[255:258] = [0, 0, 0]  # priority 0: not driven
        return slots

    expected = [[value for universe in pixels for value in values(universe, frame)] for frame in range(frames)]
    assert replay(name, one_segment_each(protocol, pixels)).frames == expected


def test_ledfx():
    rig = replay("ledfx_ddp_1000px.pcap", output(pixels=1000, ddp={}))
    assert rig.frames == [recorded_values(0, frame, 3000) for frame in range(20)]


@pytest.mark.parametrize("name", QLCPLUS)
def test_qlcplus_scene_and_moving_column(name):
    protocol, first = QLCPLUS[name]
    scene = output(name="scene", pixels=340, **{protocol: {"universe": first}})
    matrix = output(name="matrix", pixels=240, universe_size=480, **{protocol: {"universe": first + 2}})
    rig = replay(name, scene, matrix)
    assert rig.shown["scene"][-1] == recorded_values(first, 0, 510) + recorded_values(first + 1, 0, 301) + [0] * 209
    columns = [
        [value for led in range(240) for value in ([255, 128, 16] if led % 20 == x else [0] * 3)] for x in range(20)
    ]
    # In its first ticks QLC+ itself still sends zeros on one universe and the picture on the other.
    started = [frame for frame, at in zip(rig.shown["matrix"], rig.times["matrix"], strict=True) if at > 100.05]
    seen = [columns.index(frame) for frame in started if any(frame)]
    assert seen == sorted(seen) and set(seen) == set(range(max(seen) + 1)) and max(seen) >= 10


def test_a_qlcplus_poll_is_a_question_and_olads_reply_is_not():
    rig = Rig(output(artnet={"universe": 0}))
    answered = [p.data[8:10] for p in read_capture("qlcplus_poll_ola_reply.pcap") if rig.send("artnet", p.data)]
    assert set(answered) == {b"\x00\x20"} and rig.frames


def replay_fpp(name):
    """The pictures that FPP sent, the ones that were shown, and how long after its last packet each was."""
    lines = (FOLDER / "fpp" / f"{name}.frames.txt").read_text().splitlines()
    sent = [tuple(map(int, line.split())) for line in lines]
    rig = replay(f"fpp/{name}.pcap", output(pixels=170 * len(sent[0]), sacn={"universe": 1}))
    rig.wait(0.1)
    packets = read_capture(f"fpp/{name}.pcap")
    times = [100 + each.at - packets[0].at for each in packets]
    delays = [at - times[bisect.bisect(times, at + 1e-9) - 1] for at in rig.times["strip"]]
    lit = [frame for frame in rig.frames if any(frame)]
    assert not any(rig.frames[-1]) and not rig.hints()
    return (
        sent,
        [tuple(256 * frame[at + 1] + frame[at + 2] for at in range(0, len(frame), 510)) for frame in lit],
        delays,
    )


@pytest.mark.parametrize("name", ["sacn-sync", "sacn-dedup", "sacn-sync-dedup", "sacn-sync-mixed"])
def test_every_picture_of_a_real_fpp_is_shown_whole_and_soon(name):
    sent, shown, delays = replay_fpp(name)
    assert changes(shown) == sent
    prompt = sum(delay < 1e-6 for delay in delays)
    slow = sum(delay > 0.003 for delay in delays)
    # Without sync, only silence ends a frame that lacks the last universe, and the first few of a kind are a surprise.
    assert (prompt > 80 and slow <= 4) if name == "sacn-dedup" else (prompt >= len(delays) - 4 and not slow)
