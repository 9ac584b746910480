"""A fit's standard errors, the check whether it is exact, and the warnings about its parameters."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import compress

import numpy as np

from lofcli.arrays import Bools, Floats
from lofcli.engine.fit.algebra import EPSILON
from lofcli.engine.fit.model import Defect, FitNotice
from lofcli.engine.fit.problem import Problem

NAMES_SHOWN = 6
# Residuals are rounding error if they are within the 15th digit of the response or the 12th of its variation.
EXACT_OF_SIZE = 20 * EPSILON
EXACT_OF_VARIATION = 1e-12


def standard_errors(to_theta: Floats, residuals: Floats) -> Floats:
    """The usual standard errors. `to_theta` (k × rank) maps orthonormal coordinates of the fit to θ."""
    freedom = len(residuals) - to_theta.shape[1]
    sigma = np.sqrt(residuals @ residuals / freedom) if freedom > 0 else np.nan
    return np.asarray(sigma * unit_errors(to_theta))


def unit_errors(to_theta: Floats) -> Floats:
    """The standard errors for weighted errors of variance 1."""
    return np.asarray(np.hypot.reduce(to_theta, axis=1, initial=0.0))  # squares could overflow


def runs_away(next_step: Floats, theta: Floats) -> Bools:
    """The parameters that a further step would change by over half, although the curve has settled."""
    return np.abs(next_step) > np.abs(theta) / 2


def identification_notices(
    names: Sequence[str], tangled: Bools, runaway: Bools, steps: Bools | None = None
) -> list[FitNotice]:
    """The warnings about parameters that cannot be told apart, that run away, or that place a step."""
    marks = (tangled, _unidentified_notice), (runaway, _runaway_notice), (steps, _step_notice)
    return [
        notice(list(compress(names, marked)))
        for marked, notice in marks
        if marked is not None and marked.any()
    ]


def is_exact(problem: Problem, residuals: Floats, rounding: float = 0.0) -> bool:
    """Whether the residuals are only rounding error. `rounding` is its length in the model's values."""
    length, size = np.linalg.norm(residuals), np.linalg.norm(problem.weighted(problem.response))
    if length > EXACT_OF_VARIATION * size + rounding:
        return False
    weights = None if problem.root_weights is None else problem.root_weights**2
    variation = np.linalg.norm(
        problem.weighted(problem.response - np.average(problem.response, weights=weights))
    )
    return bool(length <= EXACT_OF_SIZE * size + EXACT_OF_VARIATION * variation + rounding)


def listing(names: Iterable[str], word: str = "and") -> str:
    """The names quoted and joined for a message, cut short if there are many."""
    quoted = [f"'{name}'" for name in names]
    if len(quoted) > NAMES_SHOWN:
        quoted[NAMES_SHOWN - 1 :] = [f"{len(quoted) - NAMES_SHOWN + 1:,} more"]
    return f" {word} ".join(filter(None, [", ".join(quoted[:-1]), quoted[-1]]))


def collinear_notices(
    names: Sequence[str], redundant: Mapping[int, tuple[int, ...]]
) -> tuple[FitNotice, ...]:
    if not redundant:
        return ()
    first, parts = next(iter(redundant.items()))
    relation = f"is a combination of {listing(names[i] for i in parts)}" if parts else "is zero in every row"
    others = [names[index] for index in redundant if index != first]
    message = (
        f"Collinear columns: the term for '{names[first]}' {relation}, so its coefficient cannot be "
        f"identified and is set to 0.{f' Also redundant: {listing(others)}.' if others else ''} "
        "The fitted values and the test are unaffected. Remove what is redundant from the formula."
    )
    return (FitNotice.of(Defect.COLLINEAR, message),)


def _unidentified_notice(names: Sequence[str]) -> FitNotice:
    if len(names) == 1:
        fault = f"Parameter {listing(names)} is not identified: near the fit it has no effect on the curve"
    else:
        fault = f"Parameters {listing(names)} are not identified: the data cannot tell them apart"
    return FitNotice.of(
        Defect.NOT_IDENTIFIED,
        f"{fault}. Other values fit equally well, so do not rely on the estimates. The fitted curve is "
        "determined and the test stands. Remove a parameter, or replace it with a number.",
    )


def _runaway_notice(names: Sequence[str]) -> FitNotice:
    return FitNotice.of(
        Defect.NOT_IDENTIFIED,
        f"The fit is a limiting case of the model, in which {listing(names)} cannot be identified: the "
        "curve has settled while the estimates still run towards zero or infinity. The test is of that "
        "curve. Use a simpler model, or set --bounds.",
    )


def _step_notice(names: Sequence[str]) -> FitNotice:
    return FitNotice.of(
        Defect.STEP,
        f"The place of a step is known only to the gap between two rows, so there is no standard error for "
        f"{listing(names)}, and the others take it as known.",
    )


def bound_notices(problem: Problem, theta: Floats) -> list[FitNotice]:
    return [
        FitNotice.of(
            Defect.AT_BOUND,
            f"Parameter '{name}' is at its {'lower' if value <= low else 'upper'} bound, {value:g}, so it "
            "has no standard error, and any misfit may be due to the bound. Widen --bounds unless that limit "
            "is part of the hypothesis.",
        )
        for name, value, low, high in zip(
            problem.model.names, theta, problem.lower, problem.upper, strict=True
        )
        if low < high and not low < value < high
    ]
