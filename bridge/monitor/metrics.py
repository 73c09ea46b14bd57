"""Prometheus metrics, read from the service's plain counters at scrape time."""

import itertools
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from math import nan
from pathlib import Path
from typing import get_args

from prometheus_client import ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily, Metric
from prometheus_client.registry import Collector

from bridge import __version__, native
from bridge.config.names import without_controls
from bridge.engine.inputs.unpatched import RECENT_SECONDS
from bridge.engine.merge.universe import Universe
from bridge.engine.show.arbiter import Arbiter
from bridge.master.master import Master
from bridge.master.settings import KEYS, Setter
from bridge.monitor.snapshot import Snapshot
from bridge.outputs.strand import Strand
from bridge.outputs.tally import LATENCY_BUCKETS
from bridge.protocols import PROTOCOLS

_UNIVERSES_AT_ONCE = 32
_THERMAL_ZONE = Path("/sys/class/thermal/thermal_zone0/temp")

Rows = Iterable[tuple[Sequence[str], float]]


class _Fixed(Collector):
    def __init__(self, family: Metric) -> None:
        self._family = family

    def collect(self) -> Iterable[Metric]:
        return [self._family]


def read_machine() -> list[Metric]:
    """The metrics that come from files. Blocks."""
    families = list(ProcessCollector(registry=None).collect())
    try:
        celsius = int(_THERMAL_ZONE.read_text()) / 1000
    except (OSError, ValueError):
        celsius = nan
    return [
        *families,
        _family("board_temperature_celsius", "Of the processor; NaN without a sensor.", [], [([], celsius)]),
    ]


def exposition(state: Snapshot, machine: list[Metric], now: float) -> Iterator[bytes]:
    """The text format in small pieces, so that the caller can let packets through in between."""
    previous = None
    arbiters = state.engine.arbiters  # those of the snapshot's bank: a reload may come between two families
    groups = (
        _service(state, now),
        _master(state.master, now),
        _playback(state, now),
        _outputs(state, arbiters, now),
        _universes(state, now),
    )
    for family in itertools.chain(*groups, machine):
        text = generate_latest(_Fixed(family))
        # A family that comes in several pieces has its two header lines only once.
        yield text.split(b"\n", 2)[2] if family.name == previous else text
        previous = family.name


def _family(name: str, documentation: str, labels: list[str], rows: Rows) -> Metric:
    kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
    family = kind(f"pixelbridge_{name}", documentation, labels=labels)
    for values, value in rows:
        family.add_metric([without_controls(text) for text in values], value)  # metrics are read in terminals too
    return family


def _one(name: str, documentation: str, value: float) -> Metric:
    return _family(name, documentation, [], [([], value)])


def _service(state: Snapshot, now: float) -> Iterator[Metric]:
    engine, config = state.engine, state.config
    about = [([__version__, config.name, config.board.name, native.PATH], 1)]
    yield _family("build_info", "Always 1.", ["version", "name", "board", "path"], about)
    yield _family("packets_total", "Packets received.", ["protocol"], (([p], n) for p, n in engine.packets.items()))
    dropped = (([protocol, reason], dropped.count) for (protocol, reason), dropped in engine.dropped.items())
    yield _family("packets_dropped_total", "Packets received but not used.", ["protocol", "reason"], dropped)
    lost = (([protocol], state.network.kernel_drops(protocol)) for protocol in PROTOCOLS)
    yield _family("kernel_drops_total", "Packets lost to a full socket buffer.", ["protocol"], lost)
    hints = sum(not hint.harmless for hint in state.hints)
    yield _one("hints", "Current explanations of data that is not shown.", hints)
    of_wires = sum(hint.topic == "wire" for hint in state.bank.hints(now))
    yield _one("wire_hints", "Outputs whose measured pulses must be outside their windows.", of_wires)
    problems = len(state.network.problems)
    yield _one("network_problems", "Current faults of interfaces, sockets and multicast groups.", problems)
    missing = bool(config.network.interface) and not any(each.linked for each in state.network.interfaces)
    yield _one("network_interface_missing", "1 while [network] interface is absent or has no link.", missing)
    reloads = [(["ok"], state.reloads), (["failed"], state.failed_reloads)]
    yield _family("config_reloads_total", "Reloads of the config file.", ["result"], reloads)
    yield _one("config_last_reload_successful", "0 while the file on disk is refused.", not state.reload_problems)


def _master(master: Master, now: float) -> Iterator[Metric]:
    settings, desk, synchronised = master.settings, master.desk_state(now), master.clock_synchronised
    yield _one("master_power", "1 while switched on.", settings.setting("power").value)
    yield _one("master_brightness", "From 0 to 1.", settings.setting("brightness").value)
    yield _one("master_level", "What multiplies all light: power, brightness and the desk's dimmer.", master.level)
    setters = (([key, by], settings.setting(key).by == by) for key in KEYS for by in get_args(Setter))
    yield _family("master_set_by", "1 for whatever has set this key.", ["key", "by"], setters)
    yield _one("master_state_saved", "0 while the master's state cannot be written.", not master.store.unsaved)
    yield _one("schedule_entries", "In the config.", len(master.config.schedule))
    yield _one("schedule_entries_active", "Those that hold now.", len(settings.wants.active))
    yield _one("schedule_off", "1 while the show is off by its schedule.", settings.off_by_schedule)
    coming = settings.coming[0].at if settings.coming else nan
    yield _one("schedule_next_change_timestamp_seconds", "When an entry next begins or ends, or NaN.", coming)
    yield _one("clock_synchronised", "NaN if there is no telling.", nan if synchronised is None else synchronised)
    yield _one("desk_signal", "1 while the control channels arrive and count.", desk == "live")
    yield _one("desk_holding", "1 while a lost desk's values hold.", desk == "lost")
    yield _one("desk_dimmer_ratio", "1 without a desk.", master.dimmer / 255)
    look = master.look_number if master.look else 0
    yield _one("desk_look", "The look's place in [control] looks, from 1, or 0.", look)


