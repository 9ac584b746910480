"""A curve for each subject, offered first where a nonlinear model with one cluster column is rejected.

The mean of the subjects' curves is not a curve of the same family, so their differing is itself a misfit.
"""

from dataclasses import replace

import numpy as np

from lofcli.formula.syntax import Node
from lofcli.suggest.drafts import Draft
from lofcli.suggest.screen import Fitted, Screen
from lofcli.suggest.search import by_criterion

# Every rejected run pays for this fit, whose time grows with the square of its parameters.
MOST_PARAMETERS = 300
# A subject's rows beyond the curve's parameters. With fewer, its own curve would hardly be tested.
SPARE_ROWS = 2


def subject_curves(screen: Screen) -> Fitted | None:
    """The curve with all parameters for each subject, or all but one, if that fits and subjects differ."""
    original, ways = screen.original, screen.request.ways
    if not original.is_nonlinear or screen.request.spec.indices or [len(way) for way in ways] != [1]:
        return None
    (subject,), names = ways[0], original.parameters
    rows = np.unique(screen.table.columns[subject].values, return_counts=True)[1]
    if rows.min() < len(names) + SPARE_ROWS or len(rows) * len(names) > MOST_PARAMETERS:
        return None
    found = screen.fit(_for_each(subject, names, original))
    if found is None:  # some subject's rows do not settle all its parameters
        drafts = (_for_each(subject, names - {name}, original) for name in sorted(names) if len(names) > 1)
        found = min(filter(None, map(screen.fit, drafts)), key=by_criterion, default=None)
    start = screen.fit(original)
    return found if found and start and found.lenient < start.lenient else None


def _for_each(subject: str, names: set[str], draft: Draft) -> Draft:
    """The draft with these parameters taking a value for each subject."""
    factor = Node("call", "C", (Node("name", subject),))
    kept = tuple(replace(term, by=(factor,)) if term.coefficient in names else term for term in draft.kept)
    return replace(draft, kept=kept, varied=tuple((name, factor) for name in sorted(names)))
