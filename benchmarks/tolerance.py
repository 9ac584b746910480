"""How often --tolerance answers wrongly when the worst slice is off by exactly the tolerance.

Usage: python benchmarks/tolerance.py [--runs N] [--seed N] [--only TEXT]

At that edge both "within" and "beyond" are wrong. Each design is run with one slice too low and with one too
high, which are hardest for "within"; with a bend; and with every slice off, which is hardest for "beyond".
The exit status is 1 if a rate is clearly over 7.5%, or a linearity study is certified under 90% of the time.
"""

import argparse
import sys
import zlib
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from unittest.mock import patch

import numpy as np
import pandas as pd
from scipy import signal, special, stats
from sparing import spared

from lofcli import LofError, audit, lack_of_fit
from lofcli.explain.diagnostics import RowByRow
from lofcli.large.explanation import SummedDiagnostics
from lofcli.workers import workers

MOST_WRONG, LEAST_CERTIFIED, DRAWS = 0.075, 0.9, 99
SHAPES = ("one low", "one high", "bend", "all")
LAWS = {
    "normal": lambda rng, n: rng.normal(size=n),
    "skewed": lambda rng, n: rng.exponential(size=n) - 1,
    "lognormal": lambda rng, n: (rng.lognormal(size=n) - np.exp(0.5)) / 2.16,
    "heavy": lambda rng, n: rng.standard_t(4, n) / 2**0.5,
}


@dataclass(frozen=True, kw_only=True)
class Design:
    """`levels` values of x with `each` rows. A misfit of `size` is put in the level at `place`, or in all."""

    levels: int
    each: int
    size: float = 6.0
    place: float = 0.5
    law: str = "normal"
    spread: Callable = np.ones_like  # of the errors, at x from 0 to 1
    family: str = "gaussian"
    mean: Callable = lambda x: 20 + 100 * x
    is_audit: bool = False
    is_relative: bool = False
    clusters: int = 0
    is_nested: bool = False  # whether x is constant in a cluster
    memory: float = 0.0  # the errors' autocorrelation along x
    is_summed: bool = False
    is_crossed: bool = False  # whether the levels are those of two covariates, four of each
    is_absorbed: bool = False  # whether the clusters are balanced, and their effects in the model


def rare(x):
    return 0.004 * np.exp(1.5 * x)


DESIGNS = {
    "8 rows": Design(levels=8, each=1, size=12),
    "5 × 2": Design(levels=5, each=2, size=12),
    "6 × 3, proportional noise": Design(levels=6, each=3, place=0.7, spread=lambda x: 0.2 + x, size=10),
    "14 rows, proportional noise": Design(levels=14, each=1, place=0.9, spread=lambda x: 0.2 + x, size=10),
    "16 rows, skewed": Design(levels=16, each=1, law="skewed", size=12),
    "7 × 4, relative": Design(levels=7, each=4, place=0.2, spread=lambda x: 0.2 + x, is_relative=True),
    "40 rows, skewed": Design(levels=20, each=2, law="skewed", size=10),
    "60 rows, heavy tails": Design(levels=20, each=3, law="heavy", size=10),
    "200 rows, lognormal": Design(levels=20, each=10, law="lognormal", size=4),
    "400 rows, skewed and uneven": Design(
        levels=20, each=20, law="skewed", place=0.95, spread=lambda x: np.exp(3 * x - 3), size=3
    ),
    "8 × 5, one noisy level": Design(levels=8, each=5, spread=lambda x: 0.3 + 1.2 * (abs(x - 0.57) < 0.05)),
    "rare events, audit": Design(levels=20, each=200, family="binomial", mean=rare, is_audit=True, size=0.04),
    "rare events, relative": Design(
        levels=5, each=1_200, family="binomial", mean=rare, is_relative=True, size=0.02
    ),
    "sparse counts": Design(levels=10, each=40, family="poisson", mean=lambda x: 20 * rare(x), size=0.7),
    "8 clusters": Design(levels=20, each=16, clusters=8, size=3),
    "60 clusters along x, skewed": Design(levels=20, each=15, clusters=60, is_nested=True, law="skewed"),
    "series, 0.5": Design(levels=20, each=6, memory=0.5),
    "series, 0.85, skewed": Design(levels=20, each=25, memory=0.85, law="skewed"),
    "summed, skewed and uneven": Design(
        levels=10, each=600, law="skewed", spread=lambda x: 0.2 + x, size=0.5, is_summed=True
    ),
    # The method was settled on the designs above, and only then run on these.
    "6 × 3, one noisy level": Design(
        levels=6, each=3, size=10, spread=lambda x: 0.3 + 0.9 * (abs(x - 0.4) < 0.05)
    ),
    "9 × 4, skewed": Design(levels=9, each=4, law="skewed", size=8, place=0.75),
    "fixed line, 20 rows, heavy tails": Design(levels=20, each=1, law="heavy", is_audit=True, size=0.1),
    "fixed line, 60 rows, lognormal": Design(levels=12, each=5, law="lognormal", is_audit=True, size=3),
    "boxes of two, skewed": Design(levels=16, each=10, law="skewed", is_crossed=True, size=4),
    "gamma, relative": Design(
        levels=8, each=12, family="gamma", mean=lambda x: 5 * np.exp(x), is_relative=True, size=15
    ),
    "4 clusters, skewed": Design(levels=10, each=20, clusters=4, law="skewed", size=4),
    "30 clusters along x": Design(levels=10, each=18, clusters=30, is_nested=True, size=8),
    "120 absorbed effects": Design(levels=5, each=120, clusters=120, is_absorbed=True, size=1),
    "series, 0.7, audit": Design(levels=10, each=40, memory=0.7, is_audit=True, size=3),
    "summed, rare events": Design(
        levels=8, each=800, family="binomial", mean=rare, is_audit=True, size=0.02, is_summed=True
    ),
    "summed, 40 clusters": Design(levels=10, each=500, clusters=40, size=0.5, is_summed=True),
}


