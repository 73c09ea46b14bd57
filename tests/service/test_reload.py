import itertools
import os
import signal
import socket
import time

import pytest

from bridge.common.reloading import NotRunningError, address, reload_service
from tests.support.packets import artdmx, artsync, ddp, sacn
from tests.support.process import Bridge, free_ports, wait_for
from tests.support.rig import output

STRIP = output(device="spidev0.0", pixels=2, sacn={"universe": 1}, ddp={})


@pytest.fixture
def bridge(tmp_path):
    with Bridge(tmp_path, STRIP, spi={"BUFSIZ": 4096}) as bridge:
        bridge.send("sacn", sacn(1, b"abcdef"))
        bridge.wait_for_frame(b"abcdef")
        yield bridge


def test_a_new_mapping_shows_at_once_with_no_black_frame(bridge):
    bridge.write_config(STRIP | {"reverse": True, "speed_hz": 2_000_000})
    bridge.reload()
    bridge.wait_for_frame(b"defabc")
    assert [transfer[1:] for transfer in bridge.transfers()[1:]] == [(1_000_000, b"abcdef"), (2_000_000, b"defabc")]
    assert bridge.metrics("universe_packets_total") == {("sacn", "1"): 1}


def test_leds_that_a_shorter_strip_leaves_behind_go_dark(bridge):
    bridge.write_config(STRIP | {"pixels": 1})
    bridge.reload()
    bridge.wait_for_frame(b"abc")
    assert bridge.frames()[-2] == b"abc\0\0\0"


def test_an_output_moves_to_another_device_and_the_old_one_is_blanked(bridge):
    bridge.write_config(STRIP | {"device": "spidev1.0"})
    bridge.reload()
    bridge.wait_for_frame(b"abcdef", "spidev1.0")
    assert bridge.frames()[-1] == bytes(6)


def test_ports_move(bridge):
    bridge.ports["sacn"], bridge.http_port = free_ports(1)[0], free_ports(1, socket.SOCK_STREAM)[0]
    bridge.write_config(STRIP)
    bridge.reload()
    bridge.send("sacn", sacn(1, b"ghijkl", 1))
    bridge.wait_for_frame(b"ghijkl")


@pytest.mark.parametrize("fault", ["syntax", "missing device", "bufsiz", "port"])
def test_a_broken_config_leaves_the_old_one_running(bridge, fault):
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as neighbour:
        neighbour.bind(("127.0.0.1", 0))
        changed = STRIP | {"reverse": True}
        if fault == "syntax":
            bridge.config.write_text("gamma = 2,2")
        elif fault == "missing device":
            bridge.write_config(changed, changed | {"name": "b", "device": "absent"})
        elif fault == "bufsiz":
            bridge.write_config(changed | {"pixels": 2000})
        else:
            bridge.write_config(changed, network={"ddp_port": neighbour.getsockname()[1]})
        bridge.reload()
    assert bridge.metrics("config_last_reload_successful") == {(): 0}
    wait_for(lambda: "reload failed" in bridge.log)
    bridge.send("sacn", sacn(1, b"ghijkl", 1))
    bridge.wait_for_frame(b"ghijkl")
    assert bridge.frames()[1:] == [b"abcdef", b"ghijkl"] and bridge.get("/healthz")[0] == 200
    bridge.write_config(changed)
    bridge.reload()
    assert bridge.metrics("config_last_reload_successful") == {(): 1}


def test_a_reload_that_fails_at_a_device_gives_back_its_ports_and_its_other_devices(bridge):
    (udp,), (tcp,) = free_ports(1), free_ports(1, socket.SOCK_STREAM)
    more = [STRIP | {"name": "new", "device": "spidev1.0"}, STRIP | {"name": "broken", "device": "absent"}]
    bridge.write_config(STRIP, *more, network={"sacn_port": udp}, http={"listen": f"127.0.0.1:{tcp}"})
    assert "does not exist" in reload_service(bridge.config).problems[0]
    assert bridge.get("/healthz")[0] == 200
    for kind, port in ((socket.SOCK_DGRAM, udp), (socket.SOCK_STREAM, tcp)):
        with socket.socket(socket.AF_INET, kind) as other_program:
            other_program.bind(("127.0.0.1", port))
    bridge.send("sacn", sacn(1, b"ghijkl", 1))
    bridge.wait_for_frame(b"ghijkl")
    bridge.write_config(STRIP, more[0])
    assert reload_service(bridge.config).problems == []


def test_the_verdict_needs_neither_a_token_nor_a_file_that_loads(bridge):
    bridge.config.write_text("gamma = 2,2")
    assert "a comma in a number" in reload_service(bridge.config).problems[0]
    bridge.stop()
    with pytest.raises(NotRunningError):
        reload_service(bridge.config)


@pytest.mark.skipif(os.geteuid() != 0, reason="it takes root to be another user")
def test_another_user_may_not_reload(bridge):
    name = address(bridge.config)
    with socket.socket(socket.AF_UNIX) as channel:
        os.seteuid(65534)
        try:
            channel.connect(name)
        finally:
            os.seteuid(0)
        assert b"use sudo" in channel.recv(1000)
    assert not any(bridge.metrics("config_reloads_total").values())


def test_sigterm_during_a_reload_still_blanks_the_strip_that_it_removes(tmp_path):
    leaving = output(name="leaving", device="spidev1.0", ddp={"offset": 6})
    with Bridge(tmp_path, STRIP, leaving) as bridge:
        bridge.send("ddp", ddp(0, b"abcdefghi"))
        bridge.wait_for_frame(b"ghi", "spidev1.0")
        (tmp_path / "spidev1.0.hang").touch()  # holds the reload at its last step, the black frame
        bridge.write_config(STRIP | {"reverse": True})
        bridge.process.send_signal(signal.SIGHUP)
        bridge.wait_for_frame(b"defabc")
        bridge.process.terminate()
        wait_for(lambda: bridge.get("/healthz")[0] != 200)
        time.sleep(0.3)  # in which a service that does not wait would be gone
        (tmp_path / "spidev1.0.hang").unlink()
        assert bridge.process.wait(15) == 0  # a second signal could land while Python is already leaving
    assert bridge.frames("spidev1.0")[-1] == bytes(3) and bridge.frames()[-1] == bytes(6)


def test_sighup_and_sigterm_in_mid_frame_and_mid_transfer_tear_nothing(tmp_path):
    """Art-Net sync holds the half frame, so that no quiet time can show it, however slow this machine is."""
    slow = output(device="spidev0.0", pixels=340, speed_hz=50_000, artnet={"universe": 0})
    with Bridge(tmp_path, slow, spi={"WIRE": 1}) as bridge:
        bridge.send("artnet", artdmx(0, bytes(510)), artsync())
        bridge.send("artnet", artdmx(0, b"a" * 510), artdmx(1, b"a" * 510), artsync(), artdmx(0, b"b" * 510))
        bridge.wait_for_frame(b"a" * 1020)
        bridge.reload()
        bridge.send("artnet", artdmx(1, b"b" * 510), artsync(), artdmx(0, b"c" * 510))
        bridge.wait_for_frame(b"b" * 1020)
    lit = [set(frame) for frame in bridge.frames()]
    assert [values for values, _ in itertools.groupby(lit)] == [{0}, set(b"a"), set(b"b"), {0}]
