"""Files as people save them."""

import unicodedata

import pytest

from bridge.common.errors import UserError
from bridge.config.load import load_config

CLEAN = """name = "Façade"

[[output]]
name = "Côté"
device = "virtual"
chip = "sk9818"
pixels = 3
order = "GRB"
gamma = 2.2
on_loss = "fade"
sacn = { universe = 1 }
"""
SAVED = {
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 big-endian without mark": CLEAN.encode("utf-16-be"),
    "windows-1252": CLEAN.encode("cp1252"),
    "two encodings": CLEAN.encode().replace("ç".encode(), "ç".encode("cp1252")),
    "crlf": CLEAN.replace("\n", "\r\n").encode(),
    "cr": CLEAN.replace("\n", "\r").encode(),
    "decomposed accents": unicodedata.normalize("NFD", CLEAN).encode(),
    "other case": CLEAN.replace("sk9818", "SK9818").replace("GRB", "grb").replace("fade", "Fade").encode(),
    "padded": CLEAN.replace('"sk9818"', '" sk9818 "').encode(),
    "dotted comment": (CLEAN + "# " + "a." * 50).encode(),
}


def load(tmp_path, data):
    path = tmp_path / "show.toml"
    path.write_bytes(data)
    return load_config(path)


def problems(tmp_path, text):
    with pytest.raises(UserError) as caught:
        load(tmp_path, text.encode())
    return caught.value.problems


@pytest.mark.parametrize("data", SAVED.values(), ids=SAVED)
def test_the_same_result_as_the_clean_file(tmp_path, data):
    config = load(tmp_path, data)
    assert (config.name, config.outputs[0].name) == ("Façade", "Côté")
    assert config.outputs == load(tmp_path, CLEAN.encode()).outputs


@pytest.mark.parametrize(
    ("clean", "typed", "words"),
    [
        ("2.2", "2,2", "line 9: a comma in a number"),
        ('"sk9818"', "\u201csk9818\u201d", "line 6: curly quotes"),
        ('"sk9818"', "sk9818", "line 6: text without quotes"),
        ("pixels = 3", "pixels\u00a0= 3", "line 7: a no-break"),
        ("pixels = 3", "pixels: 3", "line 7: a colon"),
        ("pixels = 3", "pixels = 3\npixels = 4", "line 8: this is given twice"),
        ("pixels = 3", "pixels =", "line 7: the value is missing"),
        ("[[output]]", "```toml\n[[output]]", "line 3: a code fence"),
        ('"GRB"', '""', "it is empty"),
        ("[[output]]", "[output]", "two brackets"),
    ],
)
def test_slips_are_named_with_their_line(tmp_path, clean, typed, words):
    (problem,) = problems(tmp_path, CLEAN.replace(clean, typed))
    assert words in problem


def test_syntax_slips_and_wrong_keys_are_reported_together(tmp_path):
    text = CLEAN.replace("2.2", "2,2").replace('"sk9818"', "sk9818").replace("order", "ordr")
    found = problems(tmp_path, text)
    assert len(found) == 3 and "line 6" in found[0] and "line 9" in found[1] and "did you mean order?" in found[2]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("#" * 3_000_000, "limit of 2 MiB"),
        ("a = " + "[" * 5000, "nested too deeply"),
        ("a." * 5000 + "a = 1", "dotted parts"),
        ("a = 1" + "0" * 5000, "absurd number"),
    ],
    ids=["oversized", "nested", "dotted", "long number"],
)
def test_absurd_files_are_refused(tmp_path, text, words):
    assert words in problems(tmp_path, text)[0]


@pytest.mark.parametrize(
    "typed",
    ['[http]\ntoken = "s3cret', "[http]\ntoken = s3cret", '[[http]]\ntoken = "s3cret"', '[http]\ntoken = ["s3cret"]'],
)
def test_no_message_quotes_the_token(tmp_path, typed):
    (problem,) = problems(tmp_path, CLEAN + typed)
    assert "s3cret" not in problem.removeprefix(str(tmp_path))