def truth(design, shape):
    """The table without its response, the true mean, and the worst slice's misfit net of the fit.

    Every level is a slice, and every other slice is a union of levels.
    """
    level = np.repeat(np.arange(design.levels), design.each)
    x = level / (design.levels - 1)
    z = level % 4 * design.is_crossed
    x = level // 4 / 3 if design.is_crossed else x
    frame = pd.DataFrame({"x": x, "z": z, "t": np.arange(len(x)), "guess": design.mean(x)})
    bump = {"one low": 1.0, "one high": -1.0}.get(shape, 0.0) * (level == round(design.place * level[-1]))
    if shape == "bend":
        bump = (2 * x - 1) ** 2
    if shape == "all":
        bump = np.where((level % 2 == 1) | design.is_audit, 1.0, -1.0)
    mean = frame.guess.to_numpy() + design.size * bump
    if (
        design.family != "gaussian"
        and shape in ("one high", "all")
        and not (design.is_audit and shape == "all")
    ):
        mean = mean + design.size  # so that it stays above zero
        frame["guess"] += design.size
    fitted = frame.guess.to_numpy() if design.is_audit else best_fit(design.family, x, z, mean)
    return frame, mean, np.max(np.abs(mean - fitted) / (fitted if design.is_relative else 1.0))


def best_fit(family, x, z, mean):
    """The line, on the scale of the family's link, that maximum likelihood tends to."""
    terms = np.column_stack([np.ones(len(x)), x, *[z] * int(z.any())])
    if family == "gaussian":
        return terms @ np.linalg.lstsq(terms, mean)[0]
    inverse, theta = special.expit if family == "binomial" else np.exp, np.array([np.log(mean.mean()), 0.0])
    for _ in range(30):
        fitted = inverse(terms @ theta)
        variance = fitted * (1 - fitted * (family == "binomial"))
        scale = 1 / fitted if family == "gamma" else 1.0
        theta += np.linalg.solve(terms.T * variance * scale @ terms, terms.T @ ((mean - fitted) * scale))
    return fitted


def response(design, frame, mean, rng):
    if design.family == "gamma":
        return rng.gamma(5, mean / 5)
    if design.family != "gaussian":
        return rng.binomial(1, mean) if design.family == "binomial" else rng.poisson(mean)
    rows, law = len(mean), LAWS[design.law]
    errors = signal.lfilter([(1 - design.memory**2) ** 0.5], [1, -design.memory], law(rng, rows + 200))[200:]
    if design.clusters:
        errors = (errors + law(rng, design.clusters)[frame.cluster]) / 2**0.5
    return mean + design.spread(frame.x.to_numpy()) * errors


def run(task, seed):
    name, shape = task
    design, rng = DESIGNS[name], np.random.default_rng(seed)
    frame, mean, worst = truth(design, shape)
    options = {"tolerance": f"{100 * worst}%" if design.is_relative else worst}
    if design.clusters:
        nested = frame.t * design.clusters // len(frame)
        frame["cluster"] = nested if design.is_nested else rng.permutation(nested)
    if design.is_absorbed:
        frame["cluster"] = frame.t % design.clusters
    options |= {"cluster": "cluster" if design.clusters else None, "time": "t" if design.memory else None}
    frame["y"] = response(design, frame, mean, rng)
    if design.is_audit:
        return answer(design, audit, frame, "y", "guess", on="x", family=design.family, **options)
    null = "y ~ x" + " + z" * design.is_crossed + " | cluster" * design.is_absorbed
    return answer(design, lack_of_fit, frame, null, family=design.family, **options)


