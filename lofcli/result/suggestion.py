"""A model that is offered in place of a rejected one."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from lofcli.arrays import Floats, Ints


@dataclass(frozen=True)
class Suggestion:
    """`lack_of_fit(data, formula, **options)` repeats the test that gave `p_value`.

    `fitted` is on the scale of the rejected model's response, in the order of `rows`, the source's row
    numbers. It is None where a transformed response cannot be turned back.
    """

    formula: str
    options: Mapping[str, Any]
    p_value: float
    parameters: int
    passes: bool
    change: str
    rows: Ints = field(compare=False, repr=False)
    fitted: Floats | None = field(compare=False, repr=False)
