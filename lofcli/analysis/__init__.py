"""One test, from a table to its evidence. Each step is the file of the same name."""

from lofcli.analysis.choose_views import choose_views
from lofcli.analysis.even_variances import even_variances
from lofcli.analysis.fit_model import Sample, fit_model
from lofcli.analysis.observe_residuals import observe_residuals
from lofcli.analysis.request import Request
from lofcli.analysis.run_bootstrap import run_bootstrap
from lofcli.analysis.weigh_evidence import Evidence
from lofcli.arrays import Floats
from lofcli.data.table import Table
from lofcli.workers.executors import Executor


def examine(
    request: Request, table: Table, executor: Executor, simulated: Floats | None = None
) -> tuple[Sample, Evidence]:
    sample = fit_model(request, table, simulated)
    scaled, warnings = even_variances(request.settings, sample)
    plan = choose_views(request, sample, scaled, executor)
    plan.warnings += warnings
    procedure = observe_residuals(plan, scaled, executor)
    return sample, run_bootstrap(plan, scaled, procedure, executor)
