"""What a test found. `to_dict()` is the JSON object, which schema.json describes."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, is_dataclass
from typing import TYPE_CHECKING, Any

from lofcli.errors import Notice
from lofcli.result.claim import ClaimResult
from lofcli.result.display import Displayed
from lofcli.result.model import ClusterKind as ClusterKind
from lofcli.result.model import Errors as Errors
from lofcli.result.model import FitSummary as FitSummary
from lofcli.result.model import Parameter as Parameter
from lofcli.result.region import Extent as Extent
from lofcli.result.region import Region as Region
from lofcli.result.suggestion import Advice, Suggestion
from lofcli.result.tolerance import Tolerance

if TYPE_CHECKING:
    from lofcli.result.details import Details

SCHEMA_VERSION = 1


@dataclass(frozen=True)
class Retest:
    """The same test with other options."""

    options: Mapping[str, Any]
    p_value: float


@dataclass(frozen=True)
class Level:
    """One smoothing level h, with T_h, v_h, v_{h,h0}, and the criterion T_h − γ v_{h,h0}."""

    h: float
    t: float
    v: float
    v_diff: float
    criterion: float


@dataclass(frozen=True)
class ViewResult:
    """One view's test. `covariates` and `levels` are those of its ladder with the largest statistic."""

    name: str
    covariates: tuple[str, ...]
    statistic: float
    h_selected: float
    p_normal: float
    p_bootstrap: float | None
    critical_value: float | None
    levels: tuple[Level, ...]


@dataclass(frozen=True, kw_only=True)
class WildRow:
    """One row that dominates the test. `row` counts as the source does, and `where` names it for people."""

    row: int
    residual: float
    where: str = field(compare=False)


@dataclass(frozen=True)
class Term:
    """The part of the misfit that lies along these covariates together. None stand for the fitted values."""

    along: tuple[str, ...]
    share: float


@dataclass(frozen=True, kw_only=True)
class Coverage:
    """The slices behind `worst_low` and `worst_high`: how many, and the least `share` of the rows in one."""

    share: float
    slices: int
    has_boxes: bool  # whether some lie along two columns
    sample_rows: int | None  # the rows that were used, if not all
    level: float | None  # the mean prediction, unless predictions lie on both sides of zero
    is_wide: bool  # whether the upper bound is too wide to say much


@dataclass(frozen=True)
class Misfit:
    """How large the misfit is, and where.

    `rms` is its root mean square in the response's units, and `share` is rms² over the mean squared residual.
    `terms` split the share, and `along` is that of the first. Each of `covariates` has the share of all terms
    that it is in. Only an audit has the last three fields.
    """

    share: float
    rms: float
    covariates: Mapping[str, float]
    along: tuple[str, ...]
    regions: tuple[Region, ...]
    rms_low: float = 0.0
    rms_high: float | None = None
    worst_low: float = 0.0  # bounds on the absolute mean misfit of the worst slice
    worst_high: float | None = None
    worst_of: Coverage | None = None
    terms: tuple[Term, ...] = ()
    wild_row: WildRow | None = None
    recalibration_share: float | None = None  # what a function of the prediction alone would remove
    bias: float | None = None  # the mean prediction less the mean outcome
    calibration_slope: float | None = None


@dataclass(frozen=True)
class Comparison:
    """Another test's statistic and p-value, from --compare."""

    statistic: float
    p_value: float | None


@dataclass(frozen=True, repr=False)
class Result(Displayed):
    """One test. `p_bootstrap` is None with boot=0, and then `p_normal` decides."""

    formula: str
    n: int
    rows_dropped: int
    fit: FitSummary
    errors: Errors
    statistic: float
    h_selected: float
    h_meaning: str
    gamma: float
    view: str
    p_normal: float
    p_bootstrap: float | None
    alpha: float
    reject: bool
    overturned_by: Retest | None
    misfit: Misfit
    views: tuple[ViewResult, ...]
    refits_failed: int
    comparisons: Mapping[str, Comparison]
    comparisons_skipped: Mapping[str, str]
    settings: Mapping[str, Any]
    warnings: tuple[Notice, ...]
    notes: tuple[Notice, ...]
    details: Details = field(repr=False, compare=False)
    suggestions: tuple[Suggestion, ...] = ()
    advice: tuple[Advice, ...] = ()
    tolerance: Tolerance | None = None
    claim: ClaimResult | None = None

    @property
    def p_value(self) -> float:
        """The p-value that the verdict rests on."""
        return self.p_normal if self.p_bootstrap is None else self.p_bootstrap

    @property
    def draws(self) -> int:
        """The number of bootstrap draws whose floor the p-value has."""
        return int(self.claim.draws if self.claim else self.settings["boot"])

    @property
    def needs_repair(self) -> bool:
        """Whether it is rejected for its misfit, and not for want of rows to certify it."""
        return self.reject and (self.tolerance is None or self.tolerance.outcome == "beyond")

    @property
    def is_audit(self) -> bool:
        return "predicted" in self.settings

    @property
    def strongest_view(self) -> ViewResult:
        return next(view for view in self.views if view.name == self.view)

    @property
    def tests(self) -> tuple[Group, ...]:
        """This result as the only group, for code that takes either kind of result."""
        return (Group({}, self),)

    def to_dict(self) -> dict[str, Any]:
        return {"schema_version": SCHEMA_VERSION, **plain(self)}


@dataclass(frozen=True)
class Group:
    """One --by group: a result, whose verdict rests on `p_adjusted`, or the reason that there is none."""

    group: Mapping[str, str]
    result: Result | None = None
    p_adjusted: float | None = None
    error: str | None = None

    @property
    def value(self) -> str:
        return ", ".join(self.group.values())

    @property
    def label(self) -> str:
        return ", ".join(f"{column} = {level}" for column, level in self.group.items())

    def to_dict(self) -> dict[str, Any]:
        if self.result is None:
            return {"group": dict(self.group), "error": self.error}
        return {"group": dict(self.group), **self.result.to_dict(), "p_adjusted": self.p_adjusted}


@dataclass(frozen=True, repr=False)
class GroupedResult(Displayed):
    """One test for each group. `rows_dropped` counts the rows that belong to none."""

    formula: str
    groups: tuple[Group, ...]
    rows_dropped: int
    settings: Mapping[str, Any]
    warnings: tuple[Notice, ...]

    @property
    def reject(self) -> bool:
        return any(group.result is not None and group.result.reject for group in self.groups)

    @property
    def tests(self) -> tuple[Group, ...]:
        return self.groups

    @property
    def untested(self) -> tuple[Group, ...]:
        return tuple(group for group in self.groups if group.result is None)

    def to_dict(self) -> dict[str, Any]:
        groups = [group.to_dict() for group in self.groups]
        return {"schema_version": SCHEMA_VERSION, "reject": self.reject, **plain(self), "groups": groups}


def plain(value: Any) -> Any:
    """A result as strict JSON values, with None for what is not finite. Fields with compare=False are left
    out.
    """
    if is_dataclass(value):
        return {item.name: plain(getattr(value, item.name)) for item in fields(value) if item.compare}
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    return value
