"""Fits drafts to the same rows under the same variance weights, and scores each by a penalized BIC."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from lofcli.analysis.fit_model import FittedModel, fit_model
from lofcli.analysis.request import Request
from lofcli.arrays import Floats, Ints
from lofcli.data.table import Column, Table
from lofcli.engine.fit.model import Defect
from lofcli.engine.fit.standardize import standardize, variance_floor
from lofcli.engine.partition import Partition
from lofcli.errors import LofError
from lofcli.formula.evaluation import Scope
from lofcli.formula.operands import Operands
from lofcli.formula.syntax import Node
from lofcli.result import Misfit, Result
from lofcli.suggest.drafts import ONE, Draft, Repair, Term, factor_named, is_factor
from lofcli.suggest.projection import LinearizedFit
from lofcli.suggest.requests import request_for
from lofcli.suggest.rows import positions
from lofcli.suggest.shapes import SPLINES, VARIABLES, WAVE
from lofcli.suggest.tuning import tune
from lofcli.suggest.writing import Writer

# A factor with more levels adds too many coefficients to be a readable repair, and is slow to score.
MAX_LEVELS = 30
# Whole numbers with up to 24 values, as hours have, may be codes. Up to five are too few for a curve.
MAX_CODES, FEW_CODES = 24, 5
# A design with fewer distinct rows for each value is a small grid of doses, whose numbers are amounts.
CELLS_PER_CODE = 4
# The usual rule of thumb for how many rows an added parameter needs.
ROWS_PER_PARAMETER = 10
# Any bend looks like one cycle of a wave, and among hundreds of periods some remove a few percent by chance.
MIN_CYCLES, MIN_WAVE_GAIN = 1.8, 0.15
# With this many digits, a wave stays in step over thousands of cycles.
PERIOD_DIGITS = 6
# New weights repeat the whole search, so they must change the rows' standard deviations by about 15%.
MIN_LOG_WEIGHT_SD = 0.15
# A repair must not bring one of these defects.
UNSOUND = {Defect.NOT_IDENTIFIED, Defect.COLLINEAR, Defect.SEPARATION}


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
    mean: Floats  # the fitted values of the draft's own response
    leverages: Floats


class Screen:
    """Fits and scores drafts on one table, and caches the fits.

    Of the `most` covariates that the `result` blames most, `numeric` and `factors` hold those that repairs
    can use. `codes` are the columns of a few whole numbers, which are tried as factors. `periods` are those
    of the waves that --time found. Unless the drafts will be tested, one may have a mean for every cell.
    """

    def __init__(
        self, request: Request, table: Table, result: Result, most: int, is_tested: bool = True
    ) -> None:
        self.request, self.table, self.is_tested = request, table, is_tested
        suspects, times = by_blame(request, result.misfit)[:most], request.time_columns
        periods = tuple(float(f"{wave.period:.{PERIOD_DIGITS}g}") for wave in result.errors.waves)
        self.periods = (
            {times[0]: periods} if periods and len(times) == 1 and times[0] in request.covariates else {}
        )
        sizes = {name: len(np.unique(table.columns[name].values)) for name in suspects}
        self._cells = self._partition([Node("name", name) for name in request.covariates]).size
        numbers = [name for name in suspects if not is_factor(Node("name", name), table) and sizes[name] > 1]
        self.codes = [
            name
            for name in request.covariates
            if name not in request.roles and _is_code(table.columns[name], self._cells)
        ]
        self.numeric = [name for name in numbers if name not in self.codes or sizes[name] > FEW_CODES]
        self.factors = [
            Node("call", "C", (Node("name", name),)) if name in numbers else factor_named(name, request.spec)
            for name in suspects
            if name in self.codes or (name not in numbers and 1 < sizes[name] <= MAX_LEVELS)
        ]
        self.original = Draft.of(request.spec, table)
        labelled = [name for name, column in table.columns.items() if column.codes]
        self.writer = Writer(request.spec, self.original, request.header, labelled)
        self._absorbed = tuple(
            self._partition([Node("name", c) for c in names]) for names in request.spec.absorbed
        )
        self.model = fit_model(request, table)
        self.outcome = self.model.outcome
        self._most_parameters = len(self.model.fit.theta) + max(2, len(table) // ROWS_PER_PARAMETER)
        self._fits: dict[str, Fitted | None] = {}
        self._weights: dict[Node, tuple[Floats, float]] = {}

    @property
    def is_empirical(self) -> bool:
        """Whether the user's model lists several columns as terms, and so is no law with a curve to find."""
        terms = self.request.spec.terms
        return terms is not None and len({c for t in terms.terms for node in t for c in node.columns}) > 1

    def request_for(self, draft: Draft, frozen: bool = False, free: bool = False) -> Request:
        """The user's request with the draft's formula. `frozen` and `free` are as in `Writer.formula`."""
        formula = self.writer.formula(draft, frozen, free)
        if formula is None:
            raise LofError("These terms cannot stand in one formula.")
        return request_for(formula, draft, self.request)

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
            known = self.periods.get(min(repair.columns), ()) if repair.shape == WAVE else ()
            found = tune(
                repair.shape, data["x"], plane.residuals, lambda v: plane.rss_with(columns(v))[0], known
            )
            if found is None:
                return None
            repair, vectors = replace(repair, values=found), columns(np.array([found]))
        else:
            vectors = columns(np.empty((1, 0)))
        (rss,), (rank,) = plane.rss_with(vectors)
        if repair.shape == WAVE and not _is_periodic(data["x"], repair.values[0], 1 - rss / plane.rss):
            return None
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
        """The draft's criteria, with AICc's small-sample correction. None if it has too many parameters."""
        n = len(self.table)
        most = min(self._cells + (not self.is_tested), self._most_parameters + 1)
        # A subject is no covariate, and its curve needs only its own rows.
        if any(not factor.columns <= {*self.request.covariates} for _, factor in draft.varied):
            most = n
        if parameters >= min(most, n - 2) or not math.isfinite(misfit):
            return None
        misfit, size = misfit + draft.cost(self.original), parameters * n / (n - parameters - 1)
        return Score(draft, parameters, misfit + math.log(n) * size, misfit + 2 * size)

    def _fitted(self, draft: Draft) -> Fitted | None:
        """Fit a draft, and score it under the weights that all drafts with its response share."""
        model, order = self._fit_model(draft)
        fit, n = model.fit, len(order)
        response, given = model.problem.response[order], model.problem.full_root_weights[order]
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
            if self._absorbed or not np.array_equal(root_weights, given):
                plane = plane.refitted(response, root_weights, self._absorbed)
            misfit = n * np.log(plane.rss) - 2 * jacobian
        else:
            plane = plane.refitted(response, given, self._absorbed)
            # A negative binomial's shape would soak up the misfit, so all drafts get the user's.
            deviance = replace(model.outcome, family=self.outcome.family).deviance
            misfit = deviance if self.outcome.is_binary else n * np.log(deviance)
        tuned = 0 if draft.is_nonlinear else sum(len(repair.values) for repair in draft.repairs)
        score = self._score(draft, len(fit.theta) + tuned, misfit)
        if score is None or (fit.defects - self.model.fit.defects) & UNSOUND:
            return None
        mean, leverages = model.outcome.mean[order], fit.leverages[order]
        return Fitted(**vars(score), misfit=misfit, plane=plane, mean=mean, leverages=leverages)

    def _fit_model(self, draft: Draft) -> tuple[FittedModel, Ints]:
        """The fit, and the positions in it of the table's rows."""
        model = self.model
        if draft != self.original:
            request = self.request_for(draft, frozen=not draft.is_nonlinear)
            model = fit_model(request, self.table, is_tested=self.is_tested)
        return model, positions(model.table.rows, self.table.rows)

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
        """The groups of rows that agree in all these factors, which may be conditions such as z > 2."""
        inner = (node.args[0] if node.is_call("C", "i") else node for node in factors)
        columns = (self._values(node) for node in inner)
        return Partition.crossing((np.unique(c, return_inverse=True)[1] for c in columns), len(self.table))

    def _values(self, node: Node) -> Floats:
        if node.is_call("I"):
            return self._values(node.args[0])
        if node.kind == "name":
            return self.table.columns[node.label].values
        return Operands(self.table).finite_values(node)


