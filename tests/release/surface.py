"""Describes what users rely on. It runs on every release, so it imports only what they all have."""

import contextlib
import io
import itertools
import json
import re
import tempfile
import urllib.error
import urllib.request
import zlib
from pathlib import Path

from bridge.chips.catalogue import chip_names
from bridge.cli import main
from bridge.config.load import load_config
from tests.support import packets
from tests.support.process import Bridge, wait_for
from tests.support.rig import Rig, output

FILES = Path(__file__).with_name("files")
PLANNED = ("name", "device", "chip", "leds", "order", "gain", "segments", "max_current_ma")
WIRED = ("wiring", "actual_hz", "patterns", "max_fps")
BOARDS = "generic pi0 pi1 pi2 pi3 pi4 pi5 rockchip allwinner beaglebone beaglebone-am6"
REQUESTS = [
    ("GET", "/", None, None),
    ("HEAD", "/", None, None),
    ("GET", "/healthz", None, None),
    ("GET", "/metrics", None, None),
    ("GET", "/nowhere", None, None),
    ("GET", "/api/takeover", "secret", None),
    ("POST", "/api/takeover", None, {"pattern": "red"}),
    ("POST", "/api/takeover", "secret", {"pattern": "plaid"}),
    ("POST", "/api/takeover", "secret", {"pattern": "red", "output": "none"}),
    ("POST", "/api/release", "secret", None),
    ("POST", "/api/release", "secret", {"output": "strip"}),
    *[("POST", "/api/takeover", "secret", {"pattern": p}) for p in ("red", "green", "blue", "white", "blackout")],
    ("POST", "/api/takeover", "secret", {"pattern": "chase", "output": "strip", "seconds": 60}),
]


def outcome(*arguments):
    """A command's exit status, and what it prints."""
    out = io.TextIOWrapper(io.BytesIO(), "utf-8", write_through=True)
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(io.StringIO()):
        try:
            status = main(list(map(str, arguments)))
        except SystemExit as stop:
            status = stop.code
    return status, out.buffer.getvalue().decode()


def said(*arguments):
    return outcome(*arguments)[1]


def fields(value, path=""):
    """Each field of some JSON, with its type."""
    if isinstance(value, dict):
        return {field for key, item in value.items() for field in fields(item, f"{path}.{key}")}
    if isinstance(value, list):
        return {field for item in value for field in fields(item, f"{path}[]")}
    return set() if value is None else {f"{path} {'number' if type(value) in (int, float) else type(value).__name__}"}


def flags():
    commands = re.findall(r"^    (\w+) ", said("--help"), re.MULTILINE)
    found = set(commands)
    for name in commands:
        # The flags of `export` are now those of its first format.
        text = said(name, "--help") + (said(name, "qlcplus", "--help") if name == "export" else "")
        options = " ".join(re.findall(r"^  (-.*?)(?:  |$)", text, re.MULTILINE))
        found |= {f"{name} {flag}" for flag in re.findall(r"(?<!\w)--?[a-z][\w-]*", options)}
    return found


def command_json():
    checks = [json.loads(said("check", path, "--json")) for path in [*sorted(FILES.glob("*.toml")), FILES / "none"]]
    with tempfile.TemporaryDirectory() as root:
        Path(root, "dev").mkdir()
        doctor = json.loads(said("doctor", FILES / "one-strip.toml", "--json", "--root", root))
    return fields(checks, "check") | fields(doctor, "doctor")


def chips_on_boards():
    """Which chips load on each board's first bus."""
    found = set()
    with tempfile.TemporaryDirectory() as folder:
        for board in BOARDS.split():
            for chip in chip_names():
                strip = f'name = "a", device = "/dev/spidev0.0", chip = "{chip}", pixels = 10, ddp = {{}}'
                (path := Path(folder, "a.toml")).write_text(f'board = "{board}"\noutput = [{{ {strip} }}]')
                with contextlib.suppress(Exception):  # the refusal's class has moved between releases
                    found.add(f"{load_config(path).outputs[0].profile.name} on {board}")
    return found


