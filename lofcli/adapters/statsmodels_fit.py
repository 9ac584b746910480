"""The test of a model that statsmodels has fitted.

Its formula is used if lofcli reads it as the same model, since only a formula can be given advice. Otherwise
its design matrix is used. Either way, the tested fit is then compared with theirs.
"""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, cast

import numpy as np
import pandas as pd

from lofcli.adapters import statsmodels_model
from lofcli.adapters.columns import Columns, in_all_rows
from lofcli.adapters.covariates import columns_in, recovered, terms_of
from lofcli.adapters.running import OF_MODEL, SAME_FIT, LoadedTest, distance_from, refuse_options
from lofcli.adapters.statsmodels_model import FittedRows
from lofcli.analysis.cluster_ways import spelled
from lofcli.arrays import Bools, Floats
from lofcli.data.source import frame_source
from lofcli.engine.fit.families import FAMILIES
from lofcli.errors import LofError, Note
from lofcli.formula import bind, evaluate_expression, expression_columns
from lofcli.formula.models import LinearModel
from lofcli.formula.syntax import Node, quote
from lofcli.result import Result

# Columns computed in two ways agree to this share of their length.
ROUNDING = 1e-8
MIXED = Note(
    "fixed_part",
    "Of the mixed model, the fixed part is tested, with its groups as clusters. It is refitted by least "
    "squares, so the estimates may differ from MixedLM's.",
)
REPEATED = Note(
    "rows_repeated", "Each row is repeated as freq_weights says, and row numbers count the repeats."
)


def is_from_statsmodels(value: object) -> bool:
    return any(kind.__module__.startswith("statsmodels.") for kind in type(value).__mro__)


def test_result(result: Any, options: Mapping[str, Any], matrices: Mapping[float, Floats] | None) -> Result:
    """Test a fitted model on its own rows, with its family, weights, offset and clusters."""
    model = statsmodels_model.model_of(result)
    refuse_options(options, ("null", "bounds", *OF_MODEL), "a fit of statsmodels")
    family, link, alpha = statsmodels_model.family_of(model)
    kept = statsmodels_model.kept_rows(model)
    frame, index = statsmodels_model.frame_of(result, kept), model.data.row_labels
    rows, counts = statsmodels_model.with_frequencies(statsmodels_model.rows_of(result), model, family)
    notes = [MIXED] if rows.means is None else []
    if counts is not None:
        frame = None if frame is None else frame.iloc[np.repeat(np.flatnonzero(kept), counts)]
        kept, index, notes = np.ones(counts.sum(), dtype=bool), None, [REPEATED]

    columns = Columns({} if frame is None else frame, kept, index)
    own_formula = model.formula if frame is not None and isinstance(model.formula, str) else None
    left = _left_side(columns, model, rows, own_formula)
    covariates = _covariates(columns, model, rows, has_frame=frame is not None)
    offsets = "".join(f" + offset({term})" for term in _offsets(columns, rows))
    options = columns.named({name: value for name, value in options.items() if name != "null"})
    options |= {"family": family, "link": None if link == FAMILIES[family].link else link}
    options |= _error_options(columns, result, rows, options)

    names = model.exog_names[: rows.design.shape[1]]
    right = own_formula.partition("~")[2].strip() if own_formula else _design_formula(rows, covariates)
    test = None
    with suppress(LofError):
        loaded = LoadedTest.load(columns, f"{left} ~ {right}{offsets}", options, matrices) if right else None
        test = loaded if loaded and _has_design(loaded, rows) else None
    if test is None:
        test = LoadedTest.load(columns, f"{left} ~ {' + '.join(covariates) or 1}{offsets}", options, matrices)
        text = f"{left} ~ {right if own_formula else ' + '.join(names)}{offsets}"
        test = test.supplying(_linear_model(names, rows, kept), text)
        along = ", ".join(test.request.settings.on)
        notes.append(Note("design_matrix", f"The fit's design matrix is tested, along {along}."))

    found = replace(test, request=replace(test.request, negbin_alpha=alpha)).run()
    _require_same_fit(found, rows, kept)
    return replace(found, notes=(*notes, *found.notes))


def _left_side(columns: Columns, model: Any, rows: FittedRows, formula: str | None) -> str:
    """The response as the user wrote it, if lofcli gives that the same values, or else as new columns."""
    written = formula.partition("~")[0].strip() if formula else ""
    with suppress(LofError):
        source = frame_source(columns.pairs)
        table = source.load(expression_columns(written, source.columns))
        values = evaluate_expression(written, table.take(np.flatnonzero(cast(Bools, columns.kept))))
        if values.shape == rows.response.shape and np.allclose(values, rows.response, rtol=1e-12, atol=0):
            return written
    names = np.atleast_1d(model.endog_names).tolist()
    added = [columns.add(str(n), v) for n, v in zip(names, np.atleast_2d(rows.response.T), strict=False)]
    if rows.response.ndim == 2 and len(added) == 1:
        added.append(columns.add("failures", rows.response[:, 1]))
    # Left among the other columns, the response would pass for a time that explains the errors.
    codes = (code for factors, _ in terms_of(model) for code in factors)
    right = {name for code in codes for name in columns_in(code, columns.names)}
    columns.remove({*columns_in(written, columns.names)} - {*added} - right)
    return f"cbind({', '.join(map(quote, added))})" if added[1:] else quote(added[0])


