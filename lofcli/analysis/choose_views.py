"""The views and the variance estimator that the settings ask for, with every default resolved."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

from lofcli.analysis.fit_model import FittedModel
from lofcli.analysis.model_errors import ErrorAssumption
from lofcli.analysis.request import Request
from lofcli.engine.axes import Axis, distinct_rows
from lofcli.engine.ordering import oriented
from lofcli.engine.smoothers import kernel, local, series, wavelet
from lofcli.engine.smoothers.auto import AutoViews, auto_grid
from lofcli.engine.smoothers.base import Ladder, Smoother, View
from lofcli.engine.smoothers.bins import PiecewisePolynomials, regressogram
from lofcli.engine.smoothers.custom import Matrices
from lofcli.engine.smoothers.grid import Grid, default_grid, default_h0
from lofcli.engine.statistic.selection import penalty_weight
from lofcli.engine.statistic.variance import Local, Rice, default_bandwidth
from lofcli.errors import Approximation, LofError, Notice
from lofcli.options.settings import Settings
from lofcli.workers.executors import Executor, executor_for_rows

# Rows times parameters up to which --refit auto solves every draw in full, since that then takes little time.
CHEAP_REFIT = 5_000
# Distinct rows from which a cost that is quadratic in them is long enough for a warning.
SLOW_QUADRATIC = 5_000

Announce = Callable[[str, str, Sequence[Axis]], None]


@dataclass
class Plan:
    """The views to test and the settings with their defaults resolved. `axes` are on the chosen --scale."""

    settings: Settings
    axes: Sequence[Axis]
    views: list[View] = field(default_factory=list)
    estimator: Local | Rice | None = None
    warnings: list[Notice] = field(default_factory=list)
    notes: list[Notice] = field(default_factory=list)

    @property
    def gamma(self) -> float:
        """The weight of the penalty on finer levels."""
        given = self.settings.gamma
        return penalty_weight(self.settings.penalty or 0.0, self.views) if given is None else given

    @property
    def ladders(self) -> list[Ladder]:
        return [ladder for view in self.views for ladder in view.ladders]


def choose_views(
    request: Request, model: FittedModel, assumption: ErrorAssumption, executor: Executor
) -> Plan:
    """Build the smoothers that the settings ask for, and resolve the defaults that depend on the data."""
    settings, axes = request.settings, model.axes
    if settings.scale == "range":
        axes = tuple(axis.on_range(settings.support) for axis in axes)
    plan = Plan(settings, axes, warnings=list(assumption.warnings), notes=list(assumption.notes))

    def announce(cause: str, alternative: str, along: Sequence[Axis]) -> None:
        if (sites := distinct_rows(along, len(model.table)).size) >= SLOW_QUADRATIC:
            message = (
                f"{cause} takes time quadratic in the {sites:,} distinct rows, which may be long. "
                f"{alternative} takes linear time."
            )
            plan.warnings.append(Notice("quadratic_time", message))
            executor.monitor.announce(plan.warnings[-1])

    _choose_refit(plan, model, assumption)
    if assumption.error_model is None:
        _choose_estimator(plan, announce)
    if request.matrices is not None:
        plan.views = [_single_view("custom", Matrices(request.matrices, model.table.rows - 1), axes)]
    elif settings.smoother == "auto":
        _add_auto_views(plan, model, assumption, executor)
    else:
        _add_named_view(plan, model, announce)
    return plan


def _choose_refit(plan: Plan, model: FittedModel, assumption: ErrorAssumption) -> None:
    """Resolve --refit auto: in full where that is cheap and sound, and otherwise linearly."""
    if plan.settings.refit != "auto":
        return
    # Tiny tables draw normal errors of arbitrary scale, on which a nonlinear refit would depend.
    if assumption.summary.noise or not model.outcome.is_plain or model.fit.effects is not None:
        plan.settings = replace(plan.settings, refit="linear")
        return
    is_cheap = model.problem.is_linear or len(model.table) * len(model.fit.theta) <= CHEAP_REFIT
    plan.settings = replace(plan.settings, refit="full" if is_cheap else "linear")
    if not is_cheap and plan.settings.boot:
        message = "Bootstrap refits use the linear approximation at this size; --refit full solves each one."
        plan.notes.append(Approximation("refit_linear", message))


def _choose_estimator(plan: Plan, announce: Announce) -> None:
    if plan.settings.variance == "rice":
        plan.estimator = Rice(plan.axes)
    elif plan.settings.variance == "local":
        bandwidth = plan.settings.variance_bandwidth or default_bandwidth(plan.axes)
        plan.settings = replace(plan.settings, variance_bandwidth=bandwidth)
        if sum(not axis.is_factor for axis in plan.axes) > 1:
            announce("--variance local with several covariates", "--variance residual", plan.axes)
        plan.estimator = Local(plan.axes, bandwidth)


def resolve_grid(plan: Plan, default: Grid) -> Grid:
    """The grid of h with any --levels applied. It is recorded in the plan's settings."""
    grid = replace(default, levels=plan.settings.levels or default.levels)
    plan.settings = replace(plan.settings, h0=grid.h0, levels=grid.levels)
    return grid


