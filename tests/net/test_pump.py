"""The pump on real sockets and a made-up clock."""

import os
import socket

import pytest

from bridge.net import pump
from tests.net.node import Node, until
from tests.support.packets import artdmx
from tests.support.rig import output

INTERVAL = 0.025


async def test_the_rest_of_a_frame_that_waits_in_the_socket_is_read_before_the_frame_times_out(monkeypatch):
    with Node(output(pixels=2, universe_size=3, artnet={"universe": 0})) as node:
        now = pump.monotonic()
        monkeypatch.setattr(pump, "monotonic", lambda: now)
        node.send("artnet", artdmx(0, b"abc", 1))
        await until(lambda: node.engine.packets["artnet"] == 1)
        node.send("artnet", artdmx(1, b"def", 1))
        now = node.engine.next_deadline()  # the service has stalled, and its timer gets the first turn
        node.network.pump._on_timer()
        assert node.frames == [b"abcdef"]


def huge_strip():
    return output(pixels=600, universe_size=3, artnet={"universe": 0})


async def test_a_huge_show_is_read_to_its_end_and_across_reloads_although_its_socket_rests():
    with Node(huge_strip()) as node:
        for universe in range(600):
            node.send("artnet", artdmx(universe, b"abc", 1))
            if universe % 50 == 0:
                await until(lambda sent=universe + 1: node.engine.packets["artnet"] == sent)
            if universe % 200 == 0:
                node.network.pump._on_readable(node.network.pump._inlets[0])  # which begins a rest
                node.reload(huge_strip())
        await until(lambda: node.frames[-1] == b"abc" * 600)


@pytest.mark.skipif(os.geteuid() != 0, reason="only root gets past net.core.rmem_max")
async def test_the_socket_holds_24_frames_of_a_huge_show():
    with Node(huge_strip()) as node:
        listener = node.network.pump._inlets[0].listener
        assert listener.getsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF) >= 24 * 600 * 2304
