"""Builds pixelbridge.json. After a change here, run: .venv/bin/python deploy/grafana/build_dashboard.py"""

import json
import string
from collections.abc import Iterator
from pathlib import Path

from grafana_foundation_sdk.builders import common, dashboard, prometheus, stat, timeseries
from grafana_foundation_sdk.cog.encoder import JSONEncoder
from grafana_foundation_sdk.models import common as styles
from grafana_foundation_sdk.models import dashboard as model

SOURCE = model.DataSourceRef(type_val="prometheus", uid="${datasource}")
BRIDGES = 'job=~"$job", instance=~"$instance"'
OUTPUTS = f'{BRIDGES}, output=~"$output"'
BY_OUTPUT, BY_PROTOCOL = "{{instance}} {{output}}", "{{instance}} {{protocol}}"

Panel = stat.Panel | timeseries.Panel


def now(metric: str, selector: str = BRIDGES) -> str:
    return f"pixelbridge_{metric}{{{selector}}}"


def rate(metric: str, selector: str = BRIDGES) -> str:
    return f"rate({now(metric, selector)}[$__rate_interval])"


def per_protocol(operator: str, expression: str) -> str:
    """A fleet can have thousands of universes, which no graph can show one by one."""
    return f"{operator} by (instance, protocol) ({expression})"


def number(title: str, description: str, expression: str, alarm: str | None = "red") -> stat.Panel:
    """A count that takes the colour `alarm` above zero."""
    steps = [model.Threshold(color="green"), model.Threshold(1, alarm)] if alarm else [model.Threshold(color="text")]
    return (
        stat.Panel()
        .title(title)
        .description(description)
        .datasource(SOURCE)
        .span(3)
        .height(4)
        .decimals(0)
        .graph_mode(styles.BigValueGraphMode.NONE)
        .color_mode(styles.BigValueColorMode.VALUE)
        .reduce_options(common.ReduceDataOptions().calcs(["lastNotNull"]))
        .thresholds(dashboard.ThresholdsConfig().mode(model.ThresholdsMode.ABSOLUTE).steps(steps))
        .with_target(prometheus.Dataquery().ref_id("A").expr(expression).instant())
    )


def graph(title: str, description: str, unit: str, queries: dict[str, str]) -> timeseries.Panel:
    """`queries` is keyed by legend."""
    legend = common.VizLegendOptions().show_legend(True).display_mode(styles.LegendDisplayMode.LIST)
    panel = (
        timeseries.Panel()
        .title(title)
        .description(description)
        .datasource(SOURCE)
        .span(8)
        .height(8)
        .unit(unit)
        .axis_soft_min(0)
        .legend(legend.placement(styles.LegendPlacement.BOTTOM))
        .tooltip(common.VizTooltipOptions().mode(styles.TooltipDisplayMode.MULTI).sort(styles.SortOrder.DESCENDING))
    )
    for letter, (name, expression) in zip(string.ascii_uppercase, queries.items(), strict=False):
        panel.with_target(prometheus.Dataquery().ref_id(letter).expr(expression).legend_format(name).range())
    return panel


def overview() -> Iterator[Panel]:
    yield number("Bridges up", "Those that answer Prometheus.", f"sum(up{{{BRIDGES}}})", alarm=None)
    yield number("Bridges down", "Check power, network and the service.", f"sum(1 - up{{{BRIDGES}}})")
    yield number("Outputs live", "Data is arriving.", f"sum({now('output_signal', OUTPUTS)})", alarm=None)
    lost, off = now("output_signal_lost", OUTPUTS), f"{now('schedule_off')} == 1 or {now('master_power')} == 0"
    yield number(
        "Signal lost",
        "Outputs whose data has stopped, in a show that is switched on.",
        f"sum({lost} unless on (job, instance) ({off})) or 0 * sum({lost})",
    )
    yield number(
        "Device faults", "Outputs whose SPI device or display card fails.", f"sum(1 - {now('output_up', OUTPUTS)})"
    )
    yield number("Conflicts", "Outputs that two protocols compete for.", f"sum({now('output_conflict', OUTPUTS)})")
    yield number(
        "Hints",
        "Data that is not shown, and network problems. The bridge's status page explains each.",
        f"sum({now('hints')} + {now('network_problems')})",
        alarm="orange",
    )
    yield number(
        "Refused configs",
        "Bridges that run an old config because a reload failed.",
        f"sum(1 - {now('config_last_reload_successful')})",
        alarm="orange",
    )


