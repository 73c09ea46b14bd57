"""xlights_networks.xml: the controllers, and the absolute channels that each one is sent.

Absolute channels are not stored. They count from 0 here, through every output in file order,
including inactive, serial and null ones.
"""

import unicodedata
from bisect import bisect_right
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from typing import NamedTuple

from bridge.common.errors import UserError
from bridge.common.tables import Report, show
from bridge.common.text import counted, nearest, printable
from bridge.consoles.xlights.document import Element, Fields
from bridge.consoles.xlights.wording import Wording
from bridge.protocols import TITLES, Protocol

MAX_BLOCKS = 100_000

_PROTOCOLS: dict[str, Protocol] = {"e131": "sacn", "artnet": "artnet", "ddp": "ddp"}


class Block(NamedTuple):
    """One universe, or all the channels of a DDP controller."""

    first: int
    size: int
    universe: int
    address: str
    ddp_offset: int
    enabled: bool
    protocol: Protocol | None

    @property
    def stop(self) -> int:
        return self.first + self.size


@dataclass
class Controller:
    name: str
    kind: str  # xLights' name for the protocol
    address: str
    active: bool = True
    brightness: float | None = None  # in percent; with gamma, for models that set none
    gamma: float | None = None
    blocks: list[Block] = field(default_factory=list)
    joined: tuple["Controller", ...] = ()  # if it stands for several of xLights' controllers at one address

    @property
    def members(self) -> tuple["Controller", ...]:
        return self.joined or (self,)

    def is_named(self, name: str) -> bool:
        return any(member.name == name for member in self.members)

    def member_at(self, channel: int) -> "Controller":
        return next((each for each in self.joined if each.blocks_within(channel, channel + 1)), self)

    @property
    def protocol(self) -> Protocol | None:
        return _PROTOCOLS.get(self.kind.lower())

    def blocks_within(self, first: int, stop: int) -> list[Block]:
        low = bisect_right(self.blocks, first, key=lambda block: block.stop)
        return self.blocks[low : bisect_right(self.blocks, stop - 1, key=lambda block: block.first)]

    @property
    def facts(self) -> str:
        titles = dict.fromkeys(TITLES[member.protocol] for member in self.members if member.protocol)
        kind = " and ".join(titles) or printable(self.kind, 40) or "no protocol"
        facts = [kind, self.address, counted(sum(block.size for block in self.blocks), "channel")]
        return printable(", ".join(filter(None, facts)) + ("" if self.active else ", inactive"))

    def __str__(self) -> str:
        return f"{show(self.name)} ({self.facts})"


@dataclass
class Networks:
    controllers: list[Controller] = field(default_factory=list)
    named: dict[str, int] = field(default_factory=dict)  # the first channel, by controller name
    numbered: list[int] = field(default_factory=list)  # the first channel of each output of an old file
    universes: dict[tuple[str, int], int] = field(default_factory=dict)  # by address or "", and universe
    sync_universe: int = 0
    channels: int = 0
    blocks: int = 0


def read_networks(root: Element, report: Report) -> Networks:
    networks = Networks()
    old: dict[tuple[str, str], Controller] = {}
    for element in root.children:
        fields = Fields(element, report)
        if element.tag == "e131sync":
            networks.sync_universe = fields.whole("universe", low=-1)
        elif element.tag == "Controller":
            _add_controller(networks, fields)
        elif element.tag == "network":
            _add_old_output(networks, fields, old)
    report.raise_problems()
    seen: Counter[str] = Counter()
    for controller in networks.controllers:
        seen[controller.name] += 1
        if seen[controller.name] > 1:
            controller.name += f" ({seen[controller.name]})"
    return networks


def _add_controller(networks: Networks, fields: Fields) -> None:
    outputs = [Fields(child, fields.report) for child in fields.element.all("network")]
    kind = (outputs[0].text("NetworkType") if outputs else "") or fields.text("Protocol", "Type")
    controller = Controller(fields.text("Name", "IP") or "unnamed", kind, fields.text("IP"))
    controller.active = fields.text("ActiveState", "Active") not in ("Inactive", "0")
    if fields.switch("FullxLightsControl"):
        controller.brightness = fields.decimal("DefaultBrightnessUnderFullControl")
        controller.gamma = fields.decimal("DefaultGammaUnderFullControl")
    networks.controllers.append(controller)
    networks.named.setdefault(controller.name, networks.channels)
    for output in outputs:
        _add_blocks(networks, controller, output)


