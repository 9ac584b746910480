"""How many draws a test gets where --boot is left out: always enough to be able to reject."""

from math import ceil

from lofcli.errors import LofError
from lofcli.limits import MAX_DRAWS
from lofcli.options.settings import Settings

# The smallest p-value is this many times below what a rejection needs, so that seeds rarely matter.
MARGIN = 4
# Draws of all tests together, beyond which only those that come near a rejection get their full number.
BUDGET = 1_000_000
# A p-value rests on enough draws if this many reach the data's statistic: its relative error is then 22%.
RESOLVED_FROM = 20
# Rows times draws that take a few seconds.
CHEAP = 5_000_000


def stages(settings: Settings, tests: int) -> list[int]:
    """The draws for one of a family of tests, then more for a p-value that they leave unresolved."""
    if not settings.may_add_draws:
        return [settings.boot]
    if tests / settings.alpha > MAX_DRAWS:
        among = f" among {tests:,} tests" if tests > 1 else ""
        raise LofError(
            f"No rejection at alpha = {settings.alpha:g}{among} is possible within the limit of "
            f"{MAX_DRAWS:,} draws. Raise --alpha{', or test fewer groups' if among else ''}."
        )
    full = min(1_000 * ceil(MARGIN * tests / settings.alpha / 1_000 - 1e-9) - 1, MAX_DRAWS)
    draws = [max(min(full, BUDGET // tests // 1_000 * 1_000 - 1), settings.boot)]
    # Each tenfold step resolves nine in ten of the true models that are left.
    while 20 * (draws[-1] + 1) <= full:
        draws.append(10 * (draws[-1] + 1) - 1)
    return sorted({*draws, max(full, settings.boot)})


def finest_among(settings: Settings, tests: int, questions: int, rows: int) -> int:
    """The draws for a p-value that is multiplied by the number of `questions`, and is still unresolved.

    They make up for that factor in full where it is cheap, and otherwise leave twice the usual margin.
    """
    usual = stages(settings, tests)[-1]
    enough = max(2 * MARGIN * tests / settings.alpha, CHEAP / rows / questions, (usual + 1) / questions)
    return min(questions * min(usual + 1, 200 * ceil(enough / 200)) - 1, MAX_DRAWS) if usual else 0


def is_resolved(p_value: float, draws: int) -> bool:
    """Whether enough draws reach the data's statistic that more would change the p-value little."""
    return p_value * (draws + 1) > RESOLVED_FROM
