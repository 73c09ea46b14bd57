"""Whether the kernel lets the packets in."""

from collections.abc import Iterator

from bridge.doctor.access import User
from bridge.doctor.finding import Finding
from bridge.doctor.machine import SERVICE_USER, Machine
from bridge.model import Config
from bridge.net.sockets import buffer_for, packets_per_frame
from bridge.pixels.layout import Layout
from bridge.protocols import PORTS

_IFF_UP = 0x1


def check_buffer(config: Config, machine: Machine) -> Iterator[Finding]:
    limit = machine.number("/proc/sys/net/core/rmem_max")
    if limit is None:
        return
    layouts = [Layout(output) for output in config.outputs]
    needed, wanted = buffer_for(max((packets_per_frame(layouts, each) for each in config.protocols), default=0))
    text = f"net.core.rmem_max is {limit}, and this config's bursts need {needed}"
    if limit >= needed:
        yield Finding("ok", "buffer", text)
        return
    setting = f"net.core.rmem_max={wanted}"
    lines = (f"echo {setting} | sudo tee /etc/sysctl.d/60-pixelbridge.conf", f"sudo sysctl -w {setting}")
    yield Finding("warning", "buffer", f"{text}, so packets may be lost", "Run, then restart pixelbridge:", lines)


def check_interface(config: Config, machine: Machine) -> Iterator[Finding]:
    name, names = config.network.interface, machine.names("/sys/class/net")
    if not name or not names:
        return
    subject = f'interface "{name}"'
    up = [each for each in names if _is_up(machine, each)]
    if name not in names:
        other = next((each for each in up if each != "lo"), names[0])
        remedy = f"This machine has {', '.join(names)}. Set under [network], for example:"
        text = f"{subject} does not exist, so nothing arrives"
        yield Finding("warning", "network", text, remedy, (f'interface = "{other}"',))
    elif name not in up:
        text = f"{subject} is down, so nothing arrives"
        yield Finding(
            "warning", "network", text, "Check its cable or Wi-Fi, and run:", (f"sudo ip link set {name} up",)
        )
    else:
        yield Finding("ok", "network", f"{subject} is up")


def _is_up(machine: Machine, name: str) -> bool:
    flags = int(machine.read(f"/sys/class/net/{name}/flags").strip() or "0", 16)
    return bool(flags & _IFF_UP) and machine.read(f"/sys/class/net/{name}/operstate").strip() in ("up", "unknown")


def check_low_ports(config: Config, machine: Machine, user: User) -> Iterator[Finding]:
    if user.uid == 0 or (user.name == SERVICE_USER and "=CAP_NET_BIND_SERVICE" in machine.unit()):
        return
    first = machine.number("/proc/sys/net/ipv4/ip_unprivileged_port_start") or 0
    ports = [(config.network.ports[p], "[network]", f"{p}_port = {PORTS[p]}") for p in sorted(config.protocols)]
    for port, table, line in [*ports, (config.http.port, "[http]", 'listen = "0.0.0.0:9454"')]:
        if port < first:
            text = f"user {user.name} may not open port {port}: those below {first} are for root"
            yield Finding("problem", "ports", text, f"Set under {table}:", (line,))
