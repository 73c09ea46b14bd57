"""What each board's SPI buses and DPI pins do. The facts are in profiles/boards/."""

from bridge.boards.board import LANE_GPIOS, LANES_OVERLAY, Board, Bus, lane_device
from bridge.boards.catalogue import BOARDS, is_board_file, load_board
from bridge.boards.kernel import (
    DEFAULT_BUFSIZ,
    bufsiz_for,
    bufsiz_remedy,
    detect_board,
    read_bufsiz,
    spi_bus,
    spi_select,
)

__all__ = [
    "BOARDS",
    "DEFAULT_BUFSIZ",
    "LANES_OVERLAY",
    "LANE_GPIOS",
    "Board",
    "Bus",
    "bufsiz_for",
    "bufsiz_remedy",
    "detect_board",
    "is_board_file",
    "lane_device",
    "load_board",
    "read_bufsiz",
    "spi_bus",
    "spi_select",
]
