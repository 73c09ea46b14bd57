"""The exported folder, read by Compose and promtool, and its dashboard by Grafana's published types."""

import json
import os
import re
import subprocess

import pytest
import yaml

from tests.interop.lab import Lab
from tests.support.checkout import PROJECT
from tests.support.process import pixelbridge
from tests.support.rig import output

# As JSON, an enum's member is its value, and a panel has its plugin's options.
TYPED = """\
import type { Dashboard, Panel, RowPanel } from "@grafana/schema/dist/esm/index.gen";
import type * as stat from "@grafana/schema/dist/esm/raw/composable/stat/panelcfg/x/StatPanelCfg_types.gen";
import type * as graph
    from "@grafana/schema/dist/esm/raw/composable/timeseries/panelcfg/x/TimeSeriesPanelCfg_types.gen";
type Json<T> = T extends string ? `${T}` : T extends object ? { [K in keyof T]: Json<T[K]> } : T;
"""


def run(*command, cwd):
    done = subprocess.run(command, cwd=cwd, capture_output=True, text=True, timeout=300, check=False)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def targets(folder):
    return yaml.safe_load((folder / "prometheus.yml").read_text())["scrape_configs"][0]["static_configs"][0]["targets"]


def compose(folder, *arguments):
    assert pixelbridge("export", "monitoring", "-o", folder, *arguments).returncode == 0
    run("promtool", "check", "config", "--lint-fatal", "prometheus.yml", cwd=folder)
    services = yaml.safe_load(run("docker-compose", "config", cwd=folder))["services"]
    return services["prometheus"], services["grafana"]


def mounts(service):
    """Each file's place in the container, and outside it. Compose 1 prints text, and later ones a table."""
    rows = [
        each.split(":") if isinstance(each, str) else (each["source"], each["target"]) for each in service["volumes"]
    ]
    return {row[1]: row[0] for row in rows if row[0].startswith("/")}


def published(service):
    return [each.split(":")[0] if isinstance(each, str) else each["host_ip"] for each in service.get("ports", [])]


def test_compose_opens_on_the_dashboard_to_this_machine_alone(tmp_path):
    prometheus, grafana = compose(tmp_path, "--host", "10.77.0.2", "fd00::2", "--host", "roof.example:80")
    assert targets(tmp_path) == ["10.77.0.2:9454", "[fd00::2]:9454", "roof.example:80"]
    assert re.fullmatch(r"prom/prometheus:v\d+\.\d+\.\d+", prometheus["image"])
    assert re.fullmatch(r"grafana/grafana:\d+\.\d+\.\d+", grafana["image"])
    assert published(prometheus) == published(grafana) == ["127.0.0.1"]
    assert len(grafana["environment"]["GF_SECURITY_ADMIN_PASSWORD"]) == 24

    assert all(map(os.path.isfile, mounts(prometheus).values()))
    inside = {place: yaml.safe_load((tmp_path / file).read_text()) for place, file in mounts(grafana).items()}
    home = grafana["environment"]["GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH"]
    (provider,) = inside["/etc/grafana/provisioning/dashboards/pixelbridge.yml"]["providers"]
    (source,) = inside["/etc/grafana/provisioning/datasources/pixelbridge.yml"]["datasources"]
    assert inside[home]["uid"] == "pixelbridge" and home.startswith(provider["options"]["path"] + "/")
    assert source["url"] == "http://prometheus:9090"


@pytest.mark.parametrize("listen", ["127.0.0.1", "0.0.0.0"])
def test_a_bridge_on_this_machine_is_reached_through_its_network(tmp_path, listen):
    prometheus, grafana = compose(tmp_path, "--host", "localhost", "--listen", listen)
    assert prometheus["network_mode"] == grafana["network_mode"] == "host"
    assert "--web.listen-address=127.0.0.1:9090" in prometheus["command"]
    assert grafana["environment"]["GF_SERVER_HTTP_ADDR"] == listen
    assert "url: http://127.0.0.1:9090" in (tmp_path / "grafana/compose-datasource.yml").read_text()


def test_without_a_host_it_takes_the_bridges_that_answer_and_no_other_node(tmp_path):
    lab = Lab(tmp_path)
    with lab.cleanup:
        switch = lab.switch()
        laptop, porch, garage, other = (lab.host(switch, f"10.77.0.{n}/24") for n in (1, 2, 3, 4))
        other.olad("artnet")
        with pytest.raises(AssertionError, match="no bridge answered"):
            laptop.pixelbridge("export", "monitoring", "-o", tmp_path / "watch")
        porch.bridge(output(artnet={"universe": 0}), name='"]: {x}')
        garage.bridge(output(sacn={"universe": 1}))
        laptop.pixelbridge("export", "monitoring", "-o", tmp_path / "watch")
    assert targets(tmp_path / "watch") == ["10.77.0.2:9454", "10.77.0.3:9454"]


def test_the_dashboard_meets_grafanas_schema(tmp_path):
    version = re.search(r"grafana-foundation-sdk==\d+!([\d.]+)", (PROJECT / "pyproject.toml").read_text())[1]
    run("npm", "install", "--prefix=.", "--ignore-scripts", f"@grafana/schema@{version}", "typescript@5", cwd=tmp_path)
    dashboard = json.loads((PROJECT / "deploy/grafana/pixelbridge.json").read_text())
    values = [("Dashboard", dashboard | {"panels": []})]
    for panel in dashboard["panels"]:
        values.append(("RowPanel" if panel["type"] == "row" else "Panel", panel))
        if plugin := {"stat": "stat", "timeseries": "graph"}.get(panel["type"]):
            values.append((f"Partial<{plugin}.Options>", panel["options"]))
        if panel["type"] == "timeseries":
            values.append(("graph.FieldConfig", panel["fieldConfig"]["defaults"]["custom"]))
    lines = [f"const value{n}: Json<{kind}> = {json.dumps(value)};" for n, (kind, value) in enumerate(values)]
    wrong = '// @ts-expect-error: the check can fail\nconst wrong: Json<Partial<stat.Options>> = {colorMode: "x"};'
    (tmp_path / "check.ts").write_text(TYPED + "\n".join([*lines, wrong]))
    run("node_modules/.bin/tsc", "--noEmit", "--strict", "--skipLibCheck", "check.ts", cwd=tmp_path)
