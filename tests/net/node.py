"""A Network in this process, on free loopback ports."""

import asyncio
import contextlib
import socket
from time import monotonic

from bridge.engine.engine import Engine
from bridge.net.network import Network
from tests.support.process import free_ports
from tests.support.rig import make_config


def udp(host="127.0.0.1", port=0, *options, family=socket.AF_INET):
    """A bound socket, with these SOL_SOCKET options on."""
    with contextlib.ExitStack() as cleanup:
        made = cleanup.enter_context(socket.socket(family, socket.SOCK_DGRAM))
        for option in options:
            made.setsockopt(socket.SOL_SOCKET, option, 1)
        made.settimeout(15)
        made.bind((host, port))
        cleanup.pop_all()
    return made


async def until(condition):
    deadline = monotonic() + 15
    while not condition():
        assert monotonic() < deadline, "the condition never came true"
        await asyncio.sleep(0.002)


class Node:
    def __init__(self, *outputs, ports=None, **network):
        self.ports = ports or dict(zip(("artnet", "sacn", "ddp"), free_ports(3), strict=True))
        self.frames = []
        self._first = self._config(outputs, network)
        self.engine = Engine(self._first)

    def __enter__(self):
        self.network = Network(self._first, self.engine, self.show)
        self._apply(self._first)
        self.frames.clear()
        return self

    def __exit__(self, *_):
        self.network.close()

    def show(self, frames):
        self.frames += [frame.channels[:-1] for frame in frames.values()]  # a layout ends with a spare zero

    def reload(self, *outputs, **network):
        self._apply(self._config(outputs, network))

    def send(self, protocol, *packets, to="127.0.0.1"):
        with udp() as sender:
            for packet in packets:
                sender.sendto(packet, (to, self.ports[protocol]))

    def _config(self, outputs, network):
        network = {"interface": "lo"} | {f"{p}_port": port for p, port in self.ports.items()} | network
        return make_config(*outputs, network={key: value for key, value in network.items() if value is not None})

    def _apply(self, config):
        with self.network.reserving(config):
            self.engine.reconfigure(config, monotonic())
        self.network.apply(config)
        self.network.pump.flush()
