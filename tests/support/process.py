"""The real `pixelbridge run` process on stand-in SPI devices."""

import atexit
import contextlib
import functools
import http.client
import itertools
import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
import urllib.error
import urllib.request
from pathlib import Path
from typing import NamedTuple

import tomlkit
from prometheus_client.parser import text_string_to_metric_families

from tests.support.forks import Fork, can_fork

PIXELBRIDGE = [sys.executable, "-m", "bridge"]
_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))
_PORT_BLOCKS = range(12000, 32000, 500)  # below 32768, where those that Linux hands out begin
_PORT_TURNS = itertools.count()


@functools.cache
def fakespi_library():
    folder = Path(tempfile.mkdtemp(prefix="fakespi-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    folder.chmod(0o755)  # olad loads it as another user
    library, source = folder / "fakespi.so", Path(__file__).with_name("fakespi.c")
    subprocess.run(["cc", "-O2", "-Wall", "-shared", "-fPIC", "-o", library, source, "-ldl"], check=True)
    return library


def _bound(port, kind):
    """A socket on that port, or None if it is taken."""
    probe = socket.socket(socket.AF_INET, kind)
    try:
        probe.bind(("127.0.0.1", port))
    except OSError:
        probe.close()
        return None
    return probe


@functools.cache
def _own_ports():
    """A block for this process alone. A port that the kernel chose could go to another test before it is used."""
    for first in _PORT_BLOCKS:
        if claim := _bound(first, socket.SOCK_STREAM):
            atexit.register(claim.close)
            return range(first + 1, first + _PORT_BLOCKS.step)
    raise OSError("every block of test ports is taken")


def free_ports(count, kind=socket.SOCK_DGRAM):
    """They go round, so that none is given again soon."""
    block, ports = _own_ports(), []
    for turn in itertools.islice(_PORT_TURNS, len(block)):
        port = block[turn % len(block)]
        if probe := _bound(port, kind):
            probe.close()
            ports.append(port)
        if len(ports) == count:
            return ports
    raise OSError(f"too few of the ports {block[0]} to {block[-1]} are free")


def wait_for(condition, seconds=15):
    """The condition's first true value. The limit is generous because it is no measure of speed."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.01)
    return value


def pixelbridge(*arguments, **options):
    command = [*PIXELBRIDGE, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=60, check=False, **options)


class Transfer(NamedTuple):
    at: float  # on time.monotonic()'s clock
    speed_hz: int
    data: bytes


class Bridge:
    """Listens on loopback, on free ports. `prefix` is a command to run it under, such as `ip netns exec`.

    A device named spidevX.Y is a stand-in. In `spi`, None unsets one of fakespi.c's settings.
    """

    def __init__(self, folder, *outputs, spi=None, env=None, prefix=(), fork=True, **top):
        self.folder = Path(folder)
        self.folder.mkdir(parents=True, exist_ok=True)
        self.config, self.log_file = self.folder / "bridge.toml", self.folder / "bridge.log"
        self.ports = dict(zip(("artnet", "sacn", "ddp"), free_ports(3), strict=True))
        self.http_port = free_ports(1, socket.SOCK_STREAM)[0]
        settings = {"DIR": self.folder, "LOG": self.folder / "spi.log", "DATA": 1, "FAULTS": 1, "BUFSIZ": 65536}
        settings = {f"FAKESPI_{key}": str(value) for key, value in (settings | (spi or {})).items() if value}
        self.env = os.environ | settings | {"LD_PRELOAD": str(fakespi_library())} | (env or {})
        self.prefix, self._fork = list(prefix), fork and not prefix
        self.process = None
        self.write_config(*outputs, **top)

    def write_config(self, *outputs, network=None, http=None, **top):
        """In `network`, None removes a key: the standard port, or all interfaces."""
        for output in outputs:
            if output["device"].startswith("spidev"):
                (self.folder / output["device"]).touch()
        network = {"interface": "lo"} | {f"{p}_port": port for p, port in self.ports.items()} | (network or {})
        network = {key: value for key, value in network.items() if value is not None}
        http = {"listen": f"127.0.0.1:{self.http_port}"} | (http or {})
        self.config.write_text(tomlkit.dumps(top | {"network": network, "http": http, "output": list(outputs)}))

    def launch(self):
        if self._fork and can_fork(self.env):
            self.process = Fork(["run", self.config], self.env, self.log_file)
            return
        with self.log_file.open("w") as log:
            self.process = subprocess.Popen([*self.prefix, *PIXELBRIDGE, "run", self.config], env=self.env, stderr=log)

    def failure(self):
        """Starts a bridge that should refuse to, and returns what it said."""
        self.launch()
        try:
            assert self.process.wait(30) == 1, self.log
        finally:
            self.process.kill()
        assert "Traceback" not in self.log
        return self.log

    def __enter__(self):
        self.launch()
        try:
            wait_for(lambda: self.process.poll() is not None or "pixelbridge 0" in self.log)
            assert self.process.poll() is None, self.log
            if not self.prefix:
                wait_for(lambda: self.get("/healthz")[0] == 200)
        except BaseException:
            self.process.kill()
            raise
        return self

    def __exit__(self, kind, *_):
        status = self.stop()
        if kind:
            print(self.log)
        else:
            assert status == 0 and "Traceback" not in self.log, self.log

    def stop(self):
        self.process.terminate()
        try:
            return self.process.wait(15)
        finally:
            self.process.kill()

    def reload(self):
        def attempts():
            return sum(self.metrics("config_reloads_total").values())

        before = attempts()
        self.process.send_signal(signal.SIGHUP)
        wait_for(lambda: attempts() > before)

    @property
    def log(self):
        return self.log_file.read_text()

    def send(self, protocol, *packets, sender="127.0.0.1"):
        with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as udp:
            udp.bind((sender, 0))
            for packet in packets:
                udp.sendto(packet, ("127.0.0.1", self.ports[protocol]))

    def request(self, method, path, body=None, token=None, **headers):
        """The response, with its `body` read. A dict is sent as JSON, and If_Match as If-Match."""
        headers = {name.replace("_", "-"): value for name, value in headers.items()}
        headers |= {"Authorization": f"Bearer {token}".encode()} if token else {}
        body = json.dumps(body) if isinstance(body, dict) else body
        with contextlib.closing(http.client.HTTPConnection("127.0.0.1", self.http_port, timeout=60)) as connection:
            connection.request(method, path, body.encode() if isinstance(body, str) else body, headers)
            response = connection.getresponse()
            response.body = response.read()
            return response

    def get(self, path):
        """The status and the text; status 0 if nothing answers."""
        try:
            with _DIRECT.open(f"http://127.0.0.1:{self.http_port}{path}", timeout=10) as response:
                return response.status, response.read().decode()
        except urllib.error.HTTPError as error:
            return error.code, error.read().decode()
        except OSError:
            return 0, ""

    def metrics(self, name):
        """The samples of pixelbridge_<name>, by their label values in alphabetical order of the labels."""
        return {
            tuple(value for _, value in sorted(sample.labels.items())): sample.value
            for family in text_string_to_metric_families(self.get("/metrics")[1])
            for sample in family.samples
            if sample.name == f"pixelbridge_{name}"
        }

    def transfers(self, device="spidev0.0"):
        """Those that succeeded, oldest first. A held picture's repeats, a second apart, are left out."""
        lines = (self.folder / "spi.log").read_text().split("\n")[:-1]
        data, transfers, start = (self.folder / device).read_bytes(), [], 0
        for at, name, length, speed, error, *_ in map(str.split, lines):
            if name == device and error == "0":
                transfers.append(Transfer(int(at) / 1e9, int(speed), data[start : start + int(length)]))
                start += int(length)
        pairs = zip([None, *transfers], transfers, strict=False)
        return [new for old, new in pairs if not (old and old[1:] == new[1:] and new.at - old.at > 0.9)]

    def frames(self, device="spidev0.0"):
        return [transfer.data for transfer in self.transfers(device)]

    def wait_for_frame(self, data, device="spidev0.0"):
        wait_for(lambda: self.frames(device)[-1:] == [bytes(data)])
