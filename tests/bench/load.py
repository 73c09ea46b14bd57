"""A paced sender, and what a receiver made of its frames.

Every pixel of a frame holds the frame's number, so a transfer in the stand-in device's log names its frame.
"""

import bisect
import gc
import random
import socket
import time
from collections import defaultdict
from pathlib import Path

from tests.support import packets

PIXELS = 170  # per universe
SYNC_ADDRESS = 63999


def ws2801_outputs(universes, per_output):
    return [
        {"name": f"out{bus}", "device": f"spidev{bus}.0", "chip": "ws2801", "speed_hz": 8_000_000}
        | {"pixels": PIXELS * min(per_output, universes - first), "sacn": {"universe": first + 1}}
        for bus, first in enumerate(range(0, universes, per_output))
    ]


class Sender:
    """Its habit is "perfect", or one of these:

    loss      1% of the packets are not sent; a frame that loses one, and the next, are not timed
    changes   every eighth universe, from the fourth, stands still and is sent once a second
    backup    a second console sends the same universes at a lower priority, half a frame later
    merge     the same at equal priority, with all levels at 0
    0xdd      per-address priorities follow the levels once a second
    shuffled  the universes come in another order each time, as from QLC+
    sync      a sync packet ends each frame
    """

    def __init__(self, address, universes, protocol="sacn", habit="perfect"):
        self._address, self._protocol, self._habit = address, protocol, habit
        self._packets = [bytearray(self._build(n, universes)) for n in range(universes)]
        second = {"cid": b"b" * 16, "priority": 90 if habit == "backup" else 100}
        self._second = [bytearray(packets.sacn(n + 1, bytes(3 * PIXELS), **second)) for n in range(universes)]
        self._counts = [0] * universes
        self._frame, self._chance, self._spoilt = 0, random.Random(1), set()
        self.packets = 0  # sent so far
        self.began = {}  # for each frame's number, the time just before its first packet was sent

    def _build(self, n, universes):
        if self._protocol == "ddp":
            return packets.ddp(3 * PIXELS * n, bytes(3 * PIXELS), push=n == universes - 1)
        if self._protocol == "artnet":
            return packets.artdmx(n + 1, bytes(3 * PIXELS))
        return packets.sacn(n + 1, bytes(3 * PIXELS), sync=SYNC_ADDRESS * (self._habit == "sync"))

    def _number(self, n):
        self._counts[n] += 1
        count = self._frame * len(self._packets) + n if self._protocol == "ddp" else self._counts[n]
        modulus = {"sacn": 256, "artnet": 255, "ddp": 15}[self._protocol]
        return count % modulus + (modulus < 256)

    def _next_frame(self):
        self._frame += 1
        slots, due = self._frame.to_bytes(3) * PIXELS, []
        place = {"sacn": 111, "artnet": 12, "ddp": 1}[self._protocol]
        for n, packet in enumerate(self._packets):
            if self._habit == "changes" and n % 8 == 3 and self._frame % 40 != 1:
                continue
            packet[place], packet[-len(slots) :] = self._number(n), slots
            if self._habit == "loss" and self._chance.random() < 0.01:
                self._spoilt |= {self._frame, self._frame + 1}
            else:
                due.append(packet)
        if self._habit == "shuffled":
            self._chance.shuffle(due)
        return [*due, packets.sacn_sync(SYNC_ADDRESS, self._frame)] if self._habit == "sync" else due

    def _between_frames(self):
        if self._habit == "0xdd" and self._frame % 40 == 1:
            universes = range(len(self._packets))
            return [packets.sacn(n + 1, [100] * 3 * PIXELS, self._number(n), start_code=0xDD) for n in universes]
        if self._habit not in ("backup", "merge"):
            return []
        for packet in self._second:
            packet[111] = self._frame % 256
        return self._second

    def play(self, seconds, fps=40):
        """Returns, for each sound frame's number, the time just before its last packet was sent."""
        last_sent = {}
        gc.disable()
        with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as udp:
            started = time.monotonic() + 0.5 / fps
            for count in range(round(seconds * fps)):
                *first, last = self._next_frame()
                time.sleep(max(0, started + count / fps - time.monotonic()))
                self.began[self._frame] = time.monotonic()
                for packet in first:
                    udp.sendto(packet, self._address)
                last_sent[self._frame] = time.monotonic()
                udp.sendto(last, self._address)
                # A receiver that was woken on this core would otherwise wait for the next frame's filling.
                time.sleep(max(0, started + (count + 0.5) / fps - time.monotonic()))
                for packet in (others := self._between_frames()):
                    udp.sendto(packet, self._address)
                self.packets += len(first) + 1 + len(others)
        gc.enable()
        return {frame: at for frame, at in last_sent.items() if frame not in self._spoilt}


def read_log_by_time(log, began):
    """As read_log's first result, for bytes that do not name their frame: the last transfer in its first 10 ms."""
    written, frames, starts = defaultdict(dict), list(began), list(began.values())
    for at, device, _, _, error, *_ in map(str.split, Path(log).read_text().splitlines()):
        place = bisect.bisect(starts, int(at) / 1e9) - 1
        if error == "0" and place >= 0 and int(at) / 1e9 < starts[place] + 0.01:
            written[frames[place]][device] = int(at) / 1e9
    return written


def read_log(log):
    """When each device first wrote each frame, and how many transfers began and ended in different frames."""
    written, torn = defaultdict(dict), 0
    for at, device, _, _, error, head, tail in map(str.split, Path(log).read_text().splitlines()):
        if head[:6] != tail[-6:]:
            torn += 1
        elif error == "0":
            written[int(head[:6], 16)].setdefault(device, int(at) / 1e9)
    return written, torn


def latencies(last_sent, written, devices):
    """Of the frames that every device wrote: from the last packet to the last device's SPI call."""
    return sorted(max(written[f].values()) - at for f, at in last_sent.items() if len(written[f]) == devices)


def cpu_seconds(pid):
    return sum(int(path.read_text().split()[0]) for path in Path(f"/proc/{pid}/task").glob("*/schedstat")) / 1e9


def process_status(pid, key):
    """A number from /proc/PID/status; sizes are in kB."""
    fields = dict(line.split(":", 1) for line in Path(f"/proc/{pid}/status").read_text().splitlines())
    return int(fields[key].split()[0])
