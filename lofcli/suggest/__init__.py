"""From a rejected model to ones that fit: search among repairs, then retest the finalists."""

import numpy as np

from lofcli.analysis.request import Request
from lofcli.data.table import Table
from lofcli.errors import LofError
from lofcli.result import Result
from lofcli.result.suggestion import Suggestion
from lofcli.suggest.retest import offers
from lofcli.suggest.screen import Screen, by_blame, positions
from lofcli.suggest.search import search
from lofcli.workers.executors import Executor

# The search fits many models, so it sees at most this many rows and covariates. Retests use all rows.
SEARCH_ROWS = 4_000
MAX_COVARIATES = 30


@np.errstate(all="ignore")
def suggest(request: Request, table: Table, result: Result, executor: Executor) -> tuple[Suggestion, ...]:
    """Up to three models that pass, simplest first. If none does, the simplest with most of the gain."""
    table = table.take(np.sort(positions(table, result.details.rows)))  # a group's rows, with --by
    rows = _searched_rows(table, result, request.settings.seed)
    try:
        screen = Screen(request, rows, by_blame(request, result.misfit)[:MAX_COVARIATES])
    except LofError:  # a sample of the rows may not bear the user's model
        return ()
    fits = search(screen)
    return offers(screen, fits, table, result, executor) if fits else ()


def _searched_rows(table: Table, result: Result, seed: int) -> Table:
    """The rows that were tested, or a sample. Their order is the test's, whatever the file's."""
    tested = result.details.rows
    if len(tested) > SEARCH_ROWS:
        tested = tested[np.sort(np.random.default_rng(seed).choice(len(tested), SEARCH_ROWS, replace=False))]
    return table.take(positions(table, tested))
