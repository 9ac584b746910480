"""Which class each predicted probability belongs to: as given, by the columns' names, or by position."""

import re
import shlex
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import suppress
from itertools import takewhile

import numpy as np

from lofcli.analysis.names import words_of
from lofcli.arrays import Floats, Ints
from lofcli.data.table import Column
from lofcli.errors import LofError, quote
from lofcli.options.kinds import comma_list

LABELS_SHOWN = 4
# Another order of a list is clearly better at this many standard errors.
CLEAR = 3.0
_REMEDY = "Give the class of each probability, in their order, with --classes."


def by_name(names: Sequence[str], outcome: Column) -> tuple[str, ...]:
    """The class in each name, such as cat for `p_cat`. Every label that occurs must have a column."""
    labels, fewest = _labels(outcome), None
    for stems in _stems(names):
        for spelt in _spellings(outcome):
            found = _matched(stems, spelt)
            if not (unmatched := [label for label in labels if label not in found]):
                return found
            fewest = min(fewest or unmatched, unmatched, key=len)
    raise LofError(
        f"None of the columns {listed(names)} is named after the class {listed(fewest or labels)} of "
        f"{outcome.name}. Add its column to --predicted. If none is missing, g{_REMEDY[1:]}"
    )


def as_given(classes: Sequence[str], count: int, outcome: Column) -> tuple[str, ...]:
    """The labels of --classes, as the outcome spells them."""
    if len(classes) != count:
        raise LofError(f"--classes has {len(classes)} distinct labels, for {count} probabilities. {_REMEDY}")
    found = _matched(classes, _spellings(outcome)[0])
    if unmatched := [label for label in _labels(outcome) if label not in found]:
        raise LofError(
            f"{outcome.name} has the class {listed(unmatched)}, which is not among those predicted: "
            f"{listed(classes)}. Correct it, or name it with --na."
        )
    return found


def by_position(name: str, probabilities: Floats, outcome: Column) -> tuple[tuple[str, ...], str]:
    """The classes of a list (classes × rows), and the rule in words.

    Whole numbers from 0, or from 1, are places in the list. Other labels are taken in sorted order.
    """
    labels, count = _labels(outcome), len(probabilities)
    for first in (0, 1):
        found = _matched([str(first + place) for place in range(count)], _spellings(outcome)[0])
        if set(labels) <= set(found):
            return found, f"by their place in {name}, counted from {first}"
    if len(labels) != count:
        raise LofError(
            f"{name} has {count} probabilities in each row, and {outcome.name} has {len(labels)} classes: "
            f"{listed(labels)}. {_REMEDY}"
        )
    keys = list(map(_loosely, labels))
    order = np.argsort(np.array(keys if all(isinstance(key, float) for key in keys) else labels))
    places = np.argsort(order)[np.unique(outcome.values, return_inverse=True)[1]]
    ordered = tuple(labels[at] for at in order)
    _refuse_another_order(name, probabilities, places, ordered)
    return ordered, f"to {name} in sorted order, as scikit-learn has them"


def _refuse_another_order(name: str, probabilities: Floats, places: Ints, labels: Sequence[str]) -> None:
    """Refuse the sorted order if another is clearly better, and comes most of the way to what is claimed."""
    from scipy.optimize import linear_sum_assignment

    rows = np.arange(len(places))
    sums = np.array([np.bincount(places, own, len(labels)) for own in probabilities])
    better = linear_sum_assignment(sums.T, maximize=True)[1]
    as_sorted = probabilities[places, rows]
    gains, claimed = probabilities[better[places], rows] - as_sorted, np.sum(probabilities**2)
    if gains.sum() > max(CLEAR * float(np.linalg.norm(gains)), (claimed - as_sorted.sum()) / 2):
        likely = comma_list(labels[at] for at in np.argsort(better))
        raise LofError(
            f"The probabilities in {name} do not seem to be in the sorted order of the classes. They look "
            f"like --classes {shlex.quote(likely)}. {_REMEDY}"
        )


def listed(labels: Sequence[str]) -> str:
    more = f" and {len(labels) - LABELS_SHOWN:,} more" * (len(labels) > LABELS_SHOWN)
    return ", ".join(map(quote, labels[:LABELS_SHOWN])) + more


def _labels(outcome: Column) -> list[str]:
    return [outcome.label(value) for value in np.unique(outcome.values)]


def _spellings(outcome: Column) -> list[dict[str, str]]:
    """Ways to write the labels, each as the label for each spelling. Stata and SPSS also have numbers."""
    labels = outcome.levels or _labels(outcome)
    codes = ("0", "1") if outcome.kind == "boolean" else map(str, outcome.codes)
    numbered = dict(zip(codes, outcome.levels or ("False", "True"), strict=False))
    return [dict(zip(labels, labels, strict=True)), *filter(None, [numbered])]


def _stems(names: Sequence[str]) -> Iterator[list[str]]:
    """The names without more and more of the start and the end that they share. Numbers are not cut."""

    def cuts(texts: Sequence[str]) -> list[int]:
        shared = takewhile(lambda letters: len(set(letters)) == 1, zip(*texts, strict=False))
        places = range(len(list(shared)), 0, -1)
        return [*(at for at in places if not any(re.match(r"\d\d", t[at - 1 :]) for t in texts)), 0]

    for start in cuts(names):
        for end in cuts([name[start:][::-1] for name in names]):
            yield [name[start : len(name) - end] for name in names]


def _matched(texts: Sequence[str], spelt: dict[str, str]) -> tuple[str, ...]:
    """The label that each text spells, exactly or else loosely. A text that spells none stays as it is."""
    found = list(texts)
    keys: list[Callable[[str], Hashable]] = [_loosely, str]
    for key in keys:
        labels, own = {key(text): label for text, label in spelt.items()}, list(map(key, texts))
        if len(labels) == len(spelt) and len(set(own)) == len(own):
            found = [labels.get(each, before) for each, before in zip(own, found, strict=True)]
    return tuple(found)


def _loosely(text: str) -> float | str:
    """A number by its value, and words without regard to case, spaces or punctuation."""
    with suppress(ValueError):
        if np.isfinite(number := float(text)):
            return number
    return "".join(words_of(text)) or text
