"""The public Python functions, `lack_of_fit`, `curve_test` and `audit`."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, Protocol, Unpack, overload

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from lofcli.adapters import curves, predictions, statsmodels_fit
from lofcli.adapters.running import WITH_PICTURES
from lofcli.answer import answer
from lofcli.arrays import Floats
from lofcli.data.source import Source, frame_source, open_source
from lofcli.errors import LofError
from lofcli.large.opening import open_audit, open_test
from lofcli.limits import MAX_LEVELS
from lofcli.options import parse_options
from lofcli.options.audited import AUDITED, Audited
from lofcli.options.keywords import Keywords
from lofcli.options.reading import ReadOptions
from lofcli.result import GroupedResult, Result
from lofcli.workers import workers


class ArrowStream(Protocol):
    """A table that exports the Arrow C stream, as those of Polars, Arrow and DuckDB do."""

    def __arrow_c_stream__(self, requested_schema: Any = None) -> object: ...


class LazyFrame(Protocol):
    """A Polars query."""

    def collect_schema(self) -> object: ...


class Predictor(Protocol):
    """A fitted model, such as a result of statsmodels or an estimator of scikit-learn."""

    def predict(self, *args: Any, **kwargs: Any) -> Any: ...


Data = pd.DataFrame | ArrowStream | LazyFrame | Mapping[str, Any] | str | os.PathLike[str]
OwnMatrices = Mapping[float, ArrayLike] | Sequence[ArrayLike]
Predicted = str | ArrayLike | Predictor


class AuditKeywords(Keywords, total=False):
    quantile: float | None
    lower: Predicted | None
    upper: Predicted | None
    coverage: float | None
    classes: str | Iterable[str | float] | None


# fmt: off
@overload
def lack_of_fit(data: Data, null: str, *, by: None = None, matrices: OwnMatrices | None = None,
                **options: Unpack[Keywords]) -> Result: ...
@overload
def lack_of_fit(data: Data, null: str, *, by: str | Sequence[str], matrices: OwnMatrices | None = None,
                **options: Unpack[Keywords]) -> GroupedResult: ...
@overload
def lack_of_fit(data: Predictor, *, matrices: OwnMatrices | None = None,
                **options: Unpack[Keywords]) -> Result: ...
# fmt: on
def lack_of_fit(
    data: Data | Predictor,
    null: str | None = None,
    *,
    by: str | Sequence[str] | None = None,
    matrices: OwnMatrices | None = None,
    **options: Unpack[Keywords],
) -> Result | GroupedResult:
    """Test whether a regression model describes the mean of the response.

    Fits the model, and looks for a pattern in its residuals with the data-driven lack-of-fit test of
    Guerre and Lavergne [1]_. The null hypothesis is that the mean is right for some values of the parameters.
    The p-value comes from a bootstrap. The call prints nothing and leaves the data unchanged.

    Parameters
    ----------
    data : table, str, path or statsmodels result
        A DataFrame of pandas or Polars, anything with ``__arrow_c_stream__``, a dict of columns, or the path
        or address of a file that `lofcli test` can read. Or a fitted OLS, WLS, GLM, Logit, Probit, Poisson,
        NegativeBinomial or MixedLM, which brings its own rows, family, weights, offset and clusters.
    null : str, unless `data` is a fitted model
        The model: a curve with named parameters, such as ``"y ~ a*exp(-k*x)"``, or a list of terms, such as
        ``"log(wage) ~ school + sector"``. It is parsed, and never evaluated as Python.
    by : str or sequence of str, optional
        Columns that split the rows into groups. Each group gets its own fit and test, and the p-values are
        adjusted by Holm's method [2]_.
    matrices : sequence of array_like, or dict of them by bandwidth h, optional
        Your own smoothing matrices, in place of the built-in smoothers. Each has shape (n, n), where n counts
        dropped rows too, and is symmetric with a zero diagonal. The baseline, with which the others are
        compared, is the first of a sequence, or the one with the largest h.
    **options
        The options of ``lofcli test --help``, spelt with underscores, except those that choose an output.
        The most used are:

        on : str or sequence of str
            The columns along which to look for misfit. The default is the formula's columns.
        family : {"gaussian", "binomial", "poisson", "negbin", "gamma"}
            The family of a generalized linear model. The default is "gaussian".
        cluster : str or sequence of str
            Rows that agree in these columns may have correlated errors.
        time : str or sequence of str
            Errors may be serially correlated along these columns, the coarsest first.
        weights : str
            Precision weights: a column, or an expression such as ``"1/conc^2"``.
        suggest : bool
            Whether to search for models that fit, after a rejection. The default is False.
        alpha : float
            The significance level. The default is 0.05.
        boot : int
            The number of bootstrap draws. The default is 999, or more if `alpha` or the groups need it.
        seed : int
            The seed of the draws. It has a fixed default, so a call repeats exactly.

    Returns
    -------
    Result or GroupedResult
        A `Result` has an attribute for each key of the JSON output, which ``to_dict()`` returns. Among them:

        reject : bool
            Whether the model is rejected. False is no proof that it fits.
        p_value : float
            The p-value that the verdict rests on. The JSON has it as `p_bootstrap`, or with ``boot=0``
            as `p_normal`.
        n, rows_dropped : int
            The numbers of rows that were tested and that were left out.
        fit : FitSummary
            Its `parameters` map each name to an `estimate` and a `std_error`.
        misfit : Misfit
            The size of the misfit, and the `regions` in which the model is too high or too low.
        warnings : tuple of Notice
            Reasons to doubt the result, each with a stable `code` and a `message`.

        With `by`, a `GroupedResult`, whose `groups` each have a `result` and a `p_adjusted`. A group that
        cannot be tested raises nothing: it is listed in `untested`, with its `error`.

    Raises
    ------
    LofError
        If the data cannot be read, the formula or an option is invalid, or the model cannot be fitted or
        tested. The message names the cause and the remedy.

    See Also
    --------
    curve_test : The same test for a Python function.
    audit : The same test for predictions that were made elsewhere.

    References
    ----------
    .. [1] Guerre, E. and Lavergne, P. (2005). Data-driven rate-optimal specification testing in regression
           models. The Annals of Statistics, 33(2), 840-870.
    .. [2] Holm, S. (1979). A simple sequentially rejective multiple test procedure. Scandinavian Journal of
           Statistics, 6(2), 65-70.

    Examples
    --------
    A straight line is rejected for data that level off:

    >>> import numpy as np
    >>> import lofcli
    >>> rng = np.random.default_rng(1)
    >>> conc = np.linspace(0.5, 10, 200)
    >>> data = {"conc": conc, "rate": 8 * conc / (2 + conc) + rng.normal(0, 0.2, 200)}
    >>> line = lofcli.lack_of_fit(data, "rate ~ a + b*conc")
    >>> line.reject, line.n
    (True, 200)

    The curve that made the data is not rejected. It needs no starting values:

    >>> curve = lofcli.lack_of_fit(data, "rate ~ vmax*conc/(k + conc)")
    >>> curve.reject
    False
    >>> {name: round(parameter.estimate, 1) for name, parameter in curve.fit.parameters.items()}
    {'vmax': 8.0, 'k': 2.0}

    With `by`, each group has its own verdict. Here the rate of batch B falls at high concentrations:

    >>> data["batch"] = np.tile(["A", "B"], 100)
    >>> data["rate"] -= 0.03 * conc**2 * (data["batch"] == "B")
    >>> batches = lofcli.lack_of_fit(data, "rate ~ vmax*conc/(k + conc)", by="batch")
    >>> [(group.label, group.result.reject) for group in batches.groups]
    [('batch = A', False), ('batch = B', True)]
    """
    if matrices is not None and any(options.get(name) for name in ("smoother", "h0", "levels")):
        raise LofError("matrices replaces smoother, h0 and levels. Give one or the others.")
    if matrices is not None and options.get("suggest"):
        raise LofError("A suggestion cannot carry your matrices. Leave out suggest or matrices.")
    own = None if matrices is None else _validated(matrices)
    if statsmodels_fit.is_from_statsmodels(data):
        return statsmodels_fit.test_result(data, {**options, "by": by, "null": null}, own)
    settings, reader = parse_options({**options, "by": by})
    if null is None and hasattr(data, "predict"):
        raise LofError(
            "Only a fit of statsmodels can be tested without its data. For another model, call "
            "lofcli.audit(X, observed=y, predicted=model) on rows that it was not trained on."
        )
    if not isinstance(null, str):
        raise LofError(f"null must be a formula such as 'y ~ a + b*x', not {null!r}.")
    with workers(options) as executor:
        opened = open_test(_source(data, reader), null, settings, executor.monitor, own)
        return answer(*opened, reader, executor, WITH_PICTURES)


def curve_test(
    f: Callable[..., Any],
    xdata: Any,
    ydata: ArrayLike,
    p0: ArrayLike | None = None,
    sigma: ArrayLike | None = None,
    absolute_sigma: bool = False,
    check_finite: bool | None = None,
    bounds: Any = (-np.inf, np.inf),
    method: str | None = None,
    jac: Callable[..., Any] | str | None = None,
    **options: Any,
) -> Result:
    """Fit a function as `scipy.optimize.curve_fit` does, and test whether it describes the mean of `ydata`.

    The test is that of `lack_of_fit` [1]_. The function may be anything that is smooth in its parameters,
    such as the solution of a differential equation.

    Parameters
    ----------
    f : callable
        The model, ``f(x, *parameters)``. It is always called with all of `xdata`, in the order given, and
        from one thread at a time. An exception that it raises reaches the caller unchanged.
    xdata : array_like or table
        The covariates, along which misfit is sought: of shape (n,), (k, n) or (n, k), or a DataFrame or dict.
    ydata : array_like
        The response, of shape (n,).
    p0 : array_like, optional
        Starting values. Without them the fit starts from 1, and a rejection is checked from other starts.
    sigma : float or array_like, optional
        The errors' standard deviations, up to a common factor. A covariance matrix must be diagonal.
    absolute_sigma : bool, optional
        It has no effect: the test and the standard errors take the errors' scale from the residuals.
    check_finite : bool, optional
        As in `curve_fit`.
    bounds : pair of array_like, or scipy.optimize.Bounds, optional
        The lower and the upper bounds of the parameters.
    method : {"lm", "trf", "dogbox"}, optional
        As in `curve_fit`.
    jac : callable or str, optional
        As in `curve_fit`. The test itself takes central differences.
    **options
        Other keywords of `curve_fit`, such as `maxfev` and `nan_policy`, and the options of `lack_of_fit`
        that do not describe the model. Among them:

        cluster : array_like
            Rows with the same label may have correlated errors.
        time : array_like
            Errors may be serially correlated along these values.
        refit : {"linear", "full"}
            How the bootstrap draws are refitted. The default, "linear", does not call `f` for them.

    Returns
    -------
    Result
        As from `lack_of_fit`. The parameters have the names of the function's arguments.

    Raises
    ------
    LofError
        If the arguments do not suit each other, or the function cannot be fitted or tested.

    See Also
    --------
    lack_of_fit : The same test for a formula, which needs no starting values.

    References
    ----------
    .. [1] Guerre, E. and Lavergne, P. (2005). Data-driven rate-optimal specification testing in regression
           models. The Annals of Statistics, 33(2), 840-870.

    Examples
    --------
    One exponential is rejected for a decay that has two phases:

    >>> import numpy as np
    >>> import lofcli
    >>> t = np.linspace(0, 10, 100)
    >>> y = 5 * np.exp(-2 * t) + 3 * np.exp(-0.2 * t) + np.random.default_rng(1).normal(0, 0.1, 100)
    >>> def decay(t, amount, rate):
    ...     return amount * np.exp(-rate * t)
    >>> result = lofcli.curve_test(decay, t, y, p0=[8, 0.5])
    >>> result.reject, list(result.fit.parameters)
    (True, ['amount', 'rate'])
    """
    of_fit = {"p0": p0, "check_finite": check_finite, "bounds": bounds, "method": method, "jac": jac}
    return curves.test_curve(f, xdata, ydata, sigma, {**of_fit, **options})


# fmt: off
@overload
def audit(data: Data | ArrayLike, observed: str | ArrayLike, predicted: Predicted | None = None, *,
          by: None = None, **options: Unpack[AuditKeywords]) -> Result: ...
@overload
def audit(data: Data | ArrayLike, observed: str | ArrayLike, predicted: Predicted | None = None, *,
          by: str | Sequence[str], **options: Unpack[AuditKeywords]) -> GroupedResult: ...
# fmt: on
def audit(
    data: Data | ArrayLike,
    observed: str | ArrayLike,
    predicted: Predicted | None = None,
    *,
    by: str | Sequence[str] | None = None,
    **options: Unpack[AuditKeywords],
) -> Result | GroupedResult:
    """Test whether a model's predictions are right on average in every part of the data.

    The null hypothesis is that the prediction is the mean of the outcome, given the prediction and the other
    columns. The test is that of `lack_of_fit` [1]_ with nothing to fit, so the predictions may come from any
    model. The rows must be ones that the model was not trained on.

    Parameters
    ----------
    data : table, array, str or path
        The features: a table or file as for `lack_of_fit`, or an array of shape (n, k), whose columns are
        called x0, x1 and so on.
    observed : str or array_like
        The outcomes, the name of their column, or a comparison such as ``'animal == "dog"'``. A Series must
        have the index of the data.
    predicted : str, array_like or estimator
        The predicted means, which for a yes/no outcome are probabilities, or the name of their column. Or a
        fitted estimator or pipeline, whose `predict_proba` or `predict` is called on the data. The
        probabilities of K classes are K names, an array or frame of shape (n, K), or a column of lists.
        An interval needs none.
    by : str or sequence of str, optional
        Columns that split the rows into groups. Each group gets its own test, and the p-values are adjusted
        by Holm's method.
    **options
        The options of ``lofcli audit --help``, spelt with underscores, except those that choose an output.
        `cluster`, `time`, `weights`, `alpha`, `boot` and `seed` are as in `lack_of_fit`. Others are:

        on : str or sequence of str
            The columns along which to look, beside the prediction. The default is every usable column.
        quantile : float
            The claim is that `predicted` is this quantile of the outcome, and not its mean.
        lower, upper : str, array_like or estimator
            The ends of an interval.
        coverage : float
            The claim is that the interval holds the outcome this often.
        classes : sequence of labels
            The class of each predicted probability. The default is to match them by name, or by position.
        event : str, number or bool
            The class of `observed` whose probability was predicted.
        family : {"gaussian", "binomial", "poisson", "negbin", "gamma"}
            The kind of outcome. The default is to detect it.
        min_misfit : float
            Reject only a misfit of at least this share of the squared residuals. The default is 0.

    Returns
    -------
    Result or GroupedResult
        As from `lack_of_fit`. ``misfit.regions`` lists the slices in which the predictions are off, each with
        its `extents`, its number of `rows`, and its `predicted` and `observed` mean. `claim` says how a
        quantile, an interval or each class fares over all rows.

    Raises
    ------
    LofError
        If the data cannot be read, a column is missing, an option is invalid, or the predictions do not suit
        the outcome. The message names the cause and the remedy.

    See Also
    --------
    lack_of_fit : Fit a formula and test it.

    References
    ----------
    .. [1] Guerre, E. and Lavergne, P. (2005). Data-driven rate-optimal specification testing in regression
           models. The Annals of Statistics, 33(2), 840-870.

    Examples
    --------
    The true probabilities of an event are not rejected:

    >>> import numpy as np
    >>> import lofcli
    >>> rng = np.random.default_rng(1)
    >>> age = rng.uniform(20, 80, 2000)
    >>> risk = 0.1 + 0.5 * ((age - 50) / 30) ** 2
    >>> data = {"age": age, "risk": risk, "claimed": rng.binomial(1, risk)}
    >>> result = lofcli.audit(data, observed="claimed", predicted="risk")
    >>> result.reject, result.n, result.fit.family
    (False, 2000, 'binomial')

    Predictions that are too low for the old are rejected:

    >>> data["risk"] = np.where(age > 65, risk / 2, risk)
    >>> lofcli.audit(data, observed="claimed", predicted="risk").reject
    True
    """
    arguments = {**options, "observed": observed, "predicted": predicted, "by": by}
    table, named = predictions.as_columns(data, arguments)
    audited = Audited.parse({name: named.pop(name, None) for name in AUDITED})
    settings, reader = parse_options(named)
    with workers(options) as executor:
        opened = open_audit(_source(table, reader), audited, settings, executor.monitor)
        return answer(*opened, reader, executor, WITH_PICTURES)


def _source(data: object, reader: ReadOptions) -> Source:
    """Open a path or an address, or wrap a table that is already in memory."""
    return open_source(data, reader) if isinstance(data, str | os.PathLike) else frame_source(data, reader)


def _validated(matrices: OwnMatrices) -> dict[float, Floats]:
    """Check the user's smoothing matrices, and return them as n × n arrays by h."""
    try:
        if not isinstance(matrices, Mapping):
            matrices = {2.0**-level: matrix for level, matrix in enumerate(matrices)}
        arrays = {float(h): np.asarray(matrix, dtype=float) for h, matrix in matrices.items()}
    except (TypeError, ValueError):
        raise LofError("matrices must be a list of dense numeric arrays, or a dict of them by h.") from None
    if not 0 < len(arrays) <= MAX_LEVELS or not all(0 < h < np.inf for h in arrays):
        raise LofError(f"matrices must hold from 1 to {MAX_LEVELS} matrices, each with an h above 0.")
    for h, matrix in arrays.items():
        if matrix.ndim != 2 or len(matrix) != matrix.shape[1] or not np.isfinite(matrix).all():
            raise LofError(f"The matrix for h = {h:g} must be square, with finite entries.")
        if np.abs(matrix - matrix.T).max(initial=0.0) > 1e-9 * np.abs(matrix).max(initial=0.0):
            raise LofError(f"The matrix for h = {h:g} is not symmetric. Use (W + W.T) / 2.")
        if matrix.diagonal().any():
            raise LofError(
                f"The matrix for h = {h:g} must have a zero diagonal. Use numpy.fill_diagonal(W, 0)."
            )
    return arrays
