"""The test of a function that `scipy.optimize.curve_fit` fits."""

import inspect
import threading
import traceback
import warnings
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from lofcli.adapters.columns import Columns, in_all_rows
from lofcli.adapters.running import OF_MODEL, SAME_FIT, LoadedTest, distance_from, refuse_options
from lofcli.arrays import Bools, Floats
from lofcli.data.formats.frames import named_columns
from lofcli.engine.fit.function import FunctionModel
from lofcli.errors import LofError, Notice
from lofcli.formula.syntax import quote
from lofcli.result import Result

# After a rejection, the fit is tried from this many other starts. Each costs as much as the user's own fit.
RESTARTS = 12
# Another optimum is better if it leaves less than this share of the sum of squares; the same one leaves all.
CLEARLY_BETTER = 0.95
# Draws are refitted on threads, and a function need not be safe on them: SciPy's odeint is not.
_CALLING = threading.RLock()


@dataclass(eq=False)
class _Curve:
    """The user's function at their covariates, as a function of θ. It remembers what it last `raised`."""

    f: Callable[..., Any]
    x: Any
    kept: Bools
    raised: Exception | None = None

    def of_kept(self, _: Any, *theta: float) -> Floats:
        with _CALLING:
            try:
                values = self.f(self.x, *theta)
            except Exception as error:
                self.raised = error
                raise
        values, rows = np.asarray(values), int(self.kept.sum())
        if values.dtype.kind not in "biuf" or values.shape not in ((), (1,), (rows,)):
            raise LofError(
                f"f must return a real number for each of the {rows:,} values of ydata, and it returned "
                f"{values.dtype} of shape {values.shape}."
            )
        return np.broadcast_to(values, rows).astype(float)

    def __call__(self, theta: Floats) -> Floats:
        return in_all_rows(self.of_kept(None, *theta), self.kept)


def test_curve(
    f: Callable[..., Any], xdata: Any, ydata: Any, sigma: Any, keywords: Mapping[str, Any]
) -> Result:
    """Fit and test the function. `keywords` are the other arguments of curve_fit, and lofcli's options."""
    if not callable(f):
        raise LofError(
            "f must be a function f(x, *parameters). For a formula, call lack_of_fit(data, formula)."
        )
    of_fit, options = _split(keywords)
    variable, parameters = _argument_names(f, of_fit["p0"])
    columns = Columns({})
    y = _numbers("ydata", ydata)
    if y.ndim != 1:
        raise LofError(f"ydata must have one dimension, and has the shape {y.shape}. Flatten it and xdata.")
    response = columns.add("y", ydata)
    covariates = [
        columns.add(name, values, reuse=False) for name, values in _covariates(xdata, variable, len(y))
    ]
    precisions = _precisions(sigma, columns, len(y))
    options = columns.named(options)
    if sigma is not None and np.ndim(sigma):
        options["weights"] = columns.add("1/sigma^2", precisions, reuse=False)

    x = _numbers("xdata", xdata) if isinstance(xdata, list | tuple | np.ndarray) else xdata
    gaps = [pd.isna(np.asarray(values)) for _, values in columns.pairs[: len(covariates) + 1]]
    columns.kept = np.asarray(~np.any(gaps, axis=0))
    if not columns.kept.all():
        if of_fit.get("nan_policy") != "omit":
            raise LofError(
                "xdata or ydata has missing values. To leave those rows out, give nan_policy='omit'."
            )
        x = _rows_of(x, columns.kept)
    if not np.all((precisions[columns.kept] > 0) & (precisions[columns.kept] < np.inf)):
        raise LofError("sigma must be finite and above 0 in every row. Correct it, or leave those rows out.")
    fitter = _Fitter(_Curve(f, x, columns.kept), y, precisions, parameters, of_fit)
    formula = f"{quote(response)} ~ {' + '.join(map(quote, covariates)) or 1}"
    call = f"{getattr(f, '__name__', 'f').replace('<lambda>', 'f')}({', '.join([*covariates, *parameters])})"
    # A full refit would call the function some 40,000 times.
    loaded = LoadedTest.load(columns, formula, {**options, "refit": options.get("refit") or "linear"})

    def test(estimate: Floats) -> Result:
        model = fitter.model(estimate)
        bounds = {
            name: (float(low), float(high))
            for name, low, high in zip(parameters, model.lower, model.upper, strict=True)
            if np.isfinite([low, high]).any()
        }
        bounded = replace(loaded, request=loaded.request.changed(bounds=bounds, params=parameters))
        result = bounded.supplying(model, f"{response} ~ {call}").run()
        if distance_from(result, fitter.curve(estimate), precisions) <= SAME_FIT:
            return result
        message = "curve_fit stopped short of the optimum. The fit was carried on to it, and that is tested."
        return _warned(result, Notice("fit_continued", message))

    return _from_best_start(fitter, test)


