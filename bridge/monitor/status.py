"""The JSON of /api/status, built in small steps. Its fields are a fixed interface."""

import re
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from msgspec.json import encode

from bridge import __version__
from bridge.common.hint import Hint
from bridge.common.text import number_ranges, printable, until_nul
from bridge.engine.merge.universe import Universe
from bridge.engine.show.arbiter import Arbiter
from bridge.master.report import describe, local_clock
from bridge.model import Config
from bridge.monitor.metrics import current_ma, limiter
from bridge.monitor.segments import describe_segments
from bridge.monitor.showing import layers, takeover, why
from bridge.monitor.snapshot import Snapshot
from bridge.outputs.strand import Strand
from bridge.pixels.layout import Span, ddp_bytes
from bridge.protocols import PROTOCOLS, Protocol

PREVIEW_LEDS = 300
MAX_INPUTS = 256
MAX_MESSAGES = 100
_RATE_SECONDS = 2.0
_STALE_SECONDS = 10.0
_QUOTED_LINE = re.compile(r"(: line \d+: .*?): .*", re.DOTALL)
_QUOTED_VALUE = re.compile(r" = .*(?= is not valid)", re.DOTALL)

Json = dict[str, Any]


class FrameRates:
    """Frames per second, from the counts that earlier looks saw. Nothing is counted while nobody looks."""

    def __init__(self) -> None:
        self._samples: deque[tuple[float, dict[str, int]]] = deque()

    def is_stale(self, now: float) -> bool:
        return not self._samples or now - self._samples[-1][0] > _STALE_SECONDS

    def measure(self, strands: Mapping[str, Strand], now: float) -> dict[str, float]:
        if self.is_stale(now):
            self._samples.clear()
        counts = {name: strand.frames for name, strand in strands.items()}
        while len(self._samples) > 1 and now - self._samples[1][0] >= _RATE_SECONDS:
            self._samples.popleft()
        self._samples.append((now, counts))
        then, before = self._samples[0]
        # A reload may bring a new output, or a new strand that counts from 0.
        return {name: max(0, n - before.get(name, n)) / (now - then or 1) for name, n in counts.items()}


@dataclass
class _Input:
    """Neighbouring universes with the same senders, or a range of DDP bytes."""

    protocol: Protocol
    first: int
    last: int
    sources: list[Json]
    sequence_errors: int = 0

    def absorb(self, other: "_Input") -> bool:
        """False unless the other follows on, with the same senders."""
        if (self.protocol, self.last + 1, self.sources) != (other.protocol, other.first, other.sources):
            return False
        self.last, self.sequence_errors = other.last, self.sequence_errors + other.sequence_errors
        return True


def status_json(state: Snapshot, rates: FrameRates, clock: Callable[[], float]) -> Iterator[bytes]:
    """The caller may let packets, and even a reload, through at each empty piece. The last is the document."""
    engine, strands, config = state.engine, state.bank.strands, state.config
    arbiters, now = engine.arbiters, clock()
    tables: dict[Protocol, dict[int, Universe]] = {"sacn": engine.sacn.universes, "artnet": engine.artnet.universes}
    fps, playback = rates.measure(strands, now), state.playback.status(now)
    head = {
        "name": printable(config.name),
        "version": __version__,
        "board": config.board.name,
        "uptime_seconds": int(now - state.started_at),
        "healthy": not state.health_problems(now),
        "read_only": config.http.token is None,
        "editable": config.http.token is not None and config.http.allow_edit,
        "messages": _messages(state, now),
        "packets": {protocol: _packets(state, protocol) for protocol in PROTOCOLS},
        "playback": playback,
        "master": describe(state.master, now),
        "clock": local_clock(state.master.settings),
        "showing": why(state, list(arbiters.values()), playback, now),
        "lanes": _lanes(config),
    }
    outputs = []
    for name, arbiter in arbiters.items():
        yield b""
        outputs.append(_output(state, arbiter, fps[name], playback, clock()))
    rows: list[_Input] = []
    for part in _inputs(tables, arbiters, clock):
        yield b""
        if not (rows and rows[-1].absorb(part)):
            rows.append(part)
        if len(rows) > MAX_INPUTS:
            break
    yield encode(head | {"outputs": outputs, "inputs": rows[:MAX_INPUTS], "inputs_truncated": len(rows) > MAX_INPUTS})


