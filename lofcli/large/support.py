"""What each route cannot do, and why.

A table is tested row by row, from sums over chunks that are held in memory, or from sums over chunks that are
streamed. The first route supports everything, and is taken wherever a limit here applies. The readers in
`data/` add their own reasons why a file cannot be streamed.
"""

from collections.abc import Callable
from typing import NamedTuple

from lofcli.analysis.request import Request
from lofcli.data.raw import NeedsWholeTable
from lofcli.engine.axes import FITTED


class Limit(NamedTuple):
    """Something that needs all rows at once. `feature` may have fields for `str.format`."""

    feature: str
    reason: str

    def cause(self, **fields: object) -> str:
        return f"{self.feature.format(**fields)} ({self.reason})"

    def error(self, **fields: object) -> NeedsWholeTable:
        return NeedsWholeTable(self.cause(**fields))


Rule = tuple[Limit, Callable[[Request], object]]
_OF_PAPER = "the paper's test is computed row by row"

# Limits on sums that show in the request. `s` stands for its settings.
_ON_SUMS: list[Rule] = [
    (Limit("--time", "the rows must be put in order"), lambda r: r.settings.time),
    (Limit("--space", "the map is cut into blocks"), lambda r: r.settings.space),
    (Limit("two-way clustering", "each cluster's mean is needed"), lambda r: len(r.ways) > 1),
    (Limit("--compare", "the other tests need each residual"), lambda r: r.settings.compare),
    (Limit("--preset paper", _OF_PAPER), lambda r: r.settings.preset == "paper"),
    (Limit("--smoother {s.smoother}", "only auto works on cells"), lambda r: r.settings.smoother != "auto"),
    (Limit("--variance {s.variance}", _OF_PAPER), lambda r: r.settings.variance != "residual"),
    (Limit("--multiplier {s.multiplier}", _OF_PAPER), lambda r: r.settings.multiplier != "rademacher"),
    (Limit("--scale range", "cells are cut by rank"), lambda r: r.settings.scale == "range"),
    (Limit("--refit full", "each draw is fitted to the rows"), lambda r: r.settings.refit == "full"),
    (Limit("--boot 0", "sums are calibrated by draws"), lambda r: not r.settings.boot),
    (Limit("--family negbin", "its shape is fitted to the rows"), lambda r: r.settings.family == "negbin"),
    (
        Limit("a formula with absorbed effects", "a level's rows are needed together"),
        lambda r: r.spec.absorbed,
    ),
    (Limit(f"a column called '{FITTED}'", "the fit's cells have that name"), lambda r: FITTED in r.columns),
    (Limit("a test with your own matrices", "they pair up single rows"), lambda r: r.matrices),
    (Limit("a model that is not a formula", "it is bound to all rows"), lambda r: r.spec.supplied),
]

# Limits on sums that show only in the data. Each is raised where it is found.
MANY_PARAMETERS = Limit("a model with over {most} parameters", "every cell would need a sum for each")
MANY_LEVELS = Limit("the {count:,} levels of {name}", "each would need a sum for every bucket")
FEW_CLUSTERS = Limit("so few clusters, with the covariates constant in each", "their means are tested")
SKEWED_AMOUNTS = Limit("an audit of so few and unequal amounts", "the draws exchange them among the rows")
STEP = Limit("a model with a step at an unknown place", "that place is sought row by row")
UNSETTLED_FIT = Limit("a fit that does not settle from that of a sample", "it needs a global search")
NEARLY_COLLINEAR = Limit("a model whose terms are this nearly collinear", "centre them, or use poly()")
SUMMARY_IN_WEIGHTS = Limit("a weight or count that summarizes all rows", "it decides which rows are tested")


def limit_on_sums(request: Request) -> str | None:
    """What in the request keeps it from being tested from sums, if anything does."""
    return next((limit.cause(s=request.settings) for limit, applies in _ON_SUMS if applies(request)), None)
