"""The lines of a report that only an audit has."""

from lofcli.report.content.outline import Fact
from lofcli.result import Result

NAMES_SHOWN = 12


def facts(result: Result, size: str) -> list[Fact]:
    """What was audited, and along which columns. `size` gives the rows."""
    observed, predicted = result.settings["observed"], result.settings["predicted"]
    kind = {"binomial": "probability", "poisson": "expected count"}.get(result.fit.family, "mean")
    others = [name for name in result.misfit.covariates if name != predicted]
    shown = ", ".join(others[:NAMES_SHOWN]) + (
        f" and {len(others) - NAMES_SHOWN:,} more" * (len(others) > NAMES_SHOWN)
    )
    return [
        Fact("Audit", [f"{predicted} as the {kind} of {observed}", size], packed=True),
        Fact("Along", [f"the prediction, and {shown}" if others else "the prediction alone"]),
    ]
