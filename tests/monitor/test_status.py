import json
import re
import time
from pathlib import Path
from types import SimpleNamespace

import pytest

from bridge.common.errors import UserError
from bridge.common.hint import Hint, Mend
from bridge.common.threads import JobThread
from bridge.config.load import load_config
from bridge.engine.events import Picture
from bridge.hints.find import find_hints
from bridge.master.master import Master
from bridge.master.timetable import Timetable
from bridge.monitor.conditions import ConditionLog
from bridge.monitor.metrics import exposition
from bridge.monitor.status import FrameRates, status_json
from bridge.outputs.device import Sent
from bridge.outputs.strip import Shown
from bridge.pixels.layout import Frame
from bridge.playback.deck import Deck
from bridge.playback.status import describe
from bridge.service.state import State
from bridge.web import controls
from tests.support.packets import artdmx, ddp, sacn
from tests.support.rig import DESK, Rig, output
from tests.support.strips import idle_bank


class Watched(Rig):
    """With writers that never start, and no sockets."""

    def __init__(self, *outputs, **top):
        super().__init__(*outputs, **top)
        network = SimpleNamespace(problems=[], listening=True, interfaces=[], kernel_drops=lambda protocol: 0)
        deck = self.deck = Deck(self.config, self.engine, JobThread)
        playback = SimpleNamespace(status=lambda now: describe(deck, now), problems=0)
        multisync = SimpleNamespace(packets=0, dropped={})
        master = self.master = Master(self.config, None, None, lambda: self.engine.desk_heard)
        master.settings.follow(Timetable(self.config.schedule, None))
        master.settings.advance(time.time())
        parts = network, idle_bank(self.config), playback, multisync, master, SimpleNamespace(showing=None)
        self.state = State(self.config, self.engine, *parts, self.now, ready=True)

    def pieces(self):
        self.state.hints = find_hints(self.engine, self.now)
        for name, strand in self.state.bank.strands.items():
            frame = Frame(self.engine.live_channels(name))
            strand.count(Shown(strand.strip, frame, None), Sent(0), is_new=False)
        return status_json(self.state.snapshot(), FrameRates(), lambda: self.now)

    def status(self):
        return json.loads(b"".join(self.pieces()))

    def senders(self):
        return [
            (row["protocol"], row["first"], row["last"], [tuple(source.values()) for source in row["sources"]])
            for row in self.status()["inputs"]
        ]


def test_an_output_goes_from_waiting_to_live_to_lost():
    rig = Watched(output(pixels=2, order="GRB", sacn={"universe": 7}, ddp={"offset": 3000}))
    before = rig.status()["outputs"][0]
    assert (before["state"], before["showing"], before["preview"]) == ("waiting", [], "000000" * 2)
    assert before["listens_to"] == {"sacn": "7", "ddp": "3000-3005"}
    rig.send("sacn", sacn(7, [255, 0, 1, 2, 3, 4]))
    live = rig.status()["outputs"][0]
    assert (live["state"], live["showing"], live["preview"]) == ("live", ["sacn"], "ff0001020304")
    rig.wait(3)
    assert rig.status()["outputs"][0]["state"] == "lost"
    assert rig.senders() == [("sacn", 7, 7, []), ("ddp", 3000, 3005, [])]


def test_a_lost_output_names_only_the_protocol_that_it_had():
    rig = Watched(output(sacn={"universe": 1}, artnet={"universe": 0}, ddp={"offset": 0}))
    assert rig.status()["outputs"][0]["heard"] == []
    rig.send("sacn", sacn(1, [1, 2, 3]))
    rig.wait(3)
    strip = rig.status()["outputs"][0]
    assert (strip["state"], strip["heard"]) == ("lost", ["sacn"])


