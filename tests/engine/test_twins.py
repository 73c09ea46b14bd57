"""A sample of the differential run. `make differential` runs it at length, under ASan and UBSan."""

import pytest

from bridge import native
from tests.support import differential


@pytest.mark.skipif(native.PATH != "native", reason="the native module is not built")
def test_the_native_table_and_its_python_twin_make_the_same_of_every_show():
    counts, different = differential.compare(range(5))
    assert not different and counts["placed"] > counts["inputs"] / 2
