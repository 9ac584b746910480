"""The facts about what was tested: the model or the predictions, and the errors."""

from lofcli.report.content import figures
from lofcli.report.content.figures import counted, number
from lofcli.report.content.outline import Fact
from lofcli.result import ClusterKind, FitSummary, Parameter, Result

NAMES_SHOWN = 12


def facts(result: Result) -> list[Fact]:
    """The facts on the model or the audit, and on the errors unless they are independent."""
    dropped = f", {result.rows_dropped:,} dropped" if result.rows_dropped else ""
    weights = f", weighted by {result.settings['weights']}" if result.settings["weights"] else ""
    size = f"({counted(result.n, 'row')}{dropped}{weights})"
    found = _audit(result, size) if result.is_audit else _model(result, size)
    return found if result.errors.model == "independent" else [*found, Fact("Errors", [_errors(result)])]


def _audit(result: Result, size: str) -> list[Fact]:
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


def _model(result: Result, size: str) -> list[Fact]:
    def estimate(name: str, value: Parameter) -> str:
        is_fixed = {name, name.partition("[")[0]} & result.settings["fix"].keys()
        return f"{name} = {f'{number(value.estimate, 8)} (fixed)' if is_fixed else figures.estimate(value)}"

    estimates = [estimate(*item) for item in result.fit.parameters.items()]
    # Names that were taken as parameters are always shown; a long list of coefficients need not be.
    if len(estimates) > max(len(result.settings["params"]), NAMES_SHOWN + 1):
        estimates[NAMES_SHOWN:] = [f"and {len(estimates) - NAMES_SHOWN:,} more in --format json"]
    key = ["(± std. error)"] if any("±" in text for text in estimates) else []
    return [
        Fact("Model", [result.formula, size], packed=True),
        *_family(result.fit),
        Fact("Parameters", [*estimates, *key] or ["none"], packed=True),
    ]


def _family(fit: FitSummary) -> list[Fact]:
    if (fit.family, fit.link) == ("gaussian", "identity"):
        return []
    items = [f"{fit.family}, {fit.link} link", f"deviance {number(fit.deviance, 5)}"]
    if fit.negbin_alpha is not None:
        items.append(f"variance μ + {number(fit.negbin_alpha)} μ²")
    return [Fact("Family", [*items, f"dispersion {number(fit.dispersion)}"], packed=True)]


def _errors(result: Result) -> str:
    """A phrase that says how the errors were modelled."""
    found, settings = result.errors, result.settings
    unit = "levels of the widest absorbed effect"
    if found.cluster_kind is ClusterKind.DECLARED:
        unit = f"clusters of {', '.join(settings['cluster'])}"
    elif found.cluster_kind is ClusterKind.COPIES:
        unit = "sets of copies"
    clusters = f"{found.clusters or 0:,} {unit}"
    if found.model == "serial":
        within = f", within {clusters}" if found.clusters else ""
        doubt = "; a rough misfit along it can pass for that" if settings["time"] in settings["on"] else ""
        return f"correlated along {settings['time']}{within} (autoregression of order {found.order}){doubt}"
    if found.noise is None:
        return f"correlated within {clusters}"
    spread = f"{found.noise} spread"
    if settings["noise"] == "auto" and not settings["weights"] and result.fit.family == "gaussian":
        spread = f"the plausible spread that favours the model most ({found.noise})"
    if found.clusters:
        return f"the means of {clusters} are tested, as normal with {spread}"
    return f"taken as normal in so small a table, with {spread}"
