"""The deck and the engine on a made-up clock. The files are real; their disks are as slow as a test says."""

import heapq
import itertools
from collections import defaultdict
from concurrent.futures import Future

from bridge.engine.events import Received
from bridge.playback.deck import Deck
from bridge.playback.hints import explain
from bridge.playback.status import describe
from bridge.protocols import multisync
from tests.support.fseq import fseq
from tests.support.packets import sacn
from tests.support.rig import Rig, output

MASTER = "10.0.0.7"
STRIP = output(sacn={"universe": 1}, on_loss="blackout")
BLACK, LIVE = [0, 0, 0], [9, 9, 9]


def numbered(tag, count):
    """Frames of one pixel that tell their file and their number."""
    return [[tag, number >> 8 & 255, number & 255] for number in range(count)]


class MadeUpDisk:
    def __init__(self, show):
        self._show, self._free_at = show, 0

    def submit(self, job):
        show, future = self._show, Future()

        def work():
            if future.set_running_or_notify_cancel():
                try:
                    future.set_result(job())
                except Exception as error:
                    future.set_exception(error)

        self._free_at = max(self._free_at, show.now) + show.disk_seconds
        show.at(self._free_at, work)
        return future


class Show:
    def __init__(self, folder, *outputs, files=None, top=None, **playback):
        """`top` has the config's other keys."""
        self.top = {"name": "porch"} | (top or {})
        self.folder, self.disk_seconds = folder, 0.002
        for name, frames in (files or {}).items():
            self.store(name, frames)
        self._outputs = outputs or [STRIP]
        self.rig = Rig(*self._outputs, playback={"folder": str(folder)} | playback, **self.top)
        self.deck = Deck(self.rig.config, self.rig.engine, lambda _: MadeUpDisk(self))
        self._events, self._order, self._sequences = [], itertools.count(), defaultdict(itertools.count)
        self.rig.collect()
        self.rig.shown.clear()
        self.rig.times.clear()
        self.tick()

    @property
    def now(self):
        return self.rig.now

    @property
    def frames(self):
        return self.rig.frames

    @property
    def times(self):
        return self.rig.times[self.rig.config.outputs[0].name]

    @property
    def changes(self):
        return [frame for frame, _ in itertools.groupby(self.frames)]

    @property
    def status(self):
        return describe(self.deck, self.now)

    def hints(self):
        self.deck.notice_senders(self.now)
        return "\n".join(hint.text for hint in explain(self.deck, self.now))

    def store(self, name, frames, **keys):
        """Replaces a file as an upload does."""
        draft = self.folder / "draft"
        draft.write_bytes(frames if isinstance(frames, bytes) else fseq(frames, **{"packing": "zstd"} | keys))
        draft.replace(self.folder / name)

    def at(self, moment, action):
        heapq.heappush(self._events, (moment, next(self._order), action))

    def tick(self):
        events, self.rig.events = self.rig.events, []
        for event in events:
            if isinstance(event, Received) and self.deck.recording:
                self.deck.recording.hear(event.output, event.channels, event.at)
        self.deck.tick(self.now)
        self.rig.collect()

    def wait(self, seconds):
        end = self.now + seconds
        while (moment := min(self.deck.deadline + 1e-6, self._events[0][0] if self._events else end, end)) < end:
            self.rig.wait(max(0, moment - self.now))
            while self._events and self._events[0][0] <= moment:
                heapq.heappop(self._events)[2]()
            self.tick()
        self.rig.wait(end - self.now)
        self.tick()

    def play(self, name, loops=False):
        self.deck.play(name, loops)
        self.tick()

    def hear(self, *packets, sender=MASTER):
        for packet in packets:
            self.deck.follower.hear(multisync.parse(packet), sender, self.now)
        self.tick()

    def reload(self, *outputs, **playback):
        """As in the service, only the last frame that the reload leaves for each output is shown."""
        self._outputs = outputs or self._outputs
        self.tick()
        shown = self.rig.shown
        before = {name: len(frames) for name, frames in shown.items()}
        self.rig.reload(*self._outputs, playback={"folder": str(self.folder)} | playback, **self.top)
        self.deck.reconfigure(self.rig.config, self.now)
        self.tick()
        for name in shown:
            del shown[name][before.get(name, 0) : -1], self.rig.times[name][before.get(name, 0) : -1]

    def send(self, levels, universe=1):
        self.rig.send("sacn", sacn(universe, levels, next(self._sequences[universe]) % 256))
        self.tick()

    def send_live(self, seconds, universe=1):
        for _ in range(round(seconds / 0.05)):
            self.send(LIVE, universe)
            self.wait(0.05)

    def record(self, name):
        self.rig.engine.tap(True)
        self.deck.record(name, self.now)
        self.tick()

    def stop(self):
        """How the recording ended."""
        saving = self.deck.stop(self.now)
        self.wait(1)
        return saving.result(0)
