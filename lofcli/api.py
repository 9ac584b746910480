"""The Python interface."""

import os
from collections.abc import Mapping, Sequence
from typing import Any, Unpack, overload

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from lofcli.answer import answer
from lofcli.arrays import Floats
from lofcli.data.source import Source, frame_source, open_source
from lofcli.errors import LofError
from lofcli.large.opening import open_audit, open_test
from lofcli.limits import MAX_LEVELS
from lofcli.options import parse_options
from lofcli.options.keywords import Keywords
from lofcli.options.reading import ReadOptions
from lofcli.result import GroupedResult, Result
from lofcli.workers import workers

Data = pd.DataFrame | Mapping[str, Any] | str | os.PathLike[str]
OwnMatrices = Mapping[float, ArrayLike] | Sequence[ArrayLike]


# fmt: off
@overload
def lack_of_fit(data: Data, null: str, *, by: None = None, matrices: OwnMatrices | None = None,
                **options: Unpack[Keywords]) -> Result: ...
@overload
def lack_of_fit(data: Data, null: str, *, by: str | Sequence[str], matrices: OwnMatrices | None = None,
                **options: Unpack[Keywords]) -> GroupedResult: ...
# fmt: on
def lack_of_fit(
    data: Data,
    null: str,
    *,
    by: str | Sequence[str] | None = None,
    matrices: OwnMatrices | None = None,
    **options: Unpack[Keywords],
) -> Result | GroupedResult:
    """Test whether the model `null`, such as "y ~ a + b*x", fits a DataFrame, a dict of columns or a file.

    `options` are those of `lofcli test`, spelt with underscores. `matrices` replaces the smoother with your
    own symmetric n × n matrices with zero diagonals: a dict by h, or a list with the baseline first.
    With `by`, the result holds one test for each group. Every refusal is a `LofError`.
    """
    settings, reader = parse_options({**options, "by": by})
    if not isinstance(null, str):
        raise LofError(f"null must be a formula such as 'y ~ a + b*x', not {null!r}.")
    if matrices is not None and any(options.get(name) for name in ("smoother", "h0", "levels")):
        raise LofError("matrices replaces smoother, h0 and levels. Give one or the others.")
    if matrices is not None and settings.suggest:
        raise LofError("A suggestion cannot carry your matrices. Leave out suggest or matrices.")
    own = None if matrices is None else _validated(matrices)
    with workers(options) as executor:
        return answer(
            *open_test(_source(data, reader), null, settings, executor.monitor, own), reader, executor
        )


# fmt: off
@overload
def audit(data: Data, observed: str, predicted: str, *, by: None = None,
          **options: Unpack[Keywords]) -> Result: ...
@overload
def audit(data: Data, observed: str, predicted: str, *, by: str | Sequence[str],
          **options: Unpack[Keywords]) -> GroupedResult: ...
# fmt: on
def audit(
    data: Data,
    observed: str,
    predicted: str,
    *,
    by: str | Sequence[str] | None = None,
    **options: Unpack[Keywords],
) -> Result | GroupedResult:
    """Test whether the column `predicted` is the mean of `observed` everywhere, on rows held out of training.

    `observed` is a column, or a comparison such as 'animal == "dog"'.
    `options` are those of `lofcli audit`. The slices in which it is not are the result's `misfit.regions`.
    """
    settings, reader = parse_options({**options, "by": by})
    if not isinstance(observed, str) or not isinstance(predicted, str):
        raise LofError("observed and predicted must be the names of two columns of the data.")
    with workers(options) as executor:
        opened = open_audit(_source(data, reader), observed, predicted, settings, executor.monitor)
        return answer(*opened, reader, executor)


def _source(data: Data, reader: ReadOptions) -> Source:
    return open_source(data, reader) if isinstance(data, str | os.PathLike) else frame_source(data, reader)


def _validated(matrices: OwnMatrices) -> dict[float, Floats]:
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
