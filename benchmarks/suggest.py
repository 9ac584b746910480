"""How often the first suggestion fits a fresh sample without needless parameters, and what the search costs.

Usage: python benchmarks/suggest.py [quality] [time] [--reps N] [--only TEXT] [--show]
"""

import argparse
import compileall
import re
import resource
import subprocess
import sys
import tempfile
import time
import zlib
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import logistic, norm, poisson
from size_power import print_header, print_row

from lofcli import LofError, lack_of_fit
from lofcli.analysis.request import Request
from lofcli.data.source import frame_source
from lofcli.options import parse_options
from lofcli.suggest import suggest
from lofcli.verdict import analyse
from lofcli.workers import workers

ROWS, TIMED_ROWS, DRAWS = 200, 1_000, 199
FIRST_SEED = 200  # lower ones were seen during development
# A knot, an edge or a period that is written as a number was estimated too.
CHOSEN_NUMBER = re.compile(r"max\(\w+ [-+] [\d.]+|min\(\w+, [-\d.]+|> [-\d.]+|sin\(2\*pi\*\w+/[\d.]+")


@dataclass(frozen=True)
class Truth:
    """x is uniform from 0.5 to 10, z from 0 to 4, and w is normal. g has three levels and dose eight."""

    name: str
    null: str
    parameters: int
    response: Callable  # of the covariates and of standard normal errors
    options: dict = field(default_factory=dict)

    def draw(self, rows, rng):
        d = pd.DataFrame({"x": rng.uniform(0.5, 10, rows), "z": rng.uniform(0, 4, rows)})
        d["w"], d["g"] = rng.normal(size=rows), rng.choice(["p", "q", "r"], rows)
        d["dose"] = np.resize([0, 0.5, 1, 2, 4, 8, 16, 32], rows)
        return d.assign(y=self.response(d, rng.normal(size=rows)))


def by_group(d, *values):
    return d.g.map(dict(zip("pqr", values, strict=True)))


