"""Someone who installed a wheel has no checkout, so nothing that they read may point into one."""

import ast
import re

from tests.support.checkout import PROJECT

POINTER = re.compile(
    r"(?<![\w/.$-])(?:docs|deploy|tests|profiles)/[\w.*-]+|\b[\w-]+\.md\b|\bmake (?:demo|test|bench)\b"
)


def pointers(path):
    text = path.read_text()
    if path.suffix == ".py":
        nodes = list(ast.walk(ast.parse(text)))
        docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
        constants = (node.value for node in nodes if isinstance(node, ast.Constant) and node not in docstrings)
        text = "\n".join(value for value in constants if isinstance(value, str))
    elif path.suffix in (".sh", ".js") or "profiles" in path.parts:
        text = re.sub(r"(?m)^\s*(#|//|/?\*).*", "", text)  # comments are for those who read the source
    return [f"{path.relative_to(PROJECT)}: {found}" for found in POINTER.findall(text)]


def test_no_message_points_into_the_checkout():
    patterns = ["bridge/**/*.py", "bridge/**/*.js", "bridge/**/*.html", "profiles/**/*.toml", "deploy/*.*"]
    patterns += ["deploy/compose/*", "deploy/grafana/*.json", "deploy/prometheus/*.yml"]
    paths = [path for pattern in patterns for path in PROJECT.glob(pattern) if path.is_file()]
    assert len(paths) > 100 and POINTER.search("see docs/boards.md")
    assert [found for path in paths for found in pointers(path)] == []
