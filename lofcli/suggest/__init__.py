"""From a rejected model to ones that fit: search among repairs, then retest the finalists."""

import numpy as np

from lofcli.analysis.request import Request
from lofcli.data.table import Table
from lofcli.errors import LofError
from lofcli.large.passes import Passes
from lofcli.large.pilot import draw_pilot_sample
from lofcli.result import Result
from lofcli.result.suggestion import Suggestion
from lofcli.suggest.retest import OFFERED, Rejected, offers, retested
from lofcli.suggest.rows import positions, without_extremes
from lofcli.suggest.screen import Screen
from lofcli.suggest.search import search
from lofcli.suggest.subjects import subject_curves
from lofcli.workers.executors import Executor

# The search fits many models, so it sees at most this many rows and covariates. Retests use all rows.
SEARCH_ROWS = 4_000
MAX_COVARIATES = 30


@np.errstate(all="ignore")
def suggest(
    request: Request, source: Table | Passes, result: Result, executor: Executor
) -> tuple[Suggestion, ...]:
    """Up to three models that pass, simplest first. If none does, the simplest with most of the gain."""
    if isinstance(source, Passes) and result.details.every_row is None:  # its complete rows are few
        source = source.gather("Reading")
    if isinstance(source, Table):
        own = result.details.whole
        source = table = source.take(np.sort(positions(source.rows, own.rows)))  # a group's rows, with --by
    else:
        own, table = result.details.shown, without_extremes(draw_pilot_sample(request, source))
    # The order of the rows is the test's, whatever the file's.
    rows = own.rows[np.isin(own.rows, table.rows)]
    if len(rows) > SEARCH_ROWS:
        rng = np.random.default_rng(request.settings.seed)
        rows = rows[np.sort(rng.choice(len(rows), SEARCH_ROWS, replace=False))]
    try:
        screen = Screen(request, table.take(positions(table.rows, rows)), result, MAX_COVARIATES)
    except LofError:  # a sample of the rows may not bear the user's model
        return ()
    fits = search(screen, executor.monitor)
    rejected, curves = Rejected(result, own, table, source), subject_curves(screen)
    first = retested(screen, curves.draft, rejected, executor) if curves else None
    others = offers(screen, fits, rejected, executor) if fits else ()
    found = (*filter(None, [first]), *others)
    return tuple(suggestion for suggestion in found if suggestion.passes)[:OFFERED] or found[:1]
