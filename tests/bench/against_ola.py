"""Receivers in turns, with one sender and stand-in device: us and olad, for each habit. Needs root and ola."""

import argparse
import contextlib
import functools
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

from bridge.protocols import PORTS
from tests.bench.load import PIXELS, Sender, cpu_seconds, latencies, read_log_by_time, ws2801_outputs
from tests.support.process import Bridge, fakespi_library, wait_for

ADDRESS = "10.77.0.2"
PER_DEVICE = 8  # OLA's limit
REAL_HABITS = ("loss", "changes", "backup", "0xdd")
CORES = sorted(os.sched_getaffinity(0))
OTHER_PLUGINS = """artnet dmx4linux dummy espnet ftdidmx gpio karate kinet milinst opendmx openpixelcontrol osc pathport
renard sandnet shownet stageprofi uartdmx usbdmx usbserial"""
NETWORK = f"""ip link set lo up && ip link add eth0 type veth peer name eth1 && ip link set eth0 up &&
ip link set eth1 up && ip addr add {ADDRESS}/24 brd + dev eth0 && ip route add default dev eth0 &&
echo 512 > /proc/sys/net/ipv4/igmp_max_memberships"""  # OLA cannot join more than 20 groups without it


@contextlib.contextmanager
def pixelbridge(folder, universes, protocol="sacn", chip="ws2801", env=None):
    spi = {"DATA": None, "FAULTS": None, "BUFSIZ": 2**18}
    network = {"interface": None, f"{protocol}_port": None}
    outputs = []
    for table in ws2801_outputs(universes, PER_DEVICE):
        first = table.pop("sacn")["universe"]
        table[protocol] = {"offset": 3 * PIXELS * (first - 1)} if protocol == "ddp" else {"universe": first}
        if chip != "ws2801":
            table = {key: value for key, value in table.items() if key != "speed_hz"} | {"chip": chip}
        # A budget that full white would pass, so that every frame is weighed.
        outputs.append(table | {"reverse": True, "gamma": 2.2, "max_current_ma": 30 * table["pixels"]})
    with Bridge(folder, *outputs, spi=spi, network=network, env=env) as bridge:
        yield bridge.process.pid


@contextlib.contextmanager
def olad(folder, universes):
    files = {f"ola-{plugin}.conf": ["enabled = false"] for plugin in OTHER_PLUGINS.split()}
    files["ola-e131.conf"] = ["enabled = true", f"ip = {ADDRESS}", f"input_ports = {universes}", "output_ports = 0"]
    spi, patch = files.setdefault("ola-spi.conf", ["enabled = true"]), files.setdefault("ola-port.conf", [])
    for index in range(universes):
        device, port = f"spidev{index // PER_DEVICE}.0", index % PER_DEVICE
        if device not in files:
            files[device] = []
            ports = f"ports = {min(PER_DEVICE, universes - index)}"
            spi += [
                f"{device}-{line}" for line in ("backend = software", ports, "sync-port = -2", "spi-speed = 8000000")
            ]
        spi += [f"{device}-{port}-{line}" for line in ("personality = 1", f"pixel-count = {PIXELS}", "dmx-address = 1")]
        patch += [f"11-1-I-{index} = {index + 1}", f"15-{device}-O-{port} = {index + 1}"]
    for name, lines in files.items():
        (folder / name).write_text("".join(f"{line}\n" for line in lines))
    for path in (folder, *folder.iterdir()):
        shutil.chown(path, "olad")
    env = {"LD_PRELOAD": fakespi_library(), "FAKESPI_DIR": folder, "FAKESPI_LOG": folder / "spi.log"}
    env |= {"FAKESPI_LISTDEV": "1", "PATH": os.environ["PATH"]}
    command = ["olad", "-c", folder, "--no-http", "--no-register-with-dns-sd", "-l", "0"]
    with subprocess.Popen(command, env=env, user="olad", group="nogroup", extra_groups=[]) as process:
        try:
            wait_for(lambda: ":2332 00000000:0000 0A" in Path("/proc/net/tcp").read_text())  # its RPC port, 9010
            yield process.pid
        finally:
            process.terminate()


class Run(NamedTuple):
    receiver: str  # "native", "python", "ola" or "release"
    habit: str = "perfect"
    protocol: str = "sacn"
    universes: int = 32
    chip: str = "ws2801"


