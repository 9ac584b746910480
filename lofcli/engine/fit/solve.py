"""The entry points of least squares: a global fit, a refit from known θ, and refits of many responses."""

from collections.abc import Callable, Mapping
from types import MappingProxyType

import numpy as np

from lofcli.arrays import Bools, Floats, Ints
from lofcli.engine.fit.conclusion import summarize
from lofcli.engine.fit.descent import DRAW, STATIONARY, TIGHT, Optima, descend
from lofcli.engine.fit.diagnosis import listing
from lofcli.engine.fit.function import FunctionModel
from lofcli.engine.fit.linear import fit_linear, project_on, weighted_design
from lofcli.engine.fit.model import Fit
from lofcli.engine.fit.problem import Problem
from lofcli.engine.fit.starts.breaks import break_starts, scan_breaks
from lofcli.engine.fit.starts.rounds import CHOICE_ROWS, SEARCH_ROWS, subsample
from lofcli.engine.fit.starts.search import search
from lofcli.engine.fit.starts.symmetry import preferred_equivalent
from lofcli.errors import LofError

# Beyond these, sums of squares overflow or vanish.
SMALLEST_RESPONSE, LARGEST_RESPONSE = 1e-130, 1e140


def _by_position(positions: Ints) -> str:
    return f"{len(positions):,} of the rows"


@np.errstate(all="ignore")
def fit(
    problem: Problem,
    start: Mapping[str, float] = MappingProxyType({}),
    describe_rows: Callable[[Ints], str] = _by_position,
) -> Fit:
    """The global least-squares fit. A start, which may be partial, adds to the search and settles ties."""
    if isinstance(problem.model, FunctionModel):
        # It has been fitted, and may not bear a search's wild values.
        return refit(problem, problem.model.estimate)
    _check_magnitude(problem)
    given = _start_vector(problem, start)
    if problem.model.linear.all():
        return _fit_affine(problem)
    is_known = (problem.lower == problem.upper)[~problem.model.linear].all()
    finalists = descend(problem, np.nan_to_num(given)[None] if is_known else search(problem, given), TIGHT)
    best = _polish(problem, _best_of(finalists))
    _require_convergence(problem, best, describe_rows)
    sample = subsample(problem, SEARCH_ROWS, np.random.default_rng(0))
    equivalent = preferred_equivalent(sample, best.theta[0], given)
    if not np.array_equal(equivalent, best.theta[0]):
        relabelled = descend(problem, equivalent[None], TIGHT)
        if relabelled.converged[0]:
            best = _best_of(Optima.join([relabelled, best]))
    return summarize(problem, best)


@np.errstate(all="ignore")
def refit(problem: Problem, theta: Floats) -> Fit:
    """The fit that is reached from θ, for new weights or a new response."""
    _check_magnitude(problem)
    if problem.model.linear.all():
        return _fit_affine(problem)
    # On many rows each step is costly, and the last ones would move θ by a thousandth of a standard error.
    effort = TIGHT if len(problem.response) <= CHOICE_ROWS else TIGHT._replace(tolerance=DRAW.tolerance)
    best = _polish(problem, descend(problem, theta.clip(problem.lower, problem.upper)[None], effort))
    _require_convergence(problem, best)
    return summarize(problem, best)


@np.errstate(all="ignore")
def refit_many(problem: Problem, responses: Floats, theta: Floats) -> tuple[Floats, Bools]:
    """Weighted residuals (B × n) of the fits to B responses, and which converged. The others hold zeros."""
    starts = np.tile(theta.clip(problem.lower, problem.upper), (len(responses), 1))
    if problem.model.linear.all() and not problem.absorbed:
        design = weighted_design(problem)
        coordinates, residuals = project_on(design, problem, responses)
        converged: Bools = np.asarray(np.isfinite(residuals).all(axis=1))
        if len(outside := np.flatnonzero(~problem.admits(coordinates @ design.to_theta.T))):
            found = descend(problem, starts[outside], DRAW, responses[outside])
            residuals[outside], converged[outside] = found.residuals, found.converged
    else:
        found = descend(problem, starts, DRAW, responses)
        residuals, converged = found.residuals, found.converged
        if not problem.model.linear.all() and problem.searchable.breaks.any():
            moved = descend(problem, break_starts(problem, starts[0], responses), DRAW, responses)
            better = moved.converged & (moved.rss < found.rss)
            residuals[better], converged[better] = moved.residuals[better], True
    residuals[~converged] = 0
    return residuals, converged


def _fit_affine(problem: Problem) -> Fit:
    """Fits a model that is linear in all its parameters. Only bounds and absorbed effects need a descent."""
    if problem.absorbed:
        return summarize(problem, descend(problem, np.zeros((1, len(problem.model.names))), TIGHT))
    unbounded = fit_linear(problem)
    if not np.isfinite(unbounded.theta).all():
        raise LofError("A coefficient is too large for floating point. Rescale the columns, as in x/1e100.")
    if problem.admits(unbounded.theta):
        return unbounded
    best = descend(problem, unbounded.theta[None], TIGHT)
    _require_convergence(problem, best)
    return summarize(problem, best)


