"""Decide how the errors behave, and reweight the fit so that they have about the same variance."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from lofcli.analysis.even_variances import even_variances
from lofcli.analysis.fit_model import SPARE_ROWS, FittedModel
from lofcli.analysis.group_rows import Clusters
from lofcli.analysis.guess_noise import guess_noise
from lofcli.analysis.serial_errors import serial_errors
from lofcli.analysis.skewed_amounts import are_skewed, exchanged
from lofcli.arrays import Floats
from lofcli.engine.axes import distinct_rows
from lofcli.engine.draws.base import ErrorModel
from lofcli.engine.draws.bernoulli import Bernoulli
from lofcli.engine.draws.buckets import BUCKET_DRAWS, BUCKETS, BUCKETS_FROM_ROWS, Buckets
from lofcli.engine.draws.clustered import Clustered
from lofcli.engine.draws.normal import Normal
from lofcli.engine.draws.seasons import Seasons
from lofcli.engine.draws.two_way import TwoWay
from lofcli.engine.fit.model import FITTED_EXACTLY
from lofcli.engine.fit.solve import refit
from lofcli.engine.fit.standardize import Scaled
from lofcli.engine.partition import Partition
from lofcli.engine.smoothers.residual_space import ResidualSpace
from lofcli.errors import LofError, Notice
from lofcli.options.settings import Settings
from lofcli.result.model import ClusterKind, Errors, Way

# A table is tiny if it leaves at most TINY_FREE degrees of freedom in under LARGE rows, or under HARDLY_ANY
# at any size. So few residuals cannot show how the errors are distributed.
TINY_FREE, LARGE, HARDLY_ANY = 18, 30, 6
# With an intercept, two clusters' mean residuals mirror each other, and their scatter cannot be judged.
FEWEST_CLUSTERS = 3
# With more clusters than this share of the rows, over half of the rows must be alone in theirs.
MOSTLY_ALONE = 0.75
# A round floor on the rows of a yes/no response.
FEWEST_BINARY = 10


@dataclass(frozen=True, kw_only=True)
class ErrorAssumption:
    """The fit under test, and a model of its errors. That is None for the paper's wild bootstrap of rows."""

    scaled: Scaled
    summary: Errors
    error_model: ErrorModel | None = None
    tested_means: int | None = None  # their number, where a tiny table's row or cluster means are tested
    # The standard deviation of the errors' product with each column, where standard errors rest on it.
    spread: Callable[[Floats], Floats] | None = None
    seasons: Seasons = field(default_factory=Seasons)  # of a series, even if its amounts are exchanged
    warnings: tuple[Notice, ...] = ()
    notes: tuple[Notice, ...] = ()

    @property
    def residual_space(self) -> ResidualSpace:
        fit = self.scaled.fit
        return ResidualSpace(fit.jacobian_basis, self.scaled.root_weights, self.tested_means, fit.effects)


def model_errors(settings: Settings, model: FittedModel) -> list[ErrorAssumption]:
    """The assumptions that the data allow, the likeliest first. A rejection must hold under each."""
    found = _assumptions(settings, model)
    if settings.asks_for_wild or found[0].summary.noise or not are_skewed(model, len(model.table)):
        return found
    # The second allows for the skew, and the first for any variance and correlation.
    first = replace(found[0], summary=replace(found[0].summary, exchanged=True))
    scaled, error_model = exchanged(model, settings.seed)
    return [first, replace(first, scaled=scaled, error_model=error_model)]


def _assumptions(settings: Settings, model: FittedModel) -> list[ErrorAssumption]:
    """One assumption, or for a tiny table several that the data cannot tell apart."""
    clusters, is_large = model.cluster_partition, len(model.table) >= BUCKETS_FROM_ROWS
    is_independent = clusters is None and model.timeline is None
    if is_independent and model.outcome.is_binary and not (is_large or settings.asks_for_wild):
        return [yes_or_no(settings, model)]
    if (units := tiny_units(settings, model)) is not None:
        return _normal(settings, model, units)
    scaled, _, warnings = even_variances(settings, model)
    summary = describe_errors(model.clusters, clusters.size if clusters else None)
    assumption = ErrorAssumption(scaled=scaled, summary=summary, warnings=warnings)
    if model.timeline is not None:
        serial, summary = serial_errors(settings, model, scaled, summary)
        is_solved = settings.refit == "full" and not model.problem.is_linear  # which takes a draw by row
        notes = (BUCKET_DRAWS,) * (not is_solved and serial.stretches is not None)
        assumption = replace(assumption, summary=summary, seasons=serial.seasons, notes=notes)
        return [replace(assumption, error_model=serial, spread=None if serial.panel else serial.spread)]
    warnings += check_clusters(settings, summary.clusters, len(model.table))
    is_bucketed = is_large and _suits_buckets(settings, model)
    error_model: ErrorModel | None = None
    if model.clusters and model.clusters.crossed:
        ways = [way.partition for way in model.clusters.ways]
        error_model = TwoWay.of(scaled, ways, model.axes, settings.seed, is_bucketed)
    elif is_bucketed:
        error_model = Buckets.of(scaled.fit, clusters, settings.seed)
    elif clusters is not None:
        error_model = Clustered.of(scaled.fit, clusters, settings.seed)
    notes = (BUCKET_DRAWS,) * (is_bucketed and (clusters is None or clusters.size > BUCKETS))
    return [replace(assumption, error_model=error_model, warnings=warnings, notes=notes)]


