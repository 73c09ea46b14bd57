"""Joins the players, the follower and the recording to the engine. It takes the time as an argument, and hands
all I/O to its disks, so a test can run an evening's show on a made-up clock.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Future
from math import inf
from typing import get_args

from bridge.common.hint import Hint
from bridge.common.text import counted, printable
from bridge.engine.engine import Engine
from bridge.engine.events import Layer
from bridge.model import Config
from bridge.playback.disk import Disk
from bridge.playback.folder import Folder
from bridge.playback.follower import Follower
from bridge.playback.patch import Patch, Pictures
from bridge.playback.player import OpenTrack, Player
from bridge.playback.recorder import Buffers
from bridge.playback.recording import Outcome, Recording
from bridge.playback.track import Tally, Track

LAYERS: tuple[Layer, ...] = get_args(Layer)

_REMEMBER_SECONDS = 60.0
_SLOW_RECENTLY_SECONDS = 30.0
_PATIENCE_SECONDS = 3.0
_MAX_HINTS_PER_LAYER = 8


class Deck:
    """Everything that plays or records. Call `tick` at `deadline`, after each disk job and after each command."""

    def __init__(self, config: Config, engine: Engine, new_disk: Callable[[str], Disk]) -> None:
        self.folder, self.patch = Folder(config.playback.folder), Patch.of(config)
        self.tallies = {layer: Tally() for layer in LAYERS}
        self.manual = Player(self._opener("manual", new_disk("manual")))
        self.idle = Player(self._opener("idle", new_disk("idle")))
        self.follower = Follower(self._opener("multisync", new_disk("multisync")), config.name)
        self.recording: Recording | None = None
        self._engine, self._recording_disk = engine, new_disk("record")
        self._unstopped: Recording | None = None
        self._given: dict[Layer, Pictures] = {}  # what the engine has
        self._notes: dict[str, tuple[str, float]] = {}  # by topic, with when to forget it
        self.idle.load(config.playback.idle, loops=True)

    @property
    def layers(self) -> Mapping[Layer, Player | Follower]:
        return {"manual": self.manual, "multisync": self.follower, "idle": self.idle}

    @property
    def deadline(self) -> float:
        return min(self.recording.deadline if self.recording else inf, *(p.deadline for p in self.layers.values()))

    def reconfigure(self, config: Config, now: float) -> None:
        """Call it straight after the engine's."""
        layouts = {name: arbiter.layout for name, arbiter in self._engine.arbiters.items()}
        patch, moved = Patch.of(config, layouts), config.playback.folder != self.folder.path
        if patch != self.patch:
            alike, self.patch = patch.outputs_laid_out_as(self.patch), patch
            for player in self.layers.values():
                player.repatch(patch, alike)
            if self.recording:
                self.recording.finish(now, "a reload changed the outputs' channels")
        if moved:
            self.folder = Folder(config.playback.folder)
        if moved or config.playback.idle != self.idle.names:
            self.idle.load(config.playback.idle, loops=True, carry_on=not moved)
        self.follower.host = config.name
        if not config.playback.multisync:
            self.follower.stop()
        self._given.clear()

    def play(self, name: str, loops: bool) -> None:
        self.forget("manual")
        self.manual.load([name], loops)

    def record(self, name: str, now: float) -> Recording:
        self.forget("recording")
        self.recording = Recording(name, self.folder, self.patch, self.live_buffers(), self._recording_disk, now)
        self._unstopped = self.recording
        return self.recording

    def abandon_recording(self, now: float) -> None:
        """For one that could not begin."""
        if self.recording:
            self.recording.finish(now)
        self._unstopped = None

    def stop(self, now: float) -> Future[Outcome] | None:
        """Returns how the recording ends, or how it has ended by itself since it was started."""
        self.manual.load([], loops=False)
        unstopped, self._unstopped = self._unstopped, None
        if unstopped and "recording" in self._notes:
            self.note("recording", self._notes["recording"][0], now)
        recording = self.recording or unstopped
        return recording.finish(now) if recording else None

    def close(self) -> None:
        self.idle.load([], loops=False)
        self.follower.stop()

    def live_buffers(self) -> Buffers:
        return {name: self._engine.live_channels(name) for name in self.patch.sizes}

    def has_look(self) -> bool:
        """Whether a console is sending, or has left anything but darkness."""
        frame = self.patch.flatten(self.live_buffers(), self.patch.runs)
        return "live" in self.showing() or frame.count(0) < len(frame)

    def showing(self) -> set[str]:
        """What some segment of some output shows."""
        return {what for name in self.patch.sizes for what in self._engine.showing(name)}

    def file_changed(self, name: str, deleted: bool = False) -> None:
        for player in self.layers.values():
            player.file_changed(name, deleted)

    def note(self, topic: str, text: str, now: float) -> None:
        """A hint about something that is over, and so has no other way to be seen."""
        self._notes[topic] = text, now + _REMEMBER_SECONDS

    def forget(self, topic: str) -> None:
        self._notes.pop(topic, None)

    def tick(self, now: float) -> None:
        was_playing = bool(self.manual.names)
        self.manual.tick(now)
        for text in self.manual.complaints.values() if was_playing else ():
            self.note("manual", text, now)
        self.follower.tick(now)
        # Unpacking a file that nobody sees would only take time from the live frames.
        self.idle.tick(now, paused=bool(self.idle.pictures) and self.showing().isdisjoint(("idle", "loss")))
        for layer, player in self.layers.items():
            given = self._given.get(layer)
            if player.pictures is not given and (player.pictures or given != {}):
                self._given[layer] = player.pictures
                self._engine.play(layer, player.pictures, now)
        if self.recording:
            self._tick_recording(self.recording, now)

    def hints(self, now: float) -> list[Hint]:
        return [hint._replace(text=printable(hint.text, 600)) for hint in self._hints(now)]

    def _opener(self, layer: Layer, disk: Disk) -> OpenTrack:
        def open_track(names: Sequence[str]) -> Track:
            return Track(names, self.folder, self.patch, disk, self.tallies[layer])

        return open_track

    def _tick_recording(self, recording: Recording, now: float) -> None:
        recording.tick(now)
        if recording.outcome and recording.outcome.done():
            self.recording, outcome = None, recording.outcome.result()
            if outcome.saved_as:
                self.file_changed(outcome.saved_as)
            if outcome.problem:
                # Whoever started it may be away for hours.
                self._notes["recording"] = outcome.problem, now + (inf if self._unstopped else _REMEMBER_SECONDS)

    def _hints(self, now: float) -> Iterator[Hint]:
        yield from (Hint(("playback", topic, text), text) for topic, (text, end) in self._notes.items() if now < end)
        for name, text in list(self.idle.complaints.items())[:_MAX_HINTS_PER_LAYER]:
            yield Hint(("idle", name), f"In the idle list, {text}")
        yield from self.follower.hints(now)
        for layer, tally in self.tallies.items():
            if now - tally.starved_at < _SLOW_RECENTLY_SECONDS:
                text = (
                    f'"{tally.starved_file}" cannot be read as fast as it plays, so frames are late: the disk of '
                    f"{self.folder.path} is too slow or failing; use a faster card, or a sparse file"
                )
                yield Hint(("playback", "slow", layer), text)
        if self.recording:
            yield from _recording_hints(self.recording, self.patch, now)


def _recording_hints(recording: Recording, patch: Patch, now: float) -> Iterator[Hint]:
    recorder, about = recording.recorder, f'The recording of "{recording.name}"'
    if recorder.first_at is None and now - recording.started_at > _PATIENCE_SECONDS:
        yield Hint(("recording", "silent"), f"{about} waits for its first live frame; have the console send")
    if recorder.dropped > recorder.frames // 100 + 2:
        text = (
            f"{about} has left out {counted(recorder.dropped, 'frame')}, because the console now sends faster than "
            f"one in {recorder.step_ms} ms; start again while it sends at its full rate"
        )
        yield Hint(("recording", "faster"), text)
    if sum(map(len, patch.runs)) < sum(len(place.channels) for place in patch.places):
        text = (
            f"{about} has segments that share fseq channels, so they will all play the same; "
            "unless they are mirrors, give each its own fseq = { channel = ... }"
        )
        yield Hint(("recording", "shared"), text, harmless=True)
