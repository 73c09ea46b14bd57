"""Both receivers on real sockets."""

import select
import socket

import pytest

from bridge.engine.frames import Table
from bridge.net.datagrams import BATCH, Receiver, fastest_receiver
from bridge.net.sockets import kernel_drops, open_listener
from tests.support.packets import sacn
from tests.support.rig import Rig, output

RECEIVERS = list(dict.fromkeys([Receiver, fastest_receiver()]))


@pytest.fixture
def pair():
    with open_listener(0, "lo") as listener, socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as sender:
        sender.connect(("127.0.0.1", listener.getsockname()[1]))
        yield listener, sender


def open_receiver(kind, listener, longest, decide, table=None, fail=None):
    return kind(listener, longest, table or Table(0, 2, print), decide=decide, attend=lambda: None, fail=fail)


@pytest.mark.parametrize("kind", RECEIVERS)
def test_packets_come_in_order_with_their_sender(pair, kind):
    (listener, sender), heard = pair, []
    receiver = open_receiver(kind, listener, 100, lambda data, *sender: heard.append((data, sender[:2])))
    sent = [bytes([n]) * (2 * n) for n in range(BATCH + 6)]
    for packet in sent:
        sender.send(packet)
    assert [(receiver.read(), len(heard)) for _ in range(3)] == [(True, BATCH), (False, BATCH + 6), (False, BATCH + 6)]
    assert heard == [(packet[:100], sender.getsockname()) for packet in sent]


@pytest.mark.parametrize("kind", RECEIVERS)
def test_a_packet_that_hits_a_bug_costs_only_itself(pair, kind):
    (listener, sender), heard, failed = pair, [], []
    receiver = open_receiver(
        kind, listener, 100, lambda data, *_: heard.append(6 // data[0]), fail=lambda *each: failed.append(each)
    )
    for packet in (b"\1", b"\0", b"\2"):
        sender.send(packet)
    receiver.read()
    ((data, address, error),) = failed
    assert (heard, data, address, type(error)) == ([6, 3], b"\0", "127.0.0.1", ZeroDivisionError)


@pytest.mark.skipif(len(RECEIVERS) == 1, reason="the native module is not built")
def test_the_alarm_goes_off_for_an_open_frame_and_not_for_one_that_has_ended(pair):
    listener, sender = pair
    rig = Rig(output(pixels=2, universe_size=3, sacn={"universe": 1}))
    rig.send("sacn", sacn(1, b"abc"), sacn(2, b"abc"), sender="127.0.0.1")
    receiver = open_receiver(RECEIVERS[1], listener, 1500, None, rig.engine.tables["sacn"])
    for universe, rings in ((1, True), (2, False)):
        sender.send(sacn(universe, b"def", 1))
        receiver.read()
        assert bool(select.select([receiver.alarm], [], [], 15 if rings else 0)[0]) == rings


def test_kernel_drops_are_counted(pair):
    (listener, sender), heard = pair, []
    listener.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
    for _ in range(50):
        sender.send(bytes(600))
    open_receiver(Receiver, listener, 600, lambda *each: heard.append(each)).read()
    assert 0 < kernel_drops(listener) == 50 - len(heard)
