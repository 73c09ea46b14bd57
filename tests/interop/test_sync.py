"""Three boards share one show, and change frame on the same packet."""

import itertools
import time

import pytest

from tests.interop.show import group, look, packets_seen, parts, strip
from tests.support import packets
from tests.support.process import wait_for

CHANNELS = 1020  # of each board: two universes
EVERYONE = "255.255.255.255"
SYNC = 7000


def sacn_frame(levels, number, sync=SYNC):
    data = [(packets.sacn(universe, slots, number, sync=sync), group(universe)) for universe, slots in parts(levels)]
    return data, (packets.sacn_sync(SYNC, number), group(SYNC))


def xlights_frame(levels, number):
    return sacn_frame(levels, number, sync=0)


def artnet_frame(levels, number):
    data = [(packets.artdmx(u, slots), (f"10.77.0.{11 + (u - 1) // 2}", 6454)) for u, slots in parts(levels)]
    return data, (packets.artsync(), (EVERYONE, 6454))


def patch(board, protocol):
    return {protocol: {"universe": 1 + 2 * board}}


@pytest.mark.parametrize(
    ("protocol", "frame", "network"),
    [("sacn", sacn_frame, {}), ("sacn", xlights_frame, {"sync_universe": SYNC}), ("artnet", artnet_frame, {})],
)
def test_three_bridges_latch_the_same_frame_on_one_sync_packet(lab, switch, console, protocol, frame, network):
    hosts = [lab.host(switch, f"10.77.0.{11 + n}/24") for n in range(3)]
    bridges = [host.bridge(strip(340, **patch(n, protocol)), network=network) for n, host in enumerate(hosts)]
    udp, sequence = console.udp(), itertools.count()

    def play_black():
        data, sync = frame(bytes(3 * CHANNELS), next(sequence))
        for packet in [*data, sync]:
            udp.sendto(*packet)
        return all(all(bridge.metrics("universe_synced").values()) for bridge in bridges)

    wait_for(play_black)
    for number in range(1, 6):
        levels = look(number, 3 * CHANNELS)
        data, sync = frame(levels, next(sequence))
        for packet in data:
            udp.sendto(*packet)
        time.sleep(0.1)  # long enough for a bridge that does not wait to show the frame
        sent_at = time.monotonic()
        udp.sendto(*sync)
        for bridge, (_, share) in zip(bridges, parts(levels, size=CHANNELS), strict=True):
            bridge.wait_for_frame(share)
            (transfer,) = [transfer for transfer in bridge.transfers() if transfer.data == share]
            assert transfer.at > sent_at


def test_three_bridges_latch_on_a_ddp_push_that_is_broadcast_from_another_port(lab, switch, console):
    hosts = [lab.host(switch, f"10.77.0.{11 + n}/24") for n in range(3)]
    bridges = [host.bridge(strip(340, ddp={"offset": n * CHANNELS})) for n, host in enumerate(hosts)]
    data_socket, push_socket = console.udp(), console.udp()
    waits = []
    for number in range(1, 11):
        shares = [share for _, share in parts(look(number, 3 * CHANNELS), size=CHANNELS)]
        for n, host in enumerate(hosts):
            data_socket.sendto(packets.ddp(n * CHANNELS, shares[n], push=False, kind=0), (host.address, 4048))
        time.sleep(0.03)
        sent_at = time.monotonic()
        push_socket.sendto(bytes.fromhex("41008001 00000000 0000"), (EVERYONE, 4048))  # as xLights sends it
        for bridge, share in zip(bridges, shares, strict=True):
            bridge.wait_for_frame(share)
            waits.append(bridge.transfers()[-1].at - sent_at)
    assert min(waits) > 0
    # A bridge that missed a push would have stopped waiting for them, and shown the next frame early.
    assert [packets_seen(bridge, "ddp") for bridge in bridges] == [20] * 3
