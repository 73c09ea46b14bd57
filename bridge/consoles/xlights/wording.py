"""What a remedy calls each of the import's options: the command line has flags, and the page has controls."""

from typing import NamedTuple


class Wording(NamedTuple):
    controller: str
    board: str
    chip: str
    ports: str
    chain: str
    lanes: str


FLAGS = Wording("--controller NAME", "--board", "--chip", "--ports", "--chain", "--dpi")
CONTROLS = Wording("its name", "the config's board key", '"Chip"', '"Ports"', '"Chain"', '"Lanes"')