def _best_of(found: Optima) -> Optima:
    """The lowest sum of squares; of those that tie, the first that converged."""
    score = found.rss + found.slack
    tied = found.rss - found.slack <= score.min() * (1 + 1e-10)
    winner = int((tied.astype(int) + (tied & found.converged)).argmax())
    return found.take(slice(winner, winner + 1))


def _polish(problem: Problem, best: Optima) -> Optima:
    """Improves an optimum at which the descent stopped early.

    It scans the places of knots and steps, and then descends with each nonlinear parameter held in turn, in
    case that parameter's slope is misleading.
    """
    if np.isinf(best.rss[0]):
        return best
    if problem.searchable.breaks.any():
        best = scan_breaks(problem, best)
    nonlinear = ~problem.model.linear
    for _ in range(5):
        before = best
        for index in np.flatnonzero(nonlinear) if nonlinear.sum() > 1 else ():
            if best.offset[0] < 1e-6 or not best.converged[0]:
                return best
            held = descend(
                problem, best.theta, TIGHT, moving=nonlinear & (np.arange(len(nonlinear)) != index)
            )
            if held.rss[0] < best.rss[0] * (1 - 1e-12) - best.slack[0]:
                best = descend(problem, held.theta, TIGHT)
                if np.isinf(best.rss[0]):  # the slope of the held parameter overflows there
                    return held._replace(converged=best.converged, blocked=best.blocked)
        if best is before:
            break
    return best


def _check_magnitude(problem: Problem) -> None:
    """Refuses a response whose squares would overflow or underflow."""
    weighted = problem.weighted(problem.response)
    largest = max(weighted.max(), -weighted.min())
    if largest != 0 and not SMALLEST_RESPONSE < largest < LARGEST_RESPONSE:
        raise LofError(
            f"The {'' if problem.root_weights is None else 'weighted '}response reaches {largest:.3g}, and "
            "its squares do not fit in floating point. Rescale it on the left of '~', or take its logarithm."
        )


def _start_vector(problem: Problem, start: Mapping[str, float]) -> Floats:
    """The user's start as a checked vector, with the fixed parameters filled in and NaN for the rest."""
    given = problem.by_place(start, np.nan, "--start")
    for name, value in start.items():
        if not np.isfinite(value):
            raise LofError(f"The start for '{name}' is {value}. Give a finite number, or leave it out.")
    for index in np.flatnonzero((given < problem.lower) | (given > problem.upper)):
        raise LofError(
            f"The start {problem.model.names[index]}={given[index]:g} is outside its bounds, "
            f"{problem.lower[index]:g}:{problem.upper[index]:g}. Change one of them, or leave the start out."
        )
    return np.where(problem.lower == problem.upper, problem.lower, given)


def _require_convergence(
    problem: Problem, last: Optima, describe_rows: Callable[[Ints], str] = _by_position
) -> None:
    """Raises a LofError that names the cause, unless the descent converged."""
    names, theta = problem.model.names, last.theta[0]
    decades = np.abs(np.log10(np.abs(theta[theta != 0]))).max(initial=0)
    # Steps also dwindle where floating point ends, far from any optimum.
    if last.converged[0] and (last.offset[0] < STATIONARY or decades < 290):
        return
    if np.isinf(last.rss[0]):
        rows = np.flatnonzero(~np.isfinite(problem.model.values(np.where(problem.model.linear, 1, theta))))
        where = f", for instance in {describe_rows(rows)}" if len(rows) else ""
        raise LofError(
            "The fit did not converge: the model is not finite at any value tried for "
            f"{listing(names)}{where}. Look for logarithms, roots or powers of negative numbers and for "
            "division by zero, or give --start."
        )
    reached = ", ".join(f"{name}={value:.6g}" for name, value in list(zip(names, theta, strict=True))[:12])
    if not last.blocked[0] and not last.converged[0]:
        raise LofError(
            f"The fit did not converge: after {TIGHT.steps:,} steps it was still moving, at {reached}. "
            "The model may have more parameters than these data support. "
            "Simplify it, or give --start or --bounds."
        )
    if decades > 200:
        raise LofError(
            f"The fit did not converge: it needs numbers beyond floating point, and stopped at {reached}. "
            "Measure the covariate from a nearby origin, as in exp(b*(t - min(t))), or set --bounds."
        )
    raise LofError(
        f"The fit did not converge: it stopped at {reached}, beyond which the model is not finite in some "
        "rows. Set --bounds that keep it defined, or change the model."
    )
