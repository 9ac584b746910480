"""The facts about what was tested: the model or the predictions, and the errors."""

from lofcli.report.content import figures, of_audit
from lofcli.report.content.figures import counted, number
from lofcli.report.content.outline import Fact
from lofcli.result import Result
from lofcli.result.model import ClusterKind, FitSummary, Parameter, Way

NAMES_SHOWN = 12


def facts(result: Result) -> list[Fact]:
    """The facts on the model or the audit, and on the errors unless they are independent."""
    dropped = f", {result.rows_dropped:,} dropped" if result.rows_dropped else ""
    weights = f", weighted by {result.settings['weights']}" if result.settings["weights"] else ""
    size = f"({counted(result.n, 'row')}{dropped}{weights})"
    found = of_audit.facts(result, size) if result.is_audit else _model(result, size)
    phrases = [] if result.errors.model == "independent" else [_errors(result)]
    if result.errors.exchanged:
        phrases.append("skewed, as most amounts are zero, so draws also exchange the amounts among rows")
    return [*found, Fact("Errors", ["; ".join(phrases)])] if phrases else found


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
    items.append(f"dispersion {number(fit.dispersion)}")
    if fit.zeros is not None:
        expected = f"{fit.zeros.expected:,.{int(fit.zeros.expected < 10)}f}"
        items.append(f"{counted(fit.zeros.observed, 'zero')} ({expected} expected)")
    return [Fact("Family", items, packed=True)]


def _clusters(way: Way) -> str:
    columns = ", ".join(way.columns)
    unit = {
        ClusterKind.DECLARED: f"clusters of {columns}",
        ClusterKind.BLOCKS: f"blocks of near rows in {columns}{' (degrees on the globe)' * way.in_degrees}",
        ClusterKind.ABSORBED_LEVELS: "levels of the widest absorbed effect",
        ClusterKind.COPIES: "sets of copies",
    }
    return f"{way.clusters:,} {unit[way.kind]}"


def _errors(result: Result) -> str:
    """A phrase that says how the errors were modelled."""
    found, settings = result.errors, result.settings
    clusters = ", and within ".join(map(_clusters, found.ways))
    if found.model == "serial":
        within = f", within {clusters}" if found.clusters else ""
        doubt = "; a rough misfit along it can pass for that" if settings["time"] in settings["on"] else ""
        fitted = [f"autoregression of order {found.order}"] if found.order else []
        fitted += [f"a season of {found.season:,} steps"] if found.season else []
        if not fitted:
            return f"allowed to be correlated along {settings['time']}{within} (no lag stands out){doubt}"
        return f"correlated along {settings['time']}{within} ({', with '.join(fitted)}){doubt}"
    if found.noise is None:
        doubt = "; misfit along the coordinates cannot be told from that" if settings["space"] else ""
        return f"correlated within {clusters}{doubt}"
    spread = f"{found.noise} spread"
    if settings["noise"] == "auto" and not settings["weights"] and result.fit.family == "gaussian":
        spread = f"the plausible spread that favours the model most ({found.noise})"
    if found.clusters:
        return f"the means of {clusters} are tested, as normal with {spread}"
    return f"taken as normal in so small a table, with {spread}"