def _from_best_start(fitter: "_Fitter", test: Callable[[Floats], Result]) -> Result:
    """The test of curve_fit's optimum. After a rejection, other starts show whether it was a poor one."""
    p0 = fitter.arguments["p0"]
    try:
        result = test(fitter.fit(p0))
        if not result.reject or (better := fitter.better_than(result.fit.rss)) is None:
            return result
    except LofError:
        if p0 is not None or (better := fitter.better_than(fitter.rss_of_constant)) is None:
            raise
    start = f"p0=[{', '.join(f'{value:.6g}' for value in better)}]"
    if p0 is None:
        result = test(better)
        message = f"curve_fit's default start gives a poor fit or none. The fit at {start} is tested instead."
    else:
        message = (
            f"The rejection may be due to p0, since {start} leads to a better fit. Run again from there."
        )
    return _warned(result, Notice("local_optimum", message))


@dataclass(frozen=True)
class _Fitter:
    """Runs curve_fit with the user's arguments. `y` and `precisions` are for all rows."""

    curve: _Curve
    y: Floats
    precisions: Floats
    names: tuple[str, ...]
    arguments: Mapping[str, Any]

    @property
    def bounds(self) -> tuple[Floats, Floats]:
        given = self.arguments["bounds"]
        try:
            ends = (given.lb, given.ub) if hasattr(given, "lb") else given
            lower, upper = (np.broadcast_to(np.asarray(end, dtype=float), len(self.names)) for end in ends)
        except (TypeError, ValueError):
            raise LofError(
                f"bounds must be (lower, upper), each one number or one for each of {', '.join(self.names)}."
            ) from None
        return lower, upper

    @property
    def rss_of_constant(self) -> float:
        y, weights = self.y[self.curve.kept], self.precisions[self.curve.kept]
        return float(weights @ (y - np.average(y, weights=weights)) ** 2)

    def default_start(self) -> Floats:
        """curve_fit's own: 1, or else the middle of the bounds, or 1 inside the only bound."""
        lower, upper = self.bounds
        with np.errstate(invalid="ignore"):
            choices = [(lower + upper) / 2, lower + 1, upper - 1, np.ones(len(lower))]
        return np.select([np.isfinite(choice) for choice in choices], choices)

    def fit(self, start: Any) -> Floats:
        from scipy.optimize import OptimizeWarning, curve_fit

        curve, kept = self.curve, self.curve.kept
        arguments = {name: value for name, value in self.arguments.items() if name != "nan_policy"}
        arguments |= {"p0": self.default_start() if start is None else start, "bounds": self.bounds}
        arguments |= {"sigma": self.precisions[kept] ** -0.5, "full_output": False}
        try:
            with warnings.catch_warnings(), np.errstate(all="ignore"):
                warnings.simplefilter("ignore", OptimizeWarning)  # the result has its own
                return np.asarray(
                    curve_fit(curve.of_kept, curve.x, self.y[kept], **arguments)[0], dtype=float
                )
        except (RuntimeError, TypeError, ValueError) as error:
            if error is curve.raised or _is_raised_in(error, arguments["jac"]):
                raise
            raise LofError(f"curve_fit failed: {str(error).rstrip('.')}. Check p0 and bounds.") from error

    def model(self, estimate: Floats) -> FunctionModel:
        (lower, upper), rows = self.bounds, np.flatnonzero(self.curve.kept)
        with np.errstate(all="ignore"):
            if not np.isfinite(self.curve(estimate)[rows]).all():
                raise LofError("f is not finite at the parameters where curve_fit stopped. Give another p0.")
        # The bounded solvers stop just inside a bound that is active.
        for end in (lower, upper):
            estimate = np.where(np.isclose(estimate, end, rtol=1e-9, atol=0), end, estimate)
        model = FunctionModel(
            function=self.curve,
            names=self.names,
            estimate=estimate,
            steps=1e-6 * np.where(estimate == 0, 1, np.abs(estimate)),
            lower=lower,
            upper=upper,
            rows=rows,
        ).with_steps_for(self.y[rows], np.sqrt(self.precisions[rows]))
        return replace(model, rows=np.arange(len(self.y)))

    @np.errstate(all="ignore")
    def better_than(self, tested_rss: float) -> Floats | None:
        """The best optimum from other starts, if it is clearly better than the tested fit."""
        kept, given, rng = self.curve.kept, self.arguments["p0"], np.random.default_rng(0)
        centre = self.default_start() if given is None else np.asarray(given, dtype=float).reshape(-1)
        # The user's values have about the right size, and the default ones may not.
        decades = 3 if given is None else 1
        best, least = None, CLEARLY_BETTER * tested_rss
        for factors in 10 ** rng.uniform(-decades, decades, (RESTARTS, len(centre))):
            # These starts are not the user's, so neither is a failure of their function at one.
            with suppress(Exception), warnings.catch_warnings():
                warnings.simplefilter("ignore")
                found = self.fit((centre * factors).clip(*self.bounds))
                if (rss := float(self.precisions[kept] @ (self.y - self.curve(found))[kept] ** 2)) < least:
                    best, least = found, rss
        return best


