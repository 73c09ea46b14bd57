"""Describes what users rely on. Run as a script from the root of a release, it prints the record of that release."""

import contextlib
import io
import itertools
import json
import re
import sys
import tempfile
import urllib.error
import urllib.request
import zlib
from pathlib import Path

sys.path.insert(0, "")

from bridge.chips.catalogue import chip_names
from bridge.cli import main
from bridge.common.errors import UserError
from bridge.config.load import load_config
from tests.support import packets
from tests.support.process import Bridge, wait_for
from tests.support.rig import Rig, output

FILES = Path(__file__).with_name("files")
PLANNED = ("name", "device", "chip", "leds", "order", "gain", "segments", "max_current_ma")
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


def said(*arguments):
    out = io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(io.StringIO()), contextlib.suppress(SystemExit):
        main(list(map(str, arguments)))
    return out.getvalue()


def fields(value, path=""):
    """Each field of some JSON, with its type."""
    if isinstance(value, dict):
        return {field for key, item in value.items() for field in fields(item, f"{path}.{key}")}
    if isinstance(value, list):
        return {field for item in value for field in fields(item, f"{path}[]")}
    return set() if value is None else {f"{path} {'number' if type(value) in (int, float) else type(value).__name__}"}


def flags():
    commands = re.findall(r"^    (\w+) ", said("--help"), re.MULTILINE)
    options = {
        name: " ".join(re.findall(r"^  (-.*?)(?:  |$)", said(name, "--help"), re.MULTILINE)) for name in commands
    }
    return {
        *commands,
        *(f"{name} {flag}" for name in commands for flag in re.findall(r"(?<!\w)--?[a-z][\w-]*", options[name])),
    }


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
                with contextlib.suppress(UserError):
                    found.add(f"{load_config(path).outputs[0].profile.name} on {board}")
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
        metrics = bridge.get("/metrics")[1]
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


def _wrapped(items):
    rows = (json.dumps(items[first : first + 4])[1:-1] for first in range(0, len(items), 4))
    return "[\n " + ",\n ".join(rows) + "\n]"


PARTS = {"flags": flags, "command_json": command_json, "chips_on_boards": chips_on_boards, "service": service}

if __name__ == "__main__":
    parts = {name: sorted(describe()) for name, describe in PARTS.items()}
    files = {path.name: stored(path) for path in sorted(FILES.glob("*.toml"))}
    lines = [f'"{name}": {_wrapped(part)}' for name, part in parts.items()]
    rows = ",\n".join(f' "{name}": {json.dumps(facts)}' for name, facts in files.items())
    print("{\n" + ",\n".join([*lines, f'"files": {{\n{rows}\n}}']) + "\n}")
