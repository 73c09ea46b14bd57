"""The longest gap between two frames on a device, while the service reloads, saves, imports or takes an upload."""

import argparse
import itertools
import json
import multiprocessing
import os
import tempfile
import time
from pathlib import Path

from bridge.common.reloading import reload_service
from tests.bench import import_show
from tests.bench.load import Sender, latencies, read_log, ws2801_outputs
from tests.consoles import shows
from tests.support.fseq import header
from tests.support.process import Bridge

OUTPUTS, FPS, TOKEN = 4, 40, "bench"
HTTP = {"token": TOKEN, "allow_edit": True}


def configs(bridge, outputs, segments):
    """Two texts that differ in every output, and in nothing that reaches the wire."""
    parts = [{"name": f"prop {number}", "pixels": 10} for number in range(segments)]
    props = [{"name": "props", "device": "spidev9.0", "chip": "ws2801", "ddp": {}, "segment": parts}] * bool(segments)
    for seconds in (1, 2):
        bridge.write_config(*[each | {"fade_seconds": seconds} for each in outputs + props], http=HTTP)
        yield bridge.config.read_text()


def ask(bridge, method, path, body=None, **headers):
    response = bridge.request(method, path, body, TOKEN, **headers)
    assert response.status in (200, 201), response.body
    return response


def rest(bridge, texts):
    return lambda: time.sleep(0.2)


def reload(bridge, texts):
    def once():
        bridge.config.write_text(next(texts))
        assert not reload_service(bridge.config).problems

    return once


def save(bridge, texts):
    return lambda: ask(bridge, "PUT", "/api/config", next(texts), If_Match="*")


def import_models(bridge, texts):
    controllers = [shows.dmx(dict.fromkeys(range(1, 601), 510))]
    show = shows.write_show(bridge.folder / "show", controllers, import_show.models())
    parts = {"networks": (show / shows.NETWORKS).read_text(), "models": (show / shows.MODELS).read_text()}
    parts |= {"controller": "Bridge", "config": ""}
    head = '--cut\r\nContent-Disposition: form-data; name="{}"\r\n\r\n'.format
    form = "".join(f"{head(name)}{text}\r\n" for name, text in parts.items()) + "--cut--\r\n"

    def once():
        answer = ask(bridge, "POST", "/api/config/xlights", form, Content_Type="multipart/form-data; boundary=cut")
        assert json.loads(answer.body)["text"].count("[[output.segment]]") == import_show.MODEL_COUNT

    return once


def upload(bridge, texts):
    channels, frames = 25_000, 2000
    sequence = header(channels, frames) + bytes(channels * frames)
    return lambda: ask(bridge, "PUT", "/api/sequences/show.fseq", sequence)


# What is done over and over, and how many segments a fifth output has.
CASES = {
    "nothing": (rest, 0),
    "reload": (reload, 0),
    "reload, 1,000 more segments": (reload, 1000),
    "save": (save, 0),
    "save, 1,000 more segments": (save, 1000),
    "import of 1,000 models": (import_models, 0),
    "upload of 50 MB": (upload, 0),
}


def repeat(action, stop, rounds):
    os.nice(19)  # a real client does not share the bridge's cores
    while not stop.is_set():
        action()
        rounds.value += 1
        time.sleep(0.1)


def measure(folder, prepare, segments, universes, seconds):
    outputs = ws2801_outputs(universes, universes // OUTPUTS)
    bridge = Bridge(folder, spi={"DATA": None, "FAULTS": None})
    action = prepare(bridge, itertools.cycle(list(configs(bridge, outputs, segments))))
    stop, rounds = multiprocessing.Event(), multiprocessing.Value("i")
    client = multiprocessing.get_context("fork").Process(target=repeat, args=(action, stop, rounds))
    with bridge:
        sender = Sender(("127.0.0.1", bridge.ports["sacn"]), universes)
        sender.play(1, FPS)
        client.start()
        sent = sender.play(seconds, FPS)
        stop.set()
        client.join()
    assert client.exitcode == 0
    written, torn = read_log(folder / "spi.log")
    times = [[written[f][each["device"]] for f in sent if each["device"] in written[f]] for each in outputs]
    gap = max(later - earlier for device in times for earlier, later in itertools.pairwise(device))
    own = max(later - earlier for earlier, later in itertools.pairwise(sent.values()))
    delays = latencies(sent, written, len(outputs))
    missed = len(sent) - len(delays)
    return f"{rounds.value:6}{gap * 1000:13.1f}{own * 1000:14.1f}{delays[-1] * 1000:15.1f}{missed:8}{torn:6}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=15, help="of each run")
    parser.add_argument("--universes", type=int, default=32, help=f"a multiple of {OUTPUTS}")
    parser.add_argument("--only", default="", help="a word of the cases to run")
    args = parser.parse_args()
    print(f"{args.universes} universes on {OUTPUTS} outputs, a frame every {1000 // FPS} ms; times in ms")
    print(f"{'':30} times  longest gap  the sender's  worst latency  missed  torn")
    for title, case in CASES.items():
        if args.only in title:
            with tempfile.TemporaryDirectory() as folder:
                print(f"{title:30}{measure(Path(folder), *case, args.universes, args.seconds)}", flush=True)


if __name__ == "__main__":
    main()
