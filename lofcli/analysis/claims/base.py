"""A claim, the yes/no questions that it is posed as, and the request that carries it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol, Self, TypeVar

import numpy as np

from lofcli.analysis.request import Request
from lofcli.arrays import Bools, Floats
from lofcli.data.table import Column, Table
from lofcli.errors import LofError, Notice
from lofcli.formula import Specification, response_of, specify
from lofcli.formula.syntax import Node, quote
from lofcli.formula.transforms import TransformState
from lofcli.options.audited import Audited
from lofcli.options.settings import Settings
from lofcli.result import Errors, Region
from lofcli.result.claim import ClaimResult

Sum = TypeVar("Sum")


class Question(NamedTuple):
    """Whether an event happens as often as the column `probability` says, along these columns too.

    `mark` is the event's index in `Claim.marks`. With a `side` of -1 or 1, only an event that is too rare, or
    too frequent, is a fault.
    """

    name: str
    mark: int
    probability: str
    along: tuple[str, ...]
    side: int = 0
    is_moot: bool = False  # whether the event was so unlikely that its absence needs no test


class Adjusted(NamedTuple):
    """A question's p-value times the number of questions, and the draws that would give it that floor."""

    p_value: float | None = None
    draws: int = 0


class OverRows(Protocol):
    """Applies `measure` to all tested rows, perhaps chunk by chunk, and merges what it gives."""

    def __call__(self, measure: Callable[[Table], Sum], merge: Callable[[Sum, Sum], Sum]) -> Sum: ...


@dataclass(frozen=True, kw_only=True)
class Tally:
    """A claim's marks, added up over some rows, and the extremes of its axes there."""

    rows: int
    weight: float
    counts: Floats
    sums: Floats  # weighted
    ranges: dict[str, tuple[float, float]]

    @property
    def means(self) -> Floats:
        return self.sums / self.weight

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(
            rows=self.rows + other.rows,
            weight=self.weight + other.weight,
            counts=self.counts + other.counts,
            sums=self.sums + other.sums,
            ranges={
                name: (min(low, other.ranges[name][0]), max(high, other.ranges[name][1]))
                for name, (low, high) in self.ranges.items()
            },
        )

    def varying(self, *names: str) -> tuple[str, ...]:
        return tuple(name for name in names if self.ranges[name][0] < self.ranges[name][1])


class _RowByRow(TransformState):
    def summary(self, name: str, node: Node, values: Floats) -> float:
        raise LofError(
            f"--observed takes the {name} of all rows. Save that outcome as a column, and name it."
        )


@dataclass(frozen=True, kw_only=True)
class Claim(ABC):
    """What the predictions in `columns` say of the outcome, which is the left side of `spec`.

    The methods take rows that have all these values, and may be given any chunk of them.
    """

    spec: Specification
    header: tuple[str, ...]
    columns: tuple[str, ...]

    @abstractmethod
    def settled(self, table: Table, audited: Audited, event: str | None) -> Self:
        """The claim with what is decided once for all groups and chunks, from a table or its sample."""

    @abstractmethod
    def marks(self, table: Table) -> Floats:
        """The events and probabilities of each row (marks × rows). Rows that make no sense are refused."""

    @abstractmethod
    def axes(self, table: Table) -> list[Column]:
        """The probabilities of the questions, and the columns of its own that they look along."""

    @abstractmethod
    def questions(self, tally: Tally, over_rows: OverRows) -> tuple[list[Question], list[Notice]]:
        """What to ask of the rows in this tally, and notices about them."""

    @abstractmethod
    def result(
        self, tally: Tally, questions: Sequence[Question], p_values: Sequence[Adjusted], leading: int
    ) -> ClaimResult:
        """How the claim fares over all rows. `p_values` are those of the questions."""

    @abstractmethod
    def explained(self, region: Region, question: Question, tally: Tally) -> Region:
        """A question's slice in the claim's own terms, given the tally of its rows."""

    def about_errors(self, errors: Errors) -> list[Notice]:
        """What the correlation of the errors says about the predictions."""
        return []

    def outcome(self, table: Table) -> Column:
        if self.spec.left.kind == "name":
            return table.columns[self.spec.response]
        return Column(self.spec.response, response_of(self.spec, table, _RowByRow()))

    def named(self, name: str) -> str:
        """A name for a derived column that no column of the source has."""
        while name in self.header:
            name += "_"
        return name

    def tally(self, table: Table, weights: Floats | None, masks: Sequence[Bools]) -> list[Tally]:
        """The tally of the rows in each mask."""
        marks, weights = self.marks(table), np.ones(len(table)) if weights is None else weights
        ranges = {axis.name: (axis.values.min(), axis.values.max()) for axis in self.axes(table)}
        return [
            Tally(
                rows=int(mask.sum()),
                weight=float(weights @ mask),
                counts=marks @ mask,
                sums=marks @ (weights * mask),
                ranges=ranges,
            )
            for mask in masks
        ]


@dataclass(frozen=True, kw_only=True)
class ClaimRequest(Request):
    """The request for the audit of a claim, or for one of its questions."""

    audited: Audited
    claim: Claim

    @property
    def roles(self) -> tuple[str, ...]:
        """The claim's columns and the outcome's count too: they are needed in every row."""
        return tuple(dict.fromkeys([*self.claim.spec.columns, *self.claim.columns, *super().roles]))

    @property
    def needed_columns(self) -> tuple[str, ...]:
        return self.roles

    def echo(self, resolved: Settings) -> dict[str, Any]:
        return super().echo(resolved) | self.audited.to_dict()

    def asking(self, question: Question, among: int) -> "ClaimRequest":
        """The request for a question, as an ordinary yes/no audit of the table that `posed` gives."""
        names = [self.claim.named("event"), question.probability]
        return replace(
            self,
            spec=specify("{} ~ 0 + offset({})".format(*map(quote, names)), names),
            predicted=question.probability,
            among=among,
            settings=replace(
                self.settings,
                on=tuple(dict.fromkeys([*question.along, *self.settings.on])),
                event=None,
                alpha=self.settings.alpha / among,
            ),
        )

    def posed(self, question: Question, table: Table) -> Table:
        """The table with the derived columns of a question. They have no value in incomplete rows."""
        claim, is_whole = self.claim, np.ones(len(table), bool)
        for gap in table.gaps(self.needed_columns).values():
            is_whole &= ~gap
        whole = table if is_whole.all() else table.take(np.flatnonzero(is_whole))
        derived = [Column(claim.named("event"), claim.marks(whole)[question.mark])]
        derived += [c for c in claim.axes(whole) if c.name in (question.probability, *question.along)]
        columns = dict(table.columns)
        for column in (column for column in derived if column.name not in columns):
            columns[column.name] = replace(column, values=np.full(len(table), np.nan))
            columns[column.name].values[is_whole] = column.values
        return replace(table, columns=columns)


def require_numbers(table: Table, names: Sequence[str], kinds: Sequence[str] = ("number", "boolean")) -> None:
    for name in names:
        if table.columns[name].kind not in kinds:
            holds = "dates" if table.columns[name].kind == "time" else "text"
            raise LofError(f"The audit needs numbers in {name}, and it holds {holds}. Name another column.")
