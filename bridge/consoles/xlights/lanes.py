"""Which imported outputs can be lanes, and which pin each gets."""

from collections import Counter
from collections.abc import Mapping

from bridge.boards import Board
from bridge.boards.board import LANES_BEST_FIRST
from bridge.chips.profile import Profile
from bridge.config.lanes import lane_clock, lane_refusal


def lane_refusals(profiles: Mapping[str, Profile], board: Board) -> dict[str, str]:
    """By output, why it cannot be a lane. Of chips that cannot share a clock, the more common one stays."""
    by_name = {profile.name: profile for profile in profiles.values()}
    suited: list[Profile] = []
    reasons = {}
    for name, _ in Counter(profile.name for profile in profiles.values()).most_common():
        if refusal := lane_refusal(by_name[name], board):
            reasons[name] = refusal.reason
        elif lane_clock([*suited, by_name[name]], board):
            suited.append(by_name[name])
        else:
            reasons[name] = f"no one clock suits both {name} and the other lanes' chips"
    return {output: reasons[profile.name] for output, profile in profiles.items() if profile.name in reasons}


def free_lanes(outputs: list[str], taken: set[int]) -> dict[str, int]:
    return dict(zip(outputs, (gpio for gpio in LANES_BEST_FIRST if gpio not in taken), strict=False))


def hat_lanes(ports: Mapping[str, int], gpios: list[int], rearranged: bool) -> dict[str, int]:
    """`ports` holds each output's port in xLights, which is also the number printed on the HAT.

    Ports that were picked or chained take the HAT's ports in turn, if their own numbers go beyond it.
    """
    if rearranged and max(ports.values()) > len(gpios):
        return dict(zip(ports, gpios, strict=False))
    first_on: dict[int, str] = {}
    for output, number in ports.items():
        first_on.setdefault(max(number, 1), output)
    return {output: gpios[number - 1] for number, output in first_on.items() if number <= len(gpios)}
