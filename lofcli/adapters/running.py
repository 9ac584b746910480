"""The steps that the adapters of fitted models share: load their columns, and run the test."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lofcli.adapters.columns import Columns
from lofcli.analysis.request import Request
from lofcli.answer import answer
from lofcli.arrays import Floats
from lofcli.data.source import Source, frame_source
from lofcli.data.table import Table
from lofcli.engine.fit.families import FAMILIES
from lofcli.engine.fit.model import Model
from lofcli.errors import LofError
from lofcli.explain.other_columns import OtherColumns
from lofcli.large.opening import LoadedTable
from lofcli.options import parse_options
from lofcli.options.reading import ReadOptions
from lofcli.result import Result
from lofcli.workers import workers

# A result holds what its pictures need, so that it can be drawn after the data has changed or gone.
WITH_PICTURES = ("plot",)
# The options that describe a model. With `by`, each group would get a fit of its own.
OF_MODEL = ("family", "link", "event", "weights", "start", "fix", "params", "by")
# Fits that are closer than this many standard errors are the same: optimizers stop well within it.
SAME_FIT = 0.1


@dataclass(frozen=True, kw_only=True)
class LoadedTest:
    """A request and its rows, ready to run."""

    request: Request
    table: Table
    source: Source
    reader: ReadOptions
    options: Mapping[str, Any]

    @classmethod
    def load(
        cls,
        columns: Columns,
        formula: str,
        options: Mapping[str, Any],
        matrices: Mapping[float, Floats] | None = None,
    ) -> "LoadedTest":
        """Read the kept rows, all of which must have values: without one, the fit would be another."""
        settings, reader = parse_options(options)
        source = frame_source(columns.pairs, reader)
        request, table = replace(Request.plan(source, formula, settings), matrices=matrices).read(source)
        if columns.kept is not None and not columns.kept.all():
            table = table.without(~columns.kept, "a missing value, as the fit did")
        for name, gap in table.gaps(request.columns).items():
            raise LofError(
                f"The fit uses {table.describe_rows(np.flatnonzero(gap))}, where {name} has no value. "
                "Fill it in, or fit the model without those rows."
            )
        return cls(request=request, table=table, source=source, reader=reader, options=options)

    def supplying(self, model: Model, text: str) -> "LoadedTest":
        """The test of this model, which the report calls `text`, in place of the formula's right side."""
        if self.request.settings.suggest:
            raise LofError(
                f"suggest changes formulas, and lofcli cannot read {text} as one. Leave it out, or call "
                "lack_of_fit(data, formula)."
            )
        spec = replace(self.request.spec, text=text, supplied=model)
        return replace(self, request=replace(self.request, spec=spec))

    def run(self) -> Result:
        data = LoadedTable(self.table, OtherColumns(self.source, self.table))
        with workers(self.options) as executor:
            result = answer(self.request, data, self.reader, executor, WITH_PICTURES)
        assert isinstance(result, Result)
        return result


def refuse_options(options: Mapping[str, Any], names: Collection[str], subject: str) -> None:
    for name in names:
        if options.get(name) is not None:
            raise LofError(
                f"{name} does not apply to {subject}, which is tested as it was fitted. Leave it out, or "
                "call lack_of_fit(data, formula)."
            )


def distance_from(result: Result, means: Floats, weights: Floats) -> float:
    """By how many standard errors the tested fit differs from these means, which are for all source rows."""
    shown, family = result.details.shown, FAMILIES[result.fit.family]
    if result.fit.negbin_alpha is not None:
        family = replace(family, square=result.fit.negbin_alpha)
    precisions = weights[shown.rows - 1] / family.variance(shown.fitted)
    squares = precisions @ (shown.fitted - means[shown.rows - 1]) ** 2 * result.n / len(shown.rows)
    return float(np.sqrt(squares / (result.fit.dispersion or 1.0)))
