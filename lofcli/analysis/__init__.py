"""One test, from a table to its evidence. Each step is the file of the same name."""

from lofcli.analysis.choose_views import choose_views
from lofcli.analysis.fit_model import FittedModel, fit_model
from lofcli.analysis.model_errors import model_errors
from lofcli.analysis.plan_draws import plan_draws
from lofcli.analysis.request import Request
from lofcli.analysis.run_bootstrap import run_bootstrap
from lofcli.analysis.weigh_evidence import Evidence
from lofcli.arrays import Floats
from lofcli.data.table import Table
from lofcli.workers.executors import Executor


def examine(
    request: Request, table: Table, executor: Executor, simulated: Floats | None = None
) -> tuple[FittedModel, Evidence]:
    """Fit the model and test it, row by row. A `simulated` response replaces the table's."""
    model = fit_model(request, table, simulated)
    found = []
    for assumption in model_errors(request.settings, model):
        plan = choose_views(request, model, assumption, executor)
        procedure = plan_draws(plan, assumption)
        found.append(run_bootstrap(plan, assumption, procedure, executor))
    # A model is rejected only if it is under every assumption that the data allow.
    return model, max(found, key=lambda evidence: evidence.p_value)
