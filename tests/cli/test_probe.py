"""The real command and real py-spidev, on a stand-in device with a simulated chain."""

import fcntl
import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests.chips.chain import answer, on_miso
from tests.support.process import fakespi_library

# The command as `python -m bridge` runs it, but reading sysfs and the device tree under a made-up root.
UNDER_ROOT = """
import pathlib, sys
from bridge.cli import main
from bridge import boards
boards.read_bufsiz.__defaults__ = boards.detect_board.__defaults__ = (pathlib.Path.cwd(),)
sys.exit(main())
"""


@pytest.fixture(scope="module")
def miso_library(tmp_path_factory):
    library, source = tmp_path_factory.mktemp("miso") / "miso.so", Path(__file__).with_name("miso.c")
    subprocess.run(["cc", "-Wall", "-shared", "-fPIC", "-o", library, source, "-ldl"], check=True)
    return library


class Bench:
    def __init__(self, folder, miso_library):
        self.folder, self.device, self.miso = folder, folder / "spidev0.0", folder / "miso"
        self.device.touch()
        self.env = os.environ | {
            "LD_PRELOAD": f"{miso_library} {fakespi_library()}",
            "FAKESPI_DIR": str(folder),
            "FAKESPI_LOG": str(folder / "spi.log"),
            "FAKESPI_DATA": "1",
            "FAKESPI_FAULTS": "1",
            "MISO_FILE": str(self.miso),
            "OPENBLAS_NUM_THREADS": "1",  # UNDER_ROOT imports numpy before the command can say so
        }

    def set_bufsiz(self, size):
        parameters = self.folder / "sys/module/spidev/parameters"
        parameters.mkdir(parents=True)
        (parameters / "bufsiz").write_text(f"{size}\n")
        self.env["FAKESPI_BUFSIZ"] = str(size)

    def probe(self, *options, device=None):
        command = [sys.executable, "-c", UNDER_ROOT, "probe", device or self.device, *options]
        result = subprocess.run(command, env=self.env, cwd=self.folder, capture_output=True, text=True, timeout=60)
        assert "Traceback" not in result.stderr
        assert "unproven on hardware" in result.stdout + result.stderr
        return result

    def probe_chain(self, classes_ma, *options):
        """A first run shows what the command sends, so that the chain can answer just that."""
        self.probe(*options)
        ((_, speed_hz),) = self.take_transfers()
        self.miso.write_bytes(on_miso(self.device.read_bytes(), speed_hz, answer(classes_ma)))
        return self.probe(*options)

    def take_transfers(self):
        log = self.folder / "spi.log"
        rows = [line.split() for line in log.read_text().splitlines()]
        log.write_text("")
        return [(int(row[2]), int(row[3])) for row in rows]


@pytest.fixture
def bench(tmp_path, miso_library):
    return Bench(tmp_path, miso_library)


def test_a_chain_is_counted_in_one_transfer(bench):
    result = bench.probe_chain([12] * 59 + [5])
    assert result.returncode == 0
    assert result.stdout.splitlines() == [
        f"60 LEDs on {bench.device}",
        "  5 mA class: LED 60",
        "  12 mA class: LEDs 1-59",
    ]
    assert "warning" not in result.stderr
    assert bench.take_transfers() == [(4096, 1_000_000)]


def test_json(bench):
    report = json.loads(bench.probe_chain([5, 12], "--json", "--chip", "SK6112MINI-RG").stdout)
    assert (report["leds"], report["complete"], report["classes_ma"]) == (2, True, [5, 12])


def test_a_chain_longer_than_bufsiz_can_hear(bench):
    # 4096 bytes last 32,768 us, of which the reset and the request take some 350.
    result = bench.probe_chain([12] * 1000)
    assert result.stdout.startswith("at least 405 LEDs")
    assert "may be longer than one transfer of 4096 bytes can hear; add spidev.bufsiz=65536" in result.stderr


def test_a_raised_bufsiz_is_used_beyond_py_spidevs_4096_bytes(bench):
    bench.set_bufsiz(65536)
    assert bench.probe_chain([12] * 1000).stdout.startswith("1,000 LEDs")
    assert bench.take_transfers() == [(65408, 1_000_000)]


def test_the_boards_own_limit_is_kept(bench):
    bench.set_bufsiz(65536)
    (bench.folder / "dma.toml").write_text(
        'format = 1\nextends = "beaglebone-am6"\n[controller]\ndma = true\nmax_transfer_bytes = 4095\n'
    )
    result = bench.probe_chain([5] * 1000, "--board", "dma.toml")
    assert bench.take_transfers() == [(3968, 1_000_000)]
    assert result.stdout.startswith("at least")
    assert "probe it in shorter pieces" in result.stderr


def test_an_odd_bufsiz_leaves_room_for_the_kernels_rounding(bench):
    bench.set_bufsiz(10_000)
    bench.probe()
    assert bench.take_transfers() == [(9984, 1_000_000)]


def error_of(result):
    assert (result.returncode, result.stdout) == (1, "")
    return result.stderr.splitlines()[-1]


def test_no_answer(bench):
    result = bench.probe()
    assert error_of(result).startswith("error: no answer: MISO stayed low")


def test_miso_joined_to_mosi(bench):
    assert "heard only the request itself" in error_of(bench.probe_chain([]))


@pytest.mark.parametrize(
    ("line", "message"),
    [(b"\xff" * 4096, "stuck high"), (b"\x24" * 4096, "noisy"), (b"\0", "only part of the transfer")],
    ids=["stuck", "noisy", "short"],
)
def test_a_bad_line(bench, line, message):
    bench.miso.write_bytes(line)
    assert message in error_of(bench.probe())


@pytest.mark.parametrize(
    ("device", "message"),
    [
        ("spidev9.9", "spidev9.9 does not exist; enable SPI"),
        ("spi.log", "is not an SPI device; name one like /dev/spidev0.0"),
        ("virtual", "a virtual strip cannot answer"),
        ("a\x1b[2Jb", "is not a path"),
    ],
)
def test_a_wrong_device(bench, device, message):
    assert message in error_of(bench.probe(device=device))


def test_a_device_that_the_service_holds_is_left_alone(bench):
    with bench.device.open() as held:
        fcntl.flock(held, fcntl.LOCK_EX)
        assert "in use by another pixelbridge; stop that one first" in error_of(bench.probe())
    assert bench.take_transfers() == []


def test_a_bufsiz_lower_than_sysfs_told(bench):
    bench.env["FAKESPI_BUFSIZ"] = "1024"
    assert "cannot take 4096 bytes in one transfer; add spidev.bufsiz=" in error_of(bench.probe())


def test_a_chip_that_cannot_answer_is_sent_nothing(bench):
    assert "use --chip sk6112mini-rg" in error_of(bench.probe("--chip", "ws2812b"))
    assert bench.take_transfers() == []
