"""Plays what a MultiSync master says. No I/O."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from math import inf
from typing import NamedTuple

from bridge.common.hint import Hint
from bridge.common.ratelimit import Bucket
from bridge.playback.channel_map import ChannelMap
from bridge.playback.clock import SILENT_SECONDS, Clock
from bridge.playback.folder import SUFFIX, is_same_name
from bridge.playback.player import OpenTrack
from bridge.playback.still import StoredFrame
from bridge.playback.track import Track
from bridge.protocols.multisync import Action, Blank, Packet, Ping, Sync

_GRACE_SECONDS = 0.3  # the last picture stays this long, so that stop and then start does not blink
_OPEN_SECONDS = 2.0  # and this long after an open, while the master starts its audio
_FIRST_SYNC_SECONDS = 0.25  # FPP's comes 40 to 50 ms after its start
_SEEK_SECONDS = 0.01  # leeway for the packet that would say that a song does not begin at its beginning
_BLANK_SECONDS = 1.0
_STRAGGLER_SECONDS = 1.0
_RETRY_SECONDS = 2.0
_PATIENCE_SECONDS = 3.0
_REMEMBER_SECONDS = 60.0
_FORGET_PEER_SECONDS = 7200.0  # FPP announces itself every hour
_MAX_PEERS = 16
_FRAME_MARGIN = 0.0002  # a 32-bit float may put a frame's own time just before it


@dataclass
class Song:
    """The file that a master has named."""

    master: str
    track: Track
    opened_at: float
    heard_at: float
    clock: Clock | None = None  # from the first start or sync
    shows_at: float = inf  # until then each packet sets the clock afresh
    waiting: Sync | None = None  # the newest packet; a frame number means nothing until the file is open


class _Stopped(NamedTuple):
    file: str
    position: float
    at: float


class _Peer(NamedTuple):
    ping: Ping
    first_at: float
    last_at: float


class Follower:
    """Follows one master at a time. If that falls silent, its file plays to the end."""

    def __init__(self, open_track: OpenTrack, host: str) -> None:
        self.host = host
        self.song: Song | None = None
        self.position = 0.0
        self.still: StoredFrame | None = None
        self.deadline = inf
        self._open_track = open_track
        self._hold_until = -inf
        self._stopped = _Stopped("", 0, -inf)
        self._openings = Bucket(burst=20, per_second=10)
        self._players: dict[str, _Peer] = {}
        self._masters: dict[str, bool] = {}  # those that have sent sync, and whether they open a song as FPP does
        self._streamers: set[str] = set()  # players that have sent live data, and so need not send sync
        self._notes: dict[str, tuple[Hint, float]] = {}  # by topic, with when it was last so

    @property
    def playing(self) -> Song | None:
        song = self.song
        return song if song and song.clock and self.position < song.track.seconds and not song.track.broken else None

    @property
    def fpps(self) -> set[str]:
        """The addresses of the players that call themselves FPP."""
        return {address for address, peer in self._players.items() if peer.ping.is_fpp}

    def hear(self, packet: Packet, sender: str, now: float) -> None:
        """Call `tick` next."""
        if isinstance(packet, Ping):
            return self._hear_ping(packet, sender, now)
        opens = isinstance(packet, Sync) and packet.action == Action.OPEN
        self._masters[sender] = opens or self._masters.get(sender, False)
        _trim(self._masters)
        if isinstance(packet, Sync) and packet.media:
            return None
        song = self.song
        if song and sender != song.master and now - song.heard_at < SILENT_SECONDS and not song.track.broken:
            if isinstance(packet, Sync) and packet.file != song.track.name:
                text = f"MultiSync from {sender} is ignored while {song.master} is followed; stop one of the two"
                self._notes["rival"] = Hint(("multisync", "rival"), text), now
        elif isinstance(packet, Blank):
            self._end(now)
            self.still, self._hold_until = self.still and self.still.darkened(), now + _BLANK_SECONDS
        elif packet.action != Action.STOP:
            self._hear_sync(packet, sender, now)
        elif song and song.track.name == packet.file:
            self._end(now)
        return None

    def hear_live_data(self, senders: Iterable[str]) -> None:
        self._streamers = self._players.keys() & {*self._streamers, *senders}

    def stop(self) -> None:
        self._drop_song()
        self.still = None
        self._players.clear()
        self._notes.clear()

    def file_changed(self, name: str, deleted: bool) -> None:
        if deleted and self.song and is_same_name(self.song.track.file_name, name):
            self._drop_song()

    def remap(self, channel_map: ChannelMap) -> None:
        if self.song:
            self.song.track.remap(channel_map, self.position)

    def tick(self, now: float) -> None:
        self.deadline = inf
        if song := self.song:
            song.track.poll(now)
            self._keep_time(song)
            self._show(song, now)
            self._note_file(song, now)
        if self.still and not self.playing:
            if now >= self._hold_until:
                self.still = None
            else:
                self.deadline = self._hold_until
        if song and not self.playing and now - song.heard_at > _REMEMBER_SECONDS:
            self._drop_song()

    def hints(self, now: float) -> Iterator[Hint]:
        yield from (hint for hint, at in self._notes.values() if now - at < _REMEMBER_SECONDS)
        for address, (ping, first_at, last_at) in self._players.items():
            waited = now - first_at > _PATIENCE_SECONDS and now - last_at < _FORGET_PEER_SECONDS
            if waited and address not in self._masters and address not in self._streamers and not self.song:
                remedy = (
                    "If it is playing, have it send by multicast or broadcast, or tick this remote: a new FPP 10 "
                    "sends only to other FPPs. If the router drops multicast, use unicast or broadcast."
                    if ping.sends_sync
                    else "Switch on its sending of MultiSync packets if it should lead."
                )
                text = f'The MultiSync player "{ping.host}" at {address} pings, but has sent no sync. {remedy}'
                # A master that is at rest looks the same.
                yield Hint(("multisync", "silent", address), text, harmless=True)

    def _hear_ping(self, ping: Ping, sender: str, now: float) -> None:
        known = self._players.pop(sender, None)
        if ping.plays:
            self._players[sender] = _Peer(ping, known.first_at if known else now, now)
            _trim(self._players)

    def _hear_sync(self, packet: Sync, sender: str, now: float) -> None:
        if self._is_straggler(packet, now):
            return
        song = self.song
        if not song or self._starts_afresh(song, packet, now):
            if not self._openings.take(now):
                return
            self._drop_song()
            stem = packet.file.removesuffix(SUFFIX)
            names = [f"{stem}-{self.host}{SUFFIX}", f"{stem}_{self.host}{SUFFIX}", packet.file]
            song = self.song = Song(sender, self._open_track(names), now, now)
            self._hold_until = now + _OPEN_SECONDS
        song.master = sender
        if packet.action == Action.SYNC or (packet.action == Action.START and not song.clock and not song.waiting):
            song.waiting, song.heard_at = packet, now

    def _is_straggler(self, packet: Sync, now: float) -> bool:
        """A sync that its own stop has overtaken."""
        file, position, at = self._stopped
        if self.song or packet.action != Action.SYNC or packet.file != file or now - at > _STRAGGLER_SECONDS:
            return False
        starts_again = position > _GRACE_SECONDS and (packet.seconds or packet.frame) < position / 2
        return not starts_again

    def _starts_afresh(self, song: Song, packet: Sync, now: float) -> bool:
        if song.track.name != packet.file:
            return True
        if song.track.broken:
            return now - song.opened_at > _RETRY_SECONDS or packet.action != Action.SYNC
        if packet.action == Action.OPEN:
            return self.position > _STRAGGLER_SECONDS or self.position >= song.track.seconds
        near_end = self.position > max(song.track.seconds - _STRAGGLER_SECONDS, song.track.seconds / 2)
        return packet.action == Action.START and near_end

    def _keep_time(self, song: Song) -> None:
        if not song.waiting or not song.track.header:
            return
        packet, song.waiting = song.waiting, None
        position = (packet.seconds if packet.seconds > 0.0001 else packet.frame * song.track.step) + _FRAME_MARGIN
        if not song.clock or song.heard_at < song.shows_at:
            song.clock = Clock(position, song.heard_at)
            song.shows_at = song.heard_at + self._doubt(song, packet)
        elif not song.clock.hear(position, song.heard_at, self.position >= song.track.seconds):
            return
        song.track.jump(position)

    def _doubt(self, song: Song, packet: Sync) -> float:
        """For how long a song's first packets may yet be put right, so that nothing should be shown.

        To resume or seek, FPP sends open, start and a sync of frame 0 as for any song, and the true place a step
        later. xSchedule opens nothing, and sends the true place straight after its start.
        """
        if packet.frame or packet.seconds > 0.0001:
            return 0
        if not self._masters.get(song.master):
            return _SEEK_SECONDS if packet.action == Action.START else 0
        return song.track.step + _SEEK_SECONDS + _FIRST_SYNC_SECONDS * (packet.action == Action.START)

    def _show(self, song: Song, now: float) -> None:
        track, clock = song.track, song.clock
        if track.broken:
            self._hold_until = min(self._hold_until, now + _GRACE_SECONDS)
        elif clock and now < song.shows_at:
            self.deadline = song.shows_at
        elif clock:
            self.position = clock.position(now)
            if self.position < track.seconds:
                if still := track.take(self.position, now):
                    self.still = still
                self.deadline = now + clock.seconds_until(track.next_change(self.position) + _FRAME_MARGIN, now)
                self._hold_until = self.deadline + _GRACE_SECONDS

    def _note_file(self, song: Song, now: float) -> None:
        track = song.track
        if text := track.complaint:
            hint = Hint(("multisync", "file", track.name), f"The MultiSync master {song.master} plays a file: {text}")
            self._notes["file"] = hint, now if self.playing else song.heard_at
        elif track.header and self.position > track.seconds + 2 and now - song.heard_at < _GRACE_SECONDS:
            ours = track.file_name
            text = f'The MultiSync master {song.master} plays on past the end of our "{ours}"; upload it again'
            self._notes["file"] = Hint(("multisync", "short", track.name), text), now
        elif track.fit and self.playing and (noted := self._notes.get("file")) and noted[0].key[-1] == track.name:
            del self._notes["file"]

    def _end(self, now: float) -> None:
        if self.song:
            self._stopped = _Stopped(self.song.track.name, self.position, now)
            self._hold_until = now + _GRACE_SECONDS
        self._drop_song()

    def _drop_song(self) -> None:
        if self.song:
            self.song.track.close()
        self.song, self.position = None, 0.0


def _trim(peers: dict[str, _Peer] | dict[str, bool]) -> None:
    if len(peers) > _MAX_PEERS:
        del peers[next(iter(peers))]