def _messages(state: Snapshot, now: float) -> list[Json]:
    refused = [
        f"reload failed, so the old config keeps running: {_without_secrets(problem, state.config.http.token)}"
        for problem in state.reload_problems[:10]
    ]
    errors = {"device": state.bank.faults(now).values(), "network": state.network.problems, "reload": refused}
    hints = [*state.bank.hints(now), *state.hints]
    kinds = {
        "error": [Hint((topic,), text) for topic, texts in errors.items() for text in texts],
        "hint": [hint for hint in hints if not hint.harmless],
        "warning": [
            notice._replace(text=notice.text.removeprefix(f"{state.config.path}: "))
            for notice in state.config.notices[:MAX_MESSAGES]
        ],
        "note": [hint for hint in hints if hint.harmless],
    }
    messages = [(kind, hint) for kind, each in kinds.items() for hint in each]
    return [
        {
            "kind": kind,
            "text": printable(hint.text, 1000),
            "topic": hint.topic,
            "mend": hint.mend and hint.mend._asdict(),
        }
        for kind, hint in messages[:MAX_MESSAGES]
    ]


def _lanes(config: Config) -> Json | None:
    if not config.lanes:
        return None
    return {
        "count": sum(output.lane is not None for output in config.outputs),
        "frames_per_second": round(1 / config.lanes.refresh_seconds, 1),
        "experimental": True,
    }


def _without_secrets(problem: str, token: str | None) -> str:
    """A config error quotes the faulty line or value, which could be a token under a misspelt key."""
    text = _QUOTED_VALUE.sub("", _QUOTED_LINE.sub(r"\1", problem))
    return "see the log" if token and token in text else text


def _packets(state: Snapshot, protocol: Protocol) -> Json:
    engine = state.engine
    dropped = {str(why): each.count for (p, why), each in engine.dropped.items() if p == protocol and each.count}
    return {
        "received": engine.packets[protocol],
        "dropped": dropped,
        "kernel_drops": state.network.kernel_drops(protocol),
    }


def _output(state: Snapshot, arbiter: Arbiter, fps: float, playback: Json, now: float) -> Json:
    output, strand = arbiter.output, state.bank.strands[arbiter.output.name]
    shown, cover, wire_ratio = strand.shown, takeover(state, arbiter), state.bank.wire_ratio(output.name)
    drawn_by = {claim.drawn_by.protocol for claim in arbiter.ownership.claims if claim.drawn_by}
    return {
        "name": output.name,
        "device": printable(output.device),
        "chip": printable(output.profile.name),
        "leds": output.leds,
        "listens_to": {protocol: _addresses(protocol, spans) for protocol, spans in arbiter.layout.spans.items()},
        "state": "fault" if strand.fault(now) else arbiter.state,
        "showing": list(arbiter.senders),
        "playing": sorted(arbiter.playing),
        "takeover": cover and {"pattern": cover[0], "seconds_left": round(max(0.0, cover[1] - now), 1)},
        "waits_for_reboot": strand.is_waiting,
        "heard": [protocol for protocol in PROTOCOLS if protocol in drawn_by],
        "layers": layers(state, arbiter),
        "why": why(state, [arbiter], playback, now),
        "lane": output.lane,
        "wire_ratio": wire_ratio and round(wire_ratio, 3),
        "frames_per_second": round(fps, 1),
        "frames_skipped": strand.skipped,
        "spi_errors": strand.errors + strand.stalls,
        "current_ma": round(current_ma(strand)),
        "max_current_ma": output.max_current_ma,
        "limiter_ratio": round(limiter(strand), 3),
        "preview": shown.strip.preview(shown.rendered, PREVIEW_LEDS).tobytes().hex() if shown else "",
        "segments": describe_segments(output, shown),
        "segment_count": len(output.segments),
    }


def _addresses(protocol: Protocol, spans: list[Span]) -> str:
    return "{}-{}".format(*ddp_bytes(spans)) if protocol == "ddp" else number_ranges({span.universe for span in spans})


def _inputs(
    tables: Mapping[Protocol, Mapping[int, Universe]], arbiters: Mapping[str, Arbiter], clock: Callable[[], float]
) -> Iterator[_Input]:
    shown_by = {name: arbiter.senders for name, arbiter in arbiters.items()}
    for protocol, table in tables.items():
        for number, universe in table.items():
            shown = any(protocol in shown_by.get(output.name, ()) for output in universe.outputs)
            sources = _sources(protocol, universe, shown, clock())
            yield _Input(protocol, number, number, sources, universe.sequence_errors)
    for arbiter in arbiters.values():
        if "ddp" in arbiter.layout.spans:
            hosts = {claim.owner.host for claim in arbiter.ownership.claims if claim.owner} - {""}
            sources = [{"address": host, "name": "", "priority": None, "in_use": True} for host in sorted(hosts)]
            yield _Input("ddp", *ddp_bytes(arbiter.layout.spans["ddp"]), sources)


def _sources(protocol: Protocol, universe: Universe, shown: bool, now: float) -> list[Json]:
    live = universe.live_sources(now)
    winners = universe.winners(now) if shown else []
    return [
        {
            "address": source.address,
            "name": printable(until_nul(source.name)),
            "priority": source.priority if protocol == "sacn" else None,
            "in_use": source in winners,
        }
        for source in sorted(live, key=lambda source: (-source.priority, source.address, source.cid))
    ]
