"""How often true models are rejected or refused under each feature, and under each pair of features.

Usage: python benchmarks/combinations.py [--runs N] [--seed N] [--with FEATURE=VALUE ...] [--save FILE]

Among a thousand groups of runs, some look bad by chance. So a group that looks bad is only a suspect, and
is judged on fresh mixes that have its features. The exit status is 1 if one fails, or if any run crashes.
"""

import argparse
import sys
import warnings
import zlib
from itertools import combinations

import numpy as np
import pandas as pd
from mixes import FEATURES, draw, random_mix
from scipy.stats import binom

from lofcli import LofError, audit, lack_of_fit
from lofcli.workers import workers

DRAWS = 199
MOST_RATES = {"rejected": 0.06, "refused": 0.05}
# The chance of so many by luck, at the limit, that makes a group a suspect, and that fails it on fresh runs.
SUSPECT, FAILED = 0.02, 0.01
FRESH_RUNS = 300


def run(fixed, seed):
    """One true model's features and outcome."""
    rng = np.random.default_rng(seed)
    mix = random_mix(rng, **fixed)
    case, outcome, cause = draw(mix, rng), "passed", ""
    test = lack_of_fit if mix["command"] == "test" else audit
    try:
        with warnings.catch_warnings(action="error", category=RuntimeWarning):
            result = test(case.frame, *case.arguments, **case.options, boot=DRAWS, jobs=1)
        if errors := [group.error for group in getattr(result, "groups", ()) if group.error]:
            outcome, cause = "refused", errors[0]
        elif result.reject:
            outcome, cause = "rejected", getattr(result, "view", "")
    except LofError as error:
        outcome, cause = "refused", str(error)
    except Exception as error:
        outcome, cause = "crashed", repr(error)
    return mix | {"outcome": outcome, "cause": cause, "seed": seed}


def sample(executor, count, seed, fixed):
    stream = zlib.crc32(repr(sorted(fixed.items())).encode())
    return pd.DataFrame(executor.map(run, fixed, [(seed, stream, number) for number in range(count)]))


def luck(runs, outcome):
    """The chance of at least this many such outcomes, were their rate just at its limit."""
    return binom.sf((runs.outcome == outcome).sum() - 1, len(runs), MOST_RATES[outcome])


def groups(runs):
    """Each value of a feature with its runs, and then each pair of values."""
    for count in (1, 2):
        for names in combinations(FEATURES, count):
            for values, own in runs.groupby(list(names)):
                yield dict(zip(names, values, strict=True)), own


def row(fixed, runs):
    label = ", ".join(f"{name} = {value}" for name, value in fixed.items()) or "all"
    rates = [f"{100 * (runs.outcome == outcome).mean():.1f}" for outcome in MOST_RATES]
    return f"| {label} | {len(runs)} | {' | '.join(rates)} |"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=6_000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--with", dest="fixed", nargs="*", default=[], help="such as effects=firm")
    parser.add_argument("--fresh", type=int, default=FRESH_RUNS, help="runs for each suspect")
    parser.add_argument("--save", help="a CSV file for the features and outcome of each run")
    parser.add_argument("--jobs", type=int)
    arguments = parser.parse_args()
    fixed = dict(pair.split("=") for pair in arguments.fixed)
    header = "| features | runs | rejected | refused |\n| --- | --: | --: | --: |"
    with workers({"jobs": arguments.jobs}, processes=True) as executor:
        runs = sample(executor, arguments.runs, arguments.seed, fixed)
        if arguments.save:
            runs.to_csv(arguments.save, index=False)
        found = list(groups(runs))
        print(header, row({}, runs), *(row(own, some) for own, some in found if len(own) == 1), sep="\n")
        suspects = [(own, some) for own, some in found if min(luck(some, o) for o in MOST_RATES) < SUSPECT]
        print(f"\n{len(suspects)} of {len(found):,} groups are suspects. Each, and then its fresh runs:\n")
        print(header)
        every, failures = [runs], 0
        for own, some in suspects:
            print(row(own, some), flush=True)
            if arguments.fresh:
                every.append(fresh := sample(executor, arguments.fresh, arguments.seed + 1, fixed | own))
                has_failed = min(luck(fresh, outcome) for outcome in MOST_RATES) < FAILED
                print(row(own, fresh), "FAILED" if has_failed else "", flush=True)
                failures += has_failed
    crashes = pd.concat(every).query("outcome == 'crashed'")
    print(f"\n{failures} failed, and {len(crashes)} runs crashed.", *crashes.to_dict("records"), sep="\n")
    sys.exit(bool(failures or len(crashes)))


if __name__ == "__main__":
    main()
