import socket
import sys

import pytest

from bridge.net.datagrams import BATCH, open_reader
from bridge.net.sockets import kernel_drops, open_listener


@pytest.fixture
def pair():
    with open_listener(0, "lo") as listener, socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as sender:
        sender.connect(("127.0.0.1", listener.getsockname()[1]))
        yield listener, sender


@pytest.mark.parametrize("platform", [sys.platform, "any other"])
def test_both_readers_give_packets_in_order_with_their_sender(pair, platform, monkeypatch):
    listener, sender = pair
    with monkeypatch.context() as patch:
        patch.setattr(sys, "platform", platform)
        read = open_reader(listener, 100)
    sent = [bytes([n]) * (2 * n) for n in range(BATCH + 6)]
    for packet in sent:
        sender.send(packet)
    batches = [read(), read(), read()]
    assert [len(batch) for batch in batches] == [BATCH, 6, 0]
    assert batches[0] + batches[1] == [(packet[:100], sender.getsockname()) for packet in sent]


def test_kernel_drops_are_counted(pair):
    listener, sender = pair
    listener.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
    for _ in range(50):
        sender.send(bytes(600))
    assert 0 < kernel_drops(listener) == 50 - len(open_reader(listener, 600)())