def _add_auto_views(plan: Plan, model: FittedModel, assumption: ErrorAssumption, executor: Executor) -> None:
    space = assumption.residual_space
    grid = resolve_grid(plan, auto_grid(plan.axes, space, plan.settings.h0 or 0.5, plan.settings.ratio))
    fit = assumption.scaled.fit
    # An effect that is estimated from a few rows carries their errors, and must not order them.
    index = fit.fitted if model.problem.absorbed is None else model.problem.model.values(fit.theta)
    auto = AutoViews(oriented(plan.axes, model.outcome.observed), space, index, grid)
    plan.views = auto.build(executor_for_rows(executor, len(model.table)).call_all)
    plan.warnings += auto.warnings
    plan.notes += auto.notes
    require_views(plan, len(model.table))


def require_views(plan: Plan, rows: int) -> None:
    if not plan.views:
        raise LofError(
            f"There is nothing to test: the model leaves too few of the {rows:,} rows free to show a "
            "departure along these covariates. Add data, or use fewer parameters."
        )


def _add_named_view(plan: Plan, model: FittedModel, announce: Announce) -> None:
    """Add the single view of a smoother that --smoother names."""
    settings, axes, name = plan.settings, plan.axes, plan.settings.smoother
    h0 = settings.h0 or default_h0(name, axes)
    grid = resolve_grid(plan, default_grid(name, axes, h0, settings.ratio, settings.degree)).h
    smoother: Smoother
    if name == "bins":
        degree = settings.degree
        smoother = PiecewisePolynomials(axes, grid, degree) if degree else regressogram(axes, grid)
    elif name == "kernel":
        points = kernel.grid_size(axes, grid[-1])
        if points is not None:
            plan.notes.append(_rounding_note(axes, points, grid[-1]))
        elif len(axes) > 1:
            announce("--smoother kernel with several covariates", "--smoother auto or bins", axes)
        smoother = kernel.Kernel(axes, grid, settings.kernel, points)
    elif name == "local":
        rounded, points = local.rounded(axes, grid[-1])
        if points is not None:
            plan.notes.append(_rounding_note(axes, points, grid[-1]))
        announce("--smoother local", "--smoother auto or bins", rounded)
        smoother = local.LocalPolynomials(rounded, grid, settings.kernel, settings.degree)
    elif name == "wavelet":
        # The wavelet is not symmetric.
        smoother = wavelet.additive_wavelets(oriented(axes, model.outcome.observed), grid)
    else:
        smoother = series.BUILDERS[name](axes, grid)
    plan.views = [_single_view(name, smoother, axes)]


def _rounding_note(axes: Sequence[Axis], points: int, finest: float) -> Notice:
    name = next(axis.name for axis in axes if not axis.is_factor)
    message = (
        f"The kernel is approximate: {name} is rounded to {points:,} grid points, which "
        f"moves no row by more than {50 / (points * finest):.2g}% of the finest h."
    )
    return Approximation("kernel_approximated", message)


def _single_view(name: str, smoother: Smoother, axes: Sequence[Axis]) -> View:
    return View(name, (Ladder(smoother, tuple(axis.name for axis in axes)),))
