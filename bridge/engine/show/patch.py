"""Which channels of which packets an output reads, segment by segment."""

from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

from bridge.engine.frames.rhythm import PartKey
from bridge.model import Config, Output
from bridge.pixels.layout import DDP_PAGE, Layout
from bridge.protocols import Protocol


class Run(NamedTuple):
    """Channels start to stop of a universe or block, and where the first goes in the output's buffer."""

    segment: int
    is_dimmer: bool
    start: int
    stop: int
    target: int

    @property
    def channels(self) -> slice:
        return slice(self.target, self.target + self.stop - self.start)


class Patch:
    """One output's addresses, looked up by universe or DDP page."""

    def __init__(self, output: Output) -> None:
        self.layout = Layout(output)
        self.runs: dict[Protocol, dict[int, list[Run]]] = {}
        for protocol in self.layout.spans:
            runs = defaultdict(list)
            for segment, is_dimmer, span in self.layout.segment_spans(protocol):
                runs[span.universe].append(Run(segment, is_dimmer, span.start, span.stop, span.target))
            self.runs[protocol] = dict(runs)

    def size(self, protocol: Protocol) -> int:
        return sum(span.stop - span.start for span in self.layout.spans.get(protocol, ()))

    def runs_of(self, protocol: Protocol, key: PartKey) -> list[Run]:
        pages = self.runs.get(protocol, {})
        if protocol != "ddp":
            return pages.get(key[0], [])
        offset, length = key
        runs = []
        for page in range(offset // DDP_PAGE, (offset + length - 1) // DDP_PAGE + 1):
            shift = page * DDP_PAGE - offset  # from a place in the page to one in the block
            for run in pages.get(page, ()):
                start, stop = max(run.start + shift, 0), min(run.stop + shift, length)
                if start < stop:
                    runs.append(run._replace(start=start, stop=stop, target=run.target + start - shift - run.start))
        return runs


def compile_patches(config: Config) -> dict[str, Patch]:
    """By output. This is most of a reload's work, and may be done beforehand in a thread."""
    return {output.name: Patch(output) for output in config.outputs}


def copies_of(runs: Iterable[Run]) -> list[tuple[int, int, int]]:
    """Each is a first slot, a count and a target. Neighbours become one, however many segments they feed."""
    copies: list[tuple[int, int, int]] = []
    for run in runs:
        start, target = run.start, run.target
        if copies and (copies[-1][0] + copies[-1][1], copies[-1][2] + copies[-1][1]) == (start, target):
            start, _, target = copies.pop()
        copies.append((start, run.stop - start, target))
    return copies
