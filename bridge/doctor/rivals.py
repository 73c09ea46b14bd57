"""Whether the ports and devices are free, held by the pixelbridge that runs this config, or held by something else."""

import shlex
from collections.abc import Iterator
from ipaddress import ip_address

from bridge.boards import spi_bus
from bridge.doctor.access import user_name
from bridge.doctor.finding import Finding
from bridge.doctor.machine import SERVICE_USER, Machine, spi_outputs
from bridge.doctor.processes import Listener, Process, Transport, list_listeners, list_processes
from bridge.model import Config
from bridge.net.spare import SPARE_ADDRESS
from bridge.outputs.card.sysfs import find_connector
from bridge.protocols import TITLES, multisync


def check_rivals(config: Config, machine: Machine) -> Iterator[Finding]:
    processes = list_processes(machine)
    place = machine.place_of(config.path)
    own = [process for process in processes if process.config == place]
    wanted: list[tuple[Transport, str, int, str]] = [
        ("udp", "0.0.0.0", config.network.ports[protocol], TITLES[protocol]) for protocol in sorted(config.protocols)
    ]
    if config.playback.multisync:
        wanted.append(("udp", "0.0.0.0", multisync.PORT, "MultiSync"))
    wanted.append(("tcp", config.http.host, config.http.port, "status page"))
    serving = False
    for transport, host, port, purpose in wanted:
        subject = f"{transport.upper()} port {port} ({purpose})"
        listeners = [each for each in list_listeners(machine, transport) if each.port == port and _overlaps(each, host)]
        if transport == "udp":  # a bridge that does not use the protocol gives way
            listeners = [each for each in listeners if each.address != SPARE_ADDRESS]
        holders = [_holder(listener, processes, machine) for listener in listeners]
        if not listeners:
            yield Finding("ok", "ports", f"{subject} is free")
        elif ours := next((holder for holder in holders if holder in own), None):
            serving = True
            yield Finding("ok", "ports", f"{subject} is held by pixelbridge running this config (process {ours.pid})")
        elif transport == "udp" and config.network.share_ports and not any(each and each.config for each in holders):
            yield Finding("ok", "ports", f"{subject} is shared with {holders[0] or 'another program'}")
        elif holder := next((each for each in holders if each and each.config), holders[0]):
            way_out = "Set multisync = false" if purpose == "MultiSync" else "Choose another port in the config"
            remedy = f"{way_out}, or stop that program:"
            yield Finding("problem", "ports", f"{subject} is in use by {holder}", remedy, (holder.stop_line,))
        else:
            text = f"{subject} is in use by a program of user {user_name(machine, listeners[0].uid)}"
            line = f"sudo pixelbridge doctor {shlex.quote(str(place))}"
            yield Finding("problem", "ports", text, "Only root can see which one:", (line,))
    others = [process for process in processes if process not in own]
    yield from _device_users(config, machine, others)
    yield from _card_users(config, machine, others)
    if machine.serves(config) and not serving:
        lines = ("sudo systemctl restart pixelbridge", "sudo journalctl --unit pixelbridge --lines 20")
        remedy = "Mend any problem listed here, then start it and read its log:"
        yield Finding("warning", "service", "the service is installed but not listening", remedy, lines)


def _overlaps(listener: Listener, host: str) -> bool:
    theirs, ours = getattr(listener.address, "ipv4_mapped", None) or listener.address, ip_address(host)
    if theirs.version != ours.version:
        return theirs.version == 6 and theirs.is_unspecified  # which as a rule takes IPv4 too
    return theirs == ours or theirs.is_unspecified or ours.is_unspecified


def _holder(listener: Listener, processes: list[Process], machine: Machine) -> Process | None:
    for process in processes:
        if f"socket:[{listener.inode}]" in process.files:
            return process
    # Another user's sockets are hidden, but the service has its user to itself.
    if user_name(machine, listener.uid) == SERVICE_USER:
        return next((process for process in processes if process.config and process.uid == listener.uid), None)
    return None


def _device_users(config: Config, machine: Machine, others: list[Process]) -> Iterator[Finding]:
    """LEDs ignore chip select, so any device on their bus counts, unless the strip has a gate."""
    for output in spi_outputs(config):
        bus = spi_bus(machine.resolve(output.device).name)
        start = str(machine.resolve(output.device)) if output.shared_bus else f"/dev/spidev{bus}."
        for process in others:
            if bus is not None and any(file.startswith(start) for file in process.files):
                text = f'output "{output.name}": SPI bus {bus} is in use by {process}, whose data reaches the LEDs too'
                yield Finding("problem", "spi", text, "Stop that program:", (process.stop_line,))


def _card_users(config: Config, machine: Machine, others: list[Process]) -> Iterator[Finding]:
    connector = find_connector(config.dpi_connector, machine.root) if config.lanes else None
    for process in others:
        # systemd only keeps the card open on behalf of a desktop.
        if connector and str(connector.device) in process.files and not process.name.startswith("systemd"):
            text = f"the lanes' card, {connector.device}, is in use by {process}"
            yield Finding("problem", "desktop", text, "Stop that program:", (process.stop_line,))