def test_it_says_what_is_showing_and_why():
    always = {"from": "00:00", "until": "24:00", "colour": "#ff9329", "brightness": 0.4}
    rig = Watched(output(name="a", sacn={"universe": 1}), output(name="b", sacn={"universe": 2}), schedule=[always])
    dimmed = ". Dimmed to 40% by schedule entry 1"

    def sentences():
        status = rig.status()
        return [text.removesuffix(dimmed) for text in (status["showing"], *(each["why"] for each in status["outputs"]))]

    assert rig.status()["showing"] == "Nothing: waiting for data" + dimmed
    rig.send("sacn", sacn(1, [1, 2, 3]))
    assert sentences() == [f"Live sACN from desk ({DESK})"] * 2 + ["Nothing: waiting for data"]
    rig.engine.play("idle", {"b": Picture(bytes(4), frozenset([0]))}, rig.now)
    assert sentences()[0] == f"Live sACN from desk ({DESK}), warm white by schedule entry 1"
    rig.wait(3)
    assert sentences()[1] == "Signal lost: holding the last frame"
    rig.master.settings.set_by_hand("power", 0, "10.0.0.7", time.time())
    rig.state.guide.showing = "b", rig.now + 5
    assert [text.partition(" (")[0] for text in sentences()[1:]] == ["Switched off by hand from 10.0.0.7", "A guide"]
    assert rig.status()["outputs"][1]["takeover"] == {"pattern": "guide", "seconds_left": 5}


@pytest.mark.parametrize("keys", [{"zigzag": 3}, {"zigzag": 3, "reverse": True}, {"width": 3, "null_start": 2}])
def test_a_matrix_is_previewed_as_it_was_sent(keys):
    segments = [{"pixels": 2, "sacn": {"universe": 2, "channel": 4}}, {"pixels": 6, "sacn": {"universe": 1}} | keys]
    rig = Watched(output(segment=segments))
    rig.send("sacn", sacn(1, range(18)))
    rig.wait(0.1)
    line, panel = rig.status()["outputs"][0]["segments"]
    assert (line["first"], line["leds"], line["starts"], line["matrix"]) == (0, 2, {"sacn": [2, 4]}, None)
    assert panel["first"] == 2 + keys.get("null_start", 0)
    assert panel["matrix"] == {"width": 3, "height": 2, "columns": 3, "rows": 2, "preview": bytes(range(18)).hex()}


def test_many_segments_and_a_large_matrix_are_cut_short():
    segments = [{"pixels": 128 * 96, "zigzag": 128}] + [{"pixels": 1}] * 99
    strip = Watched(output(ddp={"offset": 0}, segment=segments)).status()["outputs"][0]
    matrix = strip["segments"][0]["matrix"]
    assert (len(strip["segments"]), strip["segment_count"]) == (64, 100)
    assert (matrix["columns"], matrix["rows"], len(matrix["preview"])) == (64, 48, 64 * 48 * 6)


def test_lanes_are_listed():
    lanes = [output(name=f"o{n}", device=f"dpi:{n}", chip="ws2812b", sacn={"universe": n}) for n in (18, 4)]
    rig = Watched(*lanes, board="pi4")
    status = rig.status()
    assert ([each["lane"] for each in status["outputs"]], status["lanes"]["count"]) == ([18, 4], 2)
    assert b'pixelbridge_output_lane{output="o18"} 18' in b"".join(exposition(rig.state.snapshot(), [], rig.now))


def test_no_name_brings_a_control_character_into_the_metrics():
    rig = Watched(output(name="a\x1b[2J\r", sacn={"universe": 1}), name="b\x1b\x9b")
    status = rig.state.playback.status(rig.now) | {"manual": {"file": "c\x1b.fseq"}}
    rig.state.playback.status = lambda now: status
    text = b"".join(exposition(rig.state.snapshot(), [], rig.now)).decode()
    assert text.replace("\n", "").isprintable() and r"c\\x1b.fseq" in text


def test_universes_with_the_same_senders_share_a_row():
    rig = Watched(output(pixels=170 * 4, sacn={"universe": 1}))
    for universe in (1, 2, 3):
        rig.send("sacn", sacn(universe, bytes(510), name=b"backup", cid=bytes(16)), sender="10.0.0.2")
    for universe in (2, 1):
        rig.send("sacn", sacn(universe, bytes(510), priority=150))
    rig.wait(0.02)
    assert rig.senders() == [
        ("sacn", 1, 2, [(DESK, "desk", 150, True), ("10.0.0.2", "backup", 100, False)]),
        ("sacn", 3, 3, [("10.0.0.2", "backup", 100, True)]),
        ("sacn", 4, 4, []),
    ]


def test_a_sender_is_not_in_use_while_another_protocol_has_the_output():
    rig = Watched(output(artnet={"universe": 0}, ddp={"offset": 0}))
    rig.send("ddp", ddp(0, [1, 2, 3]), sender="10.0.0.2")
    rig.send("artnet", artdmx(0, [9, 9, 9, 0]))
    assert rig.senders() == [("artnet", 0, 0, [(DESK, "", None, False)]), ("ddp", 0, 2, [("10.0.0.2", "", None, True)])]
    assert rig.status()["packets"]["artnet"] == {"received": 1, "dropped": {"output_busy": 1}, "kernel_drops": 0}


