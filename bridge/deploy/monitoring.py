"""The folder that has Prometheus and Grafana watch some bridges, in containers or installed."""

import contextlib
import json
import re
from collections.abc import Mapping, Sequence
from ipaddress import IPv4Address, ip_address
from typing import NamedTuple
from urllib.parse import urlsplit

from bridge.common.errors import UserError
from bridge.deploy import shipped

DEFAULT_PORT = 9454

_DATASOURCE = "grafana/provisioning/datasources/pixelbridge.yml"
_AS_SHIPPED = ("grafana/pixelbridge.json", "grafana/provisioning/dashboards/pixelbridge.yml", _DATASOURCE)
_NAME = re.compile(r"(?![\d.]+$)\w[\w-]{0,62}(\.\w[\w-]{0,62})*", re.ASCII)
_MAX_NAME_LENGTH = 253


class Target(NamedTuple):
    """Where a bridge serves its metrics."""

    host: str
    port: int = DEFAULT_PORT

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    @property
    def is_this_machine(self) -> bool:
        return self.host == "localhost" or (_is_address(self.host) and ip_address(self.host).is_loopback)

    @property
    def has_local_name(self) -> bool:
        """One that a container may fail to look up, since it knows neither mDNS nor this machine's hosts file."""
        is_name = not _is_address(self.host) and not self.is_this_machine
        return is_name and ("." not in self.host or self.host.endswith(".local"))


def read_target(text: str) -> Target:
    """Takes HOST, HOST:PORT or the page's link. What passes has no character that YAML or Compose would act on."""
    typed = text.strip()
    if _is_address(typed):
        return Target(typed)
    with contextlib.suppress(ValueError):
        is_link = typed.startswith("http://")
        link = urlsplit(typed if is_link else f"//{typed}")
        host = (link.hostname or "").removesuffix(".").encode("idna").decode()
        is_whole = typed.isprintable() and "@" not in link.netloc and (is_link or link.netloc == typed)
        is_host = _is_address(host) or (_NAME.fullmatch(host) and len(host) <= _MAX_NAME_LENGTH)
        if is_whole and is_host and link.port != 0:
            return Target(host, link.port or DEFAULT_PORT)
    shown = text.partition("#token=")[0][:80]
    raise UserError(f"{shown!r} is not a host; give a name or an address, like porch.local or 192.168.1.50:9454")


def monitoring_files(targets: Sequence[Target], addresses: Mapping[str, str], listen: IPv4Address) -> dict[str, str]:
    """By name. `addresses` are those of the local names, and `listen` is where Grafana may be reached."""
    lines = "".join(f"          - {json.dumps(str(target))}\n" for target in targets)
    # A container has a loopback of its own, so a bridge on this machine's is reached from this machine's network only.
    on_host = any(target.is_this_machine for target in targets)
    datasource = shipped(_DATASOURCE).partition("\n")[2]
    return {
        "compose.yaml": _compose(addresses, listen, on_host),
        "prometheus.yml": re.sub(r" +- localhost:9454\n", lines, shipped("prometheus/prometheus.yml")),
        "pixelbridge.rules.yml": shipped("prometheus/pixelbridge.rules.yml"),
        **{name: shipped(name) for name in _AS_SHIPPED},
        "grafana/compose-datasource.yml": datasource.replace("localhost", "127.0.0.1" if on_host else "prometheus"),
        "README.txt": shipped("compose/README.txt"),
    }


def _compose(addresses: Mapping[str, str], listen: IPv4Address, on_host: bool) -> str:
    if on_host:
        prometheus = grafana = "    network_mode: host"
    else:
        prometheus, grafana = _listed("ports", ["127.0.0.1:9090:9090"]), _listed("ports", [f"{listen}:3000:3000"])
    if addresses:
        prometheus += "\n" + _listed("extra_hosts", [f"{name}:{address}" for name, address in addresses.items()])
    values = {
        "prometheus_network": prometheus,
        "grafana_network": grafana,
        "prometheus_address": "127.0.0.1" if on_host else "0.0.0.0",
        "grafana_address": str(listen) if on_host else "0.0.0.0",
    }
    return re.sub(r"@(\w+)", lambda name: values[name[1]], shipped("compose/compose.yaml.in"))


def _listed(key: str, items: list[str]) -> str:
    return f"    {key}:" + "".join(f"\n      - {json.dumps(item)}" for item in items)


def _is_address(text: str) -> bool:
    try:
        ip_address(text)
    except ValueError:
        return False
    return "%" not in text  # an IPv6 zone may hold any text
