"""/metrics of the real process."""

import math
import re
from pathlib import Path

import pytest
from prometheus_client.parser import text_string_to_metric_families

from bridge import native
from bridge.monitor import metrics
from bridge.protocols import Drop
from tests.support.packets import artdmx, artsync, ddp, sacn
from tests.support.process import Bridge, wait_for

ROOT = Path(__file__).parents[2]
ROOF = {"name": "roof", "device": "spidev0.0", "chip": "ws2801", "pixels": 1}
ROOF |= {"sacn": {"universe": 1}, "artnet": {"universe": 0}, "ddp": {"offset": 0}}


def families(bridge):
    return list(text_string_to_metric_families(bridge.get("/metrics")[1]))


def series(bridge):
    return [(each.name, *sorted(each.labels.items())) for family in families(bridge) for each in family.samples]


def nonzero(bridge, name):
    return {labels: value for labels, value in bridge.metrics(name).items() if value}


def show(bridge, protocol, packet, levels):
    before = bridge.metrics("frame_latency_seconds_count")["roof",]
    bridge.send(protocol, packet)
    bridge.wait_for_frame(levels)
    wait_for(lambda: bridge.metrics("frame_latency_seconds_count")["roof",] > before)


@pytest.fixture
def bridge(tmp_path):
    with Bridge(tmp_path, ROOF | {"loss_timeout": 600}, name="porch") as bridge:
        yield bridge


def test_every_series_exists_from_the_start_and_no_sender_can_add_one(bridge):
    at_start = series(bridge)
    for number in range(1, 21):
        stranger = sacn(number, b"\1\2\3", cid=bytes([number]) * 16, name=b"desk %d" % number)
        bridge.send("sacn", stranger, b"junk", sender=f"127.0.0.{number}")
        bridge.send("artnet", artdmx(number - 1, b"\1\2\3\4"))
        bridge.send("ddp", ddp(3 * number, b"\1\2\3"))
    wait_for(lambda: sum(bridge.metrics("packets_total").values()) == 80)
    bridge.reload()
    assert series(bridge) == at_start


def test_values_at_the_start(bridge):
    assert bridge.metrics("packets_total") == {("artnet",): 0, ("sacn",): 0, ("ddp",): 0}
    assert bridge.metrics("packets_dropped_total")["ddp", "unpatched"] == 0
    for name in ("frames_total", "output_up", "output_limiter_ratio"):  # the one frame is the black one
        assert bridge.metrics(name) == {("roof",): 1}, name
    for name in ("frames_skipped_total", "spi_errors_total", "frame_latency_seconds_count", "output_signal_lost"):
        assert bridge.metrics(name) == {("roof",): 0}, name
    assert bridge.metrics("universe_sources") == {("artnet", "0"): 0, ("sacn", "1"): 0}
    assert all(0 <= age < 600 for age in bridge.metrics("universe_age_seconds").values())
    assert [labels[1:3] for labels in bridge.metrics("build_info")] == [("porch", native.PATH)]
    assert bridge.metrics("network_interface_missing") == {(): 0}


def test_packets_drops_frames_and_sequence_errors_are_counted(bridge):
    for sequence in (1, 2):
        show(bridge, "sacn", sacn(1, [sequence] * 3, sequence), [sequence] * 3)
    # In one go, since after half a second of silence no packet counts as late.
    bridge.send("sacn", sacn(1, b"new", 5), sacn(1, b"old", 4))
    bridge.send("sacn", sacn(2, b"abc"), b"not sACN at all, but long enough to tell" * 4)
    wait_for(lambda: nonzero(bridge, "packets_total") == {("sacn",): 6})
    dropped = {("sacn", "out_of_order"): 1, ("sacn", "unpatched"): 1, ("sacn", "foreign"): 1}
    assert nonzero(bridge, "packets_dropped_total") == dropped
    assert nonzero(bridge, "universe_packets_total") == {("sacn", "1"): 4}
    assert nonzero(bridge, "universe_sequence_errors_total") == {("sacn", "1"): 2}
    wait_for(lambda: bridge.metrics("frames_total") == {("roof",): 4})
    assert bridge.metrics("output_signal") == {("roof",): 1}
    wait_for(lambda: bridge.metrics("hints")[()] > 0)


def test_the_latency_histogram_is_cumulative(bridge):
    for number in range(1, 4):
        show(bridge, "ddp", ddp(0, [number] * 3), [number] * 3)
    buckets = sorted((float(le), n) for (le, _), n in bridge.metrics("frame_latency_seconds_bucket").items())
    counts = [count for _, count in buckets]
    assert counts == sorted(counts)
    assert buckets[-1] == (math.inf, 3)
    assert 0 < bridge.metrics("frame_latency_seconds_sum")["roof",] < 60


def test_sources_priority_sync_and_conflict(bridge):
    bridge.send("artnet", artdmx(0, b"abcd"), artsync())
    wait_for(lambda: nonzero(bridge, "universe_synced") == {("artnet", "0"): 1})
    assert bridge.metrics("output_conflict") == {("roof",): 0}
    bridge.send("sacn", sacn(1, b"abc", priority=150), sacn(1, b"abc", priority=90, cid=bytes(16)))
    wait_for(lambda: bridge.metrics("universe_sources") == {("artnet", "0"): 1, ("sacn", "1"): 2})
    assert bridge.metrics("universe_priority") == {("artnet", "0"): 100, ("sacn", "1"): 150}
    assert bridge.metrics("output_conflict") == {("roof",): 1}


