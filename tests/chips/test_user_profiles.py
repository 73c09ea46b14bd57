"""Profiles that users write."""

import copy
import random
import tomllib
from dataclasses import replace
from math import inf, nan
from pathlib import Path

import numpy as np
import pytest

from bridge.chips.catalogue import chip_names, load_profile
from bridge.chips.simulator import simulate
from bridge.chips.status import StatusQuery
from bridge.cli import main
from bridge.common.errors import UserError
from bridge.config.load import load_config
from bridge.outputs.strip import Strip
from bridge.pixels.layout import Frame
from tests.chips.wire import bytes_of, modulated, send, spelled, strip_of, toml_of

PROFILES = Path(__file__).parents[2] / "profiles"
CLOCKED = 'order = "RGB"\nclocked.speed_hz = 1_000_000\n'
GAIN = "gain = { ma = [1, 2, 3, 4], default = 1, advised_max = 2 }\n"
SK6112, SK9818 = 'extends = "sk6112mini-rg"\n', 'extends = "sk9818"\n'


@pytest.fixture
def write(tmp_path):
    def to_file(content):
        path = tmp_path / "mine.toml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return str(path)

    return to_file


def problems(path):
    with pytest.raises(UserError) as caught:
        load_profile(path)
    assert all(problem.startswith(f"{path}: ") for problem in caught.value.problems)
    return [problem.removeprefix(f"{path}: ") for problem in caught.value.problems]


def test_a_new_single_wire_chip(write):
    chip = write(
        'order = "brg"\nbits = 12\nheader = "101"\n[single_wire]\nreset_us = 100\nt0h = { min = 250, max = 350 }\n'
        "t0l = { min = 800 }\nt1h = { min = 850, max = 1000 }\nt1l = { min = 250 }"
    )
    data = send(strip_of(chip, 1), [0x11, 0x22, 0xFF])
    assert data.strip(b"\0") == modulated(spelled("%101 fff111 22 %0010"), "1000/1110")


def test_a_new_clocked_chip(write):
    chip = write(CLOCKED + GAIN + 'header = "10*3"\npixel = "~gain:2 c3:8 1 c2:8 ~c1:8"\ntrailer = "11"')
    assert send(strip_of(chip, 1), [1, 2, 3]) == bytes_of(spelled("%101010 %10 03 %1 02 fe %11"))


def test_extends_changes_only_what_is_named(write):
    parent = load_profile("sk9818")
    mine = load_profile(write('extends = "SK9818"\norder = "RGB"\n[single_wire]\nt0h = { max = 350 }'))
    assert mine == replace(
        parent,
        name="mine",
        title="mine",
        basis="user",
        source="mine.toml",
        order="RGB",
        wire=replace(parent.wire, t0h=(200, 350)),
    )
    assert load_profile("sk9818") == parent


def test_extends_follows_a_chain(write):
    assert load_profile(write('extends = "hd107s"')).pixel == load_profile("apa102").pixel


def test_a_config_finds_a_profile_beside_itself(write, tmp_path, capsys):
    write(SK9818 + "bits = 99")
    config = tmp_path / "bridge.toml"
    config.write_text('[[output]]\nname = "a"\ndevice = "virtual"\nchip = "mine.toml"\npixels = 1\nddp = {}')
    assert main(["check", str(config)]) == 1
    assert f'bridge.toml: output "a": chip: {tmp_path}/mine.toml: bits = 99' in capsys.readouterr().err
    write(SK9818)
    assert main(["check", str(config)]) == 0


