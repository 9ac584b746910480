"""The claim that an interval, or a quantile's half-line, holds the outcome this often."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from lofcli.analysis.claims.base import Adjusted, Claim, OverRows, Question, Tally, require_numbers
from lofcli.arrays import Floats
from lofcli.data.table import ROWS_SHOWN, Column, Table, joined
from lofcli.engine.draws.copies import last_digit
from lofcli.errors import LofError, Note, Notice
from lofcli.options.audited import Audited
from lofcli.result import Errors, Region
from lofcli.result.claim import ClaimResult
from lofcli.result.wording import percent, told_apart

# The marks. A row is INSIDE if it is covered and not tied with a bound.
COVERED, INSIDE, BELOW, ABOVE, CROSSED = range(5)
# An outcome is discrete if two rows have the same value with this chance.
DISCRETE = 0.01
# Ties are ignored while they cannot move the overall coverage by this many standard errors, and, wherever
# they lie, cannot add more than this to a χ² statistic.
MOST_SHIFT, MOST_GAIN = 0.5, 20
# A width that varies by less than this share of itself was one width, before the bounds were rounded.
SAME_WIDTH = 0.01
WIDTH_DIGITS = 4


@dataclass(frozen=True, kw_only=True)
class Bounds(Claim):
    """`lower` is None for a quantile. The outcome moves in multiples of `step`, which may be 0."""

    level: float
    lower: str | None
    upper: str
    step: float = 0.0
    is_discrete: bool = False

    def settled(self, table: Table, audited: Audited, event: str | None) -> Self:
        outcome = self.outcome(table)
        if outcome.kind == "factor" and not outcome.codes:
            raise LofError(
                f"A quantile or an interval needs an outcome with an order, and {outcome.name} holds labels. "
                "Give it as numbers, or audit the probabilities of its classes."
            )
        if outcome.kind != "time":
            require_numbers(table, self.columns)
        elif others := [name for name in self.columns if table.columns[name].kind != "time"]:
            raise LofError(f"{outcome.name} holds dates, and {others[0]} does not. Give both as dates.")
        counts = np.unique(outcome.values, return_counts=True)[1]
        is_discrete = counts @ (counts - 1.0) >= DISCRETE * len(table) * (len(table) - 1.0)
        return replace(self, step=last_digit(outcome.numbers), is_discrete=bool(is_discrete))

    def _ends(self, table: Table) -> tuple[Floats, Floats]:
        upper = table.columns[self.upper].values
        return table.columns[self.lower].values if self.lower else np.full(len(upper), -np.inf), upper

    def marks(self, table: Table) -> Floats:
        y, (lower, upper) = self.outcome(table).numbers, self._ends(table)
        # A bound of 3.4 on a count says what a bound of 3 does, so a count of 3 ties with it.
        is_inside = np.minimum(y - lower, upper - y) > self.step * (1 - 1e-6)
        is_below = y < lower
        is_above = (y > upper) & ~is_below
        return np.array([~(is_below | is_above), is_inside, is_below, is_above, lower > upper], float)

    def axes(self, table: Table) -> list[Column]:
        axes = [Column(self.named("overall level"), np.full(len(table), self.level))]
        axes += [table.columns[name] for name in self.columns]
        if self.lower is None:
            return axes
        lower, upper = self._ends(table)
        centre = Column(self.named("interval centre"), lower / 2 + upper / 2, table.columns[self.upper].kind)
        # Rounded, or the last bits of a difference would tell equal widths apart.
        unit = 10.0 ** (np.floor(np.log10(np.abs(upper - lower).clip(1e-300))) + 1 - WIDTH_DIGITS)
        return [*axes, centre, Column(self.named("interval width"), np.rint((upper - lower) / unit) * unit)]

    def questions(self, tally: Tally, over_rows: OverRows) -> tuple[list[Question], list[Notice]]:
        covered = Question("coverage", COVERED, self.named("overall level"), self._along(tally))
        notices = self._about_crossed(tally, over_rows)
        ties, name = round(tally.counts[COVERED] - tally.counts[INSIDE]), self.spec.response
        spread = (tally.rows * self.level * (1 - self.level)) ** 0.5
        has_ties = ties > min(MOST_SHIFT * spread, MOST_GAIN * self.level)
        if not (has_ties or (self.is_discrete and self.lower)):
            return [covered], notices
        questions = [covered._replace(side=-1)]
        if self.lower:
            cause = (
                f"{name} is discrete" if self.is_discrete else f"{name} ties with a bound in {ties:,} rows"
            )
            message = f"{cause}, so coverage above the claim is no fault, and only a shortfall is tested."
        else:
            questions.append(covered._replace(mark=INSIDE, side=1))
            message = (
                f"{name} ties with the quantile in {ties:,} rows. A tie counts on whichever side favours the "
                "prediction."
            )
        return questions, [*notices, Note("ties_allowed", message)]

    def _along(self, tally: Tally) -> tuple[str, ...]:
        if self.lower is None:
            return tally.varying(self.upper)
        centre, width = self.named("interval centre"), self.named("interval width")
        predicted = [name for name in self.columns if name not in (self.lower, self.upper)]
        narrowest, widest = tally.ranges[width]
        names = [*predicted, centre, *[width] * bool(widest - narrowest > SAME_WIDTH * abs(widest))]
        # The prediction is often the centre itself, and then has its ends.
        is_centre = predicted and np.allclose(
            tally.ranges[predicted[0]], tally.ranges[centre], 0, 1e-6 * np.ptp(tally.ranges[centre])
        )
        return tally.varying(*(name for name in names if not (name == centre and is_centre)))

    def _about_crossed(self, tally: Tally, over_rows: OverRows) -> list[Notice]:
        if not (count := round(tally.counts[CROSSED])):
            return []
        first = over_rows(self._first_crossed, joined)
        where = first.describe_rows(np.arange(len(first)), count)
        found = f"The bounds are crossed: {self.lower} is above {self.upper} in {where}."
        if count > tally.rows / 2:
            raise LofError(f"{found} Swap --lower and --upper.")
        message = f"{found} Such an interval holds nothing, and counts as a miss. Sort each row's bounds."
        return [Notice("crossed_bounds", message)]

    def _first_crossed(self, table: Table) -> Table:
        return table.take(np.flatnonzero(np.greater(*self._ends(table)))[:ROWS_SHOWN])

    def about_errors(self, errors: Errors) -> list[Notice]:
        if not (errors.order and (errors.persistence or 0) > 0):
            return []
        message = (
            "The misses come in runs. The test allows for that, since forecasts of several steps ahead "
            "overlap. In forecasts of one step it is a fault: the bounds react too slowly to recent errors."
        )
        return [Notice("misses_in_runs", message)]

    def result(
        self, tally: Tally, questions: Sequence[Question], p_values: Sequence[Adjusted], leading: int
    ) -> ClaimResult:
        return ClaimResult(
            kind="interval" if self.lower else "quantile",
            claimed=self.level,
            observed=float(tally.means[COVERED]),
            below=float(tally.means[BELOW]),
            above=float(tally.means[ABOVE]),
            allows_ties=bool(questions[0].side),
        )

    def explained(self, region: Region, question: Question, tally: Tally) -> Region:
        below, above = float(tally.means[BELOW]), float(tally.means[ABOVE])
        covered = region.observed or 0.0
        share = f"{covered:.1%}" if covered > 0.985 else told_apart(self.level, covered, as_percent=True)[1]
        found = f"covers {share}{' without ties' * (question.mark == INSIDE)} (off by {region.amount})"
        if self.lower is None:
            side = f"the quantile is too {'low' if region.direction == 'too_high' else 'high'}"
        else:
            side = f"{percent(below)} lie below and {percent(above)} above"
        description = f"{region.where}: {region.rows:,} rows, {found}; {side}"
        return replace(region, description=description, below=below, above=above)
