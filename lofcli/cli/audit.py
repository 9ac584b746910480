"""`lofcli audit`."""

from dataclasses import replace
from typing import Any

import typer

from lofcli.cli.options import DataFile, with_options
from lofcli.cli.test import FORMAT, run_test
from lofcli.options import KEYWORDS
from lofcli.options.audited import Audited
from lofcli.options.declaration import HelpPanel, Option
from lofcli.options.kinds import NAME
from lofcli.options.running import EXIT, FILES
from lofcli.options.settings import NOT_FOR_AUDITS

COLUMNS = {
    "observed": Option(HelpPanel.EVERYDAY, NAME, "COL", "What happened: a column, or such as 'y > 0'."),
    "predicted": Option(HelpPanel.EVERYDAY, NAME, "COL", "The probability or mean that was predicted."),
}
REWORDED = {
    "on": replace(KEYWORDS["on"], help="Where to look. Default: every usable column."),
    "family": replace(
        KEYWORDS["family"], panel=HelpPanel.MODEL, help="The kind of outcome. Default: detected."
    ),
    "event": replace(
        KEYWORDS["event"], panel=HelpPanel.EVERYDAY, help="The class whose probability was predicted."
    ),
    "min_misfit": replace(KEYWORDS["min_misfit"], panel=HelpPanel.EVERYDAY),
}


@with_options(COLUMNS, KEYWORDS, REWORDED, FORMAT, FILES, EXIT, without=NOT_FOR_AUDITS)
def audit(context: typer.Context, file: DataFile, *, observed: str, predicted: str, **options: Any) -> None:
    """Test whether any model's predictions are right on average, everywhere.

    lofcli audit scores.parquet --observed churned --predicted risk

    Looks along the prediction, every other column and their pairs, and lists the slices in which the
    predictions are off. The rows must be ones that the model was not trained on.
    """
    from lofcli.large.opening import open_audit

    audited = Audited(observed=observed, predicted=predicted)
    run_test(context, file, lambda source, *rest: open_audit(source, audited, *rest), options)
