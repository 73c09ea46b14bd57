"""The pump on real sockets and a made-up clock."""

import os
import socket

import pytest

from bridge.net import datagrams, pump
from tests.net.node import Node, until
from tests.support.packets import artdmx, sacn
from tests.support.rig import Inbox, output


async def test_the_rest_of_a_frame_that_waits_in_the_socket_is_read_before_the_frame_times_out(monkeypatch):
    monkeypatch.setattr(pump, "fastest_receiver", lambda: datagrams.Receiver)  # which reads the made-up clock
    with Node(output(pixels=2, universe_size=3, artnet={"universe": 0})) as node:
        now = pump.monotonic()
        monkeypatch.setattr(pump, "monotonic", lambda: now)
        monkeypatch.setattr(datagrams, "monotonic", lambda: now)
        node.send("artnet", artdmx(0, b"abc", 1))
        await until(lambda: node.engine.packets["artnet"] == 1)
        node.send("artnet", artdmx(1, b"def", 1))
        now = node.engine.next_deadline()  # the service has stalled, and its timer gets the first turn
        node.network.pump._on_timer()
        assert node.frames == [b"abcdef"]


@pytest.mark.parametrize("receiver", dict.fromkeys([datagrams.Receiver, datagrams.fastest_receiver()]))
async def test_a_short_frame_that_the_table_placed_by_itself_is_ended_by_the_clock(receiver, monkeypatch):
    monkeypatch.setattr(pump, "fastest_receiver", lambda: receiver)
    with Node(output(pixels=2, universe_size=3, sacn={"universe": 1})) as node:
        node.send("sacn", sacn(1, b"abc", 1), sacn(2, b"abc", 1))
        await until(lambda: node.frames[-1:] == [b"abcabc"])
        node.send("sacn", sacn(1, b"def", 2))
        await until(lambda: node.frames[-1] == b"defabc")
        assert [source.placed for source in node.engine.sacn.universes[1].sources.values()] == [1]


async def test_a_frame_that_the_engine_shows_is_not_overtaken_by_one_that_the_table_posts():
    with Node(output(sacn={"universe": 1})) as node:
        inbox = Inbox(node.frames)
        node.engine.inbox_of = lambda _: inbox
        for first in (1, 11):
            node.send("sacn", *(sacn(1, [n] * 3, n) for n in range(first, first + 10)))
            await until(lambda last=first + 9: node.engine.packets["sacn"] == last)
        levels = [frame[0] for frame in node.frames if frame[0]]
        assert levels == sorted(levels) and levels[-11:] == [*range(10, 21)] and inbox.commits >= 10


def huge_strip():
    return output(pixels=600, universe_size=3, artnet={"universe": 0})


async def test_a_huge_show_is_read_to_its_end_and_across_reloads_although_its_socket_rests():
    with Node(huge_strip()) as node:
        for universe in range(600):
            node.send("artnet", artdmx(universe, b"abc", 1))
            if universe % 50 == 0:
                await until(lambda sent=universe + 1: node.engine.packets["artnet"] == sent)
            if universe % 200 == 0:
                node.network.pump._read_crowded(*next(iter(node.network.pump._receivers.items())))  # a rest begins
                node.reload(huge_strip())
        await until(lambda: node.frames[-1] == b"abc" * 600)


@pytest.mark.skipif(os.geteuid() != 0, reason="only root gets past net.core.rmem_max")
async def test_the_socket_holds_24_frames_of_a_huge_show():
    with Node(huge_strip()) as node:
        listener = next(iter(node.network.pump._receivers))
        assert listener.getsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF) >= 24 * 600 * 2304
