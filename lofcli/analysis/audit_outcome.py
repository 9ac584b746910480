"""Decide what an audit's predictions are of: the outcome's family and, among classes, the event.

A guess that the rows contradict is refused, with the option that settles it.
"""

import shlex
from collections.abc import Collection

import numpy as np

from lofcli.analysis.names import words_of
from lofcli.analysis.read_outcome import ROUNDING, event_code, two_labels
from lofcli.analysis.request import Request
from lofcli.arrays import Floats
from lofcli.data.table import Column, Table
from lofcli.engine.fit.generalized import Outcome
from lofcli.errors import LofError, Note, Notice, quote
from lofcli.formula import response_of

# A mean is clearly not 0 at this many standard errors, which chance gives in one table in 700.
CLEAR = 3.0
# More whole numbers than this are a count or an amount, unless each has a column of probabilities.
MOST_CLASSES = 20
# A linear model's probabilities stray from their range in some rows, and not far. Scores stray in most.
STRAY_SHARE, STRAY_REACH = 0.2, 0.5


def settle_outcome(request: Request, table: Table) -> tuple[Request, list[Notice]]:
    """The request with its family and event, decided once for all groups and chunks of the table."""
    settings, spec, name = request.settings, request.spec, str(request.predicted)
    if table.columns[name].kind in ("factor", "time"):
        raise LofError(f"--predicted needs numbers, such as probabilities, and {name} holds text or dates.")
    if settings.family != "binomial" and not settings.may_detect_family:
        return request, []
    as_binomial = request.changed(family="binomial")
    if spec.counts:
        return as_binomial, []
    table = table.complete(spec.columns)
    is_column, prediction = spec.left.kind == "name", table.columns[name]
    outcome = table.columns[spec.response] if is_column else Column(spec.response, response_of(spec, table))
    if settings.event is not None:
        if is_column:  # a typo shows only in the whole table, since a group may lack the event
            event_code(outcome, settings.event, must_occur=True)
        return as_binomial, []

    codes = np.unique(outcome.values)
    is_whole = outcome.kind != "time" and bool((codes == np.rint(codes)).all())
    if is_whole and _is_probability(prediction):
        if is_column and (settled := _as_classes(as_binomial, outcome, codes, prediction)):
            return settled, []
        if outcome.kind == "factor":
            two_labels(outcome, table)
        if _is_zero_one(outcome, codes):
            return as_binomial, []
    if outcome.kind in ("factor", "boolean") or not settings.may_detect_family:
        return as_binomial, []
    family = "poisson" if is_whole and codes[0] >= 0 and prediction.values.min() > 0 else "gaussian"
    notices = _about_whole_numbers(outcome, codes, prediction, family) if is_whole else []
    return request.changed(family=family), notices


def about_other_class(outcome: Outcome, name: str) -> list[Notice]:
    """After a rejection, a warning for signs of the other class that were too weak for a refusal."""
    y, p = outcome.observed, outcome.mean
    if not outcome.is_binary or _complement_gain(y, p) <= 0 or _association(y, p) >= 0:
        return []
    message = f"1 − {name} fits better than {name}. If that is the other class's probability, give --event."
    return [Notice("other_class", message)]


def _is_probability(prediction: Column) -> bool:
    return bool(prediction.values.min() >= -ROUNDING and prediction.values.max() <= 1 + ROUNDING)


def _is_zero_one(outcome: Column, codes: Floats) -> bool:
    return outcome.kind != "factor" and bool(np.isin(codes, (0, 1)).all())


def _as_classes(request: Request, outcome: Column, codes: Floats, prediction: Column) -> Request | None:
    """The request with its event, if the outcome's `codes` are classes and one of them is predicted."""
    y, p, may_detect = outcome.values, prediction.values, request.settings.may_detect_family
    if len(codes) > 2:
        event = _class_in_name(outcome, codes, prediction, request.header)
        return None if event is None else request.changed(event=event)
    if may_detect and np.isin(p, (0, 1)).all():
        raise LofError(
            f"{prediction.name} holds only 0 and 1, so it seems to be the predicted class. An audit needs "
            "the class's probability. If these are probabilities, give --family binomial."
        )
    if _is_zero_one(outcome, codes):
        return _of_two_classes(request, outcome, np.array([0.0, 1.0]), prediction)
    # The mean of a rare payout of 100, or of -1 and 1, can lie between 0 and 1 too.
    is_mean = abs(_z(y - p)) < CLEAR < abs(_z((y == codes[-1]) - p)) and _association(y, p) >= 0
    if may_detect and outcome.kind == "number" and is_mean:
        return None
    return _of_two_classes(request, outcome, codes, prediction)


