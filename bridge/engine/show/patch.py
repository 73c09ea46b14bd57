"""Which channels of which packets an output reads, segment by segment."""

from collections import defaultdict
from typing import NamedTuple

from bridge.model import Config, Output
from bridge.pixels.layout import DDP_PAGE, Layout
from bridge.protocols import Protocol

MAX_PARTS = 4096  # remembered per sender and output; a DDP sender can cut its data anywhere

# A universe and 0, or a DDP block's offset and length.
PartKey = tuple[int, int]


class Run(NamedTuple):
    """Channels start to stop of a part, and where the first goes in the output's buffer."""

    segment: int
    is_dimmer: bool
    start: int
    stop: int
    target: int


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
        return sum(span.stop - span.start for span in self.layout.spans[protocol])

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

    def pixel_universes(self, protocol: Protocol, segments: set[int]) -> set[int]:
        pages = self.runs.get(protocol, {})
        return {n for n, runs in pages.items() if any(run.segment in segments and not run.is_dimmer for run in runs)}


def compile_patches(config: Config) -> dict[str, Patch]:
    """By output. This is most of a reload's work, and may be done beforehand in a thread."""
    return {output.name: Patch(output) for output in config.outputs}