def master() -> Iterator[Panel]:
    def count(title: str, description: str, expression: str, alarm: str) -> Panel:
        return number(title, description, f"sum({expression})", alarm).span(4)

    off_by_hand = f"(1 - {now('master_power')}) * (1 - {now('schedule_off')})"
    dimmed = f"({now('master_level')} < bool 1) * {now('master_power')}"
    unsure = f"({now('clock_synchronised')} == bool 0) * ({now('schedule_entries')} > bool 0)"
    yield count("Off by hand", "Bridges that someone has switched off.", off_by_hand, "orange")
    yield count("Off by schedule", "Bridges that their schedule keeps dark.", now("schedule_off"), "blue")
    yield count("Dimmed", "Bridges that are on, and dimmed by their master or a desk.", dimmed, "blue")
    yield count("Desks lost", "Bridges that hold the values of a desk that is gone.", now("desk_holding"), "orange")
    yield count("Clocks unsure", "Schedules that go by a clock that is not synchronised.", unsure, "orange")
    yield count("Masters unsaved", "A restart would undo them.", f"1 - {now('master_state_saved')}", "orange")
    yield (
        graph(
            "Master",
            "The level multiplies all light. It is the power, times the brightness, times the desk's dimmer.",
            "percentunit",
            {
                "{{instance}} level": now("master_level"),
                "{{instance}} brightness": now("master_brightness"),
                "{{instance}} desk": now("desk_dimmer_ratio"),
            },
        )
        .max(1)
        .span(6)
    )
    setters = {"{{instance}} {{key}} by {{by}}": f"{now('master_set_by')} == 1"}
    yield graph("Who set the master", "The default, a hand or the schedule.", "none", setters).max(1).span(6)
    next_change = f"({now('schedule_next_change_timestamp_seconds')} > 0) - time()"
    yield graph(
        "Schedule's next change", "The time until then. Blank with no schedule.", "s", {"{{instance}}": next_change}
    ).span(6)
    yield graph(
        "Entries and looks",
        "How many of the schedule's entries hold, and the number of the look that a desk has picked.",
        "none",
        {"{{instance}} entries": now("schedule_entries_active"), "{{instance}} look": now("desk_look")},
    ).span(6)


def inputs() -> Iterator[Panel]:
    yield graph("Packets received", "Used or not.", "pps", {BY_PROTOCOL: rate("packets_total")})
    yield graph(
        "Drops by reason",
        "Received but not used. On a shared network, unpatched and unsupported are normal.",
        "pps",
        {"{{reason}}": f"sum by (reason) ({rate('packets_dropped_total')})"},
    )
    yield graph(
        "Kernel UDP drops",
        "Lost to a full socket buffer: the board is too busy, or net.core.rmem_max too small.",
        "pps",
        {BY_PROTOCOL: rate("kernel_drops_total")},
    )
    yield graph(
        "Sources",
        "Senders of the universe with the most, and with the fewest. 0 is a universe that nobody sends.",
        "none",
        {
            f"{BY_PROTOCOL} most": per_protocol("max", now("universe_sources")),
            f"{BY_PROTOCOL} fewest": per_protocol("min", now("universe_sources")),
        },
    )
    yield graph(
        "Winning priority",
        "The highest of any universe. A step down is a backup taking over.",
        "none",
        {BY_PROTOCOL: per_protocol("max", now("universe_priority"))},
    )
    yield graph(
        "Sequence errors",
        "Packets that the network lost, repeated or reordered.",
        "pps",
        {BY_PROTOCOL: per_protocol("sum", rate("universe_sequence_errors_total"))},
    )


def outputs() -> Iterator[Panel]:
    def latency(quantile: float) -> str:
        return f"histogram_quantile({quantile}, {rate('frame_latency_seconds_bucket', OUTPUTS)})"

    yield graph("Frames written", "New frames sent to the LEDs.", "hertz", {BY_OUTPUT: rate("frames_total", OUTPUTS)})
    yield graph(
        "Frames skipped",
        "Replaced by a newer frame: the sender is faster than the wire, or the board is too busy.",
        "hertz",
        {BY_OUTPUT: rate("frames_skipped_total", OUTPUTS)},
    )
    yield graph(
        "Latency",
        "From a frame's last packet to the call of its device. Blank while no frames arrive.",
        "s",
        {f"{BY_OUTPUT} median": latency(0.5), f"{BY_OUTPUT} 99%": latency(0.99)},
    )
    yield graph(
        "Current",
        "Estimated from the picture and the chip's profile, not measured.",
        "amp",
        {BY_OUTPUT: now("output_current_amperes", OUTPUTS)},
    )
    yield graph(
        "Dimmed by the current limit",
        "How much max_current_ma takes off the picture.",
        "percentunit",
        {BY_OUTPUT: f"1 - {now('output_limiter_ratio', OUTPUTS)}"},
    ).max(1)
    errors = {BY_OUTPUT: rate("spi_errors_total", OUTPUTS)}
    yield graph("Device errors", "SPI transfers and pictures of the lanes that failed or hung.", "cps", errors)
    yield graph(
        "Wire check",
        "A long transfer's shortest time, over the planned time. Far from 100%, the clock is wrong or there are gaps. "
        "Blank until it is measured.",
        "percentunit",
        {BY_OUTPUT: f"{now('output_wire_ratio', OUTPUTS)} > 0"},
    ).span(12)
    lanes = f"{now('output_up', OUTPUTS)} and on (job, instance, output) {now('output_lane', OUTPUTS)}"
    yield graph(
        "Lanes",
        "Strips on a Pi's display interface, which is experimental. Blank without lanes.",
        "none",
        {
            "{{instance}} working": f"sum by (instance) ({lanes})",
            "{{instance}} in all": f"count by (instance) ({lanes})",
        },
    ).span(12)


