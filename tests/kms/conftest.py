import tempfile
from pathlib import Path

import pytest

from tests.arm.conftest import service
from tests.kms.guest import build

__all__ = ["built", "service"]


@pytest.fixture(scope="session")
def built():
    with tempfile.TemporaryDirectory(prefix="pixelbridge-kms-") as folder:
        build(Path(folder))
        yield Path(folder)
