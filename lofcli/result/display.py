"""The methods by which a result shows itself in Python.

They call `report/display.py`, which is the one import that points up the layers. It is made on first use.
"""

from __future__ import annotations

from types import ModuleType
from typing import TYPE_CHECKING, Any, cast

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


def _display() -> ModuleType:
    from lofcli.report import display

    return display


class Displayed:
    """What `Result` and `GroupedResult` have for a notebook or a prompt. It holds no state."""

    def __str__(self) -> str:
        """The report of the command line, with its warnings."""
        return cast(str, _display().text(self))

    def __repr__(self) -> str:
        """One line with the verdict, so that a list of results can be read."""
        return cast(str, _display().line(self))

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))

    def _repr_html_(self) -> str:
        return cast(str, _display().html(self))

    @property
    def pvalue(self) -> float:
        """The p-value that the verdict rests on, under SciPy's name. Of groups, the least adjusted one."""
        return cast(float, _display().pvalue(self))

    def plot(self) -> Figure:
        """Draw the pictures of --plot in a new matplotlib Figure, which pyplot does not hold."""
        return cast("Figure", _display().figure(self))

    def slices(self) -> pd.DataFrame:
        """The slices in which the model is too high or too low, one in each row."""
        return cast("pd.DataFrame", _display().slices(self))

    def terms(self) -> pd.DataFrame:
        """The parts of the misfit: the covariates that each lies along, and its share."""
        return cast("pd.DataFrame", _display().terms(self))

    def to_frame(self) -> pd.DataFrame:
        """The verdict and its figures, with one row for each group, or a single row without groups."""
        return cast("pd.DataFrame", _display().summary(self))
