"""Generalized models, by Fisher scoring, that is iteratively reweighted least squares (IRLS).

The last step is a least-squares problem on the link's scale, whose weighted residuals are Pearson's. The rest
of the engine tests that problem like any other.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from lofcli.arrays import Bools, Floats
from lofcli.engine.fit.diagnosis import listing, unit_errors
from lofcli.engine.fit.families import EDGE, LINKS, Family
from lofcli.engine.fit.model import Defect, Fit, FitNotice
from lofcli.engine.fit.problem import Problem
from lofcli.engine.fit.solve import refit
from lofcli.errors import LofError

# Far more than a fit needs, even with damped steps, so that only one that diverges is stopped.
MOST_STEPS = 300
# A step of less than this many standard errors ends the fit.
SETTLED = 1e-9
# So does one of less than this many that is no shorter than the step before: rounding then sets its size.
STALLED = 1e-5
# A row with less variance than this, whose predictor still moves, is separated.
CERTAIN = 1e-6
# By this step the weights are about right, and the global search is repeated with them.
SEARCH_AGAIN = 3
# A step is damped if the curvature is this many times its expectation: below that it overshoots little.
EXCESS_CURVATURE = 1.1
# Damping leaves at least this share of a step, so that one wild estimate of curvature cannot stall the fit.
SHORTEST_STEP = 0.05


@dataclass(frozen=True)
class Outcome:
    """The response and its fitted mean, in its own units. `prior` holds the weights, times any trials."""

    family: Family
    observed: Floats
    prior: Floats | None
    mean: Floats
    slope: Floats | float = 1.0  # of the mean, on the link's scale

    @property
    def is_plain(self) -> bool:
        return (self.family.name, self.family.link) == ("gaussian", "identity")

    @property
    def is_binary(self) -> bool:
        return self.family.name == "binomial" and bool(np.isin(self.observed, (0, 1)).all())

    @property
    def weights(self) -> Floats:
        return np.ones(len(self.mean)) if self.prior is None else self.prior

    @property
    def deviance(self) -> float:
        return float(self.weights @ self.family.unit_deviance(self.observed, self.mean))

    @property
    def scores(self) -> Floats:
        """The log likelihood's slope in each row's linear predictor."""
        return np.asarray(
            self.weights * (self.observed - self.mean) * self.slope / self.family.variance(self.mean)
        )

    def at(self, eta: Floats) -> "Outcome":
        """This outcome with the mean at a linear predictor; NaN where that is outside the family's range."""
        link, low, high = LINKS[self.family.link], self.family.low, self.family.high
        mean, slope = link.mean(eta), link.slope(eta)
        mean = np.where((low <= mean) & (mean <= high), mean, np.nan)
        if self.family.has_fixed_scale:
            mean = mean.clip(low + EDGE, high - EDGE)
            slope = np.copysign(np.maximum(np.abs(slope), EDGE), slope)
        return replace(self, mean=mean, slope=slope)

    def working(self, eta: Floats) -> tuple[Floats, Floats]:
        """The response on the link's scale, to first order about this predictor, and its root weights."""
        root_weights = np.abs(self.slope) * np.sqrt(self.weights / self.family.variance(self.mean))
        return eta + (self.observed - self.mean) / self.slope, root_weights

    def linearized(self, problem: Problem, eta: Floats) -> Problem:
        """The least-squares problem of one IRLS step from this predictor."""
        response, root_weights = self.working(eta)
        return replace(problem, response=response, root_weights=root_weights)


def first_guess(outcome: Outcome) -> Floats:
    """A linear predictor near the data, but inside the link's range."""
    y, family = outcome.observed, outcome.family
    if family.name == "binomial":
        mean = (outcome.weights * y + 0.5) / (outcome.weights + 1)
    else:
        mean = y + 0.1 * min(y.mean(), 1.0) if family.has_fixed_scale else y
    with np.errstate(all="ignore"):
        eta = LINKS[family.link].of_mean(mean)
    is_usable = np.isfinite(eta) & ((eta != 0) | (family.link != "sqrt"))
    if not is_usable.any():
        raise LofError(
            f"No value of the response is in the range of --link {family.link}. Choose another link."
        )
    return np.where(is_usable, eta, np.median(eta[is_usable]))


