"""What a result of statsmodels says of its model and its rows, as plain arrays."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, fields, replace
from typing import Any, cast

import numpy as np
import pandas as pd

from lofcli.arrays import Bools, Floats
from lofcli.data.formats.frames import type_name
from lofcli.engine.fit.families import LINKS
from lofcli.errors import LofError

# The family and link of each model but GLM. Subclasses, such as GEE and GLMGam, are other estimators.
MODELS = {
    "OLS": ("gaussian", "identity"),
    "WLS": ("gaussian", "identity"),
    "MixedLM": ("gaussian", "identity"),
    "Logit": ("binomial", "logit"),
    "Probit": ("binomial", "probit"),
    "Poisson": ("poisson", "log"),
    "NegativeBinomial": ("negbin", "log"),
    "NegativeBinomialP": ("negbin", "log"),
}
GLM_FAMILIES = {
    "Gaussian": "gaussian",
    "Binomial": "binomial",
    "Poisson": "poisson",
    "NegativeBinomial": "negbin",
    "Gamma": "gamma",
}
POWER_LINKS = {1: "identity", 0.5: "sqrt", -1: "inverse"}
AUDIT = "Test its predictions on fresh rows with lofcli.audit."
# Frequency weights are written out as rows, and this many take a few GB.
MOST_REPEATED_ROWS = 10_000_000


@dataclass(frozen=True, kw_only=True)
class FittedRows:
    """The arrays of the n rows that a model was fitted to. `means` is None for a mixed model.

    `response` is n × 2 for successes and failures. `offset` and `exposure` are on the link's scale.
    """

    response: Floats
    design: Floats
    means: Floats | None
    weights: Floats
    offset: Floats | None
    exposure: Floats | None
    groups: Any

    def repeated(self, counts: Any) -> "FittedRows":
        arrays = {item.name: getattr(self, item.name) for item in fields(self)}
        return replace(self, **{n: np.repeat(a, counts, axis=0) for n, a in arrays.items() if a is not None})


def model_of(result: Any) -> Any:
    """The result's model, refused by name unless its estimator is one that lofcli has."""
    if not hasattr(result, "params") or not hasattr(result, "model"):
        raise LofError(f"This {type(result).__name__} is not a fitted model. Pass the result of its fit().")
    model, name = result.model, type(result.model).__name__
    if type_name(model) != f"statsmodels.{name}" or name not in (*MODELS, "GLM"):
        raise LofError(f"A fit of {name} cannot be tested, only one of GLM, {', '.join(MODELS)}. {AUDIT}")
    is_penalized = type(result).__name__.startswith(("Regularized", "L1"))
    if is_penalized or any(getattr(model, kind, None) is not None for kind in ("fe_pen", "cov_pen")):
        raise LofError(f"A penalized fit cannot be tested: its bias would count as misfit. {AUDIT}")
    if hasattr(result, "constraints"):
        raise LofError(
            "A constrained fit cannot be tested. Write the constraint into the model, as an offset."
        )
    if model.exog is None or model.endog is None:
        raise LofError("This fit no longer has its data, as after remove_data(). Fit it again.")
    return model


def family_of(model: Any) -> tuple[str, str, float | None]:
    """The family, the link, and a negative binomial's alpha where the model holds it fixed."""
    if (name := type(model).__name__) != "GLM":
        variance = getattr(model, "loglike_method", "nb2")
        if variance == "nb1" or getattr(model, "parameterization", 2) != 2:
            raise LofError(f"Of negative binomials, only NB2, with variance μ + αμ², can be tested. {AUDIT}")
        return (*MODELS[name], 1.0 if variance == "geometric" else None)
    family, link = type(model.family).__name__, type(model.family.link).__name__
    known = POWER_LINKS.get(getattr(model.family.link, "power", 0), link.lower())
    if family not in GLM_FAMILIES or known not in LINKS:
        raise LofError(f"A GLM of the family {family} with the link {link} cannot be tested. {AUDIT}")
    return GLM_FAMILIES[family], known, float(model.family.alpha) if family == "NegativeBinomial" else None


def rows_of(result: Any) -> FittedRows:
    model, name = result.model, type(result.model).__name__
    rows = len(model.exog)

    def vector(attribute: str) -> Floats | None:
        values = getattr(model, attribute, None)
        return None if values is None else np.broadcast_to(np.asarray(values, dtype=float), rows)

    # The `weights` of a GLM are those of its last IRLS step.
    weights = vector({"WLS": "weights", "GLM": "var_weights"}.get(name, ""))
    has_trials = np.ndim(model.data.endog) == 2 and np.any(getattr(model, "n_trials", 1) != 1)
    groups = model.groups if name == "MixedLM" else (getattr(result, "cov_kwds", None) or {}).get("groups")
    return FittedRows(
        response=np.asarray(model.data.endog if has_trials else model.endog, dtype=float),
        design=np.asarray(model.exog, dtype=float),
        means=None if name == "MixedLM" else np.asarray(result.predict(), dtype=float),
        weights=np.ones(rows) if weights is None else weights,
        offset=vector("offset"),
        exposure=vector("exposure"),
        groups=None if groups is None else np.asarray(groups),
    )


def with_frequencies(rows: FittedRows, model: Any, family: str) -> tuple[FittedRows, Any]:
    """The rows with a GLM's `freq_weights` applied, and the count of each if they were repeated for that."""
    counts = np.asarray(getattr(model, "freq_weights", 1.0), dtype=float)
    are_trials = family == "binomial" and rows.response.ndim == 1 and (rows.response % 1).any()
    if are_trials or (counts % 1).any() or (counts == 1).all():
        return replace(rows, weights=rows.weights * counts), None
    if counts.sum() > MOST_REPEATED_ROWS:
        raise LofError(
            f"freq_weights stand for {counts.sum():,.0f} rows, and the limit is {MOST_REPEATED_ROWS:,}. "
            "Fit each group's mean, with its size in var_weights."
        )
    return rows.repeated(counts.astype(int)), counts.astype(int)


def kept_rows(model: Any) -> Bools:
    """Marks, among the rows that the model was given, those that it did not drop."""
    dropped = list(getattr(model.data, "missing_row_idx", None) or ())
    kept = np.ones(len(model.exog) + len(dropped), dtype=bool)
    kept[dropped] = False
    return kept


def frame_of(result: Any, kept: Bools) -> pd.DataFrame | None:
    """The frame of a formula's model, if it still gives the model's design.

    statsmodels holds the user's own frame, which may have been sorted or changed since the fit.
    """
    model = result.model
    frame: Any = getattr(model.data, "frame", None)
    # The formula is the user's code, and can fail in any way once its variables have changed.
    with suppress(Exception):
        if not isinstance(frame, pd.DataFrame):
            frame = pd.DataFrame(dict(frame)) if isinstance(frame, Mapping) else frame.to_pandas()
        if len(frame) == len(kept) and frame.index[kept].equals(model.data.row_labels):
            again = np.asarray(result.predict(frame.reset_index(drop=True)))[kept]
            before = np.asarray(result.predict(model.exog, transform=False))
            if np.allclose(again, before, rtol=1e-9, atol=1e-9 * np.ptp(before)):
                return cast(pd.DataFrame, frame)
    return None
