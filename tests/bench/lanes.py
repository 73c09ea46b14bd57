"""24 lanes of 700 WS2812B: the time from their channels to a picture, and the whole service's CPU at 40 frames/s.

The card is a stand-in that keeps the mode's rate. Its memory is cached, which a real card's is not.
"""

import argparse
import random
import statistics
import subprocess
import sys
import tempfile
import time

from bridge import native
from bridge.cli import main as pixelbridge
from bridge.outputs import lanes
from bridge.outputs.strip import Strip
from bridge.pixels.layout import Frame
from tests.bench.load import PIXELS, Sender, cpu_seconds, process_status
from tests.card.fake import FakeCard
from tests.support.process import Bridge
from tests.support.rig import make_config

LANES, LEDS, FPS = 24, 700, 40
UNIVERSES = -(-LEDS // PIXELS)  # for each lane


class ForgetfulCard(FakeCard):
    paced = True

    def flip(self):
        if self.paced:
            time.sleep(-time.monotonic() % self.mode.refresh_seconds)
        return time.monotonic()


class BridgeOnLanes(Bridge):
    def launch(self):
        command = [sys.executable, "-m", "tests.bench.lanes", "--serve", self.config]
        with self.log_file.open("w") as log:
            self.process = subprocess.Popen(command, env=self.env, stderr=log)


def outputs(ma_per_led):
    keys = {"chip": "ws2812b", "pixels": LEDS, "reverse": True, "gamma": 2.2, "max_current_ma": ma_per_led * LEDS}
    return [
        {"name": f"lane{n}", "device": f"dpi:{n + 4}", "sacn": {"universe": 1 + n * UNIVERSES}} | keys
        for n in range(LANES)
    ]


def picture_microseconds(ma_per_led, master):
    """The median and the 99th percentile, with a frame's pause before each picture, so from cooled caches."""
    strips = [Strip(output) for output in make_config(*outputs(ma_per_led), board="pi4").outputs]
    device, rng, times = lanes.LanesDevice(strips[0].output), random.Random(1), []
    for _ in range(100):
        frames = [Frame(rng.randbytes(3 * LEDS) + b"\0") for _ in strips]
        time.sleep(1 / FPS)
        began = time.perf_counter()
        device.write([strip.wire(frame, master) for strip, frame in zip(strips, frames, strict=True)])
        times.append((time.perf_counter() - began) * 1e6)
    return statistics.median(times), sorted(times)[-2]


def service_figures(seconds):
    with tempfile.TemporaryDirectory() as folder, BridgeOnLanes(folder, *outputs(30), board="pi4") as bridge:
        sender, pid = Sender(("127.0.0.1", bridge.ports["sacn"]), LANES * UNIVERSES), bridge.process.pid
        sender.play(1, FPS)
        frames_before, cpu_before = bridge.metrics("frames_total"), cpu_seconds(pid)
        sender.play(seconds, FPS)
        cpu = cpu_seconds(pid) - cpu_before
        time.sleep(0.1)
        frames = min(count - frames_before[lane] for lane, count in bridge.metrics("frames_total").items())
        return cpu / seconds, frames / seconds, process_status(pid, "VmRSS") / 1024


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=10)
    parser.add_argument("--serve", help=argparse.SUPPRESS)
    args = parser.parse_args()
    lanes.Card = ForgetfulCard
    if args.serve:
        sys.exit(pixelbridge(["run", args.serve]))
    ForgetfulCard.paced = False
    print(f"{LANES} lanes of {LEDS} WS2812B on a Pi 4's mode, reversed, with gamma and a budget; {native.PATH} path")
    for title, ma_per_led, master in [("within the budget", 30, 1.0), ("over it, under the master", 5, 0.8)]:
        median, worst = picture_microseconds(ma_per_led, master)
        print(f"  channels to picture, {title:<26} p50 {median:6.0f} us   p99 {worst:6.0f} us")
    share, fps, mebibytes = service_figures(args.seconds)
    print(f"  the service at {FPS} frames/s: {share:.1%} of a core, {fps:.1f} frames/s shown, {mebibytes:.0f} MiB")


if __name__ == "__main__":
    main()