def _of_two_classes(request: Request, outcome: Column, codes: Floats, prediction: Column) -> Request:
    """The event is the later class, unless the predictions' name and values both point to the earlier."""
    if len(codes) == 1:
        raise LofError(
            f"{outcome.name} is {quote(outcome.label(codes[0]))} in every row. Name the label whose "
            f"probability {prediction.name} is with --event."
        )
    (earlier, later), name = map(outcome.label, codes), prediction.name
    y, p = np.asarray(outcome.values == codes[1], dtype=float), prediction.values
    gain, association = _complement_gain(y, p), _association(y, p)
    # Predictions that are merely too high also lose to their complement, but they rise with the event.
    is_reversed = association < -CLEAR or (association < CLEAR and abs(_z(y + p - 1)) < CLEAR)
    if gain > 0 and (is_reversed or association < 0) and _mention(name, earlier) > _mention(name, later):
        return request.changed(event=earlier, other_code=codes[1])
    if gain > CLEAR and is_reversed:
        raise LofError(
            f"{name} is taken as the probability of {outcome.name} = {quote(later)}, but it looks like that "
            f"of the other class. If so, give --event {shlex.quote(earlier)}. To test it as it was taken, "
            f"give --event {shlex.quote(later)}."
        )
    return request if _is_zero_one(outcome, codes) else request.changed(event=later, other_code=codes[0])


def _mention(name: str, label: str) -> int:
    """The number of words in the label, if the name holds them all in a row, and otherwise 0."""
    words = words_of(label)
    is_held = f" {' '.join(words)} " in f" {' '.join(words_of(name))} " and not label.startswith("-")
    return len(words) * is_held


def _class_in_name(outcome: Column, codes: Floats, prediction: Column, header: Collection[str]) -> str | None:
    """The class of `p_dog`, where each class has such a column and the values do not say otherwise."""
    if len(codes) > len(header):
        return None
    y, p = outcome.values, prediction.values
    labels = {outcome.label(code): code for code in codes}
    for label, code in labels.items():
        before, found, after = prediction.name.rpartition(label)
        # pred_0, pred_1 and pred_2 may as well be three models of a small count.
        is_closer = outcome.kind == "factor" or abs(np.mean((y == code) - p)) < abs(np.mean(y - p))
        if found and is_closer and all(before + other + after in header for other in labels):
            return label
    return None


def _about_whole_numbers(outcome: Column, codes: Floats, prediction: Column, family: str) -> list[Notice]:
    """Doubts about an outcome that is taken as a count or an amount, and might be classes."""
    if not _is_probability(prediction):
        return _about_scores(outcome, codes, prediction, family) if len(codes) == 2 else []
    if len(codes) > MOST_CLASSES:
        return []
    _refuse_class_codes(outcome, codes, prediction, family)
    message = f"{outcome.name} is taken as a number. If it stands for classes, name one with --event."
    return [Note("outcome_as_number", message)]


def _refuse_class_codes(outcome: Column, codes: Floats, prediction: Column, family: str) -> None:
    """Refuse predictions that miss the outcome's mean by a factor of 2, and match one class's share."""
    y, p = outcome.values, prediction.values
    if p.mean() / 2 < y.mean() < 2 * p.mean() or abs(_z(y - p)) < CLEAR:
        return
    if codes[0] >= 1 or any(
        abs(_z((y == c) - p)) < CLEAR and _association(1.0 * (y == c), p) > 0 for c in codes
    ):
        raise LofError(
            f"{outcome.name} seems to number {len(codes)} classes, and {prediction.name} to be the "
            f"probability of one. Name that class with --event. If {prediction.name} is the mean of "
            f"{outcome.name}, give --family {family}."
        )


def _about_scores(outcome: Column, codes: Floats, prediction: Column, family: str) -> list[Notice]:
    """Refuse or warn about predictions outside 0 to 1 for an outcome with two values."""
    p = prediction.values
    beyond = np.abs((p - codes.mean()) / np.ptp(codes)) - 0.5
    found = (
        f"{outcome.name} has two values, and {prediction.name} runs from {p.min():.4g} to {p.max():.4g}, "
        "so it is no probability"
    )
    if np.mean(beyond > 0) > STRAY_SHARE or beyond.max() > STRAY_REACH:
        raise LofError(
            f"{found}. Convert scores first: log-odds by 1/(1 + exp(-score)), and percentages by /100. "
            f"If it is the mean of {outcome.name}, give --family {family}."
        )
    message = (
        f"{found}. It is tested as the mean of {outcome.name}. If that is meant, give --family {family}."
    )
    return [Notice("not_probabilities", message)] if beyond.max() > 0 else []


def _complement_gain(y: Floats, p: Floats) -> float:
    """By how many standard errors the Brier score of 1 − p beats that of p."""
    return _z((2 * y - 1) * (1 - 2 * p))


def _association(y: Floats, p: Floats) -> float:
    """A z-score for the covariance of the outcome and the prediction."""
    return _z((y - y.mean()) * (p - p.mean()))


def _z(terms: Floats) -> float:
    """The self-normalized sum, which is about standard normal for a mean of 0, and small in a small table."""
    return float(terms.sum() / (np.linalg.norm(terms) or 1.0))
