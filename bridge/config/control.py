"""The [control] table: the two channels with which a desk dims the show and picks a look."""

from bridge.common.tables import Report, Table, read_table, show
from bridge.config.schema import ArtnetControlKeys, ControlKeys, SacnControlKeys
from bridge.model import Address, Control, Output, Segment
from bridge.protocols import TITLES, Protocol


def read_control(table: Table, report: Report) -> Control | None:
    if not table:
        return None
    keys = read_table(ControlKeys(), table, report)
    addresses: dict[Protocol, Address] = {}
    if keys.artnet is not None:
        addresses["artnet"] = _address(ArtnetControlKeys(), keys.artnet, report.at("artnet"))
    if keys.sacn is not None:
        addresses["sacn"] = _address(SacnControlKeys(), keys.sacn, report.at("sacn"))
    if "sacn" not in table and "artnet" not in table:
        report.error("no address; add sacn = { universe = 9, channel = 1 }, or artnet in the same way", "sacn")
    return Control(addresses, tuple(keys.looks))


def _address(defaults: SacnControlKeys | ArtnetControlKeys, table: Table, report: Report) -> Address:
    keys = read_table(defaults, table, report)
    return Address(keys.universe, keys.channel - 1)


def check_control(control: Control, outputs: list[Output], report: Report) -> None:
    for protocol, address in control.addresses.items():
        channels = range(address.start, address.start + (2 if control.looks else 1))
        shared = (
            (channel, output)
            for channel in channels
            for output in outputs
            if any(_has_pixel_on(segment, protocol, address.universe, channel) for segment in output.segments)
        )
        if clash := next(shared, None):
            channel, output = clash
            effect = "dim the whole show" if channel == address.start else "switch the look"
            report.warn(
                f"{TITLES[protocol]} universe {address.universe} channel {channel + 1} is also a pixel's channel of "
                f"output {show(output.name)}, so that pixel's colour would {effect}; move it to free channels",
                protocol,
                topic="address",
            )


def _has_pixel_on(segment: Segment, protocol: Protocol, universe: int, channel: int) -> bool:
    if protocol not in segment.addresses or channel >= segment.universe_size:
        return False
    return segment.locate(protocol, 0) <= (universe, channel) <= segment.locate(protocol, segment.channels - 1)