def _add_old_output(networks: Networks, fields: Fields, old: dict[tuple[str, str], Controller]) -> None:
    """Old files list outputs without controllers. Those that go to one address are one controller."""
    kind, address, description = fields.text("NetworkType"), fields.text("ComPort"), fields.text("Description")
    controller = old.get((kind, address))
    if controller and address in ("", "MULTICAST"):
        follows = controller.blocks and controller.blocks[-1].universe + 1 == _universe(fields)
        controller = controller if follows else None
    if not controller:
        controller = old[kind, address] = Controller(description or address or kind or "unnamed", kind, address)
        networks.controllers.append(controller)
    networks.numbered.append(networks.channels)
    if description:
        networks.named.setdefault(description, networks.channels)
    _add_blocks(networks, controller, fields)


def _add_blocks(networks: Networks, controller: Controller, fields: Fields) -> None:
    size, count = fields.whole("MaxChannels"), max(fields.whole("NumUniverses"), 1)
    universe = _universe(fields)
    networks.blocks += count
    if networks.blocks > MAX_BLOCKS:
        raise UserError(f"{fields.report.place}: more than the limit of {MAX_BLOCKS:,} universes; check NumUniverses")
    address = fields.text("ComPort") or controller.address
    keeps_numbers, enabled = fields.switch("KeepChannelNumbers"), fields.text("Enabled") != "No"
    for number in range(universe, universe + count):
        first = networks.channels
        if size:
            block = Block(first, size, number, address, first * keeps_numbers, enabled, controller.protocol)
            controller.blocks.append(block)
        networks.universes.setdefault(("", number), first)
        networks.universes.setdefault((address.lower(), number), first)
        networks.channels += size


def _universe(fields: Fields) -> int:
    """The attribute is shared with serial outputs, where it need not be a number."""
    numbered = fields.text("NetworkType").lower() in _PROTOCOLS or fields.text("BaudRate").isdecimal()
    return fields.whole("BaudRate", low=-1) if numbered else -1


def shared_addresses(controllers: list[Controller]) -> list[Controller]:
    """One controller, named by its address, for each box that xLights sends to as several."""
    by_address: dict[str, list[Controller]] = defaultdict(list)
    for controller in controllers:
        if controller.protocol and controller.address.upper() not in ("", "MULTICAST"):
            by_address[controller.address.casefold()].append(controller)
    return [_join(group) for group in by_address.values() if len(group) > 1]


def _join(group: list[Controller]) -> Controller:
    """An inactive one beside active ones is sent nothing, and is most likely an old copy."""
    members = [each for each in group if each.active] or group
    first, blocks = members[0], [block for each in members for block in each.blocks]
    return Controller(first.address, first.kind, first.address, first.active, blocks=blocks, joined=tuple(members))


def choose_controller(controllers: list[Controller], wanted: str | None, origin: str, words: Wording) -> Controller:
    """`wanted` is a name or an address."""
    if not controllers:
        raise UserError(
            f"{origin}: the show has no controller, so xLights sends nothing; "
            "add an Ethernet controller for the bridge on xLights' Controllers tab, and save"
        )
    matches = _matches(controllers, None if wanted is None else unicodedata.normalize("NFC", wanted.strip()))
    listing = [f"  {controller}" for controller in controllers]
    remedy = "make it an Ethernet controller with DDP, E131 or ArtNet on xLights' Controllers tab, and save"
    if len(matches) == 1 and matches[0].protocol:
        return matches[0]
    if len(matches) == 1:
        raise UserError(f"{origin}: controller {matches[0]} does not use Art-Net, sACN or DDP; {remedy}")
    if not any(controller.protocol for controller in controllers):
        raise UserError(f"{origin}: no controller uses Art-Net, sACN or DDP; pick one and {remedy}", *listing)
    if matches:
        raise UserError(f"{origin}: the show has several controllers; choose one with {words.controller}:", *listing)
    names = {controller.name.lower(): controller.name for controller in controllers[:1000]}
    guess = nearest(wanted or "", names)
    suggestion = f"did you mean {show(names[guess])}? " if guess else ""
    raise UserError(f"{origin}: no controller {show(wanted)}; {suggestion}the show has these:", *listing)


def _matches(controllers: list[Controller], wanted: str | None) -> list[Controller]:
    shared = shared_addresses(controllers)
    if wanted is None:
        return shared if shared and len({each.address.casefold() for each in controllers}) == 1 else controllers
    if at_address := [each for each in shared if each.address.casefold() == wanted.casefold()]:
        return at_address
    exact = [controller for controller in controllers if controller.name == wanted]
    return exact or [c for c in controllers if wanted.casefold() in (c.name.casefold(), c.address.casefold())]
