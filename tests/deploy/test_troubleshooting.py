"""The messages that the troubleshooting page quotes are ones that the program has."""

import ast
import re
from pathlib import Path

PROJECT = Path(__file__).parents[2]


def test_every_quoted_message_is_in_the_source():
    trees = (ast.parse(path.read_text()) for path in (PROJECT / "bridge").rglob("*.py"))
    constants = (node.value for tree in trees for node in ast.walk(tree) if isinstance(node, ast.Constant))
    texts = "\n".join(value for value in constants if isinstance(value, str))
    quotes = re.findall(r"^\| `([^`-][^`]*)` \|", (PROJECT / "docs/troubleshooting.md").read_text(), re.MULTILINE)
    assert len(quotes) > 20
    assert [part for quote in quotes for part in quote.split("…") if part.strip() not in texts] == []
