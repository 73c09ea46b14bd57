"""Plays a list of files by our own clock. No I/O."""

from collections.abc import Callable, Sequence
from math import inf

from bridge.playback.channel_map import ChannelMap
from bridge.playback.folder import is_same_name
from bridge.playback.still import Colour, Still
from bridge.playback.track import Track

OpenTrack = Callable[[Sequence[str]], Track]

_OPEN_AHEAD_SECONDS = 3.0
_RETRY_SECONDS = 2.0
_STILL_SECONDS = 1.0  # a lone picture is not read again at every step
_PAUSED_POLL_SECONDS = 0.05
_EPSILON = 1e-7


class Player:
    """Plays files one after another. The last picture of one stays until the first of the next is at hand."""

    def __init__(self, open_track: OpenTrack) -> None:
        self.names: tuple[str, ...] = ()
        self.loops = False
        self.track: Track | None = None
        self.position = 0.0
        self.colour: Colour | None = None  # shows while no file does
        self.still: Still | None = None
        self.complaints: dict[str, str] = {}  # by file
        self.deadline = inf
        self._open_track = open_track
        self._upcoming: Track | None = None
        self._next_index = 0
        self._failures = 0  # in a row
        self._retry_at = -inf
        self._started_at = 0.0
        self._paused_at: float | None = None
        self._broke: set[str] = set()  # in mid-play, so that opening well proves nothing

    def load(self, names: Sequence[str], loops: bool, carry_on: bool = False, colour: Colour | None = None) -> None:
        """With `carry_on`, a file that is playing and is still in the list plays to its end."""
        self.names, self.loops, self.colour = tuple(names), loops, colour
        self.complaints = {name: text for name, text in self.complaints.items() if name in names}
        self._drop_upcoming()
        if carry_on and self.track and self.track.name in names:
            self._next_index = self.names.index(self.track.name) + 1
        else:
            self._next_index = 0
            self._drop_track()

    def file_changed(self, name: str, deleted: bool) -> None:
        name = next((own for own in self.names if is_same_name(own, name)), name)
        self._broke.discard(name)
        if name not in self.names:
            return
        if self._upcoming:
            self._next_index -= 1
        self._drop_upcoming()
        if deleted and self.track and self.track.name == name:
            self._drop_track()

    def remap(self, channel_map: ChannelMap) -> None:
        if self.track:
            self.track.remap(channel_map, self.position)
        if self._upcoming:
            self._upcoming.remap(channel_map, 0)

    def tick(self, now: float, paused: bool = False) -> None:
        if self._paused_at is not None:
            self._started_at += now - self._paused_at
        self._paused_at = now if paused else None
        if self.track and self.track.broken:
            self._broke.add(self.track.name)
            self._note(self.track)
            self._drop_track()
        left = self._started_at + self._length(self.track) - now if self.track else -inf
        if left < _OPEN_AHEAD_SECONDS:
            self._prepare(now)
        if left <= _EPSILON:
            self._go_on(-left, now)
        self.deadline = self._retry_at if self._retry_at > now else inf
        if self.track:
            self._show(self.track, now, paused)

    def _length(self, track: Track) -> float:
        is_still = self.loops and len(self.names) == 1 and track.seconds == track.step
        return _STILL_SECONDS if is_still else track.seconds

    def _prepare(self, now: float) -> None:
        """Opens the next file that can be shown."""
        while True:
            if not self._upcoming:
                if self.loops and self.names:
                    self._next_index %= len(self.names)
                if self._next_index >= len(self.names) or now < self._retry_at:
                    return
                self._upcoming = self._open_track([self.names[self._next_index]])
                self._next_index += 1
            upcoming = self._upcoming
            upcoming.poll(now)
            if not upcoming.broken and not (upcoming.fit and not upcoming.fit.covered):
                return
            self._note(upcoming)
            upcoming.close()
            self._upcoming, self._failures = None, self._failures + 1
            if self.loops and self._failures >= len(self.names):
                self._failures, self._retry_at = 0, now + _RETRY_SECONDS

    def _go_on(self, overdue: float, now: float) -> None:
        if self._upcoming and not self._upcoming.ready:
            return
        if self.track and not self.track.fault:
            self._broke.discard(self.track.name)
        self._drop_track()
        if self._upcoming:
            self.track, self._upcoming, self._failures = self._upcoming, None, 0
            # The beat is kept across files, but not at the cost of the first frame.
            self._started_at = now - overdue if overdue < self.track.step else now
        else:
            self.still = self.colour
            self.names = self.names if self.loops else ()

    def _show(self, track: Track, now: float, paused: bool) -> None:
        position = now - self._started_at
        self.position = min(position, track.seconds)
        if still := track.take(position, now):
            self.still = still
            if track.name not in self._broke:
                self._note(track)
        change = track.next_change(position)
        if change >= track.seconds:
            change = self._length(track)
        if paused:
            self.deadline = now + _PAUSED_POLL_SECONDS
        elif change > position:
            self.deadline = min(self.deadline, self._started_at + change)

    def _note(self, track: Track) -> None:
        if text := track.complaint:
            self.complaints[track.name] = text
        else:
            self.complaints.pop(track.name, None)

    def _drop_track(self) -> None:
        if self.track:
            self.track.close()
        self.track, self.position = None, 0.0

    def _drop_upcoming(self) -> None:
        if self._upcoming:
            self._upcoming.close()
        self._upcoming, self._failures, self._retry_at = None, 0, -inf
