"""MultiSync's packets, and its socket on loopback."""

import asyncio
import socket
import struct
import time
from ipaddress import IPv4Interface

import pytest

from bridge.engine.engine import Engine
from bridge.net.interfaces import Interface
from bridge.net.multisync import MultiSyncListener
from bridge.playback.channels import range_text
from bridge.protocols import Drop, DropError, multisync
from bridge.protocols.multisync import Action, Blank, Ping, Sync
from tests.support.fseq import SYNC, blank, packet, ping, sync
from tests.support.process import free_ports
from tests.support.rig import make_config, output

GOOD = sync(SYNC, "a.fseq", 10, 0.25)
LOOPBACK = Interface("lo", socket.if_nametoindex("lo"), True, (IPv4Interface("127.0.0.1/8"),), bytes(6))
XLIGHTS_ASKS = ping(discover=True, kind=0xC0, mode=0, host=b"", version=2, length=200)


@pytest.mark.parametrize(
    ("data", "meaning"),
    [
        (bytes.fromhex("46505044 01 1100 02 00 0a000000 0000803e 612e6673657100"), None),
        (sync(SYNC, b"a.fseq\0rubbish", 10, 0.25), None),
        (GOOD[:5] + struct.pack("<H", len(GOOD)) + GOOD[7:], None),  # as an ESPixelStick counts
        (blank(), Blank()),
        (ping(version=1, length=169), Ping(False, "fpp", True, True, True)),
        (XLIGHTS_ASKS, Ping(True, "", False, False, False)),
    ],
)
def test_packets(data, meaning):
    assert multisync.parse(data) == (meaning or Sync(Action.SYNC, "a.fseq", 10, 0.25, False))


def test_bad_packets():
    cases = [(GOOD[:size], Drop.TRUNCATED) for size in range(4, len(GOOD))]
    cases += [(sync(SYNC, "a", 0, float(seconds)), Drop.MALFORMED) for seconds in ("nan", "inf")]
    cases += [(sync(4, "a"), Drop.MALFORMED), (packet(4, b"x"), Drop.TRUNCATED), (b"Art-Net\0", Drop.FOREIGN)]
    for data, reason in [*cases, (packet(6, b"Reboot"), Drop.UNSUPPORTED)]:
        with pytest.raises(DropError) as caught:
            multisync.parse(data)
        assert caught.value.reason == reason


def test_the_range_text_counts_from_0_and_never_lacks_a_channel():
    assert range_text([range(136_005, 136_917)], 120) == "136005-136916"
    assert range_text([range(456), range(512, 1024)], 120) == "0-455,512-1023"
    assert range_text([range(3), range(10, 13), range(900, 903)], 14) == "0-12,900-902"


def test_the_listener_answers_as_another_system_within_the_limits(monkeypatch):
    monkeypatch.setattr(multisync, "PORT", free_ports(1)[0])
    network = {"interface": "lo", "allow": ["127.0.0.1"]}
    config = make_config(output(ddp={}), name="porch", network=network, playback={"multisync": True})

    async def main():
        heard, loop = [], asyncio.get_running_loop()
        listener = MultiSyncListener(Engine(config).allows, lambda packets, _: heard.extend(packets))

        async def send(udp, *packets):
            expected = listener.packets + len(packets)
            for data in packets:
                udp.sendto(data, ("127.0.0.1", multisync.PORT))
            for _ in range(5000):
                if listener.packets < expected:
                    await asyncio.sleep(0.001)

        with socket.socket(type=socket.SOCK_DGRAM) as asker, socket.socket(type=socket.SOCK_DGRAM) as stranger:
            with socket.socket(type=socket.SOCK_DGRAM) as rival:
                rival.bind(("127.0.0.1", multisync.PORT))
                listener.update(config, [LOOPBACK], "0-2", time.monotonic())
                assert "cannot be opened" in next(listener.hints(0)).text
            listener.update(config, [LOOPBACK], "136005-136916", time.monotonic())
            asker.setblocking(False)
            stranger.bind(("127.0.0.2", 0))
            await send(stranger, GOOD, XLIGHTS_ASKS)
            await send(asker, GOOD, ping(), *[XLIGHTS_ASKS] * 30)
            reply = await asyncio.wait_for(loop.sock_recv(asker, 999), 5)
        assert len(reply) == 301 and reply[:10] == b"FPPD\x04\x26\x01\x03\x00\xc0"
        assert reply[14:19] == bytes([8, 127, 0, 0, 1])
        texts = [reply[at:].partition(b"\0")[0] for at in (19, 125, 166)]
        assert texts == [b"porch", b"pixelbridge", b"136005-136916"]
        assert listener.dropped[Drop.NOT_ALLOWED] == 2 and listener.dropped[Drop.RATE_LIMITED] >= 20
        assert {sender for _, sender in heard} == {"127.0.0.1"}
        assert [hint.text[:36] for hint in listener.hints(time.monotonic())] == ["MultiSync from 127.0.0.2 is ignored,"]
        listener.close()

    asyncio.run(main())
