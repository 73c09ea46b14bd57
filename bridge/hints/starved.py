"""Hints for LEDs that get no data, or data of the wrong size, while the sender is there."""

from collections.abc import Iterator
from itertools import islice
from math import inf

import numpy as np

from bridge.common.hint import Hint
from bridge.common.text import universes_in_words
from bridge.engine.engine import Engine
from bridge.engine.inputs.host import Host
from bridge.engine.inputs.unpatched import RECENT_SECONDS
from bridge.engine.show.arbiter import Arbiter
from bridge.engine.show.ownership import TIMEOUTS, Claim, Signal
from bridge.engine.show.patch import Run
from bridge.pixels.layout import pixel_of_each_led
from bridge.protocols import TITLES, Protocol, ddp

# By then a sender has sent every universe that it has: Art-Net repeats an idle one every 4 s.
_FIRST_SECONDS: dict[Protocol, float] = {"artnet": 4.5, "sacn": 2.5, "ddp": 1.5}
_MOST_HINTS = 16


def explain(engine: Engine, now: float) -> Iterator[Hint]:
    live_since: dict[Protocol, float] = {}
    for claim in (claim for arbiter in engine.arbiters.values() for claim in arbiter.ownership.claims):
        if claim.owner and claim.signal is Signal.LIVE:
            live_since[claim.owner.protocol] = min(live_since.get(claim.owner.protocol, inf), claim.since)
    settled = {p for p, since in live_since.items() if now - max(since, engine.patched_at) >= _FIRST_SECONDS[p]}
    hints = (hint for arbiter in engine.arbiters.values() for hint in _of_output(engine, arbiter, settled, now))
    return islice(hints, _MOST_HINTS)


def _of_output(engine: Engine, arbiter: Arbiter, settled: set[Protocol], now: float) -> Iterator[Hint]:
    if arbiter.state == Signal.LOST:
        return  # which the log and the page say already
    for protocol in arbiter.patch.runs:
        if protocol == "ddp":
            yield from _ddp(engine, arbiter, protocol in settled, now)
        else:
            yield from _universes(engine, arbiter, protocol, protocol in settled, now)


def _needs(arbiter: Arbiter, segment: int, protocol: Protocol, settled: bool, now: float) -> bool:
    """Whether the segment depends on this protocol, and has had time to hear from it."""
    claim = arbiter.ownership.claims[segment]
    if claim.owner:
        return settled and claim.owner.protocol == protocol and now - claim.since >= _FIRST_SECONDS[protocol]
    if arbiter.choose(segment) != "loss":
        return False
    return claim.drawn_by.protocol == protocol if claim.drawn_by else settled


def _universes(engine: Engine, arbiter: Arbiter, protocol: Protocol, settled: bool, now: float) -> Iterator[Hint]:
    universes = (engine.sacn if protocol == "sacn" else engine.artnet).universes
    dark: dict[bool, dict[int, list[Run]]] = {False: {}, True: {}}  # pixels, and dimmers
    for number, runs in arbiter.patch.runs[protocol].items():
        silence = now - universes[number].heard
        if silence < TIMEOUTS[protocol]:
            continue
        for run in runs:
            claim = arbiter.ownership.claims[run.segment]
            # A universe that was heard may only be idle. A dimmer that was heard keeps its level.
            gone = silence == inf or (not run.is_dimmer and (silence > RECENT_SECONDS or claim.signal is Signal.LOST))
            if gone and (claim.owner or not run.is_dimmer) and _needs(arbiter, run.segment, protocol, settled, now):
                dark[run.is_dimmer].setdefault(number, []).append(run)
    for is_dimmer, runs_by_number in dark.items():
        if runs_by_number:
            place = f"{TITLES[protocol]} {universes_in_words(runs_by_number)}"
            leds = _leds(arbiter, [run for runs in runs_by_number.values() for run in runs])
            text = (
                f"Nothing arrives for {place}, which has the dimmer, so {leds} stay dark. Send it too."
                if is_dimmer
                else f"Nothing arrives for {place}, so {leds} get no data. Send it too, or correct the config."
            )
            yield Hint(("dimmer" if is_dimmer else "missing", protocol, arbiter.output.name), text)


def _ddp(engine: Engine, arbiter: Arbiter, settled: bool, now: float) -> Iterator[Hint]:
    name, segments = arbiter.output.name, arbiter.output.segments
    numbers = [n for n, segment in enumerate(segments) if "ddp" in segment.addresses]
    hosts = {n: host for n in numbers if (host := _host_of(engine, arbiter.ownership.claims[n]))}
    for n, host in hosts.items():
        if host.pixel_type == ddp.RGBW and len(segments[n].input_order) != 4:
            extent = sum(length for _, length in host.sent(now))
            text = (
                f"DDP from {host.address} is typed RGBW, with 4 channels a pixel and {extent} bytes, but "
                f'output "{name}" reads {len(segments[n].input_order)} a pixel and {arbiter.patch.size("ddp")} bytes, '
                'so colours are wrong. Set input_order = "RGBW", or send RGB.'
            )
            yield Hint(("pixel type", "ddp", name), text)
            return
    needy = {n for n in numbers if _needs(arbiter, n, "ddp", settled, now)}
    sent = np.zeros(arbiter.layout.size, np.bool_)
    for host in set(hosts.values()) if needy else ():
        for run in (run for key in host.sent(now) for run in arbiter.patch.runs_of("ddp", key)):
            sent[run.channels] |= hosts.get(run.segment) is host
    missing = [
        Run(n, False, 0, int(gaps[-1] - gaps[0]) + 1, arbiter.layout.starts[n] + int(gaps[0]))
        for n in sorted(needy)
        if len(gaps := np.flatnonzero(~sent[arbiter.layout.pixels_of(n)]))
    ]
    if missing:
        wanted = arbiter.patch.size("ddp")
        senders = " and ".join(sorted({host.address for host in hosts.values()})) or "any sender"
        text = (
            f'DDP from {senders} has {sent.sum()} of the {wanted} bytes that output "{name}" reads, so '
            f"{_leds(arbiter, missing)} get no data. Check the sender's pixel count, the offset, and input_order: "
            "RGB has 3 bytes a pixel and RGBW has 4."
        )
        yield Hint(("missing", "ddp", name), text)


def _host_of(engine: Engine, claim: Claim) -> Host | None:
    return engine.ddp.hosts.get(claim.owner.host) if claim.owner else None


def _leds(arbiter: Arbiter, runs: list[Run]) -> str:
    """The LEDs that show these channels, counted from 1 along the strip."""
    dark, segments = np.zeros(arbiter.layout.size, np.bool_), arbiter.output.segments
    for run in runs:
        whole = arbiter.layout.pixels_of(run.segment)
        dark[whole if run.is_dimmer else run.channels] = True
    starts = np.cumsum([0, *(segment.leds for segment in segments)])
    found = []
    for n in sorted({run.segment for run in runs}):
        pixels = dark[arbiter.layout.pixels_of(n)].reshape(-1, segments[n].channels_per_pixel)
        shown = pixel_of_each_led(segments[n])
        found.append(starts[n] + 1 + np.flatnonzero((shown >= 0) & pixels[shown].any(axis=1)))
    leds = np.concatenate(found)
    output = f'output "{arbiter.output.name}"'
    if not len(leds):
        return f"some channels of {output}"
    between = f"{leds[0]}-{leds[-1]}"
    return (
        f"LEDs {between} of {output}"
        if len(leds) == leds[-1] - leds[0] + 1
        else f"{len(leds)} of LEDs {between} of {output}"
    )