@spared(explains=False)
def answer(design, test, *arguments, **options):
    """The check of the errors' dependence has no say in the answer, and would take most of the time."""
    with (
        patch("lofcli.large.SUMMED_FROM_ROWS", 3_000 if design and design.is_summed else 200_000),
        patch("lofcli.large.pilot.SAMPLE_ROWS", 2_000),
        patch.object(RowByRow, "dependence_check", return_value=([], None)),
        patch.object(SummedDiagnostics, "dependence_check", return_value=([], None)),
    ):
        try:
            return test(*arguments, **options, boot=DRAWS, jobs=1).tolerance.outcome
        except LofError:
            return "refused"


STUDIES = {
    "10 to 70": (np.arange(10, 80, 10), None),
    "10 to 100": (np.linspace(10, 100, 7), None),
    "1 to 100, --weights 1/x^2": (np.array([1, 2, 5, 10, 20, 50, 100]), "1/x^2"),
}


def study(name, seed):
    """A true line at seven levels × 4, with noise of 1% of the level."""
    levels, weights = STUDIES[name]
    x = np.repeat(levels, 4)
    y = 2 * x * (1 + 0.01 * np.random.default_rng(seed).normal(size=len(x)))
    return answer(None, lack_of_fit, {"x": x, "y": y}, "y ~ x", tolerance="5%", weights=weights)


# The misfit's amplitude, in multiples of the tolerance.
FORECASTS = {f"forecast, {times:g} times the tolerance": times for times in (0, 0.5, 1.5, 2)}


@spared(explains=False)
def forecast(name, seed):
    """The answer on as many fresh rows as an undecided sample of 600 asks for, and on a tenth of them."""
    rng = np.random.default_rng(seed)

    def judged(rows):
        x, z = rng.uniform(size=(2, rows))
        y = x + z + 0.5 * FORECASTS[name] * np.cos(2 * np.pi * x) + rng.standard_t(8, rows)
        return lack_of_fit({"x": x, "z": z, "y": y}, "y ~ x + z", tolerance=0.5, boot=0, jobs=1).tolerance

    if (first := judged(600)).rows_needed is None:
        return "no figure" if first.outcome == "undecided" else "decided at once"
    if judged(first.rows_needed).outcome == "undecided":
        return "too few"
    return "enough" if judged(first.rows_needed // 10).outcome == "undecided" else "ten times too many"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=1_000, help="for each design and shape")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--only", nargs="*", default=[""], help="parts of the designs' names")
    parser.add_argument("--jobs", type=int)
    arguments = parser.parse_args()
    runs, has_failed = arguments.runs, False
    with workers({"jobs": arguments.jobs}, processes=True) as executor:

        def counts(function, task):
            seeds = [(arguments.seed, zlib.crc32(repr(task).encode()), number) for number in range(runs)]
            return Counter(executor.map(function, task, seeds))

        print(f"| design | within: {' | '.join(SHAPES)} | beyond: {' | '.join(SHAPES)} | refused |")
        print("| --- |" + " --: |" * (2 * len(SHAPES) + 1))
        for name in (name for name in DESIGNS if any(part in name for part in arguments.only)):
            found = [counts(run, (name, shape)) for shape in SHAPES]
            wrong = [each[outcome] for outcome in ("within", "beyond") for each in found]
            refused = sum(each["refused"] for each in found) / len(found)
            has_failed |= stats.binom.sf(max(wrong) - 1, runs, MOST_WRONG) < 0.01
            print(f"| {name} |", *(f"{100 * count / runs:.1f} |" for count in [*wrong, refused]), flush=True)
        for name in (name for name in STUDIES if any(part in name for part in arguments.only)):
            certified = counts(study, name)["within"] / runs
            has_failed |= certified < LEAST_CERTIFIED
            print(f"Seven levels × 4, {name}: certified within 5% in {certified:.1%}", flush=True)
        for name in (name for name in FORECASTS if any(part in name for part in arguments.only)):
            print(f"{name}: {dict(counts(forecast, name))}", flush=True)
    sys.exit(int(has_failed))


if __name__ == "__main__":
    main()