LINE, DOSE_LINE = "y ~ a + b*x", "y ~ a + b*dose"
# fmt: off
DEVELOPMENT = [
    Truth("square", "y ~ x", 3, lambda d, e: 1 + d.x - 0.15 * d.x**2 + e),
    Truth("cubic", LINE, 4, lambda d, e: 0.05 * (d.x - 5) ** 3 - 0.5 * d.x + 0.6 * e),
    Truth("logarithm", "y ~ x", 2, lambda d, e: 2 + 3 * np.log(d.x) + 0.6 * e),
    Truth("reciprocal", LINE, 2, lambda d, e: 1 + 5 / d.x + 0.5 * e),
    Truth("square, growing spread", "y ~ x", 3, lambda d, e: 5 - d.x + 0.3 * d.x**2 + 0.3 * d.x * e),
    Truth("log response", "y ~ x + z", 3, lambda d, e: np.exp(0.3 * d.x + 0.4 * d.z + 0.25 * e)),
    Truth("log-log", LINE, 2, lambda d, e: 2 * d.x**1.8 * np.exp(0.2 * e)),
    Truth("hinge", "y ~ x", 4, lambda d, e: 0.3 * d.x + 1.5 * np.maximum(d.x - 6.3, 0) + 0.5 * e),
    Truth("step", LINE, 4, lambda d, e: 0.5 * d.x + 2 * (d.x > 4.2) + 0.6 * e),
    Truth("wave", "y ~ x", 5, lambda d, e: 0.5 * d.x + np.sin(2.7 * d.x + 1) + 0.7 * e),
    Truth("peak", LINE, 5, lambda d, e: 0.3 * d.x + 3 * np.exp(-(((d.x - 6) / 0.7) ** 2)) + 0.5 * e),
    Truth("interaction", "y ~ x + z", 4, lambda d, e: d.x + d.z + 0.3 * d.x * d.z + e),
    Truth("slopes by group", "y ~ x + g", 6,
          lambda d, e: by_group(d, 0, 1, 2) + by_group(d, 1, 1.4, 0.7) * d.x + e),
    Truth("omitted column", LINE, 3, lambda d, e: d.x + 0.7 * d.w + e, {"on": "x,w,z"}),
    Truth("omitted group", LINE, 4, lambda d, e: d.x + by_group(d, 0, 1.5, -1) + e, {"on": "x,g"}),
    Truth("saturation", LINE, 2, lambda d, e: 10 * d.x / (2 + d.x) + 0.3 * e),
    Truth("decay to a plateau", "y ~ x", 3, lambda d, e: 2 + 8 * np.exp(-0.6 * d.x) + 0.3 * e),
    Truth("missing plateau", "y ~ a*exp(-k*x)", 3, lambda d, e: 2 + 8 * np.exp(-0.6 * d.x) + 0.3 * e),
    Truth("logistic", LINE, 4, lambda d, e: 2 + 6 / (1 + np.exp(1.5 * (5 - d.x))) + 0.4 * e),
    Truth("log-logistic doses", DOSE_LINE, 4, lambda d, e: 1 + 7 / (1 + (d.dose / 3) ** 2) + 0.4 * e),
    Truth("power law", LINE, 2, lambda d, e: 3 * d.x**1.5 + 1.5 * e),
    Truth("Hill for Michaelis-Menten", "y ~ v*x/(k + x)", 3,
          lambda d, e: 9 / (1 + (3 / d.x) ** 2.5) + 0.4 * e),
    Truth("plateau by group", "y ~ v*x/(k + x)", 4,
          lambda d, e: by_group(d, 8, 10, 12) * d.x / (2 + d.x) + 0.5 * e, {"on": "x,g"}),
    Truth("logarithm and square", "y ~ x + z + w", 5,
          lambda d, e: 3 * np.log(d.x) + d.z + d.w + 0.5 * d.w**2 + 0.6 * e),
    Truth("square and interaction", "y ~ a + b*x + c*z", 5,
          lambda d, e: d.x - 0.15 * d.x**2 + d.z + 0.3 * d.x * d.z + e),
    Truth("three repairs", "y ~ x + z", 6,
          lambda d, e: 3 * np.log(d.x) + (d.z - 1.5) ** 2 + by_group(d, 0, 1, 2) + 0.5 * e, {"on": "x,z,g"}),
    Truth("square root", "y ~ x", 2, lambda d, e: 6 * np.sqrt(d.x) + 0.5 * e),
    Truth("broken stick", LINE, 3, lambda d, e: 1 + 1.2 * np.minimum(d.x, 4.5) + 0.6 * e),
    Truth("V shape", "y ~ x", 3, lambda d, e: 2 + np.abs(d.x - 5.5) + 0.5 * e),
    Truth("two steps", LINE, 5, lambda d, e: 2 * (d.x > 3) + 3 * (d.x > 7.5) + 0.6 * e),
    Truth("Gompertz growth", "y ~ x", 3, lambda d, e: 12 * np.exp(-5 * np.exp(-0.6 * d.x)) + 0.4 * e),
    Truth("two decays", "y ~ a*exp(-k*x)", 4,
          lambda d, e: 10 * np.exp(-1.2 * d.x) + 3 * np.exp(-0.1 * d.x) + 0.15 * e),
    Truth("rise and fall", LINE, 2, lambda d, e: 6 * d.x * np.exp(-0.5 * d.x) + 0.4 * e),
    Truth("substrate inhibition", "y ~ v*dose/(k + dose)", 3,
          lambda d, e: 10 * d.dose / (1.5 + d.dose + d.dose**2 / 20) + 0.4 * e),
    Truth("Cobb-Douglas", "y ~ x + z", 3, lambda d, e: 2 * d.x**0.6 * d.z**0.4 * np.exp(0.15 * e)),
    Truth("ratio", "y ~ x + z", 2, lambda d, e: 1 + 3 * d.z / d.x + 0.7 * e),
    Truth("wave and group", "y ~ a + b*x", 7,
          lambda d, e: 0.3 * d.x + np.cos(4 * d.x) + by_group(d, 0, 1, -1) + 0.7 * e, {"on": "x,g"}),
    Truth("rate by group", "y ~ a*exp(-k*x)", 4,
          lambda d, e: 10 * np.exp(-by_group(d, 0.2, 0.3, 0.45) * d.x) + 0.5 * e, {"on": "x,g"}),
    Truth("square, skewed errors", "y ~ x", 3, lambda d, e: 4 + 0.2 * (d.x - 4) ** 2 + 0.7 * (e**2 - 1)),
    Truth("logarithm, heavy tails", "y ~ x + w", 3, lambda d, e: 4 * np.log(d.x) + d.w + 0.6 * np.sinh(e)),
    Truth("tanh and a slope", "y ~ x + w", 4, lambda d, e: 0.5 * d.x + 3 * np.tanh(1.5 * d.w) + 0.6 * e),
    Truth("damped wave", "y ~ x", 4, lambda d, e: 5 * np.exp(-0.25 * d.x) * np.sin(1.5 * d.x) + 0.4 * e),
]
# Written after the search was final, and never used to change it. Some are not among its shapes.
HELD_OUT = [
    Truth("exponential growth", LINE, 2, lambda d, e: 1.5 * np.exp(0.3 * d.x) + 0.8 * e),
    Truth("inverse root", "y ~ x", 2, lambda d, e: 9 - 6 / np.sqrt(d.x) + 0.3 * e),
    Truth("two hinges", "y ~ x", 4, lambda d, e: 2 * np.clip(d.x, 3, 7) + 0.6 * e),
    Truth("Weibull doses", "y ~ dose", 3, lambda d, e: 9 * np.exp(-((d.dose / 6) ** 1.4)) + 0.4 * e),
    Truth("Arrhenius", LINE, 2, lambda d, e: 20 * np.exp(-4 / d.x + 0.1 * e)),
    Truth("Lorentz peak", "y ~ x", 4, lambda d, e: 1 + 5 / (1 + (d.x - 4) ** 2) + 0.4 * e),
    Truth("quartic", "y ~ x", 5,
          lambda d, e: 0.02 * (d.x - 1) * (d.x - 4) * (d.x - 7) * (d.x - 9.5) + 0.4 * e),
    Truth("response surface", "y ~ x + z", 6,
          lambda d, e: 0.1 * (d.x - 5) ** 2 - 0.5 * (d.z - 2) ** 2 + 0.2 * d.x * d.z + 0.6 * e),
    Truth("logarithm by group", "y ~ x + g", 4,
          lambda d, e: 1 + by_group(d, 2, 3, 4) * np.log(d.x) + 0.6 * e),
    Truth("step in an omitted column", LINE, 4, lambda d, e: d.x + 2 * (d.w > 0.4) + 0.7 * e, {"on": "x,w"}),
    Truth("drifting baseline", "y ~ a*exp(-k*x)", 3,
          lambda d, e: 9 * np.exp(-0.8 * d.x) + 0.2 * d.x + 0.3 * e),
    Truth("wave and overtone", LINE, 6, lambda d, e: 2 * np.sin(1.9 * d.x) + np.cos(3.8 * d.x) + 0.6 * e),
    Truth("counts with a bend", "y ~ x", 3,
          lambda d, e: poisson.ppf(norm.cdf(e), np.exp(1 + 0.6 * d.x - 0.05 * d.x**2)),
          {"family": "poisson"}),
    Truth("yes or no, interaction", "y ~ x + w", 4,
          lambda d, e: 1 * (0.3 * d.x - 1.5 + 0.6 * (d.x - 5) * d.w > logistic.ppf(norm.cdf(e))),
          {"family": "binomial"}),
]
# fmt: on
TRUTHS = {"development": DEVELOPMENT, "held out": HELD_OUT}


