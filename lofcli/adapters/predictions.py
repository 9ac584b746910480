"""The arguments of an audit, which may be arrays or an estimator, as named columns."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from lofcli.adapters.columns import ROLES, Columns, holds_values
from lofcli.data.formats.frames import collected, type_name
from lofcli.errors import LofError


def as_columns(
    data: Any, observed: Any, predicted: Any, options: Mapping[str, Any]
) -> tuple[object, str, str, Mapping[str, Any]]:
    """The table, the names of its outcome and its prediction, and the options with names for any arrays."""
    are_names = isinstance(observed, str) and isinstance(predicted, str)
    if are_names and not any(holds_values(options.get(role)) for role in ROLES):
        return _as_table(data), observed, predicted, options
    if isinstance(data, str | os.PathLike):
        raise LofError("With a file, observed, predicted and the options must be the names of its columns.")
    data = collected(data)
    is_estimator = hasattr(predicted, "predict_proba") or hasattr(predicted, "predict")
    if is_estimator and hasattr(data, "__arrow_c_stream__") and not _is_native(data):
        data = pa.table(data).to_pandas()  # a stream can be read only once, and estimators take none
    columns = Columns(_as_table(data))
    if is_estimator:
        predicted, options = _predictions(predicted, _features(predicted, data, observed), options)
    elif np.ndim(predicted) == 2 and np.shape(predicted)[1] > 1:
        raise LofError(
            f"predicted has {np.shape(predicted)[1]} columns. Give one class's probability, such as "
            "predict_proba(X)[:, 1], or give the estimator itself."
        )
    # A column that equals the outcome is the outcome: as a feature, it would make any audit reject.
    observed = observed if isinstance(observed, str) else columns.add("observed", observed)
    predicted = predicted if isinstance(predicted, str) else columns.add("predicted", predicted)
    options = columns.named(options)
    return columns.pairs, observed, predicted, options


def _is_native(data: object) -> bool:
    return isinstance(data, pd.DataFrame | pd.Series) or type_name(data) == "polars.DataFrame"


def _as_table(data: Any) -> object:
    """A Series or an array as a table, with scikit-learn's names for its columns. A table stays as it is."""
    if isinstance(data, pd.Series):
        return data.to_frame("x0" if data.name is None else data.name)
    if not isinstance(data, np.ndarray | list | tuple):
        return data
    if isinstance(data, np.ndarray) and data.dtype.names:
        return {name: data[name] for name in data.dtype.names}
    try:
        frame = pd.DataFrame(data)
    except ValueError:
        raise LofError("An array of features must have the shape (rows, features).") from None
    # As a dict, since the frame's index is none of the user's.
    return {f"x{name}" if isinstance(name, int) else name: values.array for name, values in frame.items()}


def _features(estimator: Any, data: Any, observed: Any) -> Any:
    """The data that the estimator takes: the columns that it was fitted to, or else all but the outcome."""
    if isinstance(data, Mapping):
        data = pd.DataFrame({name: pd.Series(values).array for name, values in data.items()})
    if not hasattr(data, "columns"):
        return data
    names = list(getattr(estimator, "feature_names_in_", ()))
    if not names or not set(names) <= set(data.columns):
        names = [name for name in data.columns if not (isinstance(observed, str) and name == observed)]
    return data[names]


def _predictions(estimator: Any, features: Any, options: Mapping[str, Any]) -> tuple[Any, Mapping[str, Any]]:
    """The predicted means or the event's probabilities, and the options with that event named."""
    name = type(estimator).__name__
    if not hasattr(estimator, "predict_proba"):
        if hasattr(estimator, "classes_"):
            raise LofError(
                f"{name} predicts classes, and an audit needs their probabilities. Use an estimator that has "
                "predict_proba, such as CalibratedClassifierCV."
            )
        means = estimator.predict(features)
        if np.ndim(means) > 1 and np.shape(means)[1] > 1:
            raise LofError(f"{name} predicts several outcomes. Audit each in turn, with predict(X)[:, 0].")
        return means, options
    probabilities = estimator.predict_proba(features)
    if isinstance(probabilities, list) and np.ndim(probabilities[0]) > 1:
        raise LofError(f"{name} predicts several outcomes. Audit each in turn, with its probabilities.")
    probabilities = np.asarray(probabilities)
    if probabilities.ndim == 1 or probabilities.shape[1] == 1:
        return probabilities, options
    classes = np.asarray(getattr(estimator, "classes_", range(probabilities.shape[1]))).tolist()
    event = options.get("event")
    if event is None and classes == [0, 1]:
        return probabilities[:, 1], {**options, "family": options.get("family") or "binomial"}
    if event is None and len(classes) == 2:
        event = classes[1]
    for place, label in enumerate(classes):
        if event is not None and (label == event or str(label) == str(event)):
            return probabilities[:, place], {**options, "event": event}
    raise LofError(
        f"{name} predicts the classes {', '.join(map(repr, classes))}. Name the one to audit with event."
    )
