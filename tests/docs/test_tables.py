import pytest

from tests.docs.tables import DOCS, current, tables


@pytest.mark.parametrize("page", tables())
def test_the_generated_tables_are_current(page):
    assert (DOCS / page).read_text("utf-8") == current(page), "run `python -m tests.docs.tables`"
