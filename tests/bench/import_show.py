"""Times `pixelbridge import xlights` on a show of 1,000 models, from the start of the process to its end."""

import statistics
import subprocess
import sys
import tempfile
import time
import tomllib
from pathlib import Path

from tests.consoles.shows import MODELS, dmx, model, tag, write_show

MODEL_COUNT = 1000
PORTS = 48
RUNS = 7

# 100 nodes in a sparse grid of 60 x 50 cells, as props from vendors come.
GRID = ";".join("," * 20 + str(2 * row + 1) + "," * 19 + str(2 * row + 2) + "," * 20 for row in range(50))
SHAPES = [
    {"DisplayAs": "Custom", "parm1": 60, "parm2": 50, "CustomModel": GRID},
    {"DisplayAs": "Single Line", "parm1": 1, "parm2": 100},
    {"DisplayAs": "Arches", "parm1": 4, "parm2": 25},
    {"DisplayAs": "Tree 360", "parm1": 1, "parm2": 100, "parm3": 10},
    {"DisplayAs": "Poly Line", "NumPoints": 3, "Seg1": 40, "Seg2": 60},
]
PARTS = "".join(tag("subModel", name=f"Part {n}", type="ranges", line0=f"{n + 1}-{n + 10}") for n in range(10))


def models():
    """One chain of start channels, listed last to first."""
    for number in reversed(range(MODEL_COUNT)):
        start = f">Prop {number - 1}:1" if number else "!Bridge:1"
        port = number * PORTS // MODEL_COUNT + 1
        connection = {"colorOrder": "GRB", "brightness": 40, "reverse": number % 2}
        yield model(f"Prop {number}", start, port=port, connection=connection, inside=PARTS, **SHAPES[number % 5])


def main():
    with tempfile.TemporaryDirectory() as folder:
        show = write_show(Path(folder), [dmx(dict.fromkeys(range(1, 601), 510))], models())
        command = [sys.executable, "-m", "bridge", "import", "xlights", str(show)]
        seconds = []
        for _ in range(RUNS):
            began = time.perf_counter()
            config = subprocess.run(command, capture_output=True, check=True).stdout
            seconds.append(time.perf_counter() - began)
        megabytes = (show / MODELS).stat().st_size / 1e6
    outputs = tomllib.loads(config.decode())["output"]
    segments = sum(len(output["segment"]) for output in outputs)
    if segments != MODEL_COUNT:
        sys.exit(f"{segments} of {MODEL_COUNT} models were imported")
    print(
        f"{segments:,} models ({megabytes:.1f} MB) on {len(outputs)} ports: "
        f"median {statistics.median(seconds):.2f} s, slowest {max(seconds):.2f} s of {RUNS} runs"
    )


if __name__ == "__main__":
    main()