def measure(run, seconds, apart, release):
    old = {"PYTHONPATH": str(release), "PYTHONSAFEPATH": "1"}
    env = {"python": {"PIXELBRIDGE_PURE": "1"}, "release": old}.get(run.receiver)
    ours = functools.partial(pixelbridge, protocol=run.protocol, chip=run.chip, env=env)
    os.sched_setaffinity(0, CORES[1:] if apart else CORES)  # the receiver inherits it
    with (
        tempfile.TemporaryDirectory() as name,
        (olad if run.receiver == "ola" else ours)(Path(name), run.universes) as pid,
    ):
        os.sched_setaffinity(0, CORES[:1] if apart else CORES)
        sender = Sender((ADDRESS, PORTS[run.protocol]), run.universes, run.protocol, run.habit)
        sender.play(1)
        cpu, packets = cpu_seconds(pid), sender.packets
        sent = sender.play(seconds)
        cpu, packets = cpu_seconds(pid) - cpu, sender.packets - packets
        written = read_log_by_time(Path(name) / "spi.log", sender.began)
        delays = latencies(sent, written, -(-run.universes // PER_DEVICE))
    return {
        "p50 us": statistics.median(delays) * 1e6,
        "p99 us": delays[len(delays) * 99 // 100] * 1e6,
        "CPU us/packet": cpu * 1e6 / packets,
        "frames %": 100 * len(delays) / len(sent),
    }


def contests(release):
    """By name: a run, and the one that it is set against."""
    found = {"ola-8": (Run("native", universes=8), Run("ola", universes=8)), "ola-32": (Run("native"), Run("ola"))}
    found |= {f"ola-{habit}": (Run("native", habit), Run("ola", habit)) for habit in REAL_HABITS}
    others = {habit: {"habit": habit} for habit in ("shuffled", "sync", "merge")}
    others |= {protocol: {"protocol": protocol} for protocol in ("artnet", "ddp")}
    found |= {name: (Run("native", **keys), Run("native")) for name, keys in others.items()}
    found |= {"sk9818": (Run("native", chip="sk9818"), Run("native")), "pure-ola": (Run("python"), Run("ola"))}
    others |= {habit: {"habit": habit} for habit in REAL_HABITS}
    found |= {f"pure-{name}": (Run("python", **keys), Run("python")) for name, keys in others.items()}
    if release:
        found |= {f"release-{habit}": (Run("native", habit), Run("release", habit)) for habit in ("perfect", "sync")}
    return found


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("contests", nargs="*", help="default: all")
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--seconds", type=float, default=3)
    parser.add_argument("--release", type=Path, help="a built checkout of an earlier release, to set ours against")
    parser.add_argument("--apart", action="store_true", help="keep the sender and the receiver on different cores")
    parser.add_argument("--isolated", action="store_true", help=argparse.SUPPRESS)
    args = parser.parse_args()
    if not args.isolated:
        if os.geteuid() or not shutil.which("olad"):
            sys.exit("This benchmark needs root, for a private network namespace, and Debian's ola package.")
        command = [sys.executable, "-m", "tests.bench.against_ola", "--isolated", *sys.argv[1:]]
        os.execvp("unshare", ["unshare", "--net", "sh", "-c", f'{NETWORK} && exec "$@"', "sh", *command])
    every = contests(args.release)
    chosen = {name: every[name] for name in args.contests or every}
    runs = dict.fromkeys(run for pair in chosen.values() for run in pair)
    rounds = [{run: measure(run, args.seconds, args.apart, args.release) for run in runs} for _ in range(args.rounds)]
    for name, (ours, theirs) in chosen.items():
        print(f"{name}: {ours.universes} universes at 40 frames/s, medians of {args.rounds} rounds")
        for key in rounds[0][ours]:
            first, second = (statistics.median(each[run][key] for each in rounds) for run in (ours, theirs))
            ratios = sorted(each[ours][key] / each[theirs][key] for each in rounds)
            spread = f"{statistics.median(ratios):.2f} ({ratios[0]:.2f}-{ratios[-1]:.2f})"
            print(f"  {key:<14} {first:7.1f} against {second:7.1f}   ratio {spread}", flush=True)


if __name__ == "__main__":
    main()
