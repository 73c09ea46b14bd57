"""A real FPP's recorded sACN, played to the running service at its own pace. The values are in tests/captures."""

import socket
import time
from itertools import groupby

import pytest

from bridge import native
from tests.interop.show import strip
from tests.support.pcap import FOLDER, read_capture


def replay(packets, address):
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as udp:
        start = time.monotonic() - packets[0].at
        for packet in packets:
            if (early := start + packet.at - time.monotonic()) > 0.002:
                time.sleep(early)
            udp.sendto(packet.data, (address, 5568))


@pytest.mark.parametrize("name", ["sacn-sync", "sacn-dedup", "sacn-sync-dedup", "sacn-sync-mixed"])
def test_its_pictures_reach_the_strip_in_order(console, board, name):
    sent = [tuple(map(int, line.split())) for line in (FOLDER / "fpp" / f"{name}.frames.txt").read_text().splitlines()]
    bridge = board.bridge(strip(170 * len(sent[0]), sacn={"universe": 1}))
    console.call(replay, read_capture(f"fpp/{name}.pcap"), board.address)
    bridge.wait_for_frame(bytes(510 * len(sent[0])))
    lit = [frame for frame in bridge.frames() if any(frame)]
    shown = [tuple(int.from_bytes(frame[at + 1 : at + 3]) for at in range(0, len(frame), 510)) for frame in lit]
    places = [sent.index(picture) for picture, _ in groupby(shown) if picture in sent]
    # A busy machine may hold the replay up in mid-frame. tests/engine has the exact comparison, on a made-up clock.
    assert places == sorted(places) and len(places) >= 0.9 * len(sent)
    assert sum(picture not in sent for picture in shown) <= 3
    assert f"frames take the {native.PATH} path" in bridge.log
