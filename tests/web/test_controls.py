import asyncio
import json
import time

import pytest

from bridge.model import Http
from bridge.web import access, controls
from bridge.web.access import authorise
from bridge.web.routes import Access, RefusedError
from tests.support.packets import sacn
from tests.support.rig import Rig, output

SHOW = [200, 100, 50]


@pytest.fixture
def rig():
    rig = Rig(output(name="roof", sacn={"universe": 1}), output(name="tree", sacn={"universe": 1}))
    rig.send("sacn", sacn(1, SHOW))
    return rig


def ask(rig, action, **wish):
    done = action(rig.engine, json.dumps(wish).encode(), rig.now)
    rig.collect()
    return done


def showing(rig):
    return [frames[-1] for frames in rig.shown.values()]


@pytest.mark.parametrize(
    ("pattern", "codes"),
    [
        ("red", [63, 0, 0]),
        ("green", [0, 63, 0]),
        ("blue", [0, 0, 63]),
        ("white", [63, 63, 63]),
        ("chase", [63, 63, 63]),
        ("blackout", [0, 0, 0]),
    ],
)
def test_a_pattern_takes_only_its_output_at_a_quarter_of_full(rig, pattern, codes):
    ask(rig, controls.take_over, pattern=pattern, output="roof")
    assert showing(rig) == [codes, SHOW]
    assert rig.engine.arbiters["roof"].override.name == pattern


def test_it_expires_to_what_the_network_sent_meanwhile(rig):
    assert ask(rig, controls.take_over, pattern="blackout") == (None, "blackout for 30 s")
    rig.wait(29.9)
    rig.send("sacn", sacn(1, [1, 2, 3], 1))
    assert showing(rig) == [[0, 0, 0]] * 2
    rig.wait(0.2)
    assert showing(rig) == [[1, 2, 3]] * 2


def test_release_hands_back_one_output_or_all(rig):
    ask(rig, controls.take_over, pattern="red", seconds=3600)
    ask(rig, controls.release, output="tree")
    assert showing(rig) == [[63, 0, 0], SHOW]
    controls.release(rig.engine, b"", rig.now)
    rig.collect()
    assert showing(rig) == [SHOW, SHOW]


def test_release_leaves_a_free_output_alone(rig):
    ask(rig, controls.release)
    assert rig.shown["roof"] == [SHOW]


def test_white_lights_the_white_led_of_rgbw_input():
    rig = Rig(output(chip="sk6812-rgbw", sacn={"universe": 1}))
    ask(rig, controls.take_over, pattern="white")
    assert rig.frames[-1][3] == 63


def test_a_pattern_passes_through_the_limiter():
    rig = Rig(output(pixels=100, sacn={"universe": 1}, max_current_ma=500))
    ask(rig, controls.take_over, pattern="white")
    assert 0 < max(rig.frames[-1]) <= 255 * 500 / (100 * 3 * 20)


@pytest.mark.parametrize(
    ("body", "status", "words"),
    [
        (b"", 400, "send JSON like"),
        (b"pattern=red", 400, "send JSON like"),
        (b"[]", 400, "Expected `object`"),
        (b"{}", 400, "pattern"),
        (b'{"pattern": "\xff"}', 400, "not valid"),
        (b'{"pattern": "\\ud800"}', 400, "not valid"),
        (b'{"pattern": ' + b"[" * 4000, 400, "not valid"),
        (b'{"pattern": "rainbow"}', 400, "red, green, blue, white, chase, blackout"),
        (b'{"pattern": "red", "ouptut": "roof"}', 400, "ouptut"),
        (b'{"pattern": "red", "seconds": 0}', 400, "seconds"),
        (b'{"pattern": "red", "seconds": 3601}', 400, "3600"),
        (b'{"pattern": "red", "seconds": 1e999}', 400, "seconds"),
        (b'{"pattern": "red", "seconds": NaN}', 400, "not valid"),
        (b'{"pattern": "red", "seconds": true}', 400, "seconds"),
        (b'{"pattern": "red", "output": ""}', 404, "use one of roof, tree"),
        (b'{"pattern": "red", "output": "a\\u001b"}', 404, '"a\\x1b"'),
    ],
    ids=lambda value: str(value)[:40],
)
def test_a_bad_request_is_explained_and_changes_nothing(rig, body, status, words):
    with pytest.raises(RefusedError) as refusal:
        controls.take_over(rig.engine, body, rig.now)
    assert refusal.value.status == status
    assert words in refusal.value.text
    assert not any(each.override for each in rig.engine.arbiters.values())


@pytest.mark.parametrize(
    ("token", "header", "status"),
    [
        ("sésame", "Bearer sésame", None),
        ("two words", "bearer  two words", None),
        ("secret", "", 401),
        ("secret", "Bearer ", 401),
        ("secret", "secret", 401),
        ("secret", "Basic secret", 401),
        ("secret", "Bearer secre", 401),
        ("secret", "Bearer SECRET", 401),
        ("secret", "Bearer \udcff", 401),
        (None, "", 403),
        (None, "Bearer None", 403),
    ],
)
def test_only_the_configured_token_is_authorised(token, header, status):
    refused = None
    try:
        authorise(token, header)
    except RefusedError as refusal:
        refused = refusal.status
    assert refused == status


def test_after_five_wrong_tokens_an_address_gets_two_tries_a_second_and_others_do_not_wait():
    guard = access.Guard()
    for _ in range(5):
        assert guard.delay("a", 100) == 0
        guard.count_guess("a", 100)
    assert (guard.delay("a", 100), guard.delay("b", 100), guard.delay("a", 100.5)) == (0.5, 0, 0)
    for number in range(100):
        guard.count_guess(str(number), 200)
    assert guard.delay("yet another", 200) > 0


def test_guesses_that_come_at_once_are_slowed_too_and_so_is_the_right_one(monkeypatch):
    monkeypatch.setattr(access, "SECONDS_PER_GUESS", 0.02)
    guard, http = access.Guard(), Http("127.0.0.1", 1, "right", False)

    async def guess(token):
        await guard.admit(Access.TOKEN, http, {"Authorization": f"Bearer {token}"}, "a")

    async def crowd():
        await asyncio.gather(*map(guess, range(14)), return_exceptions=True)
        await guess("right")

    started = time.monotonic()
    asyncio.run(crowd())
    assert time.monotonic() - started > 0.19
