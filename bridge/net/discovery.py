"""What we answer to an ArtPoll or a DDP query, and how often. No I/O."""

import itertools
from ipaddress import IPv4Address, IPv4Interface
from typing import Any, NamedTuple

from bridge import __version__
from bridge.common.ratelimit import Bucket
from bridge.engine.engine import Engine
from bridge.engine.merge.universe import Universe
from bridge.engine.show.ownership import TIMEOUTS
from bridge.protocols import artnet, ddp

_MAX_REPLIES = 255  # BindIndex is one byte
_MAX_ASKERS = 256
_MAX_DDP_PORTS = 16  # xLights reads 1,024 bytes


class Identity(NamedTuple):
    """This bridge, as seen from the asker."""

    name: str
    address: IPv4Interface
    mac: bytes
    dhcp: bool = False


class ReplyBudget:
    """Small questions have large answers, and their sender address can be forged."""

    def __init__(self) -> None:
        self._askers: dict[str, Bucket] = {}
        self._packets = Bucket(burst=1200, per_second=200)

    def admits(self, asker: str, now: float) -> bool:
        bucket = self._askers.pop(asker, None) or Bucket(burst=8, per_second=1)
        self._askers[asker] = bucket
        if len(self._askers) > _MAX_ASKERS:
            del self._askers[next(iter(self._askers))]
        return bucket.take(now) and self._packets.take(now)

    def affords(self, packets: int, now: float) -> bool:
        return self._packets.take(now, packets)


def is_nearby(asker: str, own: list[IPv4Interface]) -> bool:
    """Art-Net's customary 2.x.x.x is public address space, so our own subnets count too."""
    address = IPv4Address(asker)
    return not address.is_multicast and (not address.is_global or any(address in ours.network for ours in own))


def poll_groups(engine: Engine, poll: artnet.Poll) -> list[tuple[int, list[Universe]]]:
    """The replies to give, as BindIndex and universes. xLights reads only one universe from each."""
    universes = list(engine.artnet.universes.values())
    groups = [[universe] for universe in universes] or [[]]
    if len(groups) > _MAX_REPLIES:
        fours = itertools.groupby(universes, key=lambda universe: universe.number // 4)
        groups = [list(four) for _, four in fours][:_MAX_REPLIES]
    return [
        (index, group)
        for index, group in enumerate(groups, 1)
        if poll.targets is None or any(universe.number in poll.targets for universe in group)
    ]


def poll_reply(
    identity: Identity, index: int, universes: list[Universe], max_fps: float, now: float, replies: int = 0
) -> bytes:
    long_name = f"pixelbridge {identity.name}"
    outputs = [output for universe in universes for output in universe.outputs]
    zero_on_loss = bool(outputs) and all(output.on_loss != "hold" for output in outputs)
    address = str(identity.address.ip)
    node = artnet.Node(
        address, identity.name, long_name, identity.mac, int(max_fps), identity.dhcp, zero_on_loss, replies
    )
    ports = [
        artnet.Port(u.number, now - u.heard < TIMEOUTS["artnet"], len(u.live_sources(now)) > 1, u.ltp)
        for u in universes
    ]
    return artnet.build_poll_reply(node, ports, index)


def ddp_reply(engine: Engine, identity: Identity, query: ddp.Query) -> bytes:
    answer: dict[str, Any] | None = None
    if query.id == ddp.STATUS and not query.offset:
        status = {"man": "pixelbridge", "mod": identity.name[:64], "ver": __version__, "mac": identity.mac.hex(":")}
        answer = {"status": status | {"push": True, "ntp": False}}
    elif query.id == ddp.CONFIG and not query.offset:
        address = {"ip": str(identity.address.ip), "nm": str(identity.address.netmask)}
        answer = {"config": address | {"ports": _ddp_ports(engine)}}
    return ddp.build_reply(query, answer)


def _ddp_ports(engine: Engine) -> list[dict[str, str]]:
    runs = []
    for output in engine.config.outputs:
        if segments := [segment for segment in output.segments if "ddp" in segment.addresses]:
            first = min(segment.addresses["ddp"].start for segment in segments)
            runs.append((first, max(segment.addresses["ddp"].start + segment.channels for segment in segments)))
    if rest := runs[_MAX_DDP_PORTS - 1 :]:
        runs[_MAX_DDP_PORTS - 1 :] = [(min(first for first, _ in rest), max(end for _, end in rest))]
    # xLights reads these as strings, and takes a light to be three channels.
    return [
        {"port": str(port), "ts": "0", "l": str(-((first - end) // 3)), "ss": str(first)}
        for port, (first, end) in enumerate(runs)
    ]
