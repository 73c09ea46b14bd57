"""Made-up computers and switches, each a private network namespace with no link to the real network.

A namespace has no name: a small process holds it. That process and every program started here die with the test
run, even if it is killed, so nothing can be left behind.
"""

import contextlib
import ctypes
import itertools
import os
import socket
import subprocess
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from tests.support.process import PIXELBRIDGE, Bridge, wait_for

DIES_WITH_US = ["setpriv", "--pdeathsig", "KILL"]
# An ordinary user to the programs and to the network stack, who can still read the checkout wherever it lies.
UNPRIVILEGED = ["unshare", "--user", "--map-user=1000", "--map-group=1000"]
_STANDARD_PORTS = {"artnet": 6454, "sacn": 5568, "ddp": 4048}
_CLONE_NEWNET = 0x40000000


class Lab:
    def __init__(self, folder):
        self.folder = Path(folder)
        self.cleanup = contextlib.ExitStack()
        self._numbers = itertools.count(1)

    def host(self, switch=None, address=None):
        """With a switch, it is plugged in as eth0, and has a default route for multicast and 255.255.255.255."""
        host = Host(self)
        if switch:
            switch.plug(host, "eth0", address)
            host.ip("route add default dev eth0")
        return host

    def switch(self):
        return Switch(self)

    def number(self):
        return next(self._numbers)

    def new_folder(self, name):
        folder = self.folder / f"{name}-{self.number()}"
        folder.mkdir()
        return folder


class Host:
    def __init__(self, lab):
        self.lab, self.address = lab, None
        holder = subprocess.Popen(["unshare", "--net", "cat"], stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0)
        lab.cleanup.enter_context(holder)
        lab.cleanup.callback(holder.kill)
        holder.stdin.write(b"?")
        assert holder.stdout.read(1) == b"?", "cannot make a network namespace"
        self.pid, self._namespace = holder.pid, Path(f"/proc/{holder.pid}/ns/net")
        self._enter = ["nsenter", f"--net={self._namespace}"]
        self.ip("link set lo up")

    def prefix(self, root=False):
        """Put before a command, runs it on this host."""
        return [*self._enter, *([] if root else UNPRIVILEGED), *DIES_WITH_US]

    def run(self, *command, root=False, **options):
        """What a command that must succeed printed."""
        command = [*self.prefix(root), *map(str, command)]
        done = subprocess.run(command, capture_output=True, text=True, timeout=60, check=False, **options)
        assert done.returncode == 0, f"{command}: {done.stdout}{done.stderr}"
        return done.stdout

    def ip(self, arguments):
        return self.run("ip", *arguments.split(), root=True)

    def pixelbridge(self, *arguments):
        return self.run(*PIXELBRIDGE, *arguments)

    def start(self, *command, env=None, root=False):
        """Runs a program until the test ends. What it says is shown if the test fails."""
        command = [*self.prefix(root), *map(str, command)]
        process = subprocess.Popen(command, env=os.environ | (env or {}), stdin=subprocess.DEVNULL)
        self.lab.cleanup.enter_context(process)
        self.lab.cleanup.callback(process.kill)
        return process

    def call(self, function, *arguments, **options):
        """Calls a function on this host. The sockets and threads that it makes stay here."""

        def inside():
            with self._namespace.open() as namespace:
                if ctypes.CDLL(None, use_errno=True).setns(namespace.fileno(), _CLONE_NEWNET):
                    raise OSError(ctypes.get_errno(), "cannot enter the network namespace")
            return function(*arguments, **options)

        with ThreadPoolExecutor(1) as thread:
            return thread.submit(inside).result()

    def udp(self, port=0):
        """A socket that may broadcast."""
        udp = self.lab.cleanup.enter_context(self.call(socket.socket, socket.AF_INET, socket.SOCK_DGRAM))
        udp.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
        udp.settimeout(15)
        udp.bind(("0.0.0.0", port))
        return udp

    def bridge(self, *outputs, network=None, **options):
        """A running bridge: no root, and unless `network` says otherwise, on all interfaces and the standard ports."""
        defaults = {"interface": None} | {f"{protocol}_port": None for protocol in _STANDARD_PORTS}
        bridge = HostedBridge(self, *outputs, network=defaults | (network or {}), **options)
        self.lab.cleanup.enter_context(bridge)
        self.lab.cleanup.callback(lambda: print(bridge.log))
        wait_for(lambda: bridge.get("/healthz")[0] == 200)
        return bridge

    def qlcplus(self, workspace):
        """QLC+ in Operate mode, playing the startup function of a workspace file."""
        home = self.lab.new_folder("qlcplus")
        home.chmod(0o700)
        env = {"HOME": str(home), "XDG_RUNTIME_DIR": str(home), "QT_QPA_PLATFORM": "offscreen"}
        return self.start("qlcplus", "--nowm", "--nogui", "--operate", "--open", workspace, env=env)


class Switch:
    """Unmanaged: it floods multicast to every port."""

    def __init__(self, lab):
        self._box = Host(lab)
        self._box.ip("link add name switch up type bridge mcast_snooping 0")

    def plug(self, host, interface, address=None):
        """Gives a host a new interface, with an address such as 10.77.0.2/24. Returns the switch's port."""
        number = host.lab.number()
        port, mac = f"port{number}", f"02:00:00:77:00:{number:02x}"
        self._box.ip(f"link add name {port} type veth peer name {interface} address {mac} netns {host.pid}")
        self._box.ip(f"link set {port} master switch up")
        if address:
            host.ip(f"address add {address} broadcast + dev {interface}")
            host.address = host.address or address.partition("/")[0]
        host.ip(f"link set {interface} up")
        wait_for(lambda: "state UP" in host.ip(f"link show {interface}"))
        wait_for(lambda: "state forwarding" in self._box.ip(f"-details link show {port}"))
        return port

    def set_port(self, port, state):
        """State "down" is a pulled cable."""
        self._box.ip(f"link set {port} {state}")


class HostedBridge(Bridge):
    def __init__(self, host, *outputs, **options):
        super().__init__(host.lab.new_folder("bridge"), *outputs, prefix=host.prefix(), **options)
        self.host, self.ports = host, _STANDARD_PORTS

    def get(self, path):
        return self.host.call(super().get, path)

    def send(self, protocol, *packets, **options):
        return self.host.call(super().send, protocol, *packets, **options)
