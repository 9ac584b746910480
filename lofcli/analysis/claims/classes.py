"""The claim that these are the probabilities of the outcome's classes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np

from lofcli.analysis.claims import labels as matching
from lofcli.analysis.claims.base import Adjusted, Claim, OverRows, Question, Tally, require_numbers
from lofcli.analysis.read_outcome import ROUNDING, event_code
from lofcli.arrays import Floats
from lofcli.data.table import Column, Table
from lofcli.errors import LofError, Note, Notice, quote
from lofcli.options.audited import Audited
from lofcli.result import Region
from lofcli.result.claim import ClaimResult, ClassResult
from lofcli.result.wording import told_apart

# Each class is a whole audit, so the classes beyond these are tested as one.
MOST_CLASSES = 30
# Probabilities in half precision can add up to this far from 1.
SLACK = 0.005
# Another class is named if it makes up this share of a slice's gap, and is off by so many standard errors.
MADE_UP, CLEAR = 0.5, 2.5
PAIRS_SHOWN = 3


@dataclass(frozen=True, kw_only=True)
class Classes(Claim):
    """Each of `columns` has a label, and the value that stands for it in the outcome.

    The marks are K + 2 events and then their probabilities: each class, the likeliest class, and any of the
    `pooled` classes. With `only`, that class alone is tested.
    """

    labels: tuple[str, ...] = ()
    codes: tuple[float, ...] = ()
    pooled: tuple[int, ...] = ()
    only: int | None = None
    how: str = ""  # the rule by which the labels were matched
    is_listed: bool = False  # whether the columns are the elements of lists, whose names say nothing

    def settled(self, table: Table, audited: Audited, event: str | None) -> Self:
        require_numbers(table, self.columns)
        outcome, probabilities = self.outcome(table), self._probabilities(table)
        if np.isin(probabilities, (0, 1)).all():
            raise LofError(
                "The predictions hold only 0 and 1, so they seem to be the predicted class. An audit needs "
                "the classes' probabilities."
            )
        is_listed = self.columns[0] == f"{audited.predicted}[0]"
        if audited.classes:
            labels, how = matching.as_given(audited.classes, len(self.columns), outcome), "as given"
        elif is_listed:
            labels, how = matching.by_position(str(audited.predicted), probabilities, outcome)
        else:
            labels, how = matching.by_name(self.columns, outcome), "to the columns by name"
        codes = tuple(event_code(outcome, label, must_occur=False) for label in labels)
        claim = replace(self, labels=labels, codes=codes, how=how, is_listed=is_listed)
        if event is None:
            rarest = np.argsort(-probabilities.sum(axis=1), kind="stable")[MOST_CLASSES:]
            return replace(claim, pooled=tuple(rarest.tolist()) if len(rarest) > 1 else ())
        if event not in labels and (code := event_code(outcome, event, must_occur=False)) not in codes:
            raise LofError(f"--event {quote(event)} is none of the classes, {matching.listed(labels)}.")
        return replace(claim, only=labels.index(event) if event in labels else codes.index(code))

    def _notices(self) -> list[Notice]:
        pairs = [f"{label} to {name}" for label, name in zip(self.labels, self.columns, strict=True)]
        shown = ", ".join(pairs[:PAIRS_SHOWN]) + ", and so on" * (len(pairs) > PAIRS_SHOWN)
        notices: list[Notice] = [Note("classes_matched", f"The classes were matched {self.how}: {shown}.")]
        if self.pooled:
            message = (
                f"Of the {len(pairs):,} classes, the {len(self.pooled):,} with the least probability are "
                "tested as one, so confusion among them can go unnoticed. --event tests one class alone."
            )
            notices.append(Notice("classes_pooled", message))
        return notices

    @property
    def _names(self) -> list[str]:
        """What the report calls the probability of each class."""
        if not self.is_listed:
            return list(self.columns)
        return [self.named(f"probability of {label}".replace("`", "'")) for label in self.labels]

    def _probabilities(self, table: Table) -> Floats:
        return np.array([table.columns[name].values for name in self.columns])

    def marks(self, table: Table) -> Floats:
        probabilities, outcome = self._probabilities(table), self.outcome(table)
        _require_probabilities(probabilities, table)
        events = outcome.values == np.array(self.codes)[:, None]
        if len(strays := np.flatnonzero(~events.any(axis=0))):
            raise LofError(
                f"{outcome.name} has a class with no probability in {table.describe_rows(strays)}, such as "
                f"{quote(outcome.label(outcome.values[strays[0]]))}. Correct it, or name it with --na."
            )
        likeliest, pooled = (probabilities.argmax(axis=0), np.arange(len(table))), list(self.pooled)
        return np.vstack(
            [
                part
                for each in (events, probabilities)
                for part in (each, each[likeliest], each[pooled].sum(0))
            ]
        )

    def axes(self, table: Table) -> list[Column]:
        probabilities = self._probabilities(table)
        return [
            *map(Column, self._names, probabilities),
            Column(self.named("top probability"), probabilities.max(axis=0)),
            Column(self.named("pooled probability"), probabilities[list(self.pooled)].sum(axis=0).clip(0, 1)),
            Column(self.named("likeliest class"), probabilities.argmax(axis=0) + 0.0, "factor", self.labels),
        ]

    def questions(self, tally: Tally, over_rows: OverRows) -> tuple[list[Question], list[Notice]]:
        count, entries = len(self.labels), self._entries(tally)
        marks = [at for at in range(count + 1 + bool(self.pooled)) if at not in self.pooled]
        if count == 2 or self.only is not None:  # Of two classes, each says all about the other.
            marks = [1 if self.only is None else self.only]
        names = [*self._names, self.named("top probability"), self.named("pooled probability")]
        likeliest = [self.named("likeliest class")] * (count > 2)
        happened, expected = tally.counts.reshape(2, -1)
        return [
            Question(
                name=entries[at].name,
                mark=at,
                probability=names[at],
                along=tally.varying(names[at], *likeliest),
                is_moot=len(marks) > 1 and at != count and not happened[at] and expected[at] < 1,
            )
            for at in marks
        ], self._notices()

    def _entries(self, tally: Tally) -> list[ClassResult]:
        observed, predicted = tally.means.reshape(2, -1)
        kinds: list[Literal["class", "likeliest", "others"]] = ["class" for _ in self.labels]
        kinds += ["likeliest", "others"]
        return [
            ClassResult(
                kind=kind,
                label=self.labels[at] if kind == "class" else None,
                column=self.columns[at] if kind == "class" else None,
                rows=round(tally.counts[at]),
                predicted=float(predicted[at]),
                observed=float(observed[at]),
                p_adjusted=None,
            )
            for at, kind in enumerate(kinds)
        ]

    def result(
        self, tally: Tally, questions: Sequence[Question], p_values: Sequence[Adjusted], leading: int
    ) -> ClaimResult:
        tested = {question.mark: p for question, p in zip(questions, p_values, strict=True)}
        entries = [
            replace(entry, p_adjusted=own.p_value, draws=own.draws)
            for at, entry in enumerate(self._entries(tally))
            if entry.kind == "class" or at in tested
            for own in [tested.get(at, Adjusted())]
        ]
        return ClaimResult(kind="classes", classes=tuple(entries), leading=questions[leading].mark)

    def explained(self, region: Region, question: Question, tally: Tally) -> Region:
        found = replace(region, description=f"{question.name}, {region.description}")
        if question.mark >= len(self.labels):
            return found
        observed, predicted = tally.means.reshape(2, -1)[:, : len(self.labels)]
        gaps = (observed - predicted) * (1 if region.direction == "too_high" else -1)
        other = int(gaps.argmax())
        error = np.sqrt(max(each[other] * (1 - each[other]) for each in (observed, predicted)) / tally.rows)
        found = replace(found, label=self.labels[question.mark])
        if len(self.labels) == 2 or gaps[other] <= max(MADE_UP * region.size, CLEAR * error):
            return found
        how = "predicted {}, observed {}".format(*told_apart(predicted[other], observed[other], True))
        description = f"{found.description}; confused with {self.labels[other]} ({how})"
        return replace(found, description=description, confused_with=self.labels[other])


def _require_probabilities(probabilities: Floats, table: Table) -> None:
    """Refuse rows that are no probabilities, beyond what rounding to 2 to 4 decimals explains."""
    totals = probabilities.sum(axis=0)
    is_outside = ((probabilities < -ROUNDING) | (probabilities > 1 + ROUNDING)).any(axis=0)
    if len(wrong := np.flatnonzero(is_outside)):
        raise LofError(
            f"The classes' probabilities are outside 0 to 1 in {table.describe_rows(wrong)}. Convert scores "
            "first: logits by softmax, and percentages by /100."
        )
    wrong = np.flatnonzero(np.abs(totals - 1) > SLACK)
    for scale in (100, 1_000, 10_000):
        scaled = probabilities[:, wrong] * scale
        is_rounded = (np.abs(scaled - np.rint(scaled)) < 1e-6).all(axis=0)
        # Rounding errors mostly cancel: their sum has a standard deviation of √(K/12) last digits.
        digits = min(len(probabilities) / 2, 2 * len(probabilities) ** 0.5)
        wrong = wrong[~is_rounded | (np.abs(totals[wrong] - 1) * scale > digits + 1e-6)]
    if len(wrong):
        raise LofError(
            f"The classes' probabilities do not add up to 1 in {table.describe_rows(wrong)}, where the first "
            f"sum is {totals[wrong[0]]:.4g}. Give a probability for every class. Of labels that can hold "
            "together, audit each in turn."
        )
