"""Many universes, frame rate against the wire, and what the service costs at rest."""

import argparse
import compileall
import itertools
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from bridge.config.load import load_config
from tests.bench.encode import OPSCO
from tests.bench.load import Sender, cpu_seconds, latencies, process_status, read_log, ws2801_outputs
from tests.support.process import Bridge
from tests.support.rig import output

QUIET_SPI = {"DATA": None, "FAULTS": None}


def many_universes(folder, seconds, habit, universes=2048, outputs=32):
    with Bridge(folder, *ws2801_outputs(universes, universes // outputs), spi=QUIET_SPI) as bridge:
        pid = bridge.process.pid
        before = cpu_seconds(pid)
        sender = Sender(("127.0.0.1", bridge.ports["sacn"]), universes, habit=habit)
        sent = sender.play(seconds)
        time.sleep(0.2)
        cpu = (cpu_seconds(pid) - before) / seconds
        lost = sender.packets - bridge.metrics("packets_total")["sacn",]
        skipped = sum(bridge.metrics("frames_skipped_total").values())
        memory = process_status(pid, "VmHWM") / 1024
    written, torn = read_log(folder / "spi.log")
    whole = len(latencies(sent, written, outputs))
    print(f"{universes} universes on {outputs} outputs for {seconds:g} s, {habit}:")
    print(f"  {lost:.0f} packets lost, {torn} transfers torn, {skipped:.0f} frames skipped for a newer one")
    print(f"  {whole} of {len(sent)} frames on every output; {cpu:.0%} of a core; {memory:.0f} MiB")


def against_the_wire(folder, chip, seconds=4):
    table = output(device="spidev0.0", chip=chip, pixels=1024, sacn={"universe": 1})
    with Bridge(folder, table, spi=QUIET_SPI | {"WIRE": 1}) as bridge:
        plan = load_config(bridge.config).outputs[0]
        allowed = plan.timing.request_hz / 8 / plan.frame_bytes
        sent = Sender(("127.0.0.1", bridge.ports["sacn"]), 7).play(seconds, fps=2.1 * allowed)
    starts = [int(line.split()[0]) / 1e9 for line in (folder / "spi.log").read_text().splitlines()]
    starts = [at for at in starts if min(sent.values()) < at < max(sent.values())]
    typical = 1 / statistics.median(later - earlier for earlier, later in itertools.pairwise(starts)) / allowed
    rate = (len(starts) - 1) / (starts[-1] - starts[0])
    print(
        f"  {chip:<14}{rate:6.1f} of {allowed:6.1f} frames/s: {rate / allowed:.1%}; by the median frame {typical:.1%}"
    )


def bare_loop(folder):
    """The most that this machine can do: it oversleeps inside the stand-in's transfers."""
    bridge = Bridge(folder, output(device="spidev0.0"), spi=QUIET_SPI | {"WIRE": 1})
    loop = "import os; fd = os.open('/dev/spidev0.0', os.O_RDWR); [os.write(fd, bytes(521)) for _ in range(480)]"
    subprocess.run([sys.executable, "-c", loop], env=bridge.env, check=True)
    starts = [int(line.split()[0]) / 1e9 for line in (folder / "spi.log").read_text().splitlines()]
    wire_seconds = 521 * 8 / 500_000  # as long as the EC20's frame
    print(f"  a loop that only writes, at 120 frames/s: {wire_seconds * 479 / (starts[-1] - starts[0]):.1%}")


def at_rest(folder, seconds=20):
    compileall.compile_dir(Path(__file__).parents[2] / "bridge", quiet=1)  # as pip does when it installs
    starts = []
    for attempt in range(5):
        bridge = Bridge(folder / str(attempt), *ws2801_outputs(32, 8))
        launched = time.monotonic()
        with bridge:
            starts.append(max(bridge.transfers(f"spidev{bus}.0")[0].at for bus in range(4)) - launched)
    with bridge:
        pid = bridge.process.pid
        Sender(("127.0.0.1", bridge.ports["sacn"]), 32).play(1)
        bridge.get("/metrics"), bridge.get("/api/status")
        time.sleep(3)
        before = cpu_seconds(pid)
        time.sleep(seconds)
        idle, memory = (cpu_seconds(pid) - before) / seconds, process_status(pid, "VmHWM") / 1024
    print(f"32 universes on 4 outputs: first frame after {statistics.median(starts):.2f} s,")
    print(f"  {memory:.1f} MiB at most, {idle:.2%} of a core when idle")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=20, help="of each run with 2,048 universes")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        for habit in ("perfect", "sync", "changes"):
            many_universes(Path(name, habit), args.seconds, habit)
        print("1,024 pixels fed at twice the wire's rate, with wire time modelled")
        for chip in OPSCO:
            against_the_wire(Path(name, chip), chip)
        bare_loop(Path(name, "bare"))
        at_rest(Path(name, "rest"))


if __name__ == "__main__":
    main()
