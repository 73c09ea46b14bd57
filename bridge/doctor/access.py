"""Whether the user who will run the config may read it and open its devices."""

import os
import shlex
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import PurePosixPath

from bridge.doctor.finding import Finding
from bridge.doctor.machine import SERVICE_USER, Machine, spi_outputs, whole_number
from bridge.doctor.spi import is_spidev
from bridge.model import Config
from bridge.outputs.card.sysfs import find_connector

_READ, _WRITE, _SEARCH = 4, 2, 1
_UDEV_RULE = 'SUBSYSTEM=="spidev", GROUP="spi", MODE="0660"'


@dataclass(frozen=True)
class User:
    name: str
    uid: int
    gids: frozenset[int]

    def may(self, wanted: int, node: os.stat_result) -> bool:
        shift = 6 if node.st_uid == self.uid else 3 if node.st_gid in self.gids else 0
        return self.uid == 0 or node.st_mode >> shift & wanted == wanted


def user_name(machine: Machine, uid: int) -> str:
    return _name_of(machine, "/etc/passwd", uid)


def find_runner(config: Config, machine: Machine) -> User:
    """The service's user for the service's config, and otherwise whoever asks."""
    if machine.serves(config) and (service := _listed_user(machine, SERVICE_USER)):
        return service
    return User(user_name(machine, os.geteuid()), os.geteuid(), frozenset([os.getegid(), *os.getgroups()]))


def check_access(config: Config, machine: Machine, user: User) -> Iterator[Finding]:
    yield from _config_access(machine.place_of(config.path), machine, user)
    for output in spi_outputs(config):
        node = machine.stat(output.device)
        if not node or not is_spidev(output.device, machine):
            continue
        if user.may(_READ | _WRITE, node):
            yield Finding("ok", "access", f"user {user.name} may open {output.device}")
        else:
            text = f"user {user.name} may not open {output.device}"
            yield Finding("problem", "access", text, *_device_remedy(node, machine, user))
    if config.lanes and user.name != SERVICE_USER:  # the service has the card's group from its unit
        yield from _card_access(config, machine, user)


def _card_access(config: Config, machine: Machine, user: User) -> Iterator[Finding]:
    connector = find_connector(config.dpi_connector, machine.root)
    node = machine.stat(connector.device) if connector else None
    if connector and node and not user.may(_READ | _WRITE, node):
        text = f"user {user.name} may not open {connector.device}"
        line = f"sudo usermod --append --groups video {shlex.quote(user.name)}"
        yield Finding("problem", "access", text, "Run, then log out and in again:", (line,))


def _config_access(place: PurePosixPath, machine: Machine, user: User) -> Iterator[Finding]:
    if user.name != SERVICE_USER:
        return
    for part, wanted, letters in ((place.parent, _SEARCH, "rx"), (place, _READ, "r")):
        node = machine.stat(part)
        if node and not user.may(wanted, node):
            path = shlex.quote(str(part))
            line = f"sudo chgrp {SERVICE_USER} {path} && sudo chmod g+{letters} {path}"
            yield Finding("problem", "access", f"user {user.name} may not read {part}", "Run:", (line,))


def _device_remedy(node: os.stat_result, machine: Machine, user: User) -> tuple[str, tuple[str, ...]]:
    name = shlex.quote(user.name)
    remedy = "Run:" if user.name == SERVICE_USER else "Run, then log out and in again:"
    if node.st_gid == 0 or not replace(user, gids=frozenset([node.st_gid])).may(_READ | _WRITE, node):
        return remedy, (
            f"sudo groupadd --force --system spi && sudo usermod --append --groups spi {name}",
            f"echo '{_UDEV_RULE}' | sudo tee /etc/udev/rules.d/99-pixelbridge.rules",
            "sudo udevadm control --reload && sudo udevadm trigger --subsystem-match=spidev",
        )
    group = shlex.quote(_name_of(machine, "/etc/group", node.st_gid))
    if (listed := _listed_user(machine, user.name)) and node.st_gid in listed.gids:
        return f"You joined the group {group} after this login. Log in again, or run:", (f"newgrp {group}",)
    return remedy, (f"sudo usermod --append --groups {group} {name}",)


def _entries(machine: Machine, place: str) -> list[tuple[str, int, str]]:
    """The name, the number and the fourth field: a user's first group, or a group's members."""
    rows = [line.split(":") for line in machine.read(place).splitlines() if line.count(":") >= 3]
    return [(row[0], number, row[3]) for row in rows if (number := whole_number(row[2])) is not None]


def _name_of(machine: Machine, place: str, wanted: int) -> str:
    return next((name for name, number, _ in _entries(machine, place) if number == wanted), str(wanted))


def _listed_user(machine: Machine, wanted: str) -> User | None:
    for name, uid, first_group in _entries(machine, "/etc/passwd"):
        if name == wanted:
            groups = _entries(machine, "/etc/group")
            gids = {gid for _, gid, members in groups if name in members.split(",") or str(gid) == first_group}
            return User(name, uid, frozenset(gids))
    return None
