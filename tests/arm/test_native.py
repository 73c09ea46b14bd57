"""The extension, compiled for the guest."""

import re

from tests.arm.software import VENV


def test_it_does_what_python_does(guest):
    # From a folder without the checkout's own `bridge`, so that the installed one is imported.
    said = guest.output(
        "systemctl stop pixelbridge; mkdir -p /root/alone; cd /root/alone; ln -sf /src/tests .\n"
        f"{VENV}/bin/python -m tests.bench.differential --inputs 3000 --seed 1"
    )
    print(said)
    inputs, placed = re.search(r"(\d+) inputs, (\d+) of them placed by the table alone, no mismatch", said).groups()
    assert int(inputs) >= 3000 and int(placed) > 0
