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
