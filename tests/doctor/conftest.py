import pytest

from tests.doctor.machines import MadeUp


@pytest.fixture
def made_up(tmp_path):
    return lambda board: MadeUp(tmp_path / board, board)


@pytest.fixture
def pi4(made_up):
    return made_up("pi4").spidev()
