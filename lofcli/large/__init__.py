"""The test of a large table, in a few passes that each add up small summaries of its chunks.

`analysis.py` shows it whole. A small test imports only this file and `support.py`.
"""

from lofcli.analysis.request import Request
from lofcli.engine.axes import FITTED

SUMMED_FROM_ROWS = 200_000


def obstacle(request: Request) -> str | None:
    """What in the request needs all rows at once, if anything does."""
    settings = request.settings
    needs = {
        "--time": settings.time,
        "--compare": settings.compare,
        "--preset paper": settings.preset == "paper",
        f"--smoother {settings.smoother}": settings.smoother != "auto",
        f"--variance {settings.variance}": settings.variance != "residual",
        f"--multiplier {settings.multiplier}": settings.multiplier != "rademacher",
        "--scale range": settings.scale == "range",
        "--refit full": settings.refit == "full",
        "--boot 0": not settings.boot,
        "--family negbin": settings.family == "negbin",
        "a formula with absorbed effects": request.spec.absorbed,
        f"a column called '{FITTED}'": FITTED in request.columns,
        "a test with your own matrices": request.matrices,
    }
    return next((cause for cause, applies in needs.items() if applies), None)
