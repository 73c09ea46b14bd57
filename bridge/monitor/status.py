"""The JSON of /api/status, built in small steps. docs/status-page.md lists the fields, which are a fixed interface."""

import re
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from msgspec.json import encode

from bridge import __version__
from bridge.common.text import number_ranges, printable, until_nul
from bridge.engine.merge.universe import Universe
from bridge.engine.merge.winners import contenders
from bridge.engine.show.arbiter import Arbiter
from bridge.monitor.metrics import current_ma, limiter
from bridge.monitor.snapshot import Snapshot
from bridge.outputs.writer import Writer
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

    def measure(self, writers: Mapping[str, Writer], now: float) -> dict[str, float]:
        if self.is_stale(now):
            self._samples.clear()
        counts = {name: writer.frames for name, writer in writers.items()}
        while len(self._samples) > 1 and now - self._samples[1][0] >= _RATE_SECONDS:
            self._samples.popleft()
        self._samples.append((now, counts))
        then, before = self._samples[0]
        # A reload may bring a new output, or a new writer that counts from 0.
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
    engine, writers, config = state.engine, state.bank.writers, state.config
    arbiters, now = engine.arbiters, clock()
    tables: dict[Protocol, dict[int, Universe]] = {"sacn": engine.sacn.universes, "artnet": engine.artnet.universes}
    fps = rates.measure(writers, now)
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
        "playback": state.playback.status(now),
    }
    outputs = []
    for name, arbiter in arbiters.items():
        yield b""
        outputs.append(_output(arbiter, writers[name], fps[name], clock()))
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
    texts = {
        "error": [*state.bank.faults(now).values(), *state.network.problems, *refused],
        "hint": [*state.bank.warnings(now), *(hint.text for hint in state.hints if not hint.harmless)],
        "warning": [text.removeprefix(f"{state.config.path}: ") for text in state.config.warnings[:MAX_MESSAGES]],
        "note": [hint.text for hint in state.hints if hint.harmless],
    }
    messages = [(kind, text) for kind, each in texts.items() for text in each]
    return [{"kind": kind, "text": printable(text, 1000)} for kind, text in messages[:MAX_MESSAGES]]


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


def _output(arbiter: Arbiter, writer: Writer, fps: float, now: float) -> Json:
    output, shown, takeover = arbiter.output, writer.shown, arbiter.override
    return {
        "name": output.name,
        "device": printable(output.device),
        "chip": printable(output.profile.name),
        "leds": output.leds,
        "listens_to": {protocol: _addresses(protocol, spans) for protocol, spans in arbiter.layout.spans.items()},
        "state": "fault" if writer.fault(now) else arbiter.state,
        "showing": list(arbiter.senders),
        "playing": sorted(arbiter.playing),
        "takeover": takeover and {"pattern": takeover.name, "seconds_left": round(max(0.0, takeover.until - now), 1)},
        "frames_per_second": round(fps, 1),
        "frames_skipped": writer.skipped,
        "spi_errors": writer.errors + writer.stalls,
        "current_ma": round(current_ma(writer)),
        "max_current_ma": output.max_current_ma,
        "limiter_ratio": round(limiter(writer), 3),
        "preview": shown.strip.preview(shown.rendered, PREVIEW_LEDS).tobytes().hex() if shown else "",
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
    winners = contenders(live) if shown else []
    return [
        {
            "address": source.address,
            "name": printable(until_nul(source.name)),
            "priority": source.priority if protocol == "sacn" else None,
            "in_use": source in winners,
        }
        for source in sorted(live, key=lambda source: (-source.priority, source.address, source.cid))
    ]
