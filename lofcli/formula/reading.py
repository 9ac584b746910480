"""Notes on how a formula was read, and warnings where its '|' was probably meant as another package's."""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from lofcli.arrays import Floats, Ints
from lofcli.data.table import Column, Table
from lofcli.engine.fit.generalized import Outcome
from lofcli.engine.partition import Partition
from lofcli.errors import LofError, Notice
from lofcli.formula import hints
from lofcli.formula.design import label_as_number
from lofcli.formula.specification import Specification
from lofcli.formula.syntax import Node, quote

_NAMED_AS_GROUP = re.compile(
    r"(?i:(^|[\W_])(firm|state|region|district|county|country|industry|location|site|group|block|batch"
    r"|plate|subject|cohort|wave|period|time|year|yr|month|week|day|hour)([\W_]|$)|(id|code|fips)$|^id[\W_])"
)
# A column with all its values between these is taken for years, which are a common fixed effect.
CALENDAR_YEARS = (1800, 2100)
# A squared correlation times the rows is chi-squared on 1 degree of freedom; chance passes this 1 in 1,000.
LEAST_TREND = 10.8
# Nobody needs to absorb so few levels, while a zero part is often a 0/1 column or a small count.
FEW_LEVELS = 5


def notes_on(spec: Specification, table: Table) -> Iterator[Notice]:
    """Notes on names matched in another case, random terms and absorbed effects, in the tested rows."""
    if spec.respelled:
        pairs = ", ".join(f"{name} as the column {column}" for name, column in spec.respelled.items())
        yield Notice("name_case", f"The formula's names differ from the header in case. Read {pairs}.")
    if spec.random.terms:
        yield Notice(
            "random_terms",
            f"Not fitted, but taken as clusters: {', '.join(map(str, spec.random.terms))}. The fixed part is "
            "tested as the mean of the population, and its estimates are not those of lme4.",
        )
    sentences = []
    if spec.absorbed:
        levels = ", ".join(_with_levels(names, table) for names in spec.absorbed)
        sentences.append(f"Absorbed as fixed effects, a constant for each level: {levels}.")
    sentences += [
        f"A slope in {slope.variable} is fitted for each level of {_with_levels([slope.factor], table)}."
        for slope in spec.effects.slopes
    ]
    if sentences:
        yield Notice("absorbed_effects", " ".join(sentences))


def warnings_about_bar(spec: Specification, table: Table, outcome: Outcome) -> Iterator[Notice]:
    """Warn where what follows '|' looks like ivreg's instruments, or the zero part of zeroinfl or hurdle.

    Also warn where random slopes keep the population's mean from having the form of the fixed part.
    """
    if spec.random.slopes and outcome.family.link != "identity":
        yield Notice(
            "random_slopes_bend",
            f"With the {outcome.family.link} link, random slopes bend the mean of the population, so a true "
            f"mixed model can be rejected along {', '.join(spec.random.slopes)}. To test each group's own "
            "curve, give it a constant and slopes, as in 'y ~ x | g[x]'.",
        )
    if not (names := [effect[0] for effect in spec.absorbed if len(effect) == 1]):
        return
    response = outcome.observed
    has_zero_part = outcome.family.name in ("poisson", "negbin") and not response.all()
    other_columns = [c.values for c in map(table.columns.__getitem__, spec.covariates) if c.kind != "factor"]
    other_columns += [response, (response == 0).astype(float)] if has_zero_part else []
    # Those packages list the controls again after '|', where a fixed effect would leave nothing of them.
    alone = {term[0] for term in (spec.terms.terms if spec.terms else ()) if len(term) == 1}
    listed = {node.args[0] if node.is_call("C") else node for node in alone}
    if repeated := [name for name in names if Node("name", name) in listed]:
        evidence = f"{', '.join(repeated)} {'stand' if repeated[1:] else 'stands'} on both sides of it"
        remedy = f"remove {', '.join(repeated)} before '|'"
    elif not spec.effects.are_marked and all(
        _looks_measured(table.columns[name], table.rows, other_columns, has_zero_part) for name in names
    ):
        evidence = f"the values of {', '.join(names)} look more like measurements than groups"
        remedy = f"write C({quote(names[0])}) after '|'"
    else:
        return
    other = (
        "the zero part of zeroinfl or hurdle, this is not your model: test its predicted means with "
        "lofcli audit"
        if has_zero_part
        else "instruments, as in ivreg, this is not your model. "
        f"{hints.NO_INSTRUMENTS}, but its first stage can, as an ordinary formula"
    )
    yield Notice(
        "bar_read_as_effects",
        f"What follows '|' was absorbed as fixed effects, but {evidence}. If you meant {other}. "
        f"If you meant fixed effects, {remedy}.",
    )


