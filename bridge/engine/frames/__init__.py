"""The table that every packet goes through, and in which frames are assembled. It knows no protocol and no chip.

The engine's other folders hold the rules, which see what the table cannot place, and answer by editing its entries.
The Python here is the reference for native/table*.c, and runs where that is not built.
"""

from typing import TYPE_CHECKING

from bridge import native

if TYPE_CHECKING or native.PATH == "python":
    from bridge.engine.frames.feed import Feed, Gate
    from bridge.engine.frames.part import Outlet, Part
    from bridge.engine.frames.stream import Counter, Stream, digest
    from bridge.engine.frames.table import Table
else:
    from bridge.native._native import Counter, Feed, Gate, Outlet, Part, Stream, Table, digest

__all__ = ["Counter", "Feed", "Gate", "Outlet", "Part", "Stream", "Table", "digest"]
