"""The outlines of the paper's tables and of a power study."""

from itertools import groupby

from lofcli.report.content.figures import counted, number
from lofcli.report.content.outline import Fact, Listing, Outline
from lofcli.simulation.power import Power
from lofcli.simulation.tables import Reproduction

# A cell this many standard errors from the published one is starred. Chance gives that in 0.3% of cells.
FAR_Z = 3.0
REMARKS = {4: "Run as the paper describes it, this experiment has more power than was published."}


def reproduction_outline(found: Reproduction) -> Outline:
    """The report of `lofcli simulate`: each rejection rate beside the published one."""
    parts: list[Fact | Listing] = []
    for alpha, cells in groupby(sorted(found.cells, key=lambda cell: cell.alpha), lambda cell: cell.alpha):
        rows: dict[str, list[str]] = {}
        for cell in cells:
            shown = f"{'*' if abs(cell.z) > FAR_Z else ''}{cell.percent:.1f} ({cell.published:.1f})"
            rows.setdefault(cell.test, [cell.test]).append(shown)
        header = [f"alpha = {alpha:g}", "null", "t = 2", "t = 5", "t = 10"]
        parts.append(Listing(f"At the {alpha:.0%} level", header, list(rows.values())))
    far = sum(abs(cell.z) > FAR_Z for cell in found.cells)
    reps = f"{found.cells[0].reps:,} under the null and {found.cells[-1].reps:,} for each departure"
    notes = [
        f"{far} of {len(found.cells)} cells (*) differ by more than {FAR_Z:g} Monte Carlo standard errors.",
        "γ = c √(ln J), which the published figures match; the paper prints c √(2 ln J).",
        *([REMARKS[found.table]] if found.table in REMARKS else []),
    ]
    parts += [Fact("Samples", [f"{reps}; seed {found.seed}"]), Fact("Notes", notes)]
    headline = f"{found.title}. Percent rejected, with the published figure in brackets."
    return Outline("neutral", f"Table {found.table}", headline, parts)


def power_outline(found: Power) -> Outline:
    """The report of `lofcli power`: the rejection rate at each amplitude."""
    header = ["amplitude", "misfit (rms)", "rejected", "std. error", "samples"]
    rows = [
        [
            f"{rate.amplitude:g}",
            number(rate.rms),
            f"{rate.rejection_rate:.1%}",
            f"{rate.std_error:.1%}",
            f"{rate.reps:,}",
        ]
        for rate in found.rates
    ]
    if has_tolerance := found.settings["tolerance"] is not None:
        header[2:4] = ["within", "undecided", "beyond"]
        for row, rate in zip(rows, found.rates, strict=True):
            row[2:4] = [f"{share:.1%}" for share in (rate.within, rate.undecided, rate.beyond)]
    errors = "resampled from the standardized residuals" if found.settings["sd"] is None else "normal"
    if found.errors.model != "independent" and (found.errors.model != "normal" or not found.settings["sd"]):
        errors = f"drawn from the fitted {found.errors.model} error model"
    errors += f"; sd {number(found.error_sd)}"
    if found.settings["family"] != "gaussian" or found.settings["link"] not in (None, "identity"):
        errors = (
            f"{found.settings['family']}, with the fitted dispersion; the departure is on the link's scale"
        )
    parts: list[Fact | Listing] = [
        Fact("Model", [found.formula, f"({counted(found.n, 'row')})"], packed=True),
        Fact("Truth", [f"the fitted model + amplitude × ({found.departure})"]),
        Fact("Errors", [errors]),
        Listing("Outcomes" if has_tolerance else "Rejection rates", header, rows, text_columns=()),
    ]
    power = "" if found.power is None else f"finds this departure in {found.power:.0%} of samples, and "
    headline = (
        f"At alpha = {found.alpha:g} the test {power}rejects a true model in {found.size:.1%} (its size)."
    )
    if has_tolerance:
        share = next(rate.within for rate in found.rates if rate.amplitude == 0)
        headline = (
            f"At alpha = {found.alpha:g} a true model is certified within {found.settings['tolerance']} in "
            f"{share:.0%} of samples."
        )
    return Outline("neutral", "Power", headline, parts)
