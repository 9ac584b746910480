"""What is to be tested, checked against a source's header."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import chain
from typing import Any

from lofcli.analysis.cluster_ways import Ways, check_declared, outermost, read_ways, spelled
from lofcli.arrays import Floats
from lofcli.data.source import Source
from lofcli.data.table import Table, TimeAsDays
from lofcli.errors import LofError, list_columns
from lofcli.formula import Specification, expression_columns, specify
from lofcli.formula.transforms import IN_MEMORY, TransformState
from lofcli.options.kinds import NAMES, Expected
from lofcli.options.settings import Settings


@dataclass(frozen=True, kw_only=True)
class Request:
    """What is tested: a formula and its settings, as they apply to the columns of one source."""

    spec: Specification
    settings: Settings
    reader_settings: Mapping[str, Any] = field(default_factory=dict)  # the options that repeat the read
    matrices: Mapping[float, Floats] | None = None  # the user's own W_h, by h
    family_size: int = 1  # the number of tests among which the p-value will be adjusted
    among: int = 1  # the number of a claim's questions among which `settings.alpha` has been shared
    header: tuple[str, ...] = ()  # all columns of the source, whose names no new parameter may take
    weight_columns: tuple[str, ...] = ()
    predicted: str | None = None  # the column of predictions, in an audit
    negbin_alpha: float | None = None  # the negative binomial's coefficient of μ², where it is not estimated
    transforms: TransformState = IN_MEMORY  # the whole table's means, knots and levels

    @classmethod
    def plan(cls, source: Source, null: str, settings: Settings) -> "Request":
        """Check the formula against the header, without reading any rows."""
        try:
            weighted = _weight_columns(settings.weights, source)
            times = _time_columns(settings.time, source.columns)
            declared = read_ways(settings.cluster, source.columns)
            roles = (*weighted, *times, *chain(*declared), *settings.space)
            named = {*settings.start, *settings.bounds}
            spec = specify(null, source.columns, settings.params, named, {*settings.by, *roles})
        except LofError as error:
            raise LofError(f"{error}\n{source.advice.strip()}".strip()) from None
        ways = outermost([*declared, *spec.random.ways])
        check_declared(settings, ways, spec)
        on = settings.on or default_on(spec, settings.space)
        if not on and spec.random.terms:
            raise LofError(
                "There is nothing to test: the fixed part is a constant, and random terms only say which "
                "rows are correlated. Name columns along which the mean should be flat with --on."
                f"{list_columns(source.columns)}"
            )
        if not on:
            taken = f" (taken as parameters: {', '.join(spec.parameters)})" if spec.parameters else ""
            raise LofError(
                f"The formula uses no covariate{taken}, so name the columns to look for misfit along with "
                f"--on.{list_columns(source.columns)}{source.advice}"
            )
        if spec.left.columns & {*times, *chain(*ways), *settings.space} - {*spec.covariates}:
            raise LofError(
                f"--cluster, --time and --space cannot name the response, {spec.response}. "
                "Name another column."
            )
        if spec.left.columns <= {*on, *spec.covariates}:
            raise LofError(
                f"--on names the response, {spec.response}, along which every model shows misfit. "
                "Name covariates only."
            )
        return cls(
            spec=spec,
            settings=replace(settings, on=on, cluster=spelled(ways), params=spec.parameters),
            header=source.columns,
            weight_columns=weighted,
        )

    @classmethod
    def load(cls, source: Source, null: str, settings: Settings) -> tuple["Request", Table]:
        """Plan a request, and read its columns whole."""
        return cls.plan(source, null, settings).read(source)

    def read(self, source: Source, also: Sequence[str] = ()) -> tuple["Request", Table]:
        """This request with the reader's settings, and the columns that it uses with those in `also`."""
        table = source.load(list(dict.fromkeys([*self.columns, *self.settings.by, *also])), self.labels(also))
        # The unit of a time that only orders the rows is of no concern.
        ordering = set(self.time_columns) - set(self.covariates)
        kept = (n for n in table.notices if not (isinstance(n, TimeAsDays) and n.column in ordering))
        table = replace(table, notices=tuple(kept))
        for h, matrix in (self.matrices or {}).items():
            if len(matrix) != table.rows.max():
                raise LofError(
                    f"The matrix for h = {h:g} has {len(matrix):,} rows, and the data has "
                    f"{table.rows.max():,}. Give one row and one column for each row of the data."
                )
        return replace(self, reader_settings=source.settings), table

    def labels(self, also: Sequence[str] = ()) -> list[str]:
        """The columns to read as factors. Those in `also` are needed as numbers."""
        settings = self.settings
        valued = {*self.spec.columns, *settings.on, *self.weight_columns, *self.time_columns, *settings.space}
        grouping = chain(settings.by, *self.ways)
        return [*self.spec.factors, *(name for name in grouping if name not in {*valued, *also})]

    @property
    def covariates(self) -> tuple[str, ...]:
        """The covariates of the formula and those of --on."""
        return tuple(dict.fromkeys(self.settings.on + self.spec.covariates))

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(self.spec.columns + self.settings.on + self.roles))

    @property
    def needed_columns(self) -> tuple[str, ...]:
        """The columns in which a missing value drops the row. An audit's features may have gaps."""
        return tuple(dict.fromkeys(self.spec.columns + self.roles)) if self.predicted else self.columns

    @property
    def roles(self) -> tuple[str, ...]:
        """The columns of --weights, --time, --cluster and --space."""
        names = [*self.weight_columns, *self.time_columns, *chain(*self.ways), *self.settings.space]
        return tuple(name for name in names if name not in self.spec.left.columns)

    @property
    def ways(self) -> Ways:
        """The columns of each way of clustering. With one way, they are those of `settings.cluster`."""
        return read_ways(self.settings.cluster, self.header)

    @property
    def time_columns(self) -> tuple[str, ...]:
        """The columns of --time, the coarsest first."""
        return _time_columns(self.settings.time, self.header)

    def echo(self, resolved: Settings) -> dict[str, Any]:
        """The `settings` of a result: these options, and those that repeat the read."""
        audited = {"observed": self.spec.response, "predicted": self.predicted} if self.predicted else {}
        return {**audited, **resolved.to_dict(), **self.reader_settings}

    def changed(self, **settings: Any) -> "Request":
        """This request with other values for some settings."""
        return replace(self, settings=replace(self.settings, **settings))


def default_on(spec: Specification, coordinates: Sequence[str]) -> tuple[str, ...]:
    """The columns to look for misfit along, if --on names none."""
    used = tuple(dict.fromkeys(spec.covariates + spec.random.slopes))
    # Misfit along the coordinates cannot be told from correlation, and seeking it costs much power.
    return tuple(name for name in used if name not in coordinates) or used


def _time_columns(time: str | None, header: Sequence[str]) -> tuple[str, ...]:
    if time is None:
        return ()
    with suppress(Expected):
        if time not in header:
            return tuple(NAMES.parse(time))
    return (time,)


def _weight_columns(weights: str | None, source: Source) -> tuple[str, ...]:
    if weights is None:
        return ()
    return (weights,) if weights in source.columns else expression_columns(weights, source.columns)