ERRORS = [
    ('extends = "sk9881"', 'extends: unknown chip "sk9881"; did you mean'),
    ('extends = "mine.toml"', 'extends: "mine.toml" is not a built-in chip'),
    ("extends = 9818", "extends: 9818 is not a built-in chip"),
    ("order = RGB", "line 1: text without quotes"),
    ("clocked.speed_hz = 1_000_000", "order is missing; add it"),
    ('order = "RGB"', "give either a [single_wire] or a [clocked] table"),
    (SK9818 + "clocked.speed_hz = 1_000_000", "give either a [single_wire] or a [clocked] table"),
    ('order = "RGB"\nclocked = true', "clocked = true is not valid; use a table"),
    ('order = "RGB"\n[clocked]', "clocked: speed_hz is missing"),
    (CLOCKED + "clocked.max_speed_hz = 500_000", "clocked: speed_hz = 1000000 is above max_speed_hz = 500000"),
    (CLOCKED + "bist = 8", 'unknown key "bist"; did you mean bits?'),
    (CLOCKED + "bits = 17", "bits = 17 is not valid; use a whole number from 1 to 16"),
    (CLOCKED + 'basis = "hearsay"', 'basis = "hearsay" is not valid; use "datasheet" or'),
    (SK9818 + 'order = "RGG"', 'order = "RGG" is not valid; use RGB, RGBW or RGBWC'),
    (CLOCKED + 'header = "0xFF"', 'header: "0xff" is not a field; use bits (111, 0*32)'),
    (CLOCKED + 'header = "0*0"', 'header: "0*0" is not a field'),
    (CLOCKED + 'trailer = "c1:8"', 'trailer: "c1:8" is not a field'),
    (CLOCKED + 'header = "0*2049"', "header: longer than the limit of 2048 bits"),
    (CLOCKED + 'pixel = "c:8 c2:8 c3:8"', 'pixel: "c:8" is not a field'),
    (CLOCKED + 'pixel = "c1:8 c2:8 c3:8 c4:8"', 'pixel: "c4:8" names colour 4, but the order has 3'),
    (CLOCKED + 'pixel = "c1:8 c2:8 c3:7"', "pixel: needs the field c3:8"),
    (CLOCKED + 'pixel = "0*105 c1:8 c2:8 c3:8"', "pixel: longer than the limit of 128 bits"),
    (CLOCKED + GAIN, "a [gain] table and gain fields in header, pixel or trailer go together"),
    (CLOCKED + 'header = "gain:5"', "a [gain] table and gain fields"),
    (CLOCKED + GAIN + 'header = "gain:1"', "gain fields must hold the 4 codes in ma"),
    (CLOCKED + GAIN + 'header = "gain:9"', "gain fields must hold the 4 codes in ma, in at most 8 bits"),
    (CLOCKED + GAIN + 'header = "gain1:2 gain2:2"', "gain fields must cover every colour"),
    (CLOCKED + GAIN + 'header = "gain:2 gain1:2"', "gain fields must cover every colour"),
    (CLOCKED + GAIN + 'header = "gain:2"\ntrailer = "gain:2"', "gain fields are in more than one of"),
    (SK9818 + "gain.default = 24", "gain: needs default <= advised_max <= 31"),
    (SK9818 + "gain.advised_max = 32", "gain: needs default <= advised_max <= 31"),
    (SK9818 + 'gain.advised_max = "high"', 'gain: advised_max = "high" is not valid'),
    (SK9818 + "gain = { ma = [2, 1], default = 0, advised_max = 0 }", "gain: ma must rise with the code"),
    (SK9818 + "single_wire.t0h = 300", "single_wire: t0h = 300 is not valid; use a window in nanoseconds"),
    (SK9818 + "single_wire.t0h = { typ = 300 }", 'single_wire: t0h: unknown key "typ"'),
    (SK9818 + "single_wire.t0h = { min = 400, max = 200 }", "single_wire: t0h: min 400 is above max 200; swap"),
    (SK9818 + "single_wire.t0h = { min = 0.2, max = 0.4 }", "single_wire: t0h: max 0.4 looks like microseconds"),
    (SK9818 + "single_wire.t0h.max = 801", "single_wire: t0h and t1h overlap"),
    (SK9818 + "single_wire.reset_us = 1", "single_wire: reset_us = 1 is no longer than the low time of a bit"),
    (SK9818 + "single_wire.reset_us = 200_000", "single_wire: reset_us = 200000 is not valid; use a number from 1"),
    (
        SK9818 + "[single_wire]\nperiod.max = 1200\nmax_bit_rate_hz = 800_000",
        "single_wire: max_bit_rate_hz needs a period of 1250 ns",
    ),
    (SK6112 + "status.request_us = [20, 10]", "status: request_us must start and end with a high time"),
    (SK6112 + "status.request_us = [1]", "status: request_us could be mistaken for a 1 bit"),
    (SK6112 + "status.reply_ma = [5]", "status: reply_us and reply_ma differ in length"),
    (SK6112 + "status.reply_us = [10, 12]", "status: the widths in reply_us, then slot_us, then silence_us"),
    (SK6112 + "status.silence_us = 80", "status: the widths in reply_us, then slot_us, then silence_us"),
    (SK6112 + "single_wire.inverted = true", "[status] needs a line that idles low"),
    (SK6112 + "parameters.high_us = 1", "parameters: high_us could be mistaken for a 1 bit"),
    (SK6112 + 'parameters.word = "pwm2:2"', 'parameters: word: "pwm2:2" is not a field'),
    (SK6112 + 'parameters.word = "pwm:2 trim:5"', 'parameters: word: "trim:5" is not a field'),
    (SK6112 + 'parameters.word = "pwm:2 0*127"', "parameters: word: has 129 bits; give it 1 to 128"),
    (SK6112 + 'parameters.word = "pwm:2 trim1:5"', "parameters: word: needs trim1 to trim3"),
    (SK6112 + 'parameters.word = "pwm:1"', "parameters: pwm_hz lists more rates than"),
    (SK6112 + 'parameters.word = "0*24"', "parameters: pwm_hz lists more rates than"),
    (
        CLOCKED + 'parameters = { high_us = 9, low_us = 9, word = "1", pwm_hz = [1], full_trim_factor = 1 }',
        "[status] and [parameters] are for single-wire chips",
    ),
]