def board_files():
    """What users' own board files make of a config: its pins, clocks and bit patterns."""
    found = set()
    for path in FILES.glob("on-*.toml"):
        for plan in json.loads(said("check", path, "--json"))["outputs"]:
            found |= {f"{path.name} {plan['name']} {key} {json.dumps(plan[key])}" for key in WIRED}
    return found


def stored(path):
    """A config's plan, and a checksum of each output's codes when every channel has a level of its own."""
    plans = [{key: plan[key] for key in PLANNED} for plan in json.loads(said("check", path, "--json"))["outputs"]]
    config, pictures = load_config(path), {}
    for protocol in sorted(config.protocols):
        rig = Rig(config=config)
        for number in range(1, 32):
            levels = bytes((number * 37 + channel * 7) % 251 + 4 for channel in range(512))
            if protocol == "ddp":
                rig.send(protocol, packets.ddp((number - 1) * 512, levels, push=number == 31), sender="192.168.1.20")
            else:
                packet = packets.sacn(number, levels) if protocol == "sacn" else packets.artdmx(number - 1, levels)
                rig.send(protocol, packet, sender="192.168.1.20")
        rig.wait(0.5)
        for name in (each.name for each in config.outputs if protocol in each.protocols):
            pictures[f"{name} by {protocol}"] = zlib.crc32(repr(rig.shown[name][-1]).encode())
    return {"outputs": plans, "pictures": pictures}


def service():
    """The routes' answers, the JSON's fields and the metrics of a running bridge."""
    addresses = {"sacn": {"universe": 1}, "artnet": {"universe": 0}, "ddp": {"offset": 0}}
    strip = output(device="spidev0.0", pixels=10, max_current_ma=100, **addresses)
    with tempfile.TemporaryDirectory() as folder, Bridge(folder, strip, http={"token": "secret"}) as bridge:
        sequences = itertools.cycle(range(1, 256))

        def status_once(condition):
            number = next(sequences)
            bridge.send("sacn", *(packets.sacn(universe, bytes(30), sequence=number) for universe in (1, 9)))
            reply = json.loads(bridge.get("/api/status")[1])
            return reply["messages"] and condition(reply["outputs"][0]) and fields(reply, "status")

        found = wait_for(lambda: status_once(lambda strip: strip["showing"]))
        found |= {answer for request in REQUESTS for answer in ask(bridge, *request)}
        found |= wait_for(lambda: status_once(lambda strip: strip["takeover"]))
        ports = ["--artnet-port", bridge.ports["artnet"], "--ddp-port", bridge.ports["ddp"]]
        found |= fields(json.loads(said("discover", "127.0.0.1", *ports, "--seconds", 0.3, "--json")), "discover")
        return found | metric_names(bridge)


def metric_names(bridge):
    """Each with its type and its labels."""
    found, metrics = set(), bridge.get("/metrics")[1]
    for name, labels in re.findall(r"^(\w+)(\{.*\})? ", metrics, re.MULTILINE):
        found |= {f"metric {name}", *(f"metric {name} label {label}" for label in re.findall(r'(\w+)="', labels))}
    return found | {f"metric {kind}" for kind in re.findall(r"^# TYPE (.*)", metrics, re.MULTILINE)}


def ask(bridge, method, route, token, body):
    headers = {"Authorization": f"Bearer {token}"} if token else {}
    data = json.dumps(body).encode() if body else None
    request = urllib.request.Request(f"http://127.0.0.1:{bridge.http_port}{route}", data, headers, method=method)
    try:
        response = urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request, timeout=10)
    except urllib.error.HTTPError as refusal:
        response = refusal
    with response:
        kind = response.headers.get_content_type()
        title = f"{method} {route} {token} {body}: {response.status} {kind}"
        return {title} | (fields(json.load(response), f"{title} ") if kind == "application/json" else set())
