"""One guest serves all the tests. docs/development.md describes the options."""

import contextlib
import tempfile
from pathlib import Path

import pytest

from tests.arm.guest import Guest
from tests.arm.image import MODELS
from tests.arm.service import Service
from tests.arm.software import ready_built, ready_to_install

INSTALL_SECONDS = 4 * 3600


def pytest_addoption(parser):
    parser.addoption("--guest", choices=MODELS, default="arm64", help="armhf implies --install")
    parser.addoption("--install", action="store_true", help="run deploy/install.sh in the guest")


def installs(config):
    return config.getoption("install") or config.getoption("guest") != "arm64"


def pytest_collection_modifyitems(config, items):
    """The installer's tests come first, while the guest is as it left it."""
    installer = [item for item in items if item.path.name == "test_install.py"]
    items[:] = installer * installs(config) + [item for item in items if item not in installer]


@pytest.fixture(scope="session")
def guest(pytestconfig):
    model = MODELS[pytestconfig.getoption("guest")]
    with tempfile.TemporaryDirectory(prefix="pixelbridge-arm-") as folder:
        (ready_to_install if installs(pytestconfig) else ready_built)(Path(folder), model).pack()
        with contextlib.closing(Guest(Path(folder), model)) as guest:
            guest.boot()
            if installs(pytestconfig):
                # Unoptimised, the emulated compiler takes a fraction of the time.
                guest.run(
                    "CFLAGS=-O0 /src/deploy/install.sh >/root/install.log 2>&1 || ! cat /root/install.log",
                    seconds=INSTALL_SECONDS,
                )
            guest.start_tracing()
            yield guest


@pytest.fixture
def service(guest):
    service = Service(guest)
    yield service
    print(service.log())  # pytest shows it if the test failed