@pytest.mark.parametrize(("content", "message"), ERRORS, ids=[message for _, message in ERRORS])
def test_one_fault_gives_one_message(write, content, message):
    (problem,) = problems(write(content))
    assert problem.startswith(message)


def test_all_faults_are_reported_together(write):
    found = problems(
        write(
            SK9818 + 'titel = "x"\npixel = "c1:16 c2:16"\ntrailer = "gain1:5"\ncurrent.idle_ma = -1\n'
            "[single_wire]\nt0h.max = 900\nt1l = { min = 3, max = 2 }\n"
        )
    )
    expected = ["unknown key", "single_wire: t1l: min", "single_wire: t0h and t1h", "current: idle_ma"]
    for problem, start in zip(found, [*expected, "gain fields must cover", "pixel: needs"], strict=True):
        assert problem.startswith(start)


def places(table):
    """Every value of a table, at any depth, as its holder and key."""
    for key, value in table.items() if isinstance(table, dict) else enumerate(table[:2]):
        yield table, key
        if isinstance(value, dict | list):
            yield from places(value)


def built_in(name):
    return tomllib.loads((PROFILES / f"{name}.toml").read_text())


@pytest.mark.parametrize("absurd", [nan, inf, -inf, -1, 1e300, 10**30])
@pytest.mark.parametrize("chip", ["sk6112mini-rg", "sk9822-ec20"])
def test_no_key_takes_an_absurd_number(write, chip, absurd):
    table = built_in(chip)
    for holder, key in list(places(table)):
        kept, holder[key] = holder[key], absurd
        assert any("is not valid" in problem for problem in problems(write(toml_of(table))))
        holder[key] = kept


SAMPLE = '# Grün\nextends = "sk9818"\ntitle = "Grün"\norder = "RGB"\n\n[single_wire]\nreset_us = 250\n'


