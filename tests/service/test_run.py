"""The real process and the real py-spidev, on a stand-in device."""

import itertools
import json
import os
import socket

import pytest

from bridge.cli import main
from tests.support.packets import artdmx, artpoll, ddp, ddp_query, sacn
from tests.support.pcap import read_capture, recorded_values
from tests.support.process import Bridge, wait_for
from tests.support.rig import output

ALL = {"sacn": {"universe": 1}, "artnet": {"universe": 1}, "ddp": {}}


def strip(**keys):
    return output(**{"device": "spidev0.0"} | ALL | keys)


@pytest.mark.parametrize(
    ("protocol", "packet"), [("sacn", sacn(1, b"abc")), ("artnet", artdmx(1, b"abc")), ("ddp", ddp(0, b"abc"))]
)
def test_black_then_the_frame_then_black(tmp_path, protocol, packet):
    def frame(grb):
        return bytes(4) + bytes([0b111_01001]) + grb + bytes(5)

    with Bridge(tmp_path, strip(chip="sk9822-ec20")) as bridge:
        assert bridge.frames() == [frame(bytes(3))]
        bridge.send(protocol, b"", b"junk" * 500, packet)
        bridge.wait_for_frame(frame(b"bac"))
        assert bridge.metrics("packets_total")[protocol,] == 3
        assert sum(bridge.metrics("packets_dropped_total").values()) == 2
        assert bridge.metrics("frame_latency_seconds_count") == {("strip",): 1}
    assert bridge.frames() == [frame(bytes(3)), frame(b"bac"), frame(bytes(3))]
    assert "common SK9822 are BGR" in bridge.log


def test_a_single_wire_frame_is_one_transfer_at_a_clock_that_fits_the_datasheet(tmp_path):
    with Bridge(tmp_path, strip(chip="sk9818", pixels=300, input_bits=16)) as bridge:
        bridge.send("ddp", ddp(0, bytes.fromhex("1234 5678 9abc") * 300))
        _, speed_hz, data = wait_for(lambda: bridge.transfers()[1:])[0]
    bits = f"{0x5678_1234_9ABC:048b}" * 300 + "10111" * 3 + "0"
    assert data.strip(b"\0").hex() == bits.replace("0", "8").replace("1", "e")
    assert 3_000_000 <= speed_hz <= 3_750_000  # three SPI bits last 800-1000 ns
    assert data[0] == 0 and (len(data) - len(data.rstrip(b"\0"))) * 8 / speed_hz > 200e-6


def test_a_recording_of_ledfx_gives_its_pixels(tmp_path):
    packets = [packet.data for packet in read_capture("ledfx_ddp_1000px.pcap")]
    with Bridge(tmp_path, strip(pixels=1000)) as bridge:
        for frame in range(20):
            bridge.send("ddp", *packets[3 * frame : 3 * frame + 3])
            bridge.wait_for_frame(recorded_values(0, frame, 3000))
        assert len(bridge.frames()) == 21


