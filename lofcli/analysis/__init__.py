"""One test, from a table to its evidence. Each step is the file of the same name."""

from dataclasses import replace

from lofcli.analysis.choose_views import choose_views
from lofcli.analysis.fit_model import FittedModel, fit_model
from lofcli.analysis.model_errors import ErrorAssumption, model_errors, yes_or_no
from lofcli.analysis.plan_draws import plan_draws
from lofcli.analysis.rare_events import needs_drawn_outcomes
from lofcli.analysis.request import Request
from lofcli.analysis.run_bootstrap import run_bootstrap
from lofcli.analysis.serial_errors import with_season
from lofcli.analysis.weigh_evidence import Evidence
from lofcli.arrays import Floats
from lofcli.data.table import Table
from lofcli.workers.executors import Executor


def examine(
    request: Request, table: Table, executor: Executor, simulated: Floats | None = None
) -> tuple[FittedModel, Evidence]:
    """Fit the model and test it, row by row. A `simulated` response replaces the table's."""
    model = fit_model(request, table, simulated)

    def evidence_under(assumption: ErrorAssumption) -> Evidence:
        plan = choose_views(request, model, assumption, executor)
        return run_bootstrap(plan, assumption, plan_draws(plan, assumption), executor)

    # A model is rejected only if it is under every assumption that the data allow.
    evidence = max(map(evidence_under, model_errors(request.settings, model)), key=lambda e: e.p_value)
    if needs_drawn_outcomes(request, model, evidence):
        evidence = replace(evidence, least_p=evidence_under(yes_or_no(request.settings, model)).p_value)
    return with_season(model, evidence.errors, request.settings.time), evidence
