import pytest

from bridge.hints.find import find_hints
from tests.support.packets import artdmx, ddp, sacn
from tests.support.rig import Rig, output


def only_hint(rig):
    (hint,) = rig.hints()
    return hint


@pytest.mark.parametrize(
    ("patched", "sent", "seen", "direction"),
    [(1, [0], "universe 0", "lower"), (1, [0, 1, 2], "universe 0", "lower"), (0, [1, 2, 3], "universe 3", "higher")],
)
def test_off_by_one(patched, sent, seen, direction):
    rig = Rig(output(pixels=len(sent), universe_size=3, artnet={"universe": patched}))
    rig.send("artnet", *(artdmx(universe, b"abc") for universe in sent))
    hint = only_hint(rig)
    assert f"Art-Net from 10.0.0.1 for {seen} reaches no output" in hint
    assert f"off by one: it counts one {direction}" in hint


def test_keep_channel_numbers():
    rig = Rig(output(pixels=100, ddp={}))
    rig.send("ddp", ddp(3000, bytes(200), push=False), ddp(3200, bytes(100)))
    assert rig.dropped() == {("ddp", "unpatched"): 2}
    assert all(words in only_hint(rig) for words in ("offset 3000", '"Keep Channel Numbers"', "turn it off"))


def test_510_sent_and_512_expected():
    rig = Rig(output(pixels=300, universe_size=512, sacn={"universe": 1}))
    rig.send("sacn", sacn(1, bytes(510)), sacn(2, bytes(390)))
    assert "set universe_size = 510" in only_hint(rig)


def test_512_sent_and_510_expected():
    rig = Rig(output(pixels=300, sacn={"universe": 1}))
    rig.send("sacn", sacn(1, [9] * 512), sacn(2, [9] * 390))
    assert "set universe_size = 512" in only_hint(rig)


def test_data_that_ends_before_the_start_channel():
    rig = Rig(output(sacn={"universe": 1, "channel": 100}))
    rig.send("sacn", sacn(1, bytes(30)))
    assert "has 30 channels, but an output reads up to 102" in only_hint(rig)


def test_wrong_protocol():
    rig = Rig(output(sacn={"universe": 1}))
    rig.send("artnet", artdmx(1, b"abc"))
    assert "listen to sACN only" in only_hint(rig)


def test_a_hundred_universes_for_others_are_one_hint_which_lapses():
    rig = Rig(output(sacn={"universe": 1}))
    rig.send("sacn", *(sacn(universe, b"abc") for universe in range(1, 102)))
    assert "universes 2-101" in only_hint(rig) and "other receivers" in only_hint(rig)
    rig.wait(11)
    assert rig.hints() == []


def test_a_right_patch_gives_no_hint():
    rig = Rig(output(pixels=300, sacn={"universe": 1}))
    rig.send("sacn", sacn(1, [9] * 510 + [0, 0]), sacn(2, [9] * 390))
    assert rig.hints() == []


@pytest.mark.parametrize(
    ("protocol", "packets", "harmless"),
    [
        ("sacn", [sacn(1, b"abc"), sacn(5, b"abc")], True),
        ("sacn", [sacn(5, b"abc")], False),
        ("ddp", [ddp(0, b"abc"), ddp(3, b"abc")], True),
        ("ddp", [ddp(3, b"abc")], False),
    ],
)
def test_data_for_others_is_harmless_only_while_ours_arrives(protocol, packets, harmless):
    rig = Rig(output(sacn={"universe": 1}, ddp={}))
    rig.send(protocol, *packets)
    assert [hint.harmless for hint in find_hints(rig.engine, rig.now)] == [harmless]


def test_ddp_that_ends_before_the_offset():
    rig = Rig(output(pixels=100, ddp={"offset": 3000}))
    rig.send("ddp", ddp(0, bytes(300)))
    assert all(words in only_hint(rig) for words in ("read bytes 3000-3299", "turn it on", "offset = 0"))


def test_ddp_where_no_output_listens_to_it():
    rig = Rig(output(artnet={"universe": 1}))
    rig.send("ddp", ddp(0, b"abc"))
    assert "Art-Net only: send that, or add the key ddp to" in only_hint(rig)
