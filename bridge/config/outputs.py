"""One [[output]] table, checked against its chip and the board."""

import functools
import os
from pathlib import Path

from bridge.boards import LANES_OVERLAY, Board, spi_bus
from bridge.chips.catalogue import load_profile
from bridge.chips.encoder import Encoder
from bridge.chips.profile import Profile, SingleWire
from bridge.chips.timing import Timing
from bridge.common.errors import UserError
from bridge.common.tables import Report, Table, read_table, show
from bridge.config.devices import likely_device
from bridge.config.gains import check_gain_order, read_gains, read_parameters
from bridge.config.lanes import lane_of, lane_timing, read_lane
from bridge.config.names import read_name
from bridge.config.schema import MAX_LEDS, OutputKeys
from bridge.config.segments import read_segments, wire_order
from bridge.config.timing import Choice, choose_timing
from bridge.model import VIRTUAL, Output, Parameters
from bridge.pixels.power import idle_ma


def read_output(table: Table, folder: Path, board: Board, fseq_end: int, report: Report) -> Output | None:
    """None if too much is wrong to go on; the report says what."""
    # Only the chip can say what its gain codes mean.
    others = {key: value for key, value in table.items() if key != "gain"}
    keys = read_table(OutputKeys(), others, report)
    device = _device(keys.device or VIRTUAL, folder, board, report)
    lane = lane_of(device)
    profile = _profile(keys.chip, folder, report) if keys.chip else None
    segments = read_segments(keys, table, profile, fseq_end, report)
    leds = sum(segment.leds for segment in segments)
    if leds > MAX_LEDS:
        report.error(f"{leds:,} LEDs are more than the limit of {MAX_LEDS:,}; check pixels and null pixels")
    if not profile:
        return None
    order = wire_order(keys.order, profile)
    gains = read_gains(table.get("gain"), keys.allow_overcurrent, profile, order, report)
    for segment in segments:
        check_gain_order(profile, gains, order, segment, report)
    parameters = read_parameters(keys, profile, order, report.at("unverified_parameters"))
    if keys.fine_dimming and not profile.has_led_level:
        report.error(f"fine_dimming needs a level per LED, which {profile.name} lacks; remove it")

    min_bytes = board.dma_from_bytes if lane is None else 0

    @functools.cache
    def sizes(timing: Timing) -> tuple[int, int]:
        encoder = Encoder(profile, timing, min(leds, MAX_LEDS), gains, min_bytes=min_bytes)
        return transfer_sizes(encoder, parameters)

    number = spi_bus(os.path.realpath(device))
    bus = None if device == VIRTUAL else board.controller if number is None else board.bus(number)
    if lane is None:
        choice = choose_timing(profile, board, bus, keys.speed_hz, lambda timing: sizes(timing)[1], report)
    else:
        timing = lane_timing(profile, board, keys.inverter, table, report)
        choice = Choice(timing) if timing else None
    if not choice or leds > MAX_LEDS:
        return None
    frame_bytes, transfer_bytes = sizes(choice.timing)
    output = Output(
        name=read_name(keys.name, report),
        device=device,
        profile=profile,
        timing=choice.timing,
        segments=tuple(segments),
        order=order,
        gains=gains,
        inverter=keys.inverter,
        spi_mode=keys.spi_mode or 0,
        shared_bus=keys.shared_bus,
        min_frame_bytes=min_bytes,
        frame_bytes=frame_bytes,
        transfer_bytes=transfer_bytes if lane is None else 0,
        on_loss=keys.on_loss,
        loss_timeout=keys.loss_timeout,
        fade_seconds=keys.fade_seconds,
        merge=keys.merge,
        max_current_ma=keys.max_current_ma,
        smooth_seconds=keys.smooth_ms / 1000,
        dither=keys.dither,
        fine_dimming=keys.fine_dimming,
        parameters=parameters,
        bus=None if number is None else bus,
        wanted_bytes=choice.wanted_bytes,
        lane=lane,
        lane_pin=None if lane is None else board.lanes[lane],
        boot_line=None if lane is None else f"dtoverlay={LANES_OVERLAY}",
    )
    if output.max_current_ma and output.max_current_ma <= idle_ma(output):
        report.error(
            f"max_current_ma = {output.max_current_ma:g} leaves nothing for light, because {leds} dark LEDs "
            f"draw {idle_ma(output):g} mA; raise it (the unit is milliamps)"
        )
    if output.on_spi:
        _check_board(output, board, report)
        _check_mode(output, report)
    return output


def transfer_sizes(encoder: Encoder, parameters: Parameters | None) -> tuple[int, int]:
    """The bytes of a frame, and of the longest transfer."""
    command = encoder.encode_parameters(parameters.pwm_code, parameters.trims) if parameters else b""
    return encoder.frame_bytes, max(encoder.frame_bytes, len(command))


def _profile(chip: str, folder: Path, report: Report) -> Profile | None:
    try:
        return load_profile(chip, folder, report.warnings)
    except UserError as error:
        for problem in error.problems:
            report.error(f"chip: {problem}")
        return None


def _device(typed: str, folder: Path, board: Board, report: Report) -> str:
    if typed.lower() == VIRTUAL:
        return VIRTUAL
    if lane := read_lane(typed, board, report):
        return lane
    if not typed.isprintable():
        report.error(f"device = {show(typed)} is not a path; use one like /dev/spidev0.0")
        return VIRTUAL
    device = os.path.normpath(folder.absolute() / typed)
    # A file in the config's folder may stand in for a device, but nothing else in /dev will do.
    stands_in = os.path.lexists(device) and (os.path.islink(device) or not device.startswith("/dev/"))  # noqa: PTH114
    if not stands_in and (advice := likely_device(typed, board)):
        report.warn(f"device = {show(typed)} is not an SPI device; {advice}", topic="device")
    return device


def _check_board(output: Output, board: Board, report: Report) -> None:
    if output.bus and output.bus.number == board.eeprom_bus:
        report.error(
            f"{output.device} leads to the board's boot EEPROM, not to its header; use {board.buses[0].device}",
            "device",
        )
    if output.profile.splittable:
        return
    if board.max_transfer_bytes and output.transfer_bytes > board.max_transfer_bytes:
        report.error(
            f"a frame takes {output.transfer_bytes:,} bytes, but the {board.title} pauses after "
            f"{board.max_transfer_bytes:,}, which latches the strip; move some pixels to another SPI bus",
            "pixels",
        )
    if isinstance(output.profile.wire, SingleWire) and not board.parent_verified:
        report.warn(
            f"the SPI parent clock of {board.title} boards is assumed; set spi_parent_hz to the real one",
            topic="parent-clock",
        )


def _check_mode(output: Output, report: Report) -> None:
    mode, name = output.spi_mode, output.profile.name
    if output.bus and mode not in output.bus.modes:
        offered = " or ".join(map(str, output.bus.modes))
        report.error(f"spi_mode = {mode} is not offered by SPI bus {output.bus.number}; use {offered}")
    elif isinstance(output.profile.wire, SingleWire):
        return
    elif mode in (1, 2):
        report.warn(
            f"spi_mode = {mode} changes the data on the rising clock edge, which is when {name} reads it; "
            "use 0, unless the clock passes an inverting gate"
        )
    elif mode == 3 and output.latch_seconds:
        report.warn(f"spi_mode = 3 rests the clock high, and {name} latches while it rests low; use 0")
