"""A config's segments and control channels as QLC+ universes, fixtures and fixture groups."""

from collections.abc import Container, Iterator
from dataclasses import dataclass, field
from itertools import groupby, permutations
from typing import NamedTuple

from bridge.common.errors import UserError
from bridge.common.tables import Report, show
from bridge.common.text import counted
from bridge.model import Config, Control, Segment
from bridge.protocols import PORTS, TITLES, Protocol

FULL = 255

# The modes of the built-in RGB panel, which needs no fixture definition.
_PANEL_MODES = {"RGBW", *("".join(order) for order in permutations("RGB"))}
# The test scene stays at half or less on one colour, which any supply can carry.
_BRIGHTEST, _DIMMEST = 128, 32


class Universe(NamedTuple):
    protocol: Protocol
    number: int


class Place(NamedTuple):
    universe: Universe
    channel: int  # from 0


class Head(NamedTuple):
    fixture: int
    number: int


class Fixture(NamedTuple):
    name: str
    place: Place
    mode: str | None  # of an RGB panel; None for plain channels
    test_levels: list[int]  # one per channel
    is_dimmer: bool = False  # its first channel is
    looks: tuple[str, ...] | None = None  # of the control fixture, whose second channel picks one


class Group(NamedTuple):
    name: str
    width: int
    height: int
    heads: dict[tuple[int, int], Head]  # by column and row


@dataclass
class Patch:
    fixtures: list[Fixture] = field(default_factory=list)
    groups: list[Group] = field(default_factory=list)
    # QLC+ refuses fixtures that overlap, so segments that mirror one another share theirs.
    taken: dict[Universe, set[int]] = field(default_factory=dict)
    heads: dict[tuple[Place, str], Head] = field(default_factory=dict)


class _Pixel(NamedTuple):
    number: int
    places: list[Place]
    levels: list[int]


def make_patch(config: Config, wanted: Protocol | None, report: Report) -> Patch:
    patch = Patch()
    for output in config.outputs:
        for number, segment in enumerate(output.segments, 1):
            name = output.name if len(output.segments) == 1 else f"{output.name}: {segment.name or number}"
            place = report.at(show(name))
            if protocol := _protocol(segment.addresses, config, wanted, place):
                _add_segment(patch, name, segment, protocol, place)
    if config.control:
        place = report.at("[control]")
        # Without it, a workspace for one protocol would have no say over a master that listens to the other.
        own = wanted if wanted in config.control.addresses else None
        if protocol := _protocol(config.control.addresses, config, own, place):
            _add_control(patch, f"{config.name} master and look", config.control, protocol, place)
    if not patch.fixtures:
        raise UserError(f"{report.place}: QLC+ can reach none of the outputs", *report.warnings)
    return patch


def _protocol(known: Container[Protocol], config: Config, wanted: Protocol | None, report: Report) -> Protocol | None:
    choices: tuple[Protocol, ...] = (wanted,) if wanted else ("artnet", "sacn")
    offered = [protocol for protocol in choices if protocol in known]
    for protocol in offered:
        if protocol == "sacn" or config.network.ports[protocol] == PORTS[protocol]:
            return protocol
    if offered:
        report.warn(f"left out: QLC+ sends Art-Net only to port {PORTS['artnet']}; remove artnet_port, or use sACN")
    else:
        titles = " or ".join(TITLES[protocol] for protocol in choices)
        report.warn(f"left out: it has no {titles} address; add one, such as {choices[0]} = {{ universe = 1 }}")
    return None


def _add_segment(patch: Patch, name: str, segment: Segment, protocol: Protocol, report: Report) -> None:
    mode = segment.input_order if segment.input_order in _PANEL_MODES and segment.input_bits == 8 else None
    pixels = list(_pixels(segment, protocol))
    if not mode:
        report.warn(
            f"QLC+'s RGB panel has no {segment.input_bits}-bit {segment.input_order} mode, so these are plain "
            "channels without a matrix; for one, use 8-bit RGB or RGBW input"
        )
    elif split := sum(not _is_whole(pixel) for pixel in pixels):
        report.warn(
            f"{counted(split, 'pixel')} split between two universes cannot be in the matrix; "
            f"make universe_size and channel - 1 multiples of {segment.channels_per_pixel}"
        )
    for (_, is_panel), members in groupby(pixels, lambda p: (p.places[0].universe, mode and _is_free(patch, p))):
        run = list(members)
        label = f"{name} {run[0].number + 1}" + (f"-{run[-1].number + 1}" if len(run) > 1 else "")
        if mode and is_panel:
            _add_panel(patch, label, mode, run)
        else:
            levels = [pair for pixel in run for pair in zip(pixel.places, pixel.levels, strict=True)]
            _add_channels(patch, label, levels)
    if dimmer := segment.addresses[protocol].dimmer:
        place = Place(Universe(protocol, dimmer[0]), dimmer[1])
        if not _is_taken(patch, place):
            _add_fixture(patch, Fixture(f"{name} dimmer", place, None, [FULL], is_dimmer=True))
    if mode:
        _add_group(patch, name, segment, mode, pixels, report)


