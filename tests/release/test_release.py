"""What worked with a release still works. record.py made the records, and files/ holds what the releases stored."""

import functools
import json
import re
from pathlib import Path

import pytest

import bridge
from bridge.cli import main, make_parser
from tests.release import running, surface
from tests.release.record import PARTS
from tests.support.process import wait_for

RECORDS = [json.loads(Path(__file__).with_name(f"{name}.json").read_text()) for name in ("0.1.0", "6bcef28")]
# What a command cannot be parsed without.
NEEDED = {"export": "qlcplus --host 192.0.2.7", "import": "xlights SHOW", "play": "a", "record": "a", "probe": "a"}


def cut_to(value, model):
    """`value` without the fields that have been added since `model`."""
    if isinstance(value, dict) and isinstance(model, dict):
        return {key: cut_to(item, model[key]) for key, item in value.items() if key in model}
    if isinstance(value, list) and isinstance(model, list) and len(value) == len(model):
        return list(map(cut_to, value, model))
    return value


@pytest.mark.parametrize("part", PARTS)
def test_nothing_is_gone(part):
    released = {item for record in RECORDS for item in record.get(part, ())}
    assert released and sorted(released - PARTS[part]()) == []


def abbreviations(record):
    """Each command, with a start that only one of its flags had, and that flag."""
    pairs = [entry.split() for entry in record["flags"] if " --" in entry]
    for command, flag in pairs:
        others = [other for own, other in pairs if own == command and other != flag]
        for start in (flag[:length] for length in range(3, len(flag))):
            if not any(other.startswith(start) for other in others):
                yield command, start, flag


def test_every_abbreviation_of_a_flag_keeps_its_meaning(capsys):
    parser_for = functools.cache(make_parser)

    @functools.cache
    def meaning(command, flag):
        try:
            return parser_for(command).parse_known_args([command, *NEEDED.get(command, "").split(), flag, "1"])
        except SystemExit:
            out, err = capsys.readouterr()
            assert "required" not in err
            return out, re.sub(r"argument \S+:", "", err)

    released = sorted({case for record in RECORDS for case in abbreviations(record)})
    assert ("init", "--c", "--chip") in released
    assert [(name, start) for name, start, flag in released if meaning(name, start) != meaning(name, flag)] == []


@pytest.mark.parametrize("name", RECORDS[-1]["files"])
def test_a_stored_config_gives_the_same_plan_and_picture(name):
    today = surface.stored(surface.FILES / name)
    for released in (record["files"][name] for record in RECORDS if name in record["files"]):
        assert cut_to(today, released) == released


def test_a_recording_a_look_and_the_versions_of_a_config_open_whole(tmp_path):
    bridge, versions = running.reopened(tmp_path), tmp_path / ".bridge.toml.versions"
    texts = {path.stem: path.read_bytes() for path in versions.iterdir()}
    with bridge:
        ask = running.Asker(bridge)
        roof, tree = (list(map(bytes, frames)) for frames in zip(*running.RECORDED, strict=True))
        bridge.wait_for_frame(roof[-1])  # the look, which the config has as its idle list
        bridge.wait_for_frame(tree[-1], "spidev1.0")
        listed = json.loads(ask("GET", "/api/sequences").body)["files"]
        assert [(file["name"], file["problem"], file["warning"]) for file in listed] == [
            ("look-1.fseq", None, None),
            ("take.fseq", None, None),
        ]
        ask("POST", "/api/play", {"file": "take.fseq", "loop": True})
        for device, frames in (("spidev0.0", roof), ("spidev1.0", tree)):
            wait_for(
                lambda device=device, frames=frames: set(bridge.frames(device)) - {bytes(len(frames[0]))} == set(frames)
            )

        names = [version["name"] for version in json.loads(ask("GET", "/api/config/versions").body)["versions"]]
        assert names == ["undone", "2", "1"]
        assert {name: ask("GET", f"/api/config/versions/{name}").body for name in names} == texts
        for name in names[1:]:
            assert ask("POST", "/api/config/undo").status == 200 and bridge.config.read_bytes() == texts[name]


def test_the_public_python_names(capsys):
    assert main(["chips"]) == 0
    with pytest.raises(SystemExit):
        main(argv=["--version"])
    assert capsys.readouterr().out.endswith(f"pixelbridge {bridge.__version__}\n")
