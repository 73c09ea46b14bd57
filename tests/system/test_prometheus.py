"""A real Prometheus, started on the exported folder, scrapes two running bridges and one that is down."""

import contextlib
import itertools
import json
import math
import re
import subprocess
import threading
import time
import urllib.parse
import urllib.request
from socket import SOCK_STREAM

import pytest

from tests.support.checkout import PROJECT
from tests.support.packets import artnet, sacn
from tests.support.process import Bridge, free_ports, pixelbridge, wait_for

DEPLOY = PROJECT / "deploy"
RULES = DEPLOY / "prometheus/pixelbridge.rules.yml"
DASHBOARD = json.loads((DEPLOY / "grafana/pixelbridge.json").read_text())
QUERIES = [(panel["title"], target) for panel in DASHBOARD["panels"] for target in panel.get("targets", [])]
ODD_NAME = 'tree (1.5 m) "left"\\'
SCHEDULE = [{"from": "17:00", "until": "23:00", "colour": "#ff9329"}]
STAND_IN_CARD = """\
from bridge.outputs import lanes
from tests.card.fake import FakeCard

lanes.Card = lambda mode, connector: FakeCard(mode, connector, paced=True)
"""
_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))

every_query = pytest.mark.parametrize(("title", "target"), QUERIES, ids=[f"{t} {q['refId']}" for t, q in QUERIES])


class Prometheus:
    def __init__(self, address, bridges, dead):
        self.address, self.bridges, self.dead = address, bridges, dead
        self.instances = [f"127.0.0.1:{bridge.http_port}" for bridge in bridges]

    def api(self, path, **parameters):
        url = f"http://{self.address}/api/v1/{path}?{urllib.parse.urlencode(parameters)}"
        with _DIRECT.open(url, timeout=30) as response:
            return json.load(response)["data"]

    def query(self, expression):
        return self.api("query", query=expression)["result"]

    def has(self, expression):
        with contextlib.suppress(OSError):  # still starting
            return self.query(expression)

    def variables(self, **chosen):
        """The options of each dashboard variable, and its text in a query. One that is not chosen is at "All"."""
        options, texts = {}, {"__rate_interval": "1m"}
        for variable in [each for each in DASHBOARD["templating"]["list"] if each["type"] == "query"]:
            name = variable["name"]
            series, label = re.fullmatch(r"label_values\((.+), (\w+)\)", variable["query"]).groups()
            options[name] = self.api(f"label/{label}/values", **{"match[]": interpolate(series, texts)})
            everything = variable.get("allValue") or any_of(options[name])
            texts[name] = any_of([chosen[name]]) if name in chosen else everything
        return options, texts

    def panel(self, target, **chosen):
        """Each series' labels and latest value, asked for in the way that the panel asks."""
        expression = interpolate(target["expr"], self.variables(**chosen)[1])
        if target["instant"]:
            return [(each["metric"], float(each["value"][1])) for each in self.query(expression)]
        now = time.time()
        result = self.api("query_range", query=expression, start=now - 60, end=now, step=5)["result"]
        return [(each["metric"], float(each["values"][-1][1])) for each in result]


def any_of(values):
    """A regular expression, escaped for a PromQL string."""
    return json.dumps("(" + "|".join(re.sub(r"([^\w :\"])", r"\\\1", value) for value in values) + ")")[1:-1]


def interpolate(expression, texts):
    return re.sub(r"\$(\w+)", lambda match: texts[match[1]], expression)


