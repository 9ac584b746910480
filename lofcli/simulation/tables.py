"""The experiments of Section 4.2, run through the same code as `lofcli test`."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from math import log, sqrt
from typing import Any

import numpy as np

from lofcli.analysis.choose_views import choose_views
from lofcli.analysis.fit_model import fit_model
from lofcli.analysis.model_errors import model_errors
from lofcli.analysis.plan_draws import plan_draws
from lofcli.analysis.request import Request
from lofcli.arrays import Floats
from lofcli.data.table import Column, Table
from lofcli.engine.statistic.pvalues import bootstrap_p_value, is_significant
from lofcli.engine.statistic.selection import Levels, at_levels
from lofcli.errors import LofError
from lofcli.formula import specify
from lofcli.options import parse_options
from lofcli.result import SCHEMA_VERSION, plain
from lofcli.simulation.published import FIXED, PENALTIES, PUBLISHED, SELECTED, STUDENTIZED, tests_in
from lofcli.simulation.replication import replicate
from lofcli.workers.executors import Executor

# The design of the paper's experiments.
ROWS, DRAWS, LEVELS = 150, 199, 6
AMPLITUDE = sqrt(2 / 3)
REPLICATIONS = {0: 5_000, 2: 1_000, 5: 1_000, 10: 1_000}

Generator = np.random.Generator


@dataclass(frozen=True)
class Experiment:
    """The errors, null model and variance estimator behind one of the paper's tables."""

    title: str
    response: Callable[[Generator, Floats], Floats]
    null: str = "y ~ 0"
    variance: str = "rice"


EXPERIMENTS = {
    1: Experiment("White noise, Gaussian errors", lambda rng, x: rng.normal(size=ROWS)),
    2: Experiment("White noise, exponential errors", lambda rng, x: rng.exponential(size=ROWS) - 1),
    3: Experiment("White noise, Student errors", lambda rng, x: rng.standard_t(5, ROWS) * sqrt(3 / 5)),
    4: Experiment(
        "White noise, heteroscedastic errors",
        lambda rng, x: rng.normal(size=ROWS) * np.sqrt((1 + 3 * x**2) / 3),
        variance="local",
    ),
    5: Experiment("Linear model, Gaussian errors", lambda rng, x: rng.normal(1 + 3 * x), "y ~ a + b*x"),
}


@dataclass(frozen=True)
class Cell:
    """Percent rejected. `z` is the difference from `published`, in Monte Carlo standard errors of both."""

    t: int
    alpha: float
    test: str
    reps: int
    percent: float
    published: float
    z: float


@dataclass(frozen=True)
class Reproduction:
    """One of the paper's tables, simulated again."""

    table: int
    title: str
    seed: int
    cells: tuple[Cell, ...]

    def to_dict(self) -> dict[str, Any]:
        return {"schema_version": SCHEMA_VERSION, **plain(self)}


def reproduce(table: int, reps: int | None, seed: int, executor: Executor) -> Reproduction:
    """Simulate one table, with `reps` samples for each departure or else as many as in the paper."""
    if table not in EXPERIMENTS:
        raise LofError(f"--table must be 1, 2, 3, 4 or 5, not {table}.")
    counts = {t: count if reps is None else reps for t, count in REPLICATIONS.items()}
    outcomes = replicate(partial(_p_values, table, seed), counts, executor)
    cells = []
    for (t, alpha), figures in PUBLISHED[table].items():
        for test, published in zip(tests_in(table), figures, strict=True):
            percent = 100 * sum(is_significant(p_values[test], alpha) for p_values in outcomes[t]) / counts[t]
            pooled = (percent * counts[t] + published * REPLICATIONS[t]) / (counts[t] + REPLICATIONS[t])
            error = sqrt(pooled * (100 - pooled) * (1 / counts[t] + 1 / REPLICATIONS[t]))
            z = (percent - published) / error
            cells.append(Cell(t, alpha, test, reps=counts[t], percent=percent, published=published, z=z))
    return Reproduction(table, EXPERIMENTS[table].title, seed, tuple(cells))


@cache
def _request(table: int) -> Request:
    experiment = EXPERIMENTS[table]
    grid = {"on": "x", "support": (-1, 1), "h0": 0.25, "levels": LEVELS}
    variance = {"variance": experiment.variance, "variance_bandwidth": 1 / 16}
    settings, _ = parse_options({"preset": "paper", "boot": DRAWS, **grid, **variance})
    return Request(spec=specify(experiment.null, ["x", "y"]), settings=settings)


def _p_values(table: int, seed: int, t: int, number: int) -> dict[str, float]:
    """Each test's bootstrap p-value in one sample with a departure of frequency t."""
    rng = np.random.default_rng([seed, table, t, number])
    x = rng.uniform(-1, 1, ROWS)
    y = EXPERIMENTS[table].response(rng, x) + (AMPLITUDE * np.cos(2 * np.pi * t * x) if t else 0)
    request = _request(table).changed(seed=int(rng.integers(2**63)))
    data = Table({"x": Column("x", x), "y": Column("y", y)}, np.arange(1, ROWS + 1))
    model = fit_model(request, data)
    (assumption,) = model_errors(request.settings, model)
    plan = choose_views(request, model, assumption, Executor())
    procedure, smoother = plan_draws(plan, assumption), plan.ladders[0].smoother
    observed = procedure.observe(smoother)
    draws = [
        procedure.resample([smoother], [observed], batch)[0][0]
        for batch in procedure.resampler.batches(DRAWS)
    ]
    statistics = np.hstack([_statistics(levels) for levels in [observed, *draws]])[:, : DRAWS + 1]
    return dict(zip(FIXED + STUDENTIZED + SELECTED, map(bootstrap_p_value, statistics), strict=True))


def _statistics(levels: Levels) -> Floats:
    # The published columns match this γ, and not the c √(2 ln J) that the paper prints.
    gammas = [c * sqrt(log(LEVELS - 1)) for c in PENALTIES]
    ratios = levels.studentized()
    studentized = [at_levels(ratios, levels.selected(gamma)) for gamma in gammas]
    return np.array([ratios[0], ratios[-1], ratios.max(axis=0), *studentized, *map(levels.statistic, gammas)])