def by_blame(request: Request, misfit: Misfit) -> list[str]:
    """The covariates: first those of the misfit's terms, in their order, and then by their own shares."""
    others = sorted(request.covariates, key=lambda name: (-misfit.covariates.get(name, 0), name))
    blamed = (name for term in misfit.terms for name in term.along if name in others)
    return list(dict.fromkeys([*blamed, *others]))


def _is_code(column: Column, cells: int) -> bool:
    """Whether a column holds a few whole numbers close together, and as a factor leaves plenty to test."""
    levels = np.unique(column.values)
    is_few = column.kind == "number" and 2 < len(levels) <= min(MAX_CODES, cells / CELLS_PER_CODE)
    return bool(is_few and levels[0] >= 0 and (levels % 1 == 0).all() and np.ptp(levels) < 2 * len(levels))


def _is_periodic(x: Floats, period: float, gain: float) -> bool:
    """Whether a wave is more than a bend: it repeats among most rows, and is strong unless x is a series."""
    low, high = np.quantile(x, [0.1, 0.9])
    steps = np.diff(np.unique(x))
    is_series = len(steps) > len(x) / 2 and np.median(steps) < 1.1 * steps.min()
    return bool(high - low > MIN_CYCLES * period and (is_series or gain > MIN_WAVE_GAIN))
