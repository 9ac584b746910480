"""Drafts fitted to the same rows under the same variance weights, and an information criterion for each."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from lofcli.analysis.fit_model import FittedModel, fit_model
from lofcli.analysis.request import Request
from lofcli.arrays import Floats, Ints
from lofcli.data.table import Table
from lofcli.engine.fit.standardize import standardize, unseen_variance
from lofcli.engine.partition import Partition
from lofcli.errors import LofError
from lofcli.formula.evaluation import Scope
from lofcli.formula.operands import Operands
from lofcli.formula.syntax import Node
from lofcli.suggest.drafts import ONE, Draft, Repair, Term, factor_named, is_factor
from lofcli.suggest.projection import Plane
from lofcli.suggest.requests import request_for
from lofcli.suggest.shapes import SPLINES, VARIABLES
from lofcli.suggest.tuning import tune
from lofcli.suggest.writing import Writer

MAX_LEVELS = 30
# The spread of the log standard deviation from which weights are worth a second search.
UNEVEN = 0.15


@dataclass(frozen=True, eq=False)
class Score:
    """`parameters` counts what is tuned too. `lenient` is the criterion with Akaike's lighter penalty."""

    draft: Draft
    parameters: int
    criterion: float
    lenient: float


@dataclass(frozen=True, eq=False)
class Fitted(Score):
    """`misfit` is −2 log likelihood, but for a constant."""

    misfit: float
    plane: Plane


