"""Rules 1 and 5 hold everywhere because each has one home."""

import re
from pathlib import Path

import pytest

import bridge

PACKAGE = Path(bridge.__file__).parent


@pytest.mark.parametrize(
    ("calls", "home"),
    [
        (r"\bos\.(fsync|fdatasync|replace|rename)\(|\.rename\(|\.write_(text|bytes)\(", "common/files.py"),
        (r"\bThread\(|ThreadPoolExecutor|to_thread\(|run_in_executor\(", "common/threads.py"),
    ],
)
def test_only_one_module_makes_these_calls(calls, home):
    callers = [path for path in PACKAGE.rglob("*.py") if re.search(calls, path.read_text())]
    assert [str(path.relative_to(PACKAGE)) for path in callers] == [home]