def test_a_source_name_cannot_steer_a_terminal_or_reverse_the_text():
    rig = Watched(output(sacn={"universe": 1}))
    rig.send("sacn", sacn(1, [0] * 3, name=b'"\x1b[2J\xff' + "\u202e".encode() + b"\0rest"))
    assert rig.status()["inputs"][0]["sources"][0]["name"] == '"\\x1b[2J\ufffd\\u202e'


def test_errors_come_before_hints():
    rig = Watched(output(artnet={"universe": 1}))
    rig.send("artnet", artdmx(0, [1, 2]))
    rig.state.bank.strands["strip"].error = "unplugged"
    status = rig.status()
    assert [message["kind"] for message in status["messages"]] == ["error", "hint"]
    assert status["messages"][0]["text"] == "unplugged"
    assert "off by one" in status["messages"][1]["text"]
    assert [message["topic"] for message in status["messages"]] == ["device", rig.state.hints[0].topic]
    rig.state.hints = [Hint(("sync", "desk"), "late", mend=Mend("sync", False))]
    messages = json.loads(b"".join(status_json(rig.state.snapshot(), FrameRates(), lambda: rig.now)))["messages"]
    assert [message["mend"] for message in messages] == [None, {"key": "sync", "value": False, "protocol": None}]
    assert (status["healthy"], status["outputs"][0]["state"]) == (False, "fault")


def test_the_limiter_and_a_takeover_show():
    rig = Watched(output(pixels=100, sacn={"universe": 1}, max_current_ma=1000))
    rig.send("sacn", sacn(1, [255] * 300))
    controls.take_over(rig.engine, b'{"pattern": "blackout", "seconds": 2}', rig.now)
    rig.wait(0.5)
    shown = rig.status()["outputs"][0]
    assert 950 < shown["current_ma"] <= shown["max_current_ma"] == 1000
    assert shown["limiter_ratio"] < 0.2
    assert shown["takeover"] == {"pattern": "blackout", "seconds_left": 1.5}


@pytest.mark.parametrize("running", ["hunter2", "an older one"])
@pytest.mark.parametrize(
    "broken",
    [
        '[http]\ntoken = "hunter2',
        "[http]\ntoken = hunter2",
        "[http]\ntokn = “x: hunter2”",
        '[http]\ntoken = "a"\ntoken = "hunter2"',
        '[http]\ntoken = ["hunter2"]',
        '[[http]]\ntoken = "hunter2"',
        'http = { token = "hunter2"',
        '[output]\ntoken = "hunter2"',
    ],
)
def test_a_refused_reload_does_not_quote_the_token(tmp_path, broken, running):
    (tmp_path / "new.toml").write_text(broken)
    with pytest.raises(UserError) as refusal:
        load_config(tmp_path / "new.toml")
    rig = Watched(output(sacn={"universe": 1}), http={"token": running})
    rig.state.reload_problems = refusal.value.problems
    status = rig.status()
    assert re.match(r"reload failed, .*new\.toml: \S", status["messages"][0]["text"])
    assert "hunter2" not in str(status)


def test_the_running_token_is_withheld_wherever_an_error_has_it():
    rig = Watched(output(sacn={"universe": 1}), http={"token": "hunter2"})
    rig.state.reload_problems = ['[http]: unknown key "hunter2"']
    assert rig.status()["messages"][0]["text"].endswith("running: see the log")


def test_the_largest_configs_give_a_small_document_in_small_pieces():
    rig = Watched(*(output(name=f"o{n}", pixels=170 * 64, sacn={"universe": 1 + 64 * n}) for n in range(64)))
    assert rig.senders() == [("sacn", 1, 4096, [])]
    assert sum(1 for _ in rig.pieces()) > 4096
    rig.send("sacn", *(sacn(universe, bytes(510)) for universe in range(1, 4096, 2)))
    status = rig.status()
    assert (len(status["inputs"]), status["inputs_truncated"]) == (256, True)
    assert {len(each["preview"]) for each in status["outputs"]} == {300 * 6}