@np.errstate(all="ignore")
def fit_generalized(
    problem: Problem, outcome: Outcome, search: Callable[[Problem], Fit]
) -> tuple[Problem, Fit, Outcome]:
    """The maximum-likelihood fit by Fisher scoring, as its last least-squares problem, fit and outcome.

    `search` is the global least-squares fit.
    """
    eta = first_guess(outcome)
    outcome, deviance, last_rest = outcome.at(eta), np.inf, np.inf
    fit = before = search(working := outcome.linearized(problem, eta))
    if not np.isfinite(outcome.at(fit.fitted).deviance):
        fit = _inside_range(working, outcome, fit)
    for step in range(1, MOST_STEPS):
        move = fit.fitted - eta
        length = float(np.linalg.norm(working.weighted(move)))
        scale = 1.0 if outcome.family.has_fixed_scale else np.sqrt(fit.rss / len(eta))
        is_running: Bools = (np.abs(move) > 0.01) & (outcome.family.variance(outcome.mean) < CERTAIN)
        is_running &= outcome.family.has_fixed_scale
        rest = float(np.linalg.norm(working.weighted(move)[~is_running]))
        enough = CERTAIN if is_running.any() else SETTLED * scale
        is_settled = rest < max(enough, 1e-13 * np.linalg.norm(working.weighted(eta)))
        if step > SEARCH_AGAIN and (is_settled or last_rest <= rest < STALLED * scale):
            return working, _concluded(fit, before, problem, outcome, is_running), outcome
        if np.isfinite(deviance):
            move *= damping(length**2, float((outcome.scores - outcome.at(eta + move).scores) @ move))
        for _ in range(40):
            moved = outcome.at(eta + move)
            if np.isfinite(moved.deviance) and (moved.deviance <= deviance or length < 1e-3 * scale):
                break
            move /= 2
        else:
            break
        # Until a whole step has been taken, the predictor is not one that the model can give.
        is_on_model = np.isfinite(deviance) or np.array_equal(move, fit.fitted - eta)
        eta, outcome = eta + move, _with_shape(moved) if moved.family.estimates_square else moved
        deviance, before, last_rest = outcome.deviance if is_on_model else np.inf, fit, rest
        working = outcome.linearized(problem, eta)
        fit = search(working) if step == SEARCH_AGAIN else refit(working, fit.theta)
    raise LofError(
        f"The fit did not converge: with --link {outcome.family.link} the likelihood of --family "
        f"{outcome.family.name} seems to peak at the edge of the mean's range, as it does under separation. "
        "Try another link or a simpler model, or set --bounds."
    )


def _inside_range(working: Problem, outcome: Outcome, first: Fit) -> Fit:
    """A start whose means the family allows, where the `first` fit's are not: the fit to the overall mean."""
    overall = np.full(len(outcome.mean), np.average(outcome.mean, weights=outcome.weights))
    with suppress(LofError):
        flat = refit(replace(working, response=LINKS[outcome.family.link].of_mean(overall)), first.theta)
        if np.isfinite(outcome.at(flat.fitted).deviance):
            return flat
    return first


def damping(expected: float, curvature: float) -> float:
    """The share of a scoring step to take, given the deviance's expected and observed curvature along it.

    Under a gross misfit the curvature exceeds its expectation, and whole steps would oscillate.
    """
    return max(expected / curvature, SHORTEST_STEP) if curvature > EXCESS_CURVATURE * expected else 1.0


def _concluded(fit: Fit, before: Fit, problem: Problem, outcome: Outcome, is_running: Bools) -> Fit:
    """The last fit with the family's standard errors, and a warning or a refusal if there is separation."""
    errors, notices = fit.std_errors, fit.notices
    if outcome.family.has_fixed_scale:
        errors = np.where(np.isnan(errors), np.nan, unit_errors(fit.to_theta))
    if is_running.any():
        is_runaway = np.abs(fit.theta - before.theta) > 1e-3 * np.abs(fit.theta)
        names = [name for name, runs in zip(problem.model.names, is_runaway, strict=True) if runs]
        if outcome.deviance < 10 * CERTAIN * len(is_running):
            raise LofError(
                f"There is complete separation: the model predicts every outcome exactly, and "
                f"{_infinite(names)}. That leaves nothing to test. Look for a column that gives the outcome "
                "away, or add data."
            )
        errors = np.where(is_runaway, np.nan, errors)
        notices = (*notices, separation_notice(names, f"{is_running.sum():,}"))
    return replace(fit, std_errors=errors, notices=notices, exact=fit.exact or outcome.deviance < 1e-20)


def _infinite(names: Sequence[str]) -> str:
    return f"{listing(names)} would have to be infinite" if names else "some effects would be infinite"


def separation_notice(names: Sequence[str], rows: str) -> FitNotice:
    return FitNotice.of(
        Defect.SEPARATION,
        f"There is separation: the model predicts {rows} rows exactly, and {_infinite(names)}. Those rows "
        "say nothing about fit. Merge the levels that have only one outcome, or add data.",
    )


def _with_shape(outcome: Outcome) -> Outcome:
    """The outcome with the likeliest coefficient of μ² in a negative binomial's variance, given the means."""
    from scipy.optimize import brentq
    from scipy.special import digamma

    y, mean, weights = outcome.observed, outcome.mean, outcome.weights
    values, codes = np.unique(y, return_inverse=True)
    counts = np.bincount(codes, weights)

    def score(log_size: float) -> float:
        size = np.exp(log_size)
        in_y = counts @ (digamma(values + size) - digamma(size))
        return float(in_y + weights @ ((mean - y) / (mean + size) - np.log1p(mean / size)))

    low, high = -12.0, np.log(1e4 * mean.max() + 1)
    is_overdispersed = score(high) < 0 < score(low)
    square = np.exp(-brentq(score, low, high, xtol=1e-13)) if is_overdispersed else 0.0
    return replace(outcome, family=replace(outcome.family, square=float(square)))
