"""The files that run and watch a bridge: systemd's, Prometheus's and Grafana's."""

from pathlib import Path

LANES_DROP_IN = "pixelbridge.service.d/lanes.conf"  # beside the unit


def shipped(name: str) -> str:
    """A file's text. A wheel has them in this package, and a checkout at its top."""
    packaged = Path(__file__).with_name("files")
    folder = packaged if packaged.is_dir() else Path(__file__).parents[2] / "deploy"
    return (folder / name).read_text(encoding="utf-8")