def _covariates(columns: Columns, model: Any, rows: FittedRows, has_frame: bool) -> list[str]:
    """The original columns behind the design, each as a term of a formula."""
    terms: dict[str, str] = {}
    unexplained = set(range(rows.design.shape[1]))
    for codes, places in terms_of(model) if has_frame else ():
        found = {code: columns_in(code, columns.names) for code in codes}
        for code, names in found.items():
            for name in names:
                is_factor = code.replace(" ", "").startswith((f"C({name})", f"C({name},"))
                terms[name] = f"C({quote(name)})" if is_factor and name not in terms else quote(name)
        if all(found.values()):
            unexplained -= set(places)
    rest = sorted(unexplained)
    for name, values in recovered(rows.design[:, rest], [str(model.exog_names[at]) for at in rest]):
        name = columns.add(name, values, reuse=has_frame)
        terms.setdefault(name, quote(name))
    return list(terms.values())


def _design_formula(rows: FittedRows, covariates: Sequence[str]) -> str | None:
    """The right side for a model from arrays, if each column of its design is a covariate or constant."""
    varying = np.count_nonzero(np.ptp(rows.design, axis=0))
    if varying != len(covariates):
        return None
    has_intercept = varying < rows.design.shape[1]
    return " + ".join(covariates if has_intercept else ["0", *covariates]) or "1"


def _offsets(columns: Columns, rows: FittedRows) -> list[str]:
    """The offsets as expressions, in the frame's own columns where it has them."""
    terms = []
    if rows.offset is not None and rows.offset.any():
        with np.errstate(over="ignore"):
            logged = columns.find(np.exp(rows.offset))
        terms.append(f"log({quote(logged)})" if logged else quote(columns.add("offset", rows.offset)))
    if rows.exposure is not None and rows.exposure.any():
        terms.append(f"log({quote(columns.add('exposure', np.exp(rows.exposure)))})")
    return terms


def _error_options(
    columns: Columns, result: Any, rows: FittedRows, given: Mapping[str, Any]
) -> dict[str, Any]:
    """The fit's weights, and its clusters or serial order unless the user has named others."""
    options: dict[str, Any] = {}
    if (rows.weights != 1).any():
        options["weights"] = columns.add("weights", rows.weights)
    covariance = str(getattr(result, "cov_type", "")).lower()
    if covariance.startswith(("hac-", "nw-")):
        if not given.get("cluster") and not given.get("time"):
            raise LofError(
                f"The fit's cov_type, {covariance}, cannot be carried over. Give cluster and time."
            )
        return options
    if covariance == "hac" and not given.get("time") and not given.get("cluster"):
        options["time"] = columns.add("row", np.arange(len(rows.design)))
    if rows.groups is not None and not given.get("cluster"):
        ways = rows.groups.reshape(len(rows.design), -1).T
        options["cluster"] = spelled(tuple((columns.add("groups", pd.Series(way).array),) for way in ways))
    return options


def _has_design(test: LoadedTest, rows: FittedRows) -> bool:
    """Whether lofcli's reading of the formula has as many columns as their design, and spans it."""
    spec = test.request.spec
    if spec.terms is None or spec.absorbed or spec.respelled:
        return False
    model = cast(LinearModel, bind(spec, test.table, np.zeros(len(test.table))))
    if len(model.names) != rows.design.shape[1]:
        return False
    basis = model.orthonormal_design.basis
    outside = np.linalg.norm(rows.design - basis.T @ (basis @ rows.design), axis=0)
    return bool((outside <= ROUNDING * np.linalg.norm(rows.design, axis=0)).all())


def _linear_model(names: Sequence[str], rows: FittedRows, kept: Bools) -> LinearModel:
    """Their design and offset as a model of all rows, dropped ones too."""
    offset = sum(
        (part for part in (rows.offset, rows.exposure) if part is not None), np.zeros(len(rows.design))
    )
    data = {str(at): in_all_rows(values, kept) for at, values in enumerate([*rows.design.T, offset])}
    *terms, last = (Node("name", key) for key in data)
    labels = [str(name) if names.count(name) == 1 else f"{name}.{at}" for at, name in enumerate(names)]
    return LinearModel(names=tuple(labels), columns=tuple(terms), offset=last, data=data, n=len(kept))


def _require_same_fit(found: Result, rows: FittedRows, kept: Bools) -> None:
    if rows.means is None:
        return
    weights = rows.weights * (rows.response.sum(axis=1) if rows.response.ndim == 2 else 1)
    distance = distance_from(found, in_all_rows(rows.means, kept), in_all_rows(weights, kept))
    if not distance <= SAME_FIT:
        raise LofError(
            f"This fit cannot be reproduced: its fitted values are {distance:.2g} standard errors from the "
            "model's best fit, as those of a penalized or unconverged fit are. Fit it again without a "
            "penalty, with a larger maxiter or with method='newton'."
        )