def playback() -> Iterator[Panel]:
    by_layer = "{{instance}} {{layer}}"
    yield graph(
        "Playing",
        "The file of each layer: played by hand, from a MultiSync master, or from the idle list.",
        "none",
        {f"{by_layer} {{{{file}}}}": now("playback_playing")},
    ).max(1)
    yield graph("Position", "In the file that plays.", "s", {by_layer: now("playback_position_seconds")})
    yield graph(
        "Late frames",
        "Frames of a sequence that missed their time: the card is too slow, or the board too busy.",
        "hertz",
        {by_layer: rate("playback_late_frames_total")},
    )
    yield graph(
        "MultiSync drift",
        "How far the master was ahead at its last packet. A dip is usually a packet that the network held up.",
        "s",
        {"{{instance}}": now("multisync_drift_seconds")},
    )
    yield graph(
        "MultiSync packets",
        "A master that plays sends a few each second.",
        "pps",
        {"{{instance}}": rate("multisync_packets_total")},
    )
    yield graph(
        "Recording and problems",
        "The bridge's status page explains each problem.",
        "none",
        {"{{instance}} recording": now("playback_recording"), "{{instance}} problems": now("playback_problems")},
    )


def boards() -> Iterator[Panel]:
    cpu = f"rate(process_cpu_seconds_total{{{BRIDGES}}}[$__rate_interval])"
    yield graph("CPU", "Of the bridge. 100% is one core.", "percentunit", {"{{instance}}": cpu}).span(6)
    memory = {"{{instance}}": f"process_resident_memory_bytes{{{BRIDGES}}}"}
    yield graph("Memory", "Of the bridge.", "bytes", memory).span(6)
    temperature = {"{{instance}}": now("board_temperature_celsius")}
    yield graph("Board temperature", "Blank on a board with no sensor.", "celsius", temperature).span(6)
    missing = {"{{instance}}": now("network_interface_missing")}
    yield graph("Interface missing", "1 while [network] interface is absent or has no link.", "none", missing).span(6)


def choice(name: str, label: str, series: str) -> dashboard.QueryVariable:
    return (
        dashboard.QueryVariable(name)
        .label(label)
        .datasource(SOURCE)
        .query(f"label_values({series}, {name})")
        .refresh(model.VariableRefresh.ON_TIME_RANGE_CHANGED)
        .sort(model.VariableSort.ALPHABETICAL_ASC)
        .multi(True)
        .include_all(True)
        .current(model.VariableOption(selected=True, text="All", value="$__all"))
    )


def build() -> str:
    board = (
        dashboard.Dashboard("pixelbridge")
        .uid("pixelbridge")
        .description("Art-Net, sACN and DDP to LEDs: one bridge or a fleet.")
        .tags(["pixelbridge"])
        .time("now-1h", "now")
        .refresh("10s")
        .tooltip(model.DashboardCursorSync.CROSSHAIR)
        .with_variable(dashboard.DatasourceVariable("datasource").label("Data source").type("prometheus"))
        .with_variable(choice("job", "Job", "pixelbridge_build_info"))
        # From `up`, so that a bridge that is down is still listed.
        .with_variable(choice("instance", "Bridge", 'up{job=~"$job"}'))
        .with_variable(choice("output", "Output", now("output_up")).all_value(".+"))
    )
    ids = iter(range(1, 1000))
    rows = {
        "Now": overview(),
        "Master and schedule": master(),
        "Input": inputs(),
        "Output": outputs(),
        "Playback": playback(),
        "Board": boards(),
    }
    for title, panels in rows.items():
        board.with_row(dashboard.Row(title).id(next(ids)))
        for panel in panels:
            board.with_panel(panel.id(next(ids)))
    built = json.loads(json.dumps(board.build(), cls=JSONEncoder))
    # The builders give every variable the keys of an interval, which Grafana's schema does not have.
    for variable in built["templating"]["list"]:
        for key in ("auto", "auto_count", "auto_min"):
            del variable[key]
    return json.dumps(built, indent=2, sort_keys=True) + "\n"


if __name__ == "__main__":
    Path(__file__).with_name("pixelbridge.json").write_text(build())
