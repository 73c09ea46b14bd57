"""Logs each change of an output, a device, the network or the master, so that the log ends on what is true."""

import logging
from collections.abc import Iterator
from typing import NamedTuple

from bridge.common.ratelimit import Bucket
from bridge.master.master import Master
from bridge.master.report import desk_summary, percent, setter, show_in_words
from bridge.monitor.snapshot import Snapshot
from bridge.protocols import TITLES

_AFTER_LOSS = {"hold": "holding the last frame", "blackout": "blacking out", "fade": "fading out"}

Subject = tuple[str, str]  # what kind of thing, and which

log = logging.getLogger("bridge")


class _Condition(NamedTuple):
    state: object  # a line is due when this changes
    lines: list[str]
    level: int = logging.INFO


class ConditionLog:
    """A subject that flaps gets ten lines, and then one in ten seconds. It cannot use up another's."""

    def __init__(self) -> None:
        self._told: dict[Subject, object] = {}  # a subject starts in state None, of which nothing is said
        self._lines: dict[Subject, Bucket] = {}

    def update(self, snapshot: Snapshot, now: float) -> None:
        conditions = dict(_conditions(snapshot, now))
        self._told = {subject: self._told.get(subject) for subject in conditions}
        self._lines = {subject: self._lines.get(subject) or Bucket(10, per_second=1 / 10) for subject in conditions}
        for subject, (state, lines, level) in conditions.items():
            if state != self._told[subject] and self._lines[subject].take(now):
                self._told[subject] = state
                for line in lines:
                    log.log(level, "%s", line)


def _conditions(snapshot: Snapshot, now: float) -> Iterator[tuple[Subject, _Condition]]:
    yield ("network", ""), _faults_or(snapshot.network.problems, "the network works again")
    yield from _master_conditions(snapshot.master, now)
    faults = snapshot.bank.faults(now)
    for name, arbiter in snapshot.engine.arbiters.items():
        output, senders = arbiter.output, arbiter.senders
        fault = [faults[name]] if name in faults else []
        yield ("device", name), _faults_or(fault, f'output "{name}": device {output.device} works again')
        if arbiter.state == "lost":
            instead = "a sequence plays" if arbiter.playing else _AFTER_LOSS[output.on_loss]
            if arbiter.playing == {"idle"} and snapshot.master.settings.show().colour:
                instead = "the schedule's colour shows"
            text = f'output "{name}": signal lost; {instead}'
            yield ("signal", name), _Condition("lost", [text], logging.WARNING)
        else:
            text = " and ".join(f"{TITLES[protocol]} from {address}" for protocol, address in senders.items())
            text = f"showing {text}" if senders else "waiting for data"
            yield ("signal", name), _Condition(tuple(senders) or None, [f'output "{name}": {text}'])


def _master_conditions(master: Master, now: float) -> Iterator[tuple[Subject, _Condition]]:
    settings = master.settings
    power, brightness = settings.setting("power"), settings.setting("brightness")
    if power.by == brightness.by == "default":
        yield ("master", ""), _Condition(None, ["master: on, at full"])
    else:
        text = f"master: {'on' if power.value else 'off'} {setter(settings, 'power')}; "
        text += f"brightness {percent(brightness.value)} {setter(settings, 'brightness')}"
        yield ("master", ""), _Condition((power, brightness), [text])
    show = settings.show()
    yield ("schedule", ""), _Condition(show if any(show) else None, [f"schedule: {show_in_words(show)}"])
    if desk := master.desk_state(now):
        ends = master.dimmer == 0, master.dimmer == 255  # not each step of a fade
        state = None if desk == "waiting" else (desk, master.look, ends)
        level = logging.WARNING if desk == "lost" else logging.INFO
        yield ("desk", ""), _Condition(state, [desk_summary(master, now)], level)


def _faults_or(faults: list[str], recovery: str) -> _Condition:
    return _Condition(faults, faults, logging.WARNING) if faults else _Condition(None, [recovery])
