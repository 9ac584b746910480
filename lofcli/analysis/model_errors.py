"""Decide how the errors behave, and reweight the fit so that they have about the same variance."""

from dataclasses import dataclass, replace

import numpy as np

from lofcli.analysis.even_variances import even_variances
from lofcli.analysis.fit_model import SPARE_ROWS, FittedModel
from lofcli.analysis.guess_noise import guess_noise
from lofcli.engine.axes import distinct_rows
from lofcli.engine.draws.bernoulli import Bernoulli
from lofcli.engine.draws.buckets import BUCKET_DRAWS, BUCKETS_FROM_ROWS, Buckets
from lofcli.engine.draws.clustered import SIGNS_FROM_CLUSTERS, Clustered
from lofcli.engine.draws.normal import Normal
from lofcli.engine.draws.serial import Serial
from lofcli.engine.fit.solve import refit
from lofcli.engine.fit.standardize import Scaled
from lofcli.engine.partition import Partition
from lofcli.engine.smoothers.residual_space import ResidualSpace
from lofcli.errors import LofError, Notice
from lofcli.options.settings import Settings
from lofcli.result import Errors

# A table is tiny if it leaves at most TINY_FREE degrees of freedom in under LARGE rows, or hardly any at all.
TINY_FREE, LARGE, HARDLY_ANY = 18, 30, 6
FEWEST_CLUSTERS = 3
# With more clusters than this share of the rows, over half of the rows must be alone in theirs.
MOSTLY_ALONE = 0.75
FEWEST_STEPS = FEWEST_BINARY = 10
SERIAL_BENDS = 3

Drawn = Bernoulli | Clustered | Normal | Serial


@dataclass(frozen=True)
class Assumption:
    """The fit under test and a model of its errors, which is None for the paper's independent rows."""

    scaled: Scaled
    summary: Errors
    model: Drawn | None = None
    warnings: tuple[Notice, ...] = ()
    notes: tuple[Notice, ...] = ()

    @property
    def frame(self) -> ResidualSpace:
        means = self.model.units.size if isinstance(self.model, Normal) else None
        return ResidualSpace(
            self.scaled.fit.jacobian_basis, self.scaled.root_weights, means, self.scaled.fit.effects
        )


def model_errors(settings: Settings, sample: FittedModel) -> list[Assumption]:
    """One assumption, or for a tiny table several that the data cannot tell apart, the likeliest first."""
    clusters, is_large = sample.clusters, len(sample.table) >= BUCKETS_FROM_ROWS
    is_independent = clusters is None and sample.timeline is None
    if is_independent and sample.outcome.is_binary and not (is_large or settings.asks_for_wild):
        return [_yes_or_no(settings, sample)]
    if (units := tiny_units(settings, sample)) is not None:
        return _normal(settings, sample, units)
    scaled, _, warnings = even_variances(settings, sample)
    count, notes = clusters.size if clusters else None, tuple[Notice, ...]()
    model: Clustered | None = None
    if sample.timeline is not None:
        serial = _serial(settings, sample, scaled)
        return [Assumption(scaled, Errors("serial", count, serial.order), serial, warnings)]
    warnings += check_clusters(settings, count, len(sample.table))
    if is_large and _suits_buckets(settings, sample):
        model = Buckets.dealt(scaled.fit, clusters, settings.seed)
        notes = () if model.clusters is clusters else (BUCKET_DRAWS,)
    elif clusters is not None:
        model = Clustered.of(scaled.fit, clusters, settings.seed)
    return [
        Assumption(scaled, Errors("clustered" if count else "independent", count), model, warnings, notes)
    ]


def check_clusters(settings: Settings, count: int | None, rows: int) -> tuple[Notice, ...]:
    """Refuse too few clusters, and warn if there are so many that most rows are alone in theirs."""
    if count is None:
        return ()
    option = f"--cluster {','.join(settings.cluster)}"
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
            "A cluster is a combination of the columns' values, which is not two-way clustering. Name the "
            "one column within which errors are most correlated, and absorb the other, as in 'y ~ x | year'."
        )
    message = (
        f"{option} makes {count:,} clusters of {rows:,} rows, so {'all' if count == rows else 'most'} rows "
        f"are alone in their cluster and count as independent. {remedy}"
    )
    return (Notice("rows_unclustered", message),)


