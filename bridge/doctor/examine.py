"""Runs every check."""

from collections.abc import Iterator
from dataclasses import replace

from bridge.boards import Board, detect_board
from bridge.doctor.access import User, check_access, find_runner
from bridge.doctor.changes import REBOOT_MARK
from bridge.doctor.clock import check_clock
from bridge.doctor.dma import check_dma
from bridge.doctor.finding import Finding
from bridge.doctor.lanes import check_lanes
from bridge.doctor.machine import Machine
from bridge.doctor.network import check_buffer, check_interface, check_low_ports
from bridge.doctor.rivals import check_rivals
from bridge.doctor.spi import check_bufsiz, check_devices
from bridge.doctor.storage import check_storage
from bridge.doctor.wiring import check_wiring
from bridge.model import Config

# The config warns of these too, but the checks here give the line that fixes them.
_COVERED_TOPICS = ("device", "dma", "parent-clock")


def board_of(config: Config, machine: Machine) -> Board:
    """The config's word counts only where the device tree says nothing, or where it is a file of the user's."""
    detected = detect_board(machine.root)
    if detected.name != "generic" and config.board.built_in:
        return detected
    return replace(config.board, running=detected.running)


def examine(config: Config, machine: Machine, user: User | None = None) -> list[Finding]:
    user = user or find_runner(config, machine)
    return [
        *examine_as_service(config, machine),
        *check_access(config, machine, user),
        *check_low_ports(config, machine, user),
        *check_rivals(config, machine),
    ]


def examine_as_service(config: Config, machine: Machine | None = None) -> list[Finding]:
    """For the service that runs `config`, whose ports and permissions have proved themselves. It only reads files."""
    machine = machine or Machine()
    board = board_of(config, machine)
    return [
        *_check_config(config, board),
        *check_devices(config, machine, board),
        *check_lanes(config, machine, board),
        *check_bufsiz(config, machine, board),
        *check_clock(config, machine, board),
        *check_dma(config, machine, board),
        *check_interface(config, machine),
        *check_buffer(config, machine),
        *check_storage(config, machine),
        *check_wiring(config),
        *_check_reboot(machine),
    ]


def _check_config(config: Config, board: Board) -> Iterator[Finding]:
    if config.board.name != board.name:
        text = f'board = "{config.board.name}" plans the pulses for another board than this {board.title}'
        yield Finding("warning", "config", text, "Remove that line, or set:", (f'board = "{board.name}"',))
    for notice in config.notices:
        if notice.topic not in _COVERED_TOPICS:
            yield Finding("warning", "config", notice.text)


def _check_reboot(machine: Machine) -> Iterator[Finding]:
    if machine.stat(REBOOT_MARK):
        yield Finding("warning", "boot", "the boot files were changed after this boot", "Run:", ("sudo reboot",))