def test_a_clocked_frame_is_split_to_fit_bufsiz(tmp_path):
    with Bridge(tmp_path, strip(chip="sk9822-ec20", pixels=2000), spi={"BUFSIZ": 4096}) as bridge:
        assert [len(piece) for piece in bridge.frames()[:2]] == [4096, 4 + 8000 + 4 + 125 - 4096]
    sizes = [len(piece) for piece in bridge.frames()]
    assert sizes == sizes[:2] * (len(sizes) // 2)  # a held picture, and black at the stop


def test_a_single_wire_frame_beyond_bufsiz_stops_the_start(tmp_path):
    bridge = Bridge(tmp_path, strip(chip="ws2812b", pixels=900), spi={"BUFSIZ": 4096})
    assert "spidev.bufsiz=65536" in bridge.failure()
    assert bridge.frames() == []


@pytest.mark.parametrize(
    ("device", "words"), [("absent", "does not exist; enable SPI"), ("bridge.toml", "is not an SPI device")]
)
def test_a_device_that_cannot_work(tmp_path, device, words):
    (line,) = Bridge(tmp_path, strip(device=device)).failure().splitlines()
    assert words in line and "bridge.toml" in line and 'output "strip"' in line


def test_no_permission(tmp_path):
    without_privileges = ["setpriv", "--bounding-set=-all", "--inh-caps=-all"] if os.geteuid() == 0 else []
    bridge = Bridge(tmp_path, strip(), prefix=without_privileges)
    (tmp_path / "spidev0.0").chmod(0)
    assert "permission denied; add this user" in bridge.failure()


def test_a_second_instance_names_the_clash_and_leaves_the_show_alone(tmp_path):
    with Bridge(tmp_path, strip()) as first:
        first.send("ddp", ddp(0, b"abc"))
        first.wait_for_frame(b"abc")
        same_port = Bridge(tmp_path / "a", strip(), network={"sacn_port": first.ports["sacn"]})
        assert f"UDP port {first.ports['sacn']} (sACN) is in use" in same_port.failure()
        same_http = Bridge(tmp_path / "b", strip(), http={"listen": f"127.0.0.1:{first.http_port}"})
        assert f"port {first.http_port}" in same_http.failure()
        same_device = Bridge(tmp_path / "c", strip(device=str(tmp_path / "spidev0.0")), spi={"DIR": tmp_path})
        assert "in use by another pixelbridge" in same_device.failure()
        assert first.frames() == [bytes(3), b"abc"]


def test_the_port_of_an_unused_protocol_may_be_taken(tmp_path):
    bridge = Bridge(tmp_path, output(device="spidev0.0", ddp={}))
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as neighbour:
        neighbour.bind(("127.0.0.1", bridge.ports["sacn"]))
        with bridge:
            bridge.send("ddp", ddp(0, b"abc"))
            bridge.wait_for_frame(b"abc")


def test_a_wrong_universe_gives_one_log_line(tmp_path):
    with Bridge(tmp_path, strip()) as bridge:
        bridge.send("artnet", *[artdmx(0, b"abc")] * 100)
        wait_for(lambda: "off by one" in bridge.log)
        bridge.send("artnet", artdmx(0, b"abc"))
        assert "off by one" in bridge.get("/api/status")[1]
    assert bridge.log.count("universe 0") == 1


def test_loss_brings_a_blackout_without_any_packet(tmp_path):
    with Bridge(tmp_path, strip(on_loss="blackout", loss_timeout=0.1)) as bridge:
        bridge.send("sacn", sacn(1, b"abc"))
        wait_for(lambda: bridge.frames() == [bytes(3), b"abc", bytes(3)])


def test_keep_alive_and_dither_refresh_without_packets(tmp_path):
    dithered = strip(name="dim", device="spidev1.0", dither=True, brightness=0.5)
    with Bridge(tmp_path, strip(chip="tm1814", ddp={"offset": 99}), dithered) as bridge:
        bridge.send("ddp", ddp(0, [1, 1, 1]))
        wait_for(lambda: len(bridge.frames()) > 3 and len(bridge.frames("spidev1.0")) > 33)
        assert len(set(bridge.frames())) == 1
        assert sum(frame[0] for frame in bridge.frames("spidev1.0")[1:33]) == 16


def test_ws2801_gets_its_latch_pause(tmp_path):
    with Bridge(tmp_path, strip()) as bridge:
        bridge.send("ddp", *(ddp(0, n.to_bytes(3)) for n in range(1, 2001)))
        bridge.wait_for_frame((2000).to_bytes(3))
    starts = [transfer.at for transfer in bridge.transfers()]
    assert min(later - earlier for earlier, later in itertools.pairwise(starts)) > 500e-6


def test_the_parameter_mode_is_sent_only_on_request_and_taken_back(tmp_path):
    plain = strip(chip="sk6112mini-rg")
    trimmed = plain | {"unverified_parameters": {"pwm_hz": 1180, "trim": 31}, "allow_overcurrent": True}

    def commands():
        return [frame for frame in bridge.frames() if b"\xff\xff" in frame]

    with Bridge(tmp_path, plain) as bridge:
        assert commands() == []
        for count, table in enumerate((trimmed, plain), 1):
            bridge.write_config(table)
            bridge.reload()
            wait_for(lambda count=count: len(commands()) == count)
    assert commands()[0] != commands()[1]


def ask(bridge, protocol, *questions):
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as udp:
        udp.connect(("127.0.0.1", bridge.ports[protocol]))
        for question in questions:
            udp.send(question)
        udp.settimeout(10)
        replies = [udp.recv(2000)]
        udp.settimeout(0.3)
        try:
            while True:
                replies.append(udp.recv(2000))
        except TimeoutError:
            return replies


def test_poll_replies_carry_every_address_and_obey_targets(tmp_path):
    segments = [{"pixels": 1, "artnet": {"universe": universe}} for universe in (32767, 15, 16, 256)]
    with Bridge(tmp_path, output(device="spidev0.0", segment=segments), name="porch") as bridge:
        replies, targeted = ask(bridge, "artnet", artpoll()), ask(bridge, "artnet", artpoll((16, 255)))
    switches = [(reply[18], reply[19], reply[190] & 15, reply[211]) for reply in replies]
    assert switches == [(0, 0, 15, 1), (0, 1, 0, 2), (1, 0, 0, 3), (127, 15, 15, 4)]
    assert {(len(r), r[10:16], r[26:32], r[173:175]) for r in replies} == {
        (239, b"\x7f\0\0\1\x36\x19", b"porch\0", b"\1\x80")
    }
    assert [reply[211] for reply in targeted] == [2]
    assert [reply[108:120] for reply in replies + targeted] == [b"#0001 [%04d]" % n for n in range(1, 6)]


def test_ddp_discovery_as_xlights_parses_it(tmp_path):
    with Bridge(tmp_path, strip(pixels=100)) as bridge:
        status, config, unknown = ask(bridge, "ddp", ddp_query(251), ddp_query(250), ddp_query(7))
    status, config = (json.loads(reply[10:].partition(b"\0")[0]) for reply in (status, config))
    assert all(isinstance(status["status"][key], str) for key in ("man", "mod", "ver"))
    assert [(port["ts"], port["l"]) for port in config["config"]["ports"]] == [("0", "100")]
    assert unknown == bytes.fromhex("45000007000000000000")


@pytest.mark.parametrize(("protocol", "question"), [("artnet", artpoll()), ("ddp", ddp_query(251))])
def test_a_flood_of_questions_gets_few_answers(tmp_path, protocol, question):
    with Bridge(tmp_path, strip()) as bridge:
        assert len(ask(bridge, protocol, *[question] * 150)) < 20
        assert bridge.metrics("packets_dropped_total")[protocol, "rate_limited"] > 130


@pytest.mark.parametrize("protocol", ["sacn", "artnet", "ddp"])
def test_send_plays_the_order_pattern(tmp_path, protocol):
    red, green, blue = b"\xff\0\0", b"\0\xff\0", b"\0\0\xff"
    with Bridge(tmp_path, strip(pixels=600)) as bridge:
        options = f"--protocol {protocol} --port {bridge.ports[protocol]} --universe 1 --pixels 600 --pattern order"
        assert main(["send", "127.0.0.1", *options.split(), "--seconds", "0.1"]) == 0
        bridge.wait_for_frame((red + green * 2 + blue * 3 + bytes(6)) * 75)


def test_discover_lists_the_bridge_and_shows_its_name_as_text(tmp_path, capsys):
    with Bridge(tmp_path, strip(pixels=400), name="a\x1b[2Jb") as bridge:
        ports = ["--artnet-port", bridge.ports["artnet"], "--ddp-port", bridge.ports["ddp"]]
        main(["discover", "127.0.0.1", "--seconds", "1", *map(str, ports)])
    artnet_line, ddp_line = capsys.readouterr().out.splitlines()
    assert "universes 1-3" in artnet_line and "DDP" in ddp_line
    assert all(line.isprintable() and "a\\x1b[2Jb" in line for line in (artnet_line, ddp_line))
