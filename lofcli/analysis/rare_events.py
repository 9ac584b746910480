"""The second opinion that an audit of rare events needs before signs may reject it.

Signs can only mirror what happened. Where a rare event never happens, all residuals are small and agree, and
no pattern of signs comes near that. So the rejection must also stand against outcomes that are drawn from the
predictions or, in a table too long for that, show in the bounds of some slice.
"""

import numpy as np

from lofcli.analysis.model_errors import FEWEST_BINARY
from lofcli.analysis.pilot_sample import ShownRows
from lofcli.analysis.request import Request
from lofcli.analysis.weigh_evidence import CombinedEvidence
from lofcli.engine.draws.buckets import BUCKETS_FROM_ROWS
from lofcli.engine.statistic.pvalues import is_significant
from lofcli.errors import Note

# Signs alone reject true predictions too often below about 100 events, and this leaves a margin.
AMPLE_EVENTS = 200
FEW_EVENTS = Note(
    "few_events",
    "With so few events the views' p-values are too small, so the verdict rests on a check that allows for "
    "their rarity.",
)


def needs_drawn_outcomes(request: Request, shown: ShownRows, evidence: CombinedEvidence) -> bool:
    """Whether a table that is short enough for drawn outcomes was rejected by signs instead."""
    has_signs = evidence.errors.model != "independent" and shown.totals.rows >= FEWEST_BINARY
    return has_signs and shown.totals.rows < BUCKETS_FROM_ROWS and _is_in_doubt(request, shown, evidence)


def needs_slice(request: Request, shown: ShownRows, evidence: CombinedEvidence) -> bool:
    return shown.totals.rows >= BUCKETS_FROM_ROWS and _is_in_doubt(request, shown, evidence)


def _is_in_doubt(request: Request, shown: ShownRows, evidence: CombinedEvidence) -> bool:
    settings, outcome, totals = request.settings, shown.outcome, shown.totals
    if not (request.predicted and outcome.is_binary) or settings.asks_for_wild:
        return False
    expected = totals.rows * np.minimum(outcome.mean, 1 - outcome.mean).mean()
    return bool(expected < AMPLE_EVENTS) and is_significant(evidence.p_value, settings.alpha)
