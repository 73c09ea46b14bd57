"""One controller of a show as strips, and each strip as an [[output]] table."""

from collections import Counter
from dataclasses import dataclass, field
from itertools import pairwise

from bridge.common.errors import UserError
from bridge.common.tables import Report, Table, show
from bridge.common.text import counted, number_ranges, some_of, universes_in_words
from bridge.config.schema import MAX_LEDS, MAX_OUTPUTS, MAX_SEGMENTS, MAX_TOTAL_LEDS
from bridge.consoles.xlights.channels import Placement, place_models
from bridge.consoles.xlights.chips import Chip, choose_chip, load_catalogue
from bridge.consoles.xlights.choices import ALL, NONE, Choices, pick_ports
from bridge.consoles.xlights.controllers import Controller, Networks, shared_addresses
from bridge.consoles.xlights.models import NO_CONTROLLER, Model, Port
from bridge.consoles.xlights.ports import Run, lay_out, own_models
from bridge.consoles.xlights.segments import count_leds, port_segments
from bridge.consoles.xlights.wording import Wording
from bridge.protocols import SLOTS, TITLES, UNIVERSES


@dataclass
class Strip:
    """One port, or several that lie end to end."""

    ports: dict[Port, list[Run]]
    notes: list[str] = field(default_factory=list)

    @property
    def runs(self) -> list[Run]:
        return [run for runs in self.ports.values() for run in runs]

    @property
    def first_port(self) -> Port:
        return next(iter(self.ports))

    @property
    def name(self) -> str:
        """A chain is named after its first port, so that it keeps its name when it grows."""
        return str(self.first_port).lower().replace(" ", "-") if self.first_port.number else "strip"


def find_strips(
    networks: Networks, controller: Controller, models: list[Model], choices: Choices, origin: str, words: Wording
) -> tuple[list[Strip], list[Model], dict[Model, Placement]]:
    """Also returns the models whose notes matter here, and where all models lie."""
    placed = place_models(models, networks)
    own = own_models(placed, controller, networks)
    in_use = [model for model in own if model.controller != NO_CONTROLLER and not model.replaced]
    if problems := [f"{origin}: {problem}" for model in in_use for problem in model.report.problems]:
        raise UserError(*dict.fromkeys(problems))
    ports = lay_out(own, placed, controller, networks)
    strips = _chained(ports, choices, words) if ports else []
    for run in (run for strip in strips[MAX_OUTPUTS:] for run in strip.runs):
        run.model.report.warn(
            f"left out, because a bridge has at most {MAX_OUTPUTS} outputs; "
            f"share the ports among several boards with {words.ports}"
        )
    report = Report(f"controller {show(controller.name)}")
    for member in controller.members:
        _check_universes(member, report)
    _check_sizes(strips[:MAX_OUTPUTS], report)
    report.raise_problems()
    return strips[:MAX_OUTPUTS], own, placed


def _chained(ports: dict[Port, list[Run]], choices: Choices, words: Wording) -> list[Strip]:
    picked = pick_ports(choices.ports or ALL, ports, words.ports)
    chains = [pick_ports(wanted, picked, words.chain) for wanted in choices.chain if wanted.lower() != NONE]
    linked = {port for chain in chains for port in chain}
    if len(linked) < sum(map(len, chains)):
        raise UserError(f"{words.chain} names a port twice; a port can lie on only one strip")
    chains += [[port] for port in picked if port not in linked]
    place = {port: number for number, port in enumerate(picked)}
    return [Strip({port: ports[port] for port in chain}) for chain in sorted(chains, key=lambda chain: place[chain[0]])]


def _check_universes(controller: Controller, report: Report) -> None:
    if not controller.protocol or controller.protocol == "ddp":
        return
    allowed = UNIVERSES[controller.protocol]
    if wrong := [block.universe for block in controller.blocks if block.universe not in allowed]:
        report.error(f"universe {number_ranges(wrong)} is outside {allowed[0]}-{allowed[-1]}; renumber it in xLights")
    if wrong := [block.universe for block in controller.blocks if block.size > SLOTS]:
        report.error(f"universe {number_ranges(wrong)} has more than {SLOTS} channels; correct it in xLights")