@pytest.mark.parametrize(
    "content",
    [
        *(SAMPLE.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")),
        SAMPLE.replace("\n", "\r\n"),
        SAMPLE.replace("\n", "\r"),
        SAMPLE.replace("ü", "u\u0308"),
        SAMPLE.replace('"RGB"', '" rgb "').replace('"sk9818"', '" SK9818 "').replace("250", "250.0"),
    ],
    ids=range(9),
)
def test_however_an_editor_saves_it(write, content):
    assert load_profile(write(SAMPLE)) == load_profile(write(content))


NUMBERS = [0, 1, 2, 3, 5, 7, 9, 12, 16, 31, 255, 450, 1000, 10_000, 100_000, 10**8, 0.5, 1e-9, nan, inf, -1]
WORDS = ["0", "1", "101", "0*50", "1*100", "c1:8", "~c2:8", "c3:3", "~c1:1", "c1:16", "c4:8", "c1:99", "x", "gain:5"]
WORDS += ["~gain:8", "gain1:5", "~gain2:6", "gain3:99", "pwm:2", "~pwm:7", "pwm:70", "trim1:5", "~trim2:2", "trim:9"]


def mutate(table, rng):
    holder, key = rng.choice(list(places(table)))
    choice = rng.randrange(8)
    if choice == 0:
        del holder[key]
    elif choice == 1:
        holder[key] = rng.choice([*NUMBERS, "", "text", True, [], [1, 2], {}, {"min": 1}])
    elif choice == 2:
        donor = built_in(rng.choice(chip_names()))
        key = rng.choice(list(donor))
        table[key] = donor[key]
    elif choice == 3:
        table |= rng.choice([{"bits": rng.randint(1, 16)}, {"order": rng.choice(["BRG", "WGRB", "CWBGR"])}])
    elif choice in (4, 5):
        holders = [(table, "header"), (table, "pixel"), (table, "trailer")]
        holder, key = rng.choice(holders + [(holder, key) for holder, key in places(table) if key == "word"])
        words = [*str(holder.get(key, "c1:8 c2:8 c3:8" * (key == "pixel"))).split(), rng.choice(WORDS)]
        holder[key] = " ".join(rng.sample(words, len(words)))
    elif numbers := [(holder, key) for holder, key in places(table) if type(holder[key]) is int]:
        holder, key = rng.choice(numbers)
        holder[key] = rng.choice(NUMBERS) if choice == 6 else round(holder[key] * 2 ** rng.uniform(-2, 2))


def exercise(profile, config_path, rng):
    """Everything that a profile is used for."""
    assert main(["chips", str(config_path.with_name("mine.toml"))]) == 0
    keys = {"name": "a", "device": "virtual", "chip": "mine.toml", "pixels": rng.randint(1, 9), "ddp": {}}
    keys |= {"inverter": rng.random() < 0.3, "dither": rng.random() < 0.3, "gamma": rng.choice([1, 2.2])}
    keys["fine_dimming"] = profile.has_led_level and rng.random() < 0.5
    if mode := profile.parameters:
        wanted = {"pwm_hz": mode.pwm_hz[-1], "trim": mode.max_trim}
        keys |= {"unverified_parameters": wanted, "allow_overcurrent": True}
    config_path.write_text(toml_of({"board": rng.choice(["generic", "pi4", "beaglebone"]), "output": [keys]}))
    config = load_config(config_path)
    assert main(["check", str(config_path)]) == 0
    output = config.outputs[0]
    strip = Strip(output)
    rendered = strip.renderer.render(Frame(rng.randbytes(strip.renderer.layout.size - 1) + b"\0"))
    for clock_hz in output.timing.actual_hz:
        latched = simulate(profile, strip.encode(rendered), clock_hz, output.leds, inverter=output.inverter)
        assert np.array_equal(latched.codes, rendered.codes)
        if profile.gain:
            assert (latched.gains == (output.gains if rendered.levels is None else rendered.levels[:, None])).all()
    if output.parameters:
        assert strip.encoder.encode_parameters(output.parameters.pwm_code, output.parameters.trims)
    if profile.status:
        query = StatusQuery(profile, config.board.clock, 4096)
        with pytest.raises(UserError, match="no answer"):
            query.decode(query.request)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(4))
def test_a_mutated_profile_works_or_is_refused(write, tmp_path, seed):
    rng, worked, refused = random.Random(seed), 0, 0
    originals = [built_in(name) for name in chip_names() + ["sk6112mini-rg", "sk9822-ec20"] * 8]
    for _ in range(100):
        table = copy.deepcopy(rng.choice(originals))
        for _ in range(rng.randint(1, 3)):
            mutate(table, rng)
        try:
            exercise(load_profile(write(toml_of(table))), tmp_path / "bridge.toml", rng)
            worked += 1
        except UserError:
            refused += 1
    assert min(worked, refused) >= 15