def test_a_reload_between_two_pieces_leaves_the_document_whole():
    rig = Watched(output(name="a", sacn={"universe": 1}), output(name="b", sacn={"universe": 2}))
    pieces = rig.pieces()
    head = next(pieces)
    rig.reload(output(name="c", artnet={"universe": 5}))
    rig.state.config, rig.state.bank = rig.config, idle_bank(rig.config)
    assert [each["name"] for each in json.loads(head + b"".join(pieces))["outputs"]] == ["a", "b"]


def test_a_reload_between_two_pieces_leaves_the_metrics_whole():
    rig = Watched(output(name="a", sacn={"universe": 1}))
    pieces = exposition(rig.state.snapshot(), [], rig.now)
    next(pieces)
    rig.reload(output(name="c", artnet={"universe": 5}))
    rig.deck.reconfigure(rig.config, rig.now)
    assert b'pixelbridge_output_signal{output="a"} 0' in b"".join(pieces)


def test_the_frame_rate_covers_the_last_two_seconds():
    rates, strand = FrameRates(), SimpleNamespace(frames=0)

    def look(now, frames):
        strand.frames = frames
        return rates.measure({"a": strand}, now)["a"]

    assert [look(0, 0), look(0.5, 20), look(1, 40), look(2, 40), look(3, 40)] == [0, 40, 40, 20, 0]
    assert look(4, 1) == 0  # a new strand
    assert rates.is_stale(60)
    assert [look(60, 5000), look(61, 5025)] == [0, 25]


def test_the_manual_lists_exactly_the_fields():
    rig = Watched(output(sacn={"universe": 1}))
    rig.send("sacn", sacn(1, [0] * 3), b"junk")
    controls.take_over(rig.engine, b'{"pattern": "red"}', rig.now)
    status = rig.status()
    strip, row = status["outputs"][0], status["inputs"][0]
    objects = [status, status["messages"][0], status["packets"]["sacn"], strip, strip["takeover"], row, *row["sources"]]
    manual = (Path(__file__).parents[2] / "docs" / "status-page.md").read_text()
    section = manual.partition("## The JSON")[2].partition("\n## ")[0]
    first_cells = " ".join(re.findall(r"^\| (.*?) \|", section, re.MULTILINE))
    assert set(re.findall(r"(\w+)`", first_cells)) == {key for each in objects for key in each}


@pytest.fixture
def told(caplog):
    """Looks at a rig as the service does every second, and returns the new lines of the log."""
    caplog.set_level("INFO", "bridge")
    conditions = ConditionLog()

    def told(rig):
        caplog.clear()
        conditions.update(rig.state.snapshot(), rig.now)
        return caplog.messages

    return told


def test_a_signal_that_returns_within_a_minute_is_logged(told):
    rig = Watched(output(sacn={"universe": 1}))
    assert told(rig) == []
    for sequence in range(3):
        rig.send("sacn", sacn(1, [1, 2, 3], sequence))
        assert told(rig) + told(rig) == [f'output "strip": showing sACN from {DESK}']
        rig.wait(3)
        assert told(rig) + told(rig) == ['output "strip": signal lost; holding the last frame']


def test_a_desk_s_fade_is_one_line_and_its_loss_another(told):
    rig, lines = Watched(output(sacn={"universe": 1}), control={"sacn": {"universe": 9}}), []
    for dimmer in (204, 153, 102):
        rig.send("sacn", sacn(9, [dimmer, 0], 255 - dimmer))
        rig.master.desk = rig.events[-1]
        lines += told(rig)
    rig.now += 3
    assert lines + told(rig) == [
        "The desk is live: dimmer 80%, no look",
        "The desk is lost, and its values hold: dimmer 40%, no look",
    ]


def test_a_device_and_a_network_that_return_are_logged(told):
    rig = Watched(output(sacn={"universe": 1}))
    strand, network = rig.state.bank.strands["strip"], rig.state.network
    strand.error, network.problems = "unplugged", ["no link"]
    assert told(rig) + told(rig) == ["no link", "unplugged"]
    strand.error, network.problems = None, []
    assert told(rig) + told(rig) == ["the network works again", 'output "strip": device virtual works again']


def test_a_flapping_device_gets_few_lines_and_the_last_is_true(told):
    rig, lines = Watched(output(sacn={"universe": 1})), []
    for second in range(115):
        rig.state.bank.strands["strip"].error = "unplugged" if second % 2 == 0 and second < 100 else None
        lines += told(rig)
        rig.wait(1)
    assert 10 < len(lines) < 23 and lines[-1].endswith("works again")
