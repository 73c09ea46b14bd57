"""An output's segments: addresses, mapping and colour."""

from collections.abc import Mapping
from dataclasses import replace

from msgspec.structs import asdict

from bridge.chips.profile import COLOURS, Profile
from bridge.common.advice import Key, advise_value
from bridge.common.tables import Report, Table, read_table, show
from bridge.config.names import read_name
from bridge.config.schema import (
    MAPPING_KEYS,
    ArtnetKeys,
    ColourKeys,
    DdpKeys,
    FseqKeys,
    OutputKeys,
    SacnKeys,
    SegmentKeys,
    Share,
)
from bridge.model import Address, Segment
from bridge.protocols import PROTOCOLS, SLOTS, TITLES, UNIVERSES, Protocol

Addresses = Mapping[Protocol, Address]


def read_segments(
    keys: OutputKeys, table: Table, profile: Profile | None, fseq_end: int, report: Report
) -> list[Segment]:
    """Without a profile, everything that does not depend on the chip is still checked.

    `fseq_end` is where the previous output ended in a sequence file.
    """
    addresses = _addresses(keys, report)
    # Checked here once, so that a wrong inherited value is not reported for every segment.
    whole = _segment(keys, table, addresses, profile, report)
    whole = replace(whole, fseq_start=_fseq_start(keys, addresses, fseq_end, report))
    if not keys.segment:
        if "segment" not in table or table["segment"] == []:
            _check_place(whole, table, report)
        return [whole]
    for key in MAPPING_KEYS:
        if key in table:
            report.error(f"{key} has no meaning beside [[output.segment]] tables; move it into a segment")
    inherited = {key: value for key, value in asdict(keys).items() if key in ColourKeys.__struct_fields__}
    balance = {letter.lower(): share for letter, share in whole.white_balance.items()}
    inherited |= {"order": whole.order, "input_order": whole.input_order, "white_balance": balance}
    addressed = any(protocol in table for protocol in PROTOCOLS)
    segments = []
    # Under an output's own `fseq`, its segments lie as far apart in a sequence as they do in DDP.
    fseq_end, ddp_shift = whole.fseq_start, None
    for number, own in enumerate(keys.segment, 1):
        place = report.at(f"segment {show(own['name']) if 'name' in own else number}", "segment", number - 1)
        own_keys = read_table(SegmentKeys(**inherited), own, place)
        segment = _segment(own_keys, own, _addresses(own_keys, place) or addresses, profile, place)
        addressed = addressed or any(protocol in own for protocol in PROTOCOLS)
        _check_place(segment, own, place, addressed)
        if keys.fseq is not None and "ddp" in segment.addresses and ddp_shift is None:
            ddp_shift = fseq_end - segment.addresses["ddp"].start
        if own_keys.ddp is not None:
            fseq_end = max(segment.addresses["ddp"].start + (ddp_shift or 0), 0)
        segment = replace(segment, fseq_start=_fseq_start(own_keys, {}, fseq_end, place))
        fseq_end = segment.fseq_start + segment.channels
        segments.append(segment)
        addresses = _following(segment)
    return segments


def wire_order(order: str | None, profile: Profile) -> str:
    """The order in force. A wrong one is reported with the segments."""
    letters = (order or "").upper()
    return letters if sorted(letters) == sorted(profile.order) else profile.order


def _segment(keys: SegmentKeys, table: Table, addresses: Addresses, profile: Profile | None, report: Report) -> Segment:
    colours = profile.colours if profile else COLOURS
    order = wire_order(keys.order, profile) if profile else "RGB"
    if profile and keys.order and order != keys.order.upper():
        report.error(f"order = {show(keys.order)} does not fit {profile.name}; use {colours} in any order")
    input_order = _input_order(keys.input_order, profile, report)
    per_pixel = len(input_order) * keys.input_bits // 8
    return Segment(
        name=read_name(keys.name, report),
        pixels=keys.pixels if "pixels" in table or not keys.map else len(keys.map),
        addresses=addresses,
        fseq_start=0,
        universe_size=keys.universe_size or SLOTS // per_pixel * per_pixel,
        input_bits=keys.input_bits,
        input_order=input_order,
        order=order,
        reverse=keys.reverse,
        zigzag=keys.zigzag,
        group=keys.group,
        solid=keys.solid,
        map=_map(keys, table, report),
        null_start=keys.null_start,
        null_end=keys.null_end,
        brightness=keys.brightness,
        gamma=keys.gamma,
        white_balance=_white_balance(keys.white_balance, colours, report),
        white=keys.white,
        width=keys.width,
    )