class Screen:
    """`numeric` and `factors` hold the `suspects` that repairs can use, those most at fault first."""

    def __init__(
        self, request: Request, table: Table, header: Sequence[str], suspects: Sequence[str]
    ) -> None:
        self.request, self.table, self.header = request, table, header
        sizes = {name: len(np.unique(table.columns[name].values)) for name in suspects}
        self.numeric = [
            name for name in suspects if not is_factor(Node("name", name), table) and sizes[name] > 1
        ]
        grouping = (name for name in suspects if name not in self.numeric and 1 < sizes[name] <= MAX_LEVELS)
        self.factors = [factor_named(name, request.spec) for name in grouping]
        self.original = Draft.of(request.spec, table)
        self.writer = Writer(request.spec, self.original, header)
        self._cells = self._partition([Node("name", name) for name in request.covariates]).size
        self._absorbed = tuple(
            self._partition([Node("name", c) for c in names]) for names in request.spec.absorbed
        )
        self.outcome = fit_model(request, table).outcome
        self._fits: dict[str, Fitted | None] = {}
        self._weights: dict[Node, tuple[Floats, float]] = {}

    def request_for(self, draft: Draft, frozen: bool = False, free: bool = False) -> Request:
        formula = self.writer.formula(draft, frozen, free)
        if formula is None:
            raise LofError("These terms cannot stand in one formula.")
        return request_for(formula, draft, self.request, self.header)

    def fit(self, draft: Draft) -> Fitted | None:
        """With numbers for what is tuned, a draft is linear unless the user's part is not."""
        key = f"{draft.cost(self.original)} {draft.link} {self.writer.formula(draft, not draft.is_curved)}"
        if key not in self._fits:
            try:
                self._fits[key] = self._fitted(draft)
            except (LofError, np.linalg.LinAlgError):
                self._fits[key] = None
        found = self._fits[key]
        return found and replace(found, draft=draft)

    def base(self, draft: Draft, near: Draft) -> Fitted | None:
        """A fit to add to. Under a link, it is linearized where a model as good as `near` would be."""
        fit = self.fit(draft)
        if fit is None or self.outcome.is_plain or (guide := self.fit(near)) is None:
            return fit
        plane = fit.plane.refitted(guide.plane.response, guide.plane.root_weights, self._absorbed)
        return replace(fit, plane=plane, misfit=self._misfit_at(guide, plane.rss))

    def predict(self, base: Fitted, repair: Repair) -> Score | None:
        """The score of the base with one more repair, without a fit."""
        try:
            data = dict(
                zip(VARIABLES, map(Operands(self.table).finite_values, repair.variables), strict=False)
            )
        except LofError:
            return None
        plane = base.plane
        groups = plane.root_weights * self._indicators(repair.by)

        def columns(values: Floats) -> Floats:
            tuned = dict(zip(repair.shape.tuned, values.T[:, :, None], strict=True))
            scope, size = Scope({**data, **tuned, "pi": np.array(np.pi)}), (len(values), len(self.table))
            bodies = np.stack([np.broadcast_to(scope.value(b), size) for b in repair.shape.bodies], axis=1)
            return np.reshape(bodies[:, :, None] * groups, (size[0], -1, size[1]))

        if repair.shape in SPLINES:
            alone = self.fit(Draft(base.draft.left, (Term(ONE),), (repair,), link=base.draft.link))
            if alone is None:
                return None
            vectors = alone.plane.jacobian_basis[None] * plane.root_weights / alone.plane.root_weights
        elif repair.shape.tuned:
            found = tune(repair.shape, data["x"], plane.residuals, lambda v: plane.left_over(columns(v))[0])
            if found is None:
                return None
            repair, vectors = replace(repair, values=found), columns(np.array([found]))
        else:
            vectors = columns(np.empty((1, 0)))
        (rss,), (rank,) = plane.left_over(vectors)
        parameters = base.parameters + int(rank) + len(repair.values)
        return self._score(base.draft.plus(repair), parameters, self._misfit_at(base, rss)) if rank else None

    def may_differ_by(self, factor: Node, fit: Fitted) -> bool:
        """Whether to free every parameter in each group would gain enough to pay for freeing one."""
        if not fit.draft.is_curved:
            return True
        groups, n = self._indicators([factor]), len(self.table)
        (rss,), _ = fit.plane.left_over((fit.plane.jacobian_basis[:, None] * groups).reshape(1, -1, n))
        return bool(fit.misfit - self._misfit_at(fit, rss) > math.log(n) * (len(groups) - 1))

    def follow_variance(self, fit: Fitted) -> bool:
        """Weight this fit's response as the test would. True if that matters, which voids earlier scores."""
        if not self.outcome.is_plain:
            return False  # the family says how the variance goes
        sample, order = self._sample(fit.draft)
        try:
            floor = unseen_variance(sample.outcome.observed)
            scaled, _ = standardize(sample.problem, sample.fit, sample.covariates, floor)
        except LofError:
            return False
        if np.log(scaled.root_weights[order] / fit.plane.root_weights).std() < UNEVEN:
            return False
        self._weigh(fit.draft.left, scaled.root_weights[order])
        self._fits.clear()
        return True

    def _misfit_at(self, fit: Fitted, rss: float) -> float:
        return fit.misfit + len(self.table) * float(np.log(rss / fit.plane.rss))

    def _score(self, draft: Draft, parameters: int, misfit: float) -> Score | None:
        """Schwarz's criterion, with the small-sample correction of AICc."""
        n = len(self.table)
        if parameters >= min(self._cells, n - 2) or not math.isfinite(misfit):
            return None
        misfit, size = misfit + draft.cost(self.original), parameters * n / (n - parameters - 1)
        return Score(draft, parameters, misfit + math.log(n) * size, misfit + 2 * size)

    def _fitted(self, draft: Draft) -> Fitted | None:
        sample, order = self._sample(draft)
        fit, n = sample.fit, len(order)
        response, given = sample.problem.response[order], sample.problem.weighted(np.ones(n))[order]
        plane = Plane(response, fit.fitted[order], given, fit.jacobian_basis[order].T, fit.residuals[order])
        if self.outcome.is_plain:
            if draft.left not in self._weights:
                self._weigh(draft.left, given)
            root_weights, jacobian = self._weights[draft.left]
            plane = plane.refitted(response, root_weights, self._absorbed)
            misfit = n * np.log(plane.rss) - 2 * jacobian
        else:
            plane = plane.refitted(response, given, self._absorbed)
            # A negative binomial's shape would soak up the misfit, so all drafts get the user's.
            deviance = replace(sample.outcome, family=self.outcome.family).deviance
            misfit = deviance if self.outcome.is_binary else n * np.log(deviance)
        tuned = 0 if draft.is_curved else sum(len(repair.values) for repair in draft.repairs)
        score = self._score(draft, len(fit.theta) + tuned, misfit)
        return None if score is None else Fitted(**vars(score), misfit=misfit, plane=plane)

    def _sample(self, draft: Draft) -> tuple[FittedModel, Ints]:
        """The fit, and the positions in it of the table's rows."""
        sample = fit_model(self.request_for(draft, frozen=not draft.is_curved), self.table)
        return sample, positions(sample.table, self.table.rows)

    def _weigh(self, left: Node, root_weights: Floats) -> None:
        """Keep with the weights the log Jacobian that lets different responses be compared."""
        jacobian = float(np.log(root_weights).sum())
        if left != self.original.left:
            jacobian += self._log_slopes(left) - self._log_slopes(self.original.left)
        self._weights[left] = root_weights, jacobian

    def _log_slopes(self, left: Node) -> float:
        (name,) = left.columns
        scope = Scope({}, {name: self.table.columns[name].values}, frozenset([name]))
        slopes = scope.differentiate(left.substituted({name: Node("parameter", name)}))[1][name]
        return float(np.log(np.abs(slopes)).sum())

    def _indicators(self, factors: Sequence[Node]) -> Floats:
        levels = self._partition(factors)
        return np.eye(levels.size)[:, levels.codes]

    def _partition(self, factors: Sequence[Node]) -> Partition:
        columns = (self.table.columns[name].values for node in factors for name in node.labels("name"))
        return Partition.crossing((np.unique(c, return_inverse=True)[1] for c in columns), len(self.table))


def positions(table: Table, rows: Ints) -> Ints:
    """Where the table holds these rows of the source."""
    ascending = np.argsort(table.rows)
    return ascending[np.searchsorted(table.rows[ascending], rows)]
