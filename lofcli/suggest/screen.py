"""Fits drafts to the same rows under the same variance weights, and scores each by a penalized BIC."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from lofcli.analysis.fit_model import FittedModel, fit_model
from lofcli.analysis.request import Request
from lofcli.arrays import Floats, Ints
from lofcli.data.table import Table
from lofcli.engine.fit.standardize import standardize, variance_floor
from lofcli.engine.partition import Partition
from lofcli.errors import LofError
from lofcli.formula.evaluation import Scope
from lofcli.formula.operands import Operands
from lofcli.formula.syntax import Node
from lofcli.suggest.drafts import ONE, Draft, Repair, Term, factor_named, is_factor
from lofcli.suggest.projection import LinearizedFit
from lofcli.suggest.requests import request_for
from lofcli.suggest.shapes import SPLINES, VARIABLES
from lofcli.suggest.tuning import tune
from lofcli.suggest.writing import Writer

# A factor with more levels adds too many coefficients to be a readable repair, and is slow to score.
MAX_LEVELS = 30
# New weights repeat the whole search, so they must change the rows' standard deviations by about 15%.
MIN_LOG_WEIGHT_SD = 0.15


@dataclass(frozen=True, eq=False)
class Score:
    """A draft's information criteria, of which lower is better.

    `criterion` has the penalty of BIC and `lenient` that of AIC. `parameters` includes the tuned constants.
    """

    draft: Draft
    parameters: int
    criterion: float
    lenient: float


@dataclass(frozen=True, eq=False)
class Fitted(Score):
    """The score of a draft that was fitted. `misfit` is −2 log likelihood, up to a constant."""

    misfit: float
    plane: LinearizedFit


class Screen:
    """Fits and scores drafts on one table, and caches the fits.

    `suspects` are the covariates, those most at fault first. `numeric` and `factors` hold the ones that
    repairs can use.
    """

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
        """The user's request with the draft's formula. `frozen` and `free` are as in `Writer.formula`."""
        formula = self.writer.formula(draft, frozen, free)
        if formula is None:
            raise LofError("These terms cannot stand in one formula.")
        return request_for(formula, draft, self.request, self.header)

    def fit(self, draft: Draft) -> Fitted | None:
        """The draft's fit, or None if it fails. Tuned constants stay fixed unless it is nonlinear anyway."""
        key = f"{draft.cost(self.original)} {draft.link} {self.writer.formula(draft, not draft.is_nonlinear)}"
        if key not in self._fits:
            try:
                self._fits[key] = self._fitted(draft)
            except (LofError, np.linalg.LinAlgError):
                self._fits[key] = None
        found = self._fits[key]
        return found and replace(found, draft=draft)

    def base(self, draft: Draft, near: Draft) -> Fitted | None:
        """A fit to add repairs to. Under a link, it takes the IRLS working response and weights of `near`."""
        fit = self.fit(draft)
        if fit is None or self.outcome.is_plain or (guide := self.fit(near)) is None:
            return fit
        plane = fit.plane.refitted(guide.plane.response, guide.plane.root_weights, self._absorbed)
        return replace(fit, plane=plane, misfit=self._misfit_at(guide, plane.rss))

    def predict(self, base: Fitted, repair: Repair) -> Score | None:
        """The score of the base with one more repair, by projection. None if the repair adds nothing."""
        try:
            variables = [Operands(self.table).finite_values(node) for node in repair.variables]
        except LofError:
            return None
        data = dict(zip(VARIABLES, variables, strict=False))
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
            found = tune(repair.shape, data["x"], plane.residuals, lambda v: plane.rss_with(columns(v))[0])
            if found is None:
                return None
            repair, vectors = replace(repair, values=found), columns(np.array([found]))
        else:
            vectors = columns(np.empty((1, 0)))
        (rss,), (rank,) = plane.rss_with(vectors)
        parameters = base.parameters + int(rank) + len(repair.values)
        return self._score(base.draft.plus(repair), parameters, self._misfit_at(base, rss)) if rank else None

    def may_differ_by(self, factor: Node, fit: Fitted) -> bool:
        """Whether freeing every parameter in each group would gain more than BIC charges for freeing one."""
        if not fit.draft.is_nonlinear:
            return True
        groups, n = self._indicators([factor]), len(self.table)
        (rss,), _ = fit.plane.rss_with((fit.plane.jacobian_basis[:, None] * groups).reshape(1, -1, n))
        return bool(fit.misfit - self._misfit_at(fit, rss) > math.log(n) * (len(groups) - 1))

    def adopt_variance_weights(self, fit: Fitted) -> bool:
        """Adopt the variance weights that the test would give this fit, if they differ enough.

        Returns whether they did, in which case earlier scores no longer compare with new ones.
        """
        if not self.outcome.is_plain:
            return False  # the family says how the variance goes
        model, order = self._fit_model(fit.draft)
        try:
            floor = variance_floor(model.outcome.observed)
            scaled, _ = standardize(model.problem, model.fit, model.covariates, floor)
        except LofError:
            return False
        if np.log(scaled.root_weights[order] / fit.plane.root_weights).std() < MIN_LOG_WEIGHT_SD:
            return False
        self._set_weights(fit.draft.left, scaled.root_weights[order])
        self._fits.clear()
        return True

    def _misfit_at(self, fit: Fitted, rss: float) -> float:
        """The misfit that a fit would have with another residual sum of squares."""
        return fit.misfit + len(self.table) * float(np.log(rss / fit.plane.rss))

    def _score(self, draft: Draft, parameters: int, misfit: float) -> Score | None:
        """The draft's criteria, with AICc's small-sample correction. None if it leaves nothing to test."""
        n = len(self.table)
        if parameters >= min(self._cells, n - 2) or not math.isfinite(misfit):
            return None
        misfit, size = misfit + draft.cost(self.original), parameters * n / (n - parameters - 1)
        return Score(draft, parameters, misfit + math.log(n) * size, misfit + 2 * size)

    def _fitted(self, draft: Draft) -> Fitted | None:
        """Fit a draft, and score it under the weights that all drafts with its response share."""
        model, order = self._fit_model(draft)
        fit, n = model.fit, len(order)
        response, given = model.problem.response[order], model.problem.weighted(np.ones(n))[order]
        plane = LinearizedFit(
            response=response,
            fitted=fit.fitted[order],
            root_weights=given,
            jacobian_basis=fit.jacobian_basis[order].T,
            residuals=fit.residuals[order],
        )
        if self.outcome.is_plain:
            if draft.left not in self._weights:
                self._set_weights(draft.left, given)
            root_weights, jacobian = self._weights[draft.left]
            plane = plane.refitted(response, root_weights, self._absorbed)
            misfit = n * np.log(plane.rss) - 2 * jacobian
        else:
            plane = plane.refitted(response, given, self._absorbed)
            # A negative binomial's shape would soak up the misfit, so all drafts get the user's.
            deviance = replace(model.outcome, family=self.outcome.family).deviance
            misfit = deviance if self.outcome.is_binary else n * np.log(deviance)
        tuned = 0 if draft.is_nonlinear else sum(len(repair.values) for repair in draft.repairs)
        score = self._score(draft, len(fit.theta) + tuned, misfit)
        return None if score is None else Fitted(**vars(score), misfit=misfit, plane=plane)

    def _fit_model(self, draft: Draft) -> tuple[FittedModel, Ints]:
        """The fit, and the positions in it of the table's rows."""
        model = fit_model(self.request_for(draft, frozen=not draft.is_nonlinear), self.table)
        return model, positions(model.table, self.table.rows)

    def _set_weights(self, left: Node, root_weights: Floats) -> None:
        """Store a response's weights, with the log Jacobian that makes different responses comparable."""
        jacobian = float(np.log(root_weights).sum())
        if left != self.original.left:
            jacobian += self._log_slopes(left) - self._log_slopes(self.original.left)
        self._weights[left] = root_weights, jacobian

    def _log_slopes(self, left: Node) -> float:
        """The log Jacobian of the response's transformation, summed over the rows."""
        (name,) = left.columns
        scope = Scope({}, {name: self.table.columns[name].values}, frozenset([name]))
        slopes = scope.differentiate(left.substituted({name: Node("parameter", name)}))[1][name]
        return float(np.log(np.abs(slopes)).sum())

    def _indicators(self, factors: Sequence[Node]) -> Floats:
        """The indicators of the factors' combinations, levels × n."""
        levels = self._partition(factors)
        return np.eye(levels.size)[:, levels.codes]

    def _partition(self, factors: Sequence[Node]) -> Partition:
        columns = (self.table.columns[name].values for node in factors for name in node.labels("name"))
        return Partition.crossing((np.unique(c, return_inverse=True)[1] for c in columns), len(self.table))


def positions(table: Table, rows: Ints) -> Ints:
    """The positions in the table of these rows of the source."""
    ascending = np.argsort(table.rows)
    return ascending[np.searchsorted(table.rows[ascending], rows)]
