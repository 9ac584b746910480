"""`lofcli audit`."""

from dataclasses import replace
from typing import Any

import typer

from lofcli.cli.options import DataFile, with_options
from lofcli.cli.test import FORMAT, run_test
from lofcli.options import KEYWORDS
from lofcli.options.audited import AUDITED, Audited
from lofcli.options.declaration import HelpPanel
from lofcli.options.running import EXIT, FILES
from lofcli.options.settings import NOT_FOR_AUDITS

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


@with_options(
    {"observed": AUDITED["observed"]},
    AUDITED,
    KEYWORDS,
    REWORDED,
    FORMAT,
    FILES,
    EXIT,
    without=NOT_FOR_AUDITS,
)
def audit(context: typer.Context, file: DataFile, **options: Any) -> None:
    """Test whether any model's predictions are right on average, everywhere.

    lofcli audit scores.parquet --observed churned --predicted risk

    Takes means, probabilities of classes, quantiles and intervals. Looks along the prediction, every other
    column and their pairs, and lists the slices in which the predictions are off. The rows must be ones that
    the model was not trained on.
    """
    from lofcli.large.opening import open_audit

    audited = Audited.parse({name: options.pop(name, None) for name in AUDITED})
    run_test(context, file, lambda source, *rest: open_audit(source, audited, *rest), options)
