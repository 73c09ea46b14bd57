"""A wheel and an install from git both run outside the checkout, with their data files."""

import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_installed_copy_is_complete(tmp_path, source):
    def run(*command):
        return subprocess.run(command, cwd=tmp_path, check=True, stdout=subprocess.PIPE, text=True).stdout

    run(sys.executable, "-m", "venv", "venv")
    pip, pixelbridge = tmp_path / "venv/bin/pip", tmp_path / "venv/bin/pixelbridge"
    if source == "wheel":
        run(pip, "wheel", "--no-deps", ROOT)
    run(pip, "install", next(tmp_path.glob("*.whl")) if source == "wheel" else f"git+file://{ROOT}")
    assert "sk9822-ec20" in run(pixelbridge, "demo", "--seconds", "1")
    (package,) = tmp_path.glob("venv/lib/*/site-packages/bridge")
    tracked = run("git", "-C", ROOT, "ls-tree", "-r", "--name-only", "HEAD", "bridge", "profiles").split()
    assert [name for name in tracked if not (package / name.removeprefix("bridge/")).exists()] == []