def describe_errors(clusters: Clusters | None, count: int | None) -> Errors:
    """What a result says of independent errors, or of `count` clusters of this kind."""
    if clusters is None or count is None:
        return Errors("independent")
    ways = tuple(
        Way(
            columns=way.columns,
            clusters=count if way is clusters else way.partition.size,
            kind=way.kind,
            in_degrees=way.in_degrees,
        )
        for way in clusters.ways
    )
    name = (
        "two_way" if clusters.crossed else "spatial" if clusters.kind is ClusterKind.BLOCKS else "clustered"
    )
    return Errors(name, ways[-1].clusters, ways=ways)


def check_clusters(settings: Settings, count: int | None, rows: int) -> tuple[Notice, ...]:
    """Refuse too few clusters, and warn if there are so many that most rows are alone in theirs."""
    if count is None:
        return ()
    # Not "--cluster", since a formula's random terms declare clusters too.
    named = {"Clustering by": settings.cluster, "--space": settings.space}
    option = " with ".join(f"{how} {','.join(columns)}" for how, columns in named.items() if columns)
    if count < FEWEST_CLUSTERS:
        raise LofError(
            f"{option} makes too few clusters: {count}, where a test needs at least {FEWEST_CLUSTERS}. "
            "Add data, or put that column in the model instead."
        )
    if not settings.cluster or count <= MOSTLY_ALONE * rows:
        return ()
    remedy = "Name a column that rows with correlated errors share."
    if len(settings.cluster) > 1:
        remedy = (
            "Commas make a cluster of each combination of values. For two-way clusters, write "
            f"--cluster {'+'.join(settings.cluster)}."
        )
    message = (
        f"{option} makes {count:,} clusters of {rows:,} rows, so {'all' if count == rows else 'most'} rows "
        f"are alone in their cluster and count as independent. {remedy}"
    )
    return (Notice("rows_unclustered", message),)


def _suits_buckets(settings: Settings, model: FittedModel) -> bool:
    """Whether draws by bucket apply. Wide absorbed effects allow it if each level lies within a cluster."""
    clusters, wide = model.cluster_partition, model.fit.effects.wide if model.fit.effects else ()
    if clusters is None:
        return not (settings.asks_for_wild or wide)
    return all(effect.lies_within(clusters) for effect in wide)


def yes_or_no(settings: Settings, model: FittedModel) -> ErrorAssumption:
    """The parametric bootstrap of a yes/no response."""
    if len(model.table) < FEWEST_BINARY:
        raise LofError(
            f"There are too few rows: {len(model.table)}, where a yes/no response needs at least "
            f"{FEWEST_BINARY}. Add data."
        )
    outcome, root_weights = model.outcome, model.problem.full_root_weights
    error_model = Bernoulli(outcome.mean, root_weights / outcome.slope, settings.seed)
    scaled = Scaled(model.problem, model.fit, root_weights, 1.0)
    return ErrorAssumption(scaled=scaled, summary=Errors("independent"), error_model=error_model)


def tiny_units(settings: Settings, model: FittedModel) -> Partition | None:
    """The rows, or clusters with constant covariates, if they are too few for the wild bootstrap."""
    rows, rank, clusters = len(model.table), model.fit.jacobian_basis.shape[1], model.cluster_partition
    if clusters is None:
        if model.timeline is not None or settings.asks_for_wild or rows - rank >= LARGE:
            return None
        # A row that the model fits whatever its response, such as the only one of a level, tells nothing.
        count = int((model.fit.leverages < 1 - FITTED_EXACTLY).sum())
        return Partition(np.arange(rows), rows) if _is_tiny(settings, count, rows - rank) else None
    is_two_way = model.clusters and model.clusters.crossed
    if is_two_way or not _is_tiny(settings, clusters.size, clusters.size - rank):
        return None
    if not clusters.lies_within(distinct_rows(model.covariates, rows)):
        return None
    if clusters.size < rank + SPARE_ROWS:
        what = "clusters" if settings.declares_dependence else "distinct rows"
        raise LofError(
            f"There are too few {what}: {clusters.size}, with the covariates constant in each, where this "
            f"model needs at least {rank + SPARE_ROWS}. Add data, or simplify the model."
        )
    return clusters


def _is_tiny(settings: Settings, count: int, free: int) -> bool:
    return free < HARDLY_ANY or (count < LARGE and (free <= TINY_FREE or settings.noise != "auto"))


def _normal(settings: Settings, model: FittedModel, units: Partition) -> list[ErrorAssumption]:
    """One assumption of normal errors for each plausible shape of their spread."""
    found, warnings = [], list[Notice]()
    for noise, root_weights in guess_noise(settings.noise, model, units):
        problem = replace(model.problem, root_weights=root_weights / root_weights.max())
        try:
            fit = refit(problem, model.fit.theta)
        except LofError:
            message = (
                f"The model could not be refitted for {noise} noise, so the test does not allow for that. "
                "If the spread of the errors varies a lot, give --weights."
            )
            warnings.append(Notice("standardize_failed", message))
            continue
        scaled = replace(Scaled.of(problem, fit), unit=1.0)
        summary = describe_errors(model.clusters, units.size) if model.clusters else Errors("normal")
        normal = Normal.of(scaled.fit, scaled.root_weights, units, settings.seed)
        found.append(
            ErrorAssumption(
                scaled=scaled,
                summary=replace(summary, noise=noise),
                error_model=normal,
                tested_means=units.size,
                spread=None if model.clusters else normal.spread,
            )
        )
    if not found:
        raise LofError(warnings[0].message.replace("does not allow for that", "cannot be run"))
    return [replace(assumption, warnings=tuple(warnings)) for assumption in found]
