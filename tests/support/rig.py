"""The engine and the pixel pipeline on a made-up clock, with no sockets, threads or devices."""

from collections import defaultdict
from pathlib import Path

from bridge.boards import BOARDS
from bridge.config.load import build_config
from bridge.engine.engine import Engine
from bridge.engine.events import Show
from bridge.hints.find import find_hints
from bridge.pixels.render import Renderer

DESK = "10.0.0.1"


def output(**keys):
    """An [[output]] table. WS2801 takes plain R, G, B bytes, so its codes are the channels."""
    table = {"name": "strip", "device": "virtual", "chip": "ws2801"} | keys
    return table if "segment" in keys or "map" in keys else {"pixels": 1} | table


def make_config(*outputs, **top):
    return build_config({"output": list(outputs)} | top, Path("test.toml"), BOARDS["generic"])


class Inbox:
    """Stands in for a writer's, and appends each committed frame to a list, without its spare zero."""

    def __init__(self, frames):
        self.frames, self.commits, self._staged = frames, 0, None

    def stage(self, channels, arrived):
        self._staged = bytes(channels[:-1])

    def commit(self):
        self.frames.append(self._staged)
        self.commits += 1


class Rig:
    def __init__(self, *outputs, config=None, **top):
        self.config = config or make_config(*outputs, **top)
        self.engine = Engine(self.config)
        self.now = 100.0
        self.shown = defaultdict(list)  # by output: each frame's codes, in wire order
        self.times = defaultdict(list)
        self.events = []  # of other kinds
        self._renderers = {each.name: Renderer(each) for each in self.config.outputs}

    @property
    def frames(self):
        """Of the first output."""
        return self.shown[self.config.outputs[0].name]

    def send(self, protocol, *packets, sender=DESK, port=5000):
        question = None
        for packet in packets:
            question = self.engine.receive(protocol, packet, sender, self.now, port)
            self.collect()
        return question

    def wait(self, seconds):
        end = self.now + seconds
        while (deadline := self.engine.next_deadline()) <= end:
            self.now = max(self.now, deadline)
            self.engine.tick(self.now)
            self.collect()
        self.now = end

    def reload(self, *outputs, **top):
        self.config = make_config(*outputs, **top)
        self._renderers = {each.name: Renderer(each) for each in self.config.outputs}
        self.engine.reconfigure(self.config, self.now)
        self.collect()

    def dropped(self):
        return {(p, str(reason)): each.count for (p, reason), each in self.engine.dropped.items() if each.count}

    def hints(self):
        return [hint.text for hint in find_hints(self.engine, self.now)]

    def collect(self):
        for event in self.engine.take_events():
            if isinstance(event, Show):
                self.shown[event.output].append(
                    self._renderers[event.output].render(event.frame).codes.ravel().tolist()
                )
                self.times[event.output].append(self.now)
            else:
                self.events.append(event)
