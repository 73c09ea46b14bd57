"""Turns a board file's tables into a Board, or says everything that is wrong with them."""

import re
from collections.abc import Mapping
from typing import Annotated, Literal

from msgspec import Meta, Struct, field

from bridge.boards.board import LANE_GPIOS, Board, Bus, Dpi, Pin
from bridge.chips.timing import Divider, Gap, SpiClock
from bridge.common.tables import Report, Table, read_table, show

FORMAT = 1

Prose = Annotated[str, Meta(max_length=1000)]
Word = Annotated[str, Meta(min_length=1, max_length=100)]
Words = Annotated[list[Word], Meta(max_length=32)]
BusNumber = Annotated[int, Meta(ge=0, le=999)]
Parent = Annotated[int, Meta(ge=1_000_000, le=2_000_000_000)]
GapTable = Annotated[Table, Meta(description="a table, such as { clocks = 1, every_bytes = 1 }")]

_PLL_CLOCKS_HZ = [step * 1e5 for step in range(10, 81)]  # those worth trying for LEDs
# `doctor --fix-boot` writes these lines as root.
_BOOT_LINE = re.compile(r"dt(overlay|param)=[\w.,=-]+", re.ASCII)


class _BoardTable(Struct):
    format: Annotated[int, Meta(ge=1, le=FORMAT)] = FORMAT
    extends: Word = ""
    pins_from: Word = ""
    title: Word = ""
    covers: Prose = ""
    compatible: Words = field(default_factory=list)
    config_txt: Word = ""
    buses: Annotated[list[BusNumber], Meta(min_length=1, max_length=32)] = field(default_factory=list)
    other_buses: bool = True
    eeprom_bus: BusNumber | None = None
    enable: Table = field(default_factory=dict)
    clock: Table = field(default_factory=dict)
    controller: Table = field(default_factory=dict)
    bus: Table = field(default_factory=dict)
    header: Table = field(default_factory=dict)
    claims: Table = field(default_factory=dict)
    dpi: Table | None = None


class _EnableTable(Struct):
    where: Prose = ""
    lines: Words = field(default_factory=list)


class _ClockTable(Struct):
    source: Prose = ""
    parents_hz: Annotated[list[Parent], Meta(min_length=1, max_length=8)] = field(default_factory=list)
    rarer_parents_hz: Annotated[list[Parent], Meta(max_length=8)] = field(default_factory=list)
    divider: Divider = "even"
    verified: bool = True
    core_mhz: Annotated[list[Annotated[int, Meta(ge=1, le=2000)]], Meta(min_length=2, max_length=2)] = field(
        default_factory=list
    )


class _SendingTable(Struct):
    """Keys that a bus inherits from [controller]."""

    source: Prose = ""
    dma: bool = True
    gap: GapTable | None = None
    queued_bytes: Annotated[int, Meta(ge=0, le=4096)] | None = None
    modes: Annotated[list[Literal[0, 1, 2, 3]], Meta(min_length=1, max_length=4)] = field(
        default_factory=lambda: [0, 1, 2, 3]
    )


class _ControllerTable(_SendingTable):
    dma_from_bytes: Annotated[int, Meta(ge=0, le=4096)] = 160
    max_transfer_bytes: Annotated[int, Meta(ge=256, le=2**31)] | None = None
    dma_buses: Annotated[int, Meta(ge=1, le=32)] | None = None


class _BusTable(_SendingTable):
    data: Word = ""
    clock: Word = ""
    miso: Word = ""
    selects: Words = field(default_factory=list)
    overlays: Words = field(default_factory=list)
    switch: Word = ""
    only_on: Words = field(default_factory=list)
    not_on: Words = field(default_factory=list)
    note: Prose = ""


class _DpiTable(Struct):
    source: Prose = ""
    crystal_hz: Parent | None = None  # without one, a PLL makes any clock
    dividers: Annotated[list[Annotated[int, Meta(ge=1, le=255)]], Meta(min_length=1, max_length=32)] = field(
        default_factory=list
    )
    max_size: Annotated[int, Meta(ge=256, le=8192)] = 2048
    not_on: Words = field(default_factory=list)


class _GapTable(Struct):
    clocks: Annotated[int, Meta(ge=0, le=64)] = 0
    every_bytes: Annotated[int, Meta(ge=1, le=256)] = 1