def promtool(*arguments, **options):
    done = subprocess.run(["promtool", *arguments], capture_output=True, text=True, timeout=120, check=False, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


def output(name, **keys):
    return {"name": name, "device": "virtual", "chip": "ws2801", "pixels": 100, "sacn": {"universe": 1}} | keys


@contextlib.contextmanager
def playing(bridges):
    """A show, amid the traffic of a shared network: someone else's universe, and Art-Net timecode."""
    stop = threading.Event()

    def play():
        for frame in itertools.takewhile(lambda _: not stop.wait(0.05), itertools.count()):
            for bridge in bridges:
                bridge.send("sacn", sacn(1, b"\xff" * 300, frame), sacn(99, b"abc", frame))
                bridge.send("artnet", artnet(0x9700, bytes(7)))

    thread = threading.Thread(target=play)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


@pytest.fixture(scope="module")
def prometheus(tmp_path_factory):
    folder = tmp_path_factory.mktemp("prometheus")
    with contextlib.ExitStack() as cleanup:
        (folder / "sitecustomize.py").write_text(STAND_IN_CARD)
        lane = output(ODD_NAME, device="dpi:18", chip="ws2812b")
        porch = {"board": "pi4", "schedule": SCHEDULE, "env": {"PYTHONPATH": f"{folder}:{PROJECT}"}, "fork": False}
        bridges = [
            cleanup.enter_context(Bridge(folder / "porch", output("roof"), lane, **porch)),
            cleanup.enter_context(
                Bridge(folder / "garage", output("door", max_current_ma=1000), http={"token": "secret"})
            ),
        ]
        cleanup.enter_context(playing(bridges))
        address, dead = (f"127.0.0.1:{port}" for port in free_ports(2, SOCK_STREAM))
        server = Prometheus(address, bridges, dead)
        assert pixelbridge("export", "monitoring", "--host", *server.instances, dead, "-o", folder).returncode == 0
        config = folder / "prometheus.yml"
        config.write_text(config.read_text().replace("15s", "1s"))
        flags = ["--config.file=prometheus.yml", "--storage.tsdb.path=data", f"--web.listen-address={address}"]
        process = cleanup.enter_context(subprocess.Popen(["prometheus", *flags], cwd=folder))
        cleanup.callback(process.kill)
        wait_for(lambda: server.has("count(count_over_time(pixelbridge_build_info[1m]) >= 5) == 2"), seconds=90)
        yield server


def test_the_config_and_the_rules_are_valid():
    assert "SUCCESS" in promtool("check", "config", "--lint-fatal", DEPLOY / "prometheus/prometheus.yml")


def test_every_alert_has_a_case_and_the_cases_pass():
    cases = RULES.with_suffix(".test.yml")
    assert set(re.findall(r"alert: (\w+)", RULES.read_text())) == set(
        re.findall(r"alertname: (\w+)", cases.read_text())
    )
    assert "SUCCESS" in promtool("test", "rules", cases)


def test_promtool_has_no_complaint_about_the_metrics_before_or_during_a_show(prometheus, tmp_path):
    with Bridge(tmp_path, output("new\nline", universe_size=3), output(ODD_NAME)) as fresh:
        for bridge in (fresh, prometheus.bridges[0]):
            status, text = bridge.get("/metrics")
            assert status == 200
            assert promtool("check", "metrics", input=text) == ""


def test_the_variables_offer_every_bridge_and_the_outputs_of_the_chosen_one(prometheus):
    everything, _ = prometheus.variables()
    instances = sorted([*prometheus.instances, prometheus.dead])
    assert everything == {"job": ["pixelbridge"], "instance": instances, "output": ["door", "roof", ODD_NAME]}
    assert prometheus.variables(instance=prometheus.instances[1])[0]["output"] == ["door"]


@every_query
def test_a_panel_has_data_for_the_fleet(prometheus, title, target):
    result = prometheus.panel(target)
    assert result
    assert title == "Board temperature" or all(math.isfinite(value) for _, value in result)
    legend = re.findall(r"{{(\w+)}}", target.get("legendFormat", ""))
    assert len({tuple(labels.get(name, "") for name in legend) for labels, _ in result}) == len(result)


@every_query
def test_a_panel_has_data_for_one_output_of_one_bridge_and_no_other(prometheus, title, target):
    chosen = {"job": "pixelbridge", "instance": prometheus.instances[0], "output": ODD_NAME}
    result = prometheus.panel(target, **chosen)
    assert result
    assert all(labels.get(name, value) == value for labels, _ in result for name, value in chosen.items())
    assert not prometheus.panel(target, instance="nobody")


def test_the_panels_tell_what_is_going_on(prometheus):
    def values(title, label=None):
        result = prometheus.panel(next(target for name, target in QUERIES if name == title))
        return {labels.get(label): value for labels, value in result if value}

    assert [values(title) for title in ("Bridges up", "Bridges down", "Outputs live")] == [{None: n} for n in (2, 1, 3)]
    assert set(values("Drops by reason", "reason")) == {"unpatched", "unsupported"}
    assert set(values("Dimmed by the current limit", "output")) == {"door"}
    assert values("Current", "output")["door"] == pytest.approx(1, abs=0.03)
    assert values("Sources", "protocol") == {"sacn": 1}
    assert values("Lanes", "instance") == {prometheus.instances[0]: 1}
    assert set(values("Wire check", "output")) == {ODD_NAME}
    assert values("Master", "instance") == dict.fromkeys(prometheus.instances, 1)
    assert 0 < values("Schedule's next change", "instance")[prometheus.instances[0]] <= 19 * 3600


def test_only_the_dead_bridge_and_the_limiter_start_an_alert(prometheus):
    (group,) = prometheus.api("rules")["groups"]
    assert {rule["health"] for rule in group["rules"]} == {"ok"}
    alerts = {(each["labels"]["alertname"], each["labels"]["instance"]) for each in prometheus.api("alerts")["alerts"]}
    expected = {("PixelbridgeDown", prometheus.dead), ("PixelbridgeLimiterActive", prometheus.instances[1])}
    of_this_computer = ("PixelbridgeBoardHot", "PixelbridgeClockNotSynchronised")
    assert {alert for alert in alerts if alert[0] not in of_this_computer} == expected


def test_every_rule_finds_its_series_on_a_real_bridge(prometheus):
    (group,) = prometheus.api("rules")["groups"]
    for rule in group["rules"]:
        for name in re.findall(r"pixelbridge_\w+", rule["query"]):
            assert prometheus.query(name), f"{rule['name']}: {name}"


def test_the_panels_tell_of_a_bridge_that_is_switched_off(prometheus):
    def count(title):
        return prometheus.panel(next(target for name, target in QUERIES if name == title))[0][1]

    assert (count("Off by hand"), count("Dimmed")) == (0, 0)
    garage = prometheus.bridges[1].config
    for word, counts in (("off", (1, 0)), ("on", (0, 0)), ("0.4", (0, 1)), ("1", (0, 0))):
        assert pixelbridge("master", word, "-c", garage).returncode == 0
        wait_for(lambda counts=counts: (count("Off by hand"), count("Dimmed")) == counts)
