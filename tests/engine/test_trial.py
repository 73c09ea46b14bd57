"""A sample of the network trial. `make trial` runs all of it."""

import itertools

import pytest

from bridge.protocols import PROTOCOLS
from tests.support import trial
from tests.support.senders import STYLES

WAYS = list(itertools.product(PROTOCOLS, (False, True)))


@pytest.mark.parametrize(("protocol", "sync"), WAYS)
@pytest.mark.parametrize("style", STYLES, ids=lambda style: style.name)
def test_bad_weather_spoils_only_the_frames_that_it_hits(style, protocol, sync):
    counts = trial.run(style, protocol, sync, trial.WEATHERS["all at once"], 1, seconds=max(3, 50 * style.interval))
    assert counts["clean"] > 5
    assert {key: counts[key] for key in trial.FAULTS} == dict.fromkeys(trial.FAULTS, 0)


@pytest.mark.parametrize(("habit", "protocol"), [(h, p) for h, ps in trial.HABITS.items() for p in ps if h != "steady"])
@pytest.mark.parametrize("sync", [False, True])
@pytest.mark.parametrize("style", STYLES[1:5], ids=lambda style: style.name)
def test_a_real_consoles_habit_costs_no_frame_beside_a_little_loss(style, sync, habit, protocol):
    counts = trial.run(style, protocol, sync, trial.WEATHERS["1% loss"], 1, seconds=3, habit=habit)
    assert counts["clean"] > 30
    assert {key: counts[key] for key in trial.FAULTS} == dict.fromkeys(trial.FAULTS, 0)
