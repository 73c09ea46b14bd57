import re
from pathlib import Path

import pytest

from bridge.config import schema
from bridge.config.load import load_config
from bridge.protocols import Drop

ROOT = Path(__file__).parent.parent
PAGES = {path: path.read_text() for path in [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]}
TABLES = (
    "PlaybackKeys",
    "FileKeys",
    "NetworkKeys",
    "HttpKeys",
    "OutputKeys",
    "SacnKeys",
    "ArtnetKeys",
    "DdpKeys",
    "ParameterKeys",
    "DpiKeys",
    "ControlKeys",
    "ScheduleKeys",
)


def examples(text):
    return re.findall(r"^```toml\n(.*?)^```", text, re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize("page", [page for page, text in PAGES.items() if examples(text)], ids=lambda page: page.name)
def test_every_example_is_a_valid_config(page, tmp_path):
    configs = []
    for example in examples(PAGES[page]):
        if profile := re.match(r"# ([\w-]+\.toml)", example):
            (tmp_path / profile[1]).write_text(example)
        else:
            configs.append(example)
    for example in configs:
        (tmp_path / "example.toml").write_text(example)
        assert load_config(tmp_path / "example.toml").outputs


@pytest.mark.parametrize(
    "key", sorted({key for name in TABLES for key in getattr(schema, name).__struct_encode_fields__})
)
def test_every_key_is_explained_and_has_an_example(key):
    reference = PAGES[ROOT / "docs/configuration.md"] + PAGES[ROOT / "docs/colour.md"]
    assert re.search(rf"`\[*(output\.)?{key}\]*`", reference)
    assert re.search(rf"\b{key}( =|\])", "".join(example for text in PAGES.values() for example in examples(text)))


def test_every_drop_reason_is_explained():
    assert [reason for reason in Drop if f"`{reason}`" not in PAGES[ROOT / "docs/monitoring.md"]] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", PAGES[page]):
        path = (page.parent / target).resolve() if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]
