"""The old name of fixtures.py."""

from bridge.consoles.qlcplus.fixtures import Patch, make_patch

__all__ = ["Patch", "make_patch"]