def tested(frame, null, executor, **options):
    request, table = Request.load(frame_source(frame), null, parse_options(options)[0])
    return request, table, analyse(request, table, executor), executor


def trial(truth, rep, executor, show):
    """For a sample on which the null is rejected: was something offered, was it small, and did it hold up?"""
    rng = np.random.default_rng([zlib.crc32(truth.name.encode()), FIRST_SEED + rep])
    test = tested(truth.draw(ROWS, rng), truth.null, executor, boot=DRAWS, seed=rep, **truth.options)
    if not test[2].reject:
        return None
    first = next((suggestion for suggestion in suggest(*test) if suggestion.passes), None)
    if first is None:
        return False, False, False, False
    is_small = first.parameters + len(CHOSEN_NUMBER.findall(first.formula)) <= truth.parameters + 1
    try:
        holds = not lack_of_fit(truth.draw(ROWS, rng), first.formula, jobs=1, **first.options).reject
    except LofError:
        holds = False
    if show:
        print(f"    {first.formula}   small: {is_small}   holds: {holds}")
    return True, is_small, holds, is_small and holds


def quality(title, truths, executor, arguments):
    print_header(title, "samples", "offered", "small", "passes afresh", "both")
    everything = []
    for truth in truths:
        outcomes = [trial(truth, rep, executor, arguments.show) for rep in range(arguments.reps)]
        if outcomes := [outcome for outcome in outcomes if outcome]:
            print_row(truth.name, len(outcomes), *100 * np.mean(outcomes, axis=0))
        everything += outcomes
    print_row("**all**", len(everything), *100 * np.mean(everything, axis=0))


