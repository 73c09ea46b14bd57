"""The dashboard's file. tests/system/test_prometheus.py runs its queries."""

import json
import runpy
from pathlib import Path

FOLDER = Path(__file__).parents[2] / "deploy/grafana"
BUILT = (FOLDER / "pixelbridge.json").read_text()


def test_the_built_dashboard_is_current():
    build = runpy.run_path(str(FOLDER / "build_dashboard.py"))["build"]
    assert build() == BUILT, "run: .venv/bin/python deploy/grafana/build_dashboard.py"


def test_the_panels_fill_the_grid_without_gap_or_overlap():
    places = [panel["gridPos"] for panel in json.loads(BUILT)["panels"]]
    cells = [(p["y"] + down, p["x"] + across) for p in places for down in range(p["h"]) for across in range(p["w"])]
    assert sorted(cells) == [divmod(cell, 24) for cell in range(len(cells))]
