import pytest

from tests.support.packets import artdmx, artnet, artsync
from tests.support.rig import Rig, output

RED, BLUE, BLACK = [255, 0, 0], [0, 0, 255], [0, 0, 0]


def one_pixel(universe=0, **keys):
    return Rig(output(artnet={"universe": universe}, **keys))


@pytest.mark.parametrize("universe", [0, 15, 16, 256, 32767])
def test_all_15_address_bits_count(universe):
    rig = one_pixel(universe)
    rig.send("artnet", *(artdmx(universe ^ 1 << bit, BLUE) for bit in range(15)), artdmx(universe, RED))
    assert rig.frames == [RED]


@pytest.mark.parametrize("step", [0, 1, 7, 240], ids=["unused", "plain", "shared counter", "shared by 240"])
def test_every_senders_way_of_counting_is_accepted(step):
    rig = one_pixel()
    for frame in range(300):
        rig.send("artnet", artdmx(0, [frame % 256] * 3, frame * step))
        rig.wait(0.025)
    assert len(rig.frames) == 300
    assert rig.engine.artnet.universes[0].sequence_errors == 0


def test_a_late_packet_of_a_steady_sender_is_dropped():
    rig = one_pixel()
    rig.send("artnet", *(artdmx(0, [n] * 3, n) for n in [*range(1, 21), 22, 21, 23]))
    assert [frame[0] for frame in rig.frames[-3:]] == [20, 22, 23]


def test_a_restarted_sender_loses_three_packets_at_most():
    rig = one_pixel()
    rig.send("artnet", *(artdmx(0, RED, n) for n in range(1, 20)), *(artdmx(0, BLUE, n) for n in range(1, 5)))
    assert rig.frames[-1] == BLUE


def test_two_sources_merge_a_third_is_ignored_and_a_silent_one_stays_10_s():
    rig = one_pixel()
    rig.send("artnet", artdmx(0, RED), artdmx(0, BLUE, physical=1))
    rig.send("artnet", artdmx(0, [9, 9, 9]), sender="10.0.0.3")
    assert (rig.frames[-1], rig.dropped()) == ([255, 0, 255], {("artnet", "too_many_sources"): 1})
    for _ in range(3):
        rig.wait(4)
        rig.send("artnet", artdmx(0, RED))
    assert rig.frames[-3:] == [[255, 0, 255], [255, 0, 255], RED]


def test_artsync_holds_data_and_lapses_after_4_s():
    rig = one_pixel()
    rig.send("artnet", artdmx(0, RED), artsync(), artdmx(0, BLUE))
    rig.wait(1)
    assert rig.frames == [RED]
    rig.send("artnet", artsync(), artdmx(0, RED))
    rig.wait(3.9)
    assert rig.frames == [RED, BLUE]
    rig.wait(0.2)
    rig.send("artnet", artdmx(0, BLUE))
    assert rig.frames == [RED, BLUE, RED, BLUE]


def test_artsync_from_another_address_is_ignored():
    rig = one_pixel()
    rig.send("artnet", artdmx(0, RED))
    rig.send("artnet", artsync(), sender="10.0.0.2")
    rig.send("artnet", artdmx(0, BLUE))
    assert rig.frames == [RED, BLUE]


def test_artsync_is_ignored_while_merging():
    rig = one_pixel()
    rig.send("artnet", artdmx(0, RED), artsync())
    rig.send("artnet", artdmx(0, BLUE), artsync(), artdmx(0, BLACK), sender="10.0.0.2")
    assert rig.frames == [RED, [255, 0, 255], RED]


def test_keep_alives_every_4_s_are_no_loss():
    rig = one_pixel(on_loss="blackout")
    for _ in range(3):
        rig.send("artnet", artdmx(0, RED))
        rig.wait(4.5)
    assert rig.frames == [RED] * 3
    rig.wait(2)
    assert rig.frames[3:] == [BLACK]


def test_artaddress_is_answered_and_changes_nothing():
    rig = one_pixel()
    reprogram = bytes([0x85, 1]) + bytes(82) + bytes([0x85] * 9) + bytes([255, 0x90])
    assert rig.send("artnet", artdmx(0, RED), artnet(0x6000, reprogram)) is not None
    rig.send("artnet", artdmx(0, BLUE))
    assert rig.frames == [RED, BLUE]