def process_seconds(frame, truth):
    """The processor time of the plain command, from its start to its exit."""
    flags = [word for name, value in truth.options.items() for word in (f"--{name}", value)]
    with tempfile.TemporaryDirectory() as folder:
        frame.to_csv(path := Path(folder, "data.csv"), index=False)
        before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
        command = [sys.executable, "-m", "lofcli", "test", path, "--null", truth.null, "--jobs", "1", *flags]
        if subprocess.run(command, capture_output=True).returncode != 1:
            raise SystemExit(f"{truth.name}: the command did not end in a rejection")
        return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before


def timing(title, truths, executor, arguments):
    # Or an editable install may compile the package in every timed command.
    compileall.compile_dir(Path(__file__).parents[1] / "lofcli", quiet=1)
    print_header(title, "test, ms", "command, ms", "search, ms", "search / test", "search / command")
    ratios = []
    for truth in truths:
        frame = truth.draw(TIMED_ROWS, np.random.default_rng(zlib.crc32(truth.name.encode())))
        start = time.process_time()
        test = tested(frame, truth.null, executor, **truth.options)
        middle = time.process_time()
        suggest(*test)
        seconds = [middle - start, time.process_time() - middle]
        seconds.insert(1, process_seconds(frame, truth))
        ratios.append([seconds[2] / seconds[0], seconds[2] / seconds[1]])
        print_row(truth.name, *(round(1000 * part) for part in seconds), *ratios[-1])
    print_row("**median**", "", "", "", *np.median(ratios, axis=0))
    print_row("**largest**", "", "", "", *np.max(ratios, axis=0))


PARTS = {"quality": quality, "time": timing}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(PARTS))
    parser.add_argument("--reps", type=int, default=5, help="samples for each truth")
    parser.add_argument("--only", default="", help="run the truths whose name or group contains this")
    parser.add_argument("--show", action="store_true", help="print each first suggestion")
    arguments = parser.parse_args()
    with workers({"jobs": 1}) as executor:
        suggest(*tested(DEVELOPMENT[0].draw(ROWS, np.random.default_rng(0)), LINE, executor))  # loads modules
        for part in arguments.parts:
            for title, truths in TRUTHS.items():
                if chosen := [truth for truth in truths if arguments.only in f"{title} {truth.name}"]:
                    PARTS[part](title, chosen, executor, arguments)


if __name__ == "__main__":
    main()
