"""Rejection rates at the 5% level, of lofcli's default and of four peers on the same samples.

Usage: python benchmarks/size_power.py [size] [smoothers] [power] [--reps N] [--only TEXT]
"""

import argparse
import zlib

import numpy as np
import scenarios

from lofcli import LofError, lack_of_fit
from lofcli.workers import workers

ALPHA = 0.05
DRAWS = 199
PEERS = ("icm", "zheng", "stute", "robust_reset")
SMOOTHERS = ("bins", "poly", "kernel", "additive", "spline")
CHUNK = 25
# Scenarios with more rows times covariates than this get a smaller share of the runs.
LARGE = 10_000

ALL = {
    scenario.name: scenario
    for scenario in scenarios.LINEAR_NULLS
    + scenarios.OTHER_NULLS
    + scenarios.ONE_COVARIATE
    + scenarios.SEVERAL_COVARIATES
    + scenarios.FURTHER_DEPARTURES
}


def robust_reset(frame, rng):
    """The heteroscedasticity-robust score form of RESET for a linear null, with a wild bootstrap p-value."""
    y = frame["y"].to_numpy()
    model = np.linalg.qr(np.column_stack([np.ones(len(y)), frame.drop(columns="y")]))[0]
    fitted = model @ (model.T @ y)
    index = (fitted - fitted.mean()) / fitted.std()
    added = np.column_stack([index**2, index**3])
    added -= model @ (model.T @ added)
    errors = (y - fitted) / np.sqrt(1 - (model**2).sum(axis=1)) * rng.choice([-1, 1], (DRAWS, len(y)))
    residuals = np.vstack([y - fitted, errors - errors @ model @ model.T])
    scores = residuals @ added
    covariances = np.einsum("bn,nj,nk->bjk", residuals**2, added, added)
    statistics = np.einsum("bj,bjk,bk->b", scores, np.linalg.pinv(covariances), scores)
    return np.mean(statistics >= statistics[0])


def run_chunk(shared, first):
    """For each sample: whether each test rejects, and whether lofcli blames the right covariate."""
    name, options, reps = shared
    scenario, outcomes = ALL[name], []
    for rep in range(first, min(first + CHUNK, reps)):
        rng = np.random.default_rng([zlib.crc32(name.encode()), rep])
        frame, null = scenario.draw(rng)
        try:
            result = lack_of_fit(frame, null, boot=DRAWS, seed=rep, jobs=1, **scenario.options, **options)
        except LofError:
            outcomes.append({"refused": True})
            continue
        outcome = {"lofcli": result.reject}
        if options.get("compare"):
            outcome |= {peer: result.comparisons[peer].p_value <= ALPHA for peer in PEERS[:3]}
            outcome["robust_reset"] = robust_reset(frame, rng) <= ALPHA
        if scenario.culprit and result.reject:
            shares = result.misfit.covariates
            outcome["located"] = max(shares, key=shares.get) == scenario.culprit
        outcomes.append(outcome)
    return outcomes


def measure(executor, scenario, reps, **options):
    """Percentages, each among the samples to which it applies."""
    frame, _ = scenario.draw(np.random.default_rng(0))
    reps = reps // 4 if frame.size > LARGE else reps
    chunks = executor.map(run_chunk, (scenario.name, options, reps), range(0, reps, CHUNK))
    outcomes = [outcome for chunk in chunks for outcome in chunk]
    keys = {key for outcome in outcomes for key in outcome}
    rates = {key: 100 * np.mean([outcome[key] for outcome in outcomes if key in outcome]) for key in keys}
    return rates | {"runs": sum("refused" not in outcome for outcome in outcomes)}


def print_row(*cells):
    text = [f"{cell:.1f}" if isinstance(cell, float) else str(cell).replace("|", r"\|") for cell in cells]
    print("|", " | ".join(text), "|", flush=True)


def print_header(*names):
    print()
    print_row(*names)
    print_row("---", *["--:"] * (len(names) - 1))


def size(executor, chosen, reps):
    print_header("true null", "runs", "lofcli", *PEERS)
    for scenario in chosen(scenarios.LINEAR_NULLS + scenarios.OTHER_NULLS):
        rates = measure(executor, scenario, reps, compare=scenario in scenarios.LINEAR_NULLS)
        print_row(scenario.name, *(rates.get(key, "") for key in ("runs", "lofcli", *PEERS)))


def smoothers(executor, chosen, reps):
    print_header("true null", *SMOOTHERS)
    for scenario in chosen(scenarios.FOR_NAMED_SMOOTHERS):
        rates = [measure(executor, scenario, reps, smoother=smoother) for smoother in SMOOTHERS]
        print_row(scenario.name, *(rate.get("lofcli", "refused") for rate in rates))


def power(executor, chosen, reps):
    for title, group in [
        ("one covariate", scenarios.ONE_COVARIATE),
        ("several covariates", scenarios.SEVERAL_COVARIATES),
        ("further departures", scenarios.FURTHER_DEPARTURES),
    ]:
        print_header(title, "lofcli", *PEERS, "located")
        table = []
        for scenario in chosen(group):
            rates = measure(executor, scenario, reps, compare=True)
            table.append([rates[key] for key in ("lofcli", *PEERS)])
            print_row(scenario.name, *table[-1], rates.get("located", ""))
        if table:
            print_row("**mean**", *np.mean(table, axis=0), "")


PARTS = {"size": (size, 2_000), "smoothers": (smoothers, 1_000), "power": (power, 500)}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(PARTS))
    parser.add_argument("--reps", type=int, help="samples for each scenario")
    parser.add_argument("--only", default="", help="run the scenarios whose name contains this")
    parser.add_argument("--jobs", type=int)
    arguments = parser.parse_args()
    with workers({"jobs": arguments.jobs}, processes=True) as executor:
        for name in arguments.parts:
            part, reps = PARTS[name]
            part(
                executor, lambda group: [s for s in group if arguments.only in s.name], arguments.reps or reps
            )


if __name__ == "__main__":
    main()
