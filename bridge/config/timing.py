"""The clock and the bit patterns of one output, on its bus."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from bridge.boards import BOARDS, Board, Bus, bufsiz_remedy
from bridge.chips.profile import Profile, SingleWire
from bridge.chips.timing import Gap, Timing, nearest, solve
from bridge.common.errors import UserError
from bridge.common.tables import Report


class Choice(NamedTuple):
    timing: Timing
    wanted_bytes: int = 0  # the transfer that a better pattern would take, if spidev's bufsiz rules that out


def choose_timing(
    profile: Profile,
    board: Board,
    bus: Bus | None,
    speed_hz: int | None,
    transfer_bytes: Callable[[Timing], int],
    report: Report,
) -> Choice | None:
    """A timing that misses the chip's windows is taken, with a warning, only where it may still work."""
    wire, gap = profile.wire, bus.gap if bus and not bus.dma else None
    try:
        timing = solve(profile, board.clock, speed_hz, gap)
    except UserError as error:
        miss = _tolerable_miss(profile, board, bus, speed_hz) or _suits_rarer_clock(profile, board, speed_hz, gap)
        if not miss:
            report.error(f"on {board.name}, {error}", "speed_hz" if speed_hz else "chip")
            return None
        timing = miss
    if not (bus and isinstance(wire, SingleWire)):
        return Choice(timing)

    choice, remedy = Choice(timing), _remedy(board, bus, speed_hz)
    needed, limit = transfer_bytes(timing), min(board.running.bufsiz or 2**31, board.max_transfer_bytes or 2**31)
    if needed > limit and (shorter := _shorter(profile, board, timing, speed_hz)) and transfer_bytes(shorter) <= limit:
        if needed > (board.max_transfer_bytes or needed):
            choice, cure = Choice(shorter), "move some pixels to another SPI bus"
        else:
            choice, cure = Choice(shorter, needed), bufsiz_remedy(needed)
        remedy = f"a better pattern takes {needed:,} bytes, but a transfer holds {limit:,}; {cure}"
    zero_ns = choice.timing.pulses[0].longest_ns
    if gap and choice.timing.symbols and gap.cuts(choice.timing.symbols):
        report.warn(
            f"gaps fall inside the high pulses, which can only work if MOSI holds; {remedy}", "speed_hz", topic="timing"
        )
    elif not choice.timing.fits:
        report.warn(
            f"the pulses leave {profile.name}'s windows, so the colours may be wrong: {choice.timing.misses}; {remedy}",
            "chip",
            topic="timing",
        )
    elif wire.advised_t0h_ns and wire.t0h.min <= wire.advised_t0h_ns < round(zero_ns):
        report.warn(
            f"a 0 is high for {zero_ns:.0f} ns, and some chips sold as {profile.name} misread more than "
            f"{wire.advised_t0h_ns:g}; {remedy}",
            "chip",
            topic="timing",
        )
    return choice


def _remedy(board: Board, bus: Bus, speed_hz: int | None) -> str:
    if speed_hz:
        return "remove speed_hz to have a clock chosen"
    if len(board.clock.parents_hz) > 1 or not board.parent_verified:
        return "set spi_parent_hz to the board's real clock, which may leave more choice"
    return "use another board" if bus.dma else "use a bus with DMA"


def _plain(profile: Profile, board: Board, speed_hz: int | None) -> Timing | None:
    """What meets the windows alone, with no gaps. A clock that is only assumed is no ground for a refusal."""
    if not isinstance(profile.wire, SingleWire):
        return None
    clock = board.clock if board.parent_verified else BOARDS["generic"].clock
    timing = nearest(replace(profile.wire, advised_t0h_ns=None), clock, speed_hz)
    return timing if timing and timing.fits else None


def _tolerable_miss(profile: Profile, board: Board, bus: Bus | None, speed_hz: int | None) -> Timing | None:
    plain, gap = _plain(profile, board, speed_hz), bus.gap if bus and not bus.dma else None
    if not (plain and plain.symbols and isinstance(profile.wire, SingleWire)):
        return None
    if speed_hz and gap and _garbles(gap, plain, profile.wire):
        return None
    timing = nearest(profile.wire, board.clock, speed_hz, gap)
    if timing and (timing.readable or not board.parent_verified):
        return timing
    return replace(plain, gap=gap) if speed_hz and gap else None


def _suits_rarer_clock(profile: Profile, board: Board, speed_hz: int | None, gap: Gap | None) -> Timing | None:
    if not isinstance(profile.wire, SingleWire):
        return None
    clocks = (replace(board.clock, parents_hz=(parent,)) for parent in board.rarer_parents_hz)
    if any(timing and timing.fits for timing in (nearest(profile.wire, clock, speed_hz, gap) for clock in clocks)):
        return nearest(profile.wire, board.clock, speed_hz, gap)
    return None


def _garbles(gap: Gap, timing: Timing, wire: SingleWire) -> bool:
    """Whether gaps turn zeros into ones even if MOSI holds. If it drops, they split pulses anyway."""
    assert timing.symbols
    zero = timing.symbols.zero_high
    if not gap.cuts(timing.symbols._replace(one_high=zero)):
        return False
    return not gap.clocks or (zero + gap.clocks) * 1e9 / timing.actual_hz[-1] >= wire.t1h.min


def _shorter(profile: Profile, board: Board, timing: Timing, speed_hz: int | None) -> Timing | None:
    """With as few SPI bits per LED bit as the windows alone ask for."""
    plain = _plain(profile, board, speed_hz)
    if not (plain and plain.symbols and isinstance(profile.wire, SingleWire)):
        return None
    if timing.gap and timing.gap.cuts(plain.symbols):
        return None
    shorter = nearest(profile.wire, board.clock, speed_hz, timing.gap, (plain.symbols.length,))
    return shorter if shorter and (shorter.readable or not board.parent_verified) else None