def _check_sizes(strips: list[Strip], report: Report) -> None:
    total = 0
    for strip in strips:
        runs, first = strip.runs, strip.first_port
        leds = sum(map(count_leds, runs))
        total += leds
        if leds > MAX_LEDS or len(runs) > MAX_SEGMENTS:
            what = f"the chain from {first}" if len(strip.ports) > 1 else str(first)
            what = what if first.number else "no model has a port, so all lie on one strip, which"
            report.error(
                f"{what} has {leds:,} LEDs in "
                f"{counted(len(runs), 'model')}, the largest being {show(max(runs, key=count_leds).model.name)}, "
                f"and the limit is {MAX_LEDS:,} in {MAX_SEGMENTS:,}; check the sizes, or spread the models over "
                "more ports"
            )
    if total > MAX_TOTAL_LEDS and not report.problems:
        report.error(f"{total:,} LEDs are more than the limit of {MAX_TOTAL_LEDS:,}; use several controllers")


def output_table(strip: Strip, controller: Controller, given: Chip | None, words: Wording) -> Table | None:
    """Still without a device. None if the strip has nothing to light."""
    chip, note = choose_chip(strip.runs, given, load_catalogue(), words)
    if not (segments := port_segments(list(strip.ports.values()), controller, chip.profile)):
        return None
    strip.notes += filter(None, [note, _order_note(segments, chip)])
    for port, runs in strip.ports.items():
        _warn_of_port(port, runs, strip.name)
    shared = _shared(segments, "universe_size") | _shared(segments, "order")
    return {"name": strip.name, "chip": chip.key} | shared | {"segment": segments}


def _shared(segments: list[Table], key: str) -> Table:
    """Moves a key up to the output if its segments agree."""
    values = {segment.get(key) for segment in segments}
    if len(values) > 1 or None in values:
        return {}
    for segment in segments:
        del segment[key]
    return {key: values.pop()}


def _order_note(segments: list[Table], chip: Chip) -> str:
    usual = chip.profile.order
    if others := sorted({segment.get("order", usual) for segment in segments} - {usual}):
        return (
            f"the show's colour order {', '.join(others)} is not the usual {usual} of {chip.profile.name}; "
            "if the colours are wrong, correct the order keys"
        )
    return ""


def _warn_of_port(port: Port, runs: list[Run], output: str) -> None:
    for run in runs:
        if not port.number:
            run.model.report.warn("no model has a port, so it is put on one strip in channel order; check that")
        elif port.remote:
            run.model.report.warn(f'the bridge cannot drive smart receivers; wire it straight to output "{output}"')


def controller_notes(controller: Controller, networks: Networks, report: Report) -> None:
    for member in controller.members:
        _member_notes(member, networks, report.at(show(member.name)) if controller.joined else report)
    if len(controller.joined) > 1:
        names = some_of(show(member.name) for member in controller.joined)
        report.warn(f"{names} share this address, so they are one bridge, and ports of one number are one strip")
        _check_clashes(controller, report)
    for shared in () if controller.joined else shared_addresses(networks.controllers):
        others = [show(member.name) for member in shared.members if member is not controller]
        if others and shared.is_named(controller.name):
            report.warn(f"{some_of(others)} is at the same address; for one bridge with both, choose {shared.address}")


def _check_clashes(controller: Controller, report: Report) -> None:
    """What two controllers send to one place of one box cannot be told apart there."""
    sent = Counter((block.protocol, block.universe) for block in controller.blocks if block.protocol != "ddp")
    for protocol in ("sacn", "artnet"):
        if twice := [universe for (kind, universe), count in sent.items() if kind == protocol and count > 1]:
            report.warn(f"{TITLES[protocol]} {universes_in_words(twice)} would be sent twice; renumber one in xLights")
    spans = sorted((block.ddp_offset, block.size) for block in controller.blocks if block.protocol == "ddp")
    if any(offset + size > later for (offset, size), (later, _) in pairwise(spans)):
        report.warn('their DDP offsets overlap; switch "Keep Channel Numbers" on for each in xLights, and import again')


def _member_notes(controller: Controller, networks: Networks, report: Report) -> None:
    if not controller.active:
        report.warn("it is inactive, so xLights sends it nothing; make it active on the Controllers tab")
    elif disabled := [block.universe for block in controller.blocks if not block.enabled]:
        report.warn(f"xLights sends nothing on its disabled output {number_ranges(disabled)}; enable it")
    if controller.protocol == "ddp" and controller is not networks.controllers[0] and controller.blocks[0].ddp_offset:
        report.warn(
            '"Keep Channel Numbers" is on, so its offsets move when an earlier controller changes size; '
            "import again after such a change"
        )