def test_a_signal_that_stops_is_lost(tmp_path):
    with Bridge(tmp_path, ROOF | {"loss_timeout": 0.05}) as bridge:
        bridge.send("ddp", ddp(0, b"abc"))
        wait_for(lambda: bridge.metrics("output_signal_lost") == {("roof",): 1})
        assert bridge.metrics("output_signal") == {("roof",): 0}


def test_current_is_in_amperes_and_the_limiter_is_a_ratio(tmp_path):
    with Bridge(tmp_path, ROOF | {"pixels": 100, "max_current_ma": 2000}) as bridge:
        bridge.send("ddp", ddp(0, b"\xff" * 300))
        wait_for(lambda: bridge.metrics("output_limiter_ratio")["roof",] < 1)
        assert 1.95 < bridge.metrics("output_current_amperes")["roof",] <= 2
        assert bridge.metrics("output_limiter_ratio")["roof",] == pytest.approx(bridge.frames()[-1][0] / 255, abs=0.005)


def test_a_failing_device_is_down_until_it_recovers(bridge):
    fault = bridge.folder / "spidev0.0.fail"
    fault.touch()
    bridge.send("ddp", ddp(0, b"abc"))
    wait_for(lambda: bridge.metrics("spi_errors_total")["roof",] > 0)
    repeated = bridge.metrics("frames_repeated_total")["roof",]
    errors = bridge.metrics("spi_errors_total")["roof",]
    wait_for(lambda: bridge.metrics("spi_errors_total")["roof",] > errors)
    assert bridge.metrics("output_up") == {("roof",): 0}
    assert bridge.metrics("frames_repeated_total")["roof",] == repeated  # a retry that fails is not counted
    fault.unlink()
    wait_for(lambda: bridge.metrics("frames_repeated_total")["roof",] > repeated)
    assert bridge.metrics("output_up") == {("roof",): 1}


def test_a_refused_reload_shows_until_a_good_one(bridge):
    good = bridge.config.read_text()
    for text, successful in [("[[output", 0), (good, 1)]:
        bridge.config.write_text(text)
        bridge.reload()
        assert bridge.metrics("config_last_reload_successful") == {(): successful}
    assert bridge.metrics("config_reloads_total") == {("ok",): 1, ("failed",): 1}


def test_a_missing_interface_is_a_network_problem(bridge):
    assert bridge.metrics("network_problems") == {(): 0}
    bridge.write_config(ROOF, network={"interface": "absent0"})  # loopback stands in for it
    bridge.reload()
    wait_for(lambda: bridge.metrics("network_problems") == {(): 1})


def test_hostile_names_stay_label_values(tmp_path):
    names = ['a"} 1\npixelbridge_forged{x="', "back\\slash\\n\\", "# TYPE x counter", "{{.}} $x", "屋根 🎄"]
    with Bridge(tmp_path, *(ROOF | {"name": name, "device": "virtual"} for name in names), name=names[0]) as bridge:
        names[0] = names[0].replace("\n", r"\n")  # a config's names lose their control characters
        assert list(bridge.metrics("frame_latency_seconds_count")) == [(name,) for name in names]
        assert list(bridge.metrics("output_up")) == [(name,) for name in names]
        assert [labels[1] for labels in bridge.metrics("build_info")] == [names[0]]
        assert not bridge.metrics("forged")


def test_a_family_that_is_written_in_pieces_has_one_header_and_every_row(tmp_path):
    with Bridge(tmp_path, ROOF | {"pixels": 100, "universe_size": 3}, ROOF | {"name": "b", "device": "virtual"}) as big:
        headers = re.findall(r"^# (?:HELP|TYPE) \S+", big.get("/metrics")[1], re.MULTILINE)
        assert len(headers) == len(set(headers))
        assert len(big.metrics("universe_packets_total")) == 200
        assert len(big.metrics("frame_latency_seconds_sum")) == 2


@pytest.mark.parametrize(("text", "celsius"), [("48312\n", 48.312), ("-5000\n", -5), ("", math.nan), (None, math.nan)])
def test_board_temperature(tmp_path, monkeypatch, text, celsius):
    monkeypatch.setattr(metrics, "_THERMAL_ZONE", tmp_path / "temp")
    if text is not None:
        (tmp_path / "temp").write_text(text)
    (family,) = [each for each in metrics.read_machine() if each.name == "pixelbridge_board_temperature_celsius"]
    assert family.samples[0].value == pytest.approx(celsius, nan_ok=True)


def test_the_docs_list_every_metric_with_its_labels_and_no_other(bridge):
    rows = re.findall(r"^\| `(pixelbridge_\w+)` \|(.*?)\|", (ROOT / "docs/monitoring.md").read_text(), re.MULTILINE)
    served = {
        family.name + "_total" * (family.type == "counter"): {label for each in family.samples for label in each.labels}
        - {"le"}
        for family in families(bridge)
        if not family.name.startswith("process_")
    }
    served["pixelbridge_output_lane"] = {"output"}  # this bridge has none
    assert {name: set(re.findall(r"\w+", labels)) for name, labels in rows} == served


def test_the_docs_list_every_drop_reason_and_alert():
    docs = (ROOT / "docs/monitoring.md").read_text()
    alerts = re.findall(r"alert: (\w+)", (ROOT / "deploy/prometheus/pixelbridge.rules.yml").read_text())
    assert alerts
    assert [name for name in [*Drop, *alerts] if f"`{name}`" not in docs] == []
