"""Reloads, recordings, looks, the schedule and changed files, each with the others."""

import itertools
import os
import random

import pytest

from bridge.playback.deck import Scheduled
from bridge.playback.still import Colour
from tests.playback.show import BLACK, STRIP, Show
from tests.support.fseq import SYNC, fseq, read_plain, sync
from tests.support.process import wait_for
from tests.support.rig import output

PAIR = STRIP | {"pixels": 2}
HALVES = [{"pixels": 1, "sacn": {"universe": number}} for number in (1, 2)]
RELOADS = {  # each with the file's pixels that the LEDs then show
    "rename": (PAIR | {"name": "roof"}, [0, 1]),
    "reverse": (PAIR | {"reverse": True}, [1, 0]),
    "lengthen": (PAIR | {"pixels": 3, "reverse": True}, [2, 1, 0]),
    "shorten": (STRIP, [0]),
    "move": (PAIR | {"name": "roof", "fseq": {"channel": 10}}, [3, 4]),
    "split": (output(segment=[half | {"fseq": {"channel": 4 - 3 * n}} for n, half in enumerate(HALVES)]), [1, 0]),
    "dimmer": (PAIR | {"sacn": {"universe": 1, "channel": 2, "dimmer_channel": 1}}, [0, 1]),
}


def film(tag, count, pixels=5):
    """Each pixel tells its file, its frame and its place."""
    return [[level for pixel in range(pixels) for level in (tag, number, pixel % 250 + 1)] for number in range(count)]


def begin(show, layer):
    if layer == "manual":
        show.deck.play("a.fseq", loops=False)
    elif layer == "look":
        show.deck.set_look("a.fseq")
    elif layer == "idle":
        show.deck.set_scheduled(Scheduled(("a.fseq",), None))
    show.hear(*[sync(SYNC, "a.fseq")] * (layer == "multisync"))


@pytest.mark.parametrize("layer", ["manual", "look", "multisync", "idle"])
@pytest.mark.parametrize("kind", RELOADS)
def test_a_reload_shows_the_same_frame_in_the_new_layout_before_the_card_answers(tmp_path, layer, kind):
    show = Show(tmp_path, PAIR, files={"a.fseq": film(1, 40)}, multisync=True)
    begin(show, layer)
    show.wait(0.26)
    before, (strip, pixels) = len(show.frames) * (kind not in ("rename", "move")), RELOADS[kind]
    show.reload(strip, multisync=True)
    assert show.frames[before:] == [[level for pixel in pixels for level in (1, 10, pixel + 1)]]
    show.wait(0.25)
    assert [frame[1] for frame in show.changes[-11:]] == list(range(10, 21))


def test_in_a_wide_file_a_moved_output_keeps_its_picture_until_its_new_channels_are_read(tmp_path):
    far = PAIR | {"fseq": {"channel": 3001}}
    show = Show(tmp_path, far, files={"a.fseq": film(1, 3, pixels=12_000)}, idle=["a.fseq"])
    show.wait(0.01)
    show.reload(far | {"name": "roof", "fseq": {"channel": 30_016}}, idle=["a.fseq"])
    show.wait(0.01)
    assert show.frames == [[1, 0, 1, 1, 0, 2], [1, 0, 6, 1, 0, 7]]


@pytest.mark.parametrize("step", [1, -1])
def test_in_a_wide_file_new_leds_never_show_the_channels_of_others(tmp_path, step):
    show = Show(tmp_path, STRIP, files={"a.fseq": film(1, 3, pixels=12_000)}, idle=["a.fseq"])
    show.wait(0.01)
    longer = PAIR | {"fseq": {"channel": 15_031}}
    added = output(name="new", sacn={"universe": 2}, fseq={"channel": 30_016})
    show.reload(*[longer, added][::step], idle=["a.fseq"])
    show.wait(0.01)
    assert [frame for frame in show.rig.shown["new"] if any(frame)] == [[1, 0, 6]]
    assert show.rig.shown["strip"] == [[1, 0, 1], [1, 0, 1, 0, 0, 0], [1, 0, 11, 1, 0, 12]]


@pytest.mark.parametrize("layer", ["idle", "multisync"])
def test_a_file_stops_when_it_is_deleted_by_the_name_that_a_mac_gave_it(tmp_path, layer):
    ours, macs = "f\u00eate.fseq", "fe\u0302te.fseq"
    show = Show(tmp_path, STRIP, files={macs: film(1, 200)}, idle=[ours] * (layer == "idle"), multisync=True)
    show.hear(*[sync(SYNC, ours)] * (layer == "multisync"))
    show.wait(0.1)
    assert show.status[layer]
    show.deck.folder.delete(macs)
    show.deck.file_changed(macs, deleted=True)
    show.wait(0.5)
    assert not show.status[layer] and show.frames[-1] == BLACK


