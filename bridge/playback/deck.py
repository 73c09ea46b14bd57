"""Joins the players, the follower and the recording to the engine. It takes the time as an argument, and hands
all I/O to its disks, so a test can run an evening's show on a made-up clock.
"""

import functools
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Future
from math import inf
from typing import NamedTuple, get_args

from bridge.engine.engine import Engine
from bridge.engine.events import Layer
from bridge.model import Config
from bridge.playback.channel_map import Buffers, ChannelMap
from bridge.playback.disk import Disk
from bridge.playback.folder import Folder
from bridge.playback.follower import Follower
from bridge.playback.player import Player
from bridge.playback.recording import Outcome, Recording
from bridge.playback.standby import Standby
from bridge.playback.still import Colour, Still
from bridge.playback.track import Tally, Track
from bridge.playback.watch import Watch

LAYERS: tuple[Layer, ...] = get_args(Layer)

_REMEMBER_SECONDS = 60.0


class Scheduled(NamedTuple):
    """What the schedule has put in the idle list's place. With both, the colour shows while no file can."""

    play: tuple[str, ...] | None
    colour: Colour | None


class Deck:
    """Everything that plays or records. Call `tick` at `deadline`, after each disk job and after each command."""

    def __init__(self, config: Config, engine: Engine, new_disk: Callable[[str], Disk]) -> None:
        self._engine = engine
        self._disks = {name: new_disk(name) for name in (*LAYERS, "record")}
        self.folder, self.map = Folder(config.playback.folder), self._engines_map()
        self.tallies = {layer: Tally() for layer in LAYERS}
        self.standby = Standby(functools.partial(self._open, "look"))
        self.watch = Watch(self._disks["idle"])
        self.manual = Player(functools.partial(self._open, "manual"))
        self.look = Player(self.standby.take)
        self.follower = Follower(functools.partial(self._open, "multisync"), config.name)
        self.idle = Player(functools.partial(self._open, "idle"))
        self.idle_list: tuple[str, ...] = ()
        self.files_in_schedule: set[str] = set()
        self.scheduled: Scheduled | None = None
        self.recording: Recording | None = None
        self._unstopped: Recording | None = None
        self._given: dict[Layer, Still | None] = {}  # what the engine has
        self._covering: set[Layer] = set()  # the layers that have a picture for some output
        self.notes: dict[str, tuple[str, float]] = {}  # by topic, with when to forget it
        self._take_up(config, moved=False)

    @property
    def layers(self) -> Mapping[Layer, Player | Follower]:
        return {"manual": self.manual, "look": self.look, "multisync": self.follower, "idle": self.idle}

    @property
    def deadline(self) -> float:
        parts = (*self.layers.values(), self.watch)
        return min(self.recording.deadline if self.recording else inf, *(part.deadline for part in parts))

    def reconfigure(self, config: Config, now: float) -> None:
        """Call it straight after the engine's, which then has what was showing in its new layout."""
        if (channel_map := self._engines_map()) != self.map:
            self.map = channel_map
            for part in (*self.layers.values(), self.standby):
                part.remap(channel_map)
            if self.recording:
                self.recording.remap(channel_map, self.live_buffers(), now)
        moved = config.playback.folder != self.folder.path
        if moved:
            if self.recording:
                text = f'The recording of "{self.recording.name}" stays in {self.folder.path}, where it began'
                self.note("folder", text, now)
            self.folder = Folder(config.playback.folder)
        self._take_up(config, moved)
        self._given.clear()
        self._give(now)

    def set_look(self, name: str | None) -> None:
        names = (name,) if name else ()
        if names != self.look.names:
            self.look.load(names, loops=True)

    def set_scheduled(self, scheduled: Scheduled | None) -> None:
        self.scheduled = scheduled
        self._load_idle()

    def play(self, name: str, loops: bool) -> None:
        self.forget("manual")
        self.manual.load([name], loops)

    def record(self, name: str, now: float) -> Recording:
        self.forget("recording")
        self.recording = Recording(name, self.folder, self.map, self.live_buffers(), self._disks["record"], now)
        self._unstopped = self.recording
        return self.recording

    def abandon_recording(self, now: float) -> None:
        """For one that could not begin."""
        if self.recording:
            self.recording.finish(now, "the request to begin it did not get through; record again")
        self._unstopped = None

    def stop(self, now: float) -> Future[Outcome] | None:
        """Returns how the recording ends, or how it has ended by itself since it was started."""
        self.manual.load([], loops=False)
        unstopped, self._unstopped = self._unstopped, None
        if unstopped and "recording" in self.notes:
            self.note("recording", self.notes["recording"][0], now)
        recording = self.recording or unstopped
        return recording.finish(now) if recording else None

    def close(self, now: float) -> None:
        for player in (self.manual, self.look, self.idle):
            player.load([], loops=False)
        self.follower.stop()
        self.standby.keep(())
        if self.recording:
            self.recording.finish(now, "the service was stopped")

    def live_buffers(self) -> Buffers:
        return {name: self._engine.live_channels(name) for name in self.map.sizes}

    def has_look(self) -> bool:
        """Whether a console is sending, or has left anything but darkness."""
        frame = self.map.flatten(self.live_buffers(), self.map.runs)
        return "live" in self.showing() or frame.count(0) < len(frame)

    def showing(self) -> set[str]:
        """What some segment of some output shows."""
        return {what for name in self.map.sizes for what in self._engine.showing(name)}

    def file_changed(self, name: str, deleted: bool = False) -> None:
        self.standby.renew(name)
        self.watch.look_soon()
        for player in self.layers.values():
            player.file_changed(name, deleted)

    def note(self, topic: str, text: str, now: float) -> None:
        """A hint about something that is over, and so has no other way to be seen."""
        self.notes[topic] = text, now + _REMEMBER_SECONDS

    def forget(self, topic: str) -> None:
        self.notes.pop(topic, None)

    def tick(self, now: float) -> None:
        for name in self.watch.tick(now):
            self.standby.renew(name)
        self.standby.tick(now)
        was_playing = bool(self.manual.names)
        self.manual.tick(now)
        for text in self.manual.complaints.values() if was_playing else ():
            self.note("manual", text, now)
        self.look.tick(now)
        self.follower.tick(now)
        self._give(now)
        # Unpacking a file that nobody sees would only take time from the live frames.
        self.idle.tick(now, paused="idle" in self._covering and "idle" not in self.showing())
        self._give(now)
        if self.recording:
            self._tick_recording(self.recording, now)

    def notice_senders(self, now: float) -> None:
        """Call it about once a second, so that a player which sends live data is not taken for a silent master."""
        live = [sender for arbiter in self._engine.arbiters.values() for sender in arbiter.senders.values()]
        # DDP is sent to one receiver, so it is meant for us even if it misses the outputs.
        astray = [sender for protocol, sender, _ in self._engine.unpatched(now) if protocol == "ddp"]
        self.follower.hear_live_data(live + astray)

    def _engines_map(self) -> ChannelMap:
        return ChannelMap.of_layouts({name: arbiter.layout for name, arbiter in self._engine.arbiters.items()})

    def _take_up(self, config: Config, moved: bool) -> None:
        """`moved` says that the folder is another."""
        self.idle_list = config.playback.idle
        self._load_idle(afresh=moved)
        self.files_in_schedule = {name for entry in config.schedule for name in entry.play or ()}
        looks = config.control.looks if config.control else ()
        if moved:
            self.standby.keep(())
            self.look.load(self.look.names, loops=True)
        self.standby.keep(looks)
        self.watch.follow(self.folder, [*looks, *sorted(self.files_in_schedule)])
        self.follower.host = config.name
        if not config.playback.multisync:
            self.follower.stop()

    def _load_idle(self, afresh: bool = False) -> None:
        play, colour = self.scheduled or (self.idle_list, None)
        if afresh or (play or (), colour) != (self.idle.names, self.idle.colour):
            self.idle.load(play or (), loops=True, carry_on=not afresh, colour=colour)

    def _open(self, layer: Layer, names: Sequence[str]) -> Track:
        return Track(names, self.folder, self.map, self._disks[layer], self.tallies[layer])

    def _give(self, now: float) -> None:
        """Hands the engine each layer's picture, if it is new."""
        for layer, player in self.layers.items():
            if layer not in self._given or player.still is not self._given[layer]:
                self._given[layer] = player.still
                pictures = player.still.pictures(self.map) if player.still else {}
                self._covering = self._covering | {layer} if pictures else self._covering - {layer}
                self._engine.play(layer, pictures, now)

    def _tick_recording(self, recording: Recording, now: float) -> None:
        recording.tick(now)
        if recording.outcome and recording.outcome.done():
            self.recording, outcome = None, recording.outcome.result()
            if outcome.saved_as:
                self.file_changed(outcome.saved_as)
            if outcome.problem:
                # Whoever started it may be away for hours.
                self.notes["recording"] = outcome.problem, now + (inf if self._unstopped else _REMEMBER_SECONDS)
