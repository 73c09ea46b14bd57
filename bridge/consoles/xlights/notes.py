"""The import's warnings, with one line for each cause."""

import re
from collections import defaultdict
from collections.abc import Iterable

from bridge.common.tables import Report, show
from bridge.common.text import number_ranges, some_of
from bridge.config.schema import MAX_OUTPUTS
from bridge.consoles.xlights.convert import Strip
from bridge.consoles.xlights.models import Model

# What may differ between two warnings of one cause: names, numbers, plurals and colour orders.
_DETAIL = re.compile(r'"(?:[^"\\]|\\.)*(?:"|\.\.\.)|-?\d[\d,.]*[A-Z]?(?: [a-z]+\b)?|\b[RGBWC]{3,5}\b')


def model_notes(models: Iterable[Model], every_note: bool) -> list[str]:
    causes: dict[str, dict[Model, str]] = defaultdict(dict)
    for model in models:
        for remark in model.report.remarks:
            if not remark.is_problem:
                cause = model.name + remark.text if every_note else _DETAIL.sub("", remark.text)
                causes[cause].setdefault(model, remark.text)
    return [_line(texts) for texts in causes.values()]


def _line(texts: dict[Model, str]) -> str:
    first, text = next(iter(texts.items()))
    if len(texts) == 1:
        return f"model {show(first.name)}: {text}"
    example = "" if len(set(texts.values())) == 1 else ", the first for example"
    return f"{len(texts):,} models ({some_of(show(model.name) for model in texts)}){example}: {text}"


def port_notes(strips: list[Strip], report: Report) -> None:
    ports_by_note: dict[str, list[int]] = defaultdict(list)
    for strip in strips:
        for note in strip.notes:
            ports_by_note[note] += [port.number for port in strip.ports]
    for note, numbers in ports_by_note.items():
        (report.at(f"port {number_ranges(numbers, MAX_OUTPUTS)}") if any(numbers) else report).warn(note)
