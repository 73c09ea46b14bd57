"""The network trial in full. It prints the manual's table, and fails if a frame breaks the promise."""

import argparse
import itertools
import multiprocessing
import sys
from collections import Counter, defaultdict

from tests.support import senders, trial


def run(case):
    habit, protocol, style, sync, weather, seed = case
    return trial.run(style, protocol, sync, trial.WEATHERS[weather], seed, habit=habit)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10)
    seeds = range(parser.parse_args().seeds)
    habits = [(habit, protocol) for habit, protocols in trial.HABITS.items() for protocol in protocols]
    ways = list(itertools.product(senders.STYLES, (False, True), trial.WEATHERS, seeds))
    cases = [(*habit, *way) for habit in habits for way in ways]
    totals, broken = defaultdict(Counter), False
    with multiprocessing.Pool() as pool:
        for case, counts in zip(cases, pool.imap(run, cases, 20), strict=True):
            habit, protocol, style, sync, weather, seed = case
            totals[weather if habit == "steady" else f"{habit}, all networks"] += counts
            if faults := {key: counts[key] for key in trial.FAULTS if counts[key]}:
                broken |= habit != "changes"
                print(f"{style.name}, {habit}, {protocol}, sync {sync}, {weather}, seed {seed}: {faults}")
    print("| Network | Frames shown | Torn | Torn without cause | Steps back | Sound frames missed | Or delayed |")
    print("|---" * 7 + "|")
    for weather, counts in totals.items():
        print(f"| {weather} |", *(f"{counts[key]:,} |" for key in ("shown", "torn", *trial.FAULTS)))
    # A universe that is left out looks like one that is late, so a rare wrong guess is not to be avoided.
    changes = totals["changes, all networks"]
    sys.exit(broken or sum(changes[key] for key in trial.FAULTS) > changes["shown"] / 10_000)


if __name__ == "__main__":
    main()