def _add_control(patch: Patch, name: str, control: Control, protocol: Protocol, report: Report) -> None:
    address = control.addresses[protocol]
    dimmer, look = (Place(Universe(protocol, address.universe), address.start + n) for n in range(2))
    if _is_taken(patch, dimmer) or (control.looks and _is_taken(patch, look)):
        report.warn("left out: an output reads the same channels; give it two of its own")
    elif _is_taken(patch, look):
        _add_fixture(patch, Fixture(name, dimmer, None, [FULL], is_dimmer=True))
    else:
        _add_fixture(patch, Fixture(name, dimmer, None, [FULL, 0], is_dimmer=True, looks=control.looks))


def _pixels(segment: Segment, protocol: Protocol) -> Iterator[_Pixel]:
    """The test levels show each colour in turn, and fade from the first pixel to the last."""
    order, count, width = segment.input_order, segment.input_pixels, segment.channels_per_pixel
    colours = sorted(order, key="RGBWC".index)
    for number in range(count):
        located = (segment.locate(protocol, number * width + channel) for channel in range(width))
        level = _BRIGHTEST - (_BRIGHTEST - _DIMMEST) * number // max(count - 1, 1)
        lit = colours[number % len(colours)]
        levels = [level * (letter == lit) for letter in order for _ in range(segment.input_bits // 8)]
        yield _Pixel(number, [Place(Universe(protocol, universe), channel) for universe, channel in located], levels)


def _is_whole(pixel: _Pixel) -> bool:
    return pixel.places[0].universe == pixel.places[-1].universe


def _is_free(patch: Patch, pixel: _Pixel) -> bool:
    return _is_whole(pixel) and not any(_is_taken(patch, place) for place in pixel.places)


def _is_taken(patch: Patch, place: Place) -> bool:
    return place.channel in patch.taken.get(place.universe, ())


def _add_fixture(patch: Patch, fixture: Fixture) -> None:
    universe, first = fixture.place
    patch.taken.setdefault(universe, set()).update(range(first, first + len(fixture.test_levels)))
    patch.fixtures.append(fixture)


def _add_panel(patch: Patch, name: str, mode: str, pixels: list[_Pixel]) -> None:
    for number, pixel in enumerate(pixels):
        patch.heads[pixel.places[0], mode] = Head(len(patch.fixtures), number)
    levels = [level for pixel in pixels for level in pixel.levels]
    _add_fixture(patch, Fixture(name, pixels[0].places[0], mode, levels))


def _add_channels(patch: Patch, name: str, levels: list[tuple[Place, int]]) -> None:
    for (_, taken), members in groupby(levels, lambda pair: (pair[0].universe, _is_taken(patch, pair[0]))):
        if not taken:
            run = list(members)
            _add_fixture(patch, Fixture(name, run[0][0], None, [level for _, level in run]))


def _add_group(patch: Patch, name: str, segment: Segment, mode: str, pixels: list[_Pixel], report: Report) -> None:
    """The bridge undoes a zigzag, so every row of the group runs the same way."""
    width = min(segment.input_width or len(pixels), len(pixels))
    heads = {}
    clashes = 0
    for pixel in filter(_is_whole, pixels):
        if head := patch.heads.get((pixel.places[0], mode)):
            heads[pixel.number % width, pixel.number // width] = head
        else:
            clashes += 1
    if clashes:
        report.warn(
            f"{counted(clashes, 'pixel')} cannot be in the matrix, because an earlier segment reads the same "
            "channels differently; give each its own channels"
        )
    if heads:
        patch.groups.append(Group(name, width, -(-len(pixels) // width), heads))