def require_shared_levels(spec: Specification, table: Table) -> None:
    """Refuse an effect that uses up the rows, as a continuous instrument would."""
    for names in spec.absorbed:
        if _count_levels(names, table) + 2 > len(table):  # a test needs two spare rows
            raise LofError(
                f"There are too few rows, {len(table):,}, to absorb {_with_levels(names, table)}. After '|' "
                "come groups, which get a constant each, and not ivreg's instruments or the zero part of "
                "zeroinfl or hurdle. Absorb fewer levels, or leave '|' out."
            )


def _count_levels(names: Sequence[str], table: Table) -> int:
    """The number of combinations of these columns' values that occur."""
    codes = (np.unique(table.columns[name].values, return_inverse=True)[1] for name in names)
    return Partition.crossing(codes, len(table)).size


def _with_levels(names: Sequence[str], table: Table) -> str:
    """An effect's name with its number of levels, as in 'firm × year (40 levels)'."""
    count = _count_levels(names, table)
    return f"{' × '.join(names)} ({count:,} level{'s' * (count != 1)})"


def _looks_measured(column: Column, rows: Ints, other_columns: Sequence[Floats], has_zero_part: bool) -> bool:
    """Whether a column holds amounts rather than labels. `rows` are the places of its values in the file."""
    present, codes, counts = np.unique(column.values, return_inverse=True, return_counts=True)
    # Any two labels are as good as 0 and 1.
    amounts = np.array([label_as_number(column.label(v)) for v in present] if len(present) != 2 else [0.0, 1])
    if len(present) < 2 or not np.isfinite(amounts).all() or _NAMED_AS_GROUP.search(column.name):
        return False
    is_calendar = CALENDAR_YEARS[0] <= amounts.min() and amounts.max() <= CALENDAR_YEARS[1]
    is_balanced = counts.min() == counts.max() > 1
    if is_calendar or is_balanced:
        return False
    if (amounts % 1).any():
        return True
    runs = 1 + np.count_nonzero(np.diff(codes[np.argsort(rows)]))
    if runs == len(present) <= len(codes) / 2:  # the file lists one group after another
        return False
    is_few = has_zero_part and len(present) <= FEW_LEVELS
    return is_few or any(_has_linear_trend(values, amounts, codes, counts) for values in other_columns)


def _has_linear_trend(values: Floats, amounts: Floats, codes: Ints, counts: Ints) -> bool:
    """Whether a line in the levels' amounts explains most of the variation between levels, unlike ids.

    `values` and `codes` have one entry per row, and `amounts` and `counts` one per level.
    """
    values, amounts = values - values.mean(), amounts - amounts @ counts / len(codes)
    sums, total = np.bincount(codes, values), values @ values
    between, linear = sums**2 @ (1 / counts), (sums @ amounts) ** 2 / (amounts**2 @ counts)
    within = (total - between) / max(len(codes) - len(counts), 1)
    beyond_chance = between - linear - (len(counts) - 2) * within
    return bool(linear * len(codes) > LEAST_TREND * total and linear > beyond_chance)
