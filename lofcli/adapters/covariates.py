"""The original columns behind a design matrix: read from its formula, or recovered from its values."""

import ast
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from itertools import takewhile
from typing import Any

import numpy as np
import pandas as pd

from lofcli.arrays import Floats


def columns_in(code: str, header: Collection[str]) -> list[str]:
    """The columns that a factor of a patsy or formulaic formula mentions. The code is parsed, and not run."""
    if code in header:
        return [code]
    try:
        tree = ast.parse(re.sub("`([^`]*)`", lambda found: f"Q({found[1]!r})", code).strip(), mode="eval")
    except SyntaxError:
        return []
    # What a method gives, as in x.shift(1), need not be a function of that row's x.
    owners = (node.value for node in ast.walk(tree) if isinstance(node, ast.Attribute | ast.Subscript))
    if any(isinstance(owner, ast.Name) and owner.id in header for owner in owners):
        return []
    calls = [node for node in ast.walk(tree) if isinstance(node, ast.Call)]
    functions = {id(call.func) for call in calls}
    names = [node.id for node in ast.walk(tree) if isinstance(node, ast.Name) and id(node) not in functions]
    quoted = (call.args[0] for call in calls if call.args and getattr(call.func, "id", None) == "Q")
    names += [str(node.value) for node in quoted if isinstance(node, ast.Constant)]
    return [name for name in dict.fromkeys(names) if name in header]


def terms_of(model: Any) -> Iterator[tuple[list[str], range]]:
    """For each term of a statsmodels formula, its factors' code and its columns in the design."""
    # This is patsy's DesignInfo or formulaic's ModelSpec. statsmodels calls it `design_info` before 0.15.
    spec = getattr(model.data, "model_spec", None) or getattr(model.data, "design_info", None)
    for term, place in () if spec is None else spec.term_slices.items():
        codes = [getattr(factor, "code", None) or getattr(factor, "expr", "") for factor in term.factors]
        yield codes, range(place.start, place.stop)


def recovered(design: Floats, names: Sequence[str]) -> list[tuple[str, Any]]:
    """Named covariates of which every column of the design (n × k) is a function.

    A product of two other columns is left out, and so is one that ranks the rows as an earlier one does, as a
    logarithm would. Neighbouring indicators that exclude each other become one factor.
    """
    places = [at for at in range(design.shape[1]) if np.ptp(design[:, at])]
    places = _without_products(design, places)
    by_ranks: dict[bytes, int] = {}
    for at in places:
        by_ranks.setdefault(np.unique(design[:, at], return_inverse=True)[1].tobytes(), at)
    runs: list[list[int]] = []
    for at in by_ranks.values():
        block = design[:, [*runs[-1], at]] if runs else None
        if block is not None and np.isin(block, (0, 1)).all() and block.sum(axis=1).max() == 1:
            runs[-1].append(at)
        else:
            runs.append([at])
    return [
        _factor(design[:, run], [names[at] for at in run]) if run[1:] else (names[run[0]], design[:, run[0]])
        for run in runs
    ]


@np.errstate(all="ignore")
def _without_products(design: Floats, places: list[int]) -> list[int]:
    # A random weighting of the rows finds the candidates among all k³ triples in one matrix product.
    weights = np.random.default_rng(0).random(len(design))
    sums, products = weights @ design, (design.T * weights) @ design
    made_of: dict[int, set[int]] = {}
    for at in places[::-1]:
        # With a column of ±1, each of two columns is a product of the other, and one must stay.
        others = [other for other in places if other != at and at not in _parts(other, made_of)]
        for pair in np.argwhere(np.isclose(products[np.ix_(others, others)], sums[at], rtol=1e-8, atol=0)):
            a, b = (others[place] for place in pair)
            if np.allclose(design[:, a] * design[:, b], design[:, at], rtol=1e-10, atol=0):
                made_of[at] = {a, b}
                break
    return [at for at in places if at not in made_of]


def _parts(at: int, made_of: Mapping[int, set[int]]) -> set[int]:
    """The columns from which this one is multiplied, directly or not."""
    return {part for factor in made_of.get(at, ()) for part in (factor, *_parts(factor, made_of))}


def _factor(indicators: Floats, names: Sequence[str]) -> tuple[str, Any]:
    """The factor of these indicators. Named as site_north and site_south are, they make `site`."""
    shared = takewhile(lambda letters: len(set(letters)) == 1, zip(*names, strict=False))
    stem = re.match(r"(.*)(_|\[T\.|\[)", "".join(letters[0] for letters in shared))
    labels = [name[stem.end() :].removesuffix("]") for name in names] if stem else list(names)
    base = "(other)"
    codes = indicators @ np.arange(1, len(names) + 1)
    levels = pd.Categorical(
        np.array([base, *labels])[codes.astype(int)], list(dict.fromkeys([base, *labels]))
    )
    return stem[1] if stem and stem[1] else "/".join(names), levels