def test_it_is_the_bridges_own_version_of_a_song_that_is_blamed_and_whose_deletion_stops_it(tmp_path):
    files = {name: film(1, 200) for name in ("a.fseq", "a-porch.fseq", "b.fseq")} | {"b-porch.fseq": b""}
    show = Show(tmp_path, STRIP, files=files, multisync=True)
    show.hear(sync(SYNC, "b.fseq"))
    show.wait(0.1)
    assert '"b-porch.fseq" is empty' in show.hints()
    show.hear(sync(SYNC, "a.fseq"))
    for name, plays_on in (("a.fseq", True), ("a-porch.fseq", False)):
        show.wait(0.1)
        show.deck.file_changed(name, deleted=True)
        assert bool(show.status["multisync"]) == plays_on


def test_a_hidden_idle_list_waits_though_another_output_has_nothing_to_show(tmp_path):
    other = output(name="other", sacn={"universe": 2}, fseq={"channel": 901})
    show = Show(tmp_path, STRIP, other, files={"a.fseq": film(1, 200)}, idle=["a.fseq"])
    show.wait(1)
    show.send_live(2)
    assert show.status["summary"] == ["The idle list waits at a.fseq"]
    assert show.status["idle"]["position"] == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("layer", ["manual", "look", "multisync", "idle"])
@pytest.mark.parametrize(
    "new",
    [fseq(film(2, 250), variables=bytes(4)), fseq(film(2, 250, pixels=7)), fseq(film(2, 250), packing="zlib")],
    ids=["longer header", "wider", "packed"],
)
def test_a_copy_over_a_file_that_plays_shows_no_wrong_colour(tmp_path, layer, new):
    show = Show(tmp_path, files={"a.fseq": fseq(film(1, 250))}, multisync=True)
    begin(show, layer)
    show.wait(0.5)
    (tmp_path / "a.fseq").write_bytes(new)
    show.wait(4.5)
    old, after = ([frame[:3] for frame in film(tag, 250)] for tag in (1, 2))
    count = sum(frame[0] == 1 for frame in show.changes)
    rest = show.changes[count:]
    assert show.changes[:count] == old[:count] and "was written over" in show.hints()
    assert rest and rest == (after[: len(rest)] if layer in ("look", "idle") else [BLACK])


@pytest.mark.parametrize("is_copy", [False, True])
def test_a_copy_that_keeps_size_and_time_is_noticed_and_a_chmod_or_rename_is_harmless(tmp_path, is_copy):
    show, path = Show(tmp_path, files={"a.fseq": fseq(film(1, 200, pixels=4))}), tmp_path / "a.fseq"
    show.play("a.fseq")
    show.wait(0.5)
    before = path.stat()
    if is_copy:
        path.write_bytes(fseq(film(2, 160, pixels=5)))
        os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
    wait_for(lambda: path.chmod(0o600) or path.stat().st_ctime_ns != before.st_ctime_ns)
    path.rename(tmp_path / "b.fseq")
    show.wait(5)
    assert all(frame[0] == 1 for frame in show.changes[:-1]) and (len(show.changes) < 201) == is_copy


@pytest.mark.parametrize("seed", range(4))
def test_in_any_order_nothing_goes_dark_no_live_frame_is_lost_and_only_a_stop_replaces_a_file(tmp_path, seed):
    chance, names = random.Random(seed), ["a.fseq", "b.fseq", "take.fseq"]
    files = {name: film(tag, 30) for tag, name in enumerate(names, 1)}
    top = {"control": {"sacn": {"universe": 9}, "looks": names[:2]}}
    keys = {"idle": names[:2], "multisync": True}
    show = Show(tmp_path, PAIR, files=files, top=top, **keys)
    deck, older, sent = show.deck, (tmp_path / "take.fseq").read_bytes(), []
    show.wait(0.1)
    show.record("take.fseq")

    def send():
        for _ in range(chance.randrange(1, 30)):
            sent.append([200, *len(sent).to_bytes(2)])
            show.send(sent[-1] * 3)
            show.wait(pause)

    def upload():
        show.store("a.fseq", film(4, chance.randrange(1, 30)))
        deck.file_changed("a.fseq")

    actions = [
        send,
        upload,
        lambda: show.reload(RELOADS[chance.choice(["rename", "reverse", "lengthen", "shorten"])][0], **keys),
        lambda: deck.play(chance.choice(names), loops=False),
        lambda: deck.set_look(chance.choice([None, None, *names[:2]])),
        lambda: deck.set_scheduled(
            chance.choice([None, Scheduled(None, Colour(5, 5, 5)), Scheduled(("b.fseq",), None)])
        ),
        lambda: show.hear(sync(SYNC, chance.choice(names), chance.randrange(30))),
    ]
    for _ in range(80):
        pause, show.disk_seconds = chance.choice([0.02, 0.04, 0.06]), chance.choice([0.001, 0.03])
        chance.choice(actions)()
        show.tick()
        show.wait(chance.choice([0, 0.01, 0.4]))
        assert (tmp_path / "take.fseq").read_bytes() == older
    assert all(any(frame) for frames in show.rig.shown.values() for frame in frames)
    assert show.stop().problem is None
    firsts = (list(frame[:3]) for frame in read_plain((tmp_path / "take.fseq").read_bytes())[2])
    assert [frame for frame, _ in itertools.groupby(frame for frame in firsts if any(frame))] == sent
    assert sorted(path.name for path in tmp_path.iterdir()) == names
