"""What is showing, and why, in a sentence."""

from collections.abc import Sequence
from typing import Any

from bridge.common.text import printable, some_of, until_nul
from bridge.engine.show.arbiter import Arbiter
from bridge.master.report import colour_in_words, summary
from bridge.monitor.snapshot import Snapshot
from bridge.protocols import TITLES

LAYERS = ("override", "manual", "look", "live", "multisync", "idle", "loss")  # the strongest first


def takeover(state: Snapshot, arbiter: Arbiter) -> tuple[str, float] | None:
    """The name of the test pattern or guide that covers the output, and when it ends."""
    if state.guide and state.guide[0] == arbiter.output.name:
        return "guide", state.guide[1]
    return (arbiter.override.name, arbiter.override.until) if arbiter.override else None


def layers(state: Snapshot, arbiter: Arbiter) -> list[str]:
    showing = {"override"} if takeover(state, arbiter) else arbiter.showing
    return [layer for layer in LAYERS if layer in showing]


def why(state: Snapshot, arbiters: Sequence[Arbiter], playback: dict[str, Any], now: float) -> str:
    """Of these outputs together. `playback` is its status."""
    covers = [cover[0] for arbiter in arbiters if (cover := takeover(state, arbiter))]
    phrases = [{"guide": "a guide", "blackout": "a blackout"}.get(name, f"the test pattern {name}") for name in covers]
    others = [arbiter for arbiter in arbiters if not takeover(state, arbiter)]
    master = summary(state.master, now) if others else ""
    if state.master.level:
        used = [(layer, arbiter) for layer in LAYERS for arbiter in others if layer in arbiter.showing]
        lit = [(layer, arbiter) for layer, arbiter in used if layer != "loss" or arbiter.state == "lost"]
        phrases += [
            _phrase(state, arbiter, layer, playback, now) for layer, arbiter in (lit if lit or covers else used)
        ]
    text = some_of(dict.fromkeys(phrases), 3)
    return ". ".join(filter(None, [text[:1].upper() + text[1:], master]))


def _phrase(state: Snapshot, arbiter: Arbiter, layer: str, playback: dict[str, Any], now: float) -> str:
    if layer == "live":
        senders = dict(arbiter.senders)
        if "sacn" in senders and (name := _sacn_name(state, arbiter, now)):
            senders["sacn"] = f"{name} ({senders['sacn']})"
        return "live " + " and ".join(f"{TITLES[protocol]} from {sender}" for protocol, sender in senders.items())
    if layer == "loss":
        if arbiter.state == "lost":
            return f"signal lost: {'holding the last frame' if arbiter.output.on_loss == 'hold' else 'dark'}"
        return "nothing: waiting for data"
    if layer == "look":
        return f"the desk's look {printable(state.master.look or '')}"
    facts, settings = playback[layer] or {}, state.master.settings
    file = f"the sequence {printable(facts['file'])}" if facts.get("file") else "a sequence"
    if layer == "idle" and settings.wants.show is not None:
        colour = settings.show().colour
        return f"{colour_in_words(colour) if colour else file} by schedule entry {settings.wants.show + 1}"
    how = {"manual": "played by hand", "multisync": f"with {facts.get('master')}", "idle": "from the idle list"}
    return f"{file} {how[layer]}"


def _sacn_name(state: Snapshot, arbiter: Arbiter, now: float) -> str:
    """As the sender gives it on the output's first universe."""
    universe = state.engine.sacn.universes.get(arbiter.layout.spans["sacn"][0].universe)
    sources = universe.winners(now) if universe else []
    return next((printable(until_nul(each.name)) for each in sources if each.address == arbiter.senders["sacn"]), "")
