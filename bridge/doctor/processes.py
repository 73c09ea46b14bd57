"""Who runs, and who listens, as /proc tells it. Binding a port to find out could make a starting service fail."""

import re
import struct
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from ipaddress import IPv4Address, IPv6Address, ip_address
from pathlib import PurePosixPath
from typing import Literal, NamedTuple

from bridge.doctor.machine import SERVICE_CONFIG, SERVICE_UNIT, Machine

_TCP_LISTEN = "0A"
# A command line, each of whose words ends in a zero byte.
_RUN = re.compile(
    r"([^\0]*/)?python[^\0/]*\0(-[^\0]*\0)*([^\0]*/)?(pixel)?bridge\0run\0"
    r"((-c\0?|--config[=\0])?(?P<config>[^\0]+)\0)?"
)

Transport = Literal["udp", "tcp"]


@dataclass(frozen=True)
class Process:
    pid: int
    name: str
    uid: int
    unit: str | None  # the system service that it is
    config: PurePosixPath | None  # if it is `pixelbridge run`
    files: frozenset[str]  # empty where only root may look

    def __str__(self) -> str:
        what = f"another pixelbridge, running {self.config}" if self.config else self.name
        return f"{what} (process {self.pid})"

    @property
    def stop_line(self) -> str:
        if not self.unit:
            return f"sudo kill {self.pid}"
        # Anything else would take the port again at the next boot.
        ours = self.unit == PurePosixPath(SERVICE_UNIT).name
        return f"sudo systemctl {'stop' if ours else 'disable --now'} {self.unit}"


class Listener(NamedTuple):
    address: IPv4Address | IPv6Address
    port: int
    uid: int
    inode: int


def list_processes(machine: Machine) -> list[Process]:
    processes = []
    for pid in filter(str.isdecimal, machine.names("/proc")):
        folder = f"/proc/{pid}"
        uid = re.search(r"^Uid:\s+\d+\s+(\d+)", machine.read(f"{folder}/status"), re.MULTILINE)
        if not uid:  # it has just ended
            continue
        unit = re.search(r":/system\.slice/(?:\S+/)?(\w[\w.@-]*\.service)$", machine.read(f"{folder}/cgroup"), re.M)
        process = Process(
            pid=int(pid),
            name=machine.read(f"{folder}/comm").strip(),
            uid=int(uid[1]),
            unit=unit[1] if unit else None,
            config=_config_of(machine, folder),
            files=frozenset(machine.link(f"{folder}/fd/{fd}") for fd in machine.names(f"{folder}/fd")) - {""},
        )
        processes.append(process)
    # A program that ssh or cron started is in their unit, which nobody should be told to disable.
    programs = Counter(unit for unit, _ in {(process.unit, process.name) for process in processes})
    return [process if programs[process.unit] == 1 else replace(process, unit=None) for process in processes]


def _config_of(machine: Machine, folder: str) -> PurePosixPath | None:
    command = _RUN.fullmatch(machine.read(f"{folder}/cmdline"))
    if not command:
        return None
    default = SERVICE_CONFIG if machine.stat(SERVICE_CONFIG) else SERVICE_CONFIG.name
    return machine.resolve(PurePosixPath(machine.link(f"{folder}/cwd"), command["config"] or default))


def list_listeners(machine: Machine, transport: Transport) -> Iterator[Listener]:
    for table in (transport, f"{transport}6"):
        for row in map(str.split, machine.read(f"/proc/net/{table}").splitlines()[1:]):
            if len(row) > 9 and (transport == "udp" or row[3] == _TCP_LISTEN):
                address, port = row[1].split(":")
                # The kernel prints an address as 32-bit words in the processor's byte order.
                words = [int(address[at : at + 8], 16) for at in range(0, len(address), 8)]
                packed = struct.pack(f"={len(words)}I", *words)
                yield Listener(ip_address(packed), int(port, 16), int(row[7]), int(row[9]))
