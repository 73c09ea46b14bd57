"""128 universes with scrapes, viewers and reloads. Fails if memory, threads or descriptors grow."""

import argparse
import itertools
import multiprocessing
import statistics
import sys
import tempfile
import time
from pathlib import Path

from tests.bench.load import Sender, latencies, process_status, read_log, ws2801_outputs
from tests.support.process import Bridge
from tests.support.rig import output

UNIVERSES, OUTPUTS = 128, 8
ALLOWED_GROWTH = {"kB": 1000, "threads": 0, "descriptors": 0}


def visit(bridge, seconds):
    """Three viewers and a scrape each second, and every fifth second a reload that adds or removes an output."""
    pid, samples, until = bridge.process.pid, [], time.monotonic() + seconds
    outputs = ws2801_outputs(UNIVERSES, UNIVERSES // OUTPUTS)
    extra = output(name="extra", chip="sk9818", pixels=100, gamma=2.2, sacn={"universe": 1})
    for second in itertools.takewhile(lambda _: time.monotonic() < until, itertools.count()):
        for path in ("/metrics", "/", "/api/status", "/api/status", "/api/status"):
            assert bridge.get(path)[0] == 200, path
        time.sleep(1)
        if second % 10 == 0:
            descriptors = len(list(Path(f"/proc/{pid}/fd").iterdir()))
            samples.append((process_status(pid, "VmRSS"), process_status(pid, "Threads"), descriptors))
        if second % 5 == 0:
            bridge.write_config(*outputs, *[extra] * (second % 10 == 0))
            bridge.reload()
    return samples


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=20)
    seconds = parser.parse_args().minutes * 60
    with tempfile.TemporaryDirectory() as folder:
        outputs = ws2801_outputs(UNIVERSES, UNIVERSES // OUTPUTS)
        with Bridge(folder, *outputs, spi={"DATA": None, "FAULTS": None}) as bridge, multiprocessing.Pool(1) as pool:
            sending = pool.apply_async(Sender(("127.0.0.1", bridge.ports["sacn"]), UNIVERSES).play, [seconds])
            samples = visit(bridge, seconds)
            sent = sending.get()
            lost = len(sent) * UNIVERSES - bridge.metrics("packets_total")["sacn",]
            reloads = bridge.metrics("config_reloads_total")["ok",]
        written, torn = read_log(Path(folder, "spi.log"))
    whole = len(latencies(sent, written, OUTPUTS))
    print(f"{reloads:.0f} reloads; {lost:.0f} packets lost; {torn} transfers torn; {whole} of {len(sent)} frames whole")
    quarter, grew = max(1, len(samples) // 4), False
    for (unit, allowed), values in zip(ALLOWED_GROWTH.items(), zip(*samples, strict=True), strict=True):
        early, late = statistics.median(values[quarter : 2 * quarter]), statistics.median(values[-quarter:])
        print(f"  {unit}: {early:.0f} in the second quarter, {late:.0f} in the last")
        grew |= late - early > allowed
    sys.exit(grew)


if __name__ == "__main__":
    main()
