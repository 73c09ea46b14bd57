"""What plays and records, as plain data for the page, the command line and the metrics."""

from typing import Any

from bridge.common.text import hex_colour, printable
from bridge.playback.deck import Deck, Scheduled
from bridge.playback.player import Player
from bridge.playback.recording import Recording


def describe(deck: Deck, now: float) -> dict[str, Any]:
    showing = deck.showing()
    layers = {
        "manual": _list(deck.manual, waits=True),
        "look": _list(deck.look, waits=True),
        "multisync": _song(deck),
        "idle": _list(deck.idle),
    }
    for layer, facts in layers.items():
        if facts:
            facts["shown"] = layer in showing
    recording = _recording(deck.recording, now) if deck.recording else None
    scheduled = _scheduled(deck.scheduled, "idle" in showing) if deck.scheduled else None
    summary = [_sentence(layer, facts, bool(scheduled)) for layer, facts in layers.items() if facts]
    if scheduled and scheduled["colour"] and not layers["idle"]:
        colour = scheduled["colour"]
        summary.append(f"Showing {colour} by the schedule" if scheduled["shown"] else f"The schedule's {colour} waits")
    if recording:
        summary.append(f"Recording {recording['file']}, {clock_time(recording['seconds'])}")
    return {
        **layers,
        "recording": recording,
        "idle_list": deck.idle_list,
        "scheduled": scheduled,
        "summary": summary,
        "frames": {layer: tally.frames for layer, tally in deck.tallies.items()},
        "late_frames": {layer: tally.late for layer, tally in deck.tallies.items()},
    }


def clock_time(seconds: float) -> str:
    minutes, rest = divmod(int(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{rest:02}" if minutes >= 60 else f"{minutes}:{rest:02}"


def _list(player: Player, waits: bool = False) -> dict[str, Any] | None:
    """With `waits`, a file that cannot be played just now counts too, so that it can be stopped."""
    track = player.track
    if not track and not (waits and player.names):
        return None
    file, seconds = (track.name, track.seconds) if track else (player.names[0], 0)
    return {"file": file, "position": round(player.position, 3), "seconds": seconds, "loop": player.loops}


def _song(deck: Deck) -> dict[str, Any] | None:
    song = deck.follower.playing
    if not song or not song.clock:
        return None
    return {
        "file": song.track.name,
        "position": round(deck.follower.position, 3),
        "seconds": song.track.seconds,
        "master": song.master,
        "drift": round(song.clock.drift, 4),
    }


def _scheduled(scheduled: Scheduled, shown: bool) -> dict[str, Any]:
    colour = scheduled.colour and hex_colour(scheduled.colour)
    return {"play": scheduled.play, "colour": colour, "shown": shown}


def _recording(recording: Recording, now: float) -> dict[str, Any]:
    first_at = recording.recorder.first_at
    seconds = 0 if first_at is None else round(now - first_at, 3)
    return {"file": recording.name, "seconds": seconds, "step_ms": recording.recorder.step_ms or None}


def _sentence(layer: str, facts: dict[str, Any], is_scheduled: bool) -> str:
    how = {
        "manual": " in a loop" if facts.get("loop") else "",
        "look": " as the desk's look",
        "multisync": f" with the master {facts.get('master')}",
        "idle": " by the schedule" if is_scheduled else " from the idle list",
    }[layer]
    where = f", {clock_time(facts['position'])} of {clock_time(facts['seconds'])}" if facts["seconds"] >= 1 else ""
    if layer == "idle" and not facts["shown"]:
        return f"The {'scheduled' if is_scheduled else 'idle'} list waits at {printable(facts['file'])}"
    hidden = "" if facts["shown"] else ", but no output shows it"
    return f"Playing {printable(facts['file'])}{how}{where}{hidden}"