def _suits_buckets(settings: Settings, sample: FittedModel) -> bool:
    """Wide effects need no refit where each of their levels lies within a cluster."""
    clusters, wide = sample.clusters, sample.fit.effects.wide if sample.fit.effects else ()
    if clusters is None:
        return not (settings.asks_for_wild or wide)
    return all(Partition.crossing([f.codes, clusters.codes], len(f.codes)).size == f.size for f in wide)


def _yes_or_no(settings: Settings, sample: FittedModel) -> Assumption:
    if len(sample.table) < FEWEST_BINARY:
        raise LofError(
            f"There are too few rows: {len(sample.table)}, where a yes/no response needs at least "
            f"{FEWEST_BINARY}. Add data."
        )
    outcome, root_weights = sample.outcome, sample.problem.weighted(np.ones(len(sample.table)))
    model = Bernoulli(outcome.mean, root_weights / outcome.slope, settings.seed)
    return Assumption(Scaled(sample.problem, sample.fit, root_weights, 1.0), Errors("independent"), model)


def tiny_units(settings: Settings, sample: FittedModel) -> Partition | None:
    """The rows, or clusters in which the covariates are constant, if they are too few for signs."""
    rows, rank, clusters = len(sample.table), sample.fit.jacobian_basis.shape[1], sample.clusters
    if clusters is None:
        if sample.timeline is not None or settings.asks_for_wild or rows - rank >= LARGE:
            return None
        # A row that the model fits whatever its response, such as the only one of a level, tells nothing.
        count = int((sample.fit.leverages < 1 - 1e-10).sum())
        return Partition(np.arange(rows), rows) if _is_tiny(settings, count, rows - rank) else None
    if not _is_tiny(settings, clusters.size, clusters.size - rank):
        return None
    cells = distinct_rows(sample.covariates, rows)
    if Partition.crossing([clusters.codes, cells.codes], rows).size > clusters.size:
        return None
    if clusters.size < rank + SPARE_ROWS:
        what = "clusters" if settings.cluster else "distinct rows"
        raise LofError(
            f"There are too few {what}: {clusters.size}, with the covariates constant in each, where this "
            f"model needs at least {rank + SPARE_ROWS}. Add data, or simplify the model."
        )
    return clusters


def _is_tiny(settings: Settings, count: int, free: int) -> bool:
    return free < HARDLY_ANY or (count < LARGE and (free <= TINY_FREE or settings.noise != "auto"))


def _normal(settings: Settings, sample: FittedModel, units: Partition) -> list[Assumption]:
    found, warnings = [], list[Notice]()
    for noise, root_weights in guess_noise(settings.noise, sample, units):
        problem = replace(sample.problem, root_weights=root_weights / root_weights.max())
        try:
            fit = refit(problem, sample.fit.theta)
        except LofError:
            message = (
                f"The model could not be refitted for {noise} noise, so the test does not allow for that. "
                "If the spread of the errors varies a lot, give --weights."
            )
            warnings.append(Notice("standardize_failed", message))
            continue
        scaled = replace(Scaled.of(problem, fit), unit=1.0)
        summary = Errors("clustered", units.size) if sample.clusters else Errors("normal")
        model = Normal.of(scaled.fit, scaled.root_weights, units, settings.seed)
        found.append(Assumption(scaled, replace(summary, noise=noise), model))
    if not found:
        raise LofError(warnings[0].message.replace("does not allow for that", "cannot be run"))
    return [replace(assumption, warnings=tuple(warnings)) for assumption in found]


def _serial(settings: Settings, sample: FittedModel, scaled: Scaled) -> Serial:
    timeline, clusters = sample.timeline, sample.clusters
    assert timeline is not None
    frame = ResidualSpace(scaled.fit.jacobian_basis, scaled.root_weights, None, scaled.fit.effects)
    has_panel = clusters is not None and clusters.size >= SIGNS_FROM_CLUSTERS
    if not has_panel and (steps := min(int(timeline.pairs(1)[0]), frame.free)) < FEWEST_STEPS:
        raise LofError(
            f"There are too few rows to estimate a correlation along {settings.time}: it takes at least "
            f"{len(sample.table) + FEWEST_STEPS - steps:,}, in unbroken runs. Add data, or leave --time out."
        )
    panel = Clustered.of(scaled.fit, clusters, settings.seed) if clusters and has_panel else None
    flexible = frame.with_bends(
        sorted(sample.axes, key=lambda axis: axis.name), SERIAL_BENDS, max(frame.free // 8, 1)
    )
    return Serial.of(scaled.fit, flexible, timeline, settings.seed, panel)
