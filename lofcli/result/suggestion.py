"""A model that is offered in place of a rejected one."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from lofcli.errors import Note

if TYPE_CHECKING:
    from lofcli.arrays import Floats, Ints

NOT_A_FORMULA = Note("not_a_formula", "No changes were tried, as the model is not one of lofcli's formulas.")


@dataclass(frozen=True)
class Suggestion:
    """A suggested model, with the outcome of its own test.

    `lack_of_fit(data, formula, **options)` repeats the test that gave `p_value`. `parameters` is their
    number, and `change` says in words how the model differs from the rejected one.

    `fitted` is on the scale of the rejected model's response, in the order of `rows`, the source's row
    numbers. `gain` is the share of the rejected model's squared residuals that it removes, on that scale and
    under the user's weights. Both are None where a transformed response cannot be transformed back.
    """

    formula: str
    options: Mapping[str, Any]
    p_value: float
    parameters: int
    passes: bool
    change: str
    gain: float | None
    rows: Ints = field(compare=False, repr=False)
    fitted: Floats | None = field(compare=False, repr=False)


@dataclass(frozen=True, kw_only=True)
class Advice:
    """One change to a rejected model that was refitted, but not tested.

    `gain` is the share of the squared residuals that it removes, as in a Suggestion. `sample_rows` is the
    size of the sample on which a large table was refitted, and None where all rows were.
    """

    change: str
    formula: str
    options: Mapping[str, Any]
    gain: float
    sample_rows: int | None
