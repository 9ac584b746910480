"""Fit NIST's reference regression problems and print the digits of agreement with the certified values.

Usage: python benchmarks/nist.py FOLDER

FOLDER holds nist/ and nist_linear/, each with one CSV file per problem and an index.json that gives
`formula`, `certified`, `certified_sd`, `rss` and, for the nonlinear problems, `start1` and `start2`.
"""

import argparse
import json
import time
from pathlib import Path

import numpy as np

from lofcli.data.table import Column, Table
from lofcli.engine.fit import Problem, fit
from lofcli.errors import LofError
from lofcli.formula import bind, response_of, specify

CERTIFIED_DIGITS = 11


def digits(found, certified):
    """The log relative error of the worst entry."""
    error = np.max(np.abs(np.subtract(found, certified)) / np.abs(certified))
    return float(-np.log10(np.clip(np.nan_to_num(error, nan=1), 10.0**-CERTIFIED_DIGITS, 1))) + 0.0


def measure(path, entry, start):
    """Digits of the sum of squares, the estimates and the standard errors; and seconds.

    An exact fit has only rounding error for residuals, so its first and third figures are None.
    """
    data = np.genfromtxt(path, delimiter=",", names=True)
    table = Table(
        {name: Column(name, data[name].copy()) for name in data.dtype.names}, np.arange(len(data)) + 1
    )
    began = time.perf_counter()
    spec = specify(entry["formula"], data.dtype.names)
    response = response_of(spec, table)
    model = bind(spec, table, response)
    try:
        result = fit(Problem(model, response), start)
    except LofError:
        return 0.0, 0.0, 0.0, time.perf_counter() - began
    seconds = time.perf_counter() - began
    estimates = digits(result.theta, [entry["certified"][name] for name in model.names])
    if result.exact and entry["rss"] < 1e-20:
        return None, estimates, None, seconds
    errors = digits(result.std_errors, [entry["certified_sd"][name] for name in model.names])
    return digits(result.rss, entry["rss"]), estimates, errors, seconds


def report(folder, start_key):
    print(f"\n{folder.name}, {start_key or 'no start'}")
    print(f"{'problem':<10}{'RSS':>7}{'estimates':>11}{'std errors':>12}{'ms':>7}")
    problems = json.loads((folder / "index.json").read_text())
    optimal = certified = 0
    for name, entry in problems.items():
        rss, estimates, errors, seconds = measure(folder / f"{name}.csv", entry, entry.get(start_key, {}))
        shown = ["exact" if figure is None else f"{figure:.1f}" for figure in (rss, estimates, errors)]
        print(f"{name:<10}{shown[0]:>7}{shown[1]:>11}{shown[2]:>12}{1000 * seconds:>7.0f}")
        optimal += rss is None or rss >= 6
        certified += estimates >= 4 and (errors is None or errors >= 4)
    print(f"RSS to 6 digits, or exact: {optimal} of {len(problems)}")
    print(f"Estimates and standard errors to 4 digits, under the same labels: {certified} of {len(problems)}")


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    for start_key in ("start1", "start2", None):
        report(folder / "nist", start_key)
    report(folder / "nist_linear", None)


if __name__ == "__main__":
    main()
