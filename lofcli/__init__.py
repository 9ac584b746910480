"""Test whether a regression model fits a table, with the lack-of-fit test of Guerre and Lavergne (2005).

`lack_of_fit` tests a formula or a statsmodels fit, `curve_test` a function for SciPy's `curve_fit`, and
`audit` predictions that were made elsewhere. They return a `Result`, or with `by` a `GroupedResult`, and
raise `LofError` for input that cannot be tested.
"""

from typing import TYPE_CHECKING, Any

from lofcli.errors import LofError
from lofcli.result import GroupedResult, Result

if TYPE_CHECKING:
    from lofcli.api import audit, curve_test, lack_of_fit

__version__ = "0.2.0"
__all__ = ["GroupedResult", "LofError", "Result", "audit", "curve_test", "lack_of_fit"]


def __getattr__(name: str) -> Any:
    # Imported on first use, so that `lofcli --help` does not wait for NumPy and pandas.
    if name in ("audit", "curve_test", "lack_of_fit"):
        from lofcli import api

        return getattr(api, name)
    raise AttributeError(f"module 'lofcli' has no attribute '{name}'")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