def _playback(state: Snapshot, now: float) -> Iterator[Metric]:
    status, multisync = state.playback.status(now), state.multisync

    def each(name: str, documentation: str, values: dict[str, float]) -> Metric:
        return _family(name, documentation, ["layer"], (([layer], value) for layer, value in values.items()))

    layers = {layer: status[layer] or {} for layer in status["frames"]}
    playing = (([layer, facts.get("file", "")], facts.get("shown", False)) for layer, facts in layers.items())
    yield _family("playback_playing", "1 while some segment shows this file.", ["layer", "file"], playing)
    positions = {layer: facts.get("position", 0) for layer, facts in layers.items()}
    yield each("playback_position_seconds", "How far the file has played.", positions)
    yield each("playback_frames_total", "Frames played.", status["frames"])
    yield each("playback_late_frames_total", "Frames that missed their time.", status["late_frames"])
    yield _one("playback_recording", "1 while recording.", bool(status["recording"]))
    yield _one("playback_problems", "Current hints about sequences and their disk.", state.playback.problems)
    yield _one("multisync_drift_seconds", "How far the master was ahead.", layers["multisync"].get("drift", 0))
    yield _one("multisync_packets_total", "Packets received.", multisync.packets)
    dropped = (([reason], count) for reason, count in multisync.dropped.items())
    yield _family("multisync_packets_dropped_total", "Packets received but not used.", ["reason"], dropped)


def _outputs(state: Snapshot, arbiters: Mapping[str, Arbiter], now: float) -> Iterator[Metric]:
    strands = state.bank.strands

    def each(name: str, documentation: str, value: Callable[[str], float]) -> Metric:
        return _family(name, documentation, ["output"], (([output], value(output)) for output in strands))

    def in_conflict(name: str) -> bool:
        conflict = arbiters[name].ownership.conflict
        return conflict is not None and now - conflict.at < RECENT_SECONDS

    yield each("output_up", "1 while the device works.", lambda o: not strands[o].fault(now))
    yield each("frames_total", "Frames written.", lambda o: strands[o].frames)
    yield each("frames_skipped_total", "Frames replaced by a newer one.", lambda o: strands[o].skipped)
    yield each("frames_repeated_total", "Repeats: dither, keep-alive, retry.", lambda o: strands[o].refreshes)
    yield each("spi_errors_total", "Transfers that failed or hung.", lambda o: strands[o].errors + strands[o].stalls)
    yield each("output_signal", "1 while data arrives.", lambda o: arbiters[o].state == "live")
    yield each("output_signal_lost", "1 if data arrived and then stopped.", lambda o: arbiters[o].state == "lost")
    yield each("output_conflict", "1 while two protocols compete.", in_conflict)
    yield each("output_max_frames_per_second", "What the wire allows.", lambda o: arbiters[o].output.max_fps)
    yield each("output_current_amperes", "Estimated draw.", lambda o: current_ma(strands[o]) / 1000)
    yield each("output_limiter_ratio", "Below 1 while the current limit dims.", lambda o: limiter(strands[o]))
    lanes = (([name], each.output.lane) for name, each in arbiters.items() if each.output.lane is not None)
    yield _family("output_lane", "The GPIO of an output that is a lane.", ["output"], lanes)
    yield each("output_wire_ratio", "Measured over planned time, or NaN.", lambda o: state.bank.wire_ratio(o) or nan)
    for name, strand in strands.items():
        latency = HistogramMetricFamily(
            "pixelbridge_frame_latency_seconds", "From a frame's last packet to its SPI call.", labels=["output"]
        )
        bounds = [*map(str, LATENCY_BUCKETS), "+Inf"]
        buckets = list(zip(bounds, itertools.accumulate(strand.latency_counts), strict=True))
        latency.add_metric([name], buckets, strand.latency_sum)
        yield latency


def current_ma(strand: Strand) -> float:
    shown = strand.shown
    return shown.strip.renderer.current_ma(shown.rendered) if shown else 0


def limiter(strand: Strand) -> float:
    return strand.shown.rendered.limiter if strand.shown else 1


def _universes(state: Snapshot, now: float) -> Iterator[Metric]:
    def priority(universe: Universe) -> int:
        return max((source.priority for source in universe.winners(now)), default=0)

    columns: list[tuple[str, str, Callable[[Universe], float]]] = [
        ("packets_total", "Packets received.", lambda u: u.packets),
        ("sequence_errors_total", "Gaps, repeats and late packets.", lambda u: u.sequence_errors),
        ("sources", "Senders heard lately.", lambda u: len(u.live_sources(now))),
        ("priority", "The winning priority; 100 on Art-Net, 0 without a source.", priority),
        ("synced", "1 while frames wait for sync packets.", lambda u: u.is_synced(now)),
        ("age_seconds", "Since the last levels, or the start.", lambda u: max(0, now - max(u.heard, state.started_at))),
    ]
    universes = list(state.engine.universes.items())
    for name, documentation, value in columns:
        for start in range(0, len(universes), _UNIVERSES_AT_ONCE):
            rows = (([p, str(n)], value(u)) for (p, n), u in universes[start : start + _UNIVERSES_AT_ONCE])
            yield _family(f"universe_{name}", documentation, ["protocol", "universe"], rows)
