"""Warnings about addresses that are valid, but probably not what was meant."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

from bridge.common.tables import KeyPath, Report, show
from bridge.model import Output, Segment
from bridge.protocols import PROTOCOLS, SLOTS, TITLES, Protocol

_MAX_WARNINGS = 10  # of each kind, for each protocol

Place = tuple[int, int]  # a universe, and a channel from 0


class _Reader(NamedTuple):
    """A segment's pixels, or its dimmer, and the channels that they read."""

    first: Place
    last: Place
    output: int
    segment: Segment
    title: str
    path: KeyPath
    is_dimmer: bool = False


def check_overlaps(outputs: list[Output], report: Report) -> None:
    for protocol in PROTOCOLS:
        readers = sorted(_readers(outputs, protocol), key=lambda reader: (reader.first, reader.is_dimmer))
        slips = _offsets_from_one(readers) if protocol == "ddp" else _sizes_in_pixels(readers)
        for warnings in (_overlaps(readers, protocol), slips):
            for reader, key, text in islice(warnings, _MAX_WARNINGS):
                report.at(reader.title, *reader.path).warn(text, key, topic="address")


def _readers(outputs: list[Output], protocol: Protocol) -> Iterator[_Reader]:
    for index, output in enumerate(outputs):
        for number, segment in enumerate(output.segments):
            if not (address := segment.addresses.get(protocol)):
                continue
            title, path = f"output {show(output.name)}", ("output", index)
            reader = _Reader(
                segment.locate(protocol, 0), segment.locate(protocol, segment.channels - 1), index, segment, title, path
            )
            if len(output.segments) > 1:
                title += f": segment {show(segment.name) if segment.name else number + 1}"
                reader = reader._replace(title=title, path=(*path, "segment", number))
            yield reader
            if address.dimmer:
                yield reader._replace(first=address.dimmer, last=address.dimmer, is_dimmer=True)


def _overlaps(readers: list[_Reader], protocol: Protocol) -> Iterator[tuple[_Reader, str, str]]:
    pixels = defaultdict(list)
    for reader in readers:
        if not reader.is_dimmer:
            pixels[reader.output].append(reader)
    wholes = {output: _extent(own) for output, own in pixels.items()}
    furthest, seen = None, set()
    for reader in readers:
        extent = (reader.is_dimmer, _extent([reader]))
        if furthest and extent not in seen and _meet(furthest, reader):
            mirrored = furthest.output != reader.output and wholes[furthest.output] == wholes[reader.output]
            if reader.is_dimmer or not mirrored:
                yield reader, protocol, _overlap_text(reader, furthest, protocol)
        seen.add(extent)
        if not reader.is_dimmer and (not furthest or reader.last > furthest.last):
            furthest = reader


def _extent(readers: list[_Reader]) -> tuple[Place, Place, int]:
    """Equal for two strips that mirror each other."""
    channels = {(each.first, each.last): 1 if each.is_dimmer else each.segment.channels for each in readers}
    return readers[0].first, max(each.last for each in readers), sum(channels.values())


def _meet(earlier: _Reader, later: _Reader) -> bool:
    """The channels at the end of a universe that `earlier` leaves unused are free."""
    last = min(earlier.last, later.last)
    in_gap = earlier.last[0] > later.first[0] == last[0] and later.first[1] >= earlier.segment.universe_size
    return later.first <= last and not in_gap


def _overlap_text(reader: _Reader, other: _Reader, protocol: Protocol) -> str:
    name = other.title.replace(": segment", ", segment")
    if reader.is_dimmer:
        return f"its {TITLES[protocol]} dimmer channel is also a pixel's channel of {name}; move the dimmer"
    if protocol == "ddp":
        end, free = f"byte {other.last[1]}", f"offset = {other.last[1] + 1} (it counts bytes, not pixels)"
    else:
        end, free = f"universe {other.last[0]} channel {other.last[1] + 1}", f"universe = {other.last[0] + 1}"
    return (
        f"its {TITLES[protocol]} channels overlap those of {name}, which run up to {end}, so both show the same "
        f"pixels there; unless that is meant, start it at {free}"
    )


def _offsets_from_one(readers: list[_Reader]) -> Iterator[tuple[_Reader, str, str]]:
    """One byte after the start, after another strip, or after a round number of pixels."""
    ends = {0} | {reader.last[1] + 1 for reader in readers}
    for reader in readers:
        offset, width = reader.first[1], reader.segment.channels_per_pixel
        if width > 1 and offset not in ends and (offset - 1 in ends or offset % (10 * width) == 1):
            text = f"ddp: offset = {offset} counts from 0, so the colours may be shifted by one"
            yield reader, "ddp", f"{text}; for the sender's channel {offset}, write offset = {offset - 1}"


def _sizes_in_pixels(readers: list[_Reader]) -> Iterator[tuple[_Reader, str, str]]:
    told = set()
    for reader in readers:
        size, width = reader.segment.universe_size, reader.segment.channels_per_pixel
        suspect = width > 1 and size * width <= SLOTS and (size % width or size == SLOTS // width)
        if suspect and (reader.output, size) not in told:
            told.add((reader.output, size))
            text = f"universe_size = {size} counts channels, not pixels"
            yield reader, "universe_size", f"{text}; for {size} pixels in each universe, write {size * width}"