def _is_raised_in(error: Exception, function: object) -> bool:
    code = getattr(function, "__code__", None)
    return any(frame.f_code is code for frame, _ in traceback.walk_tb(error.__traceback__))


def _warned(result: Result, warning: Notice) -> Result:
    return replace(result, warnings=(warning, *result.warnings))


def _split(keywords: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The keywords of curve_fit and its solvers, and the rest, which are lofcli's."""
    from scipy.optimize import curve_fit, least_squares, leastsq

    known = {
        name
        for solver in (curve_fit, least_squares, leastsq)
        for name in inspect.signature(solver).parameters
    }
    of_fit = {name: value for name, value in keywords.items() if name in known}
    if of_fit.get("loss", "linear") != "linear":
        raise LofError(
            "A fit with a robust loss cannot be tested: the test is of least squares. Leave loss out."
        )
    options = {name: value for name, value in keywords.items() if name not in known}
    refuse_options(options, OF_MODEL, "a function")
    return of_fit, options


def _argument_names(f: Callable[..., Any], p0: Any) -> tuple[str, tuple[str, ...]]:
    """The name of the function's variable, and those of the parameters that are fitted."""
    names = []
    with suppress(TypeError, ValueError):  # some compiled functions have no signature
        arguments = inspect.signature(f).parameters.values()
        names = [a.name for a in arguments if a.kind in (a.POSITIONAL_ONLY, a.POSITIONAL_OR_KEYWORD)]
    count = len(names) - 1 if p0 is None else np.size(p0)
    if count < 1:
        raise LofError("The parameters of f cannot be counted. Write it as f(x, a, b), or give p0.")
    parameters = (names[at] if at < len(names) else f"p{at}" for at in range(1, count + 1))
    return names[0] if names else "x", tuple(parameters)


def _numbers(what: str, values: Any) -> Floats:
    try:
        if np.iscomplexobj(values):
            raise TypeError
        return np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        raise LofError(f"{what} must be an array of real numbers.") from None


def _covariates(xdata: Any, variable: str, rows: int) -> list[tuple[str, Any]]:
    """Each covariate's name and values."""
    if isinstance(xdata, Mapping) or hasattr(xdata, "columns"):
        pairs = named_columns(xdata)[: len(getattr(xdata, "columns", xdata))]
        return [(name, values) for name, values in pairs if np.ndim(values)]
    shape = _numbers("xdata", xdata).shape
    if shape == (rows,):
        return [(variable, xdata)]
    if len(shape) != 2 or rows not in shape:
        raise LofError(
            f"xdata has the shape {shape}, and ydata has {rows:,} values. Give each value its covariates, in "
            f"the shape ({rows},) or (k, {rows})."
        )
    vectors = xdata if shape[1] == rows else np.transpose(xdata)
    return [(f"{variable}{place}", values) for place, values in enumerate(vectors)]


def _rows_of(x: Any, kept: Bools) -> Any:
    if isinstance(x, pd.Series | pd.DataFrame):
        return x.loc[kept]
    if not isinstance(x, np.ndarray):
        raise LofError("nan_policy='omit' needs xdata as an array or from pandas. Drop the rows yourself.")
    return x[..., kept] if x.shape[-1] == len(kept) else x[kept]


@np.errstate(divide="ignore")
def _precisions(sigma: Any, columns: Columns, rows: int) -> Floats:
    """The weight of each row, 1/σ². A σ that is the same for all has no effect."""
    if sigma is None or not (values := _numbers("sigma", sigma)).ndim:
        return np.ones(rows)
    if values.shape == (rows, rows):
        if np.count_nonzero(values) > np.count_nonzero(values.diagonal()):
            raise LofError(
                "A fit with a full covariance matrix in sigma cannot be tested. Give its diagonal, and allow "
                "for the correlation with time or cluster."
            )
        return 1 / values.diagonal()
    columns.paired("sigma", sigma)
    return 1 / values**2