def read_board_table(name: str, table: Table, report: Report) -> Board:
    keys = read_table(_BoardTable(), table, report, required=("format", "buses"))
    clock = read_table(_ClockTable(), keys.clock, report.at("[clock]"), required=("parents_hz",))
    controller = read_table(_ControllerTable(), keys.controller, report.at("[controller]"))
    enable = read_table(_EnableTable(), keys.enable, report.at("enable"))
    header = _header(keys.header, report.at("[header]"))
    board = Board(
        name=name,
        title=keys.title,
        clock=SpiClock(tuple(clock.parents_hz), clock.divider),
        dma_from_bytes=controller.dma_from_bytes,
        max_transfer_bytes=controller.max_transfer_bytes,
        rarer_parents_hz=tuple(clock.rarer_parents_hz),
        parent_verified=clock.verified,
        eeprom_bus=keys.eeprom_bus,
        covers=keys.covers,
        listed=_buses(keys, controller, header, report),
        controller=Bus(
            dma=controller.dma,
            gap=_gap(controller.gap, report.at("[controller]")),
            queued_bytes=controller.queued_bytes,
            modes=tuple(controller.modes),
        ),
        other_buses=keys.other_buses,
        dma_buses=controller.dma_buses,
        config_txt=keys.config_txt,
        core_mhz=tuple(sorted(clock.core_mhz)),
        claims=_claims(keys.claims, header, report.at("[claims]")),
        enable_where=enable.where,
        enable_lines=tuple(enable.lines),
        sources=tuple(source for source in (clock.source, controller.source) if source),
        dpi=_dpi(keys.dpi, header, report.at("[dpi]")),
    )
    if board.listed and not board.buses:
        report.error("every bus has only_on; leave it out of one")
    report.raise_problems()
    return board


def _buses(
    keys: _BoardTable, controller: _ControllerTable, header: Mapping[str, int], report: Report
) -> tuple[Bus, ...]:
    inherited = _BusTable(dma=controller.dma, queued_bytes=controller.queued_bytes, modes=controller.modes)
    buses = []
    for number in dict.fromkeys(keys.buses):
        table, place = keys.bus.get(str(number)), report.at(f"[bus.{number}]")
        if not isinstance(table, dict):
            report.error(f"buses lists {number}, but there is no [bus.{number}] table; add it")
            continue
        own = read_table(inherited, table, place)
        data, clock, miso = (Pin(name, header.get(name)) if name else None for name in (own.data, own.clock, own.miso))
        bus = Bus(
            number=number,
            dma=own.dma,
            gap=_gap(own.gap, place) or _gap(controller.gap, report.at("[controller]")),
            queued_bytes=own.queued_bytes,
            modes=tuple(own.modes),
            data=data,
            clock=clock,
            miso=miso,
            selects=tuple(Pin(name, header.get(name)) for name in own.selects),
            overlays=tuple(own.overlays),
            switch=own.switch,
            only_on=tuple(own.only_on),
            not_on=tuple(own.not_on),
            note=own.note,
            source=own.source,
        )
        _check_bus(bus, place)
        buses.append(bus)
    return tuple(buses)


def _check_bus(bus: Bus, report: Report) -> None:
    for line in (*bus.overlays, bus.switch):
        if line and not _BOOT_LINE.fullmatch(line):
            report.error(f'{show(line)} is not a line for config.txt; use one like "dtoverlay=spi1-1cs"')
    if bus.overlays and len(bus.overlays) != len(bus.selects):
        report.error("overlays and selects differ in length; give the line for one chip select, for two, and so on")
    if bus.switch and not bus.overlays:
        report.error("switch needs overlays and selects beside it; add them")


def _dpi(table: Table | None, header: Mapping[str, int], report: Report) -> Dpi | None:
    if table is None:
        return None
    keys = read_table(_DpiTable(), table, report, required=("max_size",))
    if ("crystal_hz" in table) != ("dividers" in table):
        report.error("crystal_hz and dividers go together; give both, or neither if a PLL makes the clock")
    clocks = [keys.crystal_hz / divider for divider in keys.dividers] if keys.crystal_hz else _PLL_CLOCKS_HZ
    pins = {gpio: Pin(f"GPIO{gpio}", header.get(f"GPIO{gpio}")) for gpio in LANE_GPIOS}
    return Dpi(tuple(clocks), keys.max_size, pins, tuple(keys.not_on), keys.source)


def _gap(table: Table | None, report: Report) -> Gap | None:
    if table is None:
        return None
    keys = read_table(_GapTable(), table, report.at("gap"), required=("clocks", "every_bytes"))
    return Gap(keys.clocks, keys.every_bytes)


def _header(table: Table, report: Report) -> dict[str, int]:
    for name, number in table.items():
        if type(number) is not int or not 0 < number < 1000:
            report.error(f"{show(name)} = {show(number)} is not valid; use the pin's number on the header")
    return table


def _claims(table: Table, header: Mapping[str, int], report: Report) -> dict[str, tuple[Pin, ...]]:
    claims = {}
    for line, names in table.items():
        if isinstance(names, list) and all(isinstance(name, str) for name in names):
            claims[line] = tuple(Pin(name, header.get(name)) for name in names)
        else:
            report.error(f'{show(line)} = {show(names)} is not valid; use a list of pins, such as ["GPIO4"]')
    return claims