def _input_order(order: str | None, profile: Profile | None, report: Report) -> str:
    default = profile.colours if profile else "RGB"
    colours = profile.colours if profile else COLOURS
    letters = (order or default).upper()
    if letters == "W" or (set(letters) <= set(colours) and len(set(letters)) == len(letters)):
        return letters
    report.error(
        f"input_order = {show(order)} is not valid; use letters from {colours}, each once, "
        'or "W" for one channel per pixel'
    )
    return default


def _map(keys: SegmentKeys, table: Table, report: Report) -> tuple[int, ...] | None:
    if keys.map is None:
        return None
    if max(keys.map, default=-1) < 0:
        report.error("map lights no LED; list an input pixel, counted from 0, for each LED")
        return None
    if table.get("pixels") == keys.pixels and len(keys.map) != keys.pixels:
        report.error(f"map has {len(keys.map)} entries but pixels = {keys.pixels}; give one entry per LED")
    if keys.reverse or keys.zigzag or keys.solid or keys.group > 1:
        report.error("map places every LED by itself; remove reverse, zigzag, group and solid")
    return tuple(keys.map)


def _white_balance(table: Table, colours: str, report: Report) -> dict[str, float]:
    balance = {}
    for key, share in table.items():
        if key.upper() not in list(colours):
            report.error(f"white_balance: unknown colour {show(key)}; use {', '.join(colours.lower())}")
        elif type(share) not in (int, float) or not 0 <= share <= 1:
            advice = advise_value(key, share, Share, Key("")) or "use a number from 0 to 1"
            report.error(f"white_balance: {key} = {show(share)} is not valid; {advice}")
        else:
            balance[key.upper()] = float(share)
    return balance


def _addresses(keys: SegmentKeys, report: Report) -> Addresses:
    addresses: dict[Protocol, Address] = {}
    if keys.artnet is not None:
        addresses["artnet"] = _dmx_address(ArtnetKeys(), keys.artnet, report.at("artnet"))
    if keys.sacn is not None:
        addresses["sacn"] = _dmx_address(SacnKeys(), keys.sacn, report.at("sacn"))
    if keys.ddp is not None:
        addresses["ddp"] = Address(0, read_table(DdpKeys(), keys.ddp, report.at("ddp")).offset)
    return addresses


def _dmx_address(defaults: SacnKeys | ArtnetKeys, table: Table, report: Report) -> Address:
    keys = read_table(defaults, table, report)
    if keys.dimmer_channel is None:
        if "dimmer_universe" in table and "dimmer_channel" not in table:
            report.error("dimmer_universe needs a dimmer_channel; add it")
        return Address(keys.universe, keys.channel - 1)
    dimmer_universe = keys.universe if keys.dimmer_universe is None else keys.dimmer_universe
    return Address(keys.universe, keys.channel - 1, (dimmer_universe, keys.dimmer_channel - 1))


def _fseq_start(keys: SegmentKeys, addresses: Addresses, previous_end: int, report: Report) -> int:
    if keys.fseq is not None:
        return read_table(FseqKeys(), keys.fseq, report.at("fseq")).channel - 1
    return addresses["ddp"].start if "ddp" in addresses else previous_end


def _following(segment: Segment) -> Addresses:
    """Where a next segment without an address of its own starts."""
    following = {}
    for protocol, address in segment.addresses.items():
        universe, start = segment.locate(protocol, segment.channels)
        following[protocol] = replace(address, universe=universe, start=start)
    return following


def _check_place(segment: Segment, table: Table, report: Report, addressed: bool = False) -> None:
    if "pixels" not in table and "map" not in table:
        report.error("pixels is missing; add it, as the number of lit LEDs")
    if not addressed and not any(protocol in table for protocol in PROTOCOLS):
        report.error("no address; add sacn = { universe = 1 }, artnet = { universe = 0 } or ddp = { offset = 0 }")
    for protocol, address in segment.addresses.items():
        if protocol == "ddp":
            continue
        last = segment.locate(protocol, segment.channels - 1)
        if address.start >= segment.universe_size:
            report.error(
                f"{protocol}: channel {address.start + 1} lies beyond the {segment.universe_size} channels "
                "used per universe; lower it, or set universe_size = 512"
            )
        elif last[0] not in UNIVERSES[protocol]:
            report.error(
                f"{protocol}: the pixels run up to universe {last[0]}, but {TITLES[protocol]} ends at "
                f"{UNIVERSES[protocol][-1]}; start at a lower universe"
            )
        elif (
            address.dimmer
            and address.dimmer[1] < segment.universe_size
            and (address.universe, address.start) <= address.dimmer <= last
        ):
            report.error(
                f"{protocol}: dimmer_channel {address.dimmer[1] + 1} is also a pixel's channel; "
                "move the dimmer, or start the pixels after it"
            )
