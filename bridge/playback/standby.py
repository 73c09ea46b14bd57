"""Keeps files open at their first frame, so that a desk's look shows the moment that it is picked. No I/O."""

from collections.abc import Sequence

from bridge.playback.channel_map import ChannelMap
from bridge.playback.player import OpenTrack
from bridge.playback.track import Track

_RETRY_SECONDS = 5.0


class Standby:
    def __init__(self, open_track: OpenTrack) -> None:
        self.complaints: dict[str, str] = {}  # by file
        self._open_track = open_track
        self._tracks: dict[str, Track] = {}
        self._retry_at = 0.0

    def keep(self, names: Sequence[str]) -> None:
        for name in self._tracks.keys() - set(names):
            self._tracks.pop(name).close()
            self.complaints.pop(name, None)
        for name in names:
            if name not in self._tracks:
                self._tracks[name] = self._open_track([name])

    def take(self, names: Sequence[str]) -> Track:
        """An OpenTrack. A fresh track takes the place of one that is given out.

        A broken one is given out too, so that the look before it ends at once.
        """
        track, ready = self._open_track(names), self._tracks.get(names[-1])
        if not ready:
            return track
        self._tracks[track.name] = track
        return ready

    def renew(self, name: str) -> None:
        if name in self._tracks:
            self._tracks[name].close()
            self._tracks[name] = self._open_track([name])

    def remap(self, channel_map: ChannelMap) -> None:
        for track in self._tracks.values():
            track.remap(channel_map, 0)

    def tick(self, now: float) -> None:
        if now >= self._retry_at:
            self._retry_at = now + _RETRY_SECONDS
            for name in [name for name, track in self._tracks.items() if track.fault]:
                self.renew(name)
        for name, track in self._tracks.items():
            track.poll(now, on_standby=True)
            if text := track.complaint:
                self.complaints[name] = text
            elif track.ready:
                self.complaints.pop(name, None)
