"""The arguments of an audit, which may be arrays or an estimator, as named columns."""

import os
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from lofcli.adapters.columns import ROLES, Columns, holds_values
from lofcli.data.formats.frames import collected, named_columns, type_name
from lofcli.errors import LofError

# The arguments that are columns, or the values for one.
COLUMNS = ("observed", "predicted", "lower", "upper")


def as_columns(data: Any, arguments: Mapping[str, Any]) -> tuple[object, dict[str, Any]]:
    """The table, and the arguments with the name of a column in place of any values or estimator."""
    named = dict(arguments)
    if named["observed"] is None:
        raise LofError("observed must be the outcomes, or the name of their column.")
    given = [key for key in COLUMNS if named.get(key) is not None and not _names_columns(key, named[key])]
    if not given and not any(holds_values(named.get(role)) for role in ROLES):
        return _as_table(data), named
    if isinstance(data, str | os.PathLike):
        raise LofError("With a file, observed, predicted and the options must be the names of its columns.")
    data = collected(data)
    estimators = [
        key for key in given if hasattr(named[key], "predict_proba") or hasattr(named[key], "predict")
    ]
    if estimators and hasattr(data, "__arrow_c_stream__") and not _is_native(data):
        data = pa.table(data).to_pandas()  # a stream can be read only once, and estimators take none
    columns = Columns(_as_table(data))
    for key in estimators:
        values, options = _predictions(named[key], _features(named[key], data, named["observed"]), named)
        named = {**options, key: values}
    for key in given:
        if key == "predicted" and _is_matrix(named[key]):
            named[key] = _add_classes(columns, named[key])
        else:
            # A column that equals the outcome is the outcome: as a feature, it would make any audit reject.
            named[key] = columns.add(key, named[key])
    named = columns.named(named)
    return columns.pairs, named


def _names_columns(key: str, value: Any) -> bool:
    is_listed = key == "predicted" and isinstance(value, list | tuple | pd.Index) and len(value) > 0
    return isinstance(value, str) or (is_listed and all(isinstance(item, str) for item in value))


def _is_matrix(values: Any) -> bool:
    with suppress(ValueError):  # Lists of unequal length are refused with their column.
        shape = values.shape if hasattr(values, "shape") else np.shape(values)
        return len(shape) == 2 and shape[1] > 1
    return False


def _add_classes(columns: Columns, probabilities: Any) -> str | list[str]:
    """Add a frame's columns under their names, or else one column with a list for each row."""
    is_frame = isinstance(probabilities, pd.DataFrame)
    if is_frame:
        columns.paired("predicted", probabilities.iloc[:, 0])
    if hasattr(probabilities, "columns") and not (
        is_frame and isinstance(probabilities.columns, pd.RangeIndex)
    ):
        pairs = list(named_columns(probabilities))[: probabilities.shape[1]]
        return [
            name if columns.find(own) == name else columns.add(name, own, reuse=False) for name, own in pairs
        ]
    try:
        matrix = np.asarray(probabilities, dtype=float)
    except (TypeError, ValueError):
        raise LofError("predicted must hold numbers: a probability for each row and class.") from None
    lists = pa.FixedSizeListArray.from_arrays(matrix.ravel(), matrix.shape[1])
    return columns.add("predicted", lists, reuse=False)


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
    """The predictions or the probabilities, and the options with their event or their classes named."""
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
    if event is None and len(classes) > 2:
        return probabilities, {
            **options,
            "classes": options.get("classes") or getattr(estimator, "classes_", None),
        }
    event = classes[1] if event is None else event
    for place, label in enumerate(classes):
        if label == event or str(label) == str(event):
            return probabilities[:, place], {**options, "event": event}
    raise LofError(
        f"{name} predicts the classes {', '.join(map(repr, classes))}. Name the one to audit with event."
    )
