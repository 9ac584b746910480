"""Would a double bootstrap improve the default test's level on small nonlinear designs?

A double bootstrap makes p-values more uniform, so their distance from uniform bounds what it can gain.
The fast double bootstrap, which makes one second draw from each first one, is run on the same samples.

Usage: python benchmarks/double_bootstrap.py [--reps N] [--only TEXT]
"""

import argparse
import zlib
from dataclasses import replace

import numpy as np
from scenarios import DECAY, LOGISTIC, MICHAELIS_MENTEN, Scenario, exponential, replicated
from size_power import ALPHA, DRAWS, print_header, print_row

from lofcli import LofError
from lofcli.analysis import choose_views, fit_model, model_errors, plan_draws, run_bootstrap
from lofcli.analysis.request import Request
from lofcli.data.source import frame_source
from lofcli.engine.draws.multipliers import Multipliers
from lofcli.engine.fit import refit_many
from lofcli.engine.statistic.selection import Deviations, Levels
from lofcli.engine.summary import summarise, tiles_of
from lofcli.options import parse_options
from lofcli.workers import Executor, workers

DOSES = np.geomspace(0.1, 20, 10)
DESIGNS = [
    Scenario("Michaelis–Menten, n = 20", **MICHAELIS_MENTEN | {"design": replicated(DOSES, 2)}),
    Scenario("logistic, n = 30", **LOGISTIC | {"design": replicated(np.linspace(-3, 3, 10), 3)}),
    Scenario("decay, n = 25", **DECAY | {"n": 25}),
    Scenario("decay, exponential errors, n = 50", **DECAY | {"n": 50}, errors=exponential),
]


def refitted(scaled, means, errors):
    """The weighted residuals of full refits, one column per draw; linear ones where a refit fails."""
    fit = scaled.fit
    solved, converged = refit_many(
        scaled.problem, (means + errors / scaled.root_weights[:, None]).T, fit.theta
    )
    return np.where(converged, solved.T, errors - fit.jacobian_basis @ (fit.jacobian_basis.T @ errors))


def two_rounds(evidence):
    """Residuals: of the data, of the test's own draws, and of one draw from the fit to each of those."""
    scaled, model = evidence.scaled, evidence.procedure.resampler.error_model
    fit, rows = scaled.fit, len(scaled.root_weights)
    errors = model.errors(range(DRAWS + 1))[:, :DRAWS]
    first = refitted(scaled, fit.fitted[:, None], errors)
    means = fit.fitted[:, None] + (errors - first) / scaled.root_weights[:, None]
    if evidence.procedure.variances is None:
        law, sd = "normal", np.linalg.norm(first, axis=0) / np.sqrt(rows - fit.rank)
    else:
        law, sd = "rademacher", np.abs(first) / np.sqrt(1 - fit.leverages)[:, None]
    multipliers = Multipliers(law, evidence.plan.settings.seed, rows).batch(range(DRAWS + 1, 2 * DRAWS + 2))
    second = refitted(scaled, means, sd * multipliers[:, :DRAWS])
    return model.tested(np.column_stack([fit.residuals, first, second]))


def statistics(evidence, ladder, residuals):
    """Each column has its own v_h, as the data do. The weights and the leverages stay those of the data."""
    procedure, width = evidence.procedure, residuals.shape[1]
    (t,) = summarise([ladder.smoother], tiles_of(residuals), width, procedure.keeps_diagonal)
    if procedure.variances is None:
        single = t[:, : DRAWS + 1]
        levels = replace(Levels.calibrated(single, 1), t=t - single.mean(axis=1, keepdims=True))
    else:
        variances = residuals**2 / (1 - evidence.scaled.fit.leverages)[:, None]
        levels = Levels.of(ladder.smoother, t, Deviations.of(ladder.smoother, variances))
    return levels.statistic(evidence.gamma)


def fast_double_p_value(evidence):
    residuals = two_rounds(evidence)
    views = np.array(
        [
            np.max([statistics(evidence, ladder, residuals) for ladder in view.ladders], axis=0)
            for view in evidence.plan.views
        ]
    )
    # As in the test, a column is scored by its best rank over the views, among the data and the first draws.
    ranks = [np.interp(view, np.sort(view[: DRAWS + 1]), np.arange(DRAWS + 1)) for view in views]
    scores = np.max(ranks, axis=0) + 1e-3 * np.mean(ranks, axis=0) / DRAWS
    observed, first, second = scores[0], scores[1 : DRAWS + 1], scores[DRAWS + 1 :]
    # The point that as many second draws exceed as first draws exceed the data.
    threshold = np.r_[np.sort(second)[::-1], -np.inf][np.sum(first >= observed)]
    return (1 + np.sum(first > threshold)) / (DRAWS + 1)


def p_values(design, rep):
    """The test's own and the fast double one, each the largest over the assumptions that the test makes."""
    design = DESIGNS[design]
    frame, null = design.draw(np.random.default_rng([zlib.crc32(design.name.encode()), rep]))
    request, table = Request.load(frame_source(frame), null, parse_options({"boot": DRAWS, "seed": rep})[0])
    found = []
    try:
        model = fit_model(request, table)
        for assumption in model_errors(request.settings, model):
            plan = choose_views(request, model, assumption, Executor())
            evidence = run_bootstrap(plan, assumption, plan_draws(plan, assumption), Executor())
            found.append((evidence.p_value, fast_double_p_value(evidence)))
    except LofError:
        return None
    return np.max(found, axis=0)


def summary(p):
    """Rejections at three levels and Kolmogorov's distance from uniform, in percent."""
    levels = np.arange(1, DRAWS + 2) / (DRAWS + 1)
    distance = np.abs((p[:, None] <= levels + 1e-9).mean(axis=0) - levels).max()
    rates = " / ".join(f"{100 * np.mean(p <= level + 1e-9):.1f}" for level in (0.01, ALPHA, 0.1))
    return rates, 100 * distance


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--reps", type=int, default=400, help="samples for each design")
    parser.add_argument("--only", default="", help="run the designs whose name contains this")
    parser.add_argument("--jobs", type=int)
    arguments = parser.parse_args()
    print_header(
        "true null", "runs", "single: 1 / 5 / 10%", "distance", "fast double: 1 / 5 / 10%", "distance"
    )
    with workers({"jobs": arguments.jobs}, processes=True) as executor:
        for index, design in enumerate(DESIGNS):
            if arguments.only in design.name:
                found = [p for p in executor.map(p_values, index, range(arguments.reps)) if p is not None]
                single, double = np.transpose(found)
                print_row(design.name, len(found), *summary(single), *summary(double))


if __name__ == "__main__":
    main()
